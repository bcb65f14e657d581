"""Judge the voltage. A false step is taken off the samples, so that the tracks keep their frame."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECT_PHI, SUSPECT_U, Kind
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.explanations.added_noise import is_noisy
from rotorwatch.estimation.guard.explanations.voltage_step import (
    departure,
    is_current_still,
    jump_size,
    measure_step,
)
from rotorwatch.estimation.guard.holds import is_held, note_believed, release, undoes
from rotorwatch.estimation.guard.innovation import Innovation, distance
from rotorwatch.estimation.guard.phasors import norm
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.placing import loosen_flux, move_track
from rotorwatch.estimation.guard.tracker.set_points import doubt_set_point
from rotorwatch.estimation.guard.tracker.track import PHI, P, Q, U
from rotorwatch.estimation.guard.trust import (
    Brief,
    Trust,
    convict_voltage,
    end_voltage_hold,
    is_raised,
    raise_brief,
    unsettle,
)
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.estimation.voltage import Leg


@inline
def without_offset(trust: Record, sample: Sample) -> Sample:
    """Return the sample as it would be without the offset that is held."""
    if not is_held(trust.voltage):
        return sample
    s, offset = sample, trust.voltage.offset
    factor = math.exp(-offset.real)
    scale = factor if trust.scales_powers else 1.0
    return Sample(
        s.time, s.u * factor, s.phi - offset.imag, s.p * scale, s.q * scale,
        s.delta, s.omega, s.tm, s.ef, s.frequency, s.invalid,
    )  # fmt: skip


@inline
def is_in_question(state: Record, noise: Variances, leg: Leg) -> bool:
    """Whether a leg may begin, end or refute an offset, and so may have to be taken again."""
    trust, is_rough = state.trust, jump_size(leg, noise) > t.ORDINARY
    if is_held(trust.voltage):
        return is_rough or not trust.is_confirmed
    return trust.state == Trust.TRUSTED and is_rough and not state.is_credulous


@routine
def weigh_voltage(
    state: Record, noise: Variances, sample: Sample, leg: Leg, seen: Innovation
) -> bool:
    """Judge a leg that is in question, and say whether the offset has changed."""
    trust, power = state.trust, complex(sample.p, sample.q)
    step = measure_step(state.voltage, noise, leg)
    # A step soon after a real one is more of the same, unless it dwarfs it.
    is_new = jump_size(leg, noise) > t.CONVICTION and leg.jump > t.ADDED_NOISE * state.event.size
    is_telling = is_new and trust.state == Trust.TRUSTED and known(sample.p + sample.q)
    is_still, scales_powers = is_current_still(state.course, noise, leg, seen, power, step)
    is_telling = is_telling and not is_raised(trust, Brief.NOISY_VOLTAGE.value, leg.time)
    if step != 0 and ((is_telling and is_still) or undoes(trust.voltage.offset, step)):
        convict_voltage(trust, leg.time, step, scales_powers)
        return True
    if not is_held(trust.voltage):
        if jump_size(leg, noise) < 2 * t.CONVICTION and state.event.size < leg.noise:
            note_believed(trust.voltage, leg.time, step)
        return False
    is_startled = distance(seen, seen.miss, 0.0) > t.ORDINARY * t.SURPRISE
    goes_on = leg.jump > t.UNDONE**4 * norm(trust.voltage.offset) and is_new
    if not trust.is_confirmed and (is_startled or goes_on):  # a real event, with a late current
        release(trust.voltage, False)
        state.event.stepped_at = leg.time
        return True
    if is_startled and leg.is_step:  # it has jumped again, and the old level is no longer known
        trust.voltage.until = min(trust.voltage.until, leg.time + t.PROBATION)
    trust.is_confirmed = True
    return False


@inline
def weigh_voltage_noise(
    state: Record, machine: Record, noise: Variances, sample: Sample, leg: Leg
) -> None:
    """Raise an alarm while the voltage scatters and the current does not answer it.

    It lasts until the tracker has learned the new noise, and so has an honest band again.
    """
    answer = departure(state.course, complex(sample.p, sample.q), leg.dt) * machine.xd_series**2
    is_unanswered = answer < t.UNDONE**4 * leg.jump and not state.run.is_offline
    size = 2 * jump_size(leg, noise) if is_unanswered else 0.0
    if is_noisy(state.voltage_noise, complex(leg.turn_u, leg.turn_phi), size):
        suspect = (
            SUSPECT_U if leg.jump_u**2 * noise.phi > leg.jump_phi**2 * noise.u else SUSPECT_PHI
        )
        cause = Kind.INCONSISTENT.value | suspect
        raise_brief(state.trust, Brief.NOISY_VOLTAGE.value, leg.time, cause)
        state.trust.voltage.until = -math.inf  # its jumps were noise too
        unsettle(state.trust, leg.time)  # and so are the misses of the powers


@routine
def allow_for_step(track: Record, noise: Variances) -> None:
    """Allow for the error with which one noisy step was measured."""
    loosen_flux(track, math.sqrt(2 * (noise.u + noise.phi)))
    doubt_set_point(track, 2 * noise.u)


@routine
def drop_offset(state: Record, machine: Record, noise: Variances, time: float) -> None:
    """Believe the voltage again, after moving the tracks to meet it."""
    trust, voltage = state.trust, state.voltage
    factor, turn = math.exp(trust.voltage.offset.real), trust.voltage.offset.imag
    scale = factor if trust.scales_powers else 1.0
    for track in (state.track, state.reference):
        mean = track.mean
        power = complex(mean[P], mean[Q]) * scale
        move_track(track, machine, mean[U] * factor, mean[PHI] + turn, power)
        allow_for_step(track, noise)
        loosen_flux(track, min(math.sqrt(voltage.roughness), t.SWING_ANGLE))
        doubt_set_point(track, (factor - 1) ** 2)
    voltage.u, voltage.phi = voltage.u * factor, voltage.phi + turn
    state.course.power *= scale
    end_voltage_hold(trust, time)


@inline
def offset_doubt(trust: Record) -> float:
    """Return what δ may be off by, in rad, while an offset is being taken off."""
    offset = trust.voltage.offset
    return shared.BEND_DOUBT * (abs(offset.real) + abs(offset.imag))
