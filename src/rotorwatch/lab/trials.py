"""Run a batch of a study's trials. Each result depends on its own trial and nothing else.

Trials in which a number of generators are forged, and all of them check each other.

The check reads only measurements, so a trial still runs a filter on its own generator alone.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.detection.neighbours.check import Findings, NeighbourCheck
from rotorwatch.detection.neighbours.state import FINDING, Diagnosis
from rotorwatch.lab import scoring
from rotorwatch.lab.attacks.apply import Tampering, tamper
from rotorwatch.lab.attacks.plan import Plan, choose_victims
from rotorwatch.lab.contenders import RunFailure, run_each
from rotorwatch.lab.design import Scene, Study
from rotorwatch.lab.study_file import AttackTable, Disturbance, FilterTable
from rotorwatch.models.parameters import Machine
from rotorwatch.network.cases import Case
from rotorwatch.network.pmu import check_measurement, measure_one, samples_per_report
from rotorwatch.network.rough import roughen_one
from rotorwatch.network.simulation import simulate
from rotorwatch.network.transient import TRUTH_COLUMNS
from rotorwatch.recording.columns import REQUIRED_CHANNELS, Remark
from rotorwatch.recording.samples import Mask, Samples, by_generator, window_rows

_NO_CONTROLLERS = dict.fromkeys(("governor", "exciter", "stabilizer"))


class FleetTrial(NamedTuple):
    """What the check found in one trial."""

    findings: Findings  # for the rows of the trial's own generator
    bystander_alarm_rate: float  # over the generators that are not forged, during the attack


def fleet_trial(
    machines: Mapping[str, Machine],
    clean: Mapping[str, Samples],
    name: str,
    count: int,
    plan: Plan,
    seed: int,
) -> FleetTrial:
    """Forge the generator `name` and others, `count` in all, and check the whole fleet."""
    victims = choose_victims(list(clean), [name], count, seed)
    received = dict(clean)
    for victim in victims:
        attacked = tamper(clean[victim], machines[victim], plan, seed)
        received[victim] = attacked.arrived(attacked.samples)
    lengths = [len(samples["time"]) for samples in received.values()]
    index = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    channels = {
        column: np.concatenate([samples[column] for samples in received.values()])
        for column in ("time", *REQUIRED_CHANNELS)
    }
    check = NeighbourCheck({each: machines[each] for each in received})
    found = check.take_recorded(index, channels["time"], channels)
    findings = dict(zip(received, np.split(found, np.cumsum(lengths)[:-1]), strict=True))
    shares = [
        (
            own["verdict"][window_rows(received[other]["time"], plan.window)] > Diagnosis.SHIFTED
        ).mean()
        for other, own in findings.items()
        if other not in victims
    ]
    return FleetTrial(findings[name].copy(), float(np.mean(shares)) if shares else math.nan)


class TrialBatch(NamedTuple):
    """Some trials of one scene."""

    scene: int
    trials: Sequence[int]


class _Trial(NamedTuple):
    number: int
    attack: AttackTable
    strength: float | None
    seed: int
    machine: Machine  # as the filters are given it
    truth: Samples  # as finely as the PMU needs it
    attacked: Tampering
    fleet: FleetTrial | None


def run_batch(study: Study, batch: TrialBatch) -> pd.DataFrame:
    """Return a row for each trial and filter."""
    scene = study.scenes[batch.scene]
    truths, remarks = _simulated(scene)
    trials = _prepare(study, scene, truths, batch.trials)
    about = {"case": scene.table.title, "fault": scene.disturbance.label}
    warning = "; ".join(f"{name}: {text}" for name, text in remarks)
    rows: list[dict[str, Any]] = []
    for table in study.file.filters:
        contender = study.contender(table)
        received = [contender.received(trial.attacked) for trial in trials]
        estimates = _estimates(study, scene, table, trials, received, _findings(table, trials))
        alarms = _alarms(study, scene, table, trials, estimates)
        rows += [
            {"trial": trial.number, **about, "attack": trial.attack.title}
            | {"strength": trial.strength or 0.0, "filter": table.title, "seed": trial.seed}
            | {"generator": trial.machine.name, **_indices(scene, trial, own, alarm)}
            | (_fleet_indices(table, trial) if study.counts_forged else {})
            | {"warning": warning}
            for trial, own, alarm in zip(trials, estimates, alarms, strict=True)
        ]
    results = pd.DataFrame(rows).sort_values("trial", kind="stable", ignore_index=True)
    return scoring.with_every_index(results, before="warning")


def _simulated(scene: Scene) -> tuple[dict[str, Samples], list[Remark]]:
    table = scene.table
    rate = table.rate * _stride(scene)
    return _simulate_once(_Keyed(scene.case), scene.disturbance, table.duration, rate)


def _stride(scene: Scene) -> int:
    return samples_per_report(scene.table.pmu, scene.table.rate, scene.case.frequency)


class _Keyed:
    """Lets a case, which holds dictionaries, be the key of a cache."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def __hash__(self) -> int:
        return hash(self.case.branches)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self.case == other.case


