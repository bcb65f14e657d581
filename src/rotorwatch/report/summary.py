"""The summary that ends `rotorwatch estimate`, as data and as text."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from rotorwatch._base.wording import how_many, rating
from rotorwatch.analysis.activity import modes_in_words
from rotorwatch.estimation.catalogue import FILTERS
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import is_detailed
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.recording.columns import CHANNELS, Remark
from rotorwatch.report.conclusions import machine_lines, oscillations_text, with_conclusions
from rotorwatch.report.event_verdict import about_band, about_neighbours, finding, fit_data
from rotorwatch.report.witnesses import sites_text, sources_in_words, with_witnesses

_MOST_EPISODES_LISTED = 5
_LABEL_WIDTH = 10
_WIDEST = 110  # columns; longer lines are hard to read


def summarise(log: RecordingLog, remarks: Iterable[Remark]) -> dict[str, Any]:
    """Return what was read, assumed and found, as plain data. The remarks are the source's."""
    machines, filter = log.pipeline.machines, log.pipeline.settings.filter
    said, fits, activity = log.remarks(remarks), log.fits, log.activity
    alarms, disturbances = _by_generator(log.alarms), _by_generator(activity.disturbances())
    gaps = _by_generator(log.gaps)
    generators = [
        {
            "name": name,
            "samples": found.samples,
            "duration": float(found.last - found.first),
            "rate": found.interval and round(1 / found.interval, 1),
            "channels": [channel for channel in CHANNELS if channel in found.channels],
            "incomplete_samples": found.incomplete,
            "lost_frames": found.lost_frames,
            "longest_gap": found.longest_gap,
            "remarks": said.get(name, []),
            "model": _model(machines[name], filter, found.channels),
            "noise": {c: value for c, value in fits[name].noise.items() if c in found.channels},
            "fit": fit_data(fits[name]),
            "alarm_samples": sum(episode["samples"] for episode in alarms.get(name, [])),
            "alarms": alarms.get(name, []),
            "gaps": gaps.get(name, []),
            "disturbances": disturbances.get(name, []),
            "modes": activity.modes(name),
            "checked_by_neighbours": activity.is_checked(name),
        }
        for name in machines
        if (found := log.coverage.get(name))
    ]
    summary = {"filter": filter, "remarks": said[None], "generators": generators}
    summary = with_conclusions(summary, log.conclusions)
    return with_witnesses(summary, log, said) if log.pipeline.witnesses else summary


def _by_generator(episodes: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    found: dict[str, list[dict[str, Any]]] = {}
    for episode in episodes.to_dict("records"):
        times = {key: _plain_time(episode[key]) for key in ("start", "end")}
        found.setdefault(episode.pop("generator"), []).append(episode | times)
    return found


def _plain_time(time: Any) -> float | str:
    return time.isoformat() if isinstance(time, pd.Timestamp) else float(time)


def _model(machine: Machine, filter: str, channels: set[str]) -> str:
    if filter not in FILTERS:
        return f"{rating(machine.mva, machine.kv, machine.frequency)}; that of {filter}"
    kind = "two-axis"
    if filter == "guard" and is_detailed(machine):
        kind = "salient pole" if machine.is_salient else "round rotor"
        kind = f"{kind} with dampers" if machine.has_dampers else "two-axis with saturation"
    unknown = "estimated" if filter == "guard" else "held at its first value"
    sources = [
        f"{label} "
        + ("recorded" if channel in channels else f"from the {role}" if model else unknown)
        for label, channel, role, model in (
            ("Tm", "tm", "governor model", machine.governor),
            ("Ef", "ef", "exciter model", machine.exciter),
        )
    ]
    return "; ".join([rating(machine.mva, machine.kv, machine.frequency), kind, *sources])


def summary_text(summary: dict[str, Any]) -> str:
    """Word a summary for a terminal."""
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    blocks = ["\n".join(textwrap.fill(remark, width) for remark in summary["remarks"])]
    for generator in summary["generators"]:
        lines = [generator["name"]]
        for label, text in _generator_lines(generator):
            head = f"  {label}".ljust(_LABEL_WIDTH)
            rest = " " * _LABEL_WIDTH
            lines.append(textwrap.fill(text, width, initial_indent=head, subsequent_indent=rest))
        blocks.append("\n".join(lines))
    blocks += [oscillations_text(summary, width), sites_text(summary, width)]
    written = " and ".join(summary["written"])
    blocks.append(f"Wrote {written}." if written else "")
    return "\n\n".join(filter(None, blocks))


def _generator_lines(g: dict[str, Any]) -> Iterator[tuple[str, str]]:
    read = f"{g['samples']:,} samples of {', '.join(g['channels']) or 'nothing'}"
    read += f" over {g['duration']:,.1f} s, {g['rate']:g} a second" if g["rate"] else ""
    if g["lost_frames"]:
        read += f"; {g['lost_frames']:,} frames lost, the longest gap {g['longest_gap']:.3g} s"
    if g["incomplete_samples"]:
        read += f"; {g['incomplete_samples']:,} samples with lost values"
    yield "Input", read
    yield from (("", remark) for remark in g["remarks"])
    if g["noise"]:
        yield "Noise", ", ".join(f"{channel} {value:.1e}" for channel, value in g["noise"].items())
    yield "Model", g["model"]
    fit = g["fit"]
    yield from (("", remark) for remark in fit["remarks"])
    yield "Fit", f"{fit['verdict']}. {finding(fit['text'], fit['suspect'])}"
    if fit["widest"]:
        yield "Band", about_band(fit["widest"])
    if "sources" in g:
        yield "Source", sources_in_words(g["sources"])
    yield "Mode", modes_in_words(g["modes"])
    if g["checked_by_neighbours"] is not None:
        yield "Others", about_neighbours(g["checked_by_neighbours"])
    if gaps := g["gaps"]:
        longest = sorted(gaps, key=lambda gap: -gap["samples"])
        yield "Gaps", f"{how_many(len(gaps), 'gap')} with no complete sample"
        yield from _episode_lines(longest, [how_many(gap["samples"], "sample") for gap in longest])
    if events := g["disturbances"]:
        yield "Events", how_many(len(events), "real disturbance")
        yield from _episode_lines(events, [event["disturbance"] for event in events])
    yield from machine_lines(g)
    count, share = len(g["alarms"]), g["alarm_samples"] / g["samples"]
    yield (
        "Alarms",
        f"{count} episode{'s' * (count > 1)}, {share:.1%} of samples" if count else "none",
    )
    causes = [f"{a['channels']}: " * bool(a["channels"]) + a["cause"] for a in g["alarms"]]
    yield from _episode_lines(g["alarms"], causes)


def _episode_lines(episodes: list[dict[str, Any]], words: list[str]) -> Iterator[tuple[str, str]]:
    for episode, what in zip(episodes[:_MOST_EPISODES_LISTED], words, strict=False):
        yield "", f"{_shown_time(episode['start'])} to {_shown_time(episode['end'])}  {what}"
    if len(episodes) > _MOST_EPISODES_LISTED:
        yield "", f"and {len(episodes) - _MOST_EPISODES_LISTED} more; --json and --report list them"


def _shown_time(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:.3f} s"
