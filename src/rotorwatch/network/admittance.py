"""The network as a sparse admittance matrix, and its LU factors for compiled code."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.network.cases import Branch, Case

Phasors = NDArray[np.complex128]

_MOST_BUSES_LISTED = 8


class Triangle(NamedTuple):
    """The entries of a triangular matrix off its diagonal, in the order of substitution."""

    row: NDArray[np.int64]
    column: NDArray[np.int64]
    value: Phasors


class Factors(NamedTuple):
    """Y = L D U after permutation, with unit diagonals in L and U."""

    lower: Triangle
    upper: Triangle
    inverse_diagonal: Phasors
    current_slot: NDArray[np.int64]  # for each bus, where a current enters
    voltage_slot: NDArray[np.int64]  # and where its voltage comes out


class Demand(NamedTuple):
    """The load at each bus, per unit at 1 pu: its parts that follow 1, U and U²."""

    power: Phasors
    current: Phasors
    impedance: Phasors

    def at(self, magnitude: NDArray[np.float64]) -> Phasors:
        """Return the power drawn at these voltages."""
        return self.power + magnitude * (self.current + magnitude * self.impedance)

    def slope(self, magnitude: NDArray[np.float64]) -> Phasors:
        """Return the derivative of that power by the voltage."""
        return self.current + 2 * magnitude * self.impedance


class Network:
    """A case's buses, numbered from zero, and the matrices that join them."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.buses = case.buses
        self.position: dict[int | None, int] = {bus: i for i, bus in enumerate(self.buses)}
        self.generators = case.running
        self.generator_buses = np.array([self.position[m.bus] for m in self.generators])
        parts = (("p_mw", "q_mvar"), ("ip_mw", "iq_mvar"), ("yp_mw", "yq_mvar"))
        self.demand = Demand(*(self._load(*keys) / case.base_mva for keys in parts))

    def by_bus(self, entries: Iterable[tuple[int | None, complex]]) -> Phasors:
        """Add up values that are given with their bus numbers."""
        totals = np.zeros(len(self.buses), complex)
        for bus, value in entries:
            totals[self.position[bus]] += value
        return totals

    def admittance(self, branches: Sequence[Branch], to_ground: Phasors | float = 0.0) -> Any:
        """Return the sparse bus admittance matrix, with the case's shunts and `to_ground`."""
        from scipy import sparse

        start, end = self.ends(branches)
        series = 1 / np.array([complex(line.r, line.x) for line in branches])
        own = series + 0.5j * np.array([line.b for line in branches])
        tap = np.array([line.tap for line in branches])
        shunts = self.by_bus((s.bus, complex(s.g_mw, s.b_mvar)) for s in self.case.shunts)
        diagonal = np.arange(len(self.buses))
        grounded = shunts / self.case.base_mva + to_ground
        turn = np.exp(1j * np.radians([line.shift_deg for line in branches]))
        at_start = own / tap**2 + [complex(line.g_from, line.b_from) for line in branches]
        at_end = own + [complex(line.g_to, line.b_to) for line in branches]
        across = -series / tap
        values = np.concatenate([at_start, at_end, across * turn, across / turn, grounded])
        rows = np.concatenate([start, end, start, end, diagonal])
        columns = np.concatenate([start, end, end, start, diagonal])
        return sparse.csc_array((values, (rows, columns)))

    def islands(self, branches: Sequence[Branch]) -> NDArray[np.int64]:
        """Return, for each bus, the number of the connected piece that it is in."""
        return islands(len(self.buses), *self.ends(branches))

    def name_buses(self, chosen: NDArray[np.bool_]) -> str:
        """Word some buses as the subject of a sentence, with its verb."""
        numbers = np.array(self.buses)[chosen]
        listed = ", ".join(map(str, numbers[:_MOST_BUSES_LISTED]))
        listed += ", …" if len(numbers) > _MOST_BUSES_LISTED else ""
        return f"bus {listed} is" if len(numbers) == 1 else f"buses {listed} are"

    def factor(self, branches: Sequence[Branch], to_ground: Phasors) -> Factors:
        """Factor the admittance matrix once, for every step until the next switching."""
        from scipy.sparse.linalg import splu

        try:
            lu = splu(self.admittance(branches, to_ground), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise InputError(
                "the network's admittance matrix is singular. Check the branches and shunts."
            ) from error
        inverse_diagonal = 1 / lu.U.diagonal()
        lower, upper = lu.L.tocoo(), lu.U.tocoo()
        return Factors(
            _triangle(lower.row, lower.col, lower.data, 1),
            _triangle(upper.row, upper.col, upper.data * inverse_diagonal[upper.row], -1),
            inverse_diagonal,
            lu.perm_r.astype(np.int64),
            lu.perm_c.astype(np.int64),
        )

    def _load(self, active: str, reactive: str) -> Phasors:
        loads = self.case.loads
        return self.by_bus(
            (x.bus, complex(getattr(x, active), getattr(x, reactive))) for x in loads
        )

    def ends(self, branches: Sequence[Branch]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the positions of the branches' `from` buses, and of their `to` buses."""
        return (
            np.array([self.position[line.from_bus] for line in branches], np.int64),
            np.array([self.position[line.to_bus] for line in branches], np.int64),
        )


def islands(size: int, start: NDArray[np.int64], end: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return, for each of `size` nodes, the number of the piece that these links put it in."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_array((np.ones(len(start)), (start, end)), (size, size))
    return connected_components(links, directed=False)[1]


def _triangle(row: NDArray[Any], column: NDArray[Any], value: Phasors, direction: int) -> Triangle:
    order = np.argsort(direction * column, kind="stable")
    order = order[row[order] != column[order]]
    return Triangle(row[order].astype(np.int64), column[order].astype(np.int64), value[order])
