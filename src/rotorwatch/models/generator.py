"""The synchronous machine, as the PMU sees it from beyond any step-up transformer.

With `detailed` false these are the two-axis equations. With it true they gain the damper
windings and saturation of the round-rotor and salient-pole models.
"""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.models.angles import sin_cos

_SATURATION_ROUNDS = 12  # the fixed point gains about a digit a round

STAGE_TIMES = (0.0, 0.5, 0.5, 1.0, 0.0)  # of a Runge-Kutta step; the last is never evaluated


class Rotor(NamedTuple):
    """The machine's states, or their rates of change."""

    delta: float
    omega: float
    eq_prime: float
    ed_prime: float
    psi_kd: float
    psi_kq: float


class Stator(NamedTuple):
    """The voltage at the PMU and the current, on the rotor's axes."""

    v_d: float
    v_q: float
    i_d: float
    i_q: float


@inline
def internal_voltage(machine: Record, x: Rotor, detailed: bool) -> tuple[float, float]:
    """Return the d and q voltages behind the series impedance: ψq and ψd, or E'd and E'q."""
    if not detailed:
        return x.ed_prime, x.eq_prime
    return (
        machine.gamma_q * x.ed_prime + (1 - machine.gamma_q) * x.psi_kq,
        machine.gamma_d * x.eq_prime + (1 - machine.gamma_d) * x.psi_kd,
    )


@inline
def current(machine: Record, drop_d: float, drop_q: float) -> tuple[float, float]:
    """Return i_d and i_q for a voltage drop (internal less measured) on each axis."""
    r, xd, xq = machine.r_series, machine.xd_series, machine.xq_series
    scale = 1 / (r * r + xd * xq)
    return (xq * drop_q + r * drop_d) * scale, (r * drop_q - xd * drop_d) * scale


@inline
def stator(machine: Record, x: Rotor, u: float, phi: float, detailed: bool) -> Stator:
    """Solve the stator for the voltage U∠φ."""
    sin, cos = sin_cos(x.delta - phi)
    v_d, v_q = u * sin, u * cos
    e_d, e_q = internal_voltage(machine, x, detailed)
    i_d, i_q = current(machine, e_d - v_d, e_q - v_q)
    return Stator(v_d, v_q, i_d, i_q)


@inline
def powers(s: Stator) -> tuple[float, float]:
    """Return P and Q at the PMU."""
    return s.v_d * s.i_d + s.v_q * s.i_q, s.v_q * s.i_d - s.v_d * s.i_q


@inline
def torque(machine: Record, s: Stator) -> float:
    """Return the electrical torque: P and the series losses."""
    return powers(s)[0] + machine.r_series * (s.i_d * s.i_d + s.i_q * s.i_q)


@inline
def terminal_voltage(machine: Record, s: Stator) -> tuple[float, float]:
    """Return the d and q voltages at the machine's own terminals."""
    r, x = machine.r_transformer, machine.x_transformer
    return s.v_d + r * s.i_d - x * s.i_q, s.v_q + r * s.i_q + x * s.i_d


@inline
def quadratic_saturation(curve: Record, level: float) -> float:
    """Return S = B (x − A)² / x above A, for a machine or an exciter."""
    excess = max(level - curve.saturation_start, 0.0)
    return curve.saturation_gain * excess * excess / max(level, 1e-6)


@inline
def saturation(machine: Record, eq_prime: float, psi_d: float, psi_q: float) -> float:
    """Return S, which follows E'q in GENSAL and the air-gap flux in every other model."""
    level = abs(eq_prime) if machine.gensal else math.sqrt(psi_d * psi_d + psi_q * psi_q)
    if machine.saturation_exponent > 0:
        return machine.saturation_gain * level**machine.saturation_exponent
    return quadratic_saturation(machine, level)


@inline
def field_current(machine: Record, x: Rotor, i_d: float, detailed: bool) -> float:
    """Return the field current, in the units in which it equals Ef in a steady state."""
    if not detailed:
        return x.eq_prime + (machine.xd - machine.xd_prime) * i_d
    psi_q, psi_d = internal_voltage(machine, x, detailed)
    reaction = machine.gamma_d * i_d + machine.kappa_d * (x.eq_prime - x.psi_kd)
    saturated = x.eq_prime if machine.gensal else psi_d
    return (
        x.eq_prime
        + (machine.xd - machine.xd_prime) * reaction
        + saturation(machine, x.eq_prime, psi_d, psi_q) * saturated
    )


