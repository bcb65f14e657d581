"""Follow one stream: the layout of its data frames, and their order in time."""

import bisect
from collections import Counter, OrderedDict
from typing import NamedTuple

from rotorwatch.io.c37118.config import (
    FIRST_PIECE,
    LAST_PIECE,
    ONLY_PIECE,
    Config,
    decode_config,
)
from rotorwatch.io.c37118.data_frames import Layout
from rotorwatch.io.c37118.frames import LARGEST_BODY, MICROSECONDS, Frame, FrameError, FrameType

REORDER_WAIT = 0.1  # s that a frame waits for an earlier one; routes differ by far less
_REORDER_DEPTH = 12  # frames that wait at most: the same 0.1 s at 120 a second
_NEXT = 1.5  # intervals within which a frame is the next one
_JUMP = 1.0  # s; a frame this far ahead is believed only once others follow it
_WITNESSES = 3  # frames in a row that show a jump is the clock's and not one bad stamp
_LEAP_PENDING, _LEAP_OCCURRED, _LEAP_DELETED = 0x10, 0x20, 0x40  # in a frame's time quality
_LEAP_FLAGS = _LEAP_PENDING | _LEAP_OCCURRED
_LEAP_GAP = 200_000  # µs of frames that may be lost at a leap second
_MEMORY = 600  # frames remembered to tell a repeat from a jump: ten seconds at 60 a second

_MOST_PIECES = 256  # of frame 3: 16 MB, far more than describes the largest data frame


class Timed(NamedTuple):
    """A data frame, with what is needed to decode it."""

    time: int  # µs from the start of 1970, by the device's clock
    arrival: float  # s, by the receiver's clock
    frame: Frame
    layout: Layout
    jump: float = 0.0  # s by which the device's clock jumped just before this frame
    leap: int = 0  # 1 if an announced leap second was inserted just before it, and −1 if left out


class Sequencer:
    """Frames pass at once while they are in order; only those after a gap are held.

    `counts` gains the frames that were `missing`, `repeated`, `reordered`, `late` or `mistimed`.
    """

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._last: Timed | None = None
        self._seen: OrderedDict[int, int] = OrderedDict()  # a hash of the body, by time
        self._held: list[Timed] = []  # in time order
        self._overtakers = 0
        self._suspects: list[Timed] = []

    @property
    def is_holding(self) -> bool:
        """Whether frames wait for an earlier one."""
        return bool(self._held)

    def push(self, new: Timed) -> list[Timed]:
        """Take a frame as it arrives, and return those that are now due."""
        if self._last is None:
            return [self._release(new)]
        if new.frame.quality & _LEAP_FLAGS and (leap := self._leap(new)):
            due, self._last = self.finish(), None
            self._seen.clear()
            return [*due, self._release(new._replace(leap=leap))]
        if new.time <= self._last.time:
            return self._behind(new)
        newest = self._held[-1] if self._held else self._last
        if not _follows(newest, new) and new.time > newest.time:
            return self._suspect(new)
        self._acquit()
        if not self._held and self._steps(new) < _NEXT:
            return [self._release(new)]
        place = bisect.bisect_left(self._held, new.time, key=lambda held: held.time)
        if place < len(self._held) and self._held[place].time == new.time:
            self._counts["repeated"] += 1
            return []
        self._counts["reordered"] += place < len(self._held)
        self._held.insert(place, new)
        return self._due()

    def expire(self, now: float) -> list[Timed]:
        """Give up on frames that have been waited for long enough."""
        if not self._held or self._last is None:
            return []
        waiting_since = max(self._last.arrival, min(held.arrival for held in self._held))
        return self.flush() if now - waiting_since >= REORDER_WAIT else []

    def flush(self) -> list[Timed]:
        """Give up on every frame that is waited for."""
        held, self._held, self._overtakers = self._held, [], 0
        return [self._release(frame) for frame in held]

    def finish(self) -> list[Timed]:
        """End the stream."""
        self._acquit()
        return self.flush()

    def _due(self) -> list[Timed]:
        due = []
        while self._held and (self._steps(self._held[0]) < _NEXT or self._held[_REORDER_DEPTH:]):
            due.append(self._release(self._held.pop(0)))
        self._overtakers = self._overtakers + bool(due) if len(self._held) == 1 else 0
        if self._overtakers > _REORDER_DEPTH:
            # The stream goes on without it, so it was not early but wrongly stamped.
            self._counts["mistimed"] += 1
            self._held, self._overtakers = [], 0
        return due

    def _leap(self, new: Timed) -> int:
        """Return the leap second before a frame, if it was announced and the stamps show it."""
        last = self._held[-1] if self._held else self._last
        assert last is not None
        is_announced = last.frame.quality & _LEAP_PENDING or (
            new.frame.quality & ~last.frame.quality & _LEAP_FLAGS
        )
        leap = -1 if new.frame.quality & _LEAP_DELETED else 1
        # A stamp repeats the second that is inserted, and skips the one that is left out.
        time = new.time + leap * MICROSECONDS
        is_next = 0 < time - last.time < _LEAP_GAP + new.layout.config.interval * MICROSECONDS
        is_new_second = time // MICROSECONDS > last.time // MICROSECONDS
        return leap if is_announced and is_next and is_new_second else 0

    def _behind(self, new: Timed) -> list[Timed]:
        if self._seen.get(new.time) == hash(new.frame.body):
            self._counts["repeated"] += 1
        elif new.time not in self._seen and new.time > next(iter(self._seen)):
            self._counts["late"] += 1
        else:
            return self._suspect(new)
        return []

    def _suspect(self, new: Timed) -> list[Timed]:
        if self._suspects and new.time == self._suspects[-1].time:
            self._counts["repeated"] += 1
            return []
        if self._suspects and not _follows(self._suspects[-1], new):
            self._acquit()
        self._suspects.append(new)
        if len(self._suspects) < _WITNESSES:
            return []
        due = self.flush()
        assert self._last is not None
        (first, *others), self._suspects = self._suspects, []
        advance = (first.time - self._last.time) / MICROSECONDS
        jump = advance - (first.arrival - self._last.arrival)
        # After an outage the clock has moved as far as the time that has passed.
        if advance <= 0 or jump > _JUMP:
            first, self._last = first._replace(jump=jump), None
            self._seen.clear()
        return due + [self._release(frame) for frame in (first, *others)]

    def _acquit(self) -> None:
        if self._suspects:
            self._counts["mistimed"] += len(self._suspects)
            self._suspects = []

    def _steps(self, frame: Timed) -> float:
        if self._last is None:
            return 1.0
        return (frame.time - self._last.time) / MICROSECONDS / frame.layout.config.interval

    def _release(self, frame: Timed) -> Timed:
        if (steps := self._steps(frame)) >= _NEXT:
            self._counts["missing"] += round(steps) - 1
        self._last = frame
        self._seen[frame.time] = hash(frame.frame.body)
        if len(self._seen) > _MEMORY:
            self._seen.popitem(last=False)
        return frame


