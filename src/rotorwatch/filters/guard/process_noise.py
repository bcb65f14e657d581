"""How far the machine may stray from its model, judged from what the voltage is doing.

Nothing here listens to P or Q unless they are trusted, so forged powers cannot open the gate
for themselves.
"""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.state import CH_U, DAMPER_D, DAMPER_Q, EF_FAST, EF_SLOW, TM, Q
from rotorwatch.filters.guard.track import inputs, is_detailed
from rotorwatch.filters.motion import add_path_noise
from rotorwatch.filters.voltage import Leg, blend
from rotorwatch.machine.exciters import voltage_gain
from rotorwatch.machine.generator import Rotor, Stator, rates
from rotorwatch.machine.records import Model


@inline
def _jolt(leg: Leg) -> float:
    """Return what a step is worth to a regulator even if U is unmoved: it changes the speed."""
    return t.STEP_STIR**2 * leg.jump if leg.is_step else 0.0


@inline
def stirring(state: Record, leg: Leg) -> float:
    """Return the squared departure of the voltage from its usual level, beyond its noise."""
    departure = (leg.u - state.usual_u) ** 2 - shared.QUIET**2 * 2 * state.channels[CH_U].variance
    return max(departure, state.stir, _jolt(leg))


@routine
def note_activity(state: Record, leg: Leg) -> None:
    """Remember how far voltage and speed have lately been from their usual levels."""
    dt, omega = leg.dt, state.main.mean[OMEGA]
    young = 1 / state.samples
    state.smooth_u += max(young, blend(dt, shared.SWING_TIME)) * (leg.u - state.smooth_u)
    settling = max(young, blend(dt, t.SETTLED_MEMORY))
    state.usual_u += settling * (leg.u - state.usual_u)
    state.usual_omega += settling * (omega - state.usual_omega)
    speed = max((omega - state.usual_omega) ** 2 - state.main.cov[OMEGA, OMEGA], 0.0)
    now = (state.smooth_u - state.usual_u) ** 2 + t.STABILIZER_SHARE**2 * speed
    fading = 1 - blend(dt, 0.5 * t.STIR_MEMORY)
    state.stir = max(now, state.stir * fading, _jolt(leg))
    state.speed_stir = max(speed, state.speed_stir * fading)


@inline
def ef_response(stir: float) -> float:
    """Return the variance of Ef that an unknown regulator would give."""
    return min(t.EF_RESPONSE**2 * stir, t.EF_CEILING**2)


@inline
def mistrust(state: Record) -> float:
    """Return the share of that variance which the exciter model has been seen to miss."""
    prior = t.MISTRUST_PRIOR
    share = (state.ef_error + prior * t.MISTRUST**2) / (state.ef_expected + prior)
    return min(max(share, t.LEAST_MISTRUST**2), 1.0)


@inline
def learn_controller_fit(state: Record, leg: Leg) -> None:
    """Compare the Ef that the model missed with what no model at all would miss."""
    keep = 1 - blend(leg.dt, t.DAMPER_FORGETTING)
    state.ef_error = state.ef_error * keep + state.main.mean[EF_FAST] ** 2 * leg.dt
    state.ef_expected = state.ef_expected * keep + ef_response(state.stir) * leg.dt


@inline
def add_process_noise(
    state: Record, track: Record, machine: Record, leg: Leg, x: Rotor, s: Stator
) -> None:
    """Add the noise of one leg to a track that is at its start."""
    cov, dt = track.cov, leg.dt
    track.boost = max(track.boost / (1 + t.BOOST_FALL * dt), 1.0)
    boosted = track.boost * dt
    warm = leg.time - state.first_time > shared.WARM_UP
    has_tm = track.tm_recorded or (machine.governor.model != Model.NONE and warm)
    has_ef = track.ef_recorded or (machine.exciter.model != Model.NONE and warm)
    unknown = mistrust(state) if has_ef else 1.0
    governed = t.TM_RESPONSE**2 * state.speed_stir * (t.LEAST_MISTRUST**2 if has_tm else 1.0)
    cov[TM, TM] += ((t.TM_WANDER if has_tm else t.TM_UNKNOWN) ** 2 + governed) * boosted
    usual = (t.EF_FAST_BASE**2 + ef_response(stirring(state, leg))) * unknown
    fast = min(usual * track.boost, t.EF_CEILING**2)
    cov[EF_FAST, EF_FAST] += fast * 2 * blend(dt, t.EF_FAST_TIME)
    wander = t.EF_WANDER if has_ef else t.EF_UNKNOWN
    lasting = (t.EF_LASTING if has_ef else t.EF_LASTING_BARE) * usual
    cov[EF_SLOW, EF_SLOW] += (wander**2 + lasting + t.EF_BOOSTED * max(fast - usual, 0.0)) * dt
    # The exciter model hears the noise of U, which the real regulator does not.
    heard = voltage_gain(machine.exciter) * min(dt, shared.SWING_TIME) / machine.td0_prime
    cov[EQ_PRIME, EQ_PRIME] += state.seated * heard * heard * state.channels[CH_U].variance
    rate = rates(machine, x, s, *inputs(track), is_detailed(track))
    doubt = t.RATE_DOUBT**2 * dt * math.sqrt(track.boost)
    cov[DELTA, DELTA] += t.ANGLE_WANDER**2 * dt
    cov[OMEGA, OMEGA] += rate.omega**2 * doubt
    cov[EQ_PRIME, EQ_PRIME] += rate.eq_prime**2 * doubt + t.FLUX_WANDER**2 * dt
    cov[ED_PRIME, ED_PRIME] += rate.ed_prime**2 * doubt + t.FLUX_WANDER**2 * dt
    for k in (DAMPER_D, DAMPER_Q):
        cov[k, k] += max(t.DAMPER_DOUBT**2 - cov[k, k], 0.0) * blend(dt, t.DAMPER_FORGETTING)
    add_path_noise(track, machine, state.voltage, leg, x, s, -1.0)
    if cov[DELTA, DELTA] > t.WIDEST_ANGLE**2:
        _confine(track, t.WIDEST_ANGLE / math.sqrt(cov[DELTA, DELTA]))


@routine
def _confine(track: Record, factor: float) -> None:
    """Narrow the belief in the machine: a rotor that stays in step cannot be further off."""
    for k in range(len(track.mean)):
        if not DAMPER_D <= k <= Q:
            for i in range(len(track.mean)):
                track.cov[k, i] *= factor
                track.cov[i, k] *= factor
