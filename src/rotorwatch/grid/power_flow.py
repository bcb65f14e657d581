"""Newton's power flow in polar form, on the sparse network."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.grid.network import Network, Phasors

_TOLERANCE = 1e-9  # pu of power; far below what would move a rotor in an hour
_MOST_ITERATIONS = 30  # a solvable case takes under ten
_LOWEST_VOLTAGE = 0.3  # pu; below it Newton has found the collapsed branch of solutions


class PowerFlow(NamedTuple):
    """The first operating point, per unit on the system base."""

    voltage: Phasors  # at each bus
    generation: Phasors  # of each generator


def solve_power_flow(network: Network) -> PowerFlow:
    """Solve from a flat start. Generators hold their voltage, with no reactive limit."""
    case = network.case
    network.check_connected(case.branches, "in the case as given")
    admittance = network.admittance(case.branches)
    at = network.generator_buses
    is_slack = np.array([machine.slack for machine in case.generator])
    dispatch = np.array([0.0 if m.slack else m.p_mw for m in case.generator]) / case.base_mva
    size = len(network.buses)
    scheduled = np.bincount(at, dispatch, size) - network.demand()
    magnitude = np.ones(size)
    magnitude[at] = [machine.v_set for machine in case.generator]
    free_angle = np.setdiff1d(np.arange(size), at[is_slack])
    free_magnitude = np.setdiff1d(np.arange(size), at)
    voltage = _newton(network, admittance, scheduled, magnitude, free_angle, free_magnitude)

    unscheduled = (voltage * (admittance @ voltage).conj() - scheduled)[at]
    rating = np.array([machine.mva for machine in case.generator])
    reactive = unscheduled.imag * rating / np.bincount(at, rating, size)[at]
    return PowerFlow(voltage, dispatch + is_slack * unscheduled.real + 1j * reactive)


def _newton(
    network: Network,
    admittance: Any,
    scheduled: Phasors,
    magnitude: NDArray[np.float64],
    free_angle: NDArray[np.int64],
    free_magnitude: NDArray[np.int64],
) -> Phasors:
    from scipy.sparse.linalg import spsolve

    size = len(magnitude)
    polar = np.concatenate([np.zeros(size), magnitude])
    free = np.concatenate([free_angle, size + free_magnitude])
    least, worst_bus = np.inf, 0
    with warnings.catch_warnings(action="ignore"):  # a singular step is reported below
        for _ in range(_MOST_ITERATIONS):
            voltage = polar[size:] * np.exp(1j * polar[:size])
            excess = voltage * (admittance @ voltage).conj() - scheduled
            mismatch = np.concatenate([excess.real, excess.imag])[free]
            largest = np.abs(mismatch).max()
            if largest < _TOLERANCE and polar[size:].min() > _LOWEST_VOLTAGE:
                return voltage
            if not np.isfinite(largest):
                break
            if _TOLERANCE <= largest < least:
                least, worst_bus = largest, free[np.abs(mismatch).argmax()] % size
            polar[free] -= spsolve(_jacobian(admittance, voltage)[free][:, free], mismatch)
    raise InputError(
        "the power flow does not converge to a working voltage: the mismatch is largest at bus "
        f"{network.buses[worst_bus]}. The network may be unable to carry the load. "
        "Check that powers are in MW and impedances per unit on 'base_mva'."
    )


def _jacobian(admittance: Any, voltage: Phasors) -> Any:
    """Return the derivatives of [P, Q] by [angle, magnitude] at every bus."""
    from scipy import sparse

    v, i = sparse.diags_array(voltage), sparse.diags_array(admittance @ voltage)
    direction = sparse.diags_array(voltage / np.abs(voltage))
    by_angle = 1j * v @ (i - admittance @ v).conj()
    by_magnitude = v @ (admittance @ direction).conj() + i.conj() @ direction
    return sparse.block_array(
        [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr"
    )
