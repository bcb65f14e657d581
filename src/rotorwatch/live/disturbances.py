"""Keep count of real disturbances, which are no alarms."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.filters.activity import DISTURBANCE_WORDS
from rotorwatch.formats.c37118.frames import MICROSECONDS
from rotorwatch.live.alarm_log import iso_time
from rotorwatch.report.event_activity import SAME_DISTURBANCE

# Takes the generators at which a disturbance starts, and its time in µs.
Notice = Callable[[NDArray[np.int32], int], None]

_SAME = round(SAME_DISTURBANCE * MICROSECONDS)
_ENTRIES_KEPT = 100  # entries kept for the dashboard
_MOST_NAMED = 6  # generators in an entry


class Disturbances:
    """`started` counts each generator's. `log` has one entry for all that an event reached."""

    def __init__(self, names: Sequence[str], notice: Notice) -> None:
        self._names, self._notice = names, notice
        self.started = np.zeros(len(names), np.int64)
        self.log: deque[dict[str, Any]] = deque(maxlen=_ENTRIES_KEPT)
        self._last_time = np.zeros(len(names), np.int64)
        self._entry_time = self._entry_code = 0

    def add(
        self, index: NDArray[np.int32], times: NDArray[np.int64], codes: NDArray[np.int8]
    ) -> None:
        """Take samples, each generator's in time order."""
        if not codes.any():
            return
        rows = np.flatnonzero(codes)
        index, times, codes = index[rows], times[rows], codes[rows]
        for time in np.unique(times).tolist():
            now = times == time
            generators = index[now]
            starting = generators[np.abs(time - self._last_time[generators]) > _SAME]
            self._last_time[generators] = time
            if len(starting):
                self.started[starting] += 1
                self._record(starting, time, int(codes[now].max()))
                self._notice(starting, time)

    def _record(self, generators: NDArray[np.int32], time: int, code: int) -> None:
        if abs(time - self._entry_time) > _SAME:
            self._entry_time, self._entry_code = time, code
            self.log.append({"time": iso_time(time), "generators": [], "count": 0, "what": ""})
        self._entry_code = max(self._entry_code, code)
        entry, names = self.log[-1], [self._names[g] for g in generators[:_MOST_NAMED].tolist()]
        self.log[-1] = entry | {
            "generators": (entry["generators"] + names)[:_MOST_NAMED],
            "count": entry["count"] + len(generators),
            "what": DISTURBANCE_WORDS[self._entry_code],
        }
