"""Remember a jump that no machine could make, so that the level it leads to is not believed.

Forged data with a steady offset is self-consistent: only its beginning gives it away. Its end
is a jump too, so a level that was itself reached by an unexplained jump is not defended.
"""

import math

from rotorwatch._base.compiled import Record, inline
from rotorwatch.filters.guard import tuning as t


@inline
def is_latched(latch: Record) -> bool:
    """Whether a jump is being remembered."""
    return latch.first != 0 or latch.second != 0


@inline
def set_latch(
    state: Record, latch: Record, time: float, jump: tuple[float, float], longest: float
) -> None:
    """Remember a jump, for longer the more trusted data came before it."""
    latch.first, latch.second, latch.since = jump[0], jump[1], time
    latch.until = time + min(max(t.HOLD_PER_TRUST * state.trusted_time, t.PROBATION), longest)


@inline
def is_settled(latch: Record, time: float) -> bool:
    """Whether a jump is being remembered, and what follows can no longer be a part of it."""
    return is_latched(latch) and time - latch.since > t.PROBATION


@inline
def release(latch: Record) -> None:
    """Forget the jump."""
    latch.first = latch.second = 0.0


@inline
def is_undone(latch: Record, first: float, second: float) -> bool:
    """Whether what is left of the offset, given here, is small beside the jump."""
    return first**2 + second**2 < t.UNDONE_SHARE**2 * (latch.first**2 + latch.second**2)


@inline
def is_repeated(latch: Record, first: float, second: float) -> bool:
    """Whether a later jump is much like the first, as on the next lap of a replay."""
    return is_undone(latch, first - latch.first, second - latch.second)


@inline
def note_believed_jump(state: Record, time: float, square: float) -> None:
    """Record that a jump of this squared size was believed, although nothing explained it."""
    if square >= state.believed_jump or time - state.believed_at > t.HOLD:
        state.believed_jump, state.believed_at = square, time


@inline
def may_be_return(state: Record, time: float, square: float) -> bool:
    """Whether a jump of this squared size may only be the end of one that was believed."""
    # A near miss just now is the start of this very jump.
    earlier = time - state.believed_at > t.SETTLING or state.believed_jump == math.inf
    recent = time - state.believed_at < t.HOLD
    return earlier and recent and square <= t.RETURN_SIZE**2 * state.believed_jump


@inline
def announce_acceptance(state: Record, time: float, suspects: int) -> None:
    """Keep the alarm on a little longer, saying that an offset is now believed."""
    state.notice_until, state.notice_suspects = time + t.NOTICE, suspects
    note_believed_jump(state, time, math.inf)
