"""The compiled transient simulation: machines and controllers coupled through the network.

Each machine enters the network as a current source beside a fixed admittance. Where its two
axes differ, the source depends on the voltage, and the network is solved again until it settles.
A load that is no impedance enters in the same way.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.controllers import (
    CONTROLLER_STATE,
    sense,
    settle_controllers,
    step_controllers,
)
from rotorwatch.models.generator import (
    Rotor,
    Stator,
    current,
    internal_voltage,
    moved,
    powers,
    rates,
    runge_kutta_stage,
    steady_state,
)
from rotorwatch.models.records import floats
from rotorwatch.network.admittance import Factors, Phasors, Triangle

_ROTOR = np.dtype(floats(" ".join(Rotor._fields)))
UNIT = np.dtype(
    [
        ("state", _ROTOR),  # at the start of the step
        ("stage", _ROTOR),  # where the network is solved and the rates are taken
        ("next", _ROTOR),  # the Runge–Kutta sum so far
        ("controllers", CONTROLLER_STATE),
        ("admittance", np.complex128),  # on the machine's base, as are the next two
        ("source", np.complex128),
        ("voltage", np.complex128),
        ("bus", np.int64),
        ("rating", np.float64),  # its base current over the system's; 0 once it is tripped
        ("per_tap", np.float64),  # its voltage over that of its bus
        ("set_point_per_power", np.float64),  # for the governor's model
        *floats("voltage_slope power_slope"),  # of the set points, a second
        ("inlet", np.float64),  # the share of the turbine's torque that a trip has left
        ("has_field", np.float64),  # 0 once the exciter has lost its supply, and 1 before
        ("forced_torque", np.float64),
        *floats("v_d v_q i_d i_q tm ef"),
    ],
    align=True,
)
# A bus's load that keeps its current or its power: as conjugate powers at 1 pu.
LOAD = np.dtype(
    [
        ("bus", np.int64),
        *(
            (name, np.complex128)
            for name in ("current", "power", "admittance", "voltage", "source")
        ),
        ("lowest", np.float64),  # pu of voltage, below which it is an impedance
    ],
    align=True,
)
# An `events.Forcing`, and how much of it has been added.
FORCING = np.dtype(
    [("unit", np.int64), ("is_exciter", np.int64), *floats("start end size frequency added")]
)
TRUTH_COLUMNS = ("u", "phi", "p", "q", "delta", "omega", "eq_prime", "ed_prime", "tm", "ef")

_SOURCE_TOLERANCE = 1e-9  # pu of current, at which the network has settled
_MOST_ROUNDS = 500  # a round leaves at most |Xq − Xd| / (Xq + Xd) of the error
_INLET_CLOSING = 0.3  # s; the time constant with which a tripped turbine loses its torque
_INSTANT = 1e-7  # s; over a step this short, a controller's mean output is its present one


class System(NamedTuple):
    """The arrays that a simulation works in."""

    machines: NDArray[np.void]
    units: NDArray[np.void]
    loads: NDArray[np.void]
    forcings: NDArray[np.void]
    spare: NDArray[np.void]  # one CONTROLLER_STATE, for looking ahead
    buses: Phasors
    metered: NDArray[np.int64]  # the buses whose voltages are kept
    voltages: Phasors  # of those, by sample


@inline
def _rotor(x: Record) -> Rotor:
    return Rotor(x.delta, x.omega, x.eq_prime, x.ed_prime, x.psi_kd, x.psi_kq)


@inline
def _store(x: Record, value: Rotor) -> None:
    x.delta, x.omega, x.eq_prime, x.ed_prime, x.psi_kd, x.psi_kq = value


@inline
def _stator(unit: Record) -> Stator:
    return Stator(unit.v_d, unit.v_q, unit.i_d, unit.i_q)


@routine
def _update_source(machine: Record, unit: Record) -> float:
    """Solve the stator at the unit's voltage, and return how far its source has moved."""
    x = _rotor(unit.stage)
    sin, cos = sin_cos(x.delta)
    d_axis = complex(sin, -cos)
    v = unit.voltage * d_axis.conjugate()
    e_d, e_q = internal_voltage(machine, x, True)
    if unit.rating == 0:
        unit.v_d, unit.v_q, unit.i_d, unit.i_q = e_d, e_q, 0.0, 0.0
        return 0.0
    unit.v_d, unit.v_q = v.real, v.imag
    unit.i_d, unit.i_q = current(machine, e_d - v.real, e_q - v.imag)
    source = complex(unit.i_d, unit.i_q) * d_axis + unit.admittance * unit.voltage
    change = source - unit.source
    unit.source = source
    return abs(change.real) + abs(change.imag)


