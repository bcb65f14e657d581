"""Run the paper's 14 scenarios with every filter, beside the figures that it published."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch.lab import scoring
from rotorwatch.lab.attacks.apply import Tampering, tamper
from rotorwatch.lab.attacks.plan import plan_attack
from rotorwatch.lab.contenders import CONTENDERS, run_each
from rotorwatch.lab.warm_up import compile_filter, guard_compiling_meanwhile
from rotorwatch.models.parameters import Machine
from rotorwatch.network.cases import load_case
from rotorwatch.network.pmu import PAPER_CHANNELS, measure_one
from rotorwatch.network.simulation import simulate
from rotorwatch.recording.columns import REQUIRED_CHANNELS, STATES
from rotorwatch.recording.samples import Samples, by_generator, window_rows

GENERATOR = "G1"
RATE = 50.0  # samples a second

_LOSS_RATES = (1.0, 0.95, 0.85, 0.75)

TAUS = ("tau1", "tau2", "tau3")
COMPARED = ("ckf", "rckf", "rckf-as-printed", "guard", "bound")

_PAPER_FILTERS = ("ckf", "rckf")
_MOST_SUBSETS = 10  # enough to tell how far the seeds move a figure
_Rows = Iterator[dict[str, Any]]


class Scenario(NamedTuple):
    """One attack. The paper's `figure` shows its angle, and the next one its speed."""

    name: str
    kind: str
    strength: float
    figure: int

    @property
    def description(self) -> str:
        """The attack in words."""
        if self.kind == "fdi":
            return f"false data, σ = {self.strength:g}"
        return f"denial of service, {self.strength:.0%} lost"


class System(NamedTuple):
    """One of the paper's test systems, with what happens to it."""

    case: str
    title: str
    fault: tuple[int, float, float]
    duration: float
    window: tuple[float, float]
    sigmas: tuple[float, ...]
    residual_threshold: float  # B_J as published
    figure: int  # the number of its diagram, which the scenarios' figures follow
    tables: dict[str, str]  # the number of its table for each kind of attack

    @property
    def scenarios(self) -> list[Scenario]:
        """Its scenarios, in the paper's order."""
        attacks = [
            (f"{kind}-{number}", kind, strength)
            for kind, strengths in (("fdi", self.sigmas), ("dos", _LOSS_RATES))
            for number, strength in enumerate(strengths, 1)
        ]
        return [Scenario(*attack, self.figure + 1 + 2 * i) for i, attack in enumerate(attacks)]


SYSTEMS = (
    System(
        case="wscc9",
        title="9-bus system",
        fault=(4, 1.2, 1.5),
        duration=20.0,
        window=(4.0, 12.0),
        sigmas=(1e-4, 1e-3, 1e-2),
        residual_threshold=2.1,
        figure=5,
        tables={"fdi": "II", "dos": "IV"},
    ),
    System(
        case="ne68",
        title="68-bus system",
        fault=(6, 1.0, 1.2),
        duration=10.0,
        window=(4.0, 8.0),
        sigmas=(0.01, 0.1, 1.0),
        residual_threshold=1.6,
        figure=20,
        tables={"fdi": "VI", "dos": "VII"},
    ),
)

# Table VIII: milliseconds a step, in MATLAB on a Core i5-4590.
PUBLISHED_TIMES = pd.DataFrame(
    {
        "ckf": [0.123, 0.124, 0.127, 0.129, 0.128, 0.122, 0.124],
        "rckf": [0.137, 0.134, 0.132, 0.138, 0.139, 0.131, 0.136],
    },
    index=pd.Index([scenario.name for scenario in SYSTEMS[0].scenarios], name="scenario"),
)


def published_indices() -> pd.DataFrame:
    """Return the paper's `ckf` and `rckf` by system, scenario, state and index."""
    path = Path(__file__).with_name("published.csv")
    return pd.read_csv(path, comment="#", index_col=["system", "scenario", "state", "index"])


class Trace(NamedTuple):
    """One scenario with the first seed, for its figures."""

    system: System
    scenario: Scenario
    truth: Samples
    recording: Samples
    estimates: dict[str, Samples]


class Reproduction(NamedTuple):
    """Means over the seeds. Each table starts with the columns system, scenario and filter."""

    seeds: int
    indices: pd.DataFrame
    detection: pd.DataFrame
    times: pd.DataFrame  # `milliseconds` of one core for a sample
    traces: list[Trace]
    subsets: Sequence["Reproduction"] = ()  # the same, each without a share of the seeds


