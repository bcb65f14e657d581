"""The bounded queue between the threads that receive frames and the one that estimates."""

import bisect
import itertools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from rotorwatch.io.c37118.stream import Timed
from rotorwatch.live.conversion import Conversion

Item = TypeVar("Item")
Pace = Callable[[Iterable[Any]], Iterable[Any]]  # as `Inbox.between_frames`

# An estimator that cannot keep up drops frames that have waited this long, to stay current.
LONGEST_WAIT = 3.0  # s
# The room is more than that, so only a sender faster than real time fills it, and is held back.
_ROOM = 5.0  # s of each stream
_RATES = (10, 240)  # frames a second for which room is made, whatever a stream claims
# A step costs much the same for one stream as for all, so the frames of an instant are awaited.
_GATHERING = 0.003  # s for each next one
_LONGEST_GATHERING = 0.008  # s for all of them
_REGULAR = 0.25  # s since its last frame, within which a stream is waited for
# A display waits this long for the estimator, and then works as long, so that overload is shown.
_LONGEST_COURTESY = 0.03  # s

# Seconds, from 0.1 ms to 10 s, at most a fifth apart.
_STEPS = (1, 1.1, 1.2, 1.3, 1.5, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
BOUNDS = (*(float(f"{step}e{power}") for power in range(-4, 1) for step in _STEPS), 10.0, math.inf)


class Delivery(NamedTuple):
    """Frames of one layout from one source, in time order."""

    source: int
    conversion: Conversion
    frames: list[Timed]
    queued: float  # s, by the monotonic clock


class Inbox:
    """Holds at most a few seconds of each stream."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._deliveries: list[Delivery] = []
        self._frames: Counter[int] = Counter()
        self._rooms: dict[int, float] = {}  # frames, by source
        self._last_put: dict[int, float] = {}
        self._awaited: set[int] = set()
        self._closed = False
        self._idle = threading.Event()
        self._idle.set()

    def __len__(self) -> int:
        return sum(list(self._frames.values()))

    def sources_waiting(self) -> set[int]:
        """Return the sources that have frames here."""
        with self._changed:
            return {delivery.source for delivery in self._deliveries}

    def has_room(self, source: int) -> bool:
        """Whether `put` would return at once."""
        return self._frames.get(source, 0) < self._rooms.get(source, 1) or self._closed

    def put(self, source: int, runs: list[tuple[Conversion, list[Timed]]]) -> None:
        """Add runs of frames, each of one layout, once this source has room."""
        with self._changed:
            while not self.has_room(source):
                self._changed.wait()
            now, is_first = time.monotonic(), not self._deliveries
            for conversion, frames in runs:
                self._deliveries.append(Delivery(source, conversion, frames, now))
                self._frames[source] += len(frames)
            rate = conversion.layout.config.rate
            self._rooms[source] = _ROOM * min(max(rate, _RATES[0]), _RATES[1])
            self._last_put[source] = now
            self._awaited.discard(source)
            if is_first or not self._awaited:
                self._idle.clear()
                self._changed.notify_all()

    def take(self, timeout: float) -> list[Delivery]:
        """Return all that is queued, waiting up to `timeout` seconds for something."""
        with self._changed:
            if not self._deliveries:
                self._idle.set()
            if self._changed.wait_for(lambda: self._deliveries, timeout) and timeout:
                while self._awaited and (left := self._gathered_at() - time.monotonic()) > 0:
                    self._changed.wait(left)
            deliveries, self._deliveries = self._deliveries, []
            now = time.monotonic()
            self._awaited = {s for s, last in self._last_put.items() if now - last < _REGULAR}
            self._frames.clear()
            self._changed.notify_all()
        return deliveries

    def _gathered_at(self) -> float:
        first, last = self._deliveries[0].queued, self._deliveries[-1].queued
        return min(first + _LONGEST_GATHERING, last + _GATHERING)

    def between_frames(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield items to a display or a writer, leaving the cores to any frame that comes."""
        owed_until = 0.0
        for item in items:
            is_owed = self._idle.is_set() or time.monotonic() < owed_until
            if not is_owed and not self._idle.wait(_LONGEST_COURTESY):
                owed_until = time.monotonic() + _LONGEST_COURTESY
            yield item

    def close(self) -> None:
        """Let no source wait for room any longer."""
        with self._changed:
            self._closed = True
            self._idle.set()
            self._changed.notify_all()


class Latency:
    """Takes any number of delays in fixed memory."""

    def __init__(self) -> None:
        self.total = self.longest = 0.0
        self._counts = [0] * len(BOUNDS)

    def add(self, seconds: float) -> None:
        """Count one frame."""
        self._counts[bisect.bisect_left(BOUNDS, seconds)] += 1
        self.total += seconds
        self.longest = max(self.longest, seconds)

    def cumulative(self) -> list[int]:
        """Return the number of frames within each of `BOUNDS`."""
        return list(itertools.accumulate(self._counts))

    def quantile(self, share: float) -> float:
        """Return a bound that this share of the frames stayed within; 0 before the first."""
        counts = self.cumulative()
        return min(BOUNDS[bisect.bisect_left(counts, share * counts[-1])], self.longest)
