"""The paper's model: its inputs over one interval, the points that it moves, and Q and R.

A belief, or a table of points, holds the states and then the predicted P and Q. The paper has four
states. The full machine adds its damper fluxes, and the compiler tells the two by their length.
"""

import math
from typing import Any, NamedTuple

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import row, set_row
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA
from rotorwatch.estimation.motion import (
    Path,
    add_path_doubt,
    add_voltage_noise,
    nudged,
    runge_kutta,
    step_count,
    voltage_effect,
)
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.exciters import voltage_gain
from rotorwatch.models.generator import Rotor, powers, stator, torque

TWO_AXIS_STATES, FULL_STATES = 4, 6
PSI_KD, PSI_KQ = 4, 5
POWERS = 2


class Drive(NamedTuple):
    """The inputs of the model over the `dt` seconds from one sample to the next.

    U and φ follow their chord less bend × s (1 − s), for s from 0 to 1; φ is not wrapped. Tm and
    Ef are means over the interval. The last five fields matter only to the process noise.
    """

    dt: float
    u_start: float
    u_end: float
    phi_start: float
    phi_end: float
    tm: float
    ef: float
    u_bend: float = 0.0
    phi_bend: float = 0.0
    u_doubt: float = 0.0  # pu and rad: how far off the path's mean may be, along one direction
    phi_doubt: float = 0.0
    gap_doubt: float = 0.0  # pu, in any direction
    tm_error: float = t.PAPER_TM_ERROR  # pu√s
    ef_error: float = t.PAPER_EF_ERROR


@inline
def path_of(drive: Drive) -> Path:
    """Return the voltage's path."""
    d = drive
    return Path(
        d.u_start, d.u_end, d.u_bend, d.phi_start, d.phi_end, d.phi_bend, 0.0, 0.0, 0.0, 0.0
    )


@inline
def state_count(components: Any) -> int:
    """Return the number of states in a belief's mean, or in a table of points."""
    return len(components) - POWERS


@inline
def is_full(components: Any) -> bool:
    """Whether they are those of the full machine."""
    return state_count(components) == FULL_STATES


@inline
def rotor_of(components: Any) -> Rotor:
    """Return the states of a belief's mean, or of one point."""
    x = components
    psi_kd, psi_kq = (x[PSI_KD], x[PSI_KQ]) if is_full(x) else (0.0, 0.0)
    return Rotor(x[DELTA], x[OMEGA], x[EQ_PRIME], x[ED_PRIME], psi_kd, psi_kq)


@inline
def _rotors(points: Any) -> Rotor:
    kd, kq = (PSI_KD, PSI_KQ) if is_full(points) else (EQ_PRIME, ED_PRIME)
    return Rotor(
        row(points, DELTA), row(points, OMEGA), row(points, EQ_PRIME), row(points, ED_PRIME),
        row(points, kd), row(points, kq),
    )  # fmt: skip


@inline
def gather_at(points: Any, mean: Any) -> None:
    """Put every point at the same states."""
    for k in range(state_count(points)):
        set_row(points, k, mean[k])


@routine
def advance_part(machine: Record, points: Any, drive: Drive, step: int, steps: int) -> None:
    """Move the points over one of the interval's Runge-Kutta steps."""
    share = 1 / steps
    span, h = (step * share, share), drive.dt * share
    inputs = (drive.tm, drive.ef)
    x = runge_kutta(machine, _rotors(points), path_of(drive), span, inputs, h, is_full(points))
    for k in range(state_count(points)):
        set_row(points, k, x[k])


@inline
def advance_points(machine: Record, points: Any, drive: Drive) -> None:
    """Move the points to the end of the interval: equation 24."""
    steps = step_count(machine, drive.dt)
    for step in range(steps):
        advance_part(machine, points, drive, step, steps)


