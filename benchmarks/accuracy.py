"""Measure `guard`'s accuracy on other simulators' traces, at other rates, and on field data.

python benchmarks/accuracy.py [--write]
"""

import sys
from pathlib import Path

import numpy as np
from doc_tables import markdown, publish, wants_writing

import rotorwatch as rw

sys.path.append(str(Path(__file__).parent.parent))  # the traces live with the tests

from tests.estimation.recordings import BARE, changed, coverage, during, observed, rms
from tests.support import FIELD

SEEDS = range(5)
WINDOW = (4, 8)
TRACES = {
    "wscc9": "9-bus",
    "ne68": "68-bus",
    "ne68-detailed": "68-bus, dampers not in the data",
    "controllers": "Two-area, round rotors",
}


def row(title, runs, rows=lambda truth: during(truth, 0)):
    """Average the figures of (states, truth) over the seeds."""
    figures = [
        (
            *(rms(states, truth, state, rows(truth)) for state in ("delta", "omega", "eq_prime")),
            states.delta_std[rows(truth)].median(),
            coverage(states, truth, rows(truth)),
            states.alarm[rows(truth)].mean(),
        )
        for states, truth in runs
    ]
    delta, omega, eq_prime, width, inside, alarm = np.mean(figures, axis=0)
    errors = [f"{delta:.4f}", f"{omega:.1e}", f"{eq_prime:.4f}", f"{width:.4f}"]
    return [title, *errors, f"{100 * inside:.0f} %", f"{100 * alarm:.1f} %"]


def table(first_column, rows):
    return markdown(
        [first_column, "δ, rad", "ω, pu", "E′q, pu", "σ of δ", "In band", "In alarm"], rows
    )


def on_traces(attacked):
    def runs(case, bare):
        for seed in SEEDS:
            truth, recording, machines = observed(case, seed=seed)
            if attacked:
                recording = rw.attack(
                    recording, machines, "fdi", strength=0.1, window=WINDOW, seed=seed
                )
            yield (
                rw.estimate(recording, changed(machines, **BARE) if bare else machines).states,
                truth,
            )

    span = WINDOW if attacked else (0,)
    rows = [
        row(
            f"{title}; no controllers" if bare else title,
            runs(case, bare),
            lambda t: during(t, *span),
        )
        for case, title in TRACES.items()
        for bare in (False, True)
    ]
    return table("Under attack" if attacked else "Through a fault", rows)


def at_rates():
    machines, rows = rw.read_machines("ne68"), []
    for rate in (10, 30, 60, 240):
        truth = rw.simulate("ne68", faults=["16:1.107:1.2"], duration=10, rate=rate)
        recordings = (rw.measure(truth, channels=(), seed=seed) for seed in SEEDS)
        rows.append(row(str(rate), ((rw.estimate(r, machines).states, truth) for r in recordings)))
    return table("Samples a second", rows)


def in_the_field():
    machines = rw.read_machines(FIELD / "isone-case3.toml")
    recording = rw.read_recording(FIELD / "isone-case3.csv", machines)
    noise = {"strength": 0.01, "channels": ["p", "q"], "window": (60, 80)}
    clean = rw.estimate(recording.drop(columns="frequency"), machines).states
    hit = rw.estimate(rw.attack(recording, machines, "noise", **noise), machines).states
    rows = []
    for name in machines:
        own = clean.generator == name
        off = np.sqrt(np.mean((60 * clean.omega - recording.frequency)[own] ** 2))
        shares = (clean.alarm[own].mean(), hit.alarm[own & during(hit, 60, 80)].mean())
        rows.append([f"`{name}`", f"{1e3 * off:.1f} mHz", *(f"{100 * s:.2f} %" for s in shares)])
    return markdown(["Feeder", "Speed against frequency", "In alarm", "With added noise"], rows)


if __name__ == "__main__":
    write = wants_writing(__doc__)
    tables = [on_traces(False), on_traces(True), at_rates()]
    if (FIELD / "isone-case3.csv").exists():
        publish([in_the_field()], "measurements.md", write)
    publish(tables, "measurements.md", write)
