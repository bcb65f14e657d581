"""A scripted device that uses none of the product's code, and a watcher to point at it."""

import cmath
import math
import select
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache

import pandas as pd

from rotorwatch.estimation.settings import Settings
from rotorwatch.lab.attacks.apply import attack
from rotorwatch.live.inbox import Inbox
from rotorwatch.live.link import parse_address
from rotorwatch.live.outputs import Outputs
from rotorwatch.live.replay import Playback, Replay
from rotorwatch.live.status import Status
from rotorwatch.live.watcher import Watcher
from rotorwatch.models.parameters import Machines
from rotorwatch.network.pmu import measure
from tests.io.c37118 import wire
from tests.support import reference_machines, reference_trace

PATIENCE = 180  # s; it passes only if something is broken
STOP, START, SEND_HEADER, SEND_CONFIG_1, SEND_CONFIG_2, SEND_CONFIG_3 = range(1, 7)
KV = 18.0
VOLTS, AMPERES = KV * 1e3 / math.sqrt(3), 100e3 / (math.sqrt(3) * KV)  # 1 pu on 100 MVA
PHASORS = [("V1", 0, 0), ("I1", 1, 0)]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


def machines(*names, **changes):
    """Copies of the 9-bus system's G2."""
    model = reference_machines("wscc9")["G2"]
    copies = (model.model_copy(update={"name": n, "kv": KV, **changes}) for n in names or ["G"])
    return Machines(copies)


@cache
def attacked_recording():
    """Six seconds of the 9-bus system: a fault, false data on G1 and zeros on G2."""
    known = reference_machines("wscc9")
    recording = measure(reference_trace("wscc9").query("time < 6"), known, channels=())
    for kind, strength, generator in (("fdi", 0.1, "G1"), ("dos", 0.8, "G2")):
        recording = attack(
            recording, known, kind, strength=strength, window=(3, 4), generator=generator
        )
    return recording.drop(columns="tampered")


def phasors(step):
    """The voltage and current of a steady machine, in pu, with a little ripple."""
    voltage = cmath.rect(1.025 + 2e-4 * math.sin(2.3 * step), 0.16 + 2e-4 * math.sin(1.7 * step))
    power = complex(1.63 + 3e-4 * math.sin(2.9 * step), 0.07 + 3e-4 * math.sin(1.3 * step))
    return voltage, (power / voltage).conjugate()


def block(step, status=0, current_gain=1.0):
    voltage, current = phasors(step)
    values = *cmath.polar(voltage * VOLTS), *cmath.polar(current * AMPERES * current_gain)
    return struct.pack(">H6f", status, *values, 60, 0)


def config(*names, revision=0, **envelope):
    stations = [wire.station(name, 15, PHASORS, revision=revision) for name in names or ["G"]]
    return wire.config(stations, **envelope)


def sample(step, status=0, **envelope):
    return wire.data(block(step, status), step, **envelope)


def samples(*span, **options):
    return [sample(step, **options) for step in range(*span)]


class Device:
    """A PMU on loopback. It answers requests from `answers`, and sends what a test tells it to."""

    def __init__(self, configuration=None, *, port=0, udp=False, stream=None):
        self.answers = {SEND_CONFIG_2: config() if configuration is None else configuration}
        self.requests, self.connections, self.started = [], 0, False
        self._stream, self._udp, self._peer, self._closed = stream, udp, None, False
        self._lock = threading.Lock()
        if udp:
            self._server = socket.socket(type=socket.SOCK_DGRAM)
            self._server.bind(("127.0.0.1", port))
        else:
            self._server = socket.create_server(("127.0.0.1", port))
        self.port = self._server.getsockname()[1]
        self.address = f"{'udp' if udp else 'tcp'}://127.0.0.1:{self.port}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self._server.close()

    def send(self, *pieces, pause=0.0):
        """Send each piece by itself, once data has been asked for."""
        until(lambda: self.started)
        for piece in pieces:
            self._send(piece)
            time.sleep(pause)

    def _send(self, data):
        with self._lock:
            self._server.sendto(data, self._peer) if self._udp else self._peer.sendall(data)

    def _ready(self, channel):
        while not select.select([channel], [], [], 0.02)[0]:
            if self._closed:
                return False
        return True

    def _serve(self):
        while self._ready(self._server):
            if self._udp:
                request, self._peer = self._server.recvfrom(100)
                self._obey(request)
                continue
            self._peer, _ = self._server.accept()
            self.connections += 1
            with self._peer, suppress(ConnectionError):
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while self._ready(self._peer) and (data := self._peer.recv(18, socket.MSG_WAITALL)):
                    self._obey(data)
            self.started = False

    def _obey(self, request):
        sync, kind, size, stream, _, _, command, check = struct.unpack(">BBHHIIHH", request)
        is_command = (sync, kind >> 4, size, check) == (0xAA, 4, 18, wire.crc(request[:-2]))
        self.requests.append(command if is_command else request)
        if self._stream not in (None, stream):
            return
        if command in (START, STOP):
            self.started = command == START
        elif self.answers.get(command):
            self._send(self.answers[command])


