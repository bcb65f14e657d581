"""Measure one `rotorwatch watch` process on 500 generators, on Linux, and print Markdown tables.

python benchmarks/live.py              # latency, then memory: five minutes
python benchmarks/live.py latency      # or one of the two
"""

import argparse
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
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd

from rotorwatch.attacks.apply import attack
from rotorwatch.cli.main import main as rotorwatch
from rotorwatch.formats.c37118.config_frames import encode_config
from rotorwatch.formats.c37118.frames import (
    MICROSECONDS,
    Command,
    Frame,
    Kind,
    command_of,
    encode_frame,
)
from rotorwatch.formats.c37118.splitter import Splitter
from rotorwatch.formats.machine_text import machine_file_text
from rotorwatch.grid.cases import load_case
from rotorwatch.grid.pmu import measure
from rotorwatch.grid.simulation import simulate
from rotorwatch.live.outputs import Outputs
from rotorwatch.live.playback import Playback
from rotorwatch.machine.parameters import Machines

GENERATORS, RATE, SECONDS = 500, 60, 60
ATTACKED = 16
MEMORY_SAMPLES, MEMORY_SPEED = 10_000_000, 3
MEMORY_BLOCK = 250  # frames after which the sender waits, so that a slow machine drops none
TARGET = 0.010  # s
FIRST_SECOND = 1_700_000_000
PATIENCE = 300  # s, in which the watcher may have to compile


def fleet(seconds: float) -> tuple[pd.DataFrame, Machines]:
    """Return copies of the 68-bus machines, each with its own noise, in a fault and attacks."""
    case = load_case("ne68")
    truth = simulate(
        case, duration=seconds, faults=[(6, seconds / 10, seconds / 10 + 0.1)], rate=RATE
    )
    models = dict(
        zip((f"G{n}" for n in range(GENERATORS)), itertools.cycle(case.machines().values()))
    )
    machines = Machines(m.model_copy(update={"name": n, "kv": 22.0}) for n, m in models.items())
    traces, parts = dict(list(truth.groupby("generator", observed=True))), []
    for number, (name, model) in enumerate(models.items()):
        part = measure(traces[model.name].assign(generator=name), channels=())
        if number < ATTACKED:
            part = attack(part, machines, "fdi", strength=0.1, window=(seconds / 3, seconds / 2))
        parts.append(part[part["time"] < seconds])
    return pd.concat(parts, ignore_index=True).astype({"generator": str}), machines


def timed_watch(arguments: list[str], folder: Path) -> None:
    """Run the command, noting when each frame's estimates exist."""
    write = Outputs.write
    with (
        (folder / "done").open("wb") as done,
        (folder / "lines").open("w") as lines,
        (folder / "remarks").open("w") as remarks,
    ):

        def noting(outputs, rows, estimates):
            now = time.monotonic_ns() // 1000
            done.write(np.array([(stamp, now) for stamp in np.unique(rows.time)]).tobytes())
            write(outputs, rows, estimates)

        Outputs.write = noting
        with redirect_stdout(lines), redirect_stderr(remarks):
            rotorwatch(arguments)


def handshake(server: socket.socket, playback: Playback) -> socket.socket:
    """Answer a watcher until it asks for data."""
    server.settimeout(PATIENCE)
    connection, splitter = server.accept()[0], Splitter()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    (body,) = encode_config(Kind.CONFIG_2, playback.layout.config)
    connection.sendall(encode_frame(Frame(Kind.CONFIG_2, 1, FIRST_SECOND, 0, body)))
    while Command.START not in map(command_of, splitter.feed(connection.recv(4096))):
        pass
    return connection


