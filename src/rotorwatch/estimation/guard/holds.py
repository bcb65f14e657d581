"""Remember a jump that no machine could make, so that the level it leads to is not believed.

Forged data with a steady offset is self-consistent: only its beginning gives it away. Its end is
a jump too, so a jump that undoes an earlier one is taken for the truth coming back.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.phasors import norm
from rotorwatch.models.records import floats

HOLD = np.dtype(
    [
        ("offset", np.complex128),  # the sum of the jumps, or 0
        ("believed", np.complex128),  # an offset that is no longer held, or never was
        *floats("jumped_at until believed_until"),
    ]
)


@inline
def is_held(hold: Record) -> bool:
    """Whether an offset is being remembered."""
    return hold.offset != 0


@inline
def undoes(offset: complex, jump: complex) -> bool:
    """Whether a jump takes away most of an offset."""
    return norm(offset + jump) < t.UNDONE**2 * norm(offset)


@inline
def add_jump(hold: Record, time: float, jump: complex, span: float) -> None:
    """Add a jump. The first is held for `span` seconds."""
    if not is_held(hold):
        hold.until = time + span
    elif time - hold.jumped_at < t.PROBATION:  # jumps in a row are noise, and lead to no level
        hold.until = min(hold.until, time + t.PROBATION)
    hold.offset += jump
    hold.jumped_at = time


@inline
def release(hold: Record, is_accepted: bool) -> None:
    """Stop holding an offset, which is gone or else is taken for the new level."""
    hold.believed, hold.believed_until = hold.offset if is_accepted else 0j, math.inf
    hold.offset, hold.jumped_at, hold.until = 0j, -math.inf, math.inf


@inline
def note_believed(hold: Record, time: float, jump: complex) -> None:
    """Remember for a while the largest jump that was too slight to be held against the data."""
    if norm(jump) > norm(hold.believed) or time > hold.believed_until:
        hold.believed, hold.believed_until = jump, time + t.HOLD


@inline
def is_return(hold: Record, time: float, jump: complex) -> bool:
    """Whether a jump may only be the end of an offset that was believed."""
    return time < hold.believed_until and undoes(hold.believed, jump)
