"""Solve a file's power flow, with every unit that runs, and compare it with the stored one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.io.grids.dispatch import AT_LIMIT, SAME_VOLTAGE, Dispatch, Unit
from rotorwatch.io.grids.equipment import Equipment
from rotorwatch.io.grids.tables import PowerFlowFile
from rotorwatch.models.parameters import Machine
from rotorwatch.network.admittance import Network, Phasors
from rotorwatch.network.cases import Case, Load, Voltage
from rotorwatch.network.power_flow import PowerFlow, solve_power_flow

AGREEMENT = 1e-3  # pu, between our voltages and the file's, within which nothing is said

_DIGITS = 9  # kept of a solved value, in per unit, degrees or MW
# Of the plants that are off their schedule in a MATPOWER case, the share that must be at a limit.
# An optimal flow leaves about half of them at one, and a flow with limits all.
_LIMITED_SHARE = 0.9
_MOST_UNEXPLAINED = 0.25  # of a plant's distance from its schedule, which rounding may leave
_LIMIT_ROUNDS = 10  # of switching plants to and from their limits; two or three are usual
_LOWER, _UPPER = 0, 1


class Solution(NamedTuple):
    """The operating point."""

    units: list[Unit]  # with the power that each delivers
    loads: list[Load]  # with those that stand in for devices with no model
    voltages: list[Voltage]
    remarks: list[str]


def solve(file: PowerFlowFile, equipment: Equipment, dispatch: Dispatch) -> Solution:
    """Taps and switched shunts stay as they stand. Reactive limits apply if the file's did."""
    loads, remarks = list(equipment.loads), []
    network = _network(file, equipment, dispatch.units, dispatch.slack, loads)
    stored = np.array([equipment.buses[bus].voltage for bus in network.buses])
    stars = np.array([equipment.buses[bus].kind is None for bus in network.buses])
    admittance = network.admittance(equipment.branches)
    # Few writers store a star point's voltage, and its three buses decide it.
    stored[stars] -= (admittance @ stored)[stars] / admittance.diagonal()[stars]
    if equipment.unmodelled:
        instead = "They are left out."
        if equipment.is_solved and equipment.converter_buses:
            unbalanced = _unbalanced(network, dispatch.units, stored)
            drawn = {bus: -unbalanced[network.position[bus]] for bus in equipment.converter_buses}
            loads += [as_load(bus, power) for bus, power in sorted(drawn.items())]
            network = _network(file, equipment, dispatch.units, dispatch.slack, loads)
            instead = "What they draw in the stored solution becomes load at their buses."
        remarks.append(f"There is no model for {', '.join(equipment.unmodelled)}. {instead}")
    limits = _Limits(file, equipment, dispatch, network, stored)
    try:
        for _ in range(_LIMIT_ROUNDS):
            units = limits.units()
            network = _network(file, equipment, units, dispatch.slack, loads)
            flow = solve_power_flow(network)
            powers = (flow.generation * file.base_mva).tolist()
            solved = [unit._replace(power=s) for unit, s in zip(units, powers, strict=True)]
            if not limits.switch(solved, network, flow):
                break
    except InputError as error:  # what was left out may be the cause
        said = [*equipment.remarks, *dispatch.remarks, *remarks]
        raise InputError(" ".join([f"{file.path}: {error}", *said])) from error
    if equipment.is_solved:
        remarks += _disagreement(file, equipment, network, units, stored, flow.voltage)
    remarks += limits.remarks(solved)
    polar = abs(flow.voltage).round(_DIGITS), np.angle(flow.voltage, deg=True).round(_DIGITS)
    voltages = [
        Voltage(bus=bus, v=v, angle_deg=angle)
        for bus, v, angle in zip(network.buses, *polar, strict=True)
    ]
    return Solution(solved, loads, voltages, remarks)


def as_load(bus: int, power: complex) -> Load:
    """Return the load that draws this power."""
    return Load(bus=bus, p_mw=round(power.real, _DIGITS), q_mvar=round(power.imag, _DIGITS))


def _network(
    file: PowerFlowFile,
    equipment: Equipment,
    units: Iterable[Unit],
    slack: Unit,
    loads: Iterable[Load],
) -> Network:
    """Return the network with units that have only what a power flow reads."""
    machines = [
        Machine.model_construct(
            name=unit.name,
            mva=unit.reactive_weight,
            bus=unit.bus,
            v_set=unit.v_set,
            p_mw=unit.power.real,
            q_mvar=unit.power.imag,
            slack=unit.name == slack.name,
        )
        for unit in units
    ]
    starts = equipment.buses.items()
    case = Case.model_construct(
        base_mva=file.base_mva,
        generator=tuple(machines),
        branches=tuple(equipment.branches),
        loads=tuple(loads),
        shunts=tuple(equipment.shunts),
        voltages=tuple(Voltage(bus=n, v=b.magnitude, angle_deg=b.angle_deg) for n, b in starts),
    )
    return Network(case)


def _unbalanced(network: Network, units: Iterable[Unit], voltage: Phasors) -> Phasors:
    """Return the MW and Mvar that each bus lacks, at these voltages and the file's dispatch."""
    flowing = voltage * (network.admittance(network.case.branches) @ voltage).conj()
    drawn = (flowing + network.demand.at(np.abs(voltage))) * network.case.base_mva
    return drawn - network.by_bus((unit.bus, unit.power) for unit in units)