@inline
def rates(machine: Record, x: Rotor, s: Stator, tm: float, ef: float, detailed: bool) -> Rotor:
    """Return the time derivative of each state."""
    m = machine
    slip = x.omega - 1
    reaction_q, saturated_q, damper_d, damper_q = s.i_q, 0.0, 0.0, 0.0
    if detailed:
        psi_q, psi_d = internal_voltage(m, x, detailed)
        reaction_q = m.gamma_q * s.i_q - m.kappa_q * (x.ed_prime - x.psi_kq)
        saturated_q = saturation(m, x.eq_prime, psi_d, psi_q) * psi_q * m.saturation_q_share
        damper_d = (x.eq_prime - x.psi_kd - (m.xd_prime - m.xl) * s.i_d) / m.td0_subtransient
        damper_q = (x.ed_prime - x.psi_kq + (m.xq_prime - m.xl) * s.i_q) / m.tq0_subtransient
    return Rotor(
        m.omega_base * slip,
        (tm - torque(m, s) - m.d * slip) * (0.5 / m.h),
        (ef - field_current(m, x, s.i_d, detailed)) * (1 / m.td0_prime),
        ((m.xq - m.xq_prime) * reaction_q - x.ed_prime - saturated_q) * (1 / m.tq0_prime),
        damper_d,
        damper_q,
    )


@inline
def moved(x: Rotor, rate: Rotor, seconds: float) -> Rotor:
    """Return x + rate × seconds."""
    return Rotor(
        x.delta + seconds * rate.delta,
        x.omega + seconds * rate.omega,
        x.eq_prime + seconds * rate.eq_prime,
        x.ed_prime + seconds * rate.ed_prime,
        x.psi_kd + seconds * rate.psi_kd,
        x.psi_kq + seconds * rate.psi_kq,
    )


@inline
def runge_kutta_stage(
    stage: int, start: Rotor, end: Rotor, rate: Rotor, h: float
) -> tuple[Rotor, Rotor]:
    """Take stage 0 to 3 of the classical Runge-Kutta step of `h` seconds.

    `rate` is that at this stage's state, which is `start` at first. So is `end`. Return the next
    stage's state, and `end` with this stage's part added.
    """
    weight = (1 / 6, 1 / 3, 1 / 3, 1 / 6)[stage]
    return moved(start, rate, h * STAGE_TIMES[stage + 1]), moved(end, rate, h * weight)


@routine
def steady_state(
    machine: Record, u: float, phi: float, p: float, q: float, omega: float
) -> tuple[Rotor, Stator, float, float]:
    """Return the states, the stator, Tm and Ef of a machine that delivers P and Q at U∠φ.

    δ is the angle of V + (R + jXq) I, with Xq lowered by saturation.
    """
    m = machine
    active, reactive = p / u, q / u
    xq_inner = m.xq_series - m.x_transformer
    s_q = 0.0
    for _ in range(_SATURATION_ROUNDS):
        xq = m.xq_series + (m.xq - xq_inner) / (1 + s_q)
        angle = math.atan2(
            xq * active - m.r_series * reactive, u + m.r_series * active + xq * reactive
        )
        sin, cos = math.sin(angle), math.cos(angle)
        s = Stator(u * sin, u * cos, active * sin + reactive * cos, active * cos - reactive * sin)
        psi_d = s.v_q + m.xd_series * s.i_d + m.r_series * s.i_q
        psi_q = s.v_d - m.xq_series * s.i_q + m.r_series * s.i_d
        eq_prime = psi_d + (1 - m.gamma_d) * (m.xd_prime - m.xl) * s.i_d
        ed_prime = psi_q - (1 - m.gamma_q) * (m.xq_prime - m.xl) * s.i_q
        s_q = saturation(m, eq_prime, psi_d, psi_q) * m.saturation_q_share
        if s_q == 0:
            break
    x = Rotor(
        phi + angle,
        omega,
        eq_prime,
        ed_prime,
        eq_prime - (m.xd_prime - m.xl) * s.i_d,
        ed_prime + (m.xq_prime - m.xl) * s.i_q,
    )
    return x, s, torque(m, s) + m.d * (omega - 1), field_current(m, x, s.i_d, True)
