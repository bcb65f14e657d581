"""Run a study, keeping each batch as it finishes, and summarise its results."""

import logging
import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.io.writer import write_table
from rotorwatch.lab.design import Scene, Study, read_study
from rotorwatch.lab.folder import SweepFolder
from rotorwatch.lab.trials import TrialBatch
from rotorwatch.lab.workers import on_cluster, on_this_computer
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
    if "forged" in results and "forged" not in keys:
        keys = [*keys, "forged"]
    by_seed = results.groupby([*keys, "seed"], observed=True, sort=False)[columns].mean()
    groups = by_seed.groupby(keys, observed=True, sort=False)
    mean, half = groups.mean(), half_width(groups)
    summary = results.groupby(keys, observed=True, sort=False).size().to_frame("runs")
    for column in columns:
        highest = 1.0 if column in _SHARES else np.inf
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
    means with confidence intervals. What it already holds of this study is kept.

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
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run the trials that are not `done`. Write and return all the results and their summary."""
    for table, case in zip(study.file.case, study.cases, strict=True):
        for remark in case.remarks:
            say(f"{table.title}: {remark}")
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
            finished += len(results) // len(study.file.filters)
            progress(finished / len(done))
    gathered = folder.gather()
    summary = summarise(gathered)
    write_table(summary, folder.path / "summary.csv")
    return gathered, summary


def _samples(study: Study, scene: Scene) -> float:
    """Return the work in one trial, in samples of `guard`."""
    cost = sum(study.contender(table).settings.kind.cost for table in study.file.filters)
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
