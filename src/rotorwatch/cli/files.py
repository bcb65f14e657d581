"""`rotorwatch inspect`, `convert` and `typical`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.terminal import print_json, progress, remark

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import Placement
    from rotorwatch.models.parameters import Machines


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or machine data.")],
    machines: options.OptionalMachinesPath = None,
    generator: options.GeneratorName = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
    as_json: options.AsJson = False,
) -> None:
    """Say what a file holds and how it would be read.

    With --machines, a recording is read just as `estimate` reads it, and shown in per unit. With
    other PMUs, it also says what each generator's estimate rests on, and where one more would help.
    """
    from rotorwatch.channels.opening import is_machine_data, open_raw
    from rotorwatch.channels.survey import survey_recording
    from rotorwatch.cli.inspect_text import print_machines, print_recording
    from rotorwatch.io.machines import read_machines
    from rotorwatch.pipeline.stages import placed

    aliases = options.parse_aliases(alias)
    if is_machine_data(file):
        data = read_machines(file, raw=raw, aliases=aliases)
        tables = [machine.model_dump(by_alias=True, exclude_none=True) for machine in data.values()]
        listing: dict[str, Any] = {"file": str(file), "machines": tables, "remarks": data.remarks}
        if placement := placed(data, grid, pmus):
            listing["witnesses"] = _coverage(placement, None)
        (print_json if as_json else print_machines)(listing)
        return
    known = read_machines(machines, raw=raw, aliases=aliases) if machines else None
    if known is None and (grid or pmus):
        raise InputError("--grid and --pmus need --machines, which says where the generators are.")
    placement = placed(known, grid, pmus) if known else None
    survey = survey_recording(open_raw(file), placement.meters if placement else known, generator)
    if placement and not (generator or survey["problem"]):
        survey["witnesses"] = _coverage(placement, {g["name"] for g in survey["generators"]})
    (print_json if as_json else print_recording)(survey)
    if survey["problem"]:
        raise InputError(survey["problem"])


def _coverage(placement: "Placement", present: set[str] | None) -> dict[str, Any]:
    from rotorwatch.detection.witnesses.coverage import coverage

    return coverage(placement, present)


def convert(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, machine data or a power flow.")
    ],
    machines: options.OptionalMachinesPath = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .csv, .tsv, .parquet or .xlsx; for machine data a .toml or .dyr. "
            "By default, standard output.",
        ),
    ] = None,
    generator: options.GeneratorName = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
) -> None:
    """Write a recording or machine data in the native form.

    With a power flow's network, machine data becomes a case file.
    Without --machines, a recording's channels are written in their own units.
    """
    from rotorwatch.channels.opening import is_machine_data
    from rotorwatch.io.machines import read_machines

    aliases = options.parse_aliases(alias)
    if is_machine_data(file):
        _convert_machines(file, raw, aliases, generator, out, (file, raw, machines))
    elif machines:
        known = read_machines(machines, raw=raw, aliases=aliases)
        _convert_recording(file, known, generator, out, (machines, raw))
    else:
        _convert_recording(file, None, generator, out, ())


def _convert_machines(
    file: Path,
    raw: Path | None,
    aliases: dict[str, str],
    only: str | None,
    out: Path | None,
    inputs: tuple[Path | None, ...],
) -> None:
    from rotorwatch.io.grids.cases import case_file_text, load_case, with_network
    from rotorwatch.io.grids.opening import POWER_FLOW_SUFFIXES
    from rotorwatch.io.machines import machine_file_text, read_machines, write_machine_file
    from rotorwatch.models.parameters import Machines

    if out and out.suffix.lower() == ".dyr":
        from rotorwatch.io.dynamics.writer import write_dyr

        known = read_machines(file, raw=raw, aliases=aliases)
        chosen = {only: known[only]} if only else known
        for text in (*known.remarks, *write_dyr(out, known, chosen, inputs)):
            remark(text)
        return
    case, no_network = None, []
    if file.suffix.lower() in POWER_FLOW_SUFFIXES:
        case = load_case(file, raw=raw, aliases=aliases)
        known = Machines(case.machines().values(), case.remarks, case.base_mva)
    else:
        known = read_machines(file, raw=raw, aliases=aliases)
        try:
            case = with_network(known, raw, aliases) if raw and not only else None
        except InputError as error:  # the machines are of use without it
            no_network = [f"Only the machines are written, and no case to simulate. {error}"]
    if only:
        case, known = None, Machines([known[only]], known.remarks, known.base_mva)
    write_machine_file(case_file_text(case) if case else machine_file_text(known), out, inputs)
    for text in case.remarks if case else (*known.remarks, *no_network):
        remark(text)


def _convert_recording(
    file: Path,
    known: "Machines | None",
    only: str | None,
    out: Path | None,
    inputs: tuple[Path | None, ...],
) -> None:
    from rotorwatch.channels.opening import open_raw
    from rotorwatch.channels.recordings import AsWritten, OpenRecording
    from rotorwatch.io.writer import table_writer

    table = open_raw(file)
    source = OpenRecording(table, known, only) if known else AsWritten(table, only)
    with table_writer(out, (*table.paths, *inputs)) as write, progress("Converting") as show:
        for chunk in source.chunks():
            write(chunk)
            show(source.share_read)
    said = [f"{name}: {text}" if name else text for name, text in source.remarks]
    for text in dict.fromkeys([*table.remarks, *said]):
        remark(text)
    if isinstance(source, AsWritten) and not source.is_native:
        remark("The channels are in the file's own units. For per unit, add --machines.")


def typical(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="steam, gas or hydro.")],
    mva: Annotated[float, typer.Option("--mva", metavar="MVA", help="Rated apparent power.")],
    kv: Annotated[
        float | None,
        typer.Option("--kv", metavar="KV", help="Rated line-to-line voltage where the PMU is."),
    ] = None,
    frequency: Annotated[float, typer.Option(metavar="HZ", help="Rated frequency.")] = 60.0,
    name: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="NAME", help="Its name in the recording. May be repeated."),
    ] = None,
    transformer: Annotated[
        float | None,
        typer.Option(metavar="X", help="The step-up's reactance in pu, if the PMU is above it."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="By default, standard output.")
    ] = None,
) -> None:
    """Write a machine file of typical values from a nameplate."""
    from rotorwatch._base.wording import listed, rating
    from rotorwatch.io.machines import write_machine_file
    from rotorwatch.io.typical import typical_text

    text = typical_text(
        kind, name or ["G1"], mva=mva, kv=kv, frequency=frequency, transformer=transformer
    )
    write_machine_file(text, out)
    if out:
        remark(f"Wrote {out}: {listed(name or ['G1'])}, {rating(mva, kv, frequency)}.")
