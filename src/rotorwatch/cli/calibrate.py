"""`rotorwatch calibrate`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output
from rotorwatch.cli import options
from rotorwatch.cli.tables import json_rows, print_table
from rotorwatch.cli.terminal import announce_compilation, print_json, printable, progress, remark

if TYPE_CHECKING:
    from rotorwatch.calibration.result import Calibration

_WIDTH = 100


def calibrate(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING...", help="Recordings of faults, trips or step tests."),
    ],
    machines: options.MachinesPath,
    generator: options.GeneratorName = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A .toml, or your own .dyr or .dyd with the new values in it."
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="A page of plots that works offline.")
    ] = None,
    check_only: Annotated[
        bool, typer.Option("--check-only", help="Test the values, and change nothing.")
    ] = False,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a machine and its controllers against recorded events, and mend their values.

    A value that the events do not determine stays as it was.
    """
    if check_only and out:
        raise InputError("--check-only changes nothing, so it takes no --out. Leave one out.")
    from rotorwatch.calibration.api import calibrate as run
    from rotorwatch.channels.opening import open_raw
    from rotorwatch.io.dynamics import writer
    from rotorwatch.io.machines import read_machines

    known = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    inputs = (
        *(path for name in recordings for path in open_raw(name).paths),
        machines,
        raw,
        grid,
        pmus,
    )
    _check_name(out, inputs, (".toml", *writer.SUFFIXES), "this is no name for machine data")
    if out and out.suffix.lower() in writer.SUFFIXES:
        writer.check_writable(out, known)
    _check_name(report, inputs, (".html", ".htm"), "the report is a web page")

    announce_compilation()
    with progress("Checking" if check_only else "Calibrating") as show:
        result = run(
            recordings,
            known,
            generator=generator,
            check_only=check_only,
            grid=grid,
            pmus=pmus,
            progress=show,
        )
    if out:
        result.write(out)
    if report:
        result.write_report(report)

    written = [str(path) for path in (out, report) if path]
    if as_json:
        print_json(_summary(result) | {"written": written})
        return
    _print_findings(result, check_only)
    _print_remarks(result)
    if written:
        print(printable(f"Wrote {' and '.join(written)}."))
    if not (out or check_only):
        suffix = machines.suffix.lower() or ".toml"
        remark(f"To keep the new values, add --out FILE{suffix}.")


def _check_name(
    path: Path | None, inputs: tuple[Path | None, ...], suffixes: tuple[str, ...], why: str
) -> None:
    if path:
        check_output(path, inputs)
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: {why}. End the name in {' or '.join(suffixes)}.")


def _summary(result: "Calibration") -> dict[str, Any]:
    values, errors, remarks = result.values, result.errors, result.remarks
    parts = result.parts
    generators = [
        {
            "name": name,
            "outcome": outcome,
            "verdict": result.verdicts[name],
            "values": json_rows(values[values["generator"] == name].drop(columns="generator")),
            "events": json_rows(errors[errors["generator"] == name].drop(columns="generator")),
            "remarks": [text for whose, text in remarks if whose == name],
            "parts": json_rows(parts[parts["generator"] == name].drop(columns="generator")),
        }
        for name, outcome in result.outcomes.items()
    ]
    return {"generators": generators, "remarks": [text for whose, text in remarks if not whose]}


def _print_remarks(result: "Calibration") -> None:
    whose: dict[str, list[str]] = {}
    for name, text in result.remarks:
        whose.setdefault(text, []).extend(filter(None, [name]))
    for text, names in whose.items():
        remark(f"{', '.join(names)}: {text}" if names else text)


def _print_findings(result: "Calibration", check_only: bool) -> None:
    old, new = ("Given", "Calibrated") if check_only else ("Old", "New")
    values, parts = result.values, result.parts
    for name, outcome in result.outcomes.items():
        print(printable(textwrap.fill(f"{name}: {outcome}. {result.verdicts[name]}", _WIDTH)))
        if outcome == "calibrated":
            judged = parts.loc[parts["generator"] == name, ["part", "given", "new"]]
            print()
            print_table(("Part", "Given model", "New model"), list(map(tuple, judged.to_numpy())))
        own = values[values["generator"] == name]
        if len(own):
            rows = [
                (
                    row.parameter,
                    f"{row.old:.4g}",
                    f"{100 * row.old_tolerance:.1f} %",
                    f"{row.new:.4g}",
                    f"{100 * row.new_tolerance:.1f} %",
                    f"{100 * (row.new / row.old - 1):+.1f} %",
                )
                for row in own[own["new"] != own["old"]].itertuples()
            ]
            print()
            if rows:
                print_table(("Value", old, "Tolerance", new, "Tolerance", "Change"), rows)
            same = own[own["new"] == own["old"]]
            for words, determined in (("Determined, and kept", True), ("Not determined", False)):
                if kept := ", ".join(same.loc[same["determined"] == determined, "parameter"]):
                    print(textwrap.fill(f"{words}: {kept}.", _WIDTH))
        print()
