"""What is known of each generator now, and over the last half minute.

Only the estimating thread writes here. Displays read without a lock, so that they cannot hold
it up; at worst they see two neighbouring samples mixed.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import kernel
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import VALUE_COLUMNS, empty_estimates
from rotorwatch.io.c37118.frames import MICROSECONDS

HISTORY_SPAN = 30  # s
_SLOTS_A_SECOND = 25  # about one a pixel
_SLOTS = HISTORY_SPAN * _SLOTS_A_SECOND
SLOT_LENGTH = MICROSECONDS // _SLOTS_A_SECOND  # µs
_MEASURED = ("u", "phi", "p", "q", "frequency", "apart")  # the last is against the neighbours
FIELDS = (*VALUE_COLUMNS, *_MEASURED, "mode", "disturbance", "alarm")
_ESTIMATED, _MODE, _ALARM = len(VALUE_COLUMNS), FIELDS.index("mode"), FIELDS.index("alarm")
_HANDOVER = 0.5  # s of silence after which another source may take a generator over
_LONGEST_LAG = 10 * MICROSECONDS  # a standby further behind has another clock, not older samples


class Fleet:
    """Arrays by generator. `heard` is when its last sample arrived, by the monotonic clock."""

    def __init__(self, count: int, *, with_history: bool = True) -> None:
        self.latest = np.full((count, len(FIELDS)), np.nan)
        self.time = np.zeros(count, np.int64)
        self.heard = np.full(count, -math.inf)
        self.source = np.full(count, -1)
        self.samples = np.zeros(count, np.int64)
        self.alarm_samples = np.zeros(count, np.int64)
        # Filled now, since the first touch of a page would hold a frame up.
        slots = _SLOTS if with_history else 0
        self._history = np.full((slots, count, len(FIELDS)), np.nan, np.float32)
        self._history_time = np.full((slots, count), 0, np.int64)

    def claim(
        self,
        source: int | NDArray[np.int64],
        index: NDArray[np.int32],
        present: NDArray[np.bool_],
        times: NDArray[np.int64],
        arrival: float | NDArray[np.float64],
    ) -> NDArray[np.bool_]:
        """Return which samples to use: of two sources with one generator, one is a standby.

        Samples are indexed [frame, generator]. `source` and `arrival` may be by generator.
        """
        if not (own := self.source[index] == source).all():
            behind = self.time[index] - times
            is_new = (behind < 0) | (behind > _LONGEST_LAG)
            present = present & (own | (is_new & (arrival - self.heard[index] > _HANDOVER)))
        taken = present.any(axis=0)
        self.source[index] = np.where(taken, source, self.source[index])
        self.heard[index] = np.where(taken, arrival, self.heard[index])
        return present

    def update(self, rows: Block) -> None:
        """Take new estimates."""
        estimates, apart = (
            rows.estimates,
            rows.channel("apart") if rows.apart is None else rows.apart,
        )
        measured = np.array([*map(rows.channel, _MEASURED[:-1]), apart], np.float64)
        codes = estimates.mode, estimates.disturbance, estimates.cause
        now = self.latest, self.time, self.samples, self.alarm_samples
        past = self._history, self._history_time
        _keep(rows.generator, rows.time, estimates.values, measured, codes, now, past)

    def compile(self) -> None:
        """Load or compile the kernel now, rather than at the first sample."""
        nothing = Block(np.empty(0, np.int32), np.empty(0, np.int64), {}, np.empty(0, bool))
        nothing.estimates = empty_estimates(_ESTIMATED, 0)
        self.update(nothing)

    def history(self, generator: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return seconds from the latest sample, and the `FIELDS` at those times."""
        times, values = self.slots(generator)
        seconds = (times - self.time[generator]) / MICROSECONDS
        recent = np.flatnonzero((seconds > -HISTORY_SPAN) & (seconds <= 0) & (times > 0))
        recent = recent[seconds[recent].argsort()]
        return seconds[recent], values[recent].astype(np.float64)

    def slots(self, generator: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Return the stamps and `FIELDS` of all that has not been overwritten, in no order."""
        return self._history_time[:, generator].copy(), self._history[:, generator].copy()


@kernel
def _keep(
    index: Any, times: Any, values: Any, measured: Any, codes: Any, now: Any, past: Any
) -> None:
    (mode, disturbance, cause), (history, history_time) = codes, past
    latest, latest_time, samples, alarm_samples = now
    for row in range(len(index)):
        generator, time = index[row], times[row]
        own = latest[generator]
        for field in range(_ESTIMATED):
            own[field] = values[field, row]
        for field in range(len(_MEASURED)):
            own[_ESTIMATED + field] = measured[field, row]
        own[_MODE], own[_MODE + 1], own[_ALARM] = mode[row], disturbance[row], cause[row] != 0
        latest_time[generator] = time
        samples[generator] += 1
        alarm_samples[generator] += cause[row] != 0
        slot = time // SLOT_LENGTH % _SLOTS
        kept = history[slot, generator]
        is_same_slot = history_time[slot, generator] // SLOT_LENGTH == time // SLOT_LENGTH
        history_time[slot, generator] = time
        for field in range(_MODE):
            kept[field] = own[field]
        # A slot keeps its last sample, but no mode, disturbance or alarm is thinned away.
        for field in range(_MODE, len(FIELDS)):
            kept[field] = kept[field] if is_same_slot and kept[field] > own[field] else own[field]
