"""Decide whether the voltage is trusted.

Flux cannot jump, so when the voltage really steps the current must answer. A step that leaves
the current still is in the measurement. It is then taken off the samples that follow, and the
filter goes on in the frame that it had.
"""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind
from rotorwatch.filters.cubature import DELTA
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.latch import (
    announce_acceptance,
    is_latched,
    is_superseded,
    is_undone,
    release,
    set_latch,
)
from rotorwatch.filters.guard.residual import Residual, power_noise
from rotorwatch.filters.guard.start import doubt_set_point, loosen_angle, loosen_flux
from rotorwatch.filters.guard.state import PHI, P, Q
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import Leg
from rotorwatch.machine.angles import sin_cos, wrap


@inline
def without_offset(state: Record, sample: Sample) -> Sample:
    """Return the sample as it would be without the offset that has been found."""
    s, power = sample, 1 / state.power_scale
    return Sample(
        s.time, s.u / state.u_scale, s.phi - state.phi_offset, s.p * power, s.q * power,
        s.delta, s.omega, s.tm, s.ef, s.frequency, s.invalid,
    )  # fmt: skip


@inline
def has_jumped(leg: Leg) -> bool:
    """Whether the voltage moved by enough to be examined."""
    return leg.jump > t.VOLTAGE_JUMP_GATE * leg.noise and not leg.is_gap


@inline
def _is_clear(leg: Leg) -> bool:
    return leg.is_step and leg.jump > t.CLEAR_JUMP * leg.noise


@routine
def current_stayed_still(
    state: Record, machine: Record, sample: Sample, leg: Leg, residual: Residual
) -> bool:
    """Whether the current failed to answer a jump of the voltage."""
    miss = residual.p**2 + residual.q**2
    if leg.time - state.last_step < t.SETTLING or not miss > t.GATE * power_noise(state, machine):
        return False
    failed = residual.size > (t.STILL_GATE if _is_clear(leg) else t.GATE)
    if not failed or state.doubting or not known(sample.p + sample.q + state.last_p + state.last_q):
        return False
    # Currents are taken in the frame of the new voltage, turning with the rotor.
    sin, cos = sin_cos(leg.jump_phi)
    u_before = state.voltage.u
    before = complex(state.last_p, -state.last_q) / u_before * complex(cos, -sin)
    measured = complex(sample.p, -sample.q) * (1 / leg.u) - before
    expected = complex(state.main.mean[P], -state.main.mean[Q]) * (1 / leg.u) - before
    scale = expected.real**2 + expected.imag**2
    response = measured.real * expected.real + measured.imag * expected.imag
    moved = measured.real**2 + measured.imag**2
    return response < t.LEAST_RESPONSE * scale and moved < t.LARGEST_STILL**2 * scale


@routine
def take_off_jump(state: Record, machine: Record, sample: Sample, leg: Leg) -> None:
    """Add this leg's jump to the offset."""
    significant = max(t.NAMING_GATE * leg.noise, t.UNDONE_SHARE**4 * leg.jump)
    jump_u = leg.jump_u if leg.jump_u**2 > significant else 0.0
    jump_phi = leg.jump_phi if leg.jump_phi**2 > significant or jump_u == 0 else 0.0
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
        set_latch(state, latch, leg.time, jump_u, jump_phi)
        state.offset_is_steady = _is_clear(leg)
    elif is_superseded(latch, jump_u, jump_phi):
        state.offset_is_steady = False
    if not state.offset_is_steady:
        latch.until = leg.time + t.PROBATION
    loosen_flux(state.main, math.sqrt(leg.noise))
    doubt_set_point(state, state.main, machine, 2.0)


@inline
def jump_undoes_offset(state: Record, leg: Leg) -> bool:
    """Whether this leg's jump leads back to where the offset began."""
    left_u, left_phi = state.u_scale * leg.u - (leg.u - leg.jump_u), state.phi_offset + leg.jump_phi
    return is_latched(state.voltage_latch) and is_undone(
        state.voltage_latch, left_u, wrap(left_phi)
    )


@routine
def drop_offset(state: Record, machine: Record, turn: float, u_ratio: float) -> None:
    """Believe the voltage again, after turning and scaling the filter's frame to meet it."""
    size = abs(u_ratio - 1) * state.voltage.u
    for track in (state.main, state.candidate):
        track.mean[DELTA] += turn
        track.mean[PHI] += turn
        loosen_flux(track, 2 * size + math.sqrt(state.voltage.roughness))
        loosen_angle(track, size, size, t.SWING_INPUT_SHARE * size)
        doubt_set_point(state, track, machine, 2 + size**2 / state.channels[0].variance)
    state.voltage.phi += turn
    state.voltage.u *= u_ratio
    state.u_scale = state.power_scale = 1.0
    state.phi_offset = 0.0
    release(state.voltage_latch)


@inline
def accept_lasting_offset(state: Record, machine: Record, time: float) -> None:
    """Take an offset that has outlasted its hold for the new level, and say so."""
    if is_latched(state.voltage_latch) and time > state.voltage_latch.until:
        announce_acceptance(state, time, _suspects(state))
        drop_offset(state, machine, state.phi_offset, state.u_scale)
        state.last_step = time


@inline
def _suspects(state: Record) -> int:
    return (
        (SUSPECT_U if state.u_scale != 1 else 0)
        | (SUSPECT_PHI if state.phi_offset != 0 else 0)
        | (SUSPECT_P | SUSPECT_Q if state.power_scale != 1 else 0)
    )


@inline
def voltage_cause(state: Record) -> int:
    """Return the cause of the alarm while an offset is being taken off."""
    if not is_latched(state.voltage_latch):
        return 0
    clock = state.u_scale == 1 and state.offset_is_steady
    return (Kind.CLOCK_STEP if clock else Kind.VOLTAGE_OFFSET).value | _suspects(state)
