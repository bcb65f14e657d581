"""What each estimate rests on and which sites are doubted, as data and in words."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rotorwatch.pipeline.log import RecordingLog

_MOST_LISTED = 12


def with_witnesses(
    summary: dict[str, Any], log: RecordingLog, said: Mapping[str | None, list[str]]
) -> dict[str, Any]:
    """Add `sites`, `switchings` and each generator's `sources` to a summary."""
    witnesses = log.pipeline.witnesses
    assert witnesses is not None
    placement, found = witnesses.placement, witnesses.sites
    sources = dict(zip(placement.machines, found.sources, strict=True))
    for generator in summary["generators"]:
        generator["sources"] = dict(sources[generator["name"]].most_common())
    sites: dict[str, Any] = {n: {"name": n, "pmus": [], "alarms": []} for n in placement.sites}
    for name, point in zip(placement.meters, placement.points, strict=True):
        sites[point.site]["pmus"].append(name)
        if name not in placement.machines:
            summary["remarks"] += [f"PMU '{name}': {text}" for text in said.get(name, ())]
    for alarm in found.alarms:
        times = {"start": _plain(alarm.start), "end": _plain(alarm.end)}
        rest = {"samples": alarm.samples, "channels": "", "cause": alarm.cause}
        sites[alarm.site]["alarms"].append(times | rest)
    switchings = [{"time": _plain(time), "switching": words} for time, words in found.switchings]
    return summary | {"sites": list(sites.values()), "switchings": switchings}


def _plain(time: Any) -> float | str:
    return time.isoformat() if isinstance(time, pd.Timestamp) else float(time)


def sources_in_words(sources: Mapping[str, int]) -> str:
    """Word the share of a generator's rows that rests on each source."""
    total = sum(sources.values())
    if len(sources) == 1:
        return next(iter(sources))
    return "; ".join(f"{source} for {count / total:.1%}" for source, count in sources.items())


def sites_text(summary: Mapping[str, Any], width: int) -> str:
    """Word the sites' alarms and the switchings for a terminal, if there are other PMUs."""
    if "sites" not in summary:
        return ""
    doubted = [site for site in summary["sites"] if site["alarms"]]
    alarms = [
        f"{site['name']}, {_shown(alarm['start'])} to {_shown(alarm['end'])}: {alarm['cause']}"
        for site in doubted
        for alarm in site["alarms"]
    ]
    switchings = [f"{_shown(s['time'])}: {s['switching']}" for s in summary["switchings"]]
    lines = [f"Sites: {len(doubted) or 'none'} of {len(summary['sites']):,} doubted"]
    for head, entries in (([], alarms), (["Switching in the grid"], switchings)):
        more = len(entries) - _MOST_LISTED
        entries = entries[:_MOST_LISTED] + [f"and {more:,} more; --json lists them"] * (more > 0)
        lines += head * bool(entries)
        lines += [
            textwrap.fill(e, width, initial_indent="  ", subsequent_indent="    ") for e in entries
        ]
    return "\n".join(lines)


def _shown(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:.3f} s"
