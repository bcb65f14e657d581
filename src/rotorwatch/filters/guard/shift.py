"""Find the changes of the powers that no one sample shows: a small jump that stays, and a ramp."""

import math

from rotorwatch._base.compiled import Record, inline
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import note_believed_jump
from rotorwatch.filters.guard.residual import Residual
from rotorwatch.filters.guard.state import CH_U, TM
from rotorwatch.filters.voltage import Leg, blend
from rotorwatch.machine.records import Model


@inline
def is_sudden(state: Record, residual: Residual) -> bool:
    """Whether most of a residual is new since the last sample."""
    new = (residual.p - state.last_residual_p) ** 2 + (residual.q - state.last_residual_q) ** 2
    return new > t.JUMP_SHARE**2 * residual.square


@inline
def has_shifted(state: Record, residual: Residual, calm: bool) -> bool:
    """Add up the few residuals that follow a sudden one, and say if the sum is beyond chance."""
    shift = state.shift
    if not calm or shift.count >= t.SHIFT_SAMPLES:
        shift.count = 0
    if not shift.count:
        lag = state.main.lag_p**2 + state.main.lag_q**2
        fitting = calm and state.main.boost < t.FITTING_BOOST and lag < t.SHIFT_LAG**2
        if not (fitting and residual.size > t.SHIFT_START and is_sudden(state, residual)):
            return False
        shift.p, shift.q, shift.first = 0.0, 0.0, residual.square
        shift.lag_p, shift.lag_q = state.main.lag_p, state.main.lag_q
    if residual.square > t.SHIFT_GROWTH**2 * shift.first:
        shift.count = 0
        return False
    shift.count += 1
    shift.p += residual.white_p - shift.lag_p
    shift.q += residual.white_q - shift.lag_q
    # A rough model strays most while the voltage is far from its usual level.
    gate = t.SHIFT_GATE * state.scale * (1 + state.stir / t.STIRRED**2)
    shifted = shift.p**2 + shift.q**2 > gate * shift.count
    shift.count = 0 if shifted else shift.count
    return shifted


@inline
def is_new_set_point(state: Record, residual: Residual, leg: Leg) -> bool:
    """Whether a residual has grown smoothly, as when an operator moves a set point.

    Real reactive power takes the voltage with it. Real power is left to `check_drift`.
    """
    rise = leg.u - state.usual_u
    lifts_u = rise * residual.q > 0 and rise**2 > shared.QUIET**2 * state.channels[CH_U].variance
    is_active = state.main.lag_p * math.copysign(1, residual.p) > t.SHIFT_LAG
    return not is_sudden(state, residual) and (lifts_u or is_active)


@inline
def check_drift(state: Record, machine: Record, leg: Leg) -> None:
    """Raise an alarm while Tm leaves its model, or its record, faster than a unit is loaded.

    Smooth forged powers fit the machine, so the filter follows them all the same.
    """
    main = state.main
    if leg.time - state.trusted_again < t.RECENT_POWER:  # Tm is still being found
        state.usual_tm = main.mean[TM]
    moved = main.mean[TM] - state.usual_tm
    state.usual_tm += blend(leg.dt, t.SETTLED_MEMORY) * moved
    allowed = (t.LARGEST_DRIFT * max(abs(main.tm_model), 1.0)) ** 2
    allowed += state.speed_stir / t.LEAST_DROOP**2 + t.GATE * main.cov[TM, TM]
    allowed += state.first_swing  # the governor was seated on a guess
    has_model = main.tm_recorded or machine.governor.model != Model.NONE
    if has_model and state.seated and moved * moved > allowed:
        state.drift_until = leg.time + t.NOTICE
        note_believed_jump(state, leg.time, math.inf)
