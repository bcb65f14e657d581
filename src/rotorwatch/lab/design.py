"""A study with everything that it names read in and checked, and its trials in a fixed order."""

import dataclasses
import functools
import inspect
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.schema import read_toml
from rotorwatch._base.text import read_text
from rotorwatch.estimation.own_code import file_of, own_function
from rotorwatch.estimation.settings import Settings
from rotorwatch.io.grids.cases import DYNAMICS_SUFFIXES, load_case
from rotorwatch.lab import roc, scoring
from rotorwatch.lab.attacks.apply import pmus_at, tamper
from rotorwatch.lab.attacks.plan import Plan, choose_victims, plan_attack
from rotorwatch.lab.contenders import Contender, contender_named
from rotorwatch.lab.study_file import (
    MOST_RUNS,
    MOST_RUNS_WITH_ROC,
    NO_ATTACK,
    AttackTable,
    CaseTable,
    Disturbance,
    FilterTable,
    StudyFile,
    in_words,
)
from rotorwatch.network.admittance import Network
from rotorwatch.network.cases import Case, case_path
from rotorwatch.network.events import Events
from rotorwatch.network.placement import place_pmus
from rotorwatch.network.pmu import check_measurement
from rotorwatch.network.power_flow import solve_power_flow
from rotorwatch.network.rough import check_roughness
from rotorwatch.network.simulation import filter_stride, sample_times
from rotorwatch.pipeline.stages import placed
from rotorwatch.recording.samples import Floats, check_window, window_rows

_MOST_KEPT_SAMPLES = 100_000_000  # about 10 GB
# These add files to the folder, and change no number in it.
_OUTSIDE_IDENTITY = {"title", "roc", "keep_recordings"}


class Scene(NamedTuple):
    """One simulation. Its trials are attack levels × seeds × generators, in that order."""

    table: CaseTable
    case: Case
    disturbance: Disturbance
    generators: tuple[str, ...]
    trials: range

    def stretches(self) -> roc.Stretches:
        """Return the stretches that hold its events, on which no threshold may be learned."""
        events = Events(Network(self.case), self.table.duration, **self.disturbance.events)
        return roc.Stretches.of(events, self.table.rate)


@dataclasses.dataclass(frozen=True)
class Study:
    """All that a worker needs. A trial is one attacked recording, which every filter runs on."""

    file: StudyFile
    cases: tuple[Case, ...]
    sources: dict[str, str]  # the text of each file of the user's code
    # Tells a worker that a batch is of the same sweep as the last, whose clean runs it still has.
    token: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4, compare=False)

    @functools.cached_property
    def filters(self) -> list[FilterTable]:
        """The filters, with one for each point of a grid."""
        return [table for entry in self.file.filters for table, _ in entry.points()]

    @functools.cached_property
    def levels(self) -> list[tuple[AttackTable, float | None]]:
        """Each attack at each of its numbers forged and each of its strengths."""
        tables = (variant for table in self.file.attack for variant in table.variants)
        return [(table, x) for table in tables for x in table.strengths or (None,)]

    @property
    def counts_forged(self) -> bool:
        """Whether an attack strikes a chosen number of generators."""
        return any(table.forged for table in self.file.attack)

    @functools.cached_property
    def scenes(self) -> list[Scene]:
        """The simulations. Stored results are numbered in this order, so it must never change."""
        scenes, first = [], 0
        for table, case in zip(self.file.case, self.cases, strict=True):
            names = table.generators or tuple(machine.name for machine in case.running)
            count = len(self.levels) * len(self.file.each_seed) * len(names)
            for disturbance in table.faults:
                scenes.append(Scene(table, case, disturbance, names, range(first, first + count)))
                first += count
        return scenes

    @property
    def trial_count(self) -> int:
        """How many trials there are."""
        return self.scenes[-1].trials.stop

    def plan(self, table: AttackTable, strength: float | None) -> Plan | None:
        """Return an attack at one strength, or None for the clean baseline."""
        if table.kind == NO_ATTACK or table.window is None:
            return None
        return plan_attack(
            own_function(table.kind, self.sources) if file_of(table.kind) else table.kind,
            strength=strength,
            window=table.window,
            channels=table.channels,
            fill=table.fill,
            limit=table.limit,
            burst=table.burst,
            gap=table.gap,
            ease=table.ease,
            fade=table.fade,
        )

    def contender(self, table: FilterTable) -> Contender:
        """Return a filter with its options applied."""
        options = table.options()
        if table.weight:
            options["weight"] = own_function(table.weight, self.sources)
        found = contender_named(table.name, self.sources, table.parameters, **options)
        if self.file.model and not table.model and found.settings.kind.on_paper_model:
            return found._replace(
                settings=dataclasses.replace(found.settings, model=self.file.model)
            )
        return found

    def grid_values(self) -> pd.DataFrame:
        """Return a column `grid_KEY` for each key of a grid, by the filters' titles."""
        columns: dict[str, dict[str, Any]] = {}
        for entry in self.file.filters:
            for table, point in entry.points():
                for key, value in point.items():
                    columns.setdefault(f"grid_{key}", {})[table.title] = value
        for name, values in columns.items():
            numbers = all(type(value) in (int, float) for value in values.values())
            columns[name] = {t: float(v) if numbers else in_words(v) for t, v in values.items()}
        return pd.DataFrame(columns, index=[table.title for table in self.filters])

    def identity(self) -> dict[str, Any]:
        """Return what decides the results. Keys left at their defaults do not appear."""
        written = self.file.model_dump(
            mode="json", exclude_defaults=True, exclude=_OUTSIDE_IDENTITY
        )
        networks = [
            case.model_dump(mode="json", exclude_defaults=True, exclude={"title"})
            for case in self.cases
        ]
        return written | {"case data": networks, "code": self.sources}


