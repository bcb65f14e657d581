"""Decide whether P and Q are trusted.

While they are not, the main track runs without them, and a candidate runs on them. The
candidate takes over once it has been consistent for a while, so there is always a way back.
"""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.lanes import copy_record
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_Q, Kind
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import (
    announce_acceptance,
    is_latched,
    is_superseded,
    is_undone,
    release,
    set_latch,
)
from rotorwatch.filters.guard.predict import predict
from rotorwatch.filters.guard.residual import Residual, add_evidence, compare, correct, power_noise
from rotorwatch.filters.guard.start import resynchronise
from rotorwatch.filters.guard.state import P, Q
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import Leg

_SETTLED = 3  # consistent samples after which a candidate is drawn afresh from the main track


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
    if wary or compare(state, main, sample).size > t.GATE:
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
        if measured:
            _review_latch(state, machine, leg, residual)
            _try_candidate(state, machine, work, sample, leg, residual)
    elif measured:
        _trust_or_doubt(state, machine, work, sample, leg, residual)
    if measured:
        state.last_residual_p, state.last_residual_q = residual.p, residual.q
    if not state.doubting:
        return 0
    kind = Kind.POWER_OFFSET if is_latched(state.power_latch) else Kind.INCONSISTENT
    steady = state.consistent_count > 1
    return (kind if steady else Kind.INCONSISTENT).value | (state.suspects or SUSPECT_P | SUSPECT_Q)


@inline
def _trust_or_doubt(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    main, after_gap = state.main, _after_gap(state, leg)
    fails = add_evidence(main, residual) > t.EVIDENCE_LIMIT or residual.size > t.GATE
    if not fails:
        correct(state, main, work, sample, residual, leg.dt)
    elif sample.time - state.first_time < shared.WARM_UP or after_gap:
        resynchronise(state, main, machine, sample)
    else:
        state.doubting, state.doubted_since, state.suspects = True, sample.time, residual.suspects
        new = (residual.p - state.last_residual_p) ** 2 + (residual.q - state.last_residual_q) ** 2
        sudden = new > t.JUMP_SHARE**2 * (residual.p**2 + residual.q**2)
        # Just after a step or a gap the fault may well be the model's.
        calm = not leg.is_gap and not leg.is_step and sample.time - state.last_step > t.PROBATION
        if residual.size > t.GATE and sudden and calm:
            set_latch(state, state.power_latch, sample.time, residual.p, residual.q)
        _draw_candidate(state, machine, work, sample, leg, residual)


@inline
def _after_gap(state: Record, leg: Leg) -> bool:
    """Anything may have happened in a long gap, so the samples that end it cannot be judged."""
    if leg.is_gap and leg.dt > shared.SWING_TIME:
        state.gap_end = leg.time
    return leg.time - state.gap_end < t.SETTLING


@inline
def _review_latch(state: Record, machine: Record, leg: Leg, residual: Residual) -> None:
    latch = state.power_latch
    if not is_latched(latch):
        return
    jump_p, jump_q = residual.p - state.last_residual_p, residual.q - state.last_residual_q
    jumped = jump_p**2 + jump_q**2 > t.RETURN_GATE * 2 * power_noise(state, machine)
    explained = leg.is_step or leg.is_gap
    if is_undone(latch, residual.p, residual.q) or (
        jumped and not explained and is_superseded(latch, jump_p, jump_q)
    ):
        release(latch)
    elif leg.time > latch.until:
        release(latch)
        announce_acceptance(state, leg.time, state.suspects)


@routine
def _draw_candidate(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    """Start the candidate from the predicted main track, opened up if it must be."""
    candidate = state.candidate
    copy_record(candidate, state.main)
    candidate.curved = False
    candidate.evidence = candidate.white_p = candidate.white_q = 0.0
    if residual.size < t.RETURN_GATE:
        correct(state, candidate, work, sample, residual, leg.dt)
    else:
        resynchronise(state, candidate, machine, sample)
    state.consistent_since, state.consistent_count = sample.time, 0


@inline
def _try_candidate(
    state: Record, machine: Record, work: Record, sample: Sample, leg: Leg, residual: Residual
) -> None:
    candidate = state.candidate
    own = compare(state, candidate, sample)
    if add_evidence(candidate, own) > t.RETURN_EVIDENCE or own.size > t.RETURN_GATE:
        state.suspects |= residual.suspects
        _draw_candidate(state, machine, work, sample, leg, residual)
        return
    since, count = state.consistent_since, state.consistent_count + 1
    if count == _SETTLED and residual.size < t.RETURN_GATE:
        # Its first samples may have been the last of the forged ones.
        _draw_candidate(state, machine, work, sample, leg, residual)
    else:
        correct(state, candidate, work, sample, own, leg.dt)
    state.consistent_since, state.consistent_count = since, count
    # One outlier is soon forgiven; an attack that has lasted is not.
    brief = residual.size < t.RETURN_GATE and since - state.doubted_since < t.PROBATION
    probation = min(3 * (since - state.doubted_since), t.PROBATION) if brief else t.PROBATION
    enough = _SETTLED if brief and probation < t.PROBATION else t.PROBATION_SAMPLES
    if count >= enough and sample.time - since >= probation and not is_latched(state.power_latch):
        copy_record(state.main, candidate)
        state.doubting = False
