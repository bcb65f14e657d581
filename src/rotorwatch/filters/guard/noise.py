"""Learn a channel's noise from its fourth differences, in which a swing all but vanishes."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.state import HISTORY
from rotorwatch.machine.angles import wrap

_FEWEST = 6  # differences before the estimate replaces the prior
_RECENT_WEIGHT = 1 / 16


@inline
def forget_history(channel: Record) -> None:
    """Start the differences afresh, after a step or a sample that is not trusted."""
    channel.filled = 0


@inline
def unlearned_noise(channel: Record) -> float:
    """Return the variance by which a channel has lately been noisier than it is taken to be."""
    return max(channel.recent - t.NOISE_SURGE * channel.variance, 0.0)


@routine
def learn_noise(channel: Record, time: float, value: float, is_angle: bool) -> None:
    """Take in one trusted value."""
    c = channel
    if c.fixed or math.isnan(value):
        return
    if is_angle and c.filled:
        value = c.history[0] + wrap(value - c.history[0])
    if c.filled >= HISTORY:
        square = _fourth_difference_squared(c, time, value)
        if math.isfinite(square):
            _average_in(c, square, (time - c.times[HISTORY - 1]) / HISTORY)
    for age in range(HISTORY - 1, 0, -1):
        c.times[age], c.history[age] = c.times[age - 1], c.history[age - 1]
    c.times[0], c.history[0] = time, value
    c.filled += 1


@inline
def _fourth_difference_squared(c: Record, time: float, value: float) -> float:
    """Return the squared divided difference, scaled so that white noise gives its variance."""
    a, b, d, e = time - c.times[0], time - c.times[1], time - c.times[2], time - c.times[3]
    # Each weight is the product of the time differences that leave its own sample out.
    w0 = (b - a) * (d - a) * (e - a) * (d - b) * (e - b) * (e - d)
    w1 = -b * d * e * (d - b) * (e - b) * (e - d)
    w2 = a * d * e * (d - a) * (e - a) * (e - d)
    w3 = -a * b * e * (b - a) * (e - a) * (e - b)
    w4 = a * b * d * (b - a) * (d - a) * (d - b)
    h = c.history
    total = w1 * (h[0] - value) + w2 * (h[1] - value) + w3 * (h[2] - value) + w4 * (h[3] - value)
    return total * total / (w0 * w0 + w1 * w1 + w2 * w2 + w3 * w3 + w4 * w4)


@inline
def _average_in(c: Record, square: float, interval: float) -> None:
    c.count += 1
    share = 1 / c.count
    c.recent += max(share, _RECENT_WEIGHT) * (min(square, t.NOISE_CLIP**2 * c.variance) - c.recent)
    if c.count > _FEWEST:
        square = min(square, t.NOISE_CLIP * c.variance)
    c.measured += max(share, min(interval / t.NOISE_MEMORY, _RECENT_WEIGHT)) * (square - c.measured)
    if c.measured > t.NOISE_RELIEF * c.recent and c.measured > c.floor:
        c.measured, c.count = 2 * c.recent, min(c.count, 1 / _RECENT_WEIGHT)
    # A coarsely rounded channel is silent until its last digit flips.
    rounding = (0.5 * c.quantum) ** 2 if c.quantum < t.COARSEST else 0.0
    cautious = max(c.measured * (1 + t.NOISE_CAUTION * share), c.floor, rounding)
    c.variance = cautious if c.count >= _FEWEST else max(c.variance, c.measured)
