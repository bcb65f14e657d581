"""Decide whether P and Q are trusted.

While they are not, the main track runs without them, and a candidate runs on them. The
candidate takes over once it has been consistent for a while, so there is always a way back.
"""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.lanes import copy_record
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_Q, Kind
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import (
    announce_acceptance,
    is_latched,
    is_settled,
    note_believed_jump,
    release,
)
from rotorwatch.filters.guard.power_offset import hold_offset, review_offset
from rotorwatch.filters.guard.predict import predict
from rotorwatch.filters.guard.residual import (
    Residual,
    add_evidence,
    compare,
    correct,
    power_noise,
)
from rotorwatch.filters.guard.response import (
    current_response,
    has_jumped,
    is_clear_step,
    is_transient,
)
from rotorwatch.filters.guard.shift import has_shifted, is_new_set_point, is_sudden
from rotorwatch.filters.guard.start import is_lost, resynchronise
from rotorwatch.filters.guard.state import P, Q
from rotorwatch.filters.guard.voltage_check import shorten_hold
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import Leg


@routine
def zero_filled(state: Record, machine: Record, sample: Sample) -> int:
    """Return the powers that are exactly zero where the machine's are not."""
    if sample.p != 0 and sample.q != 0:
        return 0
    main = state.main
    zeros = (SUSPECT_P if sample.p == 0 else 0) | (SUSPECT_Q if sample.q == 0 else 0)
    expected = (main.mean[P] ** 2 if sample.p == 0 else 0.0) + (
        main.mean[Q] ** 2 if sample.q == 0 else 0.0
    )
    if expected < t.ZERO_DISTANCE**2 * power_noise(state, machine):
        return 0
    # A unit that trips gives zeros too, but its voltage steps to match, and the gate passes.
    wary = state.doubting or sample.time < state.zeros_until
    if wary or compare(state, main, machine, sample).size > t.GATE:
        fresh = sample.time >= state.zeros_until
        state.zero_suspects = zeros if fresh else state.zero_suspects | zeros
        state.zeros_until = sample.time + t.ZERO_MEMORY
        return zeros
    return 0


