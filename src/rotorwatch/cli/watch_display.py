"""What `watch` shows in a terminal: a live table, and a summary at the end."""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from rich.live import Live
from rich.text import Text

from rotorwatch._base.wording import how_many, listed
from rotorwatch.cli.terminal import console, printable, remark, stopped_by_signals
from rotorwatch.estimation.settings import Settings
from rotorwatch.live import events as topics
from rotorwatch.live.events import LAG, SILENCE, Event, is_start, json_lines, subjects, topic_of
from rotorwatch.live.link import Address
from rotorwatch.live.source import FAULTS
from rotorwatch.live.status import ALARM, OK, STALE, STATES, UNWATCHED, Status
from rotorwatch.live.watch import Watching, WatchOptions
from rotorwatch.models.parameters import Machines
from rotorwatch.report.event_verdict import fit_data

_STYLES = {ALARM: "bold red", STALE: "bold yellow", OK: "green"}
_OF_THE_MACHINE = "bold magenta"  # a condition or an oscillation, which is no alarm
_TITLES = ("Generator", "State", "Mode", "MW", "Mvar", "Load angle °", "Speed Hz", "Cause")
_FIRST_NUMBER = _TITLES.index("MW")
_WIDEST_CELL = 24  # characters
_REFRESHES = 2  # a second
_MARGIN = 7  # lines of the terminal kept for the table's head and foot, and the newest remark
_MOST_LISTED = 20  # generators in the summary


def run_watch(
    addresses: Sequence[Address],
    machines: Machines,
    settings: Settings,
    options: WatchOptions,
    *,
    as_json: bool = False,
) -> bool:
    """Watch in this terminal until stopped. Return whether there was an alarm."""
    # Arrow's own allocator keeps the most that a backlog ever needed, so memory would creep up.
    pa.set_memory_pool(pa.system_memory_pool())
    display = Display(as_json=as_json)
    watching = Watching(
        addresses,
        machines,
        settings,
        options,
        print_events=display.print_events,
        print_remark=display.print_remark,
    )
    with ExitStack() as signals, watching:  # signals are let go last, so that none cuts the ending
        signals.enter_context(stopped_by_signals(watching.watcher.stop))
        with display.table(watching.status):
            watching.run()
    if as_json:
        print(json.dumps(summarise(watching.status)), flush=True)
    else:
        remark(summary_text(summarise(watching.status, brief=True)))
    watching.outputs.check_complete()
    others = watching.watcher.others
    return any(watching.watcher.alarms.started) or bool(others and others.started)


class Display:
    """Prints lines above the table while there is one."""

    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json
        self._live: Live | None = None

    def print_events(self, events: list[Event]) -> None:
        """Print alarms to standard output: as JSON lines, or in words above the table."""
        if (live := self._live) and sys.stdout.isatty():
            words = Text("\n").join(map(_event_text, events))
            lines = json_lines(events).rstrip() if self._as_json else words
            live.console.print(lines, soft_wrap=True)
        else:
            print(json_lines(events), end="", flush=True)

    def print_remark(self, text: str) -> None:
        """Print words to standard error."""
        if live := self._live:
            live.console.print(printable(text), soft_wrap=True)
        else:
            remark(text)

    @contextmanager
    def table(self, status: Status) -> Iterator[None]:
        """Show the table while the block runs, if standard error is a terminal."""
        if not sys.stderr.isatty():
            yield
            return
        screen = console(stderr=True)
        with Live(
            console=screen,
            get_renderable=lambda: _Lines(status, table_lines(status, screen.height)),
            refresh_per_second=_REFRESHES,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as self._live:
            try:
                yield
            finally:
                self._live = None


@dataclass
class _Lines:
    """Rich's own table would keep the interpreter from the estimator for over a frame."""

    status: Status
    lines: list[Text]

    def __rich_console__(self, *_: object) -> Iterator[Text]:
        return self.status.between_frames(self.lines)


def table_lines(status: Status, height: int) -> list[Text]:
    """Return the table, with the most urgent generators if not all fit."""
    overview = status.overview()
    generators = [g for g in status.generators() if g["state"] != UNWATCHED]
    sources = sorted(overview["sources"], key=lambda source: not source["problem"])[: height // 4]
    foot = [_line(_source_text(source)) for source in sources]
    foot += [_line(problem, "bold red") for problem in overview["problems"]]
    room = max(1, height - _MARGIN - len(foot))
    shown = generators
    if len(generators) > room:
        shown = sorted(generators, key=lambda g: (not g["conditions"], STATES.index(g["state"])))
        shown = shown[:room]
        foot.insert(0, _line(f"and {len(generators) - room:,} more", "dim"))
    rows = [[_line(title, "bold") for title in _TITLES], *map(_cells, status.between_frames(shown))]
    counts = Counter(generator["state"] for generator in generators)
    tally = ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])
    clock = (overview["time"] or "")[:19].replace("T", " ")
    head = f"{clock} UTC   " * bool(clock) + f"{tally}   {_latency_text(overview)}"
    return [Text(), _line(head, "bold"), *status.between_frames(_aligned(rows)), *foot]


def _aligned(rows: list[list[Text]]) -> Iterator[Text]:
    widths = [max(cell.cell_len for cell in column) for column in zip(*rows, strict=True)]
    for *cells, cause in rows:
        for place, (cell, width) in enumerate(zip(cells, widths, strict=False)):
            cell.align("left" if place < _FIRST_NUMBER else "right", min(width, _WIDEST_CELL))
        yield _line("  ").join([*cells, cause])


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text).replace("\n", " "), style, no_wrap=True, overflow="ellipsis")