@routine
def measure_points(machine: Record, points: Any, drive: Drive) -> None:
    """Give each point its P and Q at the end of the interval: equation 29."""
    p, q = powers(stator(machine, _rotors(points), drive.u_end, drive.phi_end, is_full(points)))
    set_row(points, state_count(points), p)
    set_row(points, state_count(points) + 1, q)


@inline
def find_process_noise(noise: Record, machine: Record, work: Record, x: Rotor, d: Drive) -> None:
    """Set `work.process.cov` to Q: what the errors of U, φ, Tm and Ef do to the states."""
    q, choice, dt = work.process, work.choice, d.dt
    n, full = state_count(work.points), is_full(work.points)
    for i in range(n):
        for j in range(n):
            q.cov[i, j] = 0.0
    s = stator(machine, x, d.u_end, d.phi_end, full)
    pushed = min(dt, t.SWING_TIME)
    by_u = voltage_effect(machine, x, s, choice.input_share * math.sqrt(noise.u), 0.0, pushed)
    by_phi = voltage_effect(machine, x, s, 0.0, choice.input_share * math.sqrt(noise.phi), pushed)
    add_voltage_noise(q, machine, by_u, 0.5 * pushed)
    add_voltage_noise(q, machine, by_phi, 0.5 * pushed)
    add_path_doubt(q, machine, (d.u_doubt, d.phi_doubt, d.gap_doubt), dt, x, s, 1.0)
    regulated = (choice.regulator_share * voltage_gain(machine.exciter)) ** 2 * noise.u * pushed
    accelerating = t.PAPER_INERTIA_ERROR * (d.tm - torque(machine, s))
    q.cov[OMEGA, OMEGA] += (d.tm_error**2 + accelerating**2) * dt / (2 * machine.h) ** 2
    q.cov[EQ_PRIME, EQ_PRIME] += (d.ef_error**2 + regulated) * dt / machine.td0_prime**2
    q.cov[ED_PRIME, ED_PRIME] += t.PAPER_ED_ERROR**2 * dt
    if full:
        doubt = d.u_doubt**2 + d.phi_doubt**2 + d.gap_doubt**2
        _add_damper_noise(q, machine, choice.input_share**2 * (noise.u + noise.phi) + doubt, pushed)
    for i in range(n):
        for j in range(n):
            q.cov[i, j] = choice.q_factor * q.cov[i, j] + choice.q_fixed[i, j]


@inline
def _add_damper_noise(q: Record, m: Record, variance: float, seconds: float) -> None:
    """Add what a voltage error of this variance does to the damper fluxes, through the current."""
    by_d = (m.xd_prime - m.xl) / m.xd_series * blend(seconds, m.td0_subtransient)
    by_q = (m.xq_prime - m.xl) / m.xq_series * blend(seconds, m.tq0_subtransient)
    q.cov[PSI_KD, PSI_KD] += by_d**2 * variance
    q.cov[PSI_KQ, PSI_KQ] += by_q**2 * variance


@inline
def measurement_noise(
    noise: Record, machine: Record, work: Record, x: Rotor, d: Drive
) -> tuple[float, float, float, float]:
    """Return the variances of δ, ω, P and Q. A power's is equation 5 plus its channel's own."""
    small, factor, fixed = 1e-6, work.choice.r_factor, work.choice.r_fixed
    s = stator(machine, x, d.u_end, d.phi_end, is_full(work.points))
    p, q = powers(s)
    p_u, q_u = powers(nudged(machine, s, small, 0.0))
    p_phi, q_phi = powers(nudged(machine, s, 0.0, small))
    by_u, by_phi = noise.u / (small * max(d.u_end, t.DEAD_VOLTAGE)) ** 2, noise.phi / small**2
    return (
        fixed[0] + factor * noise.delta,
        fixed[1] + factor * noise.omega,
        fixed[2] + factor * ((p_u - p) ** 2 * by_u + (p_phi - p) ** 2 * by_phi + noise.p),
        fixed[3] + factor * ((q_u - q) ** 2 * by_u + (q_phi - q) ** 2 * by_phi + noise.q),
    )
