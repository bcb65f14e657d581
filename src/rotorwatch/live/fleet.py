"""What is known of each generator now, and over the last half minute.

Only the estimating thread writes here. Displays read without a lock, so that they cannot hold
it up; at worst they see two neighbouring samples mixed.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import kernel
from rotorwatch.estimation.estimates import VALUE_COLUMNS, Estimates, empty_estimates
from rotorwatch.io.c37118.frames import MICROSECONDS

HISTORY_SPAN = 30  # s
_SLOTS_A_SECOND = 25  # about one a pixel
_SLOTS = HISTORY_SPAN * _SLOTS_A_SECOND
_SLOT_LENGTH = MICROSECONDS // _SLOTS_A_SECOND  # µs
_MEASURED = ("u", "phi", "p", "q", "frequency", "apart")  # the last is against the neighbours
FIELDS = (*VALUE_COLUMNS, *_MEASURED, "mode", "disturbance", "alarm")
_ESTIMATED, _MODE, _ALARM = len(VALUE_COLUMNS), FIELDS.index("mode"), FIELDS.index("alarm")
_HANDOVER = 0.5  # s of silence after which another source may take a generator over
_LONGEST_LAG = 10 * MICROSECONDS  # a standby further behind has another clock, not older samples


class Rows(NamedTuple):
    """Samples of any generators, each generator's in time order."""

    generator: NDArray[np.int32]
    time: NDArray[np.int64]  # µs from the start of 1970
    channels: Mapping[str, NDArray[np.float64]]
    invalid: NDArray[np.bool_]

    def at(self, places: NDArray[np.intp]) -> "Rows":
        """Return some of the rows."""
        channels = {name: values[places] for name, values in self.channels.items()}
        return Rows(self.generator[places], self.time[places], channels, self.invalid[places])

    def channel(self, name: str) -> NDArray[np.float64]:
        """Return a channel, which is lost throughout if no stream has it."""
        return self.channels[name] if name in self.channels else np.full(len(self.time), np.nan)


def joined(parts: Sequence[Rows]) -> Rows:
    """Return the rows of several parts, one after another."""
    if len(parts) == 1:
        return parts[0]
    names = {name for part in parts for name in part.channels}
    return Rows(
        np.concatenate([part.generator for part in parts]),
        np.concatenate([part.time for part in parts]),
        {name: np.concatenate([part.channel(name) for part in parts]) for name in names},
        np.concatenate([part.invalid for part in parts]),
    )


class Fleet:
    """Arrays by generator. `heard` is when its last sample arrived, by the monotonic clock."""

    def __init__(self, count: int) -> None:
        self.latest = np.full((count, len(FIELDS)), np.nan)
        self.time = np.zeros(count, np.int64)
        self.heard = np.full(count, -math.inf)
        self.source = np.full(count, -1)
        self.samples = np.zeros(count, np.int64)
        self.alarm_samples = np.zeros(count, np.int64)
        # Filled now, since the first touch of a page would hold a frame up.
        self._history = np.full((_SLOTS, count, len(FIELDS)), np.nan, np.float32)
        self._history_time = np.full((_SLOTS, count), 0, np.int64)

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

    def update(self, rows: Rows, estimates: Estimates, apart: NDArray[np.float32] | None) -> None:
        """Take new estimates."""
        if apart is not None:
            rows = rows._replace(channels={**rows.channels, "apart": apart.astype(np.float64)})
        measured = np.array([rows.channel(name) for name in _MEASURED], np.float64)
        codes = estimates.mode, estimates.disturbance, estimates.cause
        now = self.latest, self.time, self.samples, self.alarm_samples
        past = self._history, self._history_time
        _keep(rows.generator, rows.time, estimates.values, measured, codes, now, past)

    def compile(self) -> None:
        """Load or compile the kernel now, rather than at the first sample."""
        nothing = Rows(np.empty(0, np.int32), np.empty(0, np.int64), {}, np.empty(0, bool))
        self.update(nothing, empty_estimates(_ESTIMATED, 0), None)

    def history(self, generator: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return seconds from the latest sample, and the `FIELDS` at those times."""
        seconds = (self._history_time[:, generator] - self.time[generator]) / MICROSECONDS
        recent = (seconds > -HISTORY_SPAN) & (seconds <= 0) & (self.samples[generator] > 0)
        slots = np.flatnonzero(recent)[seconds[recent].argsort()]
        return seconds[slots], self._history[slots, generator].astype(np.float64)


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
        slot = time // _SLOT_LENGTH % _SLOTS
        kept = history[slot, generator]
        is_same_slot = history_time[slot, generator] // _SLOT_LENGTH == time // _SLOT_LENGTH
        history_time[slot, generator] = time
        for field in range(_MODE):
            kept[field] = own[field]
        # A slot keeps its last sample, but no mode, disturbance or alarm is thinned away.
        for field in range(_MODE, len(FIELDS)):
            kept[field] = kept[field] if is_same_slot and kept[field] > own[field] else own[field]
