"""The last 100 s of each machine's terminals, as means over one grid of time.

On one grid, units compare whatever their PMUs' rates and lost frames. What was lost for longer, or
doubted, is NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.models.records import floats
from rotorwatch.recording.samples import Floats

RATE = 20.0  # bins a second, four to a cycle of the fastest oscillation that is looked for
KEPT = 2048  # bins
LONGEST_GAP = 0.25  # s that is bridged by a straight line


class Terminals(NamedTuple):
    """One sound sample at the machine's own terminals, in pu and rad."""

    u: float
    p: float
    q: float
    load_angle: float
    band: float  # the total standard deviation of that angle
    drift: float  # rad/s of the voltage's angle, since the sample before


U, P, Q, LOAD_ANGLE, BAND, DRIFT = range(len(Terminals._fields))
CHANNELS = len(Terminals._fields)
HISTORY = np.dtype(
    [
        ("open", np.int64),  # the number of the bin being filled, which starts at `open / RATE`
        *floats("filled"),  # its share that the sums cover
        ("sums", np.float64, (CHANNELS,)),
        ("last", np.float64, (CHANNELS,)),
    ]
)
Ring = NDArray[np.float32]  # by unit, bin and channel


def empty_ring(units: int) -> Ring:
    """Return the bins of so many units."""
    return np.zeros((units, KEPT, CHANNELS), np.float32)


@routine
def restart(h: Record, ring: Any, unit: int, time: float) -> None:
    """Forget a unit's past."""
    h.open, h.filled = math.floor(time * RATE), 0.0
    for channel in range(CHANNELS):
        h.sums[channel] = 0.0
    for slot in range(KEPT):
        for channel in range(CHANNELS):
            ring[unit, slot, channel] = math.nan


@inline
def _close(h: Record, ring: Any, unit: int) -> None:
    scale = 1 / h.filled if h.filled > 0.5 else math.nan
    for channel in range(CHANNELS):
        ring[unit, h.open % KEPT, channel] = h.sums[channel] * scale
        h.sums[channel] = 0.0
    h.open, h.filled = h.open + 1, 0.0


@inline
def skip_to(h: Record, ring: Any, unit: int, time: float) -> None:
    """Pass time of which nothing is known."""
    while h.open + 1 <= time * RATE:
        _close(h, ring, unit)


@inline
def extend(h: Record, ring: Any, unit: int, since: float, time: float, now: Terminals) -> None:
    """Add the straight line from the last sample, which came at `since`, to this one."""
    first, last = since * RATE, time * RATE
    start, per_bin = first, 1 / (last - first)
    h.last[DRIFT] = now.drift  # it is a mean over the interval already
    while start < last:
        end = min(last, h.open + 1.0)
        width, middle = end - start, (0.5 * (start + end) - first) * per_bin
        for channel in range(CHANNELS):
            h.sums[channel] += width * (h.last[channel] + middle * (now[channel] - h.last[channel]))
        h.filled += width
        if end >= h.open + 1:
            _close(h, ring, unit)
        start = end


@inline
def keep(h: Record, now: Terminals) -> None:
    """Remember the sample from which the next line starts."""
    for channel in range(CHANNELS):
        h.last[channel] = now[channel]


@inline
def mean_of(h: Record, ring: Any, unit: int, channel: int, first: int, count: int) -> float:
    """Return the mean of `count` bins from `first` on."""
    if first < h.open - KEPT or first + count > h.open:
        return math.nan
    total = 0.0
    for number in range(first, first + count):
        total += ring[unit, number % KEPT, channel]
    return total / count


class Past(NamedTuple):
    """The histories of all units, for Python to read."""

    states: NDArray[np.void]  # a `HISTORY` for each
    ring: Ring

    def read(self, units: Any, start: float, end: float) -> tuple[Floats, Floats]:
        """Return the bins' middles between two times, and the values by channel, unit and bin."""
        numbers = np.arange(math.floor(start * RATE), math.floor(end * RATE))
        units = np.asarray(units, np.intp)[:, None]
        ages = self.states["open"][units] - numbers
        values = self.ring[units, numbers % KEPT].astype(np.float64)
        values[(ages < 1) | (ages > KEPT)] = np.nan
        return (numbers + 0.5) / RATE, np.moveaxis(values, -1, 0)
