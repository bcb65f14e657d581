"""Run a batch of a study's trials. Each result depends on its own trial and nothing else.

Trials in which a number of generators are forged, and all of them check each other.

The check reads only measurements, so a trial still runs a filter on its own generator alone.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.detection.neighbours.check import Findings, NeighbourCheck
from rotorwatch.estimation.catalogue import FULL, TWO_AXIS
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.own_code import noting_models
from rotorwatch.estimation.rows import FINDING, no_findings
from rotorwatch.estimation.settings import Settings
from rotorwatch.estimation.tuning import THRESHOLD_MARGIN, WARM_UP
from rotorwatch.lab import roc, scoring
from rotorwatch.lab.attacks.apply import Tampering, pmus_at, tamper
from rotorwatch.lab.attacks.plan import Plan, choose_victims
from rotorwatch.lab.contenders import CONTENDERS, run_each, run_witnessed
from rotorwatch.lab.design import Scene, Study
from rotorwatch.lab.study_file import NO_ATTACK, AttackTable, Disturbance, FilterTable
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.models.records import is_detailed
from rotorwatch.network.cases import Case
from rotorwatch.network.placement import place_pmus
from rotorwatch.network.pmu import check_measurement, measure_one, samples_per_report
from rotorwatch.network.rough import roughen_one
from rotorwatch.network.simulation import sample_times, simulate
from rotorwatch.network.transient import TRUTH_COLUMNS
from rotorwatch.pipeline.stages import placed
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS, TAMPERED, Remark
from rotorwatch.recording.samples import Mask, Samples, by_generator, window_rows

OWN_MODEL = "own"  # a filter of the user's that did not run `Model`

_ROC_DETECTORS = ("score", "chi2", "cusum")
_CLEAN_RECORDINGS_KEPT = 64  # so that the filters of a batch share them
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
        (own["cause"][window_rows(received[other]["time"], plan.window)] != 0).mean()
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
    warning = "; ".join(f"{name}: {text}" for name, text in remarks)
    calibration = _calibration(study, batch.scene)
    rows: list[dict[str, Any]] = []
    for table in study.filters:
        contender = study.contender(table)
        received = [contender.received(trial.attacked) for trial in trials]
        estimates = _estimates(study, scene, table, trials, received, _findings(table, trials))
        rows += [
            _labels(scene, trial, filter=table.title)
            | _indices(scene, trial, own, calibration.alarm(table, trial, own))
            | (_fleet_indices(table, trial) if study.counts_forged else {})
            | {"warning": warning, "model": model}
            | ({"roc": calibration.curves(table, trial, own)} if study.file.roc else {})
            for trial, own, model in zip(trials, *estimates, strict=True)
        ]
    results = pd.DataFrame(rows).sort_values("trial", kind="stable", ignore_index=True)
    return scoring.with_every_index(results, before="warning")


def _labels(scene: Scene, trial: _Trial, **filter: str) -> dict[str, Any]:
    labels = {"trial": trial.number, "case": scene.table.title, "fault": scene.disturbance.label}
    labels |= {"attack": trial.attack.title, "strength": trial.strength or 0.0, **filter}
    return labels | {"seed": trial.seed, "generator": trial.machine.name}


def _simulated(scene: Scene, layout: str | None = None) -> tuple[dict[str, Samples], list[Remark]]:
    table = scene.table
    rate = table.rate * _stride(scene)
    return _simulate_once(_Keyed(scene.case), scene.disturbance, table.duration, rate, layout)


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


@functools.lru_cache(maxsize=3)  # batches come scene by scene, each with up to two layouts of PMUs
def _simulate_once(
    keyed: _Keyed, disturbance: Disturbance, duration: float, rate: float, layout: str | None
) -> tuple[dict[str, Samples], list[Remark]]:
    pmus = place_pmus(keyed.case, layout) if layout else None
    truth = simulate(
        keyed.case, duration=duration, rate=rate, pmus=pmus, progress=None, **disturbance.events
    )
    split = by_generator(truth, TRUTH_COLUMNS, "the truth")
    return {name: samples for name, _, samples in split}, truth.attrs["remarks"]


def _prepare(
    study: Study, scene: Scene, truths: dict[str, Samples], numbers: Sequence[int]
) -> list[_Trial]:
    machines = scene.case.machines()
    shape = (len(study.levels), len(study.file.each_seed), len(scene.generators))
    positions = np.unravel_index(np.subtract(numbers, scene.trials.start), shape)
    plans = {level: study.plan(*study.levels[level]) for level in set(positions[0])}
    trials = []

    @functools.lru_cache(maxsize=1)
    def whole_fleet(seed: int) -> dict[str, Samples]:
        return {n: _measured(scene, own, machines[n], n, seed) for n, own in truths.items()}

    for number, level, seed_at, name_at in zip(numbers, *positions, strict=True):
        seed, name, plan = study.file.each_seed[seed_at], scene.generators[name_at], plans[level]
        machine = _as_given(scene, machines[name])
        clean = _measured(scene, truths[name], machine, name, seed)
        untouched = Tampering(clean, {}, np.zeros(len(clean["time"]), bool))
        attack, strength = study.levels[level]
        is_hit = attack.forged or not attack.site or name in attack.site
        attacked = tamper(clean, machine, plan, seed) if plan and is_hit else untouched
        believed = roughen_one(machine, scene.table.rough, seed)
        fleet = None
        if plan and attack.forged:
            fleet = fleet_trial(machines, whole_fleet(seed), name, attack.forged[0], plan, seed)
        trial = _Trial(number, attack, strength, seed, believed, truths[name], attacked, fleet)
        trials.append(trial)
    return trials


def _as_given(scene: Scene, machine: Machine) -> Machine:
    return machine if scene.table.controllers else machine.model_copy(update=_NO_CONTROLLERS)


def _measured(scene: Scene, truth: Samples, machine: Machine, stream: str, seed: int) -> Samples:
    channels = check_measurement(scene.table.channels, scene.table.noise)
    return measure_one(
        truth, stream, machine, channels, scene.table.noise, seed, scene.table.device
    )


def _is_checked(table: FilterTable) -> bool:
    return table.name == "guard" and table.neighbours and not table.witnesses


def _findings(table: FilterTable, trials: list[_Trial]) -> Findings | None:
    """Return what the check across generators found, for the rows of all these trials."""
    if not (_is_checked(table) and any(trial.fleet for trial in trials)):
        return None
    return np.concatenate(
        [
            t.fleet.findings if t.fleet else no_findings(int(np.count_nonzero(~t.attacked.dropped)))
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
) -> tuple[list[Samples], list[str]]:
    """Return each run's estimates, and the model that the filter had of its machine."""
    settings, machines = study.contender(table).settings, [trial.machine for trial in trials]
    if not (settings.own or table.witnesses):
        runs = run_each(settings, machines, recordings, [t.seed for t in trials], findings)
        return runs, [_model_words({settings.machine_model}, machine) for machine in machines]
    runs, models = [], []
    for trial, recording in zip(trials, recordings, strict=True):
        try:
            with noting_models() as used:
                if table.witnesses:
                    runs.append(_witnessed(study, scene, table, trial, recording))
                else:
                    runs += run_each(settings, [trial.machine], [recording])
            needed = scoring.column_of(table.detector)
            if table.detector != scoring.OWN_ALARM and needed not in runs[-1]:
                raise InputError(f"it returned no column '{needed}', which its detector reads.")
        except InputError as error:
            strength = "" if trial.strength is None else f" at {trial.strength:g}"
            raise InputError(
                f"filter '{table.title}', in the run of case '{scene.table.title}', fault "
                f"{scene.disturbance.label}, attack '{trial.attack.title}'{strength}, seed "
                f"{trial.seed} and generator '{trial.machine.name}': {error} "
                "The finished batches are kept."
            ) from error
        models.append(
            _model_words(used if settings.own else {settings.machine_model}, trial.machine)
        )
    return runs, models


