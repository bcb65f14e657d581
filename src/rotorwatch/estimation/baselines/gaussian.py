"""The predictions of the extended and the unscented Kalman filter.

Both take the cubature points, mean ± √n L for each column L of the covariance's factor, and draw
them in toward the mean.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import row, set_row
from rotorwatch.estimation.baselines.state import Method
from rotorwatch.estimation.cubature import draw_points, take_moments
from rotorwatch.estimation.paper.drive import (
    FULL_STATES,
    TWO_AXIS_STATES,
    Drive,
    advance_points,
    gather_at,
    is_full,
    measure_points,
    state_count,
)
from rotorwatch.estimation.paper.step import add_process_noise

_NO_VARIANCE = 1e-13  # of the diagonal: a pivot below this share is rounding error

# So near the mean, the points are central differences: their covariance is this squared times
# F P Fᵀ, and their mean is f(x̂). Nearer still, rounding would matter once δ has grown large.
_DIFFERENCE_REACH = 1e-5


def _unscented_rule(n: int) -> tuple[float, float, float]:
    """Return the scaled rule with α = 1, and the β and κ that suit a Gaussian.

    These are its reach against the cubature rule's, the weight of the outer points together, and
    the weight in the covariance of the squared distance from the centre to their mean.
    """
    beta, kappa = 2.0, 3.0 - n
    outer = n / (n + kappa)
    return (
        math.sqrt((n + kappa) / n),
        outer,
        outer * (outer - 1) ** 2 + (1 - outer + beta) * outer**2,
    )


_TWO_AXIS_RULE, _FULL_RULE = _unscented_rule(TWO_AXIS_STATES), _unscented_rule(FULL_STATES)


@routine
def factorise(cov: Any, factor: Any, size: int) -> None:
    """Set a column of L for each state, where L Lᵀ is the covariance of `size` components.

    Row i says how component i moves with each of as many independent standard normal numbers.
    A direction with no variance left gets a column of zeros.
    """
    for k in range(state_count(factor)):
        scale = 0.0
        for i in range(size):
            rest = cov[i, k]
            for j in range(k):
                rest -= factor[i, j] * factor[k, j]
            if i == k and rest > _NO_VARIANCE * abs(cov[k, k]):
                scale = 1 / math.sqrt(rest)
            factor[i, k] = rest * scale if i >= k else 0.0


@inline
def predict(state: Record, machine: Record, work: Record, own: Record, drive: Drive) -> None:
    """Predict the states, and from fresh points the powers."""
    _transform(state, machine, work, own, drive, state_count(state.mean))
    add_process_noise(state, machine, work, drive)
    _transform(state, machine, work, own, drive, len(state.mean))


@routine
def _transform(
    state: Record, machine: Record, work: Record, own: Record, drive: Drive, size: int
) -> None:
    """Pass the belief through the machine's step, or with the full `size` its measurement."""
    unscented = own.method != Method.EKF.value
    n = state_count(state.mean)
    unscented_reach, outer, bent = _FULL_RULE if is_full(state.mean) else _TWO_AXIS_RULE
    reach = unscented_reach if unscented else _DIFFERENCE_REACH
    draw_points(state, work)
    gather_at(own.centre, state.mean)
    for k in range(n):
        set_row(work.points, k, state.mean[k] + reach * (row(work.points, k) - state.mean[k]))
    for table in range(1 + unscented):
        points = own.centre if table else work.points
        if size == n:
            advance_points(machine, points, drive)
        else:
            measure_points(machine, points, drive)
    take_moments(state, work, size)
    bend = own.values
    for i in range(size):
        bend[i] = state.mean[i] - own.centre[i, 0] if unscented else 0.0
        state.mean[i] += (outer - 1) * bend[i]
        for j in range(i + 1):
            spread = state.cov[i, j] / reach**2 + bent * bend[i] * bend[j]
            state.cov[i, j] = state.cov[j, i] = spread
