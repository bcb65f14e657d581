"""`rotorwatch inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.terminal import print_json


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or machine data.")],
    machines: options.OptionalMachinesPath = None,
    generator: options.GeneratorName = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    as_json: options.AsJson = False,
) -> None:
    """Say what a file holds and how it would be read.

    With --machines, a recording is read just as `estimate` reads it, and shown in per unit.
    """
    from rotorwatch.cli.inspect_text import print_machines, print_recording
    from rotorwatch.formats.machines import MACHINE_SUFFIXES, read_machines
    from rotorwatch.formats.opening import open_raw
    from rotorwatch.formats.survey import survey_machines, survey_recording

    aliases = options.parse_aliases(alias)
    if file.suffix.lower() in MACHINE_SUFFIXES:
        survey = survey_machines(str(file), read_machines(file, raw=raw, aliases=aliases))
        (print_json if as_json else print_machines)(survey)
        return
    known = read_machines(machines, raw=raw, aliases=aliases) if machines else None
    survey = survey_recording(open_raw(file), known, generator)
    (print_json if as_json else print_recording)(survey)
    if survey["problem"]:
        raise InputError(survey["problem"])
