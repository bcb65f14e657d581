"""Run a study into its folder from the terminal, for `sweep` and `rank`."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
import typer

from rotorwatch.cli.terminal import announce_compilation, progress, remark
from rotorwatch.lab.design import Study
from rotorwatch.lab.folder import SweepFolder
from rotorwatch.lab.sweep import check_workers, finish

_EXIT_INTERRUPTED = 130


class Swept(NamedTuple):
    """A finished study. `kept` of its runs were already in the folder."""

    results: pd.DataFrame
    summary: pd.DataFrame
    curves: pd.DataFrame
    runs: int
    kept: int


def run_study(study: Study, out: Path, scheduler: str | None, jobs: int | None) -> Swept:
    """Run what the folder lacks, with a progress bar."""
    announce_compilation()
    check_workers(scheduler, jobs)
    folder = SweepFolder(out, study)
    done = folder.done()
    runs, kept = (int(n) * len(study.filters) for n in (len(done), done.sum()))
    for line in folder.remarks:
        remark(line)
    if study.file.title:
        remark(study.file.title)
    remark(f"{runs:,} runs" + (f", of which {kept:,} are already done." if kept else "."))
    try:
        with progress("Sweeping") as report:
            found = finish(study, folder, done, scheduler, jobs, report, remark)
    except KeyboardInterrupt:
        remark("Stopped. What was done is kept: run the same command to go on.")
        raise typer.Exit(_EXIT_INTERRUPTED) from None
    warnings = found.results.loc[found.results["warning"] != "", ["case", "fault", "warning"]]
    for case, fault, text in warnings.drop_duplicates().itertuples(index=False):
        remark(f"warning: {case}, fault {fault}: {text}.")
    return Swept(*found, runs, kept)
