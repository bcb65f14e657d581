"""Learn from a trusted sample: the noise, the fit of the model, and the controllers' set points."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.noise import forget_history, learn_noise
from rotorwatch.filters.guard.process_noise import learn_controller_fit
from rotorwatch.filters.guard.residual import Residual, power_noise
from rotorwatch.filters.guard.start import doubt_set_point, loosen_angle, seat_controllers
from rotorwatch.filters.guard.state import CH_P, CH_Q, CH_U, EF_FAST, EF_SLOW, TM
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
    if sample.time - leg.dt - state.first_time < shared.WARM_UP:
        _warm_up(state, machine, sample)
        return
    size = min(0.5 * (residual.white_p**2 + residual.white_q**2), t.NOISE_CLIP * state.scale)
    weight = max(blend(leg.dt, t.SCALE_MEMORY), 1 / state.samples)
    state.scale = max(state.scale + weight * (size - state.scale), 1.0)
    learn_controller_fit(state, leg)
    _note_fit(state, machine, leg, residual)
    _follow_set_points(state, machine, sample.time)


@inline
def _warm_up(state: Record, machine: Record, sample: Sample) -> None:
    """Hold the controllers until the speed is known, and find out if this is mid-swing."""
    main, c = state.main, state.channels
    noise = shared.QUIET**2 * 4 * (c[CH_P].variance + c[CH_Q].variance)
    swing = (sample.p - state.first_p) ** 2 + (sample.q - state.first_q) ** 2 - noise
    if swing > state.first_swing:
        growth = math.sqrt(swing - state.first_swing)
        angle = min(t.SWING_ANGLE_SHARE * growth, t.START_SWING_ANGLE)
        loosen_angle(main, angle, growth, t.SWING_INPUT_SHARE * growth)
        state.first_swing = swing
    seat_controllers(main, machine, sample.time, state.usual_u)
    if sample.time - state.first_time >= shared.WARM_UP:
        doubt_set_point(state, main, machine, 2 / state.samples + state.stir / c[CH_U].variance)


@inline
def _note_fit(state: Record, machine: Record, leg: Leg, residual: Residual) -> None:
    if not leg.is_step and not leg.is_gap:
        miss = 0.5 * (residual.p**2 + residual.q**2)
        state.fit_count += 1
        state.fit_power += miss
        state.fit_sum += min(miss / power_noise(state, machine), shared.FIT_CEILING)
        if state.stir > t.RESEAT_CALM**2:
            state.active_count += 1
            state.active_sum += min(miss / power_noise(state, machine), shared.FIT_CEILING)


@inline
def _follow_set_points(state: Record, machine: Record, time: float) -> None:
    """An operator moves the set points; left alone, the models would run into their limits."""
    main = state.main
    ef_offset = main.mean[EF_SLOW] + main.mean[EF_FAST]
    moved = abs(ef_offset) > t.RESEAT_EF or abs(main.mean[TM]) > t.RESEAT_TM
    if moved and state.stir < t.RESEAT_CALM**2 and time - main.seated_at > t.RESEAT_INTERVAL:
        main.mean[EF_SLOW], main.mean[EF_FAST] = ef_offset, 0.0
        seat_controllers(main, machine, time, state.smooth_u)
        doubt_set_point(state, main, machine, 1 + state.stir / state.channels[CH_U].variance)
