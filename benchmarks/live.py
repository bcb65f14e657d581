"""Measure one `rotorwatch watch` process on 2,000 generators, on Linux, in about two minutes.

python benchmarks/live.py [latency | cost | memory] [--generators N] [--seconds S] [--write]

Without a part it measures latency and cost. `memory` takes another three minutes. `--seconds`
shortens the run for latency.
"""

import argparse
import itertools
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from doc_tables import markdown, publish
from live_trial import RATE, Stream, Trial

import rotorwatch as rw
from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.live.replay import Playback
from rotorwatch.recording.columns import PAPER_NOISE, REQUIRED_CHANNELS

STREAMS, ATTACKED = 20, 16
SECONDS, COST_SECONDS = 60, 15
LONGEST_DELAY, MOST_MEMORY = 0.020, 1e9  # s for 99 % of the instants; bytes
MOST_COST = 1.5  # times that of estimate()
MEMORY_SECONDS = 150
FLAT = 1.05  # times the memory after the first two fifths, when the plots' history is full


class Fleet(NamedTuple):
    machines: rw.Machines
    streams: list[Stream]
    start: pd.DataFrame  # the first COST_SECONDS, in time order


def make_fleet(generators: int, seconds: int) -> Fleet:
    """Return copies of the 68-bus machines, each with its own noise, in a fault and attacks."""
    case, random = rw.load_case("ne68"), np.random.default_rng(0)
    truth = rw.simulate(case, duration=seconds, faults=[(6, 6.0, 6.1)], rate=RATE)
    traces = truth[truth["time"] < seconds].pivot(index="time", columns="generator")
    models = dict(
        zip((f"G{n}" for n in range(generators)), itertools.cycle(case.machines().values()))
    )
    machines = rw.Machines(m.model_copy(update={"name": n, "kv": 22.0}) for n, m in models.items())
    streams, starts = [], []
    for share in np.array_split(np.arange(generators), STREAMS):
        names = [f"G{number}" for number in share]
        keys = {
            "time": traces.index.repeat(len(share)),
            "generator": pd.Categorical.from_codes(np.tile(share, len(traces)), list(machines)),
        }
        part = pd.DataFrame(keys)
        for channel in REQUIRED_CHANNELS:
            true = traces[channel][[models[name].name for name in names]].to_numpy().ravel()
            part[channel] = random.normal(true, PAPER_NOISE[channel])
        if (hit := part["generator"].cat.codes < ATTACKED).any():
            forged = rw.attack(part[hit], machines, "fdi", strength=0.1, window=(8, seconds * 0.9))
            part.loc[hit, list(REQUIRED_CHANNELS)] = forged[list(REQUIRED_CHANNELS)].to_numpy()
        playback = Playback(part, machines, "the fleet")
        streams.append(Stream(playback.layout.config, [body for _, body in playback.frames()]))
        starts.append(part[part["time"] < COST_SECONDS])
    start = pd.concat(starts).sort_values("time", kind="stable", ignore_index=True)
    return Fleet(machines, streams, start)


def stolen_seconds() -> float:
    """Return the processor time that a virtual machine's host has withheld, as Linux counts it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def latency(fleet: Fleet) -> tuple[str, bool]:
    """Tabulate the delay from the sending of an instant's first byte to its last estimate."""
    trial, seconds = Trial(fleet.streams, fleet.machines), len(fleet.streams[0].bodies) // RATE
    with trial.running("out.csv", browsed=True):
        before = trial.processor_seconds(), stolen_seconds()
        trial.send(range(seconds * RATE), 1)
        shares = np.subtract((trial.processor_seconds(), stolen_seconds()), before) / seconds
        peak = trial.memory("VmHWM")
    delays = np.array([trial.done.get(stamp, np.inf) - at for stamp, at in trial.sent.items()])
    median, slow, longest = np.quantile(delays / MICROSECONDS, [0.5, 0.99, 1], method="higher")
    figures = {
        "Generators": f"{len(fleet.machines):,}",
        "Duration": f"{seconds} s",
        "Rows written": f"{trial.rows:,}",
        "Samples lost": f"{trial.lost():,}",
        "Median delay": f"{1e3 * median:.1f} ms",
        "99 % of the instants within": f"{1e3 * slow:.1f} ms",
        "Longest delay": f"{1e3 * longest:.1f} ms",
        "Most resident memory": f"{peak / 1e6:.0f} MB",
        "Load, as a share of one core": f"{100 * shares[0]:.0f} %",
        "Stolen by the virtual machine's host": f"{100 * shares[1]:.0f} %",
    }
    holds = not trial.lost() and slow < LONGEST_DELAY and peak < MOST_MEMORY
    return markdown(["Delay and load", "Measured"], list(map(list, figures.items()))), holds


def cost(fleet: Fleet) -> tuple[str, bool]:
    """Tabulate the processor time for a sample, in `estimate()` and in `watch --out`."""

    def estimating() -> float:
        began = time.process_time()
        rw.estimate(fleet.start, fleet.machines)
        return (time.process_time() - began) / len(fleet.start)

    # The first call may compile.
    costs = {"`estimate()`": (usual := np.median([estimating() for _ in range(3)]))}
    for out in ("states.csv", "states.parquet"):
        trial = Trial(fleet.streams, fleet.machines)
        with trial.running(out, browsed=False):
            before = trial.processor_seconds()
            trial.send(range(COST_SECONDS * RATE), 1)
            trial.catch_up()
            time.sleep(0.5)  # for the last write
            spent = trial.processor_seconds() - before
        costs[f"`watch --out {out}`"] = spent / trial.rows
    rows = [[way, f"{1e6 * own:.2f} µs", f"{own / usual:.2f}"] for way, own in costs.items()]
    table = markdown(["Way", "Processor time for a sample", "Times `estimate()`"], rows)
    return table, max(costs.values()) <= MOST_COST * usual


def memory(fleet: Fleet) -> tuple[str, bool]:
    """Tabulate the resident memory after each fifth of a long run."""
    trial, sizes, fifth = Trial(fleet.streams, fleet.machines), [], MEMORY_SECONDS // 5
    with trial.running(None, browsed=True):
        for first in range(0, MEMORY_SECONDS, fifth):
            trial.send(range(first * RATE, (first + fifth) * RATE), 1)
            sizes.append(trial.memory("VmRSS"))
    header = ["After", *(f"{fifth * count} s" for count in range(1, 6)), "Lost"]
    row = ["Memory", *(f"{size / 1e6:.0f} MB" for size in sizes), f"{trial.lost():,}"]
    return markdown(header, [row]), not trial.lost() and sizes[-1] < FLAT * sizes[1]


def main() -> None:
    parts = {part.__name__: part for part in (latency, cost, memory)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--generators", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=SECONDS)
    parser.add_argument("--write", action="store_true", help="replace the tables in docs/")
    options = parser.parse_args()
    seconds = {"cost": COST_SECONDS, "memory": MEMORY_SECONDS}.get(options.part)
    seconds = seconds or max(options.seconds, COST_SECONDS)
    fleet = make_fleet(options.generators, seconds)
    missed = []
    for name in [options.part] if options.part else ["latency", "cost"]:
        table, holds = parts[name](fleet)
        publish([table], "live.md", options.write and name != "memory")
        missed += [] if holds else [name]
    if missed:
        raise SystemExit(f"Missed the target for {' and '.join(missed)}.")


if __name__ == "__main__":
    main()
