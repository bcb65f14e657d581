"""Serve the estimates as C37.118 streams, as a concentrator serves measurements.

Each generator is a station. A configuration frame 2, the only one that every client reads, holds
little over a hundred of them, so a larger fleet is shared among streams with the ID codes 1, 2, …
"""

import math
import selectors
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rotorwatch.channels.first_samples import per_unit
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import VALUE_COLUMNS
from rotorwatch.estimation.rows import Mode
from rotorwatch.io.c37118.columns import PER_UNIT_SUFFIX
from rotorwatch.io.c37118.config import (
    BITS_IN_WORD,
    AnalogChannel,
    Config,
    Digital,
    PhasorChannel,
    Station,
    encode_config,
)
from rotorwatch.io.c37118.data_frames import ABSENT, Layout
from rotorwatch.io.c37118.frames import (
    MICROSECONDS,
    Command,
    Frame,
    FrameType,
    Splitter,
    command_of,
    encode_frame,
)
from rotorwatch.live.link import READ_SIZE
from rotorwatch.live.replay import ANSWERS
from rotorwatch.live.watcher import Watcher
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats, Mask, wrapped

STATIONS_A_STREAM = 100
# The names fit the 16 bytes of configuration frame 2. Values are in per unit and radians.
_ANALOGS = {
    **{name: name for name in ("delta", "load_angle", "eq_prime", "ed_prime", "tm", "ef")},
    **{name: name for name in ("p_predicted", "q_predicted")},
    **{f"{name}_std": f"{name}_total_std" for name in ("delta", "omega", "load_angle")},
    **{f"{name}_std": f"{name}_total_std" for name in ("eq_prime", "ed_prime")},
    "score": "score",
}
_BITS = ("alarm", "witnessed", "riding", "offline", "coasting", "disturbance")
_WIDTH = 1 + 2 * 2 + 2 + len(_ANALOGS) + 1  # status, phasors, frequency, analogs, digital word
_PMU_ERROR, _DIGITAL_TRIGGER = 0x4000, 0x0807  # in the status word
_HEADER = b"rotorwatch: estimated states of generators, not measurements."

_USUAL_RATE = 50  # for a source that states none
_SAME_INSTANT = 100  # µs; devices round their stamps differently
_LONGEST_WAIT = 0.25  # s for an instant's other generators, which may wait 0.1 s for a lost frame
_NEW_CLOCK = 1.0  # s with nothing to send, after which earlier stamps are followed too
_MOST_CLIENTS = 256
_MOST_UNSENT = 2**20  # bytes for a client, which is then dropped: over 2 s of a full stream
_MOST_REQUESTS = 16  # of a client, that wait for the first source's configuration
_MOST_IDLE = 60.0  # s for a client that has asked for no data, once there is no room for another


@dataclass(eq=False)
class _Client:
    channel: socket.socket
    splitter: Splitter = field(default_factory=Splitter)
    requests: list[Frame] = field(default_factory=list)
    unsent: bytearray = field(default_factory=bytearray)
    playing: dict[int, int] = field(default_factory=dict)  # the ID that it uses for each stream
    came: float = field(default_factory=time.monotonic)