def reproduce(seeds: int, progress: Callable[[float], None] = lambda share: None) -> Reproduction:
    """Run every scenario with the seeds from 0 up to `seeds`."""
    errors: list[dict[str, Any]] = []
    alarms: list[dict[str, Any]] = []
    times: list[dict[str, Any]] = []
    traces: list[Trace] = []
    with guard_compiling_meanwhile():
        simulations = [_simulated(system) for system in SYSTEMS]
        compile_filter("rckf")
    for system, (machine, truth) in zip(SYSTEMS, simulations, strict=True):
        clean = _recordings(truth, machine, GENERATOR, seeds)
        normal = _normal_runs(truth, machine, seeds)
        for scenario in system.scenarios:
            plan = plan_attack(scenario.kind, strength=scenario.strength, window=system.window)
            attacked = [tamper(samples, machine, plan, seed) for seed, samples in enumerate(clean)]
            first = {}
            for name in COMPARED:
                contender = CONTENDERS[name]
                key = {"system": system.case, "scenario": scenario.name, "filter": name}
                received = [contender.received(one) for one in attacked]
                started = time.thread_time()
                runs = run_each(contender.settings, [machine] * seeds, received)
                spent = (time.thread_time() - started) / seeds / len(truth["time"])
                times.append(key | {"milliseconds": 1e3 * spent})
                first[name] = {state: runs[0][state].copy() for state in scoring.MEASURED_STATES}
                for seed, (run, one) in enumerate(zip(runs, attacked, strict=True)):
                    about = key | {"seed": seed}
                    errors += [about | row for row in _errors(system, truth, one.samples, run)]
                    usual = normal[name][seed] if name in _PAPER_FILTERS else None
                    if usual or name == "guard":
                        alarms += [about | row for row in _alarms(system, one, run, usual)]
            traces.append(Trace(system, scenario, truth, attacked[0].samples, first))
            progress(len(traces) / sum(len(each.scenarios) for each in SYSTEMS))
    runs_of = [pd.DataFrame(errors), pd.DataFrame(alarms)]
    speed, shares = _means(pd.DataFrame(times)), min(seeds, _MOST_SUBSETS)

    def without(share: int | None) -> Reproduction:
        kept = (table[table["seed"] % shares != share].drop(columns="seed") for table in runs_of)
        accuracy, detection = map(_means, kept)
        return Reproduction(seeds, accuracy, detection, speed, traces)

    return without(None)._replace(subsets=[without(share) for share in range(shares) if seeds > 1])


def _simulated(system: System) -> tuple[Machine, Samples]:
    case = load_case(system.case)
    truth = simulate(case, faults=[system.fault], duration=system.duration, rate=RATE)
    split = by_generator(truth, [*REQUIRED_CHANNELS, *STATES], "the truth")
    return case.machines()[GENERATOR], next(own for name, _, own in split if name == GENERATOR)


def _recordings(truth: Samples, machine: Machine, stream: str, seeds: int) -> list[Samples]:
    return [measure_one(truth, stream, machine, PAPER_CHANNELS, 1.0, s) for s in range(seeds)]


def _normal_runs(truth: Samples, machine: Machine, seeds: int) -> dict[str, list[Samples]]:
    """Return runs with no attack to calibrate on. This also loads every kernel before timing."""
    clean = _recordings(truth, machine, scoring.clean_stream(machine.name), seeds)
    return {
        name: run_each(CONTENDERS[name].settings, [machine] * seeds, clean)
        for name in (*_PAPER_FILTERS, "guard")
    }


def _errors(system: System, truth: Samples, recording: Samples, run: Samples) -> _Rows:
    spans = {"attack": window_rows(truth["time"], system.window), "run": slice(None)}
    found = {span: scoring.accuracy(run, truth, recording, rows) for span, rows in spans.items()}
    for state in scoring.MEASURED_STATES:
        for span in spans:
            yield {"state": state, "span": span} | {t: found[span][f"{state}_{t}"] for t in TAUS}


def _alarms(system: System, attacked: Tampering, run: Samples, normal: Samples | None) -> _Rows:
    """Judge `guard`'s alarm, or, given a `normal` run, each form of the paper's two detectors."""
    instants, tampered = run["time"], attacked.touched
    if normal is None:
        found = scoring.detection(instants, run["alarm"] > 0, tampered)
        yield {"detector": "guard", "threshold": np.nan} | found
        return
    calm = normal["correction"][window_rows(instants, system.window)]
    for label, detector, threshold in (
        ("B_J published", "residual", system.residual_threshold),
        ("B_J calibrated", "residual", scoring.calibrate("residual", normal["residual"])),
        ("D_J with fault", "correction", scoring.calibrate("correction", normal["correction"])),
        ("D_J without fault", "correction", scoring.calibrate("correction", calm)),
    ):
        found = scoring.detection(instants, scoring.exceeds(run[detector], threshold), tampered)
        yield {"detector": label, "threshold": threshold} | found


def _means(runs: pd.DataFrame) -> pd.DataFrame:
    keys = [column for column, value in runs.iloc[0].items() if isinstance(value, str)]
    return runs.groupby(keys, sort=False).mean().reset_index()
