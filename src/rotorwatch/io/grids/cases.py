"""Make a case of a power flow and its dynamics data or typical machines, and write it as a file."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.schema import validate
from rotorwatch._base.wording import listed
from rotorwatch.io.grids.dispatch import Dispatch, Unit, each
from rotorwatch.io.grids.equipment import Equipment
from rotorwatch.io.grids.opening import POWER_FLOW_SUFFIXES, open_power_flow
from rotorwatch.io.grids.solution import Solution, as_load, solve
from rotorwatch.io.grids.tables import PowerFlowFile
from rotorwatch.io.machines import machine_file_text, read_machines, toml_value
from rotorwatch.io.typical import typical_values
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.network import cases
from rotorwatch.network.cases import Case

_KIND_BY_FUEL = {"hydro": "hydro", "ng": "gas"}
_GOVERNOR = {"model": "tgov1", "r": 0.05, "t1": 0.5, "vmax": 1.1, "vmin": 0, "t2": 2.1, "t3": 7}
_EXCITER = {"model": "sexs", "ta_tb": 0.1, "tb": 10, "k": 100, "te": 0.1, "emin": -4, "emax": 6}
_LOADING = 0.8  # of a rating that has to be chosen
_MOST_ABSORBED = 0.3  # pu of reactive power; a round rotor falls out of step at about twice this

DYNAMICS_SUFFIXES = (".dyr", ".dyd")

_USUAL_FREQUENCY = 60.0  # Hz
_DIGITS = 9  # kept of a solved power, in MW

_FIRST_GENERATOR = "\n[[generator]]\n"


def fitting_rating(unit: Unit) -> float:
    """Return the file's rating or, where a machine of that size could not run, one that can."""
    needed = max(abs(unit.power), -unit.power.imag / _MOST_ABSORBED)
    return unit.rating.mva if needed <= unit.rating.mva else math.ceil(needed / _LOADING)


def typical_machine(unit: Unit, mva: float) -> Machine:
    """Return a machine of this rating, with a governor unless the unit makes no power."""
    kind = _KIND_BY_FUEL.get(unit.row.text("fuel"), "steam")
    data: dict[str, Any] = {"name": unit.name, "typical": True, "mva": mva, "kv": unit.rating.kv}
    data |= typical_values(kind) | {"exciter": _EXCITER}
    if unit.power.real > 0:
        data["governor"] = _GOVERNOR
    if any(unit.rating.transformer):
        data["transformer"] = dict(zip("rx", unit.rating.transformer, strict=True))
    return validate(Machine, data, f"{unit.row.path}: line {unit.row.line}, generator")


