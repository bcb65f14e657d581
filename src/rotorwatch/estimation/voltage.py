"""Follow the measured voltage, and say what it did between two samples.

The voltage drives the machine, but is known only at the samples. Between two it either bent
smoothly, or stepped at an unknown instant; the filters need to know which.
"""

import math
from typing import NamedTuple

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats

VOLTAGE = np.dtype(
    floats(
        "time interval u phi u_slope phi_slope "  # at the last sample; φ is not wrapped
        "drift "  # rad/s: the smoothed slope of φ
        "roughness "  # pu²: the recent mean square of `Leg.jump`
        "motion"  # (pu/s)²: the recent mean square speed of the phasor about that drift
    )
)


class Leg(NamedTuple):
    """The voltage from the last sample to this one."""

    time: float
    dt: float
    u: float
    phi: float
    bend_u: float  # the path is the chord less bend × s (1 − s), for s from 0 to 1
    bend_phi: float
    turn_u: float  # the departure from a straight line through the last two samples
    turn_phi: float
    jump_u: float  # the change that could not be foreseen: that, or the change against the rotor
    jump_phi: float
    jump: float  # pu²: its squared size
    noise: float  # pu²: what measurement noise alone adds to that
    is_step: bool
    is_gap: bool


@inline
def blend(dt: float, memory: float) -> float:
    """Return the weight of a new sample in an average that remembers `memory` seconds."""
    return dt / (dt + memory)


@inline
def start_voltage(voltage: Record, time: float, u: float, phi: float, slope: float) -> None:
    """Begin at one sample, with φ turning at `slope` rad/s."""
    v = voltage
    v.time, v.u, v.phi = time, u, phi
    v.interval = v.u_slope = v.roughness = v.motion = 0.0
    v.phi_slope = v.drift = slope


@inline
def follows_gap(voltage: Record, dt: float) -> bool:
    """Whether samples are missing before one that comes `dt` after the last."""
    return bool(dt > t.GAP and dt > t.GAP_SPACING * voltage.interval)


@routine
def next_leg(
    voltage: Record, time: float, u: float, phi: float, rotor_slope: float, variance: float
) -> Leg:
    """Describe the way to a new sample, whose phasor has noise of this `variance`."""
    v = voltage
    dt = max(time - v.time, t.SHORTEST_INTERVAL)
    turned = v.drift * dt + wrap(phi - v.phi - v.drift * dt)
    off_line = (u - v.u - v.u_slope * dt, turned - v.phi_slope * dt)
    off_rotor = (u - v.u, turned - rotor_slope * dt)
    level = u * v.u
    from_line = off_line[0] ** 2 + level * off_line[1] ** 2
    from_rotor = off_rotor[0] ** 2 + level * off_rotor[1] ** 2
    jump_u, jump_phi = off_line if from_line < from_rotor else off_rotor
    jump, noise = min(from_line, from_rotor), 2 * variance
    even = dt < t.EVEN_SPACING * v.interval and v.interval < t.EVEN_SPACING * dt
    is_gap = follows_gap(v, dt)
    is_step = jump > t.STEP_CONTRAST**2 * max(v.roughness, noise) and not is_gap
    bend = dt / (dt + v.interval) if even and not is_step else 0.0
    return Leg(
        time, dt, u, v.phi + turned, bend * off_line[0], bend * off_line[1], *off_line,
        jump_u, jump_phi, jump, noise, is_step, is_gap,
    )  # fmt: skip


@inline
def is_clear_step(leg: Leg) -> bool:
    """Whether the voltage stepped by more than its noise ever does."""
    return leg.is_step and leg.jump > t.CLEAR_STEP * leg.noise


@inline
def path_doubt(voltage: Record, leg: Leg) -> tuple[float, float, float]:
    """Return how far the mean of the true path may lie from the assumed one.

    The figures are U and φ along one direction, then pu in any direction.
    """
    if leg.is_step or leg.is_gap:
        wander = voltage.motion * t.SWING_TIME**2 + leg.jump if leg.is_gap else 0.0
        anywhere = t.GAP_DOUBT * math.sqrt(wander) * min(leg.dt / (2 * t.SWING_TIME), 1.0)
        return t.STEP_TIMING * leg.jump_u, t.STEP_TIMING * leg.jump_phi, anywhere
    # A second difference has three times the noise of a first.
    turn = leg.turn_u**2 + leg.turn_phi**2 + 1e-30
    share = t.BEND_DOUBT * math.sqrt(max(1 - t.QUIET**2 * 3 * leg.noise / turn, 0.0))
    return share * leg.turn_u, share * leg.turn_phi, 0.0


@routine
def follow(voltage: Record, leg: Leg, rotor_slope: float) -> None:
    """Move on to the end of the leg."""
    v = voltage
    if leg.is_step or leg.is_gap or leg.dt <= t.SHORTEST_INTERVAL:
        v.u_slope, v.phi_slope = 0.0, rotor_slope
    else:
        v.u_slope, v.phi_slope = (leg.u - v.u) / leg.dt, (leg.phi - v.phi) / leg.dt
        weight = blend(leg.dt, t.DRIFT_MEMORY)
        speed = v.u_slope**2 + (v.phi_slope - v.drift) ** 2 - leg.noise / leg.dt**2
        v.motion = max(v.motion + weight * (speed - v.motion), 0.0)
        v.drift += weight * (v.phi_slope - v.drift)
    ceiling = t.STEP_CONTRAST**2 * max(v.roughness, leg.noise)
    v.roughness += t.ROUGHNESS_WEIGHT * (min(leg.jump, ceiling) - v.roughness)
    v.time, v.interval, v.u, v.phi = leg.time, leg.dt, leg.u, leg.phi
