"""Move the tracks of a running filter to a sample, and have each part of the sample weighed."""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import copy_record
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import PHASORS, Kind, graver
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.disturbances import note_disturbance
from rotorwatch.estimation.guard.explanations.grid_event import is_stepping, note_voltage
from rotorwatch.estimation.guard.explanations.voltage_step import follow_course
from rotorwatch.estimation.guard.explanations.zeros import zero_filled
from rotorwatch.estimation.guard.holds import is_held
from rotorwatch.estimation.guard.innovation import Innovation, distance, log_density
from rotorwatch.estimation.guard.learning import learn
from rotorwatch.estimation.guard.powers import is_forked, weigh_powers
from rotorwatch.estimation.guard.screening import without
from rotorwatch.estimation.guard.shafts import weigh_shafts
from rotorwatch.estimation.guard.tracker.correct import compare
from rotorwatch.estimation.guard.tracker.noise import Variances, variances
from rotorwatch.estimation.guard.tracker.predict import predict
from rotorwatch.estimation.guard.tracker.set_points import follow_set_points
from rotorwatch.estimation.guard.tracker.track import PHI, U, rotor_slope
from rotorwatch.estimation.guard.trust import (
    Brief,
    Trust,
    is_raised,
    raise_brief,
    standing_cause,
    unsettle,
)
from rotorwatch.estimation.guard.voltages import (
    allow_for_step,
    drop_offset,
    is_in_question,
    weigh_voltage,
    weigh_voltage_noise,
    without_offset,
)
from rotorwatch.estimation.rows import Disturbance, Mode, Sample, known
from rotorwatch.estimation.voltage import Leg, follow, next_leg


@inline
def is_idle(state: Record, sample: Sample) -> bool:
    """Whether the powers are those of an open breaker. It takes more to leave that state."""
    noise = variances(state.noise)
    least = t.NO_CURRENT**2 + t.ORDINARY * (noise.p + noise.q)
    return sample.p**2 + sample.q**2 < (4 * least if state.run.is_offline else least)


@routine
def follow_sample(
    state: Record, machine: Record, work: Record, screened: Sample, cause: int
) -> int:
    """Move the tracks to a sample and weigh it. Return the mode: coasting if it was of no use."""
    run, trust, track, noise = state.run, state.trust, state.track, variances(state.noise)
    is_guessed, is_retaken = not known(screened.u + screened.phi), False
    while True:
        if is_held(trust.voltage) and screened.time > trust.voltage.until:
            drop_offset(state, machine, noise, screened.time)
        sample = without_offset(trust, screened)
        leg = _leg(state, machine, noise, sample)
        is_questioned = not is_retaken and is_in_question(state, noise, leg)
        if is_guessed or is_questioned:
            copy_record(work.before, track)
        began_swinging = run.first_swing > 0 and leg.time - run.started_at < t.USUAL_MEMORY
        is_upset = began_swinging or trust.state == Trust.DOUBTED
        follow_set_points(track, machine, work, noise, leg, is_upset)
        predict(track, machine, work, state.voltage, noise, sample, leg)
        seen = compare(track, noise, sample.p, sample.q)
        if not (is_questioned and weigh_voltage(state, noise, sample, leg, seen)):
            break
        copy_record(track, work.before)
        allow_for_step(track, noise)
        is_retaken = True
    is_unexpected = distance(seen, seen.miss, 0.0) > t.SURPRISE
    if is_guessed and is_unexpected and not leg.u < shared.DEAD_VOLTAGE:
        copy_record(track, work.before)
        return Mode.COASTING.value
    if is_forked(state, leg.time):
        follow_set_points(state.reference, machine, work, noise, leg, True)
        predict(state.reference, machine, work, state.voltage, noise, sample, leg)
    note_voltage(state.event, leg)
    weigh_voltage_noise(state, machine, noise, sample, leg)
    if state.is_credulous:
        state.likelihood += log_density(seen, seen.miss, 0.0)

    sample = _without_zeros(state, noise, sample, seen)
    was_offline, has_no_current = run.is_offline, is_idle(state, sample)
    if was_offline or _may_hide_event(state.event, leg, has_no_current):
        unsettle(trust, leg.time)
    is_used = False
    if known(sample.p) or known(sample.q):
        is_used = weigh_powers(state, machine, work, noise, sample, leg)
        # A fault nearby takes the powers to zero too, but the voltage with them.
        is_told = leg.u > (shared.DEAD_VOLTAGE if was_offline else t.UNDONE)
        if trust.state != Trust.DOUBTED and not state.trial.count and is_told:
            run.is_offline = has_no_current
    doubted = graver(cause, standing_cause(trust, leg.time))
    if known(sample.delta) or known(sample.omega):
        reported = state.reference if trust.state == Trust.DOUBTED else track
        weigh_shafts(state, reported, work, sample, leg.dt, doubted & PHASORS != 0)
    if run.is_offline != was_offline:
        note_disturbance(state.disturbances, leg.time, Disturbance.BREAKER.value)
    learn(state, machine, noise, sample, leg, doubted)

    follow_course(state.course, complex(sample.p, sample.q), leg)
    follow(state.voltage, leg, rotor_slope(track, machine))
    if is_guessed:
        state.voltage.u, state.voltage.phi = track.mean[U], track.mean[PHI]
        state.voltage.u_slope, state.voltage.phi_slope = 0.0, rotor_slope(track, machine)
    if run.is_offline:
        return Mode.OFFLINE.value
    is_used = is_used and not (is_held(trust.voltage) and not trust.is_confirmed)
    return Mode.TRACKING.value if is_used else Mode.RIDING.value


@inline
def _may_hide_event(event: Record, leg: Leg, has_no_current: bool) -> bool:
    """Whether a leg may hold what no model follows: a whole fault, or a breaker beyond the PMU."""
    if leg.is_gap:
        return leg.dt > shared.SWING_TIME
    return is_stepping(event, leg.time) and (has_no_current or leg.dt > t.HIDDEN_FAULT)


@inline
def _leg(state: Record, machine: Record, noise: Variances, sample: Sample) -> Leg:
    v, slope = state.voltage, rotor_slope(state.track, machine)
    u = sample.u if known(sample.u) else v.u
    phi = sample.phi if known(sample.phi) else v.phi + slope * (sample.time - v.time)
    return next_leg(v, sample.time, u, phi, slope, noise.u + noise.phi)


@inline
def _without_zeros(state: Record, noise: Variances, sample: Sample, seen: Innovation) -> Sample:
    trust, power = state.trust, complex(sample.p, sample.q)
    if (sample.p != 0 and sample.q != 0) or state.run.is_offline:
        return sample
    if trust.state == Trust.DOUBTED:
        seen = compare(state.reference, noise, sample.p, sample.q)
    was_zero = is_raised(trust, Brief.ZEROS.value, sample.time)
    may_open = is_stepping(state.event, sample.time) and not was_zero
    spread = noise.p + noise.q
    zeros = zero_filled(power, seen, spread, state.course.power if may_open else 0j)
    if zeros:
        raise_brief(trust, Brief.ZEROS.value, sample.time, Kind.ZEROS.value | zeros)
    return without(sample, zeros)
