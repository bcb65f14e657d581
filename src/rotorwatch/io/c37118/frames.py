"""The envelope that every frame shares, and how to cut a stream of bytes into frames."""

import binascii
import heapq
import re
import struct
from enum import IntEnum
from typing import NamedTuple

from rotorwatch._base.errors import InputError

SYNC = 0xAA
EDITION_2005, EDITION_2011 = 1, 2
MICROSECONDS = 1_000_000  # in a second

_HEAD = struct.Struct(">BBHHII")
_CHECKSUM_SIZE = 2
_CHECKSUM_START = 0xFFFF
SMALLEST_FRAME = _HEAD.size + _CHECKSUM_SIZE
LARGEST_FRAME = 0xFFFF
LARGEST_BODY = LARGEST_FRAME - SMALLEST_FRAME


class FrameError(InputError):
    """A frame's checksum holds, but its content is not what the standard allows."""


class FrameType(IntEnum):
    """The types of frame."""

    DATA = 0
    HEADER = 1
    CONFIG_1 = 2
    CONFIG_2 = 3
    COMMAND = 4
    CONFIG_3 = 5


CONFIG_KINDS = (FrameType.CONFIG_1, FrameType.CONFIG_2, FrameType.CONFIG_3)


class Command(IntEnum):
    """What a client can ask of a device."""

    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CONFIG_1 = 4
    SEND_CONFIG_2 = 5
    SEND_CONFIG_3 = 6


