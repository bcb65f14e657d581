"""The HTML report on a calibration or a check: one file that works offline, and prints whole."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.output import whole_file
from rotorwatch._base.wording import how_many, rating
from rotorwatch.calibration.findings import Findings, Match, Outcome, Playback
from rotorwatch.calibration.playback import OUTPUTS
from rotorwatch.calibration.unknowns import is_known
from rotorwatch.calibration.verdicts import figure
from rotorwatch.models.parameters import Origin
from rotorwatch.recording.samples import Floats

_MOST_POINTS = 200_000  # samples of all events together, at about 80 bytes each
_POINTS_A_SEGMENT = (2, 16)  # a segment is nearly straight, so the most show all but its noise
_DIGITS = 5  # decimals, in per unit
_FREQUENCY_SPAN = 0.25  # s; a median over it leaves out the jump of the angle at a switching
_FAULT_VOLTAGE = 0.85  # share of the first voltage, below which a fault dwarfs all else in a plot
_RECOVERY = (0.05, 8.0)  # s after a fault, which get a plot of their own
_TONES = {Match.MATCHES: "clear", Match.DIFFERS: "alarm"}
_HEADLINES = {
    Outcome.CALIBRATED: "calibrated",
    Outcome.CONFIRMED: "confirmed by the events",
    Outcome.CONTRADICTED: "contradicted by the events",
    Outcome.UNDETERMINED: "neither confirmed nor contradicted",
    Outcome.FAILED: "not calibrated",
    Outcome.NO_EVENT: "without a usable event",
}
_CURVES = {
    "plain_before": "Given model, plain",
    "plain_after": "New model, plain",
    "before": "Given model, aligned",
    "after": "New model, aligned",
    "left_out": "Fitted to the other events, aligned",
}


def write_page(
    path: Path,
    findings: list[Findings],
    starts: Mapping[str, pd.Timestamp | None],
    origin: Origin | None,
    remarks: list[str],
    check_only: bool,
    inputs: Iterable[Path],
) -> None:
    """Write the page, whole or not at all. `starts` has each recording's date, if it has one."""
    import jinja2
    from plotly.offline import get_plotlyjs

    own, shared = files("rotorwatch.calibration"), files("rotorwatch.report")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"figure": figure, "tone": _tone, "curves": _curves}
    tones = set(map(_tone, findings))
    segments = sum(len(p.event.drive.edges) for found in findings for p in found.playbacks)
    points = int(np.clip(_MOST_POINTS // max(segments, 1), *_POINTS_A_SEGMENT))
    page = environment.from_string(own.joinpath("page.html").read_text("utf-8")).render(
        starts=starts,
        origin=origin,
        version=version("rotorwatch"),
        written=datetime.now(UTC),
        headline=_headline(findings),
        tone=tones.pop() if len(tones) == 1 else "alarm" if "alarm" in tones else "caution",
        tones=_TONES,
        findings=findings,
        remarks=remarks,
        check_only=check_only,
        labels=_CURVES,
        plotted=_plotted,
        views=_views,
        rating=rating,
        date=_date,
        plots=[
            [_plot(f, p, rows, points) for p in f.playbacks for rows in _views(p).values()]
            for f in findings
        ],
        plotly=get_plotlyjs(),
        script=own.joinpath("page.js").read_text("utf-8"),
        style=shared.joinpath("event_page.css").read_text("utf-8"),
    )
    with whole_file(path, inputs) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _matches(found: Findings) -> list[Match]:
    """Return the verdicts on the model that the user is left with."""
    return [p.new if found.outcome is Outcome.CALIBRATED else p.given for p in found.parts]


def _tone(found: Findings) -> str:
    """Green is only for a model of which every part is shown to match."""
    if Match.DIFFERS in _matches(found) or found.outcome is Outcome.FAILED:
        return "alarm"
    return "clear" if set(_matches(found)) == {Match.MATCHES} and not found.warnings else "caution"


def _headline(findings: list[Findings]) -> str:
    if len(findings) == 1:
        (found,) = findings
        pairs = zip(found.parts, _matches(found), strict=True)
        doubts = [f"; {part.part} {match}" for part, match in pairs if match is not Match.MATCHES]
        return f"{found.machine.name}: {_HEADLINES[found.outcome]}{''.join(doubts)}"
    counts = Counter(found.outcome for found in findings)
    return ", ".join(
        f"{how_many(counts[outcome], 'generator')} {words}"
        for outcome, words in _HEADLINES.items()
        if outcome in counts
    )


def _date(start: pd.Timestamp, seconds: float) -> str:
    moment = (start + pd.Timedelta(seconds=seconds)).round("10ms")
    return f"{moment:%Y-%m-%d %H:%M:%S}.{moment.microsecond // 10_000:02} {moment:%Z}".strip()


def _curves(found: Findings) -> list[str]:
    """Return the curves whose errors are listed. A check, or no change, has no new model."""
    is_new = found.outcome is Outcome.CALIBRATED and any(v.new != v.old for v in found.values)
    return [c for c in _CURVES if c in found.playbacks[0].curves and (is_new or "before" in c)]


def _plotted(found: Findings, playback: Playback) -> list[str]:
    """Return the plain curves, and an aligned one where they lack a controller."""
    curves, event = _curves(found), playback.event
    plain = [curve for curve in curves if curve.startswith("plain")]
    is_whole = event.starts_at_rest and all(is_known(event, found.machine, c) for c in ("tm", "ef"))
    return plain if is_whole else [*plain, plain[-1].removeprefix("plain_")]


def _views(playback: Playback) -> dict[str, range]:
    """Return the samples of each plot of an event, by the words that its title ends in."""
    time, u = playback.event.time, abs(playback.event.drive.voltage)
    views = {"": range(len(time))}
    for cleared in time[u < _FAULT_VOLTAGE * u[0]][-1:]:
        first, end = np.searchsorted(time, cleared + np.array(_RECOVERY))
        views |= {", after the fault": range(first, end)} if end - first > 1 else {}
    return views


def _plot(found: Findings, playback: Playback, rows: range, points: int) -> dict[str, Any]:
    """Return an event's panels: the inputs as measured, and the outputs as played back too."""
    event, machine = playback.event, found.machine
    edges, voltage = event.drive.edges, event.drive.voltage
    picks = np.unique(np.linspace(edges[:-1], edges[1:] - 1, points).round().astype(int))
    picks = picks[(picks >= rows.start) & (picks < rows.stop)]

    def listed(values: Floats, scale: float = 1.0) -> list[float | None]:
        rounded = (scale * values[picks]).round(_DIGITS - int(np.log10(scale)))
        return [value if math.isfinite(value) else None for value in rounded.tolist()]

    def output(name: str, title: str, scale: float, curves: list[str]) -> dict[str, Any]:
        column = OUTPUTS.index(name)
        samples = {"measured": event.measured} | {c: playback.curves[c] for c in curves}
        return {
            "title": title,
            "lines": [[c, listed(s[:, column], scale)] for c, s in samples.items()],
        }

    turning = pd.Series(np.gradient(np.unwrap(np.angle(voltage)), event.time) / (2 * np.pi))
    span = max(round(_FREQUENCY_SPAN / np.median(np.diff(event.time))), 1)
    frequency = machine.frequency + turning.rolling(span, 1, center=True).median().to_numpy()
    curves = _plotted(found, playback)
    panels = [
        {"title": "U, pu", "lines": [["input", listed(np.abs(voltage))]]},
        {"title": "f, Hz", "lines": [["input", listed(frequency)]]},
        output("p", "P, MW", machine.mva, curves),
        output("q", "Q, Mvar", machine.mva, curves),
    ]
    if np.isfinite(event.channel("ef")).any():
        modelled = [c for c in curves if c.startswith("plain") and machine.exciter]
        modelled *= event.starts_at_rest
        panels.append(output("ef", "Ef, pu", 1.0, modelled))
    return {"time": event.time[picks].round(4).tolist(), "panels": panels}