class Watch:
    """A watcher on a thread. `rows` has the samples that it estimated, with their estimates."""

    def __init__(self, *addresses, known=None, table=None, filter="guard"):
        known, settings, inbox = known or machines(), Settings(filter), Inbox()
        self.events, self.remarks, self.failure, self._batches = [], [], None, []
        self.may_go_on = threading.Event()
        self.may_go_on.set()
        self.outputs = Outputs(
            list(known),
            settings,
            table=table,
            alarm_file=None,
            inputs=(),
            print_events=lambda events: None,
            print_remark=lambda text: None,
            pace=inbox.between_frames,
        )
        self.watcher = Watcher(
            [parse_address(address) for address in addresses],
            known,
            settings,
            sinks=[self._write],
            emit=lambda event: (self.events.append(event), self.outputs.emit(event)),
            remark=self.remarks.append,
            inbox=inbox,
        )
        self.status = Status(self.watcher, self.outputs)
        self.counts = self.watcher.sources[0].counts
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self.outputs.__enter__()
        self.outputs.follow("the log", self.status.logbook.take)
        self.watcher.compile()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.watcher.stop()
        self.may_go_on.set()
        self._thread.join()
        self.outputs.close()
        if self.failure:
            raise self.failure

    def _run(self):
        try:
            self.watcher.run()
        except Exception as error:
            self.failure = error

    def _write(self, rows):
        estimates = rows.estimates
        self.outputs.write(rows)
        self._batches.append((rows, estimates))
        self.may_go_on.wait()

    def reach(self, count):
        """Wait for so many estimates."""
        until(lambda: self.failure or sum(len(rows.time) for rows, _ in self._batches) >= count)

    def reach_step(self, step):
        until(lambda: self.failure or (self._batches and step in self.steps))

    @property
    def rows(self):
        return pd.concat(
            pd.DataFrame(
                {"generator": rows.generator, "time": rows.time, **rows.channels}
                | {"estimate": estimates.values[0], "cause": estimates.cause}
            )
            for rows, estimates in list(self._batches)
        )

    @property
    def steps(self):
        times = [time for rows, _ in list(self._batches) for time in rows.time.tolist()]
        return [round((time - wire.SECOND * 10**6) / 20_000) for time in times]

    def alarms(self, kind):
        return [event for event in list(self.events) if event["kind"] == kind]

    def states(self):
        return {generator["name"]: generator["state"] for generator in self.status.generators()}

    def has_said(self, words):
        return any(words in remark for remark in list(self.remarks))


@contextmanager
def replaying(recording, known, *, udp=False, speed=math.inf, **options):
    """Run the product's own server, and yield its port."""
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as server:
        server.bind(("127.0.0.1", 0))
        if not udp:
            server.listen()
        replay = Replay(Playback(recording, known, "a test"), server, speed=speed, **options)
        thread = threading.Thread(target=replay.run, daemon=True)
        thread.start()
        try:
            yield server.getsockname()[1]
        finally:
            replay.stop()
            thread.join()


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        channel.bind(("127.0.0.1", 0))
        return channel.getsockname()[1]
