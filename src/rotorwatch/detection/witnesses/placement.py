"""Where each PMU is: from the grid file and the file of placements, or from the machine file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.wording import listed
from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.laws import BranchLaw, BusLaw, Laws, Port, Variable
from rotorwatch.io.grids.equipment import Equipment
from rotorwatch.io.grids.opening import POWER_FLOW_SUFFIXES, open_power_flow, rated_units
from rotorwatch.models.parameters import (
    Machine,
    Machines,
    Meter,
    Witness,
    witness_meters,
)
from rotorwatch.network.cases import Branch, Case, Load, Shunt, case_path, load_case
from rotorwatch.network.placement import Pmu, circuits, read_pmus
from rotorwatch.network.placement import PmuSource as PmuSource

GridSource = Case | str | PathLike[str]

_SAME_LEVEL = (0.8, 1.25)  # a rated voltage over its bus's base; beyond, it is another winding's
_LARGEST_AUXILIARY = 0.15  # of a plant's rating; a larger load at its terminals is not its own
_LEAST_IMPEDANCE = 1e-5  # pu, for a step-up that is given as a ratio alone


class Grid(NamedTuple):
    """What Kirchhoff's laws need of a network. No power flow has to be solved for it."""

    name: str
    base_mva: float
    branches: Sequence[Branch]
    loads: Sequence[Load]
    shunts: Sequence[Shunt]
    units: Mapping[str, tuple[int, float]]  # the bus and rating of each one in service
    kv: Mapping[int, float] = {}
    converters: frozenset[int] = frozenset()  # buses with a device that has no model
    stars: frozenset[int] = frozenset()  # of three-winding transformers


def read_grid(source: GridSource) -> Grid:
    """Read a case, or a power flow."""
    name = "the grid"
    if not isinstance(source, Case | str | PathLike):
        raise InputError(f"the grid must be a file or a case, not a {type(source).__name__}.")
    if not isinstance(source, Case):
        path = case_path(source)
        if path.suffix.lower() not in ("", ".toml"):
            return _read_power_flow(path)
        name, source = str(source), load_case(path)
    units = {m.name: (m.bus, m.mva) for m in source.running if m.bus is not None}
    return Grid(name, source.base_mva, source.branches, source.loads, source.shunts, units)


def _read_power_flow(path: Path) -> Grid:
    if path.suffix.lower() in (".dyr", ".dyd"):
        raise InputError(
            f"{path}: dynamics data has no network. Give the power flow as --grid: "
            f"{', '.join(POWER_FLOW_SUFFIXES)}, or a case file."
        )
    file = open_power_flow(path)
    found = Equipment(file)
    units = {
        name: (found.bus_of(row), rating.mva)
        for name, rating, row in rated_units(file)
        if row.whole("stat", 1)
    }
    return Grid(
        *(str(path), file.base_mva, found.branches, found.loads, found.shunts, units),
        {number: bus.kv for number, bus in found.buses.items() if bus.kv > 0},
        frozenset(found.converter_buses),
        frozenset(number for number, bus in found.buses.items() if bus.kind is None),
    )


class Point(NamedTuple):
    """What one PMU measures. A factor takes its own per-unit value to the variable's."""

    site: str
    voltage: Variable
    current: Variable | None
    voltage_factor: float = 1.0
    power_factor: float = 1.0
    branch: int | None = None  # the one that it is on, by its position in the grid


