"""The units of a power flow: which of them run, and what each holds."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.io.dynamics.records import Rating
from rotorwatch.io.grids.equipment import LOAD_BUS, SLACK_BUS, Equipment
from rotorwatch.io.grids.opening import rated_units, unit_tap
from rotorwatch.io.grids.tables import PowerFlowFile, Row

AT_LIMIT = 0.1  # Mvar; what a solver's tolerance and the file's digits leave
SAME_VOLTAGE = 5e-4  # pu; the same, for a voltage
_NO_LIMIT = 9000.0  # Mvar; files write 9999 for none
_INVERTER_FUELS = ("wind", "solar", "storage")


class Unit(NamedTuple):
    """A unit in service, in MW and Mvar."""

    name: str
    bus: int
    rating: Rating
    row: Row
    power: complex
    v_set: float | None = None  # of its bus, unless it holds its reactive power

    @property
    def tap(self) -> float:
        """The ratio of a step-up in its own record."""
        return unit_tap(self.row)

    @property
    def reactive_limits(self) -> tuple[float, float]:
        """The least and the most that it may deliver."""
        return self.row.number_or("qb", -math.inf), self.row.number_or("qt", math.inf)

    @property
    def reactive_weight(self) -> float:
        """By what it shares its plant's reactive power: its range if it has one, or its rating."""
        low, high = self.reactive_limits
        return high - low if 0 < high - low < _NO_LIMIT else self.rating.mva

    @property
    def is_inverter(self) -> bool:
        """Whether the power flow itself marks it as a wind, solar or storage plant."""
        return bool(self.row.number_or("wmod", 0.0)) or self.row.text("fuel") in _INVERTER_FUELS


class Dispatch:
    """The units that run on a network, and the one that takes up the slack."""

    def __init__(self, file: PowerFlowFile, equipment: Equipment) -> None:
        self._file, self._equipment = file, equipment
        self.remarks: list[str] = []
        self._overruled: list[str] = []  # units whose scheduled voltage is not their plant's
        plants = self._plants()
        self.units = [
            unit._replace(v_set=v_set)
            for bus, plant in plants.items()
            for v_set in [self._voltage(bus, plant)]
            for unit in plant
        ]
        holding = [unit for unit in self.units if unit.v_set]
        if not holding:
            problem = (
                f"{file.path}: no generator is in service on a bus of type 2 or 3 in the network. "
                "Check the buses' types and the generators' status."
            )
            raise InputError(" ".join([problem, *self.remarks]))
        if self._overruled:
            self.remarks.append(
                "The units on a bus hold the voltage of the last in the file, so that of "
                f"{listed(self._overruled)} is not used."
            )
        slacks = [unit for unit in holding if equipment.buses[unit.bus].kind == SLACK_BUS]
        self.slack = max(slacks or holding, key=lambda unit: unit.rating.mva)
        if len({unit.bus for unit in slacks}) != 1:
            found = "several slack buses" if slacks else "no slack bus with a unit in service"
            self.remarks.append(f"The file has {found}, so '{self.slack.name}' takes up the slack.")
        if not equipment.is_solved and (remote := [u.name for u in holding if _is_remote(u)]):
            self.remarks.append(
                f"The file holds no solution, so {listed(remote)} hold their scheduled voltage at "
                "their own bus, and not at the remote one."
            )

    def _plants(self) -> dict[int, list[Unit]]:
        plants, names = defaultdict[int, list[Unit]](list), set[str]()
        idle, cut_off = list[str](), list[str]()
        for name, rating, row in rated_units(self._file):
            if name in names:
                raise row.error(f"unit '{name}' appears twice. Give each its own ID.")
            if rating.mva < 0:
                raise row.error(f"MBASE must be above 0 MVA, not {rating.mva:g}.")
            names.add(name)
            bus = self._equipment.buses.get(number := self._equipment.bus_of(row))
            if not row.checked().whole("stat", 1, range(2)):
                continue
            if bus is None:
                cut_off.append(name)
            elif bus.kind == LOAD_BUS and not self._file.is_matpower:
                idle.append(name)
            else:
                power = complex(row.number("pg", 0.0), row.number("qg", 0.0))
                plants[number].append(Unit(name, number, rating, row, power))
        if idle:
            self.remarks.append(
                f"As in PSS/E, a unit on a bus of type 1 is out of service: {each(idle)}. "
                "To run one, give its bus type 2."
            )
        if cut_off:
            self.remarks.append(
                f"These units are cut off from the main network, and left out: {each(cut_off)}."
            )
        return plants

    def _voltage(self, number: int, plant: Sequence[Unit]) -> float | None:
        """Return a plant's scheduled voltage, or the stored one if it regulates another bus."""
        bus, last = self._equipment.buses[number], plant[-1]
        if bus.kind == LOAD_BUS:
            return None
        scheduled = last.row.number("vs", 1.0)
        if not 0.3 < scheduled < 2:
            raise last.row.error(f"its scheduled voltage is in per unit, not {scheduled:g}.")
        self._overruled += [
            unit.name
            for unit in plant
            if abs(unit.row.number("vs", 1.0) - scheduled) > SAME_VOLTAGE
        ]
        # PSS/E stops once a plant is near its schedule, where MATPOWER holds it exactly.
        near = abs(bus.magnitude - scheduled) < SAME_VOLTAGE and not self._file.is_matpower
        is_stored = self._equipment.is_solved and (near or any(map(_is_remote, plant)))
        return bus.magnitude if is_stored else scheduled


def each(names: Sequence[str]) -> str:
    """Quote every name, since a unit that is not simulated must never go unnoticed."""
    return ", ".join(f"'{name}'" for name in names)


def _is_remote(unit: Unit) -> bool:
    return abs(unit.row.whole("ireg", 0)) not in (0, unit.bus)
