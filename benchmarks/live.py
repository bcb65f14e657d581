"""Measure one `rotorwatch watch` process on 500 generators, on Linux, in five minutes.

python benchmarks/live.py [latency | memory] [--write]
"""

import argparse
import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown, publish
from live_trial import RATE, Trial

from rotorwatch.attacks.apply import attack
from rotorwatch.formats.c37118.frames import (
    MICROSECONDS,
)
from rotorwatch.grid.cases import load_case
from rotorwatch.grid.pmu import measure
from rotorwatch.grid.simulation import simulate
from rotorwatch.machine.parameters import Machines

GENERATORS, SECONDS = 500, 60
ATTACKED = 16
TARGET = 0.010  # s for 99 % of the frames of one stream
MEMORY_SAMPLES, MEMORY_SPEED = 10_000_000, 3
MEMORY_BLOCK = 250  # frames after which the sender waits, so that a slow machine drops none
FLAT = 1.05  # times the memory after the first fifth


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


def stolen_seconds() -> float:
    """Return the processor time that a virtual machine's host has withheld, as Linux counts it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def latency(recording: pd.DataFrame, machines: Machines) -> tuple[str, bool]:
    """Tabulate the delay from the sending of an instant's first byte to its last estimate."""
    rows, holds = [], True
    for streams in (1, 10):
        trial = Trial(recording, machines, streams)
        with trial.running(keep_rows=True):
            before = trial.process_metric("cpu_seconds_total"), stolen_seconds()
            trial.send(range(len(trial.instants)), 1)
            after = trial.process_metric("cpu_seconds_total"), stolen_seconds()
        delays = [(trial.done[stamp] - trial.sent[stamp]) / MICROSECONDS for stamp in trial.done]
        quantiles = np.quantile(delays, [0.5, 0.99, 0.999, 1])
        shares = np.subtract(after, before) * RATE / len(trial.instants)
        rows.append(
            [
                f"{streams} of {GENERATORS // streams} generators",
                *(f"{count:,}" for count in (trial.rows, trial.lost())),
                *(f"{1e3 * seconds:.1f} ms" for seconds in quantiles),
                *(f"{100 * share:.0f} %" for share in shares),
            ]
        )
        holds &= not trial.lost() and (streams > 1 or quantiles[1] < TARGET)
    header = ["Streams", "Rows written", "Lost", "Median", "99 %", "99.9 %", "Longest"]
    return markdown([*header, "Load", "Stolen"], rows), holds


def memory(recording: pd.DataFrame, machines: Machines) -> tuple[str, bool]:
    """Tabulate the resident memory after each fifth of ten million samples."""
    trial, sizes = Trial(recording, machines, 1), {}
    frames = MEMORY_SAMPLES // GENERATORS
    with trial.running(keep_rows=False):
        for first in range(0, frames, MEMORY_BLOCK):
            trial.send(range(first, first + MEMORY_BLOCK), MEMORY_SPEED)
            trial.catch_up()
            if len(trial.sent) % (frames // 5) == 0:
                sizes[len(trial.sent) * GENERATORS] = trial.process_metric("resident_memory_bytes")
    header = ["Samples", *(f"{count // 10**6} million" for count in sizes), "Lost"]
    row = ["Memory", *(f"{size / 1e6:.0f} MB" for size in sizes.values()), f"{trial.lost():,}"]
    first, *_, last = sizes.values()
    return markdown(header, [row]), not trial.lost() and last < FLAT * first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", nargs="?", choices=["latency", "memory"])
    parser.add_argument("--write", action="store_true", help="replace the tables in docs/")
    options = parser.parse_args()
    recording, machines = fleet(SECONDS)
    missed = []
    for part in (latency, memory):
        if options.part in (None, part.__name__):
            table, holds = part(recording, machines)
            publish([table], "live.md", options.write)
            missed += [] if holds else [part.__name__]
    if missed:
        raise SystemExit(f"Missed the target for {' and '.join(missed)}.")


if __name__ == "__main__":
    main()
