"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.estimation.catalogue import FILTERS

RecordingPath = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A table, COMTRADE record or C37.118 capture.")
]
_MACHINES = typer.Option("--machines", metavar="FILE", help="Machine data: .toml, .dyr or .dyd.")
MachinesPath = Annotated[Path, _MACHINES]
OptionalMachinesPath = Annotated[Path | None, _MACHINES]
RawPath = Annotated[
    Path | None,
    typer.Option("--raw", metavar="FILE", help="A .dyr file's power flow: .raw, .rawx or .m."),
]
GridPath = Annotated[
    Path | None,
    typer.Option("--grid", metavar="FILE", help="The network, so that PMUs check each other."),
]
PmusPath = Annotated[
    Path | None,
    typer.Option("--pmus", metavar="FILE.toml", help="Where the grid's other PMUs are."),
]
Aliases = Annotated[
    list[str] | None,
    typer.Option(
        "--alias",
        metavar="NAME=BUS:ID",
        help="Give a machine the name it has in the recording or stream. May be repeated.",
    ),
]
GeneratorName = Annotated[
    str | None, typer.Option("--generator", metavar="NAME", help="Only this generator.")
]
FILTER_NAMES = ", ".join(FILTERS)
FilterName = Annotated[str, typer.Option("--filter", metavar="NAME", help=f"{FILTER_NAMES}.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", help="Processes on this computer.  [default: one a core]"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Neighbours = Annotated[
    bool,
    typer.Option(
        "--neighbours/--no-neighbours", help="guard: check the generators against each other."
    ),
]
FalseAlarmRate = Annotated[
    float, typer.Option(metavar="SHARE", help="guard: the share of clean samples in alarm.")
]
FailOnAlarm = Annotated[
    bool, typer.Option("--fail-on-alarm", help="Exit with 3 if there was an alarm.")
]

EXIT_BAD_INPUT = 2
EXIT_ALARM = 3


def parse_numbers(text: str, flag: str, form: str) -> tuple[float, ...]:
    """Read an argument such as `4:12`, whose parts `form` names as in `START:END`."""
    try:
        numbers = tuple(float(part) for part in text.split(":"))
    except ValueError:
        numbers = ()
    if len(numbers) != len(form.split(":")) or not all(map(math.isfinite, numbers)):
        raise InputError(f"{flag} {text}: write it as {form}, in numbers with a decimal point.")
    return numbers


def parse_aliases(entries: list[str] | None) -> dict[str, str]:
    """Return the name in the machine data for each name in the recording."""
    aliases = {}
    for entry in entries or ():
        name, _, machine = (part.strip() for part in entry.rpartition("="))
        if not name or not machine or name in aliases:
            raise InputError(f"--alias {entry}: write each name once, as in --alias G1=1:1.")
        aliases[name] = machine
    return aliases