@dataclass
class Placement:
    """`meters` holds the generators and then the other PMUs, and `points` follows that order."""

    machines: Machines
    meters: Machines
    points: list[Point]
    grid: Grid | None
    buses: dict[str, int]  # of the generators that are on the grid
    remarks: list[str]
    paths: list[Path] = field(default_factory=list)

    @property
    def sites(self) -> list[str]:
        """The names of the sites. Each generator's own PMU is one, and those come first."""
        return list(dict.fromkeys(point.site for point in self.points))

    @property
    def base_mva(self) -> float:
        """The base of the variables."""
        return self.grid.base_mva if self.grid else self.machines.base_mva

    def laws(self) -> Laws:
        """Return the laws that tie the PMUs together. PMU n has the phasors 2n and 2n + 1."""
        sites = {site: number for number, site in enumerate(self.sites)}
        laws, elements = Laws(len(sites)), []
        if self.grid:
            elements = [laws.add_branch(law) for law in _branch_laws(self.grid)]
            for law in self._bus_laws(self.grid):
                laws.add_bus(law)
        for machine, point in zip(self.machines.values(), self.points, strict=False):
            _add_plant(laws, machine, point, self.base_mva)
        for number, point in enumerate(self.points):
            # A voltage transformer on a line's side of its breaker goes dead with the line.
            line = () if point.branch is None else (elements[point.branch],)
            laws.add_phasor(2 * number, point.voltage, sites[point.site], *line)
            if point.current is not None:
                laws.add_phasor(2 * number + 1, point.current, sites[point.site])
        return laws

    def _bus_laws(self, grid: Grid) -> Iterator[BusLaw]:
        """Yield the buses with no load or unit whose current nobody could know."""
        currents = defaultdict[int, list[tuple[Variable, int]]](list)
        for number, line in enumerate(grid.branches):
            currents[line.from_bus].append((("i", number, 0), 1))
            currents[line.to_bus].append((("i", number, 1), 1))
        ours, units = defaultdict[int, list[Machine]](list), defaultdict[int, list[float]](list)
        for name, bus in self.buses.items():
            ours[bus].append(self.machines[name])
            currents[bus].append((("unit", name), -1))
        for bus, mva in grid.units.values():
            units[bus].append(mva)
        loads, shunts = defaultdict[int, complex](complex), defaultdict[int, complex](complex)
        for x in grid.loads:
            loads[x.bus] += complex(x.p_mw + x.ip_mw + x.yp_mw, -x.q_mvar - x.iq_mvar - x.yq_mvar)
        for shunt in grid.shunts:
            shunts[shunt.bus] += complex(shunt.g_mw, shunt.b_mvar)
        for bus, leaving in currents.items():
            rating = sum(machine.mva for machine in ours[bus])
            count = sum(machine.units or 1 for machine in ours[bus])
            has_stranger = len(units[bus]) > count and rating < 0.99 * sum(units[bus])
            has_load = bus in loads and not abs(loads[bus]) < _LARGEST_AUXILIARY * rating
            if not (has_stranger or has_load or bus in grid.converters):
                load = loads[bus] / grid.base_mva
                shunt_total = load + shunts[bus] / grid.base_mva
                error = t.AUXILIARY_ERROR * abs(load)
                yield BusLaw(f"bus {bus}", ("v", bus), leaving, shunt_total, error, rating > 0)


def _branch_laws(grid: Grid) -> Iterator[BranchLaw]:
    for number, (line, circuit) in enumerate(
        zip(grid.branches, circuits(grid.branches), strict=True)
    ):
        name = f"branch {line.from_bus}-{line.to_bus}" + f" circuit {circuit}" * (circuit != "1")
        start, end = (
            Port(("v", bus), ("i", number, side))
            for side, bus in enumerate((line.from_bus, line.to_bus))
        )
        yield BranchLaw(name, line, (start, end))


def _plant_port(machine: Machine, own: Point, meter: Machine | Witness) -> Port:
    """Return the voltage and the delivered current where one of a plant's PMUs measures."""
    place = (meter.transformer, meter.auxiliary_load)
    if place == (machine.transformer, machine.auxiliary_load):
        return Port(own.voltage, own.current)
    key = (machine.name, *place)
    if meter.transformer is None and machine.transformer is None:
        return Port(own.voltage, ("i", key))
    return Port(("v", key if meter.transformer else (machine.name, None, None)), ("i", key))


