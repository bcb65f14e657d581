"""PMUs on the network's branches: the file that places them, and what they would measure."""

import cmath
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.schema import Table, read_toml, validate
from rotorwatch.models.parameters import Instrument
from rotorwatch.network.admittance import Network, Phasors
from rotorwatch.network.cases import Branch, Case, load_case
from rotorwatch.recording.samples import Floats

PmuSource = str | PathLike[str] | Sequence[Mapping[str, Any]]

LAYOUTS = ("plants", "grid")


class Pmu(Instrument):
    """One entry of the file of placements."""

    bus: int
    to: int | None = None
    circuit: str | None = Field(None, coerce_numbers_to_str=True)

    @model_validator(mode="after")
    def _check_branch(self) -> Self:
        if self.to is None and self.circuit is not None:
            raise ValueError("a 'circuit' needs 'to', the bus at the branch's far end")
        return self


class PmuFile(Table):
    """The file of placements."""

    pmu: tuple[Pmu, ...] = Field(min_length=1)


def read_pmus(pmus: PmuSource) -> tuple[Pmu, ...]:
    """Read the file of placements, or its tables as plain data."""
    if isinstance(pmus, str | PathLike):
        return read_toml(Path(pmus), PmuFile).pmu
    return validate(PmuFile, {"pmu": pmus}, "pmus").pmu


def circuits(branches: Sequence[Branch]) -> list[str]:
    """Return each branch's circuit. Where none is stated, parallel ones count from 1."""
    ends = [frozenset((line.from_bus, line.to_bus)) for line in branches]
    taken = {(pair, line.circuit) for pair, line in zip(ends, branches, strict=True)}
    found = []
    for pair, line in zip(ends, branches, strict=True):
        free = (name for name in map(str, itertools.count(1)) if (pair, name) not in taken)
        found.append(line.circuit or next(free))
        taken.add((pair, found[-1]))
    return found


def place_pmus(case: Case | str | PathLike[str], layout: str = "grid") -> list[dict[str, Any]]:
    """Return PMUs for a case, as the `pmus` of `simulate`, `attack` and `estimate`.

    "plants" has one at the far end of each branch from a generator's bus, such as the high side of
    its step-up. "grid" has one at every end of every branch, except at a generator's own terminals.
    Each is named BUS-TO-CIRCUIT, and those at one bus form the site "bus BUS".
    """
    case = case if isinstance(case, Case) else load_case(case)
    if layout not in LAYOUTS:
        raise InputError(f"unknown layout of PMUs '{layout}'. {suggest(str(layout), LAYOUTS)}")
    ends, fed = _ends(case.branches), {machine.bus for machine in case.running}
    neighbours = defaultdict[int, set[int]](set)
    for bus, to, _ in ends:
        neighbours[bus].add(to)
    return [
        {"name": f"{bus}-{to}-{circuit}", "bus": bus, "to": to, "circuit": circuit}
        | {"site": f"bus {bus}"}
        for bus, to, circuit in sorted(ends)
        if (to in fed if layout == "plants" else bus not in fed or len(neighbours[bus]) > 1)
    ]


def placement_text(pmus: Sequence[Mapping[str, Any]]) -> str:
    """Return the file of placements for what `place_pmus` gave."""
    return "\n".join(
        "[[pmu]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in pmu.items())
        for pmu in pmus
    )


def _ends(branches: Sequence[Branch]) -> dict[tuple[int, int, str], int]:
    """Return each branch's position by its near bus, far bus and circuit, from both ends."""
    return {
        (near, far, circuit.upper()): number
        for number, (line, circuit) in enumerate(zip(branches, circuits(branches), strict=True))
        for near, far in itertools.permutations((line.from_bus, line.to_bus))
    }


class BranchPmus:
    """The PMUs of a simulation. `buses` holds the positions of those whose voltages they need."""

    def __init__(self, network: Network, source: PmuSource | None) -> None:
        self._network, self._pmus = network, () if source is None else read_pmus(source)
        self.names = [pmu.name for pmu in self._pmus]
        self._parallel = defaultdict[tuple[int, int | None], dict[str, int]](dict)
        for (near, far, circuit), number in _ends(network.case.branches).items():
            self._parallel[near, far][circuit] = number
        taken, self._branches = {machine.name for machine in network.case.generator}, []
        for pmu in self._pmus:
            if pmu.name in taken:
                raise InputError(f"PMU '{pmu.name}': another PMU or a generator has this name.")
            taken.add(pmu.name)
            self._branches.append(self._branch_of(pmu))
        numbers = {bus for pmu in self._pmus for bus in (pmu.bus, pmu.to) if bus is not None}
        self._column = {bus: column for column, bus in enumerate(numbers)}
        self.buses = np.array([network.position[bus] for bus in self._column], np.int64)

    def _branch_of(self, pmu: Pmu) -> int | None:
        if pmu.bus not in self._network.position:
            raise InputError(f"PMU '{pmu.name}': the case has no bus {pmu.bus}. Correct 'bus'.")
        if pmu.to is None:
            return None
        parallel = self._parallel[pmu.bus, pmu.to]
        if not parallel:
            raise InputError(
                f"PMU '{pmu.name}': no branch joins buses {pmu.bus} and {pmu.to}. Correct 'to'."
            )
        circuit = (pmu.circuit or (min(parallel) if len(parallel) == 1 else "")).strip().upper()
        if circuit not in parallel:
            raise InputError(
                f"PMU '{pmu.name}': the circuits between buses {pmu.bus} and {pmu.to} are "
                f"{', '.join(parallel)}. Set 'circuit' to one of them."
            )
        return parallel[circuit]

    def truth(self, time: Floats, voltages: Phasors, opened: Mapping[int, float]) -> Floats:
        """Return u, φ, p and q by sample and PMU. `opened` has the time of each branch's trip."""
        measured = np.empty((4, len(time), len(self._pmus)))
        for k, (pmu, number) in enumerate(zip(self._pmus, self._branches, strict=True)):
            near, power = voltages[:, self._column[pmu.bus]], np.full(len(time), np.nan * 1j)
            if number is not None and pmu.to is not None:
                own, across = _admittances(self._network.case.branches[number], pmu.bus)
                current = own * near + across * voltages[:, self._column[pmu.to]]
                power = near * current.conj() * (time < opened.get(number, math.inf))
            measured[:, :, k] = abs(near), np.unwrap(np.angle(near)), power.real, power.imag
        return measured


def _admittances(line: Branch, bus: int) -> tuple[complex, complex]:
    """Return the current into a branch at one end, for 1 pu there and for 1 pu at the other."""
    series, ratio = 1 / complex(line.r, line.x), cmath.rect(line.tap, math.radians(line.shift_deg))
    own = series + 0.5j * line.b
    if bus == line.from_bus:
        return own / line.tap**2 + complex(line.g_from, line.b_from), -series / ratio.conjugate()
    return own + complex(line.g_to, line.b_to), -series / ratio
