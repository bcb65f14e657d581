"""Serve a recording as a PMU does. Each client gets it from the start.

A recording as a stream: a station for each generator, and a data frame for each instant.

A station has a voltage and a current phasor, for any client. P, Q and the shaft's channels also
go as analogs, since a current cannot carry a power whose voltage is zero or lost.
"""

import select
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.channels.first_samples import per_unit
from rotorwatch.io.c37118.columns import NATIVE_ANALOGS, PER_UNIT_SUFFIX
from rotorwatch.io.c37118.config import AnalogChannel, Config, PhasorChannel, Station, encode_config
from rotorwatch.io.c37118.data_frames import ABSENT, DATA_ERROR, EARLIEST_TIME, Layout
from rotorwatch.io.c37118.frames import (
    LARGEST_BODY,
    MICROSECONDS,
    Command,
    Frame,
    FrameType,
    Splitter,
    command_of,
    encode_frame,
)
from rotorwatch.live.link import READ_SIZE
from rotorwatch.live.session import DEFAULT_STREAM_ID
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import INVALID
from rotorwatch.recording.samples import wrapped

_BLOCK_VALUES = 50_000  # encoded at a time: under a millisecond, so the pace stays even
_LATEST_TIME = 2**32 * MICROSECONDS  # the year 2106, where a frame's seconds end
_MOST_RATE = 2**15 - 1
_USUAL_RATE = 50  # for a recording of one instant

# A filter starts afresh after such a gap, so the end of one pass does not lead into the next.
LOOP_PAUSE = 2  # s
_LONGEST_PAUSE = 30.0  # s to which a gap is cut, so that no client gives up
_POLL = 0.1  # s between looks at the order to stop
_STALLED_AFTER = 30.0  # s after which a client that reads nothing is dropped
_LAST_WAIT = 1.0  # s for a client to hang up first, so that no reset overtakes the last frames
_MOST_CLIENTS = 64
_HEADER = b"rotorwatch replay: a recording, not live measurements."
ANSWERS = {
    Command.SEND_HEADER: FrameType.HEADER,
    Command.SEND_CONFIG_1: FrameType.CONFIG_1,
    Command.SEND_CONFIG_2: FrameType.CONFIG_2,
    Command.SEND_CONFIG_3: FrameType.CONFIG_3,
}