def _add_plant(laws: Laws, machine: Machine, own: Point, base_mva: float) -> None:
    """Join a generator's own PMU and those in its `witness` tables through its terminals."""
    every: list[Machine | Witness] = [machine, *machine.witness]
    meters = {_plant_port(machine, own, meter): meter for meter in every}
    if len(meters) == 1:
        return
    terminals = _plant_port(machine, own, Witness(name=machine.name, site=None))
    rating = machine.mva / base_mva / own.voltage_factor**2  # as an admittance
    for port, meter in meters.items():
        if port == terminals:
            continue
        step_up, load = meter.transformer, meter.auxiliary_load
        tap_error, load_error = machine.model_copy(
            update={"transformer": step_up, "auxiliary_load": load}
        ).step_up_errors
        onward = ("into", machine.name, meter.name) if step_up else port.current
        currents = [(terminals.current, -1), (onward, 1)]
        shunt = rating * complex(load.p, -load.q) if load else 0j
        name = f"the auxiliary load of {machine.name}"
        laws.add_bus(BusLaw(name, terminals.voltage, currents, shunt, rating * load_error, True))
        if step_up:
            line = {"from": 0, "to": 1, "tap": step_up.tap or 1.0, "shift_deg": step_up.shift or 0}
            line |= {"r": step_up.r / rating, "x": max(step_up.x, _LEAST_IMPEDANCE) / rating}
            ports = (port._replace(sign=-1), Port(terminals.voltage, onward))
            name, error = f"the step-up of {machine.name}", max(tap_error, t.TAP_ERROR)
            laws.add_branch(BranchLaw(name, Branch.model_validate(line), ports, error))


def place(machines: Machines, grid: GridSource | None, pmus: PmuSource | None) -> Placement:
    """Return where the PMUs are."""
    if pmus is not None and grid is None:
        raise InputError(
            "--pmus places PMUs on a network, so it needs --grid. With no grid file, describe a "
            "plant's second PMU in a [[generator.witness]] table of the machine file."
        )
    network, remarks = None if grid is None else read_grid(grid), list[str]()
    base_mva = network.base_mva if network else machines.base_mva
    buses = _generator_buses(machines, network, remarks) if network else {}
    meters, points = (
        [*machines.values(), *(x for m in machines.values() for x in witness_meters(m))],
        [],
    )
    for name, machine in machines.items():
        bus, factor = buses.get(name), machine.tap
        if network and bus is not None:
            factor = _voltage_factor(f"generator '{name}'", machine.kv, bus, network) or factor
        voltage = ("v", name if bus is None else bus)
        points.append(Point(name, voltage, ("unit", name), factor, machine.mva / base_mva))
    for machine, own in list(zip(machines.values(), points, strict=True)):
        for witness in machine.witness:
            port = _plant_port(machine, own, witness)
            points.append(Point(witness.site or witness.name, *port[:2], *own[3:5]))
    source = str(pmus) if isinstance(pmus, str | PathLike) else "pmus"
    if network and pmus is not None:
        ends, frequency = _Ends(network), meters[0].frequency
        for pmu in read_pmus(pmus):
            points.append(ends.point(pmu, f"{source}: PMU '{pmu.name}'"))
            kv = pmu.kv or network.kv.get(pmu.bus)
            rating = {"mva": base_mva, "kv": kv, "frequency": frequency}
            meters.append(
                Meter.of(pmu, **rating, has_current=pmu.to is not None, is_on_branch=True)
            )
    _check_names(source, machines, meters, points)
    paths = [Path(given) for given in (grid, pmus) if isinstance(given, str | PathLike)]
    every = Machines(meters, machines.remarks, base_mva)
    return Placement(machines, every, points, network, buses, remarks, paths)


def _check_names(
    source: str, machines: Machines, meters: Sequence[Machine], points: Sequence[Point]
) -> None:
    for name, count in Counter(meter.name for meter in meters).items():
        if count > 1:
            raise InputError(f"{source}: PMU '{name}': another PMU or a generator has this name.")
    for meter, point in zip(meters, points, strict=True):
        if point.site in machines and point.site != meter.name:
            raise InputError(
                f"{source}: PMU '{meter.name}': '{point.site}' is the site of that generator's own "
                "PMU alone. Give this site another name."
            )


