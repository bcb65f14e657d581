"""A case: a network, its loads and its generators."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, PrivateAttr, model_validator

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.schema import Table, read_toml
from rotorwatch.models.parameters import Machine, MachineFile

PACKAGED = {path.stem: path for path in sorted(Path(__file__).with_name("cases").glob("*.toml"))}
IMPORTED_SUFFIXES = (".dyr", ".dyd", ".raw", ".rawx", ".m")  # which `formats` makes a case of


class Load(Table):
    """Power drawn: a constant part, and parts at 1 pu that follow U and U²."""

    bus: int
    p_mw: float = 0.0
    q_mvar: float = 0.0
    ip_mw: float = 0.0
    iq_mvar: float = 0.0
    yp_mw: float = 0.0
    yq_mvar: float = 0.0


class LoadModel(Table):
    """What the loads' constant part becomes after the power flow. The rest is an impedance."""

    p_current: float = Field(default=0.0, ge=0, le=1)
    p_power: float = Field(default=0.0, ge=0, le=1)
    q_current: float = Field(default=0.0, ge=0, le=1)
    q_power: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        if max(self.p_current + self.p_power, self.q_current + self.q_power) > 1 + 1e-9:
            raise ValueError("the shares of current and power add up to more than 1")
        return self


class Voltage(Table):
    """Where the power flow starts from at one bus. The slack bus keeps its angle."""

    bus: int
    v: PositiveFloat = 1.0
    angle_deg: float = 0.0


class Shunt(Table):
    """An admittance to ground, as the power at 1 pu. A capacitor has `b_mvar` above 0."""

    bus: int
    g_mw: float = 0.0
    b_mvar: float = 0.0


class Branch(Table):
    """A π section on the system base, behind an ideal ratio on the `from` side."""

    from_bus: int = Field(alias="from")
    to_bus: int = Field(alias="to")
    circuit: str | None = Field(None, coerce_numbers_to_str=True)  # tells parallel ones apart
    r: float = 0.0
    x: float
    b: float = 0.0
    tap: PositiveFloat = 1.0
    shift_deg: float = 0.0  # by which the `from` bus leads with no load
    # Admittances at its two buses, which leave the network with it.
    g_from: float = 0.0
    b_from: float = 0.0
    g_to: float = 0.0
    b_to: float = 0.0

    @model_validator(mode="after")
    def _check_branch(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f"both ends are bus {self.to_bus}. Correct 'from' or 'to'")
        if self.r == self.x == 0:
            raise ValueError("'r' and 'x' are both 0. Give it an impedance, or merge its buses")
        return self


class Case(MachineFile):
    """A network with its generators. `machines()` returns their data for the filters."""

    loads: tuple[Load, ...] = ()
    branches: tuple[Branch, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    voltages: tuple[Voltage, ...] = ()
    load_model: LoadModel | None = None
    _remarks: tuple[str, ...] = PrivateAttr(())

    @property
    def remarks(self) -> tuple[str, ...]:
        """What was assumed or left out when the case was read from another tool's files."""
        return self._remarks

    def with_remarks(self, remarks: Iterable[str]) -> Self:
        """Return the same case with these remarks."""
        copy = self.model_copy()
        copy._remarks = tuple(remarks)
        return copy

    @property
    def running(self) -> list[Machine]:
        """The generators that are in service."""
        return [machine for machine in self.generator if machine.in_service]

    @property
    def buses(self) -> list[int]:
        """The bus numbers, in order."""
        return sorted({bus for line in self.branches for bus in (line.from_bus, line.to_bus)})

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        if not self.branches:
            raise ValueError("there are no 'branches'. A simulation needs a network: add them")
        self._check_dispatch()
        connected = set(self.buses)
        for kind, parts in (
            ("load", self.loads),
            ("shunt", self.shunts),
            ("generator", self.running),
            ("voltage", self.voltages),
        ):
            for part in parts:
                if part.bus not in connected:
                    raise ValueError(
                        f"a {kind} is at bus {part.bus}, which no branch reaches: the bus is "
                        "unknown or an island. Correct the number or add a branch"
                    )
        return self

    def _check_dispatch(self) -> None:
        slacks = sum(machine.slack for machine in self.running)
        if slacks != 1:
            raise ValueError(f"{slacks} generators have 'slack = true'. Give it to exactly one")
        voltages: dict[int | None, float | None] = {}
        for machine in self.running:
            held = "v_set" if machine.slack or machine.q_mvar is None else "q_mvar"
            for key in ("bus", held) if machine.slack else ("bus", held, "p_mw"):
                if getattr(machine, key) is None:
                    raise ValueError(
                        f"generator '{machine.name}': the key '{key}' is missing. Add it"
                    )
            if machine.v_set and voltages.setdefault(machine.bus, machine.v_set) != machine.v_set:
                raise ValueError(f"the generators at bus {machine.bus} differ in 'v_set'")


def case_path(case: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """Return the file of a packaged case, or of a path relative to `folder`."""
    name = os.fspath(case)
    if name.lower() in PACKAGED:
        return PACKAGED[name.lower()]
    path = folder / name
    if not path.suffix and not path.exists():
        raise InputError(f"{name}: no such case or file. {suggest(name, PACKAGED)}")
    return path


def load_case(case: str | os.PathLike[str]) -> Case:
    """Read a case: "wscc9", "ne68", or the path of a TOML file in the same format."""
    path = case_path(case)
    if path.suffix.lower() in IMPORTED_SUFFIXES:
        raise InputError(f"{path}: read it with rotorwatch.load_case first, and give the result.")
    return read_toml(path, Case)