@routine
def _update_load(load: Record) -> float:
    """Find the current by which a load falls short of its admittance, and return its change."""
    u = max(math.sqrt(load.voltage.real**2 + load.voltage.imag**2), load.lowest)
    source = (load.admittance - (load.current * u + load.power) * (1 / (u * u))) * load.voltage
    change = source - load.source
    load.source = source
    return abs(change.real) + abs(change.imag)


@routine
def _substitute(triangle: Triangle, buses: Phasors) -> None:
    for k in range(len(triangle.value)):
        buses[triangle.row[k]] -= triangle.value[k] * buses[triangle.column[k]]


@routine
def _solve_network(system: System, factors: Factors) -> bool:
    """Find every unit's voltage and current at its stage. Return whether they settled."""
    units, loads, buses = system.units, system.loads, system.buses
    for rounds in range(_MOST_ROUNDS):
        change = 0.0
        for g in range(len(units)):
            change += _update_source(system.machines[g], units[g])
        for k in range(len(loads)):
            change += _update_load(loads[k])
        if rounds > 0 and change < _SOURCE_TOLERANCE * (len(units) + len(loads)):
            return True
        for bus in range(len(buses)):
            buses[bus] = 0j
        for g in range(len(units)):
            buses[factors.current_slot[units[g].bus]] += units[g].source * units[g].rating
        for k in range(len(loads)):
            buses[factors.current_slot[loads[k].bus]] += loads[k].source
        _substitute(factors.lower, buses)
        for bus in range(len(buses)):
            buses[bus] *= factors.inverse_diagonal[bus]
        _substitute(factors.upper, buses)
        for g in range(len(units)):
            units[g].voltage = buses[factors.voltage_slot[units[g].bus]] * units[g].per_tap
        for k in range(len(loads)):
            loads[k].voltage = buses[factors.voltage_slot[loads[k].bus]]
    return False


@routine
def _rates(machine: Record, unit: Record) -> Rotor:
    return rates(machine, _rotor(unit.stage), _stator(unit), unit.tm, unit.ef, True)


@routine
def _control(machine: Record, unit: Record, state: Record, h: float) -> tuple[float, float]:
    at = sense(machine, _rotor(unit.stage), _stator(unit), True)
    tm, ef = step_controllers(machine, state, at, h)
    return (tm + unit.forced_torque) * unit.inlet, ef * unit.has_field


@routine
def _force(system: System, time: float) -> None:
    """Bring each forced oscillation to its value at this time."""
    for k in range(len(system.forcings)):
        sine = system.forcings[k]
        value = sine.size * math.sin(2 * math.pi * sine.frequency * (time - sine.start))
        value = value if sine.start <= time < sine.end else 0.0
        if sine.is_exciter:
            system.units[sine.unit].controllers.exciter.set_point += value - sine.added
        else:
            system.units[sine.unit].forced_torque += value - sine.added
        sine.added = value


@inline
def _follow_orders(machine: Record, unit: Record, h: float) -> None:
    """Move the set points along their ramps, and close a tripped unit's turbine."""
    unit.controllers.exciter.set_point += unit.voltage_slope * h
    if machine.governor.model:
        unit.controllers.governor.set_point += unit.power_slope * unit.set_point_per_power * h
    else:
        unit.controllers.governor.offset += unit.power_slope * h
    if unit.rating == 0:
        unit.inlet *= math.exp(-h / _INLET_CLOSING)