def _witnessed(
    study: Study, scene: Scene, table: FilterTable, trial: _Trial, recording: Samples
) -> Samples:
    """Run a trial with the other PMUs, of which the attack may have forged some too."""
    case, attack, name, seed = scene.case, trial.attack, trial.machine.name, trial.seed
    machines = Machines(trial.machine if m.name == name else m for m in case.machines().values())
    placement = placed(machines, case, place_pmus(case, table.witnesses or ""))
    assert placement
    # A layout need not have a PMU at each of the sites.
    victims = pmus_at(set(attack.site) & set(placement.sites), placement)
    if attack.forged:
        victims |= choose_victims([m.name for m in case.running], [name], attack.forged[0], seed)
    plan, received = study.plan(attack, trial.strength), {name: recording}
    for other, truth in _simulated(scene, table.witnesses)[0].items():
        if other != name:
            meter = placement.meters[other]
            received[other] = _measured(scene, truth, meter, other, seed)
            if plan and other in victims:
                attacked = tamper(received[other], meter, plan, seed)
                received[other] = attacked.arrived(attacked.samples)
    settings = study.contender(table).settings
    settings = replace(settings, seed=seed) if settings.kind.members else settings
    return run_witnessed(settings, placement, received, name)


def _model_words(used: set[str], machine: Machine) -> str:
    """Data with no saturation or dampers gives the two-axis model, whichever was asked for."""
    if not used:
        return OWN_MODEL
    return FULL if FULL in used and is_detailed(machine) else TWO_AXIS


