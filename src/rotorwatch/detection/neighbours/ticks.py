"""Average each unit's samples over ticks, which gives every rate and delay one time base."""

import math

from rotorwatch._base.compiled import Record, inline
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    COUNT,
    PENDING,
    REACTIVE,
    SIGNALS,
    SPANS,
    TICK,
    TICKS_A_SECOND,
    TIME,
    VOLTAGE,
    slot,
)
from rotorwatch.models.angles import wrap

_ROUNDING = 1e-4  # ticks; a sample on a boundary falls the same way from any origin
_LARGEST = 1e3  # pu; more is nonsense, which is for the unit's own filter to report
_LEAST_VOLTAGE = 0.05  # pu; a voltage below it has no angle to speak of
_FARTHEST = 1e15  # s; beyond it a tick's number would overflow
_FAR = 1e9  # rad; an angle beyond it has lost its fraction of a turn


def tick_of(time: float) -> int:
    """Return the tick that holds an instant."""
    near = time if abs(time) < _FARTHEST else math.copysign(_FARTHEST, time)
    return math.floor(near * TICKS_A_SECOND + _ROUNDING)


compiled_tick_of = inline(tick_of)


@inline
def gather(unit: Record, tick: int, time: float, u: float, phi: float, p: float, q: float) -> None:
    """Add a sample to its tick, unless it is incomplete or filled with zeros."""
    if not (_LEAST_VOLTAGE < u < _LARGEST and 0 < abs(p) + abs(q) < _LARGEST and abs(phi) < _FAR):
        return
    unit.phi += wrap(phi - unit.phi)
    at, sums = tick % PENDING, unit.pending
    sums[at, ANGLE] += unit.phi
    sums[at, VOLTAGE] += u
    sums[at, ACTIVE] += p / u
    sums[at, REACTIVE] += q / u
    sums[at, COUNT] += 1
    sums[at, TIME] += time - (tick + 0.5) * TICK


@inline
def close(unit: Record, tick: int) -> None:
    """Move a tick's means into the history. The angle is that at the middle of the tick."""
    at, sums, now = tick % PENDING, unit.pending, slot(tick)
    count = sums[at, COUNT]
    for signal in range(SIGNALS):
        unit.history[signal, now] = sums[at, signal] / count if count else math.nan
        sums[at, signal] = 0.0
    unit.present = False
    if count:
        off_centre, phi = sums[at, TIME] / count, unit.history[ANGLE, now]
        time = (tick + 0.5) * TICK + off_centre
        elapsed = time - unit.mean_time
        unit.present = elapsed < SPANS[0] * TICK
        slope = (phi - unit.mean_phi) / elapsed if unit.present else math.nan
        unit.history[ANGLE, now] = phi - slope * off_centre
        unit.mean_time, unit.mean_phi = time, phi
        sums[at, COUNT] = sums[at, TIME] = 0.0