def _generator_buses(machines: Machines, grid: Grid, remarks: list[str]) -> dict[str, int]:
    """Find each bus by the key `bus`, by the grid's unit of that name, or from a name BUS:ID."""
    known = {bus for line in grid.branches for bus in (line.from_bus, line.to_bus)}
    aliases, buses, apart = machines.origin.aliases if machines.origin else {}, {}, []
    for name, machine in machines.items():
        unit = aliases.get(name, name)
        number, colon, _ = unit.partition(":")
        by_name = int(number) if colon and number.isdecimal() else None
        bus = grid.units.get(unit, (by_name,))[0] if machine.bus is None else machine.bus
        if bus in known:
            buses[name] = bus
        elif not machine.in_service or (bus is not None and machine.bus is None):
            apart.append(name)
        else:
            problem = "has no 'bus'" if bus is None else f"is at bus {bus}, which the grid lacks"
            raise InputError(
                f"{grid.name}: generator '{name}' {problem}. In the machine file, give it the bus "
                "at which its own PMU measures, or else that of its terminals."
            )
    if apart:
        remarks.append(f"Not joined to the grid, and so not checked by it: {listed(apart)}.")
    return buses


def _voltage_factor(who: str, kv: float | None, bus: int, grid: Grid) -> float | None:
    if not kv or bus not in grid.kv:
        return None
    if not _SAME_LEVEL[0] < (factor := kv / grid.kv[bus]) < _SAME_LEVEL[1]:
        raise InputError(
            f"{who} has kv = {kv:g}, but its bus {bus} has a base of {grid.kv[bus]:g} kV in "
            f"{grid.name}. Both 'kv' and 'bus' are those where the PMU measures: correct one."
        )
    return factor


class _Ends:
    """Finds the end of a branch that a PMU is on."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._at = defaultdict[int, list[tuple[int, str, int, int]]](list)
        for number, (line, circuit) in enumerate(
            zip(grid.branches, circuits(grid.branches), strict=True)
        ):
            self._at[line.from_bus].append((line.to_bus, circuit, number, 0))
            self._at[line.to_bus].append((line.from_bus, circuit, number, 1))

    def point(self, pmu: Pmu, who: str) -> Point:
        if pmu.bus not in self._at:
            raise InputError(
                f"{who}: {self._grid.name} has no bus {pmu.bus} in service. Correct 'bus'."
            )
        factor = _voltage_factor(who, pmu.kv, pmu.bus, self._grid) or 1.0
        site = pmu.site or f"bus {pmu.bus}"
        if pmu.to is None:
            return Point(site, ("v", pmu.bus), None, factor)
        number, side = self._end(pmu, who)
        return Point(site, ("v", pmu.bus), ("i", number, side), factor, branch=number)

    def _end(self, pmu: Pmu, who: str) -> tuple[int, int]:
        grid, found = self._grid, defaultdict[int | None, dict[str, tuple[int, int]]](dict)
        for far, circuit, number, side in self._at[pmu.bus]:
            # A winding of three leads to either of the other two.
            beyond = [end[0] for end in self._at[far]] if far in grid.stars else []
            for bus in {far, *beyond} - {pmu.bus}:
                found[bus][circuit.upper()] = (number, side)
        if pmu.to not in found:
            raise InputError(
                f"{who}: {grid.name} has no branch in service from bus {pmu.bus} to bus {pmu.to}. "
                f"Correct 'to'. {suggest('', map(str, found))}"
            )
        parallel = found[pmu.to]
        if pmu.circuit is None and len(parallel) == 1:
            return next(iter(parallel.values()))
        if (circuit := (pmu.circuit or "").strip().upper()) not in parallel:
            problem = f"no circuit '{pmu.circuit}' in service" if circuit else "several circuits"
            raise InputError(
                f"{who}: {grid.name} has {problem} between buses {pmu.bus} and {pmu.to}. "
                f"Set 'circuit'. {suggest('', parallel)}"
            )
        return parallel[circuit]
