"""Run a study, keeping each batch as it finishes, and summarise its results."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.estimation.catalogue import TWO_AXIS
from rotorwatch.io.writer import write_table
from rotorwatch.lab import roc
from rotorwatch.lab.design import Scene, Study, read_study
from rotorwatch.lab.folder import SweepFolder
from rotorwatch.lab.trials import TrialBatch, labelled_recordings
from rotorwatch.lab.workers import on_cluster, on_this_computer
from rotorwatch.models.records import is_detailed
from rotorwatch.recording.samples import Mask

KEYS = ["case", "fault", "attack", "strength", "filter"]
CONFIDENCE = 0.95

_ERRORS = ["delta_tau3", "omega_tau3"]
_SHARES = [
    "delta_coverage",
    "detected",
    "detection_rate",
    "false_alarm_rate",
    "bystander_alarm_rate",
]

_SAMPLES_PER_BATCH = 200_000  # through all filters: about a second of work, and 50 MB
_SAMPLES_WORTH_PROCESSES = 1_000_000  # fewer are done here before other processes have started
_LEAST_SAMPLES = 200  # a shorter run costs as much to set up and score


class Finished(NamedTuple):
    """A row for each run, the means of those, and a row for each point of each run's curves."""

    results: pd.DataFrame
    summary: pd.DataFrame
    curves: pd.DataFrame


def student_factor(count: Any) -> Any:
    """Return the standard errors in half the interval of a mean of so many. One gives NaN."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, (1 + CONFIDENCE) / 2)


def half_width(groups: Any) -> pd.DataFrame:
    """Return half of Student's interval for the mean of each group."""
    return groups.sem() * student_factor(groups.count())


def summarise(results: pd.DataFrame, keys: list[str] = KEYS) -> pd.DataFrame:
    """Return, for each value of the keys, the mean of each index with its `_low` and `_high`.

    The seed is what is drawn at random, so the runs of one seed are averaged first, and the
    interval is Student's over those averages. With one seed there is none. `detected` is the
    share of runs with an alarm during the attack, and `delay` is the mean over those.
    """
    attacked = results["detection_rate"].notna()
    results = results.assign(detected=results["delay"].notna().astype(float).where(attacked))
    columns = [*_ERRORS, *(share for share in _SHARES if share in results), "delay"]
    return _means(results, keys, columns)


def summarise_curves(curves: pd.DataFrame, keys: list[str] = KEYS) -> pd.DataFrame:
    """Return the same for each detector at each rate of false alarms."""
    return _means(curves, [*keys, "detector", "rate"], list(roc.FIGURES))


