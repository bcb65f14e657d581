"""The table of estimates, and how a kernel fills a row of it."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation import causes
from rotorwatch.estimation.causes import SUSPECT_U
from rotorwatch.estimation.rows import (
    DISTURBANCE_WORDS,
    MODE_WORDS,
    SHARED_VALUES,
    Mode,
    Outcome,
    Row,
    Sample,
    known,
)
from rotorwatch.estimation.total_band import TotalBand, total_band
from rotorwatch.recording.samples import wrapped

TOTAL_COLUMNS = TotalBand._fields
# Every filter gives these; ckf and rckf add the statistics of their detectors.
VALUE_COLUMNS = (*Row._fields[:SHARED_VALUES], *TOTAL_COLUMNS, "score")
PAPER_COLUMNS = (*VALUE_COLUMNS, *Row._fields[SHARED_VALUES:], "chi2")
_BEFORE_ALARM = Row._fields.index("p_predicted")
_MODES = pd.CategoricalDtype(pd.Index(MODE_WORDS, dtype=str))
_DISTURBANCES = pd.CategoricalDtype(pd.Index(DISTURBANCE_WORDS[1:], dtype=str))


class Estimates(NamedTuple):
    """Estimates as arrays: `values[column, row]`, and three codes for each row."""

    values: NDArray[np.float64]
    cause: NDArray[np.int16]  # 0 for no alarm
    mode: NDArray[np.int8]
    disturbance: NDArray[np.int8]


def empty_estimates(columns: int, rows: int) -> Estimates:
    """Return arrays for a kernel to fill."""
    codes = (np.empty(rows, np.int16), np.empty(rows, np.int8), np.empty(rows, np.int8))
    return Estimates(np.empty((columns, rows)), *codes)


def to_frame(recording: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
    """Return the table of estimates for these rows of a recording, without copying them."""
    numbers = dict(zip(PAPER_COLUMNS, estimates.values, strict=False))
    alarm = estimates.cause != 0
    # The columns of the first release keep their places, for programs that count them.
    columns = {
        "time": recording["time"].array,
        "generator": recording["generator"].array,
        **{name: numbers[name] for name in Row._fields[:_BEFORE_ALARM]},
        "alarm": alarm.view(np.int8),
        "cause": _in_words(estimates.cause, alarm),
        **{name: numbers[name] for name in Row._fields[_BEFORE_ALARM:] if name in numbers},
        **{name: numbers[name] for name in TOTAL_COLUMNS},
        "mode": pd.Categorical.from_codes(estimates.mode, dtype=_MODES, validate=False),
        "disturbance": pd.Categorical.from_codes(
            estimates.disturbance - 1, dtype=_DISTURBANCES, validate=False
        ),
        "score": numbers["score"],
    }
    columns |= {name: values for name, values in numbers.items() if name not in columns}
    return pd.DataFrame(columns, index=recording.index, copy=False)


def _in_words(cause: NDArray[np.int16], alarm: NDArray[np.bool_]) -> pd.Categorical:
    present, positions = np.unique(cause[alarm], return_inverse=True)
    codes = np.full(len(cause), -1, np.int16)
    codes[alarm] = positions
    words = pd.Index([causes.describe(code) for code in present.tolist()], dtype=str)
    return pd.Categorical.from_codes(codes, words, validate=False)


@inline
def note_order(state: Record, time: float, row: int, backwards: int) -> int:
    """Set a generator's clock, and return the first row so far whose time runs backwards."""
    earlier, state.clock = state.clock, time
    return row if time < earlier and backwards < 0 else backwards


@inline
def store(out: Any, row: int, state: Record, machine: Record, sample: Sample, got: Outcome) -> None:
    """Write one row of an `Estimates`, with its total bands."""
    values, estimate = out[0], got.row
    u = math.nan if got.cause & SUSPECT_U else sample.u
    totals = total_band(state.band, machine, sample.time, u, estimate)
    for column in range(SHARED_VALUES):
        values[column, row] = estimate[column]
    for column in range(len(totals)):
        values[SHARED_VALUES + column, row] = totals[column]
    # What the alarm is a threshold on: the paper's correction, or guard's evidence in its place.
    values[SHARED_VALUES + len(totals), row] = estimate.correction
    filled = min(len(values), len(estimate) + len(totals) + 1)  # chi2 is the filter's to write
    for column in range(SHARED_VALUES + len(totals) + 1, filled):
        values[column, row] = estimate[column - len(totals) - 1]
    out[1][row], out[2][row], out[3][row] = got.cause, got.mode, got.disturbance


@inline
def unguarded_mode(sample: Sample) -> int:
    """Return the mode of a filter that uses whatever it is given."""
    if not known(sample.u + sample.phi):
        return Mode.COASTING.value
    measured = known(sample.p) or known(sample.q) or known(sample.delta) or known(sample.omega)
    return Mode.TRACKING.value if measured else Mode.RIDING.value


def completed(states: pd.DataFrame, recording: pd.DataFrame) -> pd.DataFrame:
    """Return any filter's estimates with every column, empty where it gave none, for display.

    A load angle that is not given is taken at the PMU.
    """
    blank = empty_estimates(len(VALUE_COLUMNS), 1)
    for codes in blank:
        codes.fill(np.nan if codes is blank.values else 0)
    template = to_frame(recording.iloc[:1], blank)
    lacking = [name for name in template if name not in states]
    if not lacking:
        return states
    filled = template[lacking].take(np.zeros(len(states), int)).set_axis(states.index)
    if "load_angle" in lacking:
        with np.errstate(invalid="ignore"):
            filled["load_angle"] = wrapped(states["delta"].to_numpy() - recording["phi"].to_numpy())
    return states.assign(**{name: filled[name].array for name in lacking})
