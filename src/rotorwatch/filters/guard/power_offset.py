"""Follow an offset of P and Q from the jump that begins it to the one that ends it."""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import (
    announce_acceptance,
    is_repeated,
    is_undone,
    may_be_return,
    release,
    set_latch,
)
from rotorwatch.filters.guard.residual import Residual, power_noise
from rotorwatch.filters.voltage import Leg, blend


@inline
def _hold(state: Record, time: float, residual: Residual) -> None:
    longest = t.HOLD if residual.size > t.CERTAIN_GATE else t.WEAK_HOLD
    set_latch(state, state.power_latch, time, (residual.p, residual.q), longest)
    state.offset.p, state.offset.q, state.offset.square = residual.p, residual.q, residual.square


@inline
def hold_offset(state: Record, time: float, residual: Residual) -> None:
    """Refuse the level that a jump has led to, unless it may be the true one coming back."""
    left_p = state.recent_power.p - state.usual_power.p + residual.p
    left_q = state.recent_power.q - state.usual_power.q + residual.q
    ends_a_ramp = left_p**2 + left_q**2 < t.DRIFT_LEFT**2 * residual.square
    ends_zeros = state.last_p == 0 and state.last_q == 0
    # The usual size of the residuals takes a while to learn.
    premature = residual.size < t.CERTAIN_GATE and state.trusted_time < t.SETTLED_MEMORY
    if not (ends_a_ramp or ends_zeros or premature) and not may_be_return(
        state, time, residual.square
    ):
        _hold(state, time, residual)


@routine
def review_offset(state: Record, machine: Record, leg: Leg, residual: Residual) -> None:
    """Let go of an offset that has ended, was none, or has outlasted its hold."""
    latch, offset, noise = state.power_latch, state.offset, power_noise(state, machine)
    first = latch.first**2 + latch.second**2
    jump_p, jump_q = residual.p - state.last_residual_p, residual.q - state.last_residual_q
    explained = (t.STEP_ERROR / machine.xd_series) ** 2 * leg.jump if leg.is_step else 0.0
    from_level = (residual.p - offset.p) ** 2 + (residual.q - offset.q) ** 2
    jumped = min(jump_p**2 + jump_q**2, from_level) > t.GATE * noise + explained
    weight = blend(leg.dt, t.OFFSET_MEMORY)
    offset.p += weight * (residual.p - offset.p)
    offset.q += weight * (residual.q - offset.q)
    offset.square += blend(leg.dt, t.SWING_MEMORY) * (residual.square - offset.square)
    slight = is_undone(latch, jump_p, jump_q) or is_repeated(latch, jump_p, jump_q)
    if jumped and not slight and not leg.is_gap:
        undone = is_undone(latch, latch.first + jump_p, latch.second + jump_q)
        still_off = residual.square > t.JUMP_SHARE**2 * first
        still_off = still_off and (residual.size > t.GATE or not undone)
        if still_off and state.consistent_count >= t.SETTLED_SAMPLES:
            _hold(state, leg.time, residual)
        else:
            release(latch)
            state.contradicted = state.contradicted and still_off
    elif offset.square < t.UNDONE_SHARE**2 * first + t.NOISE_SURGE * noise or (
        offset.p**2 + offset.q**2 > t.RAMP_GROWTH**2 * first
    ):
        release(latch)
    elif leg.time > latch.until:
        release(latch)
        announce_acceptance(state, leg.time, state.suspects)