class Playback:
    """`times` holds each frame's microseconds: from 1970 if `is_dated`, else from any start."""

    def __init__(
        self, recording: pd.DataFrame, machines: Mapping[str, Machine], source: str
    ) -> None:
        codes, names = pd.factorize(recording["generator"])
        times = _distinct(_microseconds(recording["time"], source), codes)
        self.times, frames = np.unique(times, return_inverse=True)
        self.is_dated = bool(self.times[0] >= EARLIEST_TIME and self.times[-1] < _LATEST_TIME)
        self._order = np.argsort(frames, kind="stable")
        self._frames, self._codes = frames[self._order], codes[self._order]
        self._analogs = [channel for channel in NATIVE_ANALOGS if channel in recording]
        wanted = ("u", "phi", "frequency", INVALID, *self._analogs)
        self._channels = {name: recording[name].to_numpy() for name in wanted if name in recording}
        played = [machines[name] for name in names]
        self._volts, self._amperes = (
            np.array([1 / per_unit(unit, m.mva, m.kv, m.mva) if m.kv else 1.0 for m in played])
            for unit in ("V_ln", "A")
        )
        stations = tuple(self._station(number, m) for number, m in enumerate(played, 1))
        self.layout = Layout(Config(stations, _rate(times[codes == 0])))
        if self.layout.body_size > LARGEST_BODY:
            most = LARGEST_BODY * len(stations) // self.layout.body_size
            raise InputError(
                f"{source}: a frame holds {most:,} generators with these channels, not "
                f"{len(stations):,}. Split the recording, and replay each part on its own port."
            )

    def _station(self, number: int, machine: Machine) -> Station:
        suffix = "" if machine.kv else PER_UNIT_SUFFIX
        return Station(
            machine.station or machine.name,
            number,
            (
                PhasorChannel(f"V1{suffix}", component="+"),
                PhasorChannel(f"I1{suffix}", True, component="+"),
            ),
            tuple(AnalogChannel(NATIVE_ANALOGS[channel]) for channel in self._analogs),
            frequency=50.0 if machine.frequency == 50 else 60.0,
        )

    def frames(self) -> Iterator[tuple[int, bytes]]:
        """Yield each data frame's time and body."""
        step = max(1, _BLOCK_VALUES // self.layout.width)
        for first in range(0, len(self.times), step):
            times = self.times[first : first + step]
            bodies = self.layout.encode(self._rows(first, len(times)))
            yield from zip(times.tolist(), bodies, strict=True)

    @np.errstate(all="ignore")
    def _rows(self, first: int, count: int) -> NDArray[np.float64]:
        chosen = slice(*self._frames.searchsorted([first, first + count]))
        codes, lost = self._codes[chosen], np.full(chosen.stop - chosen.start, np.nan)
        values = {name: column[self._order[chosen]] for name, column in self._channels.items()}
        u, phi, p, q = (values[name] for name in ("u", "phi", "p", "q"))
        fields = [
            np.where(values.get(INVALID, lost) > 0, DATA_ERROR, 0),
            *(u * self._volts[codes], wrapped(phi)),
            np.where(u == 0, 0, np.hypot(p, q) / u) * self._amperes[codes],
            wrapped(phi - np.arctan2(q, p)),
            *(values.get("frequency", lost), lost),
            *(wrapped(values[name]) if name == "delta" else values[name] for name in self._analogs),
        ]
        rows = np.full((count, len(self.layout.stations), len(fields)), np.nan)
        rows[:, :, 0] = ABSENT
        rows[self._frames[chosen] - first, codes] = np.transpose(fields)
        return rows.reshape(count, -1)


def _microseconds(time: pd.Series, source: str) -> NDArray[np.int64]:
    if time.dtype.kind == "M":
        return time.dt.round("us").dt.as_unit("us").array.asi8
    values = time.to_numpy() * MICROSECONDS
    if not np.abs(values).max() < _LATEST_TIME:
        raise InputError(f"{source}: its times are too large to be seconds. Check their unit.")
    return np.rint(values).astype(np.int64)


def _distinct(times: NDArray[np.int64], codes: NDArray[np.intp]) -> NDArray[np.int64]:
    """Put a generator's repeats of an instant a microsecond apart: a client drops equal stamps."""
    return times + pd.Series(times).groupby([codes, times], sort=False).cumcount().to_numpy()


def _rate(times: NDArray[np.int64]) -> int:
    """Return the rate as a configuration states it, from one generator's times."""
    steps = np.diff(times)
    if not len(steps):
        return _USUAL_RATE
    # Stamps rounded to the millisecond alternate, and lost frames make some steps long.
    interval = float(steps[steps < 1.5 * np.median(steps)].mean()) / MICROSECONDS
    rate = round(1 / interval) if interval <= 1 else -round(interval)
    return max(-_MOST_RATE, min(rate, _MOST_RATE))


class Replay:
    """A server on a bound TCP or UDP socket. With no `stream_id` it answers requests for any."""

    def __init__(
        self,
        playback: Playback,
        server: socket.socket,
        *,
        speed: float = 1.0,
        loop: bool = False,
        stream_id: int | None = None,
    ) -> None:
        self.playback, self.speed, self.loop, self.stream_id = playback, speed, loop, stream_id
        self.answers = {
            kind: [_HEADER]
            if kind == FrameType.HEADER
            else encode_config(kind, playback.layout.config)
            for kind in ANSWERS.values()
        }
        self.stopped = self.played = False
        self._server = server

    def stop(self) -> None:
        """End `run` soon. This is safe in a signal handler."""
        self.stopped = True

    def run(self) -> None:
        """Serve until stopped, or until a client has had it all and no other is being served."""
        if self._server.type == socket.SOCK_DGRAM:
            self._serve_datagrams()
        else:
            self._serve_connections()

    def _serve_connections(self) -> None:
        clients: dict[threading.Thread, _Client] = {}
        while not self.stopped:
            clients = {thread: client for thread, client in clients.items() if thread.is_alive()}
            if self.played and not any(client.has_started for client in clients.values()):
                break
            if _readable(self._server, _POLL):
                with suppress(OSError):
                    connection, _ = self._server.accept()
                    if len(clients) >= _MOST_CLIENTS:
                        connection.close()
                        continue
                    client = _Client(self, connection.sendall)
                    thread = threading.Thread(
                        target=self._converse, args=(connection, client), daemon=True
                    )
                    clients[thread] = client
                    thread.start()
        self.stopped = True

    def _converse(self, connection: socket.socket, client: "_Client") -> None:
        with connection, suppress(OSError):
            connection.settimeout(_STALLED_AFTER)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self.stopped and not client.is_done:
                if _readable(connection, client.play()):
                    if not (data := connection.recv(READ_SIZE)):
                        return
                    client.hear(data)
            connection.shutdown(socket.SHUT_WR)
            while not self.stopped and _drain(connection):
                pass

    def _serve_datagrams(self) -> None:
        clients: dict[Any, _Client] = {}
        while not self.stopped:
            wait = _POLL
            for peer, client in list(clients.items()):
                with suppress(OSError):
                    wait = min(wait, client.play())
                if client.is_done:
                    del clients[peer]
            if self.played and not any(client.is_playing for client in clients.values()):
                break
            if _readable(self._server, wait):
                with suppress(OSError):
                    data, peer = self._server.recvfrom(READ_SIZE)
                    if peer not in clients:
                        if len(clients) >= _MOST_CLIENTS:
                            del clients[next(iter(clients))]
                        clients[peer] = _Client(self, self._sender(peer))
                    clients[peer].hear(data)

    def _sender(self, peer: Any) -> Callable[[bytes], object]:
        return lambda data: self._server.sendto(data, peer)


class _Client:
    """One client's place in the recording."""

    def __init__(self, replay: Replay, send: Callable[[bytes], object]) -> None:
        self._replay, self._send = replay, send
        self._splitter = Splitter()
        self._frames = self._timeline()
        self._next: tuple[int, bytes] | None = None
        self._due = 0.0
        self.has_started = self.is_playing = self.is_done = False

    def hear(self, data: bytes) -> None:
        """Obey the requests in these bytes."""
        for frame in self._splitter.feed(data):
            command = command_of(frame)
            if command is None or self._replay.stream_id not in (None, frame.stream_id):
                continue
            if kind := ANSWERS.get(command):
                now = self._next[0] if self._next else time.time_ns() // 1000
                for body in self._replay.answers[kind]:
                    self._send_frame(kind, now, body)
            elif command == Command.STOP:
                self.is_playing = False
            elif not self.is_playing:
                self._next = self._next or next(self._frames, None)
                self.has_started, self.is_playing, self._due = True, True, time.monotonic()

    def play(self) -> float:
        """Send a frame if one is due, and return the seconds to wait before the next look."""
        if not self.is_playing or self._next is None:
            return _POLL
        if time.monotonic() >= self._due:
            (stamp, body), self._next = self._next, next(self._frames, None)
            if self._next is None:
                self.is_done = self._replay.played = True
            else:
                step = (self._next[0] - stamp) / MICROSECONDS / self._replay.speed
                self._due += min(step, _LONGEST_PAUSE)
            self._send_frame(FrameType.DATA, stamp, body)
        return min(max(0.0, self._due - time.monotonic()), _POLL)

    def _timeline(self) -> Iterator[tuple[int, bytes]]:
        playback = self._replay.playback
        first, last = playback.times[[0, -1]].tolist()
        shift = (
            0 if playback.is_dated else (int(time.time()) - first // MICROSECONDS) * MICROSECONDS
        )
        while True:
            for stamp, body in playback.frames():
                yield stamp + shift, body
            if not self._replay.loop:
                return
            shift += (-((first - last) // MICROSECONDS) + LOOP_PAUSE) * MICROSECONDS

    def _send_frame(self, kind: FrameType, stamp: int, body: bytes) -> None:
        stream_id = DEFAULT_STREAM_ID if self._replay.stream_id is None else self._replay.stream_id
        second, fraction = divmod(stamp, MICROSECONDS)
        self._send(encode_frame(Frame(kind, stream_id, second % 2**32, fraction, body)))


def _readable(channel: socket.socket, timeout: float) -> bool:
    return bool(select.select([channel], [], [], timeout)[0])


def _drain(connection: socket.socket) -> bool:
    """Read a client's last requests. Return False once it has hung up or gone quiet."""
    return _readable(connection, _LAST_WAIT) and bool(connection.recv(READ_SIZE))
