"""Learn each channel's noise, and how coloured it is.

A swing all but vanishes in fourth differences, so they show the noise near half the sample rate.
A PMU's filter removes just that part, and makes successive differences more alike. Their
correlation therefore tells how much stronger the noise is in the band where the machine moves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.models.angles import wrap
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats
from rotorwatch.recording.columns import PAPER_NOISE

_ORDER = 4
_EVEN = 1e-3  # of the interval; times that are rounded this finely count as evenly spaced
_FEWEST = 6  # differences before the estimate replaces the prior
_RECENT_WEIGHT = 1 / 16
# The correlation is −0.8 for white noise. For noise that is cut off sharply at a lower frequency,
# the density below the cut-off is e to the 4.2 times larger for each unit that it lies above that.
_WHITE, _GAIN, _MOST_COLOURED = -0.8, 4.2, 0.6

CHANNEL = np.dtype(
    [
        ("times", np.float64, (_ORDER,)),
        ("history", np.float64, (_ORDER,)),
        *floats("filled count difference"),
        *floats("square recent"),  # mean squared difference: lasting, and of the last samples
        *floats("given floor quantum variance"),
    ]
)
NOISE = np.dtype(
    [("channels", CHANNEL, (len(PAPER_NOISE),)), *floats("pairs products squares colour")]
)


class Variances(NamedTuple):
    """The variance of white noise that would disturb the filter as each channel's does."""

    u: float
    phi: float
    p: float
    q: float


def initialise_noise(noises: NDArray[np.void], machines: Sequence[Machine]) -> None:
    """Fill zeroed `NOISE` records with what is given, or else with the paper's noise."""
    channels = noises["channels"]
    given = [[getattr(m.noise, name, None) for name in PAPER_NOISE] for m in machines]
    channels["given"] = np.array(given, np.float64) ** 2
    channels["square"] = np.square(list(PAPER_NOISE.values()))
    channels["floor"] = np.repeat([t.VOLTAGE_FLOOR, t.POWER_FLOOR, 0.2 * t.VOLTAGE_FLOOR], 2) ** 2
    first = np.where(np.isnan(channels["given"]), channels["square"], channels["given"])
    channels["variance"] = np.maximum(first, channels["floor"])
    channels["quantum"] = math.inf
    noises["colour"] = 1.0


def deviations(noise: np.void) -> dict[str, float]:
    """Return each channel's standard deviation, given or learned."""
    channels = noise["channels"]
    learned = channels["square"] * np.where(channels["count"] > 0, noise["colour"], 1.0)
    found = np.sqrt(np.where(np.isnan(channels["given"]), learned, channels["given"]))
    return dict(zip(PAPER_NOISE, found.tolist(), strict=True))


@inline
def variances(noise: Record) -> Variances:
    """Return the noise of the phasor channels."""
    c = noise.channels
    return Variances(c[0].variance, c[1].variance, c[2].variance, c[3].variance)


@routine
def learn_noise(noise: Record, k: int, time: float, value: float) -> None:
    """Take in a value of channel k. NaN, for one that is lost or not trusted, breaks the run."""
    c = noise.channels[k]
    if math.isnan(value):
        c.filled = 0
        return
    if c.filled:
        change = wrap(value - c.history[0])
        value = c.history[0] + change
        c.quantum = abs(change) if 1e-10 < abs(change) < c.quantum else c.quantum
    if c.filled >= _ORDER:
        difference = _fourth_difference(c, time, value)
        if math.isfinite(difference):
            _average_in(noise, c, difference, (time - c.times[_ORDER - 1]) / _ORDER)
    for age in range(_ORDER - 1, 0, -1):
        c.times[age], c.history[age] = c.times[age - 1], c.history[age - 1]
    c.times[0], c.history[0] = time, value
    c.filled += 1


@inline
def _fourth_difference(c: Record, time: float, value: float) -> float:
    """Return the divided difference, scaled so that white noise keeps its variance."""
    a, b, d, e = time - c.times[0], time - c.times[1], time - c.times[2], time - c.times[3]
    h = c.history
    if abs(b - 2 * a) + abs(d - 3 * a) + abs(e - 4 * a) < _EVEN * a:
        return (value - 4 * (h[0] + h[2]) + 6 * h[1] + h[3]) * (1 / math.sqrt(70))
    # Each weight is the product of the time differences that leave its own sample out.
    w0 = (b - a) * (d - a) * (e - a) * (d - b) * (e - b) * (e - d)
    w1 = -b * d * e * (d - b) * (e - b) * (e - d)
    w2 = a * d * e * (d - a) * (e - a) * (e - d)
    w3 = -a * b * e * (b - a) * (e - a) * (e - b)
    w4 = a * b * d * (b - a) * (d - a) * (d - b)
    total = w1 * (h[0] - value) + w2 * (h[1] - value) + w3 * (h[2] - value) + w4 * (h[3] - value)
    return total / math.sqrt(w0 * w0 + w1 * w1 + w2 * w2 + w3 * w3 + w4 * w4)


@inline
def _average_in(noise: Record, c: Record, difference: float, interval: float) -> None:
    square, least = difference * difference, c.floor / noise.colour
    usual, slowest = max(c.square, least), min(interval / t.NOISE_MEMORY, _RECENT_WEIGHT)
    c.count += 1
    share = 1 / c.count
    if c.filled > _ORDER and c.count > _FEWEST:
        _learn_colour(noise, difference, c.difference, usual + c.recent, slowest)
    c.difference = difference
    c.recent += max(share, _RECENT_WEIGHT) * (min(square, t.NOISE_CLIP**2 * usual) - c.recent)
    square = min(square, t.NOISE_CLIP * usual) if c.count > _FEWEST else square
    c.square += max(share, slowest) * (square - c.square)
    if c.square > t.YOUNG * c.recent and c.square > least:  # it was learned in a disturbance
        c.square, c.count = 2 * c.recent, min(c.count, 1 / _RECENT_WEIGHT)
    # A coarsely rounded channel is silent until its last digit flips.
    rounding = (0.5 * c.quantum) ** 2 if c.quantum < t.COARSEST else 0.0
    cautious = max(c.square * noise.colour * (1 + t.YOUNG * share), c.floor, rounding)
    if math.isnan(c.given):
        c.variance = cautious if c.count >= _FEWEST else max(c.variance, c.square)


@inline
def _learn_colour(noise: Record, now: float, before: float, usual: float, slowest: float) -> None:
    """Pool the channels, since one filter colours them all. An outlier counts for little."""
    square = 0.5 * (now * now + before * before)
    noise.pairs += 1
    weight, scale = max(1 / noise.pairs, slowest / _ORDER), 1 / (usual + square / t.NOISE_CLIP)
    noise.products += weight * (now * before * scale - noise.products)
    noise.squares += weight * (square * scale - noise.squares)
    if noise.pairs % _ORDER == 0:
        correlation = min(noise.products / (noise.squares + 1e-30), _MOST_COLOURED)
        noise.colour = math.exp(_GAIN * max(correlation - _WHITE, 0.0))
