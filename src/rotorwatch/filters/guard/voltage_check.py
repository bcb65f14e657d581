"""Decide whether the voltage is trusted.

A step of the voltage that leaves the current still is in the measurement. It is then taken off
the samples that follow, and the filter goes on in the frame that it had.
"""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind
from rotorwatch.filters.cubature import DELTA
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import (
    announce_acceptance,
    is_latched,
    is_repeated,
    is_settled,
    is_undone,
    may_be_return,
    release,
    set_latch,
)
from rotorwatch.filters.guard.residual import Residual, power_noise
from rotorwatch.filters.guard.response import current_response, is_clear_step
from rotorwatch.filters.guard.set_points import doubt_set_point
from rotorwatch.filters.guard.start import loosen_angle, loosen_flux
from rotorwatch.filters.guard.state import CH_U, PHI
from rotorwatch.filters.rows import Sample
from rotorwatch.filters.voltage import Leg
from rotorwatch.machine.angles import wrap


@inline
def without_offset(state: Record, sample: Sample) -> Sample:
    """Return the sample as it would be without the offset that has been found."""
    s, power = sample, 1 / state.power_scale
    return Sample(
        s.time, s.u / state.u_scale, s.phi - state.phi_offset, s.p * power, s.q * power,
        s.delta, s.omega, s.tm, s.ef, s.frequency, s.invalid,
    )  # fmt: skip


@inline
def _is_beyond_doubt(state: Record, leg: Leg) -> bool:
    """Whether a step is too large for an outlier of the noise, even on top of a swing."""
    by_u = leg.jump_u**2 / (2 * state.channels[CH_U].variance)
    large = max(leg.jump / leg.noise, by_u) > t.CERTAIN_JUMP * state.scale
    return is_clear_step(leg) and large and leg.jump > (2 * t.LEAST_JUMP) ** 2


@routine
def current_stayed_still(
    state: Record, machine: Record, sample: Sample, leg: Leg, residual: Residual
) -> bool:
    """Whether the current failed to answer a jump of the voltage."""
    recent = leg.time - state.last_step < t.SETTLING
    if recent and state.step_size > t.LEAD_IN**2 * leg.jump:  # this is more of the same step
        return False
    slight = residual.square < t.GATE * power_noise(state, machine) or leg.jump < t.LEAST_JUMP**2
    if slight or state.doubting:
        return False
    if leg.dt > t.HIDDEN_FAULT:
        # The flux may have moved, so the powers must not have at all. Nor may a lost frame have
        # made a swing look like a step.
        change = (sample.p - state.last_p) ** 2 + (sample.q - state.last_q) ** 2
        beyond_swing = leg.jump > t.NAMING_GATE * state.voltage.motion * leg.dt**2
        still = change < t.SLOW_STILL**2 * residual.square
        return is_clear_step(leg) and beyond_swing and still
    along, moved = current_response(state, sample, leg)
    failed = residual.size > (t.STILL_GATE if _is_beyond_doubt(state, leg) else t.GATE)
    return failed and along < t.LEAST_RESPONSE and moved < t.LARGEST_STILL


@inline
def _measured_jump(state: Record, leg: Leg) -> tuple[float, float]:
    """Return the jump of U and φ: in a swing from their course, else from their last values."""
    swinging = state.voltage.motion * leg.dt**2 > leg.noise
    return (leg.turn_u, leg.turn_phi) if swinging else (leg.jump_u, leg.jump_phi)


@routine
def take_off_jump(state: Record, machine: Record, sample: Sample, leg: Leg) -> None:
    """Add this leg's jump to the offset."""
    significant = max(t.NAMING_GATE * leg.noise, t.UNDONE_SHARE**4 * leg.jump)
    in_u = min(leg.jump_u**2, leg.turn_u**2) > significant
    in_phi = min(leg.jump_phi**2, leg.turn_phi**2) > significant or not in_u
    size_u, size_phi = _measured_jump(state, leg)
    jump_u, jump_phi = size_u if in_u else 0.0, size_phi if in_phi else 0.0
    ratio = leg.u / max(leg.u - jump_u, 0.1 * leg.u)
    state.u_scale *= ratio
    state.phi_offset = wrap(state.phi_offset + jump_phi)
    # A wrong voltage scales the powers too if they were computed from it.
    p, q = state.last_p, state.last_q
    if math.hypot(sample.p - ratio * p, sample.q - ratio * q) < math.hypot(
        sample.p - p, sample.q - q
    ):
        state.power_scale *= ratio
    latch = state.voltage_latch
    if not is_latched(latch):
        set_latch(state, latch, leg.time, (jump_u, jump_phi), t.HOLD)
        state.offset_is_steady = _is_beyond_doubt(state, leg) and not may_be_return(
            state, leg.time, math.inf
        )
    elif (is_clear_step(leg) or is_settled(latch, leg.time)) and not is_repeated(
        latch, jump_u, jump_phi
    ):
        state.offset_is_steady = False
    if not state.offset_is_steady:
        shorten_hold(state, leg.time)
    loosen_flux(state.main, math.sqrt(leg.noise))
    doubt_set_point(state, state.main, machine, 2.0)