class _Stream:
    """Gathers some generators' rows into a frame for each instant."""

    def __init__(self, machines: Sequence[Machine], first: int, rate: int) -> None:
        self.members = slice(first, first + len(machines))
        stations = tuple(_station(number, m) for number, m in enumerate(machines, first + 1))
        self.layout = Layout(Config(stations, rate))
        self.answers = {
            kind: [_HEADER] if kind == FrameType.HEADER else encode_config(kind, self.layout.config)
            for kind in ANSWERS.values()
        }
        self._absent = np.full((len(machines), _WIDTH), np.nan)
        self._absent[:, 0] = ABSENT
        self._pending: dict[int, tuple[int, float, Floats]] = {}  # stamp, arrival and rows
        self._latest = np.zeros(len(machines), np.int64)  # each generator's instant
        self._sent, self._sent_at = 0, -math.inf

    def add(self, stations: NDArray[np.int32], times: NDArray[np.int64], rows: Floats) -> int:
        """Take rows, and return how many come after the frame of their instant has gone."""
        now, instants = time.monotonic(), (times + _SAME_INSTANT // 2) // _SAME_INSTANT
        if now - self._sent_at > _NEW_CLOCK and not self._pending:
            self._sent = 0
        self._latest[stations] = instants
        for instant in np.unique(instants[instants > self._sent]).tolist():
            own = instants == instant
            if instant not in self._pending:
                self._pending[instant] = int(times[own][0]), now, self._absent.copy()
            self._pending[instant][2][stations[own]] = rows[own]
        return int(np.count_nonzero(instants <= self._sent))

    def due(self, awaited: Mask) -> Iterator[tuple[int, bytes]]:
        """Yield the stamp and body of each frame that is complete, or has waited long enough."""
        if not self._pending:
            return
        now, passed = time.monotonic(), self._latest[awaited].min(initial=2**62)
        for instant in sorted(self._pending):
            stamp, came, rows = self._pending[instant]
            if instant > passed and now - came < _LONGEST_WAIT:
                return
            del self._pending[instant]
            self._sent, self._sent_at = instant, now
            yield stamp, self.layout.encode(rows.reshape(1, -1))[0]


def _station(number: int, machine: Machine) -> Station:
    suffix = "" if machine.kv else PER_UNIT_SUFFIX
    bits = _BITS + ("",) * (BITS_IN_WORD - len(_BITS))
    return Station(
        machine.name,
        number,
        tuple(PhasorChannel(f"{name}{suffix}", component="+") for name in ("E'", "E'q")),
        tuple(map(AnalogChannel, _ANALOGS)),
        (Digital(bits, valid=2 ** len(_BITS) - 1),),
        frequency=50.0 if machine.frequency == 50 else 60.0,
    )


class Publisher:
    """A server on a listening socket, which one thread drives by calling `take` often.

    `late` counts the samples that missed their frame, and `dropped` the clients that were too slow.
    """

    def __init__(
        self, listener: socket.socket, watcher: Watcher, remark: Callable[[str], None]
    ) -> None:
        self.late = self.dropped = 0
        self._listener, self._machines = listener, list(watcher.machines.values())
        self._watcher, self._remark = watcher, remark
        self._volts = np.array(
            [1 / per_unit("V_ln", m.mva, m.kv, m.mva) if m.kv else 1.0 for m in self._machines]
        )
        self._hertz = np.array([machine.frequency for machine in self._machines], float)
        self._streams: list[_Stream] = []
        self._clients: list[_Client] = []
        self._selector = selectors.DefaultSelector()
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)

    def take(self, blocks: Sequence[Block]) -> None:
        """Answer requests, take any new estimates, and send what is due. It waits for no client."""
        self._follow_rate()
        for key, _ in self._selector.select(0):
            if not key.data:
                self._accept()
            elif key.data in self._clients:
                self._hear(key.data)
        for client in self._clients if self._streams else ():
            while client.requests and len(client.unsent) <= _MOST_UNSENT:
                self._obey(client, client.requests.pop(0))
        if wanted := {number for client in self._clients for number in client.playing}:
            for block in blocks:
                self._gather(block, wanted)
        silence, lag = self._watcher.silence, self._watcher.lag
        self._send(silence.expected & ~silence.stale & (lag.seconds == 0))

    def close(self) -> None:
        """Send what there is, as far as the clients take it at once, and hang up."""
        self._send(np.zeros(len(self._machines), bool))
        for client in list(self._clients):
            self._drop(client)
        self._selector.close()

    def _follow_rate(self) -> None:
        """State the rate of the fastest source, once one is known."""
        conversions = filter(None, (source.conversion for source in self._watcher.sources))
        rate = max((known.layout.config.rate or _USUAL_RATE for known in conversions), default=0)
        if rate and (not self._streams or rate > self._streams[0].layout.config.rate):
            for client in list(self._clients) if self._streams else ():
                self._drop(client)  # so that it asks for the new configuration
            self._streams = [
                _Stream(self._machines[first : first + STATIONS_A_STREAM], first, rate)
                for first in range(0, len(self._machines), STATIONS_A_STREAM)
            ]

    def _accept(self) -> None:
        with suppress(OSError):
            channel, _ = self._listener.accept()
            if len(self._clients) >= _MOST_CLIENTS:
                long_ago = time.monotonic() - _MOST_IDLE
                for client in [c for c in self._clients if not c.playing and c.came < long_ago]:
                    self._drop(client)
            if len(self._clients) >= _MOST_CLIENTS:
                channel.close()
                return
            self._clients.append(client := _Client(channel))
            self._selector.register(channel, selectors.EVENT_READ, client)
            channel.setblocking(False)
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _hear(self, client: _Client) -> None:
        data = b""
        with suppress(OSError):
            data = client.channel.recv(READ_SIZE)
        client.requests = (client.requests + client.splitter.feed(data))[-_MOST_REQUESTS:]
        if not data:
            self._drop(client)

    def _obey(self, client: _Client, request: Frame) -> None:
        number = request.stream_id - 1 if len(self._streams) > 1 else 0
        if not (command := command_of(request)) or not 0 <= number < len(self._streams):
            return
        if kind := ANSWERS.get(command):
            for body in self._streams[number].answers[kind]:
                client.unsent += _frame(kind, request.stream_id, time.time_ns() // 1000, body)
        elif command == Command.START:
            client.playing[number] = request.stream_id
        else:
            client.playing.pop(number, None)

    def _gather(self, block: Block, wanted: set[int]) -> None:
        numbers, stations = np.divmod(block.generator, STATIONS_A_STREAM)
        # A stream that is ahead of the others would make all their samples late.
        rows, apart = self._rows(block), self._watcher.lag.seconds[block.generator] != 0
        self.late += int(np.count_nonzero(apart))
        for number in wanted:
            if len(own := np.flatnonzero((numbers == number) & ~apart)):
                self.late += self._streams[number].add(stations[own], block.time[own], rows[own])

    @np.errstate(all="ignore")
    def _rows(self, block: Block) -> Floats:
        """Return the fields of each row's station."""
        values, cause, mode, disturbance = block.estimates
        named = dict(zip(VALUE_COLUMNS, values, strict=False))
        delta, eq, ed = (named[name] for name in ("delta", "eq_prime", "ed_prime"))
        named["delta"], volts, alarm = wrapped(delta), self._volts[block.generator], cause != 0
        witnessed = np.zeros(len(alarm), bool) if block.witnessed is None else block.witnessed
        modes = (mode == known for known in (Mode.RIDING, Mode.OFFLINE, Mode.COASTING))
        bits = alarm, witnessed, *modes, disturbance != 0
        fields = [
            _DIGITAL_TRIGGER * alarm | _PMU_ERROR * (alarm & ~witnessed),
            *(np.hypot(eq, ed) * volts, wrapped(delta - np.arctan2(ed, eq))),
            *(np.abs(eq) * volts, wrapped(delta + np.pi * (eq < 0))),
            *(named["omega"] * self._hertz[block.generator], np.full(len(alarm), np.nan)),
            *(named[column] for column in _ANALOGS.values()),
            sum(bit.astype(int) << place for place, bit in enumerate(bits)),
        ]
        return np.array(fields, float).T

    def _send(self, awaited: Mask) -> None:
        for number, stream in enumerate(self._streams):
            for stamp, body in stream.due(awaited[stream.members]):
                for client in self._clients:
                    if (code := client.playing.get(number)) is not None:
                        client.unsent += _frame(FrameType.DATA, code, stamp, body)
        for client in [client for client in self._clients if client.unsent]:
            try:
                with suppress(BlockingIOError):
                    del client.unsent[: client.channel.send(client.unsent)]
            except OSError:
                self._drop(client)
            else:
                if len(client.unsent) > _MOST_UNSENT:
                    self.dropped += 1
                    self._remark("--publish: a client reads too slowly, and is disconnected.")
                    self._drop(client)

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        self._selector.unregister(client.channel)
        client.channel.close()


def _frame(kind: FrameType, stream_id: int, stamp: int, body: bytes) -> bytes:
    second, fraction = divmod(stamp, MICROSECONDS)
    return encode_frame(Frame(kind, stream_id, second % 2**32, fraction, body))
