"""Feed a `rotorwatch watch` process over loopback, and time each frame."""

import itertools
import json
import multiprocessing
import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pyarrow.parquet as pq

from rotorwatch.cli.main import main as rotorwatch
from rotorwatch.io.c37118.config import Config, encode_config
from rotorwatch.io.c37118.frames import (
    MICROSECONDS,
    Command,
    Frame,
    FrameType,
    Splitter,
    command_of,
    encode_frame,
)
from rotorwatch.io.machines import machine_file_text
from rotorwatch.live.outputs import Outputs
from rotorwatch.models.parameters import Machines

RATE = 60  # frames a second
FIRST_SECOND = 1_700_000_000
PATIENCE = 300  # s, in which the watcher may have to compile


class Stream(NamedTuple):
    """A device's configuration, and the body of each of its data frames."""

    config: Config
    bodies: list[bytes]


def timed_watch(arguments: list[str], folder: Path) -> None:
    """Run the command, noting when each frame's estimates exist."""
    write = Outputs.write
    with (
        (folder / "done").open("wb") as done,
        (folder / "lines").open("w") as lines,
        (folder / "remarks").open("w") as remarks,
    ):

        def noting(outputs, rows):
            now = time.monotonic_ns() // 1000
            done.write(np.array([(stamp, now) for stamp in np.unique(rows.time)]).tobytes())
            write(outputs, rows)

        Outputs.write = noting
        with redirect_stdout(lines), redirect_stderr(remarks):
            rotorwatch(arguments)


def count_rows(table: Path) -> int:
    if table.is_dir():
        return sum(pq.read_metadata(file).num_rows for file in table.iterdir())
    with table.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b"")) - 1


def handshake(server: socket.socket, stream: Stream) -> socket.socket:
    """Answer a watcher until it asks for data."""
    server.settimeout(PATIENCE)
    connection, splitter = server.accept()[0], Splitter()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    (body,) = encode_config(FrameType.CONFIG_2, stream.config)
    connection.sendall(encode_frame(Frame(FrameType.CONFIG_2, 1, FIRST_SECOND, 0, body)))
    while data := connection.recv(4096):
        if Command.START in map(command_of, splitter.feed(data)):
            return connection
    raise SystemExit("The watcher hung up before it asked for data. Is the computer too busy?")


class Trial:
    """A watcher in a process of its own, fed from this one."""

    def __init__(self, streams: list[Stream], machines: Machines) -> None:
        self.streams, self.machines = streams, machines
        self.sent: dict[int, int] = {}  # µs by the monotonic clock, for each stamp

    @contextmanager
    def running(self, out: str | None, *, browsed: bool) -> Iterator[None]:
        """Watch, writing to a file of this name or else to the null device."""
        with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
            folder = Path(name)
            table = folder / (out or "out.csv")
            (folder / "fleet.toml").write_text(machine_file_text(self.machines))
            if not out:
                table.symlink_to(os.devnull)
            servers = [
                stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in self.streams
            ]
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            arguments = [
                *("watch", *(f"tcp://127.0.0.1:{s.getsockname()[1]}" for s in servers)),
                *("--machines", folder / "fleet.toml", "--out", table),
                *("--dashboard", self.port),
            ]
            child = multiprocessing.get_context("spawn").Process(
                target=timed_watch, args=(list(map(str, arguments)), folder)
            )
            child.start()
            self._process = Path("/proc", str(child.pid))
            stack.callback(child.kill)
            self.links = [
                stack.enter_context(handshake(*pair))
                for pair in zip(servers, self.streams, strict=True)
            ]
            leaving = threading.Event()
            if not browsed:
                leaving.set()
            (browser := threading.Thread(target=self.browse, args=(leaving,), daemon=True)).start()
            yield
            self.catch_up()
            leaving.set()
            browser.join()
            time.sleep(1)  # for the last estimates
            self.summary = json.loads(self.fetch("api/state"))
            child.terminate()
            child.join()
            if child.exitcode:
                raise SystemExit((folder / "remarks").read_text())
            self.done = dict(np.fromfile(folder / "done", np.int64).reshape(-1, 2).tolist())
            self.rows = count_rows(table)

    def fetch(self, path: str) -> str:
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.port}/{path}") as answer:
            return answer.read().decode()

    def browse(self, leaving: threading.Event) -> None:
        """Ask what an open page asks twice a second, and what Prometheus asks every five."""
        for turn in itertools.count():
            if leaving.wait(0.5):
                return
            for path in ("api/state", "api/history?generator=G0", *["metrics"] * (turn % 10 == 0)):
                self.fetch(path)

    def processor_seconds(self) -> float:
        """Return the watcher's processor time so far, of all its threads and in the system too."""
        user, system = (self._process / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def memory(self, key: str) -> int:
        """Return the watcher's resident bytes: VmRSS now, or VmHWM at their most."""
        return 1024 * int((self._process / "status").read_text().partition(f"{key}:")[2].split()[0])

    def send(self, steps: range, speed: float) -> None:
        """Send these instants, at so many times real time."""
        began = time.monotonic()
        for step in steps:
            stamp = FIRST_SECOND * MICROSECONDS + round(step * MICROSECONDS / RATE)
            bodies = (stream.bodies[step] for stream in self.streams)
            frames = [
                encode_frame(Frame(FrameType.DATA, 1, *divmod(stamp, MICROSECONDS), body))
                for body in bodies
            ]
            time.sleep(max(0, began + (step - steps.start) / RATE / speed - time.monotonic()))
            self.sent[stamp] = time.monotonic_ns() // 1000
            for link, frame in zip(self.links, frames, strict=True):
                link.sendall(frame)

    def catch_up(self) -> None:
        """Wait until every frame that was sent has been estimated or dropped."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            sources = json.loads(self.fetch("api/state"))["sources"]
            if all(s["frames"] + s["faults"]["dropped"] == len(self.sent) for s in sources):
                return
            time.sleep(0.1)
        raise SystemExit(f"The watcher never had all {len(self.sent):,} frames: {sources}")

    def lost(self) -> int:
        estimated = sum(generator["samples"] for generator in self.summary["generators"])
        return len(self.sent) * len(self.machines) - estimated
