"""`rotorwatch typical`."""

from pathlib import Path
from typing import Annotated

import typer

from rotorwatch.cli.terminal import remark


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
    from rotorwatch.formats.machine_text import write_machine_file
    from rotorwatch.formats.typical import typical_text
    from rotorwatch.formats.wording import listed, rating

    text = typical_text(
        kind, name or ["G1"], mva=mva, kv=kv, frequency=frequency, transformer=transformer
    )
    write_machine_file(text, out)
    if out:
        remark(f"Wrote {out}: {listed(name or ['G1'])}, {rating(mva, kv, frequency)}.")
