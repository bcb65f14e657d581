"""Solve a file's power flow, with every unit that runs, and compare it with the stored one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.io.grids.dispatch import AT_LIMIT, Dispatch, Unit
from rotorwatch.io.grids.equipment import Equipment
from rotorwatch.io.grids.tables import PowerFlowFile
from rotorwatch.models.parameters import Machine
from rotorwatch.network.admittance import Network, Phasors
from rotorwatch.network.cases import Case, Load, Voltage
from rotorwatch.network.power_flow import solve_power_flow

AGREEMENT = 1e-3  # pu, between our voltages and the file's, within which nothing is said

_DIGITS = 9  # kept of a solved value, in per unit, degrees or MW


class Solution(NamedTuple):
    """The operating point."""

    units: list[Unit]  # with the power that each delivers
    loads: list[Load]  # with those that stand in for devices with no model
    voltages: list[Voltage]
    remarks: list[str]


def solve(file: PowerFlowFile, equipment: Equipment, dispatch: Dispatch) -> Solution:
    """Taps and switched shunts stay as they stand, and no reactive limit is applied."""
    loads, remarks = list(equipment.loads), []
    network = _network(file, equipment, dispatch, loads)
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
            network = _network(file, equipment, dispatch, loads)
            instead = "What they draw in the stored solution becomes load at their buses."
        remarks.append(f"There is no model for {', '.join(equipment.unmodelled)}. {instead}")
    try:
        flow = solve_power_flow(network)
    except InputError as error:
        raise InputError(" ".join([f"{file.path}: {error}", *remarks])) from error
    solved = zip(dispatch.units, (flow.generation * file.base_mva).tolist(), strict=True)
    units = [unit._replace(power=power) for unit, power in solved]
    if equipment.is_solved:
        remarks += _disagreement(file, equipment, network, dispatch, stored, flow.voltage)
    remarks += _past_limits(units)
    polar = abs(flow.voltage).round(_DIGITS), np.angle(flow.voltage, deg=True).round(_DIGITS)
    voltages = [
        Voltage(bus=bus, v=v, angle_deg=angle)
        for bus, v, angle in zip(network.buses, *polar, strict=True)
    ]
    return Solution(units, loads, voltages, remarks)


def as_load(bus: int, power: complex) -> Load:
    """Return the load that draws this power."""
    return Load(bus=bus, p_mw=round(power.real, _DIGITS), q_mvar=round(power.imag, _DIGITS))


def _network(
    file: PowerFlowFile, equipment: Equipment, dispatch: Dispatch, loads: Iterable[Load]
) -> Network:
    """Return the network with units that have only what a power flow reads."""
    units = [
        Machine.model_construct(
            name=unit.name,
            mva=unit.reactive_weight,
            bus=unit.bus,
            v_set=unit.v_set,
            p_mw=unit.power.real,
            q_mvar=unit.power.imag,
            slack=unit is dispatch.slack,
        )
        for unit in dispatch.units
    ]
    starts = equipment.buses.items()
    case = Case.model_construct(
        base_mva=file.base_mva,
        generator=tuple(units),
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
    dispatch: Dispatch,
    stored: Phasors,
    solved: Phasors,
) -> list[str]:
    """Say how far the solution is from the stored one, and what shows why."""
    off = abs(solved - stored)
    if off.max() <= AGREEMENT:
        return []
    moved = [
        unit.name
        for unit in dispatch.units
        if unit.v_set and abs(unit.v_set - equipment.buses[unit.bus].magnitude) > AGREEMENT
    ]
    if moved:
        reason = f"the scheduled voltage of {listed(moved)} is not the stored one"
    else:
        lacking = _unbalanced(network, dispatch.units, stored)
        lacking.imag[[network.position[unit.bus] for unit in dispatch.units if unit.v_set]] = 0
        lacking[network.position[dispatch.slack.bus]] = 0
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


def _past_limits(units: Sequence[Unit]) -> list[str]:
    """Name the units of each plant that delivers or absorbs more than all of them can."""
    above, below = defaultdict[int, float](float), defaultdict[int, float](float)
    for unit in units:
        low, high = unit.reactive_limits
        above[unit.bus] += unit.power.imag - high - AT_LIMIT
        below[unit.bus] += low - unit.power.imag - AT_LIMIT
    past = [unit.name for unit in units if max(above[unit.bus], below[unit.bus]) > 0]
    text = f"The power flow applies no reactive limits, and these are past theirs: {listed(past)}."
    return [text] if past else []
