"""Read a pcap or pcapng capture, or a file of frames, as one table with a row for each instant."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.io.c37118.columns import station_columns, station_label
from rotorwatch.io.c37118.config import Config
from rotorwatch.io.c37118.data_frames import EARLIEST_TIME, Layout, judge
from rotorwatch.io.c37118.frames import (
    CONFIG_KINDS,
    MICROSECONDS,
    Frame,
    FrameError,
    FrameType,
    Splitter,
)
from rotorwatch.io.c37118.stream import Sequencer, Stream, Timed
from rotorwatch.io.limits import check_columns, check_size
from rotorwatch.io.raw import CHUNK_CELLS, RawChunk, RawColumn, RawTable, counted, unique_names

_BLOCK_FRAMES = 4096  # decoded at a time, or fewer where they fill `_BLOCK_BYTES`
_BLOCK_BYTES = 2**20
_IN_MEMORY = 32 * 2**20  # bytes, beyond which the scratch file goes to disk

_PCAP_MARKS = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_PCAPNG_MARK = b"\x0a\x0d\x0d\x0a"
_READ_SIZE = 2**18  # bytes
_FLAGS = ("PRESENT", "INVALID")
_REMARKS = {
    "corrupt": "Damaged stretches or frames that were skipped",
    "unconfigured": "Data frames left out because no configuration frame before them fits",
    "unset": "Frames left out because their clock was not set (it read a year before 2000)",
    "mistimed": "Frames left out because their time stamps stray from their neighbours'",
    "repeated": "Repeated frames that were left out",
    "late": "Frames left out because they came too late",
    "reordered": "Frames that were put back in time order",
    "jumps": "Jumps of a device's clock",
    "leaps": "Announced leap seconds, after which the times run on evenly and so differ from UTC",
}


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


class _Rows(NamedTuple):
    times: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]

    def part(self, rows: slice) -> "_Rows":
        return _Rows(self.times[rows], {name: v[rows] for name, v in self.values.items()})


def is_capture(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a capture or holds frames."""
    return head.startswith((*_PCAP_MARKS, _PCAPNG_MARK)) or bool(Splitter().feed(head))


