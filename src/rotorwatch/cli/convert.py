"""`rotorwatch convert`."""

from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.terminal import progress, remark


def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or machine data.")],
    machines: options.OptionalMachinesPath = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .csv, .tsv, .parquet or .xlsx; for machine data a .toml. "
            "By default, standard output.",
        ),
    ] = None,
    generator: options.GeneratorName = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
) -> None:
    """Write a recording or machine data in the native form."""
    from rotorwatch.formats.machines import MACHINE_SUFFIXES

    aliases = options.parse_aliases(alias)
    if file.suffix.lower() in MACHINE_SUFFIXES:
        _convert_machines(file, raw, aliases, generator, out)
    elif machines:
        _convert_recording(file, machines, raw, aliases, generator, out)
    else:
        _convert_native(file, generator, out)


def _convert_machines(
    file: Path, raw: Path | None, aliases: dict[str, str], only: str | None, out: Path | None
) -> None:
    from rotorwatch.formats.machine_text import machine_file_text, write_machine_file
    from rotorwatch.formats.machines import read_machines
    from rotorwatch.machine.parameters import Machines

    known = read_machines(file, raw=raw, aliases=aliases)
    if only:
        known = Machines([known[only]], known.remarks, known.base_mva)
    write_machine_file(machine_file_text(known), out, (file, raw))
    for text in known.remarks:
        remark(text)


def _convert_recording(
    file: Path,
    machines: Path,
    raw: Path | None,
    aliases: dict[str, str],
    only: str | None,
    out: Path | None,
) -> None:
    from rotorwatch.formats.machines import read_machines
    from rotorwatch.formats.recordings import open_recording
    from rotorwatch.formats.writer import table_writer

    source = open_recording(file, read_machines(machines, raw=raw, aliases=aliases), generator=only)
    with table_writer(out, (*source.paths, machines, raw)) as write, progress("Converting") as show:
        for chunk in source.chunks():
            write(chunk)
            show(source.share_read)
    for name, text in source.remarks:
        remark(f"{name}: {text}" if name else text)


def _convert_native(file: Path, only: str | None, out: Path | None) -> None:
    """Change only the format, which needs no ratings."""
    from rotorwatch.formats.channels.plan import Plan
    from rotorwatch.formats.opening import open_raw
    from rotorwatch.formats.recordings import table_chunks
    from rotorwatch.formats.writer import table_writer

    table = open_raw(file)
    plan = Plan(table, {}, [])
    is_estimates = {"delta_std", "alarm"} <= plan.plain.keys()
    if not is_estimates and (not plan.is_native(None) or plan.native_terminal(None).has("status")):
        raise InputError(
            f"{file}: its columns are not just the native ones, so reading it takes the generators' "
            "ratings. Add --machines; `rotorwatch typical` writes such a file from a nameplate."
        )
    with table_writer(out, table.paths) as write:
        for chunk in table_chunks(table, only):
            write(chunk)
    for text in table.remarks:
        remark(text)
