"""A machine's governor, exciter and stabilizer, wired together."""

import math
from typing import NamedTuple

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.machine.exciters import EXCITER_STATE, settle_exciter, step_exciter
from rotorwatch.machine.generator import Rotor, Stator, field_current, terminal_voltage, torque
from rotorwatch.machine.governors import GOVERNOR_STATE, settle_governor, step_governor
from rotorwatch.machine.stabilizers import (
    STABILIZER_STATE,
    settle_stabilizer,
    stabilizer_input,
    step_stabilizer,
)

CONTROLLER_STATE = np.dtype(
    [("governor", GOVERNOR_STATE), ("exciter", EXCITER_STATE), ("stabilizer", STABILIZER_STATE)]
)


class Sensed(NamedTuple):
    """What the controllers measure."""

    u: float  # at the machine's terminals
    omega: float
    te: float
    i_field: float


@inline
def sense(machine: Record, x: Rotor, s: Stator, detailed: bool) -> Sensed:
    """Return what the controllers measure on a machine in this state."""
    v_d, v_q = terminal_voltage(machine, s)
    return Sensed(
        math.sqrt(v_d * v_d + v_q * v_q),
        x.omega,
        torque(machine, s),
        field_current(machine, x, s.i_d, detailed),
    )


@routine
def settle_controllers(machine: Record, state: Record, at: Sensed, tm: float, ef: float) -> None:
    """Put the controllers at rest, with the set points that give this Tm and Ef."""
    settle_governor(machine.governor, state.governor, tm, at.omega)
    settle_exciter(machine.exciter, state.exciter, ef, at.u, at.omega)
    signal = stabilizer_input(machine.stabilizer, at.omega, at.te, tm, at.u)
    settle_stabilizer(state.stabilizer, signal)


@routine
def step_controllers(machine: Record, state: Record, at: Sensed, h: float) -> tuple[float, float]:
    """Advance by `h` > 0 seconds, given what is sensed in mid-step; return the mean Tm and Ef."""
    tm = step_governor(machine.governor, state.governor, at.omega, h)
    signal = stabilizer_input(machine.stabilizer, at.omega, at.te, tm, at.u)
    stabilizing = step_stabilizer(machine.stabilizer, state.stabilizer, signal, at.u, h)
    ef = step_exciter(machine.exciter, state.exciter, at.u, stabilizing, at.omega, at.i_field, h)
    return tm, ef
