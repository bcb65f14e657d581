"""One row into a compiled filter, and one row out."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    vouched: Any  # the other generators confirm that a forgery has just ended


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


def read_only(values: Any, dtype: type) -> NDArray[Any]:
    """Return the one kind of array that the kernels are compiled for."""
    view = np.require(values, dtype, ["C", "A"]).view(np.ndarray)
    view.flags.writeable = False
    return view


def as_columns(time: Any, channels: Mapping[str, Any], invalid: Any, vouched: Any = ()) -> Columns:
    """Return a kernel's input, sharing memory with the arrays given where it can."""
    return Columns(
        time=read_only(time, np.float64),
        invalid=read_only(() if invalid is None else invalid, np.bool_),
        vouched=read_only(vouched, np.bool_),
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
