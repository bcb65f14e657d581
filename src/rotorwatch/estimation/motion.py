"""Carry cubature points from one sample to the next, and say what the inputs' errors do."""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import Record, inline
from rotorwatch._base.compiled.lanes import Lanes, any_positive
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.cubature import DELTA, ED_PRIME, EQ_PRIME, add_direction
from rotorwatch.estimation.voltage import Leg, path_doubt
from rotorwatch.models.controllers import Sensed, sense
from rotorwatch.models.generator import (
    STAGE_TIMES,
    Rotor,
    Stator,
    current,
    rates,
    runge_kutta_stage,
    stator,
)


class Path(NamedTuple):
    """What drives the machine over a leg, for each point or for all alike."""

    u_start: Lanes
    u_end: Lanes
    u_bend: float
    phi_start: Lanes
    phi_end: Lanes
    phi_bend: float
    # Stator current that the model's own windings do not explain.
    extra_d_start: Lanes
    extra_d_end: Lanes
    extra_q_start: Lanes
    extra_q_end: Lanes


@inline
def stator_along(machine: Record, x: Rotor, path: Path, share: float, detailed: bool) -> Stator:
    """Solve the stator at a share of the way along the path."""
    rest = 1 - share
    u = path.u_start + (path.u_end - path.u_start) * share - path.u_bend * share * rest
    phi = path.phi_start + (path.phi_end - path.phi_start) * share - path.phi_bend * share * rest
    s = stator(machine, x, u, phi, detailed)
    return Stator(
        s.v_d,
        s.v_q,
        s.i_d + (path.extra_d_start * rest + path.extra_d_end * share),
        s.i_q + (path.extra_q_start * rest + path.extra_q_end * share),
    )


@inline
def step_count(machine: Record, dt: float) -> int:
    """Return the number of Runge-Kutta steps that cover `dt` seconds."""
    return min(int(dt / machine.longest_step) + 1, t.MOST_STEPS)


@inline
def runge_kutta(
    machine: Record,
    x: Rotor,
    path: Path,
    span: tuple[float, float],
    drive: tuple[Lanes, Lanes],
    h: float,
    detailed: bool,
) -> Rotor:
    """Take one classical fourth-order step of `h` seconds, over a `span` of the path."""
    at = result = x
    for stage in range(4):
        s = stator_along(machine, at, path, span[0] + STAGE_TIMES[stage] * span[1], detailed)
        rate = rates(machine, at, s, drive[0], drive[1], detailed)
        at, result = runge_kutta_stage(stage, x, result, rate, h)
    return result


@inline
def sensed_midway(machine: Record, x: Rotor, s: Stator, tm: float, h: float, du: float) -> Sensed:
    """Return what the controllers sense half a step on, when U has moved by `du`."""
    now = sense(machine, x, s, False)
    speeding = (tm - now.te - machine.d * (x.omega - 1)) * (0.25 * h / machine.h)
    reaching = 1 - machine.x_transformer / machine.xd_series
    return Sensed(now.u + du * reaching, now.omega + speeding, now.te, now.i_field, now.q)


@inline
def nudged(machine: Record, s: Stator, u_share: float, angle: float) -> Stator:
    """Return the stator after U grows by a small share and φ by a small angle."""
    dv_d, dv_q = u_share * s.v_d - angle * s.v_q, u_share * s.v_q + angle * s.v_d
    di_d, di_q = current(machine, -dv_d, -dv_q)
    return Stator(s.v_d + dv_d, s.v_q + dv_q, s.i_d + di_d, s.i_q + di_q)


@inline
def voltage_effect(
    machine: Record, x: Rotor, s: Stator, u_share: float, angle: float, dt: float
) -> tuple[float, float, float]:
    """Return how far ω, E'q and E'd move if the voltage is off by so much for `dt` seconds."""
    before = rates(machine, x, s, 0.0, 0.0, False)
    after = rates(machine, x, nudged(machine, s, u_share, angle), 0.0, 0.0, False)
    return (
        (after.omega - before.omega) * dt,
        (after.eq_prime - before.eq_prime) * dt,
        (after.ed_prime - before.ed_prime) * dt,
    )


@inline
def add_voltage_noise(
    belief: Record, machine: Record, effect: tuple[float, float, float], lever: float
) -> None:
    """Add the noise of a voltage error whose push on ω acts on δ for `lever` seconds."""
    add_direction(belief, (machine.omega_base * lever * effect[0], *effect))


@inline
def add_path_noise(
    belief: Record, machine: Record, voltage: Record, leg: Leg, x: Rotor, s: Stator, ahead: float
) -> None:
    """Add the noise that comes of not knowing the voltage between the samples.

    `ahead` is 1 for a belief at the end of the leg, and −1 for one at its start.
    """
    add_path_doubt(belief, machine, path_doubt(voltage, leg), leg.dt, x, s, ahead)


@inline
def add_path_doubt(
    belief: Record,
    machine: Record,
    doubt: tuple[float, float, float],
    interval: float,
    x: Rotor,
    s: Stator,
    ahead: float,
) -> None:
    """Add that noise, given the leg's `path_doubt`."""
    off_u, off_phi, anywhere = doubt
    if not any_positive(abs(off_u) + abs(off_phi) + anywhere):
        return
    dt = min(interval, t.SWING_TIME)
    lever = 0.5 * ahead * dt
    u = max(math.sqrt(s.v_d**2 + s.v_q**2), t.DEAD_VOLTAGE)
    effect = voltage_effect(machine, x, s, off_u / u, off_phi, dt)
    add_voltage_noise(belief, machine, effect, lever)
    # That is a line through what is really a curve, in which the states do not move in step.
    loose = t.PATH_LOOSENESS
    belief.cov[DELTA, DELTA] += (loose * machine.omega_base * dt * effect[0]) ** 2
    belief.cov[EQ_PRIME, EQ_PRIME] += (loose * effect[1]) ** 2
    belief.cov[ED_PRIME, ED_PRIME] += (loose * effect[2]) ** 2
    if any_positive(anywhere):
        add_voltage_noise(belief, machine, voltage_effect(machine, x, s, anywhere, 0.0, dt), lever)
        add_voltage_noise(belief, machine, voltage_effect(machine, x, s, 0.0, anywhere, dt), lever)
        belief.cov[DELTA, DELTA] += anywhere**2