@functools.lru_cache(maxsize=2)  # batches come scene by scene
def _simulate_once(
    keyed: _Keyed, disturbance: Disturbance, duration: float, rate: float
) -> tuple[dict[str, Samples], list[Remark]]:
    truth = simulate(keyed.case, duration=duration, rate=rate, progress=None, **disturbance.events)
    split = by_generator(truth, TRUTH_COLUMNS, "the truth")
    return {name: samples for name, _, samples in split}, truth.attrs["remarks"]


def _prepare(
    study: Study, scene: Scene, truths: dict[str, Samples], numbers: Sequence[int]
) -> list[_Trial]:
    machines = scene.case.machines()
    hidden = {} if scene.table.controllers else _NO_CONTROLLERS
    shape = (len(study.levels), len(study.file.each_seed), len(scene.generators))
    positions = np.unravel_index(np.subtract(numbers, scene.trials.start), shape)
    plans = {level: study.plan(*study.levels[level]) for level in set(positions[0])}
    trials = []

    @functools.lru_cache(maxsize=1)
    def whole_fleet(seed: int) -> dict[str, Samples]:
        return {n: _measured(scene, own, machines[n], n, seed) for n, own in truths.items()}

    for number, level, seed_at, name_at in zip(numbers, *positions, strict=True):
        seed, name, plan = study.file.each_seed[seed_at], scene.generators[name_at], plans[level]
        machine = machines[name].model_copy(update=hidden)
        clean = _measured(scene, truths[name], machine, name, seed)
        untouched = Tampering(clean, {}, np.zeros(len(clean["time"]), bool))
        attacked = tamper(clean, machine, plan, seed) if plan else untouched
        attack, strength = study.levels[level]
        believed = roughen_one(machine, scene.table.rough, seed)
        fleet = None
        if plan and attack.forged:
            fleet = fleet_trial(machines, whole_fleet(seed), name, attack.forged[0], plan, seed)
        trial = _Trial(number, attack, strength, seed, believed, truths[name], attacked, fleet)
        trials.append(trial)
    return trials


def _measured(scene: Scene, truth: Samples, machine: Machine, stream: str, seed: int) -> Samples:
    channels = check_measurement(scene.table.channels, scene.table.noise)
    return measure_one(
        truth, stream, machine, channels, scene.table.noise, seed, scene.table.device
    )


def _is_checked(table: FilterTable) -> bool:
    return table.name == "guard" and table.neighbours


def _findings(table: FilterTable, trials: list[_Trial]) -> Findings | None:
    """Return what the check across generators found, for the rows of all these trials."""
    if not (_is_checked(table) and any(trial.fleet for trial in trials)):
        return None
    return np.concatenate(
        [
            t.fleet.findings
            if t.fleet
            else np.zeros(np.count_nonzero(~t.attacked.dropped), FINDING)
            for t in trials
        ],
        dtype=FINDING,
    )


def _fleet_indices(table: FilterTable, trial: _Trial) -> dict[str, float]:
    rate = trial.fleet.bystander_alarm_rate if trial.fleet and _is_checked(table) else np.nan
    return {"forged": sum(trial.attack.forged), "bystander_alarm_rate": rate}


def _estimates(
    study: Study,
    scene: Scene,
    table: FilterTable,
    trials: list[_Trial],
    recordings: list[Samples],
    findings: Findings | None = None,
) -> list[Samples]:
    machines, seeds = [trial.machine for trial in trials], [trial.seed for trial in trials]
    try:
        return run_each(study.contender(table).settings, machines, recordings, seeds, findings)
    except RunFailure as error:
        trial = trials[error.position]
        strength = "" if trial.strength is None else f" at {trial.strength:g}"
        raise InputError(
            f"filter '{table.title}', in the run of case '{scene.table.title}', fault "
            f"{scene.disturbance.label}, attack '{trial.attack.title}'{strength}, seed "
            f"{trial.seed} and generator '{trial.machine.name}': {error} "
            "The finished batches are kept."
        ) from error


def _alarms(
    study: Study, scene: Scene, table: FilterTable, trials: list[_Trial], estimates: list[Samples]
) -> list[Mask | None]:
    detector = table.detector
    if detector == scoring.OWN_ALARM:
        return [own[detector] > 0 if detector in own else None for own in estimates]
    if table.threshold is not None:
        return [scoring.exceeds(own[detector], table.threshold) for own in estimates]
    clean = [
        _measured(scene, t.truth, t.machine, scoring.clean_stream(t.machine.name), t.seed)
        for t in trials
    ]
    normal = _estimates(study, scene, table, trials, clean)
    span = window_rows(clean[0]["time"], table.calibrate_on) if table.calibrate_on else slice(None)
    return [
        scoring.exceeds(own[detector], scoring.calibrate(detector, usual[detector][span]))
        for own, usual in zip(estimates, normal, strict=True)
    ]


def _indices(
    scene: Scene, trial: _Trial, estimates: Samples, alarm: Mask | None
) -> dict[str, float]:
    attacked, window, time = trial.attacked, trial.attack.window, estimates["time"]
    rows = window_rows(time, window) if window else slice(None)
    reported = {column: values[:: _stride(scene)] for column, values in trial.truth.items()}
    truth, recording = attacked.arrived(reported), attacked.arrived(attacked.samples)
    found = scoring.accuracy(estimates, truth, recording, rows)
    return found | scoring.detection(time, alarm, attacked.touched[~attacked.dropped])
