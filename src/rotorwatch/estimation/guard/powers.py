"""Judge P and Q, and act on the finding: correct the track, hold it back, or fork it."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import copy_record
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.cubature import DELTA
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.explanations.added_noise import is_noisy
from rotorwatch.estimation.guard.explanations.grid_event import event_variance
from rotorwatch.estimation.guard.explanations.power_jump import Finding, continue_trial, open_trial
from rotorwatch.estimation.guard.explanations.voltage_step import departure
from rotorwatch.estimation.guard.holds import is_held, note_believed
from rotorwatch.estimation.guard.innovation import Innovation, distance, suspect_powers
from rotorwatch.estimation.guard.phasors import excess, is_aligned, norm
from rotorwatch.estimation.guard.tracker.correct import compare, correct, field_effect
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.placing import catch_up, move_onto_powers
from rotorwatch.estimation.guard.tracker.track import Q, inputs
from rotorwatch.estimation.guard.trust import Trust, convict, note_trusted, review, unsettle
from rotorwatch.estimation.rows import Sample
from rotorwatch.estimation.voltage import Leg


@inline
def start_judging(state: Record, time: float) -> None:
    """Begin with no miss, and no trial."""
    state.judge.last_miss, state.judge.corrected_at = 0j, time
    state.judge.forked_until = -math.inf
    state.trial.count = state.power_noise.evidence = 0.0


@inline
def is_forked(state: Record, time: float) -> bool:
    """Whether the reference track is running without the powers."""
    return state.trust.state == Trust.DOUBTED or time < state.judge.forked_until


@inline
def _fork(state: Record, time: float, seen: Innovation) -> None:
    """Keep a track clean from the first surprise on, in case that proves to be a forgery."""
    judge = state.judge
    if not is_forked(state, time) or (
        state.trust.state != Trust.DOUBTED and time - judge.forked_at > t.USUAL_MEMORY
    ):
        copy_record(state.reference, state.track)
        judge.forked_at, judge.spread = time, seen.pp + seen.qq
    judge.forked_until = time + t.PROBATION


@routine
def weigh_powers(
    state: Record, machine: Record, work: Record, noise: Variances, sample: Sample, leg: Leg
) -> bool:
    """Take the powers of a sample that the tracks have been moved to. Say if they were used."""
    track, trust, judge = state.track, state.trust, state.judge
    seen, power = compare(track, noise, sample.p, sample.q), complex(sample.p, sample.q)
    blind = leg.time - judge.corrected_at
    if state.trial.count == 0 and blind > max(t.PROBATION, 2.5 * leg.dt):
        unsettle(trust, leg.time)
    is_judged = trust.state != Trust.SETTLING and not state.is_credulous
    finding = _find(state, machine, seen, power, leg) if is_judged else _unjudged(state, seen)
    judge.last_miss = seen.miss
    if is_judged and (finding != Finding.EXPECTED or state.power_noise.evidence > t.DECISIVE):
        _fork(state, leg.time, seen)

    if finding == Finding.OFFSET or finding == Finding.NOISE:
        jump = seen.miss if finding == Finding.OFFSET else 0j
        convict(trust, leg.time, suspect_powers(seen), jump, power)
        _draw_track(state, machine, work, noise, sample)
        return False
    if finding != Finding.UNDECIDED:
        judge.corrected_at = leg.time
        if not is_judged and _is_lost(track, machine, seen, finding, blind):
            move_onto_powers(track, machine, work, noise, seen, state.run.is_offline != 0)
            judge.last_miss = 0j
        else:
            correct(track, work, noise, sample, seen, leg.dt)
        if finding == Finding.REAL:
            catch_up(track, machine, seen.miss, max(blind, 0.5 * shared.SWING_TIME))
    if trust.state == Trust.DOUBTED:
        reference = compare(state.reference, noise, sample.p, sample.q)
        review(trust, leg.time, leg.dt, finding != Finding.UNDECIDED, reference)
        if trust.state == Trust.DOUBTED and trust.clean_samples == 3 and not is_held(trust.power):
            _draw_track(state, machine, work, noise, sample)  # it began on the last false sample
        judge.forked_at, judge.forked_until = leg.time, leg.time + t.PROBATION  # it may relapse
        return trust.state != Trust.DOUBTED
    is_calm = state.event.size < t.LEAST_FORGERY**2 and track.wander.stir < t.MOVED_TM**2
    note_trusted(trust, leg.time, leg.dt, complex(inputs(track)[0], track.mean[Q]), is_calm)
    return finding != Finding.UNDECIDED and distance(seen, seen.miss, 0.0) < t.ORDINARY * t.SURPRISE


@routine
def _draw_track(
    state: Record, machine: Record, work: Record, noise: Variances, sample: Sample
) -> None:
    """Make the track anew from the reference, and put it on the powers that are in doubt."""
    copy_record(state.track, state.reference)
    seen = compare(state.track, noise, sample.p, sample.q)
    move_onto_powers(state.track, machine, work, noise, seen, True)
    state.judge.last_miss, state.judge.corrected_at, state.trial.count = 0j, sample.time, 0


@inline
def _unjudged(state: Record, seen: Innovation) -> Finding:
    state.trial.count = 0
    return Finding.REAL if distance(seen, seen.miss, 0.0) > t.SURPRISE else Finding.EXPECTED


@inline
def _is_lost(
    track: Record, machine: Record, seen: Innovation, finding: Finding, blind: float
) -> bool:
    """Whether a track is too far off, or too unsure, for a linear update."""
    is_far = finding == Finding.REAL and norm(seen.miss) * machine.xd_series**2 > t.SWING_ANGLE**2
    return is_far or (blind > t.PROBATION and track.cov[DELTA, DELTA] > t.SWING_ANGLE**2)


@routine
def _find(state: Record, machine: Record, seen: Innovation, power: complex, leg: Leg) -> Finding:
    """Return what the explanations make of a miss."""
    trust, last = state.trust, state.judge.last_miss
    # Noise would pass for a part of any event, so while that is suspected none is allowed for.
    is_noise = trust.state == Trust.DOUBTED and not is_held(trust.power)
    allowed = 0.0 if is_noise else event_variance(state.event, machine)
    rise = seen.miss - last
    # A miss that is more sudden than the data is the model's own doing.
    sudden = 2 * (departure(state.course, power, leg.dt) + leg.jump / machine.xd_series**2)
    rise *= math.sqrt(sudden / norm(rise)) if sudden < norm(rise) else 1.0
    change = 0.5 * distance(seen, rise, allowed)
    # Noise that the tracker has taken for real has widened its own gate.
    if is_forked(state, leg.time) and not is_held(trust.power):
        spread = max(state.judge.spread, leg.noise / machine.xd_series**2)
        change = max(change, norm(rise) / (t.NOISE_CLIP * spread + 2 * allowed))
    if is_noisy(state.power_noise, rise, change):
        return Finding.NOISE
    if state.trial.count:
        if allowed > norm(state.trial.first) / t.SURPRISE:  # the voltage came a sample late
            return _unjudged(state, seen)
        return continue_trial(state.trial, leg.time, seen)
    is_slight = t.ORDINARY < change < 2 * t.SURPRISE and allowed < seen.pp
    if is_slight and trust.state == Trust.TRUSTED and norm(seen.miss) > norm(last):
        note_believed(trust.power, leg.time, rise)
    if distance(seen, seen.miss, 0.0) < t.SURPRISE:
        return Finding.EXPECTED
    lagging = 0.25 * excess(norm(last), seen.pp + seen.qq) * is_aligned(seen.miss, last)
    if (
        min(distance(seen, rise, allowed + lagging), distance(seen, seen.miss, allowed))
        < t.SURPRISE
    ):
        return Finding.REAL
    field = field_effect(state.track, machine, leg.dt)
    finding = open_trial(state.trial, leg.time, seen, rise, field, -trust.power.offset)
    return finding if math.isfinite(norm(seen.miss)) else Finding.NOISE
