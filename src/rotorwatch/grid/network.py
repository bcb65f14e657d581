"""The network as a sparse admittance matrix, and its LU factors for compiled code."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.grid.cases import Branch, Case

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
    current_slot: NDArray[np.int64]  # for each generator, where its current enters
    voltage_slot: NDArray[np.int64]  # and where its voltage comes out


class Network:
    """A case's buses, numbered from zero, and the matrices that join them."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.buses = case.buses
        self.position: dict[int | None, int] = {bus: i for i, bus in enumerate(self.buses)}
        self.generator_buses = np.array([self.position[m.bus] for m in case.generator])

    def by_bus(self, entries: Iterable[tuple[int | None, complex]]) -> Phasors:
        """Add up values that are given with their bus numbers."""
        totals = np.zeros(len(self.buses), complex)
        for bus, value in entries:
            totals[self.position[bus]] += value
        return totals

    def demand(self) -> Phasors:
        """Return the load at each bus, per unit."""
        loads = ((load.bus, complex(load.p_mw, load.q_mvar)) for load in self.case.loads)
        return self.by_bus(loads) / self.case.base_mva

    def admittance(self, branches: Sequence[Branch], to_ground: Phasors | float = 0.0) -> Any:
        """Return the sparse bus admittance matrix, with the case's shunts and `to_ground`."""
        from scipy import sparse

        start, end = self._ends(branches)
        series = 1 / np.array([complex(line.r, line.x) for line in branches])
        own = series + 0.5j * np.array([line.b for line in branches])
        tap = np.array([line.tap for line in branches])
        shunts = self.by_bus((s.bus, complex(s.g_mw, s.b_mvar)) for s in self.case.shunts)
        diagonal = np.arange(len(self.buses))
        grounded = shunts / self.case.base_mva + to_ground
        values = np.concatenate([own / tap**2, own, -series / tap, -series / tap, grounded])
        rows = np.concatenate([start, end, start, end, diagonal])
        columns = np.concatenate([start, end, end, start, diagonal])
        return sparse.csc_array((values, (rows, columns)))

    def check_connected(self, branches: Sequence[Branch], when: str) -> None:
        """Refuse a network that is in more than one piece."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        size = len(self.buses)
        links = sparse.coo_array((np.ones(len(branches)), self._ends(branches)), (size, size))
        pieces, piece = connected_components(links, directed=False)
        if pieces > 1:
            apart = np.array(self.buses)[piece != np.bincount(piece).argmax()]
            listed = ", ".join(map(str, apart[:_MOST_BUSES_LISTED]))
            listed += ", …" if len(apart) > _MOST_BUSES_LISTED else ""
            subject = f"bus {listed} is" if len(apart) == 1 else f"buses {listed} are"
            raise InputError(
                f"{when}, {subject} cut off from the rest as an island. "
                "The simulator needs one connected network: keep a branch that joins them."
            )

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
            lu.perm_r[self.generator_buses].astype(np.int64),
            lu.perm_c[self.generator_buses].astype(np.int64),
        )

    def _ends(self, branches: Sequence[Branch]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return (
            np.array([self.position[line.from_bus] for line in branches], np.int64),
            np.array([self.position[line.to_bus] for line in branches], np.int64),
        )


def _triangle(row: NDArray[Any], column: NDArray[Any], value: Phasors, direction: int) -> Triangle:
    order = np.argsort(direction * column, kind="stable")
    order = order[row[order] != column[order]]
    return Triangle(row[order].astype(np.int64), column[order].astype(np.int64), value[order])
