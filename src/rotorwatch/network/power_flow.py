"""Newton's power flow in polar form, on the sparse network."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.network.admittance import Network, Phasors

_TOLERANCE = 1e-9  # pu of power; far below what would move a rotor in an hour
_ROUNDING = 1e-14  # of the largest admittance, below which a mismatch cannot be driven
_DIVERGED = 1e10  # pu of power, from which Newton does not come back
_MOST_ITERATIONS = 30  # a solvable case takes under ten
_LOWEST_VOLTAGE = 0.3  # pu; below it Newton has found the collapsed branch of solutions


class PowerFlow(NamedTuple):
    """The first operating point, per unit on the system base."""

    voltage: Phasors  # at each bus
    generation: Phasors  # of each generator in service


def solve_power_flow(network: Network) -> PowerFlow:
    """Solve from the case's voltages, or flat. A unit with `v_set` holds it, with no limit."""
    case, units, at = network.case, network.generators, network.generator_buses
    piece = network.islands(case.branches)
    if piece.any():
        raise InputError(
            f"in the case as given, {network.name_buses(piece != np.bincount(piece).argmax())} "
            "cut off from the rest as an island. The simulator needs one connected network: keep "
            "a branch that joins them."
        )
    size = len(network.buses)
    is_slack = np.array([machine.slack for machine in units])
    holds = np.array([machine.v_set is not None for machine in units])
    dispatch = np.array([complex(0 if m.slack else m.p_mw or 0, m.q_mvar or 0) for m in units])
    dispatch /= case.base_mva
    equations = _Equations(
        network,
        network.admittance(case.branches),
        network.by_bus(zip((machine.bus for machine in units), dispatch, strict=True)),
        free_angle=np.setdiff1d(np.arange(size), at[is_slack]),
        free_magnitude=np.setdiff1d(np.arange(size), at[holds]),
    )
    magnitude, angle = np.ones(size), np.zeros(size)
    for start in case.voltages:
        bus = network.position[start.bus]
        magnitude[bus], angle[bus] = start.v, np.radians(start.angle_deg)
    magnitude[at[holds]] = [machine.v_set for machine in units if machine.v_set]
    try:
        voltage = _newton(equations, magnitude, angle)
    except InputError:  # phase shifts, or wide angles, put the solution far from that start
        magnitude[equations.free_magnitude] = 1.0
        voltage = _newton(equations, magnitude, _linear_angles(equations) + angle[at[is_slack]])

    unscheduled = equations.excess(voltage)[at]
    rating = holds * np.array([machine.mva for machine in units])
    share = np.divide(rating, np.bincount(at, rating, size)[at], out=rating, where=holds)
    return PowerFlow(
        voltage, dispatch + is_slack * unscheduled.real + 1j * share * unscheduled.imag
    )


class _Equations(NamedTuple):
    network: Network
    admittance: Any
    dispatch: Phasors  # at each bus
    free_angle: NDArray[np.int64]
    free_magnitude: NDArray[np.int64]

    def excess(self, voltage: Phasors) -> Phasors:
        """Return the power that leaves each bus beyond what is dispatched there."""
        scheduled = self.dispatch - self.network.demand.at(np.abs(voltage))
        return voltage * (self.admittance @ voltage).conj() - scheduled


def _linear_angles(equations: _Equations) -> NDArray[np.float64]:
    """Return the angles of the DC power flow, in which the loads take up the losses."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    network, free = equations.network, equations.free_angle
    branches, size = network.case.branches, len(network.buses)
    start, end = network.ends(branches)
    identity = sparse.eye_array(size, format="csr")
    incidence = identity[start] - identity[end]
    stiffness = np.array([1 / (line.x or line.r) for line in branches])
    shifted = incidence.T @ (stiffness * np.radians([line.shift_deg for line in branches]))
    load = network.demand.at(np.ones(size)).real
    surplus = equations.dispatch.real - load
    surplus -= max(surplus.sum(), 0.0) * abs(load) / max(abs(load).sum(), _TOLERANCE)
    matrix = (incidence.T @ sparse.diags_array(stiffness) @ incidence).tocsr()
    angle = np.zeros(size)
    with warnings.catch_warnings(action="ignore"):  # Newton then fails, and says so
        angle[free] = spsolve(matrix[free][:, free], (surplus + shifted)[free])
    return angle


def _newton(
    equations: _Equations, magnitude: NDArray[np.float64], angle: NDArray[np.float64]
) -> Phasors:
    from scipy.sparse.linalg import spsolve

    network, admittance, size = equations.network, equations.admittance, len(magnitude)
    polar = np.concatenate([angle, magnitude])
    free = np.concatenate([equations.free_angle, size + equations.free_magnitude])
    tolerance = max(_TOLERANCE, _ROUNDING * abs(admittance.diagonal()).max())
    least, worst_bus = np.inf, 0
    with warnings.catch_warnings(action="ignore"):  # a singular step is reported below
        for _ in range(_MOST_ITERATIONS):
            voltage = polar[size:] * np.exp(1j * polar[:size])
            excess = equations.excess(voltage)
            mismatch = np.concatenate([excess.real, excess.imag])[free]
            largest = np.abs(mismatch).max()
            if largest < tolerance and polar[size:].min() > _LOWEST_VOLTAGE:
                return voltage
            if not tolerance <= largest < _DIVERGED:
                break
            if largest < least:
                least, worst_bus = largest, free[np.abs(mismatch).argmax()] % size
            jacobian = _jacobian(admittance, voltage, network.demand.slope(abs(voltage)))
            polar[free] -= spsolve(jacobian[free][:, free], mismatch)
    raise InputError(
        "the power flow does not converge to a working voltage: the mismatch is largest at bus "
        f"{network.buses[worst_bus]}. The network may be unable to carry the load. "
        "Check that powers are in MW and impedances per unit on 'base_mva'."
    )


def _jacobian(admittance: Any, voltage: Phasors, load_slope: Phasors) -> Any:
    """Return the derivatives of [P, Q] by [angle, magnitude] at every bus."""
    from scipy import sparse

    v, i = sparse.diags_array(voltage), sparse.diags_array(admittance @ voltage)
    direction = sparse.diags_array(voltage / np.abs(voltage))
    by_angle = 1j * v @ (i - admittance @ v).conj()
    by_magnitude = v @ (admittance @ direction).conj() + i.conj() @ direction
    by_magnitude += sparse.diags_array(load_slope)
    return sparse.block_array(
        [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr"
    )
