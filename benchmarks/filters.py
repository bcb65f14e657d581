"""Time the filters beside filterpy, Stone Soup and dynamax, after checking that they agree.

pip install ".[benchmark]"
python benchmarks/filters.py [--write]
"""

import os
import sys
import timeit
import tomllib
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw

sys.path.append(str(Path(__file__).parent.parent))  # the reference filter lives with the tests

from peers import with_dynamax, with_filterpy, with_stone_soup

from tests.estimation import reference
from tests.estimation.recordings import BARE, STATES, changed

SAMPLES = 30_000  # ten minutes at 50 a second
SLOW_SAMPLES = 1_000  # of them, for the filters in Python and for each of the fleet
FLEET = 1_000
TURNS = 6  # in which the contenders alternate, as the speed of a shared host varies
AGREEMENT = 1e-5  # dynamax adds 1e-9 to the matrices that it inverts
MODERN = tomllib.loads((Path(__file__).parent / "gas_turbine.toml").read_text())


def microseconds(run, steps, repeat=7):
    """Return the best time of a step."""
    run()
    return 1e6 * min(timeit.repeat(run, number=1, repeat=repeat)) / steps


@contextmanager
def one_core():
    """Keep every thread of this process, JAX's too, to one core where the system allows it."""
    threads = [int(path.name) for path in Path("/proc/self/task").glob("*")]
    cores = os.sched_getaffinity(0) if threads else set()
    for thread in threads:
        os.sched_setaffinity(thread, {min(cores)})
    yield
    for path in Path("/proc/self/task").glob("*"):
        os.sched_setaffinity(int(path.name), cores)


def time_peers(recording, machine):
    first, steps = reference.run(recording, machine)
    ours, short = rw.estimate(recording, machine, "ckf").states[STATES][1:], steps[:SLOW_SAMPLES]
    found, runs = {}, {}

    def check_and_time(name, run, copies=1, repeat=5):
        means, runs[name] = run(), run
        difference = np.abs(means - ours[: len(means)].to_numpy()).max()
        if not difference < AGREEMENT:
            sys.exit(f"{name} differs from ckf by {difference:.1e}")
        found[name] = microseconds(run, len(means) * copies, repeat), difference

    check_and_time("dynamax, batch", with_dynamax(machine, first, short, FLEET), FLEET, repeat=1)
    with one_core():
        check_and_time("filterpy", with_filterpy(machine, first, short))
        check_and_time("Stone Soup", with_stone_soup(machine, first, short), repeat=2)
        check_and_time("dynamax", with_dynamax(machine, first, steps))
    return found, runs


def time_fleet(recording, machine, batch):
    """Time dynamax's batch, and rckf on one core and on two."""
    names = [f"G{k}" for k in range(FLEET)]
    machines = rw.Machines(machine.model_copy(update={"name": name}) for name in names)
    fleet = recording.iloc[np.repeat(np.arange(SLOW_SAMPLES), FLEET)].reset_index(drop=True)
    fleet["generator"] = pd.Categorical.from_codes(np.tile(np.arange(FLEET), SLOW_SAMPLES), names)
    runs = batch, *(partial(rw.estimate, fleet, machines, "rckf", threads=n) for n in (1, 2))
    turns = [[timeit.timeit(run, number=1) for run in runs] for _ in range(TURNS)]
    return 1e6 * np.min(turns, axis=0) / len(fleet)


def time_stepping(recording, machine):
    samples = recording[["time", "u", "phi", "p", "q"]].to_numpy().tolist()

    def run():
        step = rw.Estimator(machine).step
        for sample in samples:
            step(*sample)

    return microseconds(run, len(samples))


def with_modern_controllers(changes):
    """Return G1 with GGOV1, ESST4B and PSS2A, and a recording that it made through the fault."""
    case = rw.load_case("wscc9")
    machine = rw.Machine(**dict(case.machines()["G1"]) | changes | MODERN)
    case = case.model_copy(update={"generator": (machine, *case.generator[1:])})
    truth = rw.simulate(case, faults=["4:1.2:1.3"], duration=SAMPLES / 50)
    return rw.measure(truth.query("generator == 'G1'")), machine


def main():
    write = wants_writing(__doc__)
    machines = rw.read_machines("wscc9")
    bare = changed(machines, **BARE)["G1"]
    truth = rw.simulate("wscc9", faults=["4:1.2:1.5"], duration=SAMPLES / 50)
    recording = rw.measure(
        truth.query("generator == 'G1'"), channels=("delta", "omega", "tm", "ef")
    )
    pmu = recording.drop(columns=["delta", "omega", "tm", "ef"])
    peers, runs = time_peers(recording, bare)

    def estimating(data, machine, name):
        return microseconds(lambda: rw.estimate(data, machine, name, threads=1), len(data))

    dampers = {"xd_subtransient": 0.05, "xq_subtransient": 0.05}
    dampers |= {"td0_subtransient": 0.03, "tq0_subtransient": 0.05, "s10": 0.01, "s12": 0.04}
    modern = with_modern_controllers(dampers)

    def one_turn():
        return {
            "`ckf`": estimating(recording, bare, "ckf"),
            "`rckf`": estimating(recording, bare, "rckf"),
            "`guard`, two-axis, with controllers": estimating(pmu, machines["G1"], "guard"),
            "`guard`, with dampers and saturation too": estimating(
                pmu, machines["G1"].model_copy(update=dampers), "guard"
            ),
            "`guard`, that with GGOV1, ESST4B and PSS2A": estimating(*modern, "guard"),
            "`Estimator.step` from Python, `guard`": time_stepping(pmu, machines["G1"]),
            "filterpy": microseconds(runs["filterpy"], SLOW_SAMPLES, repeat=2),
        }

    with one_core():
        single = pd.DataFrame(one_turn() for _ in range(TURNS)).min().to_dict()
    peers["filterpy"] = min(single.pop("filterpy"), peers["filterpy"][0]), peers["filterpy"][1]
    batched, *fleet = time_fleet(recording, bare, runs["dynamax, batch"])
    peers["dynamax, batch"] = batched, peers["dynamax, batch"][1]

    filterpy, dynamax = (peers[k][0] for k in ("filterpy", "dynamax"))
    tables = [
        markdown(
            ["Peer", "µs a step", "Largest difference from `ckf`"],
            [[name, f"{time:,.1f}", f"{off:.0e}"] for name, (time, off) in sorted(peers.items())],
        ),
        markdown(
            ["One generator, one core", "µs a step", "× filterpy", "× dynamax"],
            [
                [name, f"{time:.2f}", f"{filterpy / time:.0f}", f"{dynamax / time:.1f}"]
                for name, time in single.items()
            ],
        ),
        markdown(
            ["1,000 generators, `rckf`", "µs a step", "× batched dynamax", "× one core"],
            [
                [name, f"{time:.2f}", f"{batched / time:.1f}", f"{fleet[0] / time:.2f}"]
                for name, time in zip(("One core", "Two cores"), fleet, strict=True)
            ],
        ),
    ]
    publish(tables, "measurements.md", write)


if __name__ == "__main__":
    main()
