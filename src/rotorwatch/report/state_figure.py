"""The figure of a result: each state with its band, the alarms, modes and disturbances."""

import io
import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.analysis.activity import disturbance_codes, mode_codes
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.rows import MODE_WORDS
from rotorwatch.lab.scoring import BAND
from rotorwatch.recording.samples import Floats, by_generator
from rotorwatch.report import style
from rotorwatch.report.event_curves import total_band
from rotorwatch.report.event_verdict import about_band

MOST_GENERATORS = 21  # seven colours in three kinds of line

# The rotor angle itself winds on with any offset of the grid's frequency, which hides its swings.
_PANELS = ("load_angle", "omega", "eq_prime", "ed_prime")
_MARKS = {
    "disturbance": "#e6b41e",
    "riding": "#c0392b",
    "offline": "#9a9a9a",
    "coasting": "#222222",
}
_MARK_HEIGHT = 0.035  # of the first panel
_MOST_POINTS = 4000  # of a trace; a few for each pixel
_GAP = 5  # steps with no sample, across which no line is drawn


class _NotebookFigure(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@style.styled()
def plot_states(
    states: pd.DataFrame, generator: str | None = None, fits: Mapping[str, ModelFit] | None = None
) -> Figure:
    """Draw the estimates of one generator, or of all."""
    modes = mode_codes(states)
    states = states.assign(
        **{f"{state}_band": BAND * total_band(states, state) for state in _PANELS},
        **{word: modes == code for code, word in enumerate(MODE_WORDS)},
        disturbance=disturbance_codes(states),
    )
    columns = [*_PANELS, *(f"{state}_band" for state in _PANELS), *_MARKS, "alarm"]
    traces = {name: own for name, _, own in by_generator(states, columns, "the estimates")}
    if generator is not None:
        if generator not in traces:
            raise InputError(f"there is no generator '{generator}'. {suggest(generator, traces)}")
        traces = {generator: traces[generator]}
    if len(traces) > MOST_GENERATORS:
        raise InputError(f"one figure holds at most {MOST_GENERATORS} generators. Name one.")
    figure = _NotebookFigure(figsize=(9, 7.5), layout="constrained")
    panels = figure.subplots(len(_PANELS), sharex=True)
    looks = itertools.product(("-", "--", ":"), style.PALETTE)
    lines = []
    for own, (dashes, colour) in zip(traces.values(), looks, strict=False):
        time = own["time"]
        for axes, state in zip(panels, _PANELS, strict=True):
            shown = _extremes(own[state])
            x, y, band = _with_gaps(time, shown, own[state], own[f"{state}_band"])
            axes.fill_between(x, y - band, y + band, color=colour, alpha=0.2, lw=0)
            (line,) = axes.plot(x, y, color=colour, linestyle=dashes)
        lines.append(line)
    stretches = {
        flag: _merged_spans([own["time"][own[flag] > 0] for own in traces.values()], time)
        for flag in (*_MARKS, "alarm")
    }
    marks = _mark(panels[0], {flag: stretches[flag] for flag in _MARKS if stretches[flag]})
    for axes, state in zip(panels, _PANELS, strict=True):
        axes.set_ylabel(style.STATE_LABELS[state])
        style.shade(axes, stretches["alarm"])
    first = states["time"].iloc[0]
    panels[-1].set_xlabel(
        f"Seconds from {first}" if isinstance(first, pd.Timestamp) else "Time (s)"
    )
    keys = [Patch(color=style.FAINT, alpha=0.4, lw=0), Patch(color=style.ATTACK, alpha=0.15, lw=0)]
    names = [*traces, "95 % band, with tolerances", "alarm", *marks]
    handles = [*lines, *keys, *marks.values()]
    figure.legend(handles, names, loc="outside upper center", ncols=min(len(names), 7))
    widest = dict.fromkeys(fits[name].widest for name in traces if fits and name in fits)
    if note := about_band(" or of ".join(filter(None, widest))):
        figure.supxlabel(note, fontsize="small", color=style.INK, wrap=True)
    figure.align_ylabels()
    return figure


def _mark(axes: Axes, stretches: Mapping[str, list[tuple[float, float]]]) -> dict[str, Patch]:
    """Draw bars along the foot of a panel, disturbances over modes, and return their keys."""
    limits = axes.dataLim.frozen()
    for flag, spans in stretches.items():
        place = (_MARK_HEIGHT * (flag == "disturbance"), _MARK_HEIGHT)
        frame = axes.get_xaxis_transform()
        axes.broken_barh(spans, place, transform=frame, color=_MARKS[flag], lw=0)
    axes.dataLim.intervaly = limits.intervaly
    return {flag: Patch(color=_MARKS[flag], lw=0) for flag in stretches}


def _extremes(values: Floats) -> np.ndarray:
    """Return the rows to draw: all of a short trace, or the peaks of each piece of a long one."""
    size = -(-2 * len(values) // _MOST_POINTS)
    if size <= 2:
        return np.arange(len(values))
    pieces = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(pieces))
    return np.unique([starts + pieces.argmin(axis=1), starts + pieces.argmax(axis=1)])


def _with_gaps(time: Floats, rows: np.ndarray, *columns: Floats) -> list[Floats]:
    """Return time and the columns at these rows, with NaN wherever frames were lost."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > _GAP * np.median(steps)) + 1 if len(steps) else rows[:0]
    places = np.unique(np.searchsorted(rows, gaps))
    return [np.insert(column[rows], places, np.nan) for column in (time, *columns)]


def _merged_spans(flagged: list[Floats], time: Floats) -> list[tuple[float, float]]:
    """Merge the flagged times of all generators, on a grid coarse enough that each one shows."""
    instants = np.concatenate(flagged)
    if not len(instants):
        return []
    step = np.median(np.diff(time)) if len(time) > 1 else 0.0
    width = max(1.5 * step, np.ptp(time) / 1000) or 1.0
    cells = ((instants - instants.min()) / width).astype(int)
    grid = instants.min() + width * np.arange(cells.max() + 2)
    return style.spans(grid, np.bincount(cells, minlength=len(grid)) > 0)