def _means(results: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    if "forged" in results and "forged" not in keys:
        keys = [*keys, "forged"]
    by_seed = results.groupby([*keys, "seed"], observed=True, sort=False)[columns].mean()
    groups = by_seed.groupby(keys, observed=True, sort=False)
    mean, half = groups.mean(), half_width(groups)
    summary = results.groupby(keys, observed=True, sort=False).size().to_frame("runs")
    for column in columns:
        highest = np.inf if column in (*_ERRORS, "delay") else 1.0
        summary[column] = mean[column]
        summary[f"{column}_low"] = (mean[column] - half[column]).clip(0, highest)
        summary[f"{column}_high"] = (mean[column] + half[column]).clip(0, highest)
    return summary.reset_index()


def sweep(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run a study file into the folder `out`, and return a row for each run.

    The folder gets `results.parquet`, which holds those rows, and `summary.csv`, which holds their
    means with confidence intervals. What it already holds of this study is kept. A study may also
    ask for `roc.csv` and for its labelled `recordings/`.

    The work goes to `jobs` processes, by default one for each core, or to the Dask `scheduler` at
    that address. `progress` is called with the share done.
    """
    check_workers(scheduler, jobs)
    loaded = read_study(Path(study))
    folder = SweepFolder(Path(out), loaded)
    done, say = folder.done(), logging.getLogger("rotorwatch").warning
    for remark in folder.remarks:
        say(remark)
    return finish(loaded, folder, done, scheduler, jobs, progress or (lambda share: None), say)[0]


def check_workers(scheduler: str | None, jobs: int | None) -> None:
    """Refuse a number of processes that cannot apply."""
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("'jobs' is 1 or more processes on this computer, so not with a scheduler.")


def finish(
    study: Study,
    folder: SweepFolder,
    done: Mask,
    scheduler: str | None,
    jobs: int | None,
    progress: Callable[[float], None],
    say: Callable[[str], None],
) -> Finished:
    """Run the trials that are not `done`. Write and return all the results and their summary."""
    cases = zip(study.file.case, study.cases, strict=True)
    for remark in dict.fromkeys(f"{t.name}: {text}" for t, case in cases for text in case.remarks):
        say(remark)
    batches = _batches(study, done)
    finished = int(done.sum())
    progress(finished / len(done))
    if scheduler and batches:
        work = on_cluster(study, batches, scheduler, say)
    else:
        each = [_samples(study, scene) for scene in study.scenes]
        samples = sum(len(batch.trials) * each[batch.scene] for batch in batches)
        alone = jobs is None and samples < _SAMPLES_WORTH_PROCESSES
        work = on_this_computer(study, batches, 1 if alone else jobs)
    with closing(work):
        for results in work:
            folder.add(results)
            finished += len(results) // len(study.filters)
            progress(finished / len(done))
    gathered = folder.gather()
    summary = summarise(gathered).merge(models_run(gathered), "left", ["case", "filter"])
    summary = summary.join(study.grid_values(), on="filter")
    write_table(summary, folder.path / "summary.csv")
    for remark in _unequal_models(study, gathered):
        say(remark)
    curves = _curves(folder, gathered, say) if study.file.roc else pd.DataFrame()
    if study.file.keep_recordings:
        _keep_recordings(study, folder.path / "recordings")
    return Finished(gathered, summary, curves)


def models_run(results: pd.DataFrame, keys: tuple[str, ...] = ("case", "filter")) -> pd.DataFrame:
    """Return, for each value of the keys, the machine models that were run, in words."""
    found = results[[*keys, "model"]].dropna().drop_duplicates().astype({"model": str})
    return found.groupby(list(keys), observed=True)["model"].agg(", ".join).reset_index()


def _unequal_models(study: Study, results: pd.DataFrame) -> Iterator[str]:
    """Name the filters that had less of a machine than its simulation had."""
    reduced = results[results["model"] == TWO_AXIS]
    filters: dict[str, None] = {}
    for table, case in zip(study.file.case, study.cases, strict=True):
        detailed = [machine.name for machine in case.running if is_detailed(machine)]
        own = (reduced["case"] == table.title) & reduced["generator"].isin(detailed)
        filters |= dict.fromkeys(reduced.loc[own, "filter"].unique())
    if filters:
        yield (
            f"{', '.join(filters)} ran the two-axis model on machines with saturation or damper "
            "windings, which the simulation and guard include. Much of the error is then the "
            'model\'s. To compare filters alone, put model = "full" at the top of the study, '
            "and give it to rw.Model in a filter of your own."
        )


def _curves(folder: SweepFolder, results: pd.DataFrame, say: Callable[[str], None]) -> pd.DataFrame:
    """Return the points of the runs' ROC curves with their labels, and write their means."""
    points = folder.curves()
    labels = results[[c for c in ("trial", *KEYS, "seed", "generator", "forged") if c in results]]
    scored = points.groupby("filter")["trial"].nunique()
    runs = results["filter"].value_counts(sort=False)
    if lacking := [str(name) for name, count in runs.items() if scored.get(name, 0) < count]:
        say(
            f"The ROC curves leave out runs of {', '.join(lacking)}. A filter of your own must "
            "return a column 'score'. Runs that were stored without curves need a new folder."
        )
    if points.empty:
        return pd.DataFrame()
    curves = labels.merge(points.astype({"filter": labels["filter"].dtype}), on=["trial", "filter"])
    write_table(summarise_curves(curves), folder.path / "roc.csv")
    return curves


def _keep_recordings(study: Study, folder: Path) -> None:
    """Write the files that are not there yet. A trial's seed gives the same recording again."""
    folder.mkdir(exist_ok=True)
    for position, scene in enumerate(study.scenes):
        size = max(int(_SAMPLES_PER_BATCH / (scene.table.duration * scene.table.rate + 1)), 1)
        for first in range(0, len(scene.trials), size):
            trials = scene.trials[first : first + size]
            path = folder / f"{trials[0]:07}-{trials[-1]:07}.parquet"
            if not path.exists():
                write_table(labelled_recordings(study, TrialBatch(position, trials)), path)


def _samples(study: Study, scene: Scene) -> float:
    """Return the work in one trial, in samples of `guard`."""
    cost = sum(study.contender(table).settings.kind.cost for table in study.filters)
    return max(scene.table.duration * scene.table.rate, _LEAST_SAMPLES) * cost


def _batches(study: Study, done: Mask) -> list[TrialBatch]:
    batches = []
    for position, scene in enumerate(study.scenes):
        size = max(int(_SAMPLES_PER_BATCH / _samples(study, scene)), 1)
        left = scene.trials.start + np.flatnonzero(~done[scene.trials.start : scene.trials.stop])
        batches += [
            TrialBatch(position, left[i : i + size].tolist()) for i in range(0, len(left), size)
        ]
    return batches
