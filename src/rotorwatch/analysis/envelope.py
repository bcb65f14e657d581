"""A unit's capability curve, relay zones and tie to the grid: as stated, or else typical.

All are per unit on the machine's rating, at its own terminals.
"""

import math
from typing import NamedTuple

import numpy as np

from rotorwatch.models.limits import MOST_CORNERS, Limits
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

RATED_POWER_FACTOR = 0.85  # at which the field's limit meets the stator's
END_HEATING = 0.45  # pu of Mvar that a round rotor's core ends let it absorb
LEAST_EXCITATION = 0.1  # pu, which a salient pole keeps at its limit
BLINDER_ANGLE = math.radians(120)  # between machine and system, where a swing meets a blinder
_NOTHING_STATED = Limits.model_construct()


class Circle(NamedTuple):
    """A relay's zone, with its centre on the X axis."""

    bottom: float
    top: float


def stated(machine: Machine) -> Limits:
    """Return what the machine file says of a unit's limits."""
    return machine.limits or _NOTHING_STATED


def system_reactance(machine: Machine) -> float:
    """Return the reactance from the terminals to the system's voltage.

    A step-up and a grid together are about as large as X'd. Unlike a fixed 0.3 pu, that also
    holds for data on a system's base.
    """
    step_up = machine.transformer.x if machine.transformer else 0.0
    return stated(machine).system_x or max(machine.xd_prime, step_up + machine.xd_prime / 2)


def capability(machine: Machine) -> Floats:
    """Return the curve's P, and the least and the most Q at each, for rated voltage."""
    if corners := stated(machine).capability:
        return np.array(corners).T / machine.mva
    p = np.sin(np.linspace(0, math.pi / 2, MOST_CORNERS))
    stator, centre = np.sqrt(1 - p**2), 1 / machine.xd
    radius = math.hypot(RATED_POWER_FACTOR, math.sqrt(1 - RATED_POWER_FACTOR**2) + centre)
    field = np.sqrt(np.maximum(radius**2 - p**2, 0)) - centre
    is_salient = machine.is_salient or machine.xq < 0.8 * machine.xd
    absorbed = (1 - LEAST_EXCITATION) * centre if is_salient else END_HEATING
    least = -np.minimum(stator, absorbed)
    return np.array([p, least, np.maximum(np.minimum(stator, field), least)])


def loss_of_field_zones(machine: Machine) -> list[Circle]:
    """Return the offset circles. The usual two span 1 pu and Xd, from X'd / 2 below the R axis."""
    offset = machine.xd_prime / 2
    zones = stated(machine).loss_of_field or ((offset, min(1.0, machine.xd)), (offset, machine.xd))
    return [Circle(-offset - diameter, -offset) for offset, diameter in zones]


def out_of_step_zone(machine: Machine) -> tuple[Circle, float]:
    """Return the circle and the blinders' resistance of a single-blinder scheme.

    The usual circle reaches 2 X'd into the machine, and 1.5 times the step-up into the grid.
    """
    if zone := stated(machine).out_of_step:
        return Circle(-zone[0], zone[1]), zone[2]
    tie = system_reactance(machine)
    step_up = (machine.transformer and machine.transformer.x) or tie / 2
    blinder = (machine.xd_prime + tie) / 2 / math.tan(BLINDER_ANGLE / 2)
    return Circle(-2 * machine.xd_prime, 1.5 * step_up), blinder
