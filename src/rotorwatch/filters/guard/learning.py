"""Learn from a trusted sample: the noise, the usual powers, and the fit of the model."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.noise import forget_history, learn_noise
from rotorwatch.filters.guard.process_noise import learn_controller_fit
from rotorwatch.filters.guard.residual import Residual, lagging
from rotorwatch.filters.guard.set_points import follow_set_points
from rotorwatch.filters.guard.start import loosen_angle
from rotorwatch.filters.guard.state import CH_P, CH_Q, CH_U
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import Leg, blend


@routine
def learn_channels(state: Record, sample: Sample, leg: Leg, trusted: int) -> None:
    """Learn the noise of the phasor channels whose bits are set in `trusted`."""
    values = (sample.u, leg.phi if known(sample.phi) else math.nan, sample.p, sample.q)
    stepping = leg.is_gap or (leg.is_step and state.channels[CH_U].count > t.NOISE_CAUTION)
    for k in range(len(values)):
        if stepping or not trusted >> k & 1:
            forget_history(state.channels[k])
        if trusted >> k & 1:
            learn_noise(state.channels[k], sample.time, values[k], False)


@routine
def learn_model(
    state: Record, machine: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    """Learn from a sample whose powers have corrected the main track."""
    state.trusted_time += leg.dt
    _note_powers(state, sample, leg)
    if sample.time - leg.dt - state.first_time < shared.WARM_UP:
        _warm_up(state, sample)
        return
    size = min(0.5 * (residual.white_p**2 + residual.white_q**2), t.NOISE_CLIP * state.scale)
    weight = max(blend(leg.dt, t.SCALE_MEMORY), 1 / state.samples)
    state.scale = max(state.scale + weight * (size - state.scale), 1.0)
    learn_controller_fit(state, leg)
    note_fit(state, leg, min(0.5 * lagging(state.main, leg.dt), shared.FIT_CEILING))
    follow_set_points(state, machine, sample.time)


@inline
def _note_powers(state: Record, sample: Sample, leg: Leg) -> None:
    """Keep the powers' recent level, and their usual one while nothing disturbs the machine."""
    young = leg.dt / state.trusted_time if state.trusted_time < t.RECENT_POWER else 0.0
    calm = max(state.stir, (leg.u - state.usual_u) ** 2) < t.STIRRED**2
    weights = (blend(leg.dt, t.RECENT_POWER), blend(leg.dt, t.HOLD) if calm else 0.0)
    for k, levels in enumerate((state.recent_power, state.usual_power)):
        levels.p += max(weights[k], young) * (sample.p - levels.p)
        levels.q += max(weights[k], young) * (sample.q - levels.q)


@inline
def _warm_up(state: Record, sample: Sample) -> None:
    """Find out whether the recording began in mid-swing."""
    main, c = state.main, state.channels
    noise = shared.QUIET**2 * 4 * (c[CH_P].variance + c[CH_Q].variance)
    swing = (sample.p - state.first_p) ** 2 + (sample.q - state.first_q) ** 2 - noise
    if swing > state.first_swing:
        growth = math.sqrt(swing - state.first_swing)
        angle = min(t.SWING_ANGLE_SHARE * growth, t.START_SWING_ANGLE)
        loosen_angle(main, angle, growth, t.SWING_INPUT_SHARE * growth)
        state.first_swing = swing


@inline
def note_fit(state: Record, leg: Leg, lag: float) -> None:
    """Count a sample toward the verdict on the model's fit."""
    if not leg.is_step and not leg.is_gap:
        state.fit_count += 1
        state.fit_lag += lag
        if state.stir > t.RESEAT_CALM**2:
            state.active_count += 1
            state.active_lag += lag