def read_study(path: Path) -> Study:
    """Read a study file, and refuse whatever would make one of its runs fail later."""
    file = read_toml(path, StudyFile)
    with _about(str(path)):
        return load_study(file, path.parent)


def load_study(file: StudyFile, folder: Path) -> Study:
    """Read and check what a study names, with its paths taken from `folder`."""
    references = [table.kind for table in file.attack]
    references += [name for entry in file.filters for name in (entry.name, entry.weight) if name]
    study = Study(
        file,
        tuple(_load(table, folder) for table in file.case),
        {name: read_text(folder / name) for name in map(file_of, references) if name},
    )
    _check_size(study)
    Settings("ckf", model=file.model)
    for entry in study.filters:
        with _about(f"filter '{entry.title}'"):
            if entry.is_own:
                _check_parameters(study, entry)
            _check_detector(entry, study.contender(entry))
    for table, case in zip(file.case, study.cases, strict=True):
        with _about(f"case '{table.title}'"):
            _check_case(study, table, case)
    for scene in study.scenes:
        with _about(f"case '{scene.table.title}', fault {scene.disturbance.label}"):
            _check_quiet_samples(study, scene)
    return study


def _check_size(study: Study) -> None:
    runs = study.trial_count * len(study.filters)
    most, when = (MOST_RUNS_WITH_ROC, " with 'roc'") if study.file.roc else (MOST_RUNS, "")
    if runs > most:
        raise InputError(f"{runs:,} runs are above the limit of {most:,}{when}. Split the study.")
    samples = sum(len(s.trials) * s.table.duration * s.table.rate for s in study.scenes)
    if study.file.keep_recordings and samples > _MOST_KEPT_SAMPLES:
        raise InputError(
            f"the recordings would hold {samples:,.0f} samples, above the limit of "
            f"{_MOST_KEPT_SAMPLES:,} for 'keep_recordings'. Split the study."
        )


def _check_parameters(study: Study, table: FilterTable) -> None:
    if table.model:
        raise InputError(
            'a filter of your own chooses its model, as in rw.Model(machine, model="full"). '
            "To set that from here, pass it in 'parameters'."
        )
    try:
        signature = inspect.signature(own_function(table.name, study.sources))
        signature.bind("recording", "machine", **table.parameters)
    except TypeError as error:
        raise InputError(
            f"the function cannot take a recording, a machine and its 'parameters': {error}. "
            "Give each parameter a keyword of the same name, and each keyword a value."
        ) from error


