"""Judge the voltage. A false step is taken off the samples, so that the tracks keep their frame."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import (
    accept,
    add_jump,
    hold_span,
    is_held,
    note_slight,
    release,
    undoes,
)
from rotorwatch.estimation.guard.context import Step
from rotorwatch.estimation.guard.hypotheses import ADDED_NOISE, is_noisy
from rotorwatch.estimation.guard.innovation import Innovation, chi2, norm
from rotorwatch.estimation.guard.tracker.initialise import inflate_flux, move_track
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.set_points import doubt_set_point
from rotorwatch.estimation.guard.tracker.track import PHI, P, Q, U
from rotorwatch.estimation.guard.voltage_step import (
    departure,
    is_current_still,
    jump_size,
    measure_step,
)
from rotorwatch.estimation.rows import Sample
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats

VOLTAGE_TEST = np.dtype(
    [
        ("added_noise", ADDED_NOISE),
        ("jumps", np.int64),  # that make up the held offset
        *floats("scales_powers is_confirmed is_return"),
        *floats(
            "distance"
        ),  # the mean square of ln U from its trusted level, while an offset is held
    ]
)

_FAINT = 0.25  # share of a step, or of its answer, that is still more than none
_GAP_RESPONSE = 3.0  # rad that an unseen event may turn the voltage for each pu of current


@inline
def without_offset(test: Record, entry: Record, sample: Sample) -> Sample:
    """Return the sample as it would be without the offset that is held."""
    if not is_held(entry):
        return sample
    s, factor = sample, math.exp(-entry.held.real)
    scale = factor if test.scales_powers else 1.0
    return Sample(
        s.time, s.u * factor, s.phi - entry.held.imag, s.p * scale, s.q * scale,
        s.delta, s.omega, s.tm, s.ef, s.frequency, s.invalid,
    )  # fmt: skip


@routine
def hold_step(
    test: Record, account: Record, time: float, step: complex, scales_powers: bool
) -> None:
    """Hold a false step of the voltage. A small one is no alarm until the next confirms it."""
    entry = account.voltage
    if is_held(entry):
        is_over = undoes(entry.held, step)
        add_jump(entry, time, step, 0.0)
        if is_over:
            entry.until, entry.cleared_at = -math.inf, time
        test.jumps, test.is_confirmed = test.jumps + 1, True
    else:
        span = hold_span(account, False, time, step)
        add_jump(entry, time, step, max(span, t.PROBATION))
        test.jumps, test.scales_powers, test.is_confirmed = 1, scales_powers, False
        test.is_return, test.distance = span == 0, step.real**2
    entry.held = complex(entry.held.real, wrap(entry.held.imag))


@routine
def weigh_step(
    test: Record,
    account: Record,
    event: Record,
    voltage: Record,
    trend: Record,
    step: Step,
    innovation: Innovation,
    is_judged: bool,
) -> bool:
    """Judge a leg that may begin, end or refute an offset. Say whether the offset has changed."""
    noise, leg, entry, power = (
        step.noise,
        step.leg,
        account.voltage,
        complex(step.sample.p, step.sample.q),
    )
    jump, size = measure_step(voltage, noise, leg), jump_size(leg, noise)
    # A step soon after a real one is more of the same, unless it dwarfs it.
    is_new = size > step.threshold and leg.jump > t.ADDED_NOISE * event.size
    is_still, scales_powers = is_current_still(trend, noise, leg, innovation, power, jump)
    if (
        jump != 0
        and not leg.is_gap
        and ((is_new and is_judged and is_still) or undoes(entry.held, jump))
    ):
        hold_step(test, account, leg.time, jump, scales_powers)
        return True
    if not is_held(entry):
        if size < 2 * step.threshold and event.size < leg.noise:
            note_slight(entry, jump)
        return False
    is_startled = chi2(innovation, innovation.residual, 0.0) > t.CHI2_95 * t.CHI2_GATE
    goes_on = leg.jump > _FAINT**2 * norm(entry.held) and is_new
    if not test.is_confirmed and (is_startled or goes_on):  # a real event, with a late current
        release(entry)
        event.stepped_at = leg.time
        return True
    if is_startled and leg.is_step:  # it has jumped again, and the old level is no longer known
        entry.until = min(entry.until, leg.time + t.PROBATION)
    test.is_confirmed = True
    return False


@routine
def weigh_gap(
    test: Record, account: Record, voltage: Record, before: complex, step: Step, expected: float
) -> bool:
    """Judge the first voltage after a gap, and say whether the offset has changed.

    A gap excuses only what could have happened in it: a real event leaves its mark on the powers,
    which were `before`. `expected` is φ by the other generators, or NaN.
    """
    machine, noise, sample, entry = step.machine, step.noise, step.sample, account.voltage
    gap, power = sample.time - voltage.time, complex(sample.p, sample.q)
    entry.until += gap
    growth = math.log(sample.u / voltage.u)
    kept, scaled = abs(power - before), abs(power - before * math.exp(growth))
    moved, swing = min(kept, scaled) ** 2, voltage.motion * shared.SWING_TIME**2 * t.CHI2_95
    wander = t.PLACE_WANDER**2 * gap
    is_alone = math.isnan(expected)
    if is_alone:
        expected = voltage.phi + voltage.drift * gap
        wander = (
            (machine.omega_base * shared.GRID_WANDER) ** 2 * gap / 3
            + voltage.motion
            + noise.phi / shared.DRIFT_MEMORY**2
        ) * gap**2
    turn = wrap(sample.phi - expected)
    of_u = 2 * noise.u + swing + moved * t.GREATEST_REACTANCE**2 + 0.25 * t.PLACE_WANDER**2 * gap
    of_phi = 2 * noise.phi + swing + moved * _GAP_RESPONSE**2 + wander
    in_u, in_phi = 0.5 * growth**2 / of_u, 0.5 * turn**2 / of_phi
    jump = complex(growth * (in_u > t.DECISIVE_ODDS), turn * (in_phi > t.DECISIVE_ODDS))
    if not norm(jump) > t.LEAST_FORGERY**2:
        return False
    if max(in_u, in_phi) > step.threshold or undoes(entry.held, jump):
        hold_step(test, account, sample.time, jump, scaled < kept)
        return True
    if is_alone:  # the account's level does not show the angle
        entry.usual -= 1j * jump.imag
    return False


@inline
def has_faded(test: Record, entry: Record, u: float, dt: float) -> bool:
    """Take the raw U while an offset is held, and say whether it has crept back to its level."""
    if not (abs(entry.held.real) > 3 * t.LEAST_FORGERY and entry.held.imag == 0 and u > 0):
        return False
    away = max(abs(math.log(u) - entry.recent.real), abs(math.log(u) - entry.usual.real))
    test.distance += blend(dt, t.PROBATION) * (away**2 - test.distance)
    return test.distance < _FAINT**2 * entry.held.real**2


@inline
def noisy_channel(
    test: Record, trend: Record, step: Step, residual: complex, is_offline: bool
) -> int:
    """Return the suspect while the voltage scatters and the current does not answer it, or 0.

    That lasts until the tracker has learned the new noise, and so has an honest band again.
    """
    noise, leg, power = step.noise, step.leg, complex(step.sample.p, step.sample.q)
    answer = departure(trend, power, leg.dt) * step.machine.xd_series**2
    # In a large swing the powers may happen to run straight, and the model then expects that too.
    is_unanswered = (
        answer < _FAINT**2 * leg.jump
        and norm(residual) * step.machine.xd_series**2 > t.LEFT_OVER**2 * leg.jump
    )
    size = 2 * jump_size(leg, noise) if is_unanswered and not is_offline else 0.0
    if not is_noisy(test.added_noise, complex(leg.turn_u, leg.turn_phi), size, step.threshold):
        return 0
    return SUSPECT_U if leg.jump_u**2 * noise.phi > leg.jump_phi**2 * noise.u else SUSPECT_PHI


@routine
def allow_for_step(track: Record, noise: Variances) -> None:
    """Allow for the error with which one noisy step was measured."""
    inflate_flux(track, math.sqrt(2 * (noise.u + noise.phi)))
    doubt_set_point(track, 2 * noise.u)


@routine
def meet_offset(
    track: Record,
    machine: Record,
    noise: Variances,
    offset: complex,
    scale: float,
    roughness: float,
) -> None:
    """Move a track onto a voltage that is believed again, with powers `scale` times as large."""
    mean, factor = track.mean, math.exp(offset.real)
    power = complex(mean[P], mean[Q]) * scale
    move_track(track, machine, mean[U] * factor, mean[PHI] + offset.imag, power)
    allow_for_step(track, noise)
    inflate_flux(track, min(math.sqrt(roughness), t.SWING_ANGLE))
    doubt_set_point(track, (factor - 1) ** 2)


@inline
def end_hold(test: Record, account: Record, time: float, counted: int) -> int:
    """Let go of the held offset, and return the cause of a notice unless it was undone.

    The account follows the `counted` channels against the other generators already.
    """
    entry = account.voltage
    notice = Kind.ACCEPTED.value | _suspects(test, entry) if entry.until > -math.inf else 0
    if notice and test.jumps > 1:  # no level is known to be true
        account.wary_until = time + t.HOLD
    if notice and not test.is_return:
        growth, turn = entry.held.real, entry.held.imag
        left = complex(
            0.0 if counted & SUSPECT_U else growth, 0.0 if counted & SUSPECT_PHI else turn
        )
        if left != 0:
            accept(entry, left)
    release(entry)
    return notice


@inline
def _suspects(test: Record, entry: Record) -> int:
    scaled = SUSPECT_U | (SUSPECT_P | SUSPECT_Q if test.scales_powers else 0)
    return (scaled if entry.held.real else 0) | (SUSPECT_PHI if entry.held.imag else 0)


@inline
def step_cause(test: Record, entry: Record) -> int:
    """Return the cause of the alarm on a step of the voltage, or 0."""
    # A PMU's filter lets no more than this through before the current answers.
    if not (is_held(entry) and (test.is_confirmed or norm(entry.held) > t.SWING_ANGLE**2)):
        return 0
    is_clock = entry.held.real == 0 and test.jumps == 1
    return (Kind.CLOCK_STEP if is_clock else Kind.VOLTAGE_OFFSET).value | _suspects(test, entry)