def open_capture(path: Path) -> RawTable:
    """Return every channel of every station. Streams share a row where their times agree."""
    check_size(path)
    form, recorded, remarks = _record(path, EARLIEST_TIME)
    dated = bool(recorded.counts["frames"] or not recorded.counts["unset"])
    if not dated:
        form, recorded, remarks = _record(path, 0)
        remarks.append("The device's clock was not set, so time is given in seconds.")
    _check_not_empty(path, recorded.counts)
    counts = recorded.counts
    remarks += [f"{words}: {counts[key]:,}." for key, words in _REMARKS.items() if counts[key]]
    streams = [stream for stream in recorded.streams.values() if stream.places]
    columns, names = _name_columns(path, streams)
    nominal = {station.frequency for layout in names for station in layout.config.stations}

    def read(wanted: Sequence[str]) -> Iterator[RawChunk]:
        chosen = [columns[name] for name in wanted if name in columns]
        sources = [_decoded(stream, names, {c.name for c in chosen}) for stream in streams]
        rows = frames = 0
        for parts in _in_step(sources, max(1, CHUNK_CELLS // (len(chosen) + 1))):
            chunk = _merge(parts, chosen, dated)
            frames += sum(len(part.times) for part in parts)
            yield RawChunk(chunk, frames / counts["frames"], counted("instant", rows))
            rows += len(chunk["time"])

    return RawTable(
        source=str(path),
        form=form,
        columns=[RawColumn("time", kind="T", unit="" if dated else "s"), *columns.values()],
        read=read,
        paths=(path,),
        remarks=remarks,
        frequency=nominal.pop() if len(nominal) == 1 else None,
    )


def _record(path: Path, earliest: int) -> tuple[str, RecordedStreams, list[str]]:
    recorded, remarks = RecordedStreams(earliest), list[str]()
    with path.open("rb") as file:
        mark = file.read(len(_PCAPNG_MARK))
        file.seek(0)
        if mark in (*_PCAP_MARKS, _PCAPNG_MARK):
            from rotorwatch.io.c37118.packets import payloads, recently_used

            form = f"C37.118 capture ({'pcapng' if mark == _PCAPNG_MARK else 'pcap'})"
            splitters: dict[Any, Splitter] = {}
            for flow, arrival, data in payloads(
                file, str(path), remarks, is_ng=mark == _PCAPNG_MARK
            ):
                for frame in recently_used(splitters, flow, Splitter).feed(data):
                    recorded.take(flow.sender, flow.sender_port, frame, arrival)
            recorded.counts["corrupt"] += sum(splitter.damaged for splitter in splitters.values())
        else:
            form, splitter = "C37.118 stream", Splitter()
            while data := file.read(_READ_SIZE):
                for frame in splitter.feed(data):
                    # With no time of arrival, a gap cannot be told from a jump of the clock.
                    recorded.take(b"", 0, frame, float(frame.second))
            for frame in splitter.finish():
                recorded.take(b"", 0, frame, float(frame.second))
            recorded.counts["corrupt"] += splitter.damaged
    for stream in recorded.streams.values():
        stream.finish()
    return form, recorded, remarks


def _check_not_empty(path: Path, counts: Counter[str]) -> None:
    if counts["frames"]:
        return
    if counts["unconfigured"]:
        raise InputError(
            f"{path}: no configuration frame describes its {counts['unconfigured']:,} data frames. "
            "Start the capture before the client connects."
        )
    raise InputError(f"{path}: it holds no C37.118 data frames. Check the port and the filter.")


def _name_columns(
    path: Path, streams: Sequence[RecordedStream]
) -> tuple[dict[str, RawColumn], dict[Layout, list[str]]]:
    """Return all columns, and for each layout the names of its fields and then of its flags."""
    identities = {
        layout: [
            (stream.sender, station.id, label)
            for station, label in zip(
                layout.config.stations,
                unique_names(map(station_label, layout.config.stations)),
                strict=True,
            )
        ]
        for stream in streams
        for layout in dict.fromkeys(place[0] for place in stream.places)
    }
    distinct = list(dict.fromkeys(key for keys in identities.values() for key in keys))
    owners = dict(zip(distinct, unique_names(key[-1] for key in distinct), strict=True))
    columns: dict[str, RawColumn] = {}
    numbers = _numbered(identities)
    names = {}
    for layout, keys in identities.items():
        described = [
            column
            for station, key in zip(layout.config.stations, keys, strict=True)
            for column in station_columns(station, owners[key])
        ] + [
            RawColumn(f"{owners[key]}:is {flag.lower()}", owners[key], flag)
            for flag in _FLAGS
            for key in keys
        ]
        names[layout] = [column.name for column in described]
        for column in described:
            before = columns[column.name].configurations if column.name in columns else ()
            own = tuple({*before, numbers[layout.config]})
            columns[column.name] = replace(column, configurations=own)
        check_columns(str(path), len(columns))
    return columns, names


def _numbered(layouts: Iterable[Layout]) -> dict[Config, int]:
    configs = dict.fromkeys(layout.config for layout in layouts)
    return {config: number for number, config in enumerate(configs, 1)}


def _decoded(
    stream: RecordedStream, names: dict[Layout, list[str]], wanted: set[str]
) -> Iterator[_Rows]:
    numbers = _numbered(names)
    for layout, times, qualities, bodies in stream.blocks():
        rows = layout.decode(bodies)
        present, invalid = judge(layout, rows, qualities)
        rows = np.hstack([rows, present * numbers[layout.config], invalid])
        named = zip(names[layout], rows.T, strict=True)
        yield _Rows(times, {name: values for name, values in named if name in wanted})


def _in_step(sources: Sequence[Iterator[_Rows]], most_rows: int) -> Iterator[list[_Rows]]:
    """Yield the streams' rows for one span of time after another."""
    heads = {source: next(source) for source in sources}
    while heads:
        times = np.unique(np.concatenate([head.times[:most_rows] for head in heads.values()]))
        horizon = min(times[:most_rows][-1], *(head.times[-1] for head in heads.values()))
        parts = []
        for source, head in list(heads.items()):
            count = int(head.times.searchsorted(horizon, side="right"))
            parts.append(head.part(slice(count)))
            if count < len(head.times):
                heads[source] = head.part(slice(count, None))
            elif (following := next(source, None)) is not None:
                heads[source] = following
            else:
                del heads[source]
        yield parts


def _merge(parts: Sequence[_Rows], columns: Sequence[RawColumn], dated: bool) -> dict[str, Any]:
    times = np.unique(np.concatenate([part.times for part in parts]))
    chunk: dict[str, Any] = {
        column.name: np.full(len(times), 0.0 if column.kind in _FLAGS else np.nan)
        for column in columns
    }
    for part in parts:
        rows = times.searchsorted(part.times)
        for name, values in part.values.items():
            chunk[name][rows] = values
    chunk["time"] = pa.array(times, pa.timestamp("us", "UTC")) if dated else times / MICROSECONDS
    return chunk
