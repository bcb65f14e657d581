"""The bounded queue between the threads that receive frames and the one that estimates."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

from rotorwatch.formats.c37118.sequencer import Timed
from rotorwatch.live.conversion import Conversion

Item = TypeVar("Item")

# An estimator that cannot keep up drops frames that have waited this long, to stay current.
LONGEST_WAIT = 3.0  # s
# The room is more than that, so only a sender faster than real time fills it, and is held back.
_ROOM = 5.0  # s of each stream
_RATES = (10, 240)  # frames a second for which room is made, whatever a stream claims
# A display waits this long for the estimator, and then works as long, so that overload is shown.
_LONGEST_COURTESY = 0.01  # s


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
        self._closed = False
        self._idle = threading.Event()
        self._idle.set()

    def __len__(self) -> int:
        return sum(list(self._frames.values()))

    def sources_waiting(self) -> set[int]:
        """Return the sources that have frames here."""
        with self._changed:
            return {delivery.source for delivery in self._deliveries}

    def put(self, source: int, conversion: Conversion, frames: list[Timed]) -> None:
        """Add frames, once this source has room."""
        room = _ROOM * min(max(conversion.layout.config.rate, _RATES[0]), _RATES[1])
        with self._changed:
            self._changed.wait_for(lambda: self._frames[source] < room or self._closed)
            self._deliveries.append(Delivery(source, conversion, frames, time.monotonic()))
            self._frames[source] += len(frames)
            self._idle.clear()
            self._changed.notify_all()

    def take(self, timeout: float) -> list[Delivery]:
        """Return all that is queued, waiting up to `timeout` seconds for something."""
        with self._changed:
            if not self._deliveries:
                self._idle.set()
            self._changed.wait_for(lambda: self._deliveries, timeout)
            deliveries, self._deliveries = self._deliveries, []
            self._frames.clear()
            self._changed.notify_all()
        return deliveries

    def between_frames(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield items to a display's thread, leaving the interpreter to any frame that comes."""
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