def _check_quiet_samples(study: Study, scene: Scene) -> None:
    """Refuse a study that asks for a threshold and leaves no samples to learn it on."""
    calibrated = [
        t for t in study.filters if t.detector != scoring.OWN_ALARM and t.threshold is None
    ]
    if not (calibrated or study.file.roc):
        return
    time, stretches = sample_times(scene.table.duration, scene.table.rate, 1), scene.stretches()
    reason = "away from the events and the second after each, which is where thresholds are learned"
    if study.file.roc and stretches.quiet(time).sum() < roc.FEWEST_QUIET_SAMPLES:
        raise InputError(
            f"'roc' needs {roc.FEWEST_QUIET_SAMPLES} samples {reason}. Lengthen the duration."
        )
    for table in calibrated:
        span = window_rows(time, table.calibrate_on) if table.calibrate_on else slice(None)
        if not stretches.quiet(time[span]).any():
            raise InputError(
                f"filter '{table.title}' has no sample {reason}. "
                "Lengthen the duration, move 'calibrate_on', or give a 'threshold'."
            )


def _load(table: CaseTable, folder: Path) -> Case:
    path = case_path(table.name, folder)
    if path.suffix.lower() in DYNAMICS_SUFFIXES and not table.raw:
        raise InputError(
            f"case '{table.title}': dynamics data has no network. Add its power flow, as in "
            f'raw = "{Path(table.name).with_suffix(".raw")}"'
        )
    return load_case(path, raw=folder / table.raw if table.raw else None)


@contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _check_detector(table: FilterTable, contender: Contender) -> None:
    scoring.check_detector(table.detector)
    scoring.check_threshold(table.detector, table.threshold)
    if table.detector == scoring.OWN_ALARM:
        if table.threshold is not None or table.calibrate_on:
            raise InputError("a threshold is for a detector, such as 'residual'. Name one.")
    elif not (contender.settings.kind.on_paper_model or table.is_own or table.detector == "score"):
        raise InputError(f"the detector '{table.detector}' is for ckf and rckf, and the baselines.")
    elif table.threshold is not None and table.calibrate_on:
        raise InputError("give 'threshold' or 'calibrate_on', not both.")


def _check_case(study: Study, table: CaseTable, case: Case) -> None:
    machines = case.machines()
    chosen = [machines[name] for name in table.generators] or case.running
    for machine in chosen:
        if not machine.in_service:
            raise InputError(f"generator '{machine.name}' is out of service. Choose another.")
    check_roughness(table.rough)
    filter_stride(case, table.duration, table.rate, table.device.pmu)
    channels = check_measurement(table.channels, table.noise)
    time = sample_times(table.duration, table.rate, len(case.running))
    network = Network(case)
    solve_power_flow(network)
    for events in table.faults:
        Events(network, table.duration, **events.events)
    for entry in study.filters:
        if entry.calibrate_on:
            with _about(f"filter '{entry.title}'"):
                check_window(entry.calibrate_on, time, "the simulation")
    steady: dict[str, Floats] = {"time": time} | {c: np.ones(len(time)) for c in channels}
    for attack, strength in study.levels:
        with _about(f"attack '{attack.title}'"):
            if attack.window:
                check_window(attack.window, time, "the simulation")
            for count in attack.forged:
                choose_victims([machine.name for machine in case.running], [], count, seed=0)
            plan = study.plan(attack, strength)
            if plan and attack.site:
                placement = placed(machines, case, place_pmus(case))
                for name in pmus_at(attack.site, placement) - set(machines):
                    if placement and not file_of(attack.kind):
                        tamper(steady, placement.meters[name], plan, seed=0)
            if plan and not file_of(attack.kind):  # a user's function may need real data
                tamper(steady, machines[chosen[0].name], plan, seed=0)