class _Calibration:
    """The thresholds of one scene. They come from runs with no attack, away from its events."""

    def __init__(self, study: Study, scene: Scene) -> None:
        self._study, self._scene, self._stretches = study, scene, scene.stretches()
        self._time = sample_times(scene.table.duration, scene.table.rate, 1)
        self._quiet = self._stretches.quiet(self._time)
        self._thresholds: dict[tuple[str, str, int], float] = {}
        self._references: dict[tuple[str, str], Samples] = {}
        self._measure = functools.lru_cache(_CLEAN_RECORDINGS_KEPT)(self._measure_clean)
        self._machines = scene.case.machines()

    def alarm(self, table: FilterTable, trial: _Trial, estimates: Samples) -> Mask | None:
        """Return the alarm that a run is judged by, if it has one."""
        if table.detector != scoring.OWN_ALARM:
            limit = self._threshold(table, trial) if table.threshold is None else table.threshold
            return scoring.exceeds(scoring.statistic(table.detector, estimates), limit)
        if not self._misled(table, trial):
            return estimates["alarm"] > 0 if "alarm" in estimates else None
        if not self._quiet.any():
            return None
        above = scoring.exceeds(estimates["correction"], self._threshold(table, trial))
        return above & (estimates["time"] > WARM_UP) | (estimates["alarm"] == Kind.DIVERGED)

    def _misled(self, table: FilterTable, trial: _Trial) -> bool:
        """Whether the filter learns its own D_J on first seconds that hold an event or attack."""
        if table.is_own or not CONTENDERS[table.name].settings.kind.on_paper_model:
            return False
        spans = [*self._stretches.spans, *filter(None, [trial.attack.window])]
        return any(start < Settings.calibration for start, _ in spans)

    def _threshold(self, table: FilterTable, trial: _Trial) -> float:
        key = (table.title, trial.machine.name, trial.seed)
        if key not in self._thresholds:
            (run,) = self._clean_runs(table, trial, [trial.seed])
            if table.detector == scoring.OWN_ALARM:
                found = THRESHOLD_MARGIN * float(run["correction"][self._quiet].max())
            else:
                time, chosen = run["time"], table.calibrate_on
                span = window_rows(time, chosen) if chosen else slice(None)
                values = scoring.statistic(table.detector, run)[span]
                found = scoring.calibrate(table.detector, values[self._quiet[span]])
            self._thresholds[key] = found
        return self._thresholds[key]

    def curves(self, table: FilterTable, trial: _Trial, estimates: Samples) -> list[dict[str, Any]]:
        """Return the points of a run's ROC curves: its detector's, or one for each statistic."""
        named = (table.detector,) if table.detector != scoring.OWN_ALARM else _ROC_DETECTORS
        offered = [name for name in named if scoring.column_of(name) in estimates]
        if not offered:
            return []
        key = (table.title, trial.machine.name)
        if key not in self._references:
            count = math.ceil(roc.REFERENCE_SAMPLES / self._quiet.sum())
            runs = self._clean_runs(table, trial, range(count))
            self._references[key] = {
                name: np.sort([scoring.statistic(name, run)[self._quiet] for run in runs], None)
                for name in named
                if all(scoring.column_of(name) in run for run in runs)
            }
        time, tampered = estimates["time"], trial.attacked.touched[~trial.attacked.dropped]
        return [
            {"detector": name} | point
            for name, reference in self._references[key].items()
            if name in offered
            for point in roc.curve(
                time, scoring.statistic(name, estimates), tampered, reference, self._stretches
            )
        ]

    def _clean_runs(self, table: FilterTable, trial: _Trial, seeds: Sequence[int]) -> list[Samples]:
        """Run a trial's generator with no attack, on noise that no trial has."""
        machines, clean = zip(*(self._measure(trial.machine.name, s) for s in seeds), strict=True)
        like = trial._replace(attack=AttackTable(kind=NO_ATTACK), strength=None)
        trials = [like._replace(seed=s, machine=m) for s, m in zip(seeds, machines, strict=True)]
        return _estimates(self._study, self._scene, table, trials, list(clean))[0]

    def _measure_clean(self, name: str, seed: int) -> tuple[Machine, Samples]:
        scene = self._scene
        machine, truth = _as_given(scene, self._machines[name]), _simulated(scene)[0][name]
        clean = _measured(scene, truth, machine, scoring.clean_stream(name), seed)
        return roughen_one(machine, scene.table.rough, seed), clean


