"""What is known of each generator now, and over the last half minute.

Only the estimating thread writes here. Displays read without a lock, so that they cannot hold
it up; at worst they see two neighbouring samples mixed.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.filters.estimates import VALUE_COLUMNS, Estimates
from rotorwatch.formats.c37118.frames import MICROSECONDS

HISTORY_SPAN = 30  # s
_SLOTS_A_SECOND = 25  # about one a pixel
_SLOTS = HISTORY_SPAN * _SLOTS_A_SECOND
_SLOT_LENGTH = MICROSECONDS // _SLOTS_A_SECOND  # µs
_MEASURED = ("u", "p")
FIELDS = (*VALUE_COLUMNS, *_MEASURED, "alarm")
_HANDOVER = 0.5  # s of silence after which another source may take a generator over
_LONGEST_LAG = 10 * MICROSECONDS  # a standby further behind has another clock, not older samples


class Rows(NamedTuple):
    """Samples of any generators, each generator's in time order."""

    generator: NDArray[np.int32]
    time: NDArray[np.int64]  # µs from the start of 1970
    channels: Mapping[str, NDArray[np.float64]]
    invalid: NDArray[np.bool_]


class Fleet:
    """Arrays by generator. `heard` is when its last sample arrived, by the monotonic clock."""

    def __init__(self, count: int) -> None:
        self.latest = np.full((count, len(FIELDS)), np.nan)
        self.time = np.zeros(count, np.int64)
        self.heard = np.full(count, -math.inf)
        self.source = np.full(count, -1)
        self.samples = np.zeros(count, np.int64)
        self.alarm_samples = np.zeros(count, np.int64)
        self._history = np.zeros((_SLOTS, count, len(FIELDS)), np.float32)
        self._history_time = np.zeros((_SLOTS, count), np.int64)

    def claim(
        self,
        source: int,
        index: NDArray[np.int32],
        present: NDArray[np.bool_],
        times: NDArray[np.int64],
        arrival: float,
    ) -> NDArray[np.bool_]:
        """Return which samples to use: of two sources with one generator, one is a standby."""
        if not (own := self.source[index] == source).all():
            behind = self.time[index] - times[:, None]
            is_new = (behind < 0) | (behind > _LONGEST_LAG)
            present = present & (own | (is_new & (arrival - self.heard[index] > _HANDOVER)))
        taken = index[present.any(axis=0)]
        self.source[taken], self.heard[taken] = source, arrival
        return present

    @np.errstate(over="ignore")
    def update(self, rows: Rows, estimates: Estimates) -> None:
        """Take new estimates."""
        alarm = estimates.cause != 0
        measured = [rows.channels[name] for name in _MEASURED]
        values = np.vstack([estimates.values[: len(VALUE_COLUMNS)], *measured, alarm]).T
        self.latest[rows.generator], self.time[rows.generator] = values, rows.time
        self.samples += np.bincount(rows.generator, minlength=len(self.samples))
        self.alarm_samples += np.bincount(rows.generator[alarm], minlength=len(self.samples))
        places = rows.time // _SLOT_LENGTH % _SLOTS, rows.generator
        # A slot keeps its last sample, but no alarm is thinned away.
        same_slot = self._history_time[places] // _SLOT_LENGTH == rows.time // _SLOT_LENGTH
        marked = alarm | (same_slot & (self._history[*places, -1] > 0))
        self._history[places], self._history_time[places] = values, rows.time
        self._history[places[0][marked], places[1][marked], -1] = 1

    def history(self, generator: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return seconds from the latest sample, and the `FIELDS` at those times."""
        seconds = (self._history_time[:, generator] - self.time[generator]) / MICROSECONDS
        recent = (seconds > -HISTORY_SPAN) & (seconds <= 0) & (self.samples[generator] > 0)
        slots = np.flatnonzero(recent)[seconds[recent].argsort()]
        return seconds[slots], self._history[slots, generator].astype(np.float64)
