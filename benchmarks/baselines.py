"""Measure the baselines' speed, and what `rckf` gives with an unscaled Q.

python benchmarks/baselines.py [--write]
"""

import sys
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw
from rotorwatch.estimation.catalogue import FILTERS, Family
from rotorwatch.lab.reproduction import SYSTEMS

sys.path.append(str(Path(__file__).parent.parent))  # the other filters live with the tests

from tests.estimation import reference, with_filterpy
from tests.estimation.recordings import BARE, STATES, changed

SEEDS = 10
SAMPLES, SLOW_SAMPLES = 30_000, 1_000
BASELINES = [name for name, kind in FILTERS.items() if kind.family is Family.BASELINE]
# Against Q and R from a run of ckf, and filterpy's forward differences.
AGREEMENT = 1e-4


def paper_error(system, kind, strength):
    """Return a function that gives a filter's RMS error of δ in one of the paper's scenarios."""
    machines, window = rw.read_machines(system.case), system.window if kind else None
    truth = rw.simulate(system.case, faults=[system.fault], duration=system.duration)
    truth = truth.query("generator == 'G1'")
    recordings = [rw.measure(truth, seed=seed) for seed in range(SEEDS)]
    if kind:
        recordings = [
            rw.attack(clean, machines, kind, strength=strength, window=window, seed=seed)
            for seed, clean in enumerate(recordings)
        ]

    def error(name, **options):
        runs = (
            rw.estimate(recording, machines, name, seed=seed, **options).states
            for seed, recording in enumerate(recordings)
        )
        return f"{np.mean([rw.score(run, truth, window=window).delta_tau3 for run in runs]):.1e}"

    return error


def errors():
    rows = []
    for system in SYSTEMS:
        attacks = {"no attack": (None, None)}
        attacks |= {s.name: (s.kind, s.strength) for s in system.scenarios[1:4]}
        for label, attack in attacks.items():
            error, title = paper_error(system, *attack), f"{system.case} {label}"
            rows.append([title, error("rckf"), error("rckf", process_noise="unscaled")])
    return markdown(["Scenario", "`rckf`, default Q", "`rckf`, unscaled Q"], rows)


def microseconds(run, steps):
    return 1e6 * min(timeit.repeat(run, timer=time.process_time, number=1, repeat=7)) / steps


def speeds():
    machine = changed(rw.read_machines("wscc9"), **BARE)["G1"]
    truth = rw.simulate("wscc9", faults=["4:1.2:1.5"], duration=SAMPLES / 50)
    channels = ("delta", "omega", "tm", "ef")
    recording = rw.measure(truth.query("generator == 'G1'"), channels=channels)
    first, steps = reference.run(recording[: SLOW_SAMPLES + 1], machine)
    rows = []
    for name in BASELINES:
        data = recording[: SAMPLES // 10] if FILTERS[name].members else recording
        ours = partial(rw.estimate, data, machine, name, threads=1)
        means, peer = ours().states[STATES][1 : SLOW_SAMPLES + 1].to_numpy(), ["", ""]
        own = microseconds(ours, len(data))
        if name in ("ekf", "ukf"):
            theirs = partial(getattr(with_filterpy, name), reference.Model(machine), first, steps)
            if not abs(theirs() - means).max() < AGREEMENT:
                sys.exit(f"filterpy's {name} differs by {abs(theirs() - means).max():.1e}")
            slow = microseconds(theirs, len(steps))
            peer = [f"{slow:.0f}", f"{slow / own:.0f}"]
        rows.append([f"`{name}`", f"{own:.2f}", *peer])
    return markdown(["Filter", "µs a step", "The same in filterpy", "Times as fast"], rows)


def main():
    write = wants_writing(__doc__)
    publish([speeds()], "studies.md", write)
    publish([errors()], "reproduction.md", write)


if __name__ == "__main__":
    main()