@routine
def _step(system: System, factors: Factors, h: float) -> bool:
    """Advance by `h` from a solved network, and leave it solved."""
    machines, units = system.machines, system.units
    for g in range(len(units)):
        unit = units[g]
        _store(unit.stage, moved(_rotor(unit.state), _rates(machines[g], unit), 0.5 * h))
    settled = _solve_network(system, factors)
    for g in range(len(units)):
        unit = units[g]
        _follow_orders(machines[g], unit, 0.5 * h)
        unit.tm, unit.ef = _control(machines[g], unit, unit.controllers, h)
        _follow_orders(machines[g], unit, 0.5 * h)
        _store(unit.stage, _rotor(unit.state))
        _store(unit.next, _rotor(unit.state))
    for stage in range(4):
        settled &= _solve_network(system, factors)
        for g in range(len(units)):
            unit = units[g]
            rate = _rates(machines[g], unit)
            at, end = runge_kutta_stage(stage, _rotor(unit.state), _rotor(unit.next), rate, h)
            _store(unit.stage, at)
            _store(unit.next, end)
    for g in range(len(units)):
        unit = units[g]
        _store(unit.state, _rotor(unit.next))
        _store(unit.stage, _rotor(unit.next))
    return settled & _solve_network(system, factors)


@routine
def _look_ahead(system: System, g: int, h: float) -> tuple[float, float]:
    """Return the mean Tm and Ef of the next `h` seconds, and leave the controllers as they are."""
    unit = system.units[g]
    system.spare[0] = unit.controllers
    return _control(system.machines[g], unit, system.spare[0], h)


@routine
def _settle(system: System, g: int, u: float, phi: float, p: float, q: float) -> None:
    machine, unit = system.machines[g], system.units[g]
    x, s, unit.tm, unit.ef = steady_state(machine, u, phi, p, q, 1.0)
    _store(unit.state, x)
    _store(unit.stage, x)
    unit.v_d, unit.v_q, unit.i_d, unit.i_q = s
    settle_controllers(machine, unit.controllers, sense(machine, x, s, True), unit.tm, unit.ef)


@routine
def _sample(system: System, g: int, truth: NDArray[np.float64], row: int) -> None:
    unit = system.units[g]
    x, s = _rotor(unit.state), _stator(unit)
    p, q = powers(s)
    tm, ef = _look_ahead(system, g, _INSTANT)
    u, phi = math.sqrt(s.v_d**2 + s.v_q**2), x.delta - math.atan2(s.v_d, s.v_q)
    values = (u, phi, p, q, x.delta, x.omega, x.eq_prime, x.ed_prime, tm, ef)
    for column in range(len(values)):
        truth[column, row, g] = values[column]


@kernel
def advance(
    system: System,
    factors: Factors,
    start_from: NDArray[np.float64],
    times: NDArray[np.float64],
    rows: NDArray[np.int64],
    longest_step: float,
    truth: NDArray[Any],
) -> int:
    """Run from the first of `times` to the last, and return how many of them were left behind.

    The sample at `times[k]` goes to `truth[:, rows[k], :]` unless that row is −1. If `start_from`
    has rows, each is a generator's u, phi, p and q, and the call only puts them at rest there.
    """
    for g in range(len(start_from)):
        _settle(system, g, start_from[g, 0], start_from[g, 1], start_from[g, 2], start_from[g, 3])
    if len(start_from) or not _solve_network(system, factors):
        return 0
    for k in range(len(times)):
        if k > 0:
            span = times[k] - times[k - 1]
            steps = math.ceil(span / longest_step * (1 - 1e-9))
            for step in range(steps):
                _force(system, times[k - 1] + (step + 0.5) * span / steps)
                if not _step(system, factors, span / steps):
                    return k
        if rows[k] >= 0:
            _force(system, times[k])
            for g in range(len(system.units)):
                _sample(system, g, truth, rows[k])
            for j in range(len(system.metered)):
                system.voltages[rows[k], j] = system.buses[factors.voltage_slot[system.metered[j]]]
    return len(times)