class Trial:
    """A watcher in a process of its own, fed from this one."""

    def __init__(self, recording: pd.DataFrame, machines: Machines, streams: int) -> None:
        self.machines = machines
        shares = np.array_split(list(machines), streams)
        self.playbacks = [
            Playback(recording[recording["generator"].isin(share)], machines, "the fleet")
            for share in shares
        ]
        bodies = ([body for _, body in playback.frames()] for playback in self.playbacks)
        self.instants = list(zip(*bodies, strict=True))
        self.sent: dict[int, int] = {}  # µs by the monotonic clock, for each stamp

    @contextmanager
    def running(self, *, keep_rows: bool) -> Iterator[None]:
        with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
            folder = Path(name)
            (folder / "fleet.toml").write_text(machine_file_text(self.machines))
            if not keep_rows:
                (folder / "out.csv").symlink_to(os.devnull)
            servers = [
                stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in self.playbacks
            ]
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            arguments = [
                *("watch", *(f"tcp://127.0.0.1:{s.getsockname()[1]}" for s in servers), "--json"),
                *("--machines", folder / "fleet.toml", "--out", folder / "out.csv"),
                *("--dashboard", self.port),
            ]
            child = multiprocessing.get_context("spawn").Process(
                target=timed_watch, args=(list(map(str, arguments)), folder)
            )
            child.start()
            stack.callback(child.kill)
            self.links = [
                stack.enter_context(handshake(*pair))
                for pair in zip(servers, self.playbacks, strict=True)
            ]
            leaving = threading.Event()
            (browser := threading.Thread(target=self.browse, args=(leaving,), daemon=True)).start()
            yield
            self.catch_up()
            leaving.set()
            browser.join()
            child.terminate()
            child.join()
            if child.exitcode:
                raise SystemExit((folder / "remarks").read_text())
            self.summary = json.loads((folder / "lines").read_text().splitlines()[-1])
            self.done = dict(np.fromfile(folder / "done", np.int64).reshape(-1, 2).tolist())
            with (folder / "out.csv").open("rb") as table:
                self.rows = sum(1 for _ in table) - 1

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

    def process_metric(self, name: str) -> float:
        lines = self.fetch("metrics").splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"process_{name} "))

    def send(self, steps: range, speed: float) -> None:
        began = time.monotonic()
        for step in steps:
            time.sleep(max(0, began + (step - steps.start) / RATE / speed - time.monotonic()))
            stamp = FIRST_SECOND * MICROSECONDS + round(step * MICROSECONDS / RATE)
            frames = [
                encode_frame(Frame(Kind.DATA, 1, *divmod(stamp, MICROSECONDS), body))
                for body in self.instants[step % len(self.instants)]
            ]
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

    def lost(self) -> int:
        estimated = sum(generator["samples"] for generator in self.summary["generators"])
        return len(self.sent) * GENERATORS - estimated


def stolen_seconds() -> float:
    """Return the processor time that a virtual machine's host has withheld, as Linux counts it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def latency(recording: pd.DataFrame, machines: Machines) -> bool:
    """Print the delay from the sending of an instant's first byte to its last estimate."""
    print("| Streams | Rows written | Lost | Median | 99 % | 99.9 % | Longest | Load | Stolen |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    holds = True
    for streams in (1, 10):
        trial = Trial(recording, machines, streams)
        with trial.running(keep_rows=True):
            before = trial.process_metric("cpu_seconds_total"), stolen_seconds()
            trial.send(range(len(trial.instants)), 1)
            after = trial.process_metric("cpu_seconds_total"), stolen_seconds()
        delays = [(trial.done[stamp] - trial.sent[stamp]) / MICROSECONDS for stamp in trial.done]
        quantiles = np.quantile(delays, [0.5, 0.99, 0.999, 1])
        times = " | ".join(f"{1e3 * value:.1f} ms" for value in quantiles)
        load, stolen = np.subtract(after, before) * RATE / len(trial.instants)
        print(
            f"| {streams} of {GENERATORS // streams} generators | {trial.rows:,} | "
            f"{trial.lost():,} | {times} | {100 * load:.0f} % | {100 * stolen:.0f} % |",
            flush=True,
        )
        holds &= not trial.lost() and (streams > 1 or quantiles[1] < TARGET)
    return holds


def memory(recording: pd.DataFrame, machines: Machines) -> bool:
    """Print the resident memory after each fifth of ten million samples."""
    trial, sizes = Trial(recording, machines, 1), {}
    frames = MEMORY_SAMPLES // GENERATORS
    with trial.running(keep_rows=False):
        for first in range(0, frames, MEMORY_BLOCK):
            trial.send(range(first, first + MEMORY_BLOCK), MEMORY_SPEED)
            trial.catch_up()
            if len(trial.sent) % (frames // 5) == 0:
                sizes[len(trial.sent) * GENERATORS] = trial.process_metric("resident_memory_bytes")
    print(f"| Samples | {' | '.join(f'{count // 10**6} million' for count in sizes)} | Lost |")
    print(f"|---|{'--:|' * (len(sizes) + 1)}")
    print(
        f"| Memory | {' | '.join(f'{s / 1e6:.0f} MB' for s in sizes.values())} | {trial.lost():,} |"
    )
    first, *_, last = sizes.values()
    return not trial.lost() and last < 1.05 * first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", nargs="?", choices=["latency", "memory"])
    parser.add_argument("--seconds", type=int, default=SECONDS, help="of the recording")
    options = parser.parse_args()
    recording, machines = fleet(options.seconds)
    missed = []
    for part in (latency, memory):
        if options.part in (None, part.__name__):
            missed += [] if part(recording, machines) else [part.__name__]
            print()
    if missed:
        raise SystemExit(f"Missed the target for {' and '.join(missed)}.")


if __name__ == "__main__":
    main()
