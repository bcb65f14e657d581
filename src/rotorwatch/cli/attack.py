"""`rotorwatch attack`."""

from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output
from rotorwatch.cli import options
from rotorwatch.cli.terminal import announce_compilation, print_json, remark


def attack(
    recording: options.RecordingPath,
    machines: options.MachinesPath,
    kind: Annotated[str, typer.Option("--kind", metavar="KIND", help="One of the kinds above.")],
    window: Annotated[
        str,
        typer.Option(metavar="START:END", help="Seconds. Timestamps count from the first row."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Write the attacked recording here.")],
    strength: Annotated[
        float | None, typer.Option(metavar="X", help="In the unit given above for the kind.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,…",
            help="Columns, each changed alone, or the phasors v, v_angle, i and i_angle, "
            "which p and q follow.",
        ),
    ] = None,
    generator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Attack only this generator. May be repeated."),
    ] = None,
    forged: Annotated[
        int | None,
        typer.Option(metavar="N", help="Attack this many: those named, and others by the seed."),
    ] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Attack every PMU of this site. May be repeated."),
    ] = None,
    fill: Annotated[
        str | None,
        typer.Option(metavar="HOW", help="What a lost sample becomes: zero, blank or drop."),
    ] = None,
    limit: Annotated[
        int | None, typer.Option(metavar="D", help="The most samples lost in a row.")
    ] = None,
    burst: Annotated[
        float | None, typer.Option(metavar="N", help="Mean samples in a burst.  [default: 10]")
    ] = None,
    gap: Annotated[
        float, typer.Option(metavar="S", help="Lose every frame for the window's first S seconds.")
    ] = 0.0,
    ease: Annotated[float, typer.Option(metavar="S", help="Set in smoothly over S seconds.")] = 0.0,
    fade: Annotated[
        float, typer.Option(metavar="S", help="Die away over the window's last S seconds.")
    ] = 0.0,
    seed: options.Seed = 0,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
    as_json: options.AsJson = False,
) -> None:
    """Forge or withhold part of a recording, in a copy.

    \b
    KIND           What it does                   --strength               Channels
    fdi            adds a = Hc, c ~ N(0, σ²)      σ, pu and rad            delta,omega,p,q
    noise          adds Gaussian noise            σ, pu or rad             delta,omega,p,q
    dos            writes zeros at random         loss rate, 0 to 1        delta,omega,p,q
    burst          writes zeros in bursts         loss rate, 0 to 1        delta,omega,p,q
    loss           drops whole frames             loss rate, 0 to 1        all
    bias           adds a constant                pu or rad                p,q
    ramp           adds a growing offset          pu or rad a second       p,q
    scale          multiplies                     factor, such as 1.3      i
    freeze         repeats the last sample        none                     all
    replay         loops the seconds just before  seconds in the loop      all
    smooth-replay  the same, with hidden joins    seconds in the loop      all
    delay          delivers samples late          seconds                  all
    clock-step     turns all angles               degrees                  phi,delta
    clock-drift    turns them steadily            degrees a second         phi,delta,frequency

    The column `tampered` is 1 in each row that was changed.
    """
    from rotorwatch.channels.recordings import open_recording, read_recording
    from rotorwatch.io.machines import read_machines
    from rotorwatch.io.writer import write_table
    from rotorwatch.lab.attacks import apply
    from rotorwatch.pipeline.stages import placed
    from rotorwatch.recording.columns import TAMPERED

    start, end = options.parse_numbers(window, "--window", "START:END")
    fleet = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    placement = placed(fleet, grid, pmus)
    meters = placement.meters if placement else fleet
    check_output(out, [machines, raw, grid, pmus, *open_recording(recording, meters).paths])
    clean = read_recording(recording, meters)
    announce_compilation()
    try:
        attacked = apply.attack(
            clean,
            fleet,
            kind,
            strength=strength,
            window=(start, end),
            channels=channels,
            generator=generator,
            forged=forged,
            seed=seed,
            fill=fill,
            limit=limit,
            burst=burst,
            gap=gap,
            ease=ease,
            fade=fade,
            site=site,
            grid=grid,
            pmus=pmus,
        )
    except InputError as error:
        raise InputError(f"{recording}: {error}") from error
    write_table(attacked, out)
    for name, text in clean.attrs.get("remarks", ()):
        remark(f"{name}: {text}" if name else text)
    tampered, dropped = int(attacked[TAMPERED].sum()), len(clean) - len(attacked)
    if forged or site:
        hit = attacked.loc[attacked[TAMPERED] > 0, "generator"].unique()
        remark(f"Tampered with: {', '.join(map(str, hit)) or 'no row that is left'}.")
    remark(
        f"Of {len(clean):,} rows, {tampered:,} are tampered and {dropped:,} dropped. Wrote {out}."
    )
    if as_json:
        print_json({"rows": len(clean), "tampered": tampered, "dropped": dropped})