def _cells(g: dict[str, Any]) -> list[Text]:
    def number(key: str, form: str, factor: float = 1.0) -> str:
        return (
            "–" if g[key] is None else format(g[key] * factor, form if abs(g[key]) < 1e3 else ".1e")
        )

    state = g["state"].upper() if g["state"] in (ALARM, STALE) else g["state"]
    if g["lag"]:
        state = f"{'LATE' if g['lag'] > 0 else 'EARLY'} {abs(g['lag']):.0f} s"
    elif g["state"] == STALE and g["age"] is not None:
        state += f" {g['age']:.0f} s"
    band = number("load_angle_total_std", "3.1f", math.degrees(2))
    words = g["cause"] or g["disturbance"]
    if g.get("source", "own PMU") not in ("own PMU", "") and g["state"] != STALE:
        words = f"rests on {g['source']}" + f"; {words}" * bool(words)
    numbers = (
        number("p_predicted", ".1f", g["mva"]),
        number("q_predicted", ".1f", g["mva"]),
        f"{number('load_angle', '.1f', math.degrees(1))} ± {band}",
        number("omega", ".3f", g["rated_frequency"]),
    )
    return [
        _line(g["name"]),
        _line(state, _STYLES.get(g["state"], "")),
        _line("" if g["state"] == STALE else g["mode"] or ""),
        *(_line(text, "dim" if g["state"] == STALE else "") for text in numbers),
        _line(g["conditions"], _OF_THE_MACHINE)
        + _line("; " * bool(g["conditions"] and words) + words),
    ]


def _event_text(event: Event) -> Text:
    what, style = topic_of(event), _STYLES[ALARM]
    if what != topics.ALARM:
        style = _OF_THE_MACHINE
    elif event["kind"] in (SILENCE, LAG):
        what, style = event["kind"], _STYLES[STALE]
    who = event.get("site") or event["generator"] or ", ".join(subjects(event)) or "the grid"
    start = f"{(event['time'] or event['logged'])[11:23]}  {who}: {what}"
    if not is_start(event):
        return _line(f"{start} ends")
    return _line(f"{start} starts: {event['cause']}", style)


def _source_text(source: dict[str, Any]) -> str:
    faults = [f"{count:,} {FAULTS[fault]}" for fault, count in source["faults"].items() if count]
    parts = [f"{source['frames']:,} frames", *faults, source["problem"].partition("\n")[0]]
    return f"{source['address']}: {'; '.join(filter(None, parts))}"


def _latency_text(overview: dict[str, Any]) -> str:
    slowest = overview["latency"]["p99"]
    return f"99 % of frames estimated within {1e3 * slowest:.1f} ms" if slowest else ""


def summarise(status: Status, *, brief: bool = False) -> dict[str, Any]:
    """Return the last state of everything, as the last JSON line has it.

    Judging a fit takes milliseconds, so a `brief` summary has only those that its text lists.
    """
    generators, unwatched = [], []
    for index, g in enumerate(status.generators()):
        if g["state"] == UNWATCHED:
            unwatched.append({key: g[key] for key in ("name", "refused", "cause")})
        else:
            generators.append(g | {"reading": status.reading(index)})
    for g in _listed_first(generators)[:_MOST_LISTED] if brief else generators:
        g["fit"] = fit_data(status.watcher.bank.fit(g["name"]))
    lists = {"generators": generators, "unwatched": unwatched}
    return {"event": "summary", **status.overview(), **lists}


def _listed_first(generators: list[dict[str, Any]]) -> list[dict[str, Any]]:
    is_many = len(generators) > _MOST_LISTED
    return sorted(generators, key=lambda g: -g["alarms"]) if is_many else generators


def summary_text(summary: dict[str, Any]) -> str:
    """Word a summary, naming the generators with alarms first if there are many."""
    generators = _listed_first(summary["generators"])
    lines = [_source_text(source) for source in summary["sources"]]
    for g in generators[:_MOST_LISTED]:
        alarms = how_many(g["alarms"], "alarm")
        alarms += f", {how_many(g['disturbances'], 'real disturbance')}" * bool(g["disturbances"])
        ending = f"; {g['state']} at the end: {g['cause']}" if g["cause"] else ""
        fit = f", model fit {g['fit']['verdict']}" if g["samples"] else ""
        fit += f" (check {g['fit']['suspect']})" * bool(g["fit"]["suspect"])
        lines.append(f"{g['name']}: {g['samples']:,} samples, {alarms}{fit}{ending}")
        lines += [f"  {text}" for text in g["reading"] if text.startswith("Took ")]
    if len(generators) > _MOST_LISTED:
        lines.append(f"and {len(generators) - _MOST_LISTED:,} more generators; --json lists them")
    for is_refused, words in ((True, "Refused"), (False, "In no stream")):
        if names := [g["name"] for g in summary["unwatched"] if g["refused"] == is_refused]:
            lines.append(f"{words}: {listed(names)}")
    lines += [f"{s['name']} is doubted: {s['cause']}" for s in summary.get("doubted_sites", ())]
    if untimely := summary.get("untimely_samples"):
        lines.append(f"{how_many(untimely, 'sample')} came too late or early to be compared")
    lost = summary["lost_lines"].items()
    lines += [f"{name}: missed {how_many(count, 'line')}" for name, count in lost if count]
    if late := (summary["published"] or {}).get("late_samples"):
        lines.append(f"--publish: {how_many(late, 'sample')} came too late for their frames")
    return "\n".join(filter(None, [*lines, _latency_text(summary)]))
