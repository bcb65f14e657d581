"""`rotorwatch score`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli.options import AsJson, parse_numbers
from rotorwatch.cli.tables import json_rows, print_table
from rotorwatch.cli.terminal import print_json, remark

if TYPE_CHECKING:
    import pandas as pd


def score(
    estimates: Annotated[
        Path, typer.Argument(metavar="ESTIMATES", help="The output of `rotorwatch estimate`.")
    ],
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The true states, for the errors.")
    ] = None,
    recording: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What was estimated from, for tau1, tau2 and detection."),
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="START:END", help="Seconds that the errors cover.")
    ] = None,
    detector: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="alarm (the filter's own), score, chi2, cusum, residual or correction.",
        ),
    ] = "alarm",
    threshold: Annotated[float | None, typer.Option(metavar="X", help="The detector's.")] = None,
    clean: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Estimates with no attack or fault, to calibrate on."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure the error of estimates and what their alarms caught."""
    from rotorwatch.channels.recordings import read_table
    from rotorwatch.lab import scoring
    from rotorwatch.recording.columns import STATES
    from rotorwatch.report.tables import percent, scientific

    span = None
    if window is not None:
        start, end = parse_numbers(window, "--window", "START:END")
        span = (start, end)
    paths = {"estimates": estimates, "truth": truth, "recording": recording, "clean": clean}
    tables = {role: read_table(path) for role, path in paths.items() if path}
    try:
        scores = scoring.score(**tables, window=span, detector=detector, threshold=threshold)
    except InputError as error:
        role, _, problem = str(error).partition(": ")
        source = paths.get(role.removeprefix("the ").partition(" ")[0]) if problem else None
        raise InputError(f"{source}: {problem}" if source else f"{estimates}: {error}") from error
    if as_json:
        print_json({"window": span, "generators": json_rows(scores.reset_index())})
        return
    errors = [
        [str(name), state]
        + [scientific(row.get(f"{state}_tau{n}", math.nan)) for n in (1, 2, 3)]
        + [percent(row.get(f"{state}_coverage", math.nan))]
        for name, row in scores.iterrows()
        for state in STATES
        if f"{state}_tau3" in row
    ]
    if errors:
        print_table(["generator", "state", "tau1", "tau2", "tau3", "band coverage"], errors, 2)
        print()
    if "detection_rate" in scores:
        _print_alarms(scores)
    else:
        remark("The estimates have no column 'alarm', so detection is not scored.")
    if errors and scores["delta_tau2"].isna().all():
        remark("tau1 and tau2 need a --recording with the channels delta and omega.")
    elif errors:
        remark("tau1 leaves out the samples that were measured as zero.")


def _print_alarms(scores: "pd.DataFrame") -> None:
    from rotorwatch.report.tables import duration, fixed, percent, scientific

    limits = ["threshold"] if "threshold" in scores else []
    areas = ["auc"] if "auc" in scores else []
    alarms = [
        [str(name), percent(row.detection_rate), percent(row.false_alarm_rate), duration(row.delay)]
        + [scientific(row[column]) for column in limits]
        + [fixed(row[column]) for column in areas]
        for name, row in scores.iterrows()
    ]
    print_table(["generator", "detection rate", "false alarms", "delay", *limits, *areas], alarms)
