"""Sort a capture's frames into streams, each in time order, kept in a scratch file."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.formats.c37118.data_frames import Layout
from rotorwatch.formats.c37118.frames import (
    CONFIG_KINDS,
    MICROSECONDS,
    Frame,
    FrameError,
    FrameType,
)
from rotorwatch.formats.c37118.sequencer import Sequencer, Timed
from rotorwatch.formats.c37118.status import EARLIEST_TIME
from rotorwatch.formats.c37118.stream import Stream

_BLOCK_FRAMES = 4096  # decoded at a time, or fewer where they fill `_BLOCK_BYTES`
_BLOCK_BYTES = 2**20
_IN_MEMORY = 32 * 2**20  # bytes, beyond which the scratch file goes to disk


class FrameBlock(NamedTuple):
    """Consecutive frames of one layout, whose times rise."""

    layout: Layout
    times: NDArray[np.int64]  # µs
    qualities: list[int]
    bodies: list[bytes]


def _stored_record(layout: Layout) -> np.dtype[np.void]:
    return np.dtype([("time", np.int64), ("quality", np.uint8), ("body", f"V{layout.body_size}")])


class RecordedStream:
    """The data frames of one stream."""

    def __init__(self, sender: bytes, recorded: "RecordedStreams") -> None:
        self.sender = sender
        self.places: list[tuple[Layout, int, int]] = []  # each block's offset and frame count
        self._recorded = recorded
        self._counts = recorded.counts
        self._stream = Stream()
        self._sequencer = Sequencer(self._counts)
        self._open: list[Timed] = []
        self._leaps = 0  # seconds by which later stamps are moved, so that time runs on evenly

    def take(self, frame: Frame, arrival: float) -> None:
        """Take a configuration or data frame."""
        layout = self._stream.layout
        if frame.kind != FrameType.DATA:
            try:
                self._stream.configure(frame)
            except FrameError:
                self._counts["corrupt"] += 1
        elif layout is None or len(frame.body) != layout.body_size:
            self._counts["unconfigured"] += 1
        elif (time := frame.microseconds(layout.config.time_base)) < self._recorded.earliest:
            self._counts["unset"] += 1
        else:
            self._keep(self._sequencer.push(Timed(time, arrival, frame, layout)))

    def finish(self) -> None:
        """End the stream."""
        self._keep(self._sequencer.finish())
        self._store()

    def blocks(self) -> Iterator[FrameBlock]:
        """Read the frames back."""
        for layout, offset, count in self.places:
            self._recorded.scratch.seek(offset)
            data = self._recorded.scratch.read(count * _stored_record(layout).itemsize)
            records = np.frombuffer(data, _stored_record(layout))
            yield FrameBlock(
                layout, records["time"], records["quality"].tolist(), records["body"].tolist()
            )

    def _keep(self, frames: list[Timed]) -> None:
        for timed in frames:
            self._counts["frames"] += 1
            self._counts["jumps"] += timed.jump != 0
            self._counts["leaps"] += timed.leap != 0
            self._leaps += timed.leap
            if self._leaps:
                timed = timed._replace(time=timed.time + self._leaps * MICROSECONDS)
            if self._open and (
                timed.layout is not self._open[0].layout
                or timed.time <= self._open[-1].time
                or len(self._open) >= min(_BLOCK_FRAMES, _BLOCK_BYTES // timed.layout.body_size)
            ):
                self._store()
            self._open.append(timed)

    def _store(self) -> None:
        if not self._open:
            return
        layout, scratch = self._open[0].layout, self._recorded.scratch
        rows = [(timed.time, timed.frame.quality, timed.frame.body) for timed in self._open]
        self.places.append((layout, scratch.seek(0, 2), len(rows)))
        scratch.write(np.array(rows, _stored_record(layout)).tobytes())
        self._open = []


class RecordedStreams:
    """All streams of a capture. Frames stamped before `earliest` (µs) are left out."""

    def __init__(self, earliest: int = EARLIEST_TIME) -> None:
        self.earliest = earliest
        self.counts: Counter[str] = Counter()
        self.scratch = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self.scratch.close)
        self.streams: dict[tuple[bytes, int, int], RecordedStream] = {}
        self._latest: dict[tuple[bytes, int], RecordedStream] = {}

    def take(self, sender: bytes, port: int, frame: Frame, arrival: float) -> None:
        """Take any frame."""
        key, device = (sender, port, frame.stream_id), (sender, frame.stream_id)
        if frame.kind in CONFIG_KINDS:
            if key not in self.streams:
                self.streams[key] = RecordedStream(sender, self)
            self._latest[device] = self.streams[key]
        elif frame.kind != FrameType.DATA:
            return
        # A device may send its configuration by TCP, and its data by UDP from another port.
        if stream := self.streams.get(key) or self._latest.get(device):
            stream.take(frame, arrival)
        else:
            self.counts["unconfigured"] += 1
