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
    from rotorwatch.formats.machines import read_machines
    from rotorwatch.formats.opening import is_machine_data, open_raw
    from rotorwatch.formats.survey.recording import survey_recording

    aliases = options.parse_aliases(alias)
    if is_machine_data(file):
        data = read_machines(file, raw=raw, aliases=aliases)
        tables = [machine.model_dump(by_alias=True, exclude_none=True) for machine in data.values()]
        listing = {"file": str(file), "machines": tables, "remarks": data.remarks}
        (print_json if as_json else print_machines)(listing)
        return
    known = read_machines(machines, raw=raw, aliases=aliases) if machines else None
    survey = survey_recording(open_raw(file), known, generator)
    (print_json if as_json else print_recording)(survey)
    if survey["problem"]:
        raise InputError(survey["problem"])
