"""One row into a compiled filter, and one row out."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rotorwatch._base.compiled import Record, inline
from rotorwatch._base.compiled.intrinsics import as_tuple
from rotorwatch.estimation import tuning as t
from rotorwatch.models.blocks import clip
from rotorwatch.recording.columns import CHANNELS


class Mode(IntEnum):
    """What a filter did with a sample."""

    TRACKING = 0  # corrected its estimate with it
    RIDING = 1  # set its powers aside, and followed the model under its voltage
    OFFLINE = 2  # found no current flowing
    COASTING = 3  # had no voltage, and extended the last estimate


class Disturbance(IntEnum):
    """A real event, which is no alarm. Where several apply, the larger is reported."""

    NONE = 0
    POWER = 1
    FIELD = 2
    GRID = 3
    BREAKER = 4


MODE_WORDS = tuple(mode.name.lower() for mode in Mode)
DISTURBANCE_WORDS = (
    "",
    "a change of mechanical power",
    "a jump of the field voltage",
    "a fault or switching in the grid",
    "the breaker opened or closed",
)


class Sample(NamedTuple):
    """One generator's measurements at one instant. NaN is a value that is lost or not measured."""

    time: float
    u: float
    phi: float
    p: float
    q: float
    delta: float
    omega: float
    tm: float
    ef: float
    frequency: float
    invalid: bool


class Columns(NamedTuple):
    """The arrays that samples come from. A channel that is not measured has an empty one."""

    time: Any
    u: Any
    phi: Any
    p: Any
    q: Any
    delta: Any
    omega: Any
    tm: Any
    ef: Any
    frequency: Any
    invalid: Any
    findings: Any  # of the check across generators


class Row(NamedTuple):
    """The numbers of one estimate."""

    delta: float
    omega: float
    eq_prime: float
    ed_prime: float
    delta_std: float
    omega_std: float
    eq_prime_std: float
    ed_prime_std: float
    load_angle: float
    tm: float
    ef: float
    p_predicted: float
    q_predicted: float
    correction: float
    residual: float


class Outcome(NamedTuple):
    """All that a filter says about one sample."""

    row: Row
    cause: int
    mode: int
    disturbance: int


SHARED_VALUES = Row._fields.index("correction")  # the rest are of ckf and rckf alone
_LARGEST = 1e12  # as absurd as any larger value, and its square does not overflow
_ROW_LENGTH = len(Row._fields)
DELTA_STD = Row._fields.index("delta_std")
LAST_ROW = np.dtype([("values", np.float64, (_ROW_LENGTH,))])

# What the other PMUs say about one row.
FINDING = np.dtype(
    [
        ("angle", np.float64),  # rad: the grid's, up to a constant; NaN if the row is unchecked
        ("since", np.float64),  # s: when the departure that `cause` names began
        ("offset", np.complex64),  # its size: of P + jQ, or of ln U + jφ
        ("evidence", np.float32),  # its log-likelihood ratio, even below the threshold
        ("rate", np.float32),  # rad/s at which the unit's angle leaves the grid's
        ("slope", np.float32),  # rad/s of the grid's angle
        ("spread", np.float32),  # rad by which the generators have lately moved against each other
        ("apart", np.float32),  # rad from its usual place, for display
        ("cause", np.int16),
        ("is_witnessed", np.bool_),  # other PMUs supply the row, in place of the unit's own
    ],
    align=True,
)


def no_findings(rows: int) -> NDArray[np.void]:
    """Return the findings of rows that nothing has checked."""
    findings = np.zeros(rows, FINDING)
    findings["angle"] = findings["apart"] = math.nan
    return findings


def read_only(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """Return the one kind of array that the kernels are compiled for."""
    view = np.require(values, dtype, ["C", "A"]).view(np.ndarray)
    view.flags.writeable = False
    return view


def as_columns(
    time: Any, channels: Mapping[str, Any], invalid: Any, findings: Any = None
) -> Columns:
    """Return a kernel's input, sharing memory with the arrays given where it can."""
    return Columns(
        time=read_only(time, np.float64),
        invalid=read_only(() if invalid is None else invalid, np.bool_),
        findings=read_only(no_findings(0) if findings is None else findings, FINDING),
        **{name: read_only(channels.get(name, ()), np.float64) for name in CHANNELS},
    )


@inline
def keep_row(last: Record, row: Row) -> None:
    """Remember an estimate."""
    for column in range(len(row)):
        last.values[column] = row[column]


@inline
def kept_row(last: Record) -> Row:
    """Return the estimate that was remembered."""
    return Row(*as_tuple(last.values, _ROW_LENGTH))


@inline
def _value(column: Any, index: int) -> float:
    if len(column) == 0:
        return math.nan
    value = column[index]
    return clip(value, -_LARGEST, _LARGEST) if abs(value) < math.inf else math.nan


@inline
def sample_at(columns: Columns, index: int) -> Sample:
    """Return one row of the columns. An infinite value counts as lost."""
    c = columns
    return Sample(
        c.time[index],
        _value(c.u, index),
        _value(c.phi, index),
        _value(c.p, index),
        _value(c.q, index),
        _value(c.delta, index),
        _value(c.omega, index),
        _value(c.tm, index),
        _value(c.ef, index),
        _value(c.frequency, index),
        len(c.invalid) > 0 and c.invalid[index],
    )


@inline
def known(value: float) -> bool:
    """Whether a value was measured."""
    return not math.isnan(value)


@inline
def start_speed(machine: Record, sample: Sample) -> float:
    """Return the speed to start from: the recorded frequency if it is plausible, else rated."""
    speed = sample.frequency / machine.frequency
    return speed if abs(speed - 1) < t.LARGEST_SLIP else 1.0
