"""Remember a jump that no machine could make, so that the level it leads to is not believed.

Forged data with a steady offset is self-consistent: only its beginning gives it away.
"""

from rotorwatch._base.compiled import Record, inline
from rotorwatch.filters.guard import tuning as t


@inline
def is_latched(latch: Record) -> bool:
    """Whether a jump is being remembered."""
    return latch.first != 0 or latch.second != 0


@inline
def set_latch(state: Record, latch: Record, time: float, first: float, second: float) -> None:
    """Remember a jump, for longer the more trusted data came before it."""
    latch.first, latch.second = first, second
    latch.until = time + min(max(t.HOLD_PER_TRUST * state.trusted_time, t.PROBATION), t.HOLD)


@inline
def release(latch: Record) -> None:
    """Forget the jump."""
    latch.first = latch.second = 0.0


@inline
def is_undone(latch: Record, first: float, second: float) -> bool:
    """Whether what is left of the offset, given here, is small beside the jump."""
    return first**2 + second**2 < t.UNDONE_SHARE**2 * (latch.first**2 + latch.second**2)


@inline
def is_superseded(latch: Record, first: float, second: float) -> bool:
    """Whether a later jump is large beside the first, and does not merely add to it."""
    size, along = first**2 + second**2, first * latch.first + second * latch.second
    adds = along > 0 and along**2 > (1 - t.UNDONE_SHARE**2) * size * (
        latch.first**2 + latch.second**2
    )
    return not adds and not is_undone(latch, first, second)


@inline
def announce_acceptance(state: Record, time: float, suspects: int) -> None:
    """Keep the alarm on a little longer, saying that an offset is now believed."""
    state.notice_until, state.notice_suspects = time + t.NOTICE, suspects
