"""A generator's curves in the units of the control room, thinned so that no extreme is lost."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats, wrapped

# Differences of the angle over fewer samples are mostly noise: 0.1° in 20 ms is 0.014 Hz.
FREQUENCY_STEPS = 6
_LONGEST_STEP = 0.5  # s; across a longer gap, whole turns may have been missed
_LARGEST_PLOTTED = 1e30  # beyond this, single precision overflows

# A curve's range over a span is judged against these: about what shows on a plot of a fault.
VISIBLE_CHANGE = {
    "load_angle": 0.01,  # rad
    "speed": 2e-4,  # pu
    **dict.fromkeys(("eq_prime", "ed_prime", "u"), 0.01),  # pu
    **dict.fromkeys(("p", "p_predicted", "q", "q_predicted", "tm"), 0.02),  # pu
    "ef": 0.2,  # pu
    "frequency": 0.05,  # Hz
    "apart": 0.01,  # rad, against the other generators
    "mode": 0.5,
}
CURVES = tuple(VISIBLE_CHANGE)
BANDS = CURVES[:4]  # these have a standard deviation
_SCALE = np.array(list(VISIBLE_CHANGE.values()), np.float32)[:, None]
_ACTIVITY = (0.3, 10.0)  # visible changes; beyond these a span is no quieter and no busier
_LEAST_DETAIL = 4  # however busy the rest, a quiet span is at most this many times the mean


def scales(machine: Machine) -> dict[str, float]:
    """Return the factor from per unit and radians, for each curve that has one."""
    return {
        **dict.fromkeys(("load_angle", "apart"), math.degrees(1)),
        "speed": machine.frequency,
        "u": machine.kv or 1.0,
        **dict.fromkeys(("p", "p_predicted", "q", "q_predicted", "tm"), machine.mva),
    }


@np.errstate(all="ignore")
def frequency_from_angle(time: Floats, phi: Floats, rated: float) -> Floats:
    """Return the frequency in Hz, from how far the voltage turned over the last few samples."""
    frequency = np.full(len(time), np.nan)
    if len(time) > FREQUENCY_STEPS:
        steps = np.diff(time)
        turns = np.where(steps <= _LONGEST_STEP, wrapped(np.diff(phi)), np.nan)
        turned, taken = (np.convolve(x, np.ones(FREQUENCY_STEPS), "valid") for x in (turns, steps))
        frequency[FREQUENCY_STEPS:] = rated + turned / np.where(taken > 0, taken, np.nan) / math.tau
    return frequency


def total_band(estimates: Mapping[str, Floats], state: str) -> Floats:
    """Return a state's total standard deviation, or the filter's own where it gives no other."""
    own = np.asarray(estimates[f"{'delta' if state == 'load_angle' else state}_std"], float)
    if (name := f"{state}_total_std") not in estimates:
        return own
    return np.where(np.isnan(estimates[name]), own, estimates[name])


def plottable(rows: list[Floats]) -> NDArray[np.float32]:
    """Return curves in single precision."""
    return np.clip(rows, -_LARGEST_PLOTTED, _LARGEST_PLOTTED).astype(np.float32)


class Trace:
    """Spans of consecutive samples, each with every curve's least and greatest value.

    Quiet spans are merged first, so an event in a long recording keeps its single samples.
    """

    def __init__(self) -> None:
        self.time: NDArray[np.float64] = np.empty((2, 0))  # start and end
        self.count: NDArray[np.int64] = np.empty(0, np.int64)
        self.low: NDArray[np.float32] = np.empty((len(CURVES), 0), np.float32)
        self.high: NDArray[np.float32] = np.empty((len(CURVES) + len(BANDS), 0), np.float32)

    def __len__(self) -> int:
        return len(self.count)

    def add(self, seconds: NDArray[np.float64], values: NDArray[np.float32]) -> None:
        """Append samples. `values` has a row for each curve, then one for each band."""
        self.time = np.hstack([self.time, [seconds, seconds]])
        self.count = np.append(self.count, np.ones(len(seconds), np.int64))
        self.low = np.hstack([self.low, values[: len(CURVES)]])
        self.high = np.hstack([self.high, values])

    def thin(self, most: int) -> None:
        """Merge spans until there are no more than `most`."""
        longest = _LEAST_DETAIL * self.count.sum() / most
        offset = 0
        while len(self) > most:
            pairs = (len(self) - offset) // 2
            left, right = (slice(offset + side, offset + 2 * pairs, 2) for side in (0, 1))
            low = np.fmin(self.low[:, left], self.low[:, right])
            high = np.fmax(self.high[:, left], self.high[:, right])
            count = self.count[left] + self.count[right]
            activity = np.fmax.reduce((high[: len(CURVES)] - low) / _SCALE, initial=0)
            cost = (self.time[1, right] - self.time[0, left]) * np.clip(activity, *_ACTIVITY) ** 2
            cost[count > longest] = np.inf
            merges = min(len(self) - most, (pairs + 1) // 2)
            chosen = np.argpartition(cost, merges - 1)[:merges]
            first = offset + 2 * chosen
            self.low[:, first], self.high[:, first] = low[:, chosen], high[:, chosen]
            self.count[first], self.time[1, first] = count[chosen], self.time[1, first + 1]
            kept = np.delete(np.arange(len(self)), first + 1)
            self.time, self.count = self.time.take(kept, 1), self.count[kept]
            self.low, self.high = self.low.take(kept, 1), self.high.take(kept, 1)
            offset = 1 - offset
