"""Q and R of the paper's filters."""

import math

from rotorwatch._base.compiled import Record, inline
from rotorwatch.filters import tuning as t
from rotorwatch.filters.cubature import (
    ED_PRIME,
    EQ_PRIME,
    OMEGA,
)
from rotorwatch.filters.motion import (
    add_path_noise,
    add_voltage_noise,
    nudged,
    voltage_effect,
)
from rotorwatch.filters.paper.state import mean_rotor
from rotorwatch.filters.voltage import Leg
from rotorwatch.machine.exciters import voltage_gain
from rotorwatch.machine.generator import Rotor, powers, stator, torque
from rotorwatch.machine.records import Model


@inline
def add_process_noise(state: Record, machine: Record, leg: Leg) -> None:
    """Add Q: what the noise of U and φ does to the states, and the error of Tm and Ef."""
    x, dt, noise = mean_rotor(state), leg.dt, state.noise
    s = stator(machine, x, leg.u, leg.phi, False)
    pushed = min(dt, t.SWING_TIME)
    by_u = voltage_effect(machine, x, s, t.PAPER_INPUT_SHARE * math.sqrt(noise.u), 0.0, pushed)
    by_phi = voltage_effect(machine, x, s, 0.0, t.PAPER_INPUT_SHARE * math.sqrt(noise.phi), pushed)
    add_voltage_noise(state, machine, by_u, 0.5 * pushed)
    add_voltage_noise(state, machine, by_phi, 0.5 * pushed)
    add_path_noise(state, machine, state.voltage, leg, x, s, 1.0)
    has_tm = state.tm_recorded or machine.governor.model != Model.NONE
    has_ef = state.ef_recorded or machine.exciter.model != Model.NONE
    tm_error = t.PAPER_TM_ERROR if has_tm else t.PAPER_TM_UNKNOWN
    ef_error = t.PAPER_EF_ERROR if has_ef else t.PAPER_EF_UNKNOWN
    regulated = (t.PAPER_REGULATOR_SHARE * voltage_gain(machine.exciter)) ** 2 * noise.u * pushed
    accelerating = t.PAPER_INERTIA_ERROR * (state.tm - torque(machine, s))
    state.cov[OMEGA, OMEGA] += (tm_error**2 + accelerating**2) * dt / (2 * machine.h) ** 2
    state.cov[EQ_PRIME, EQ_PRIME] += (ef_error**2 + regulated) * dt / machine.td0_prime**2
    state.cov[ED_PRIME, ED_PRIME] += t.PAPER_ED_ERROR**2 * dt


@inline
def power_noise(state: Record, machine: Record, x: Rotor, leg: Leg) -> tuple[float, float]:
    """Equation 5, plus each power channel's own variance."""
    noise, small = state.noise, 1e-6
    s = stator(machine, x, leg.u, leg.phi, False)
    p, q = powers(s)
    p_u, q_u = powers(nudged(machine, s, small, 0.0))
    p_phi, q_phi = powers(nudged(machine, s, 0.0, small))
    by_u, by_phi = noise.u / (small * max(leg.u, t.DEAD_VOLTAGE)) ** 2, noise.phi / small**2
    return (
        (p_u - p) ** 2 * by_u + (p_phi - p) ** 2 * by_phi + noise.p,
        (q_u - q) ** 2 * by_u + (q_phi - q) ** 2 * by_phi + noise.q,
    )