class Frame(NamedTuple):
    """One frame. `fraction` counts ticks of the configuration's time base after `second`."""

    kind: FrameType
    stream_id: int
    second: int
    fraction: int
    body: bytes
    quality: int = 0  # leap-second flags in bits 6 to 4, the clock's error code in bits 3 to 0
    edition: int = EDITION_2011

    def microseconds(self, time_base: int) -> int:
        """Return the time stamp, from the start of 1970."""
        rounded = (self.fraction * MICROSECONDS + time_base // 2) // time_base
        return self.second * MICROSECONDS + rounded


def encode_frame(frame: Frame) -> bytes:
    """Return a frame as it is sent."""
    if len(frame.body) > LARGEST_BODY:
        raise FrameError(f"{len(frame.body):,} bytes do not fit in a frame")
    head = _HEAD.pack(
        SYNC,
        frame.kind << 4 | frame.edition,
        SMALLEST_FRAME + len(frame.body),
        frame.stream_id,
        frame.second,
        frame.quality << 24 | frame.fraction,
    )
    content = head + frame.body
    return content + binascii.crc_hqx(content, _CHECKSUM_START).to_bytes(_CHECKSUM_SIZE)


def checksum_holds(data: bytes | bytearray) -> bool:
    """Whether the last two bytes are the CRC-CCITT of the others."""
    return binascii.crc_hqx(data, _CHECKSUM_START) == 0


def decode_frame(data: bytes | bytearray) -> Frame:
    """Open the envelope of a frame whose sync word, size and checksum have been checked."""
    _, word, _, stream_id, second, fraction = _HEAD.unpack_from(data)
    body = bytes(data[_HEAD.size : -_CHECKSUM_SIZE])
    return Frame(
        FrameType(word >> 4),
        stream_id,
        second,
        fraction & 0xFFFFFF,
        body,
        fraction >> 24,
        word & 15,
    )


def command_frame(command: Command, stream_id: int, second: int) -> Frame:
    """Return a request, marked with the oldest edition that has it so that old devices obey."""
    edition = EDITION_2011 if command == Command.SEND_CONFIG_3 else EDITION_2005
    return Frame(FrameType.COMMAND, stream_id, second, 0, command.to_bytes(2), edition=edition)


def command_of(frame: Frame) -> Command | None:
    """Return what a frame asks for, or None if it is not one of the standard's requests."""
    code = int.from_bytes(frame.body[:2])
    if (
        frame.kind != FrameType.COMMAND
        or len(frame.body) < 2
        or not min(Command) <= code <= max(Command)
    ):
        return None
    return Command(code)


_TYPE_BYTES = bytes(
    kind << 4 | edition for kind in FrameType for edition in (EDITION_2005, EDITION_2011)
)
_START = re.compile(b"%c(?=[%s]....)" % (SYNC, re.escape(_TYPE_BYTES)), re.DOTALL)
_SIGNATURE_SIZE = 6  # bytes: sync word, frame size and stream
_MOST_SIGNATURES = 256  # a link carries a few kinds of frame from a few streams

# Bytes that imitate frame starts could cost a 64 kB checksum each. Failed checksums are
# therefore paid from a budget, which random damage (9 bytes checked a byte) never exhausts.
_BUDGET_PER_BYTE = 64
_LARGEST_BUDGET = 32 * LARGEST_FRAME


class Splitter:
    """Takes bytes in pieces of any size, and gives each frame whose checksum holds.

    A damaged size field must not stall the stream until 64 kB have come. So the splitter waits
    only for a frame like one it has seen; otherwise it tries every possible start, and the first
    frame to be complete wins.
    """

    def __init__(self) -> None:
        self.damaged = 0  # stretches of bytes that held no frame
        self._buffer = bytearray()
        self._offset = 0  # of the buffer's first byte; all positions count from the stream's start
        self._next = 0  # where the next frame should start
        self._searched: int | None = None  # how far a search has got, if one is on
        self._candidates: list[tuple[int, int]] = []  # a heap of (end, start)
        self._signatures: set[bytes] = set()
        self._spent = -_LARGEST_BUDGET

    @property
    def _unused(self) -> int:
        return self._offset + len(self._buffer) - self._next

    def feed(self, data: bytes) -> list[Frame]:
        """Return the frames that these bytes complete."""
        if self._is_one_usual_frame(data):
            self._offset = self._next = self._next + len(data)
            return [decode_frame(data)]
        self._buffer += data
        frames = []
        while (found := self._expected() if self._searched is None else self._search()) is not None:
            frames.append(self._take(*found))
        keep = max(self._next, self._offset + len(self._buffer) - LARGEST_FRAME)
        del self._buffer[: keep - self._offset]
        self._offset = keep
        return frames

    def finish(self) -> list[Frame]:
        """End the stream, and return any frames hidden behind one that was cut short."""
        self._signatures.clear()
        frames = self.feed(b"")
        self.damaged += self._unused > 0
        return frames

    def _is_one_usual_frame(self, data: bytes) -> bool:
        """Whether these bytes need no cutting, as with nearly every read of a live stream."""
        return (
            not self._buffer
            and self._searched is None
            and bytes(data[:_SIGNATURE_SIZE]) in self._signatures
            and len(data) == int.from_bytes(data[2:4])
            and checksum_holds(data)
        )

    def _expected(self) -> tuple[int, int] | None:
        if self._unused < _SIGNATURE_SIZE:
            return None
        start = self._next
        if _START.match(self._buffer, start - self._offset):
            end = self._end(start)
            if end - start <= self._unused:
                if self._is_frame(start, end):
                    return start, end
            elif bytes(self._bytes(start, start + _SIGNATURE_SIZE)) in self._signatures:
                return None
        self._searched = start
        return self._search()

    def _search(self) -> tuple[int, int] | None:
        assert self._searched is not None
        for match in _START.finditer(self._buffer, self._searched - self._offset):
            start = match.start() + self._offset
            if found := self._first_complete(start):
                return found
            heapq.heappush(self._candidates, (self._end(start), start))
        available = self._offset + len(self._buffer)
        self._searched = max(self._searched, available - _SIGNATURE_SIZE + 1)
        return self._first_complete(available)

    def _first_complete(self, limit: int) -> tuple[int, int] | None:
        while self._candidates and self._candidates[0][0] <= limit:
            end, start = heapq.heappop(self._candidates)
            if self._is_frame(start, end):
                return start, end
        return None

    def _is_frame(self, start: int, end: int) -> bool:
        earned = end * _BUDGET_PER_BYTE
        if end - start < SMALLEST_FRAME or self._spent > earned:
            return False
        if checksum_holds(self._bytes(start, end)):
            return True
        self._spent = max(self._spent, earned - _LARGEST_BUDGET) + end - start
        return False

    def _take(self, start: int, end: int) -> Frame:
        data = self._bytes(start, end)
        self.damaged += start > self._next
        self._next, self._searched = end, None
        self._candidates.clear()
        if len(self._signatures) >= _MOST_SIGNATURES:
            self._signatures.clear()
        self._signatures.add(bytes(data[:_SIGNATURE_SIZE]))
        return decode_frame(data)

    def _end(self, start: int) -> int:
        return start + int.from_bytes(self._bytes(start + 2, start + 4))

    def _bytes(self, start: int, end: int) -> bytearray:
        return self._buffer[start - self._offset : end - self._offset]
