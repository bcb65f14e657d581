"""The HTML report on a calibration: one file that works offline."""

from collections import Counter
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from rotorwatch._base.output import whole_file
from rotorwatch._base.wording import how_many
from rotorwatch.calibration.findings import Findings, Outcome, Playback
from rotorwatch.calibration.verdicts import differing, figure

_MOST_POINTS = 250_000  # samples of all events together, at about 60 bytes each
_POINTS_A_SEGMENT = 16  # a segment is nearly straight, so these show all but its noise
_DIGITS = 5  # decimals of a power, in per unit
_TONES = {Outcome.CALIBRATED: "clear", Outcome.CONFIRMED: "clear", Outcome.FAILED: "alarm"}
_HEADLINES = {
    Outcome.CALIBRATED: "calibrated",
    Outcome.CONFIRMED: "confirmed by the events",
    Outcome.CONTRADICTED: "contradicted by the events",
    Outcome.UNDETERMINED: "not determined by the events",
    Outcome.FAILED: "not explained by the model",
    Outcome.NO_EVENT: "without a usable event",
}


def write_page(
    path: Path,
    findings: list[Findings],
    sources: list[str],
    remarks: list[str],
    check_only: bool,
    inputs: Iterable[Path],
) -> None:
    """Write the page, whole or not at all."""
    import jinja2
    from plotly.offline import get_plotlyjs

    own, shared = files("rotorwatch.calibration"), files("rotorwatch.report")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"figure": figure, "tone": _tone}
    tones = set(map(_tone, findings))
    page = environment.from_string(own.joinpath("page.html").read_text("utf-8")).render(
        sources=sources,
        headline=_headline(findings),
        tone=tones.pop() if len(tones) == 1 else "caution",
        findings=findings,
        differing=differing,
        remarks=remarks,
        check_only=check_only,
        plots=_plots(findings, check_only),
        plotly=get_plotlyjs(),
        script=own.joinpath("page.js").read_text("utf-8"),
        style=shared.joinpath("event_page.css").read_text("utf-8"),
    )
    with whole_file(path, inputs) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _tone(found: Findings) -> str:
    return "caution" if found.warnings else _TONES.get(found.outcome, "caution")


def _headline(findings: list[Findings]) -> str:
    if len(findings) == 1:
        return f"{findings[0].machine.name}: {_HEADLINES[findings[0].outcome]}"
    counts = Counter(found.outcome for found in findings)
    return ", ".join(
        f"{how_many(counts[outcome], 'generator')} {words}"
        for outcome, words in _HEADLINES.items()
        if outcome in counts
    )


def _plots(findings: list[Findings], check_only: bool) -> list[list[dict[str, Any]]]:
    """Return each event's curves, for as many generators as the page has room for."""
    plots, points = [], 0
    for found in findings:
        shown = ("before",) if check_only else ("before", "after")
        plots.append([_plot(playback, shown, found.machine.mva) for playback in found.playbacks])
        points += sum(len(plot["time"]) for plot in plots[-1])
        if points > _MOST_POINTS:
            break
    return plots


def _plot(playback: Playback, shown: tuple[str, ...], mva: float) -> dict[str, Any]:
    edges = playback.edges
    picks = np.unique(np.linspace(edges[:-1], edges[1:] - 1, _POINTS_A_SEGMENT).round().astype(int))
    decimals = _DIGITS - int(np.log10(mva))
    curves = {"measured": playback.measured}
    curves |= {name: playback.curves[name] for name in shown if name in playback.curves}
    return {
        "time": playback.time[picks].round(4).tolist(),
        "curves": [
            [name, *(part[picks].round(decimals).tolist() for part in (power.real, power.imag))]
            for name, power in curves.items()
        ],
    }
