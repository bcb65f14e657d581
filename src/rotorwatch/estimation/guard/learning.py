"""Learn from a sample that has been weighed: its noise, its drift, and any disturbance."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECT_P, Kind
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.disturbances import note_disturbance, watch_inputs
from rotorwatch.estimation.guard.excerpt import end_excerpt, keep_sample
from rotorwatch.estimation.guard.explanations.drift import is_drifting
from rotorwatch.estimation.guard.explanations.grid_event import is_stepping
from rotorwatch.estimation.guard.phasors import excess, norm
from rotorwatch.estimation.guard.tracker.noise import Variances, learn_noise
from rotorwatch.estimation.guard.tracker.placing import allow_for_swing
from rotorwatch.estimation.guard.tracker.track import TM, inputs
from rotorwatch.estimation.guard.trust import Brief, Trust, be_wary, is_raised, raise_brief
from rotorwatch.estimation.rows import Disturbance, Sample, known
from rotorwatch.estimation.voltage import Leg


@inline
def _is_from_grid(state: Record, machine: Record, sample: Sample, leg: Leg) -> bool:
    """Whether a step of the voltage came from outside, so that the current moved against it.

    When the field moves the voltage, the reactive current goes with it.
    """
    change = complex(sample.p, sample.q) * (1 / leg.u) - state.course.power * (1 / state.voltage.u)
    against = -(change.real * leg.jump_phi + change.imag * leg.jump_u) * machine.xd_series
    is_opposed = against > t.UNDONE**2 * leg.jump or leg.jump > t.SWING_ANGLE**2
    return is_opposed and leg.jump > t.LEAST_FORGERY**2


@routine
def learn(
    state: Record,
    machine: Record,
    noise: Variances,
    sample: Sample,
    leg: Leg,
    doubted: int,
) -> None:
    """Learn from the channels of a sample that are not among the `doubted`."""
    run, trust, track, time = state.run, state.trust, state.track, leg.time
    is_broken = leg.is_gap or is_stepping(state.event, time)
    values = (sample.u, leg.phi if known(sample.phi) else math.nan, sample.p, sample.q)
    is_noisy = is_raised(trust, Brief.NOISY_VOLTAGE.value, time)
    for k in range(len(values)):
        is_suspect = (doubted >> k & 1 and not is_noisy) or (k > 1 and trust.state == Trust.DOUBTED)
        if is_broken:
            learn_noise(state.noise, k, time, math.nan)
        learn_noise(state.noise, k, time, math.nan if is_suspect else values[k])

    # It may have begun in mid-swing, unless it was still until a step came.
    was_still = run.first_swing == 0 and track.wander.samples > 3 and state.event.size > 0
    if time - leg.dt - run.started_at < shared.WARM_UP and not was_still:
        swing = excess(
            norm(complex(sample.p, sample.q) - state.course.power), 2 * (noise.p + noise.q)
        )
        if swing > 0:
            run.first_swing += swing
            allow_for_swing(track, math.sqrt(swing))
    tm, is_trusted = inputs(track)[0], trust.state == Trust.TRUSTED
    if not is_trusted or time - trust.troubled_at < 1 or time - run.started_at < t.USUAL_MEMORY:
        state.drift.usual_tm = tm
    if is_drifting(state.drift, tm, track.cov[TM, TM], track.wander.speed_stir, leg.dt):
        raise_brief(trust, Brief.DRIFT.value, time, Kind.DRIFT.value | SUSPECT_P)
        be_wary(trust, time)

    is_event = state.event.stepped_at == time and _is_from_grid(state, machine, sample, leg)
    if is_event and not (doubted or run.is_offline):
        note_disturbance(state.disturbances, time, Disturbance.GRID.value)
    watch_inputs(state.disturbances, track, time, leg.dt, noise.u, not (doubted or run.is_offline))
    if doubted or run.is_offline or leg.dt > t.HIDDEN_FAULT:
        end_excerpt(state.excerpt)
    else:
        keep_sample(state.excerpt, sample, is_event)