def _follows(earlier: Timed, later: Timed) -> bool:
    slow_interval = max(0, -later.layout.config.rate)
    return 0 < later.time - earlier.time <= (_JUMP + _NEXT * slow_interval) * MICROSECONDS


class Stream:
    """`layout` is that of the data frames now, and stays one object until it changes."""

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self.described_by: FrameType | None = None
        self._pieces: list[bytes] = []

    def configure(self, frame: Frame) -> bool:
        """Take a configuration frame. Return whether it completed a configuration."""
        body = self._join(frame.body) if frame.kind == FrameType.CONFIG_3 else frame.body
        if body is None:
            return False
        config = decode_config(frame.kind, body)
        if self.layout is not None and self._adds_nothing(frame.kind, config, self.layout.config):
            return True
        layout = Layout(config)
        if layout.body_size > LARGEST_BODY:
            raise FrameError("the configuration has more channels than fit in a data frame")
        self.layout, self.described_by = layout, frame.kind
        return True

    def _adds_nothing(self, kind: FrameType, new: Config, old: Config) -> bool:
        if kind == FrameType.CONFIG_1 and self.described_by != FrameType.CONFIG_1:
            return True  # what the device could send, not what it sends
        if kind == FrameType.CONFIG_2 and self.described_by == FrameType.CONFIG_3:
            return _outline(new) == _outline(old)
        if new == old:
            self.described_by = kind
        return new == old

    def _join(self, body: bytes) -> bytes | None:
        index, piece = int.from_bytes(body[:2]), body[2:]
        if index in (ONLY_PIECE, FIRST_PIECE):
            self._pieces = []
        elif not self._pieces or index not in (len(self._pieces) + 1, LAST_PIECE):
            self._pieces = []
            raise FrameError("a piece of the configuration is missing")
        if len(self._pieces) >= _MOST_PIECES:
            raise FrameError(f"the configuration has over {_MOST_PIECES} pieces")
        self._pieces.append(piece)
        if index not in (ONLY_PIECE, LAST_PIECE):
            return None
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _outline(config: Config) -> object:
    """Return what frames 2 and 3 of one configuration have in common."""
    stations = [
        (
            *(s.id, s.revision, len(s.phasors), len(s.analogs), len(s.digitals)),
            *(s.polar, s.float_phasors, s.float_analogs, s.float_frequency),
        )
        for s in config.stations
    ]
    return config.rate, config.time_base, stations
