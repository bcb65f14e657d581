"""Announce each alarm's start and end, and keep count of real disturbances."""

import datetime
import json
from collections import deque
from collections.abc import Callable, Sequence
from time import time_ns
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.analysis.activity import SAME_DISTURBANCE
from rotorwatch.analysis.episodes import EpisodeTracker
from rotorwatch.estimation import causes
from rotorwatch.estimation.rows import DISTURBANCE_WORDS
from rotorwatch.io.c37118.frames import MICROSECONDS

Event = dict[str, Any]

DATA, SILENCE, CLOCK = "data", "silence", "clock"
_LOG_LENGTH = 200  # events kept for the dashboard
_EPOCH = datetime.datetime(1970, 1, 1)

# Takes the generators at which a disturbance starts, and its time in µs.
Notice = Callable[[NDArray[np.int32], int], None]

_SAME = round(SAME_DISTURBANCE * MICROSECONDS)
_ENTRIES_KEPT = 100  # entries kept for the dashboard
_MOST_NAMED = 6  # generators in an entry


def iso_time(microseconds: int) -> str:
    """Write an instant as the table of estimates does."""
    return f"{_EPOCH + datetime.timedelta(microseconds=microseconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def json_lines(events: Sequence[Event]) -> str:
    """Write each event on a line of its own."""
    return "".join(f"{json.dumps(event)}\n" for event in events)


class Alarms:
    """`started` counts each generator's alarms, and `log` keeps the latest events."""

    def __init__(self, names: Sequence[str], emit: Callable[[Event], None]) -> None:
        self._names, self._emit = names, emit
        self.log: deque[Event] = deque(maxlen=_LOG_LENGTH)
        self.started = [0] * len(names)
        self._open: dict[tuple[str, int], Event] = {}
        self._episodes = EpisodeTracker(causes.describe, len(names))
        self.last_cause = np.zeros(len(names), np.int16)

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which generators are in a data alarm."""
        return self._episodes.active

    def add(
        self, index: NDArray[np.int32], times: NDArray[np.int64], cause: NDArray[np.int16]
    ) -> None:
        """Take samples, frame after frame."""
        alarm = cause != 0
        if not alarm.any() and not self.active.any():
            return
        self.last_cause[index[alarm]] = cause[alarm]
        for row, ended in self._episodes.add(index, times / MICROSECONDS, times, alarm, cause):
            generator, code = int(index[row]), int(cause[row])
            if ended:
                story = {"cause": ended.cause, "channels": ended.channels, "samples": ended.samples}
                self.end(DATA, generator, ended.end, **story)
            else:
                words, suspects = causes.describe(code), causes.channels(code)
                self.start(DATA, generator, int(times[row]), words, suspects)

    def start(
        self, kind: str, generator: int, time: int | None, cause: str, channels: Sequence[str] = ()
    ) -> None:
        """Raise an alarm. `time` is by the device's clock, if that has been heard."""
        event = {
            "event": "alarm_start",
            "generator": self._names[generator],
            "kind": kind,
            "time": None if time is None else iso_time(time),
            "cause": cause,
            "channels": channels,
        }
        self._open[kind, generator] = event
        self.started[generator] += 1
        self._record(event)

    def end(self, kind: str, generator: int, time: int | None, **details: Any) -> None:
        """End an alarm that was raised."""
        first = self._open.pop((kind, generator))
        ended = {"event": "alarm_end", "time": None if time is None else iso_time(time)}
        self._record(first | ended | {"start": first["time"]} | details)

    def _record(self, event: Event) -> None:
        event = event | {"logged": iso_time(time_ns() // 1000)}
        self.log.append(event)
        self._emit(event)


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
