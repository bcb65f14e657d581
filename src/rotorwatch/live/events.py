"""Announce the start and end of alarms and other events, and keep count of real disturbances.

An alarm is about the data. A condition or an oscillation is about the machine. All three go
through `EventLog` to the same outlets: JSON lines, syslog, the dashboard and saved recordings.
"""

import datetime
import itertools
import json
import secrets
import socket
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

ALARM, CONDITION, OSCILLATION = "alarm", "condition", "oscillation"  # the topics of events
DATA, SILENCE, CLOCK, LAG = "data", "silence", "clock", "lag"  # the kinds of alarm
_LOG_LENGTH = 200  # events kept for the dashboard
_EPOCH = datetime.datetime(1970, 1, 1)

# Takes the generators at which a disturbance starts, and its time in µs.
Notice = Callable[[NDArray[np.int32], int], None]

_SAME = round(SAME_DISTURBANCE * MICROSECONDS)
_MOST_DEFERRED = 50  # batches of samples that only prolong alarms, before they are counted
_ENTRIES_KEPT = 100  # entries kept for the dashboard
_MOST_NAMED = 6  # generators in an entry


def iso_time(microseconds: int) -> str:
    """Write an instant as the table of estimates does."""
    return f"{_EPOCH + datetime.timedelta(microseconds=microseconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def instant(text: str) -> int:
    """Return the µs from the start of 1970 of what `iso_time` wrote."""
    elapsed = datetime.datetime.fromisoformat(text.removesuffix("Z")) - _EPOCH
    return elapsed // datetime.timedelta(microseconds=1)


def topic_of(event: Event) -> str:
    """Return whether an event is an alarm, a condition or an oscillation."""
    return str(event["event"].rpartition("_")[0])


def is_start(event: Event) -> bool:
    """Whether an event is a start, and not an end."""
    return bool(event["event"].endswith("_start"))


def subjects(event: Event) -> list[str]:
    """Return the generators that an event is about: its `generator`, and any in `generators`."""
    return list(filter(None, dict.fromkeys([event["generator"], *event.get("generators", ())])))


def json_lines(events: Sequence[Event]) -> str:
    """Write each event on a line of its own."""
    return "".join(f"{json.dumps(event)}\n" for event in events)


class EventLog:
    """Gives each event to `emit`. `open` has those that are going on, and `recent` the latest."""

    def __init__(self, names: Sequence[str], emit: Callable[[Event], None]) -> None:
        self.names, self._emit = names, emit
        self.recent: deque[Event] = deque(maxlen=_LOG_LENGTH)
        self.open: dict[str, Event] = {}
        self._host = socket.gethostname()
        # IDs differ from run to run too, since many runs add to one file.
        self._ids = map(f"{secrets.token_hex(4)}-{{}}".format, itertools.count(1))

    def start(
        self,
        topic: str,
        kind: str,
        generator: int | None,
        time: int | None,
        cause: str,
        **details: Any,
    ) -> Event:
        """Announce a start, and return it for `end`.

        `time` is in µs by the device's clock, if that has been heard. Among the `details` may be a
        `site`, and the names of further `generators` whose curves and samples are worth keeping.
        """
        event = {
            "event": f"{topic}_start",
            "generator": None if generator is None else self.names[generator],
            "kind": kind,
            "time": None if time is None else iso_time(time),
            "cause": cause,
            **details,
            "logged": iso_time(time_ns() // 1000),
            "id": next(self._ids),
            "severity": _severity(topic, kind),
            "host": self._host,
        }
        self.open[event["id"]] = event
        self._record(event)
        return event

    def end(self, start: Event, time: int | None, **details: Any) -> None:
        """Announce the end of what `start` returned."""
        del self.open[start["id"]]
        ending = {
            "event": f"{topic_of(start)}_end",
            "time": None if time is None else iso_time(time),
            "logged": iso_time(time_ns() // 1000),
            "severity": "notice",
            "start": start["time"],
        }
        self._record(start | ending | details)

    def _record(self, event: Event) -> None:
        self.recent.append(event)
        self._emit(event)


def _severity(topic: str, kind: str) -> str:
    """Return one of syslog's words."""
    if topic == CONDITION:
        return "critical"
    return "warning" if topic == OSCILLATION or kind in (SILENCE, LAG) else "error"


class Alarms:
    """Follows each generator's alarms. `started` counts them."""

    def __init__(self, log: EventLog) -> None:
        self._log, names = log, log.names
        self.started = [0] * len(names)
        self._open: dict[tuple[str, int], Event] = {}
        self._episodes = EpisodeTracker(causes.describe, len(names))
        self._deferred: list[tuple[NDArray[Any], ...]] = []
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
        # A pass of the tracker takes a millisecond, which is spared where none can start or end.
        if len(self._deferred) < _MOST_DEFERRED and np.array_equal(alarm, self.active[index]):
            self._deferred.append((index[alarm], times[alarm], cause[alarm]))
            return
        self._deferred.append((index, times, cause))
        index, times, cause = map(np.concatenate, zip(*self._deferred, strict=True))
        self._deferred, alarm = [], cause != 0
        for row, ended in self._episodes.add(index, times / MICROSECONDS, times, alarm, cause):
            generator, code = int(index[row]), int(cause[row])
            if ended:
                story = {"cause": ended.cause, "channels": ended.channels, "samples": ended.samples}
                self.end(DATA, generator, ended.end, **story)
            else:
                words, suspects = causes.describe(code), causes.channels(code)
                self.start(DATA, generator, int(times[row]), words, suspects)

    def start(
        self,
        kind: str,
        generator: int,
        time: int | None,
        cause: str,
        channels: Sequence[str] = (),
        **details: Any,
    ) -> None:
        """Raise an alarm. `time` is by the device's clock, if that has been heard."""
        event = self._log.start(ALARM, kind, generator, time, cause, channels=channels, **details)
        self._open[kind, generator] = event
        self.started[generator] += 1

    def end(self, kind: str, generator: int, time: int | None, **details: Any) -> None:
        """End an alarm that was raised."""
        self._log.end(self._open.pop((kind, generator)), time, **details)

    def since(self, kind: str, generator: int) -> str | None:
        """Return when an open alarm started, by this computer's clock if by no other."""
        event = self._open.get((kind, generator))
        return event["time"] or event["logged"] if event else None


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
