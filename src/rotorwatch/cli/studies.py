"""`rotorwatch reproduce`, `sweep` and `rank`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.options import AsJson, Jobs, Scheduler
from rotorwatch.cli.tables import json_rows, print_table
from rotorwatch.cli.terminal import (
    announce_compilation,
    check_replaceable,
    make_folder,
    print_json,
    progress,
    remark,
)

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SEEDS = 10
_MOST_SEEDS = 1000  # all of a scenario's seeds are in memory at once, at 0.5 MB each

_MOST_ROWS_PRINTED = 60  # about a screen; summary.csv has them all

RANKING_SEEDS = 10
_MOST_RANKING_SEEDS = 1000


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=_MOST_SEEDS, help="Runs of each scenario.")
    ] = DEFAULT_SEEDS,
    as_json: AsJson = False,
) -> None:
    """Reproduce the paper's 14 scenarios, with its tables and figures."""
    from rotorwatch.lab import reproduction
    from rotorwatch.report.findings import findings, seed_warning
    from rotorwatch.report.reproduction_page import MARK, PAGE, write_reproduction
    from rotorwatch.report.tables import angle_errors, scientific

    make_folder(out)
    check_replaceable(out, [PAGE], PAGE, MARK)
    announce_compilation()
    with progress("Running the scenarios") as report:
        done = reproduction.reproduce(seeds, report)
    verdicts = findings(done)
    with progress("Drawing the figures") as report:
        write_reproduction(done, verdicts, out, report)
    errors = angle_errors(done)
    if as_json:
        keys = ("claim", "holds", "measured", "reason", "settled")
        claims = [{key: getattr(finding, key) for key in keys} for finding in verdicts]
        print_json({"seeds": seeds, "findings": claims, "indices": json_rows(done.indices)})
    else:
        print("RMS error of the rotor angle over the attack, in rad\n")
        rows = ([*key, *map(scientific, row)] for key, row in errors.iterrows())
        print_table([*errors.index.names, *errors.columns], rows, 2)
        for heading, holds in (("Reproduces", True), ("Does not reproduce", False)):
            print(f"\n{heading}:", *(f.claim for f in verdicts if f.holds == holds), sep="\n  ")
    if warning := seed_warning(verdicts, seeds):
        remark(f"\nwarning: {warning}")
    remark(f"\nOpen {out / PAGE} for the reasons, tables and figures.")


def sweep(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="What to run.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or this study's own.")],
    scheduler: Scheduler = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Run a study of cases, faults, attacks, strengths, filters and seeds.

    Stopped and started again, it keeps what was done.
    """
    from rotorwatch.cli.sweep_run import run_study
    from rotorwatch.lab.design import read_study
    from rotorwatch.lab.ranking import rank_detectors
    from rotorwatch.lab.sweep import KEYS
    from rotorwatch.report.study_figures import write_sweep_figures
    from rotorwatch.report.tables import duration, percent, scientific

    loaded = read_study(study)
    results, summary, curves, runs, kept = run_study(loaded, out, scheduler, jobs)
    write_sweep_figures(loaded, results, curves, out / "plots")
    if as_json:
        print_json({"runs": runs, "kept": kept, "summary": json_rows(summary)})
    elif len(summary) <= _MOST_ROWS_PRINTED:
        keys = [key for key in KEYS if key not in ("case", "fault") or summary[key].nunique() > 1]
        keys += ["forged"] * ("forged" in summary) + ["model"]
        rows = (
            [f"{row[key]:g}" if key in ("strength", "forged") else row[key] for key in keys]
            + [scientific(row["delta_tau3"]), percent(row["detection_rate"])]
            + [percent(row["false_alarm_rate"]), duration(row["delay"])]
            for row in summary.fillna({"model": ""}).to_dict("records")
        )
        print_table(
            [*keys, "angle error (rad)", "caught", "false alarms", "delay"], rows, len(keys)
        )
    if not (as_json or curves.empty):
        _print_detectors(rank_detectors(curves))
    written = ["results.parquet", "summary.csv"] + ["roc.csv"] * (not curves.empty)
    written += ["recordings/"] * loaded.file.keep_recordings
    remark(f"Wrote {', '.join(written)} and plots/ in {out}.")


def _print_detectors(detectors: "pd.DataFrame") -> None:
    from rotorwatch.lab.ranking import EQUAL_RATE
    from rotorwatch.report.tables import detector_lines

    print(f"\nDetectors over all attacks, each set to {100 * EQUAL_RATE:g} % of false alarms\n")
    header, *lines = detector_lines(detectors.head(_MOST_ROWS_PRINTED))
    print_table(header, lines, 2)


def rank(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or this ranking's own.")],
    filter: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:FUNCTION", help="Add a filter of your own. May be repeated."),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=_MOST_RANKING_SEEDS, help="Runs on each generator."),
    ] = RANKING_SEEDS,
    case: Annotated[
        str | None,
        typer.Option("--case", metavar="CASE", help="Rank on this grid, as `simulate` takes it."),
    ] = None,
    raw: options.RawPath = None,
    fault: Annotated[
        str | None,
        typer.Option(metavar="BUS:START:END", help="With --case: the fault to simulate."),
    ] = None,
    generator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With --case: a generator to run. May be repeated."),
    ] = None,
    scheduler: options.Scheduler = None,
    jobs: options.Jobs = None,
    as_json: options.AsJson = False,
) -> None:
    """Rank every filter, and your own, on a fixed set of attacks and conditions.

    Stopped and started again, it keeps what was done.
    """
    from rotorwatch.cli.sweep_run import run_study
    from rotorwatch.estimation.catalogue import FILTERS
    from rotorwatch.io.writer import write_table
    from rotorwatch.lab import ranking
    from rotorwatch.lab.sweep import CONFIDENCE
    from rotorwatch.report.study_figures import ranking_figure
    from rotorwatch.report.style import save_png
    from rotorwatch.report.tables import loss_lines, overall_lines

    if not case and (raw or fault or generator):
        raise InputError("--raw, --fault and --generator go with --case. Add it, as in --case ne68")
    grid = ranking.Grid(case, raw, fault, generator or ()) if case else None
    swept = run_study(ranking.ranking_study(filter or [], seeds, grid), out, scheduler, jobs)
    ranked, detectors = ranking.rank(swept.results), ranking.rank_detectors(swept.curves)
    write_table(detectors, out / "detectors.csv")
    write_table(ranked.overall, out / "ranking.csv")
    write_table(ranked.rows, out / "rows.csv")
    save_png(ranking_figure(ranked), out / "ranking.png")
    if as_json:
        tables = {"ranking": json_rows(ranked.overall), "rows": json_rows(ranked.rows)}
        print_json({"seeds": seeds} | tables | {"detectors": json_rows(detectors)})
    else:
        count = len(ranked.rows) // len(ranked.overall)
        print(f"Errors over {count} rows, as multiples of the best filter's in each", end="")
        print(f", with {CONFIDENCE:.0%} intervals" * (seeds > 1), end="\n\n")
        header, *lines = overall_lines(ranked)
        print_table(header, lines)
        if len(detectors):
            _print_detectors(detectors.drop_duplicates("filter"))
        for name in [n for n in ranked.overall["filter"] if n not in FILTERS] or ["guard"]:
            header, *lines = loss_lines(ranked, name)
            if lines:
                print(f"\n{name} loses beyond chance in {len(lines)} of the {count} rows\n")
                print_table(header, lines, 2)
    if seeds == 1:
        remark("One seed gives no intervals, so no row counts as lost.")
    remark(f"Wrote ranking.csv, rows.csv, detectors.csv and ranking.png in {out}.")