_calibrations: dict[tuple[UUID, int], _Calibration] = {}


def _calibration(study: Study, position: int) -> _Calibration:
    """Keep that of the last scene, since batches come scene by scene."""
    key = (study.token, position)
    found = _calibrations.get(key) or _Calibration(study, study.scenes[position])
    _calibrations.clear()
    _calibrations[key] = found
    return found


def labelled_recordings(study: Study, batch: TrialBatch) -> pd.DataFrame:
    """Return the samples that the filters received, with their labels and the truth."""
    scene = study.scenes[batch.scene]
    stretches, tables = scene.stretches(), []
    measured = {c for case in study.file.case for c in check_measurement(case.channels, case.noise)}
    for trial in _prepare(study, scene, _simulated(scene)[0], batch.trials):
        attacked, time = trial.attacked, trial.attacked.samples["time"]
        lacking = np.full(len(time), np.nan)
        columns = {"time": time}
        columns |= {c: attacked.samples.get(c, lacking) for c in CHANNELS if c in measured}
        columns[TAMPERED] = attacked.touched.astype(np.int8)
        columns["event"] = stretches.hold(time).astype(np.int8)
        columns |= {f"true_{c}": trial.truth[c][:: _stride(scene)] for c in TRUTH_COLUMNS}
        labels = _labels(scene, trial) | {"forged": sum(trial.attack.forged)}
        tables.append(pd.DataFrame(labels | attacked.arrived(columns)))
    return pd.concat(tables, ignore_index=True)


def _indices(
    scene: Scene, trial: _Trial, estimates: Samples, alarm: Mask | None
) -> dict[str, float]:
    attacked, window, time = trial.attacked, trial.attack.window, estimates["time"]
    rows = window_rows(time, window) if window else slice(None)
    reported = {column: values[:: _stride(scene)] for column, values in trial.truth.items()}
    truth, recording = attacked.arrived(reported), attacked.arrived(attacked.samples)
    found = scoring.accuracy(estimates, truth, recording, rows)
    return found | scoring.detection(time, alarm, attacked.touched[~attacked.dropped])
