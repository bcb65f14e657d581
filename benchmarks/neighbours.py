"""Measure the check across generators: what it catches, its false alarms, and its cost.

python benchmarks/neighbours.py                 # print every table, in about ten minutes
python benchmarks/neighbours.py cost --write    # one of them, and put it into docs/measurements.md
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown, publish

import rotorwatch as rw
from rotorwatch.detection.neighbours.check import NeighbourCheck
from rotorwatch.report.tables import duration, percent

CASE = rw.load_case("ne68")
MACHINES = CASE.machines()
LINES = [(b.from_bus, b.to_bus) for b in CASE.branches if max(b.from_bus, b.to_bus) < 53]
SECONDS, RATE, NOISE, WINDOW = 46, 30, 0.1, (30, 42)
COUNTS = (1, 3, 5, 7, 8, 12)
ATTACKS = {
    "Clock drift, 1°/s": {"kind": "clock-drift", "strengths": 1},
    "Smooth replay of 12 s": {"kind": "smooth-replay", "strengths": 12},
    "Delay of 2 s": {"kind": "delay", "strengths": 2},
    "Ramp of the current, 0.02 pu/s": {"kind": "ramp", "channels": "i", "strengths": 0.02},
}
STRENGTHS = {
    "Clock drift (°/s)": {"kind": "clock-drift", "strengths": [0.1, 0.25, 0.5, 1, 3]},
    "Ramp of the current (pu/s)": {
        "kind": "ramp",
        "channels": "i",
        "strengths": [0.003, 0.01, 0.02, 0.05],
    },
}
SPLITS = (
    [(1, 2), (1, 27), (8, 9)],
    [(16, 19)],
    [(26, 28), (26, 29)],
    [(41, 40), (52, 42)],
    [(16, 21), (16, 24)],
)


def wander(random: np.random.Generator) -> list[tuple[int, float, float]]:
    """Return load steps that move the frequency by a few millihertz, as in a real grid."""
    times = np.arange(0.5, SECONDS, 0.5)
    phases, periods = random.uniform(0, 6.3, (3, 1)), random.uniform(6, 16, (3, 1))
    level = 0.003 * np.sin(2 * np.pi * times / periods + phases).sum(axis=0)
    steps = zip(times.tolist(), np.diff(level, prepend=level[0]).tolist(), strict=True)
    large = [load for load in CASE.loads if load.p_mw >= 500]
    return [(load.bus, at, share * load.p_mw) for at, share in steps for load in large]


def sweep(attacks: dict[str, dict], counts: tuple[int, ...]) -> pd.DataFrame:
    def table(values: dict) -> str:
        return "\n".join(f"{key} = {json.dumps(value)}" for key, value in values.items())

    steps = [":".join(map(str, step)) for step in wander(np.random.default_rng(0))]
    case = {"name": "ne68", "duration": SECONDS, "rate": RATE, "noise": NOISE}
    parts = [
        'seeds = 1\nfilters = ["guard", { name = "guard", label = "alone", neighbours = false }]',
        "[[case]]\n" + table(case | {"channels": ["u", "phi", "p", "q"]}),
        "[[case.faults]]\n" + table({"load_step": steps}),
        *(
            "[[attack]]\n" + table(attack | {"label": label, "window": WINDOW, "forged": counts})
            for label, attack in attacks.items()
        ),
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text("\n".join(parts), encoding="utf-8")
        return rw.sweep(Path(folder, "study.toml"), Path(folder, "out"), jobs=1)


def _figures(runs: pd.DataFrame) -> list[str]:
    alone, checked = (runs[runs["filter"] == name] for name in ("alone", "guard"))
    return [
        percent(alone["detection_rate"].mean()),
        percent(checked["detection_rate"].mean()),
        f"{checked['delay'].notna().sum()} of {len(checked)}",
        duration(checked["delay"].median()),
        percent(checked["bystander_alarm_rate"].mean()),
    ]


_FIGURES = ["Caught alone", "Caught", "Runs noticed", "Delay", "Others in alarm"]


def forged() -> str:
    groups = sweep(ATTACKS, COUNTS).groupby(["attack", "forged"], observed=True, sort=False)
    rows = [[attack, str(count), *_figures(runs)] for (attack, count), runs in groups]
    return markdown(["Attack", "Forged", *_FIGURES], rows)


def strengths() -> str:
    groups = sweep(STRENGTHS, (2,)).groupby(["attack", "strength"], observed=True, sort=False)
    rows = [[attack, f"{strength:g}", *_figures(runs)] for (attack, strength), runs in groups]
    return markdown(["Attack", "Strength", *_FIGURES], rows)


def real_event(kind: str, random: np.random.Generator) -> dict[str, list]:
    at = round(random.uniform(24, 28), 3)
    line, unit = LINES[random.integers(len(LINES))], random.choice(list(MACHINES))
    cleared = at + round(random.uniform(0.05, 0.2), 3)
    load = CASE.loads[random.integers(len(CASE.loads))]
    shed = -min(abs(load.p_mw), 300.0)
    shift = random.choice([-1, 1]) * min(0.1, 200 / MACHINES[unit].mva)
    return {
        "A fault, cleared by a line's trip": {
            "faults": [(line[0], at, cleared)],
            "trips": [(*line, cleared)],
        },
        "A line's trip": {"trips": [(*line, at)]},
        "A unit's trip": {"unit_trips": [(unit, at)]},
        "A unit's ramp over 10 s": {"power_steps": [(unit, at, shift, 10)]},
        "A split": {"trips": [(*cut, at) for cut in SPLITS[random.integers(len(SPLITS))]]},
        "A load that fades out over 10 s": {
            "load_steps": [(load.bus, at + step / 4, shed / 40) for step in range(40)]
        },
    }[kind]


def check_rows(rows: pd.DataFrame, machines: dict) -> np.ndarray:
    channels = {name: rows[name].to_numpy() for name in ("u", "phi", "p", "q")}
    index = pd.Categorical(rows["generator"], list(machines)).codes.astype(np.int32)
    return NeighbourCheck(machines).take_recorded(index, rows["time"].to_numpy(), channels)


def real_run(kind: str, seed: int) -> tuple[float, bool]:
    """Return the share of the generators under check before the event, and whether one alarmed."""
    random = np.random.default_rng([seed, *kind.encode()])
    while True:
        events = real_event(kind, random)
        events["load_steps"] = wander(random) + events.get("load_steps", [])
        try:
            truth = rw.simulate(CASE, duration=SECONDS, rate=RATE, **events)
            break
        except rw.InputError:  # such as a trip that leaves a load with no generator
            continue
    rows = rw.measure(truth, channels=(), noise=(NOISE, 1)[seed % 2], seed=seed)
    found = check_rows(rows, MACHINES)
    before = rows["time"].between(23.5, 23.9).to_numpy()
    return np.isfinite(found["apart"][before]).mean(), found["cause"].any()


def false_alarms() -> str:
    runs = {
        "A fault, cleared by a line's trip": 140,
        "A line's trip": 40,
        "A unit's trip": 30,
        "A unit's ramp over 10 s": 30,
        "A split": 20,
        "A load that fades out over 10 s": 30,
    }
    rows = []
    for kind, count in runs.items():
        checked, alarmed = np.transpose([real_run(kind, seed) for seed in range(count)])
        rows.append([kind, str(count), percent(checked.mean()), f"{alarmed.sum():.0f}"])
    return markdown(["Real event", "Runs", "Under check before it", "Runs with an alarm"], rows)


def cost() -> str:
    steps = [step for step in wander(np.random.default_rng(0)) if step[1] < 30]
    truth = rw.simulate(CASE, duration=30, rate=60, load_steps=steps)
    own = dict(iter(truth.groupby("generator", observed=True)))
    rows = []
    for count in (16, 250, 1000, 2000):
        models = {f"U{n}": list(MACHINES)[n % len(MACHINES)] for n in range(count)}
        fleet = {n: MACHINES[m].model_copy(update={"name": n}) for n, m in models.items()}
        copies = pd.concat(own[model].assign(generator=name) for name, model in models.items())
        copies = copies.sort_values("time", kind="stable", ignore_index=True)
        recording = rw.measure(copies.astype({"generator": "category"}), channels=(), noise=NOISE)
        check, rest = np.min([_processor_times(recording, fleet) for _ in range(3)], axis=0)
        each = [f"{spent / len(recording) * 1e9:,.0f} ns" for spent in (check, rest)]
        rows.append([f"{count:,}", *each, percent(check / rest), percent(2 * check / rest)])
    header = ["Generators", "The check", "The rest", "Added on one core", "On two, at most"]
    return markdown(header, rows)


def _processor_times(recording: pd.DataFrame, fleet: dict) -> tuple[float, float]:
    start = time.process_time()
    check_rows(recording, fleet)
    middle = time.process_time()
    rw.estimate(recording, fleet, neighbours=False)
    return middle - start, time.process_time() - middle


def main() -> None:
    tables = {table.__name__: table for table in (forged, strengths, false_alarms, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--write", action="store_true", help="replace the tables in docs/")
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        publish([tables[name]()], "measurements.md", arguments.write)


if __name__ == "__main__":
    main()