@inline
def shorten_hold(state: Record, time: float) -> None:
    """Stop defending the old level: the data has jumped again, and it is no longer known."""
    state.offset_is_steady = False
    state.voltage_latch.until = min(state.voltage_latch.until, time + t.PROBATION)


@inline
def end_undone_offset(state: Record, machine: Record, leg: Leg) -> bool:
    """Drop the offset if this leg's jump shows it to be over or mistaken, and say if it did."""
    latch = state.voltage_latch
    if not is_latched(latch):
        return False
    if leg.dt > t.HIDDEN_FAULT and leg.is_step and leg.time - latch.since < 2 * leg.dt:
        # The speed changed too, as after a fault between two samples.
        _drop_offset(state, machine, leg.time, state.phi_offset, state.u_scale)
        return True
    jump_u, jump_phi = _measured_jump(state, leg)
    left_u, left_phi = (state.u_scale - 1) * leg.u + jump_u, wrap(state.phi_offset + jump_phi)
    if not is_undone(latch, left_u, left_phi):
        return False
    _drop_offset(state, machine, leg.time, left_phi, 1 + left_u / state.voltage.u)
    return True


@routine
def _drop_offset(state: Record, machine: Record, time: float, turn: float, u_ratio: float) -> None:
    """Believe the voltage again, after turning and scaling the filter's frame to meet it."""
    size = abs(u_ratio - 1) * state.voltage.u
    for track in (state.main, state.candidate):
        track.mean[DELTA] += turn
        track.mean[PHI] += turn
        loosen_flux(track, 2 * (size + math.sqrt(state.voltage.roughness)))
        loosen_angle(track, size, size, t.SWING_INPUT_SHARE * size)
        doubt_set_point(state, track, machine, 2 + size**2 / state.channels[CH_U].variance)
    state.voltage.phi += turn
    state.voltage.u *= u_ratio
    state.u_scale = state.power_scale = 1.0
    state.phi_offset, state.last_step, state.step_size = 0.0, time, math.pi**2
    release(state.voltage_latch)


@inline
def accept_lasting_offset(state: Record, machine: Record, time: float) -> None:
    """Take an offset that has outlasted its hold for the new level, and say so."""
    if is_latched(state.voltage_latch) and time > state.voltage_latch.until:
        announce_acceptance(state, time, _suspects(state))
        _drop_offset(state, machine, time, state.phi_offset, state.u_scale)


@inline
def _suspects(state: Record) -> int:
    return (
        (SUSPECT_U if state.u_scale != 1 else 0)
        | (SUSPECT_PHI if state.phi_offset != 0 else 0)
        | (SUSPECT_P | SUSPECT_Q if state.power_scale != 1 else 0)
    )


@inline
def offset_doubt(state: Record, machine: Record, time: float) -> float:
    """Return what δ may be off by, in rad, while an offset is being taken off."""
    if not is_latched(state.voltage_latch):
        return 0.0
    # A replay looks like a clock step, and hides whatever the grid does meanwhile.
    hidden = (time - state.voltage_latch.since) * machine.omega_base * shared.GRID_WANDER
    size = abs(state.phi_offset) + abs(state.u_scale - 1)
    return t.OFFSET_DOUBT * size + (hidden if state.phi_offset else 0.0)


@inline
def voltage_cause(state: Record) -> int:
    """Return the cause of the alarm while an offset is being taken off."""
    if not is_latched(state.voltage_latch):
        return 0
    clock = state.u_scale == 1 and state.offset_is_steady
    return (Kind.CLOCK_STEP if clock else Kind.VOLTAGE_OFFSET).value | _suspects(state)
