"""The third-degree cubature rule, and the Kalman update, on a Gaussian belief.

A belief is a record with `mean[n]` and `cov[n, n]`. Predicted measurements are further
components of it, so that an update is always "component k was measured as z".
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch._base.compiled.lanes import average, padded, row, set_row

# The first components of every belief.
DELTA, OMEGA, EQ_PRIME, ED_PRIME = range(4)

_NO_VARIANCE = 1e-13  # of the diagonal: a pivot below this share is rounding error


def belief_fields(size: int) -> list[tuple[object, ...]]:
    """Return the record fields of a belief with this many components.

    Rows are padded with zeros to whole registers.
    """
    return [("mean", np.float64, (size,)), ("cov", np.float64, (size, padded(size)))]


def workspace_fields(size: int, drawn: int) -> list[tuple[object, ...]]:
    """Return the scratch fields for 2 × `drawn` points, drawn from the first components."""
    return [("points", np.float64, (size, 2 * drawn)), ("root", np.float64, (size, padded(size)))]


@inline
def draw_points(belief: Record, work: Record) -> None:
    """Set the points to mean ± √n times each column of the covariance's Cholesky factor.

    These are equations 22 and 23. A direction with no variance left gets no spread, so a
    covariance that is no longer positive definite does not stop a run.
    """
    drawn = work.points.shape[1] // 2
    for i in range(drawn):
        set_row(work.root, i, row(belief.cov, i))
        set_row(work.points, i, belief.mean[i])
    for k in range(drawn):
        pivot = work.root[k, k]
        if not pivot > _NO_VARIANCE * abs(belief.cov[k, k]):
            continue
        column, inverse = row(work.root, k), 1 / pivot
        for i in range(k + 1, drawn):
            set_row(work.root, i, row(work.root, i) - column * (work.root[k, i] * inverse))
        spread = math.sqrt(drawn * inverse)
        for i in range(k, drawn):
            work.points[i, k] = belief.mean[i] + spread * work.root[k, i]
            work.points[i, k + drawn] = belief.mean[i] - spread * work.root[k, i]


@inline
def take_moments(belief: Record, work: Record, size: int) -> None:
    """Set the first `size` components to the mean and centred covariance of the points.

    These are equations 25, 26 and 30 to 32, without the noise.
    """
    for i in range(size):
        belief.mean[i] = average(row(work.points, i))
        deviation = row(work.points, i) - belief.mean[i]
        set_row(work.points, i, deviation)
        for j in range(i + 1):
            belief.cov[i, j] = belief.cov[j, i] = average(deviation * row(work.points, j))


@inline
def observe(belief: Record, work: Record, k: int, innovation: float, variance: float) -> None:
    """Condition on a measurement of component k: equations 33 to 35 for one channel.

    Channels have independent noise, so taking them in turn equals taking them together.
    """
    shared = row(belief.cov, k)
    gain = shared * (1 / (belief.cov[k, k] + variance))
    set_row(work.root, 0, gain)
    set_row(belief.mean, 0, row(belief.mean, 0) + gain * innovation)
    for i in range(len(belief.mean)):
        set_row(belief.cov, i, row(belief.cov, i) - shared * work.root[0, i])


@inline
def reset_component(belief: Record, k: int, mean: float, variance: float) -> None:
    """Make component k independent of the rest."""
    for i in range(len(belief.mean)):
        belief.cov[i, k] = belief.cov[k, i] = 0.0
    belief.mean[k], belief.cov[k, k] = mean, variance


@inline
def add_direction(belief: Record, direction: tuple[float, float, float, float]) -> None:
    """Add noise with one standard deviation along a direction in δ, ω, E'q and E'd."""
    for i in range(4):
        for j in range(4):
            belief.cov[i, j] += direction[i] * direction[j]


@inline
def deviation(belief: Record, k: int) -> float:
    """Return the standard deviation of component k."""
    return math.sqrt(max(belief.cov[k, k], 0.0))