@routine
def check_powers(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> int:
    """Correct the tracks with the powers as far as they are trusted; return any cause."""
    measured = known(sample.p) or known(sample.q)
    if state.doubting:
        predict(state, state.candidate, machine, work, sample, leg)
        has_excuse = state.last_excuse > state.doubted_since - t.SETTLING
        recent = sample.time - state.doubted_since < t.TRANSIENT_TIME
        state.excused = state.excused and has_excuse and recent
        if measured and is_latched(state.power_latch):
            review_offset(state, machine, leg, residual)
        if measured and _was_an_outlier(state, machine, sample.time, residual):
            correct(state, state.main, work, sample, residual, leg.dt)
            release(state.power_latch)
            state.doubting, state.main.evidence = False, 0.0
        elif measured:
            _try_candidate(state, machine, work, sample, leg, residual)
    elif measured:
        _trust_or_doubt(state, machine, work, sample, leg, residual)
    if measured:
        state.last_residual_p, state.last_residual_q = residual.p, residual.q
    return power_cause(state)


@inline
def power_cause(state: Record) -> int:
    """Return the cause of the alarm while the powers are in doubt."""
    if not state.doubting or state.excused:
        return 0
    kind = Kind.POWER_OFFSET if is_latched(state.power_latch) else Kind.INCONSISTENT
    steady = state.consistent_count > 1
    return (kind if steady else Kind.INCONSISTENT).value | (state.suspects or SUSPECT_P | SUSPECT_Q)


@inline
def _trust_or_doubt(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    main, after_gap = state.main, _after_gap(state, leg)
    # Just after a step or a gap the fault may well be the model's.
    calm = not (
        leg.is_gap or is_clear_step(leg) or sample.time - state.last_clear_step < t.PROBATION
    )
    shifted = has_shifted(state, residual, calm)
    rough = add_evidence(main, residual) > t.EVIDENCE_LIMIT
    if not (rough or shifted or residual.size > t.GATE):
        correct(state, main, work, sample, residual, leg.dt)
        if residual.size > t.NEAR_MISS and calm:
            note_believed_jump(state, sample.time, residual.square)
    elif sample.time - state.first_time < shared.WARM_UP or after_gap:
        resynchronise(state, main, machine, sample)
    elif calm and not (rough or shifted) and is_new_set_point(state, residual, leg):
        main.boost = min(main.boost * t.BOOST_LEAP, t.LARGEST_BOOST)
        resynchronise(state, main, machine, sample)
    else:
        state.doubting, state.doubted_since, state.suspects = True, sample.time, residual.suspects
        sudden = shifted or (residual.size > t.GATE and is_sudden(state, residual))
        state.excused = _may_be_fault(state, machine, sample, leg, residual.square)
        state.contradicted, state.disagreed_at, state.agreeing = sudden, sample.time, 0
        if sudden and calm:
            hold_offset(state, sample.time, residual)
        if has_jumped(leg) and is_settled(state.voltage_latch, sample.time):
            shorten_hold(state, sample.time)
        _draw_candidate(state, machine, work, sample, leg, residual)


@inline
def _may_be_fault(state: Record, machine: Record, sample: Sample, leg: Leg, square: float) -> bool:
    """Whether to hold back the alarm. For a fresh step, the next sample will show any smear."""
    answered = leg.is_step and current_response(state, sample, leg)[0] > t.LEAST_RESPONSE
    has_excuse = sample.time - state.last_excuse < t.SETTLING
    return (answered or has_excuse) and is_transient(state, machine, leg, square)


@inline
def _after_gap(state: Record, leg: Leg) -> bool:
    """Anything may have happened in a long gap, so the samples that end it cannot be judged."""
    hides_fault = leg.dt > t.HIDDEN_FAULT and has_jumped(leg)
    if hides_fault or (leg.is_gap and leg.dt > shared.SWING_TIME):
        state.gap_end = leg.time
    return leg.time - state.gap_end < t.SETTLING


@inline
def _was_an_outlier(state: Record, machine: Record, time: float, residual: Residual) -> bool:
    """Whether the main track has agreed with the data for three times as long as it did not."""
    spread = state.main.cov[P, P] + state.main.cov[Q, Q]
    is_telling = spread < t.NAMING_GATE * power_noise(state, machine)  # a wide band fits anything
    if residual.size > t.AGREEMENT_GATE or not is_telling:
        state.disagreed_at, state.agreeing = time, 0
    else:
        state.agreeing += 1
    probation = 3 * (state.disagreed_at - state.doubted_since)
    brief = probation < t.PROBATION and time - state.disagreed_at >= probation
    return brief and state.agreeing >= t.SETTLED_SAMPLES


@routine
def _draw_candidate(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    """Start the candidate from the predicted main track, opened up if it must be."""
    candidate = state.candidate
    copy_record(candidate, state.main)
    candidate.curved = False
    if state.excused:
        candidate.echo = max(candidate.echo, t.TRANSIENT_NOISE**2 * residual.square)
    candidate.evidence = candidate.white_p = candidate.white_q = 0.0
    if residual.size < t.RETURN_GATE and not is_lost(
        candidate, machine, math.sqrt(residual.square)
    ):
        correct(state, candidate, work, sample, residual, leg.dt)
    else:
        resynchronise(state, candidate, machine, sample)
    state.consistent_since, state.consistent_count = sample.time, 0


@inline
def _try_candidate(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    candidate = state.candidate
    own = compare(state, candidate, machine, sample)
    if add_evidence(candidate, own) > t.RETURN_EVIDENCE or own.size > t.RETURN_GATE:
        state.suspects |= residual.suspects
        state.excused = state.excused and is_transient(state, machine, leg, own.square)
        # Data that keeps failing is noise of some kind, and what follows it is no new level.
        state.contradicted = state.contradicted and state.consistent_count > 0
        _draw_candidate(state, machine, work, sample, leg, residual)
        return
    since, count = state.consistent_since, state.consistent_count + 1
    if count == t.SETTLED_SAMPLES and not state.excused:
        # Its first samples may have been the last of the forged ones.
        _draw_candidate(state, machine, work, sample, leg, residual)
    else:
        correct(state, candidate, work, sample, own, leg.dt)
    state.consistent_since, state.consistent_count = since, count
    lasted = count >= t.PROBATION_SAMPLES and sample.time - since >= t.PROBATION
    if lasted and not is_latched(state.power_latch):
        copy_record(state.main, candidate)
        state.doubting, state.trusted_again = False, sample.time
        if state.excused:
            return
        if state.contradicted and residual.size > t.NEAR_MISS and sample.time > state.notice_until:
            announce_acceptance(state, sample.time, state.suspects)
        elif state.contradicted and state.last_clear_step > state.doubted_since - t.SETTLING:
            note_believed_jump(state, sample.time, math.inf)
