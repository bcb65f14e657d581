"""Judge P and Q, and act on the finding: correct the track, hold it back, or fork it."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import copy_record
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.cubature import DELTA
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import is_held
from rotorwatch.estimation.guard.context import Step, Tracks
from rotorwatch.estimation.guard.hypotheses import ADDED_NOISE, is_noisy
from rotorwatch.estimation.guard.innovation import (
    Innovation,
    chi2,
    excess,
    is_aligned,
    norm,
    suspect_powers,
    tail_evidence,
)
from rotorwatch.estimation.guard.sequential_test import (
    TRIAL,
    Finding,
    continue_trial,
    lead,
    open_trial,
)
from rotorwatch.estimation.guard.tracker.correct import compare, correct, field_effect
from rotorwatch.estimation.guard.tracker.initialise import catch_up, move_onto_powers
from rotorwatch.estimation.guard.trust import Trust, doubt, unsettle
from rotorwatch.estimation.guard.voltage_step import POWER_TREND, departure, start_trend
from rotorwatch.models.records import floats

POWER_TEST = np.dtype(
    [
        ("trend", POWER_TREND),
        ("trial", TRIAL),
        ("added_noise", ADDED_NOISE),
        ("last_residual", np.complex128),
        *floats("corrected_at forked_at forked_until spread evidence"),
    ]
)


@inline
def start_power_test(test: Record, time: float, power: complex) -> None:
    """Begin at one sample, with no residual and no trial."""
    start_trend(test.trend, power)
    test.last_residual, test.corrected_at, test.forked_until = 0j, time, -math.inf
    test.trial.count = test.added_noise.evidence = test.evidence = 0.0


@inline
def is_forked(test: Record, trust: Record, time: float) -> bool:
    """Whether the reference track is running without the powers."""
    return trust.state == Trust.DOUBTED or time < test.forked_until


@inline
def _fork(test: Record, trust: Record, tracks: Tracks, time: float, innovation: Innovation) -> None:
    """Keep a track clean from the first surprise on, in case that proves to be a forgery."""
    is_stale = trust.state != Trust.DOUBTED and time - test.forked_at > t.USUAL_MEMORY
    if is_stale or not is_forked(test, trust, time):
        copy_record(tracks.reference, tracks.believing)
        test.forked_at, test.spread = time, innovation.pp + innovation.qq
    test.forked_until = time + t.PROBATION


@routine
def weigh_powers(
    test: Record, trust: Record, account: Record, tracks: Tracks, step: Step, allowed: float
) -> bool:
    """Take the powers of a sample that the tracks have been moved to. Say if they were used.

    `allowed` is the variance that an event in the grid may give each.
    """
    (machine, work, noise, sample, leg, threshold), track = step, tracks.believing
    innovation, power = compare(track, noise, sample.p, sample.q), complex(sample.p, sample.q)
    blind, size = leg.time - test.corrected_at, chi2(innovation, innovation.residual, 0.0)
    if test.trial.count == 0 and blind > max(t.PROBATION, shared.GAP_SPACING * leg.dt):
        unsettle(trust, leg.time + shared.SWING_TIME)
    is_judged = trust.state != Trust.SETTLING and threshold < math.inf
    finding = (
        _find(test, trust, account.power, track, step, innovation, allowed)
        if is_judged
        else _unjudged(test, size)
    )
    test.last_residual, test.evidence = innovation.residual, 0.0
    if finding == Finding.UNDECIDED:
        test.evidence = lead(test.trial) - t.DECISIVE_ODDS + threshold
    if is_judged:
        plain = tail_evidence(min(chi2(innovation, innovation.residual, allowed), t.CHI2_GATE))
        test.evidence = max(test.evidence, test.added_noise.evidence, plain)
        if finding != Finding.EXPECTED or test.added_noise.evidence > t.DECISIVE_ODDS:
            _fork(test, trust, tracks, leg.time, innovation)
    if finding == Finding.OFFSET or finding == Finding.NOISE:
        jump = innovation.residual if finding == Finding.OFFSET else 0j
        test.evidence = max(test.evidence, tail_evidence(min(size, 1e30)))
        doubt(
            trust,
            account,
            leg.time,
            Kind.INCONSISTENT.value | suspect_powers(innovation),
            jump,
            power,
        )
        _draw_track(test, tracks, step)
        return False
    if finding != Finding.UNDECIDED:
        test.corrected_at = leg.time
        if not is_judged and _is_lost(track, machine, innovation, finding, blind):
            move_onto_powers(track, machine, work, noise, innovation, _was_idle(test))
            test.last_residual = 0j
        else:
            correct(track, work, noise, sample, innovation, leg.dt)
        if finding == Finding.REAL:
            catch_up(track, machine, innovation.residual, max(blind, 0.5 * shared.SWING_TIME))
    if trust.state != Trust.DOUBTED:
        return finding != Finding.UNDECIDED and size < t.CHI2_95 * t.CHI2_GATE
    is_clean = finding != Finding.UNDECIDED
    trust.clean_samples = trust.clean_samples + 1 if is_clean else 0
    trust.troubled_at = trust.troubled_at if is_clean else leg.time
    if trust.clean_samples == 3 and not is_held(account.power):
        _draw_track(test, tracks, step)  # it began on the last false sample
    test.forked_at, test.forked_until = leg.time, leg.time + t.PROBATION  # it may relapse
    return False


@inline
def _was_idle(test: Record) -> bool:
    return norm(test.trend.power) < 4 * t.NO_CURRENT**2


@routine
def _draw_track(test: Record, tracks: Tracks, step: Step) -> None:
    """Make the believing track anew from the reference, on the powers that are in doubt."""
    copy_record(tracks.believing, tracks.reference)
    innovation = compare(tracks.believing, step.noise, step.sample.p, step.sample.q)
    move_onto_powers(tracks.believing, step.machine, step.work, step.noise, innovation, True)
    test.last_residual, test.corrected_at, test.trial.count = 0j, step.leg.time, 0


@inline
def _unjudged(test: Record, size: float) -> Finding:
    test.trial.count = 0
    return Finding.REAL if size > t.CHI2_GATE else Finding.EXPECTED


@inline
def _is_lost(
    track: Record, machine: Record, innovation: Innovation, finding: Finding, blind: float
) -> bool:
    """Whether a track is too far off, or too unsure, for a linear update."""
    is_far = norm(innovation.residual) * machine.xd_series**2 > t.SWING_ANGLE**2
    is_unsure = blind > t.PROBATION and track.cov[DELTA, DELTA] > t.SWING_ANGLE**2
    return is_unsure or (is_far and finding == Finding.REAL)


@routine
def _find(
    test: Record,
    trust: Record,
    entry: Record,
    track: Record,
    step: Step,
    innovation: Innovation,
    allowed: float,
) -> Finding:
    """Return what the hypotheses make of a residual."""
    machine, leg, residual, last = step.machine, step.leg, innovation.residual, test.last_residual
    size, power = chi2(innovation, residual, 0.0), complex(step.sample.p, step.sample.q)
    # Noise would pass for a part of any event, so while that is suspected none is allowed for.
    allowed = 0.0 if trust.state == Trust.DOUBTED and not is_held(entry) else allowed
    rise = residual - last
    # A residual that is more sudden than the data is the model's own doing.
    sudden = 2 * (departure(test.trend, power, leg.dt) + leg.jump / machine.xd_series**2)
    rise *= math.sqrt(sudden / norm(rise)) if sudden < norm(rise) else 1.0
    change = 0.5 * chi2(innovation, rise, allowed)
    # Noise that the tracker has taken for real has widened its own gate.
    if is_forked(test, trust, leg.time) and not is_held(entry):
        spread = max(test.spread, leg.noise / machine.xd_series**2)
        change = max(change, norm(rise) / (t.NOISE_CLIP * spread + 2 * allowed))
    if is_noisy(test.added_noise, rise, change, step.threshold):
        return Finding.NOISE
    if test.trial.count:
        if allowed > norm(test.trial.first) / t.CHI2_GATE:  # the voltage came a sample late
            return _unjudged(test, size)
        return continue_trial(test.trial, leg.time, innovation)
    if size < t.CHI2_GATE:
        return Finding.EXPECTED
    lagging = 0.25 * excess(norm(last), innovation.pp + innovation.qq) * is_aligned(residual, last)
    if (
        min(chi2(innovation, rise, allowed + lagging), chi2(innovation, residual, allowed))
        < t.CHI2_GATE
    ):
        return Finding.REAL
    field = field_effect(track, machine, leg.dt)
    finding = open_trial(test.trial, leg.time, innovation, rise, field, -entry.held, step.threshold)
    return finding if math.isfinite(norm(residual)) else Finding.NOISE
