"""The update of the generalised maximum-likelihood UKF, after Zhao and Mili.

The prediction and the channels are stacked into one linear regression and whitened. Its unknown
is y = L⁻¹ (x − x̂), where L Lᵀ is the predicted covariance. Projection statistics lower the trust
in outlying channels, and iteratively reweighted least squares minimises Huber's loss.

A generator has only two or three channels, which forces two departures. The residuals' scale stays
1, since forged channels would inflate a median of so few rows until nothing is rejected. Only the
innovations enter the projection statistics: beside the states, those of a real fault all look like
outliers, and the filter does not recover.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import row, set_row
from rotorwatch.estimation.baselines.gaussian import factorise
from rotorwatch.estimation.paper.frame import Reading, measured_components
from rotorwatch.estimation.paper.state import CHANNELS
from rotorwatch.estimation.rows import known

_HUBER_C = 1.5  # standard deviations; 96 % efficient on Gaussian noise
_EFFICIENCY_LOSS = 1.0369  # E[ψ²] / E[ψ']² at that C
_OUTLYING = 7.38  # a squared projection statistic: 97.5 % of χ² with two degrees of freedom
_TRUSTED = 1.5  # d; the trust in an outlying row is (d / statistic)²
_MAD_TO_STD = 1.4826
_SETTLED = 1e-4  # standard deviations that the solution may still move
_MOST_ROUNDS = 50  # it mostly takes two or three


@routine
def robust_update(state: Record, own: Record, reading: Reading) -> None:
    """Update the belief, which holds the predicted states and powers."""
    n, rows = len(own.solution), _stack(state, own, reading)
    if rows == n:
        return
    _assign_trust(own, rows - n)
    _minimise(own, rows)
    for i in range(n):
        for k in range(n):
            state.mean[i] += own.factor[i, k] * own.solution[k]
    _set_covariance(state, own, rows)


@inline
def _stack(state: Record, own: Record, reading: Reading) -> int:
    """Build the regression and each channel's pair of innovations. Return the rows."""
    factorise(state.cov, own.factor, len(state.mean))
    n, components = len(own.solution), measured_components(state)
    if state.is_fresh:
        set_row(own.innovations, 0, 0.0)
    for k in range(n):
        set_row(own.design, k, 0.0)
        own.design[k, k], own.target[k], own.trust[k] = 1.0, 0.0, 1.0
    rows = n
    for z in range(CHANNELS):
        innovation, before = reading.measured[z] - state.mean[components[z]], own.innovations[z]
        own.innovations[z] = 0.0
        if known(innovation):
            # What the states do not explain: the noise, and the error of the linearisation.
            unexplained = reading.spread[z]
            for k in range(n):
                unexplained -= own.factor[components[z], k] ** 2
            whiten = 1 / math.sqrt(max(unexplained, reading.noise[z]))
            set_row(own.design, rows, whiten * row(own.factor, components[z]))
            own.target[rows] = whiten * innovation
            own.innovations[z] = innovation / math.sqrt(reading.spread[z])
            own.pairs[rows - n, 0], own.pairs[rows - n, 1] = before, own.innovations[z]
            rows += 1
    return rows


@routine
def _median(own: Record, rows: int) -> float:
    """Return the median of `own.values`."""
    for i in range(rows):
        place = i
        while place > 0 and own.sorted[place - 1] > own.values[i]:
            own.sorted[place] = own.sorted[place - 1]
            place -= 1
        own.sorted[place] = own.values[i]
    return 0.5 * (own.sorted[(rows - 1) // 2] + own.sorted[rows // 2])


@inline
def _assign_trust(own: Record, rows: int) -> None:
    """Find each pair's projection statistic: its largest robust z-score along any pair's line."""
    pairs, statistic = own.pairs, own.weight
    for axis in range(2):
        for i in range(rows):
            own.values[i], statistic[i] = pairs[i, axis], 0.0
        middle = _median(own, rows)
        for i in range(rows):
            pairs[i, axis] -= middle
    for line in range(rows):
        length = math.sqrt(pairs[line, 0] ** 2 + pairs[line, 1] ** 2)
        if length > 0:
            for i in range(rows):
                along = pairs[i, 0] * pairs[line, 0] + pairs[i, 1] * pairs[line, 1]
                own.values[i] = along / length
            middle = _median(own, rows)
            for i in range(rows):
                own.values[i] = abs(own.values[i] - middle)
            # So few points can lie close by chance, and their noise is known to be 1.
            scale = max(_MAD_TO_STD * _median(own, rows), 1.0)
            for i in range(rows):
                statistic[i] = max(statistic[i], own.values[i] / scale)
    for i in range(rows):
        squared = statistic[i] ** 2
        own.trust[len(own.solution) + i] = _TRUSTED**2 / squared if squared > _OUTLYING else 1.0


@inline
def _minimise(own: Record, rows: int) -> None:
    """Set `own.solution` to the minimum of Σ trust² ρ(residual / trust)."""
    set_row(own.solution, 0, 0.0)
    for _ in range(_MOST_ROUNDS):
        for i in range(rows):
            limit = _HUBER_C * own.trust[i]
            own.weight[i] = limit / max(abs(own.target[i] - _fitted(own, i)), limit)
        set_row(own.values, 0, row(own.solution, 0))
        _solve(own, rows)
        moved = 0.0
        for k in range(len(own.solution)):
            moved = max(moved, abs(own.solution[k] - own.values[k]))
        if not moved > _SETTLED:
            break


@inline
def _fitted(own: Record, i: int) -> float:
    total = 0.0
    for k in range(len(own.solution)):
        total += own.design[i, k] * own.solution[k]
    return total


@routine
def _solve(own: Record, rows: int) -> None:
    """Set the weighted least-squares `solution` and the `inverse` of Cᵀ W C, a row at a time."""
    n = len(own.solution)
    set_row(own.solution, 0, 0.0)
    for k in range(n):
        set_row(own.inverse, k, 0.0)
        own.inverse[k, k] = 1 / own.weight[k]
    gain = own.sorted
    for i in range(n, rows):
        _combine(gain, own.inverse, own.design[i])
        variance = 1 / own.weight[i]
        for k in range(n):
            variance += own.design[i, k] * gain[k]
        error = own.target[i] - _fitted(own, i)
        for k in range(n):
            own.solution[k] += gain[k] * error / variance
            for j in range(n):
                own.inverse[k, j] -= gain[k] * gain[j] / variance


@inline
def _combine(into: Any, table: Any, shares: Any) -> None:
    """Set a vector to the sum of a table's rows, each times its share."""
    set_row(into, 0, 0.0)
    for k in range(len(table)):
        set_row(into, 0, row(into, 0) + shares[k] * row(table, k))


@inline
def _set_covariance(state: Record, own: Record, rows: int) -> None:
    """Take it from the influence function, as L (CᵀC)⁻¹ Cᵀ diag(trust²) C (CᵀC)⁻¹ Lᵀ."""
    n = len(own.solution)
    set_row(own.weight, 0, 1.0)
    _solve(own, rows)
    for k in range(n):
        set_row(state.cov, k, 0.0)
    influence = own.values
    for i in range(rows):
        _combine(own.sorted, own.inverse, own.design[i])
        for k in range(n):
            influence[k] = 0.0
            for j in range(n):
                influence[k] += own.trust[i] * own.factor[k, j] * own.sorted[j]
        # On the prediction's rows too, the loss would compound from sample to sample.
        loss = _EFFICIENCY_LOSS if i >= n else 1.0
        for k in range(n):
            for j in range(n):
                state.cov[k, j] += loss * influence[k] * influence[j]