def load_case(
    case: str | PathLike[str],
    *,
    raw: str | PathLike[str] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Case:
    """Read a case, to simulate it.

    Args:
        case: "wscc9", "ne68" or a case file (.toml); dynamics data (.dyr or .dyd); or a power
            flow alone (.raw, .rawx or MATPOWER's .m), whose units then get typical machines.
        raw: The power flow that goes with dynamics data.
        aliases: New names for a power flow's units, which are `BUS:ID`, as in `{"G1": "1:1"}`.

    Returns:
        The case. Its `remarks` list what was assumed or left out.
    """
    path, aliases = cases.case_path(case), aliases or {}
    suffix = path.suffix.lower()
    if suffix in DYNAMICS_SUFFIXES:
        if raw is None:
            raise InputError(
                f"{path}: dynamics data has no network. Add the power flow that goes with it, "
                f"as in --raw {path.with_suffix('.raw')}"
            )
        return with_network(read_machines(path, raw=raw, aliases=aliases), Path(raw), aliases)
    if raw is not None:
        raise InputError(
            f"{raw}: --raw goes with a .dyr file, and {path.name} is none. "
            "Give the .dyr as the case, and the power flow as --raw."
        )
    if suffix in POWER_FLOW_SUFFIXES:
        return _with_typical_machines(path, aliases)
    if aliases:
        raise InputError(f"{path}: --alias is for a power flow's units. Rename them in the file.")
    return cases.load_case(path)


def with_network(machines: Machines, power_flow: Path, aliases: Mapping[str, str]) -> Case:
    """Put machines that were read with a power flow onto its network."""
    reading = _Reading(open_power_flow(power_flow))
    by_unit = {aliases.get(name, name): machine for name, machine in machines.items()}
    running = {unit.name for unit in reading.solution.units}
    swinging = [m for unit, m in by_unit.items() if unit in running and not m.infinite_bus]
    remarks = list(machines.remarks)
    for role, held in (("governor", "torque"), ("exciter", "field voltage")):
        if without := [machine.name for machine in swinging if not getattr(machine, role)]:
            remarks.append(f"With no {role}, a simulation keeps the {held} of {listed(without)}.")
    return reading.case(by_unit, next(iter(machines.values())).frequency, remarks)


def _with_typical_machines(path: Path, aliases: Mapping[str, str]) -> Case:
    file = open_power_flow(path)
    reading = _Reading(file)
    units = [unit for unit in reading.solution.units if not unit.is_inverter]
    machines = {unit.name: typical_machine(unit, fitting_rating(unit)) for unit in units}
    for new, old in aliases.items():
        if old not in machines:
            raise InputError(f"{path}: --alias {new}={old}: no such unit. {suggest(old, machines)}")
        machines[old] = machines[old].model_copy(update={"name": new})
    remarks = [
        f"{path.name} has no dynamics data, so its units have typical machines and controllers, "
        f"and the results are only indicative. For their own, give a .dyr with --raw {path.name}."
    ]
    if raised := [unit.name for unit in units if machines[unit.name].mva != unit.rating.mva]:
        remarks.append(f"The rating of {listed(raised)} is raised to suit the unit's output.")
    if file.frequency is None:
        remarks.append(
            f"The data states no frequency, so {_USUAL_FREQUENCY:g} Hz is assumed. For another, "
            "convert it to a case file and change 'frequency' there."
        )
    return reading.case(machines, file.frequency or _USUAL_FREQUENCY, remarks)


class _Reading:
    """A power flow, solved."""

    def __init__(self, file: PowerFlowFile) -> None:
        self._file, self._equipment = file, Equipment(file)
        self._dispatch = Dispatch(file, self._equipment)
        self.solution: Solution = solve(file, self._equipment, self._dispatch)

    def case(self, machines: Mapping[str, Machine], frequency: float, said: Sequence[str]) -> Case:
        """Return the case in which the units that have no machine are negative loads."""
        path, solution = self._file.path, self.solution
        modelled = {unit.name: unit for unit in solution.units if unit.name in machines}
        netted = [unit for unit in solution.units if unit.name not in machines]
        if not modelled:
            problem = (
                f"{path}: no unit in service has a synchronous machine's model, so there is "
                "nothing to simulate. Check that the dynamics data belongs to this power flow."
            )
            raise InputError(" ".join([problem, *self._dispatch.remarks]))
        remarks = [*said, *self._equipment.remarks, *self._dispatch.remarks, *solution.remarks]
        if netted:
            remarks.append(
                "Inverter plants, and other units with no machine model, become negative loads: "
                f"{each([unit.name for unit in netted])}, with "
                f"{sum(unit.power.real for unit in netted):,.1f} MW in all."
            )
        if idle := [machine.name for unit, machine in machines.items() if unit not in modelled]:
            remarks.append(f"Out of service, and so not simulated: {each(idle)}.")
        keys = self._dispatch_keys(modelled)
        data = {
            "title": path.name,
            "frequency": frequency,
            "base_mva": self._file.base_mva,
            "branches": self._equipment.branches,
            "loads": [*solution.loads, *(as_load(unit.bus, -unit.power) for unit in netted)],
            "shunts": self._equipment.shunts,
            "voltages": solution.voltages,
            "generator": [
                machine.model_copy(update=keys.get(unit, {"in_service": False}))
                for unit, machine in machines.items()
            ],
        }
        return validate(Case, data, str(path)).with_remarks(remarks)

    def _dispatch_keys(self, units: Mapping[str, Unit]) -> dict[str, dict[str, Any]]:
        """Return the keys that give each unit its solved operating point."""
        largest = max(units.values(), key=lambda unit: (bool(unit.v_set), unit.rating.mva))
        slack = units.get(self._dispatch.slack.name, largest)
        at_bus = Counter(unit.bus for unit in units.values())
        solved = {voltage.bus: voltage.v for voltage in self.solution.voltages}
        by_unit = {}
        for name, unit in units.items():
            keys: dict[str, Any] = {"bus": unit.bus}
            keys |= {"slack": True} if unit is slack else {"p_mw": round(unit.power.real, _DIGITS)}
            if unit.v_set or unit is slack:
                keys["v_set"] = unit.v_set or solved[unit.bus]
            if at_bus[unit.bus] > 1 or not unit.v_set:
                keys["q_mvar"] = round(unit.power.imag, _DIGITS)
            by_unit[name] = keys | ({"tap": unit.tap} if unit.tap != 1 else {})
        return by_unit


def case_file_text(case: Case) -> str:
    """Return TOML that reads back as the same case, with its remarks as comments."""
    machines = Machines(case.machines().values(), case.remarks, case.base_mva)
    head, _, generators = machine_file_text(machines).partition(_FIRST_GENERATOR)
    lines = [f"title = {toml_value(case.title)}"] if case.title else []
    if case.load_model:
        lines.append(f"load_model = {toml_value(case.load_model)}")
    for key in ("branches", "loads", "shunts", "voltages"):
        if entries := getattr(case, key):
            lines += ["", f"{key} = [", *(f"  {toml_value(entry)}," for entry in entries), "]"]
    return head + "\n".join(lines) + "\n" + _FIRST_GENERATOR + generators