def _disagreement(
    file: PowerFlowFile,
    equipment: Equipment,
    network: Network,
    units: Sequence[Unit],
    stored: Phasors,
    solved: Phasors,
) -> list[str]:
    """Say how far the solution is from the stored one, and what shows why."""
    off = abs(solved - stored)
    if off.max() <= AGREEMENT:
        return []
    moved = [
        unit.name
        for unit in units
        if unit.v_set and abs(unit.v_set - equipment.buses[unit.bus].magnitude) > AGREEMENT
    ]
    if moved:
        reason = f"the scheduled voltage of {listed(moved)} is not the stored one"
    else:
        lacking = _unbalanced(network, units, stored)
        lacking.imag[[network.position[unit.bus] for unit in units if unit.v_set]] = 0
        lacking[network.generator_buses[[machine.slack for machine in network.generators]]] = 0
        # Beside a small impedance, the rounding of the voltages alone leaves much power.
        worst = abs(lacking / network.admittance(equipment.branches).diagonal()).argmax()
        reason = (
            "the stored voltages do not solve the file's own data: they leave "
            f"{abs(lacking[worst]):,.1f} MVA unbalanced at bus {network.buses[worst]}"
        )
    return [
        f"The power flow differs from the voltages stored in {file.path.name} by up to "
        f"{off.max():.2g} pu, at bus {network.buses[off.argmax()]}, because {reason}."
    ]


class _Limits:
    """The plants that are held at a reactive limit, where the stored solution applied limits."""

    def __init__(
        self,
        file: PowerFlowFile,
        equipment: Equipment,
        dispatch: Dispatch,
        network: Network,
        stored: Phasors,
    ) -> None:
        self._units = dispatch.units
        plants = _plants(u for u in dispatch.units if u.v_set and u.bus != dispatch.slack.bus)
        self._schedules = {bus: plant[0].v_set or 0.0 for bus, plant in plants.items()}
        # The error of each stored voltage that would account for its bus's reactive mismatch.
        stiffness = abs(network.admittance(equipment.branches).diagonal()) * file.base_mva
        errors = abs(_unbalanced(network, dispatch.units, stored).imag) / stiffness
        gaps = {bus: v - equipment.buses[bus].magnitude for bus, v in self._schedules.items()}
        off = {bus: gap for bus, gap in gaps.items() if abs(gap) > SAME_VOLTAGE}
        self._held = {
            bus: side
            for bus, gap in off.items()
            for side in [_UPPER if gap > 0 else _LOWER]
            if abs(_excess(plants[bus], side)) < AT_LIMIT * len(plants[bus])
            and errors[network.position[bus]] < _MOST_UNEXPLAINED * abs(gap)
        }
        is_optimal = file.is_matpower and len(self._held) < _LIMITED_SHARE * len(off)
        if is_optimal or not equipment.is_solved:
            self._held = {}
        # A plant that the file itself has past its limits was not held to them.
        self._bound = [b for b, plant in plants.items() if self._held and _passed(plant) is None]

    def units(self) -> list[Unit]:
        """Return the units, of which those at a limit hold it in place of their voltage."""
        return [
            unit
            if (side := self._held.get(unit.bus)) is None
            else unit._replace(
                v_set=None, power=complex(unit.power.real, unit.reactive_limits[side])
            )
            for unit in self._units
        ]

    def switch(self, solved: Sequence[Unit], network: Network, flow: PowerFlow) -> bool:
        """Hold the plants that passed a limit, and free those that passed their schedule.

        Return whether any changed.
        """
        before, plants = dict(self._held), _plants(solved)
        for bus in self._bound:
            gap = self._schedules[bus] - abs(flow.voltage[network.position[bus]])
            if bus not in before and (side := _passed(plants[bus])) is not None:
                self._held[bus] = side
            elif bus in before and gap * (1 if before[bus] == _UPPER else -1) < -SAME_VOLTAGE:
                del self._held[bus]
        return self._held != before

    def remarks(self, solved: Sequence[Unit]) -> Iterator[str]:
        """Name the plants that are at their limits, and those that are past them."""
        if held := [unit.name for unit in solved if unit.bus in self._held and not unit.v_set]:
            yield f"Reactive limits apply, as in the stored solution, and hold {listed(held)}."
        plants = _plants(solved).values()
        if past := [unit.name for plant in plants if _passed(plant) is not None for unit in plant]:
            yield f"These are past their reactive limits, which are not applied: {listed(past)}."


def _plants(units: Iterable[Unit]) -> dict[int, list[Unit]]:
    plants = defaultdict[int, list[Unit]](list)
    for unit in units:
        plants[unit.bus].append(unit)
    return plants


def _excess(plant: Sequence[Unit], side: int) -> float:
    """Return the Mvar by which a plant is past its lower or upper limit."""
    above = sum(unit.power.imag - unit.reactive_limits[side] for unit in plant)
    return above if side == _UPPER else -above


def _passed(plant: Sequence[Unit]) -> int | None:
    """Return the limit that a plant is past, if any."""
    return next((s for s in (_LOWER, _UPPER) if _excess(plant, s) > AT_LIMIT * len(plant)), None)
