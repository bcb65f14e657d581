"""A machine's governor, exciter and stabilizer, wired together."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import call_function, call_procedure
from rotorwatch.models.equations import Sensed
from rotorwatch.models.generator import Rotor, Stator, field_current, terminal_voltage, torque
from rotorwatch.models.library import ROLES
from rotorwatch.models.slots import SLOT_STATE

__all__ = ["CONTROLLER_STATE", "Sensed", "sense", "settle_controllers", "step_controllers"]

CONTROLLER_STATE = np.dtype([(role, SLOT_STATE) for role in ROLES], align=True)

_LEAST_VOLTAGE = 1e-3  # pu; a supply from dead terminals must still be something to divide by
_TRIAL = 1e-3  # s; any step serves to read the output of a controller at rest
_ROUNDING = 1e-9  # pu of output that a settled model may miss


@inline
def sense(machine: Record, x: Rotor, s: Stator, detailed: bool) -> Sensed:
    """Return what the controllers measure on a machine in this state."""
    v_d, v_q = terminal_voltage(machine, s)
    return Sensed(
        math.sqrt(v_d * v_d + v_q * v_q),
        x.omega,
        torque(machine, s),
        field_current(machine, x, s.i_d, detailed),
        v_q * s.i_d - v_d * s.i_q,
    )


@routine
def settle_controllers(machine: Record, state: Record, at: Sensed, tm: float, ef: float) -> None:
    """Put the controllers at rest, with the set points that give this Tm and Ef.

    Limits that the unit lies outside are widened until it is next settled. `widened` in the
    governor's and the exciter's state is then how far outside it lay, in pu, and otherwise 0.
    """
    at = _energised(at)
    _settle(machine.governor, state.governor, at, tm)
    _settle(machine.exciter, state.exciter, at, ef)
    _settle(machine.stabilizer, state.stabilizer, at, tm)
    _make_up(machine.governor, state.governor, tm - _torque(machine, state, at, _TRIAL))
    _make_up(machine.exciter, state.exciter, ef - _field(machine, state, at, 0.0, _TRIAL))


@routine
def step_controllers(machine: Record, state: Record, at: Sensed, h: float) -> tuple[float, float]:
    """Advance by `h` > 0 seconds, given what is sensed in mid-step; return the mean Tm and Ef.

    With no model, they stay as settled.
    """
    at = _energised(at)
    tm = _torque(machine, state, at, h)
    slot, stabilizing = machine.stabilizer, 0.0
    if slot.model:
        stabilizing = call_function(slot.step, (slot, state.stabilizer, at, tm, h))
    return tm, _field(machine, state, at, stabilizing, h)


@inline
def _energised(at: Sensed) -> Sensed:
    u = _LEAST_VOLTAGE if at.u < _LEAST_VOLTAGE else at.u
    return Sensed(u, at.omega, at.te, at.i_field, at.q)


@inline
def _settle(slot: Record, state: Record, at: Sensed, value: float) -> None:
    state.set_point = state.offset = state.widened = 0.0
    for k in range(len(state.values)):
        state.values[k] = 0.0
    if slot.model:
        call_procedure(slot.settle, (slot, state, at, value))


@inline
def _make_up(slot: Record, state: Record, missing: float) -> None:
    """Add what no state of the model gives, such as a negative Ef from a diode bridge."""
    state.offset = missing
    if slot.model and abs(missing) > _ROUNDING:
        state.widened = max(state.widened, abs(missing))


@inline
def _torque(machine: Record, state: Record, at: Sensed, h: float) -> float:
    slot, own = machine.governor, state.governor
    return own.offset + (call_function(slot.step, (slot, own, at, h)) if slot.model else 0.0)


@inline
def _field(machine: Record, state: Record, at: Sensed, stabilizing: float, h: float) -> float:
    slot, own = machine.exciter, state.exciter
    if not slot.model:
        return own.offset
    return own.offset + call_function(slot.step, (slot, own, at, stabilizing, h))
