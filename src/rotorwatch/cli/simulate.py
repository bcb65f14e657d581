"""`rotorwatch simulate`."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output, whole_file
from rotorwatch.cli.options import Aliases, AsJson, RawPath, Seed, parse_aliases
from rotorwatch.cli.terminal import announce_compilation, print_json, progress, remark

if TYPE_CHECKING:
    import pandas as pd

    from rotorwatch.network.cases import Case

Texts = list[str] | None


def simulate(
    case: Annotated[
        str,
        typer.Argument(
            metavar="CASE",
            help="wscc9, ne68, a case file, a .dyr with its --raw, or a .raw, .rawx or .m alone.",
        ),
    ],
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to simulate.")],
    fault: Annotated[
        Texts,
        typer.Option(
            metavar="BUS:START:END[:X]",
            help="A three-phase fault, bolted or through X pu. May be repeated.",
        ),
    ] = None,
    trip: Annotated[
        Texts,
        typer.Option(
            metavar="FROM:TO[:TIME]",
            help="Open one circuit, by default as the first fault clears. May be repeated.",
        ),
    ] = None,
    load_step: Annotated[
        Texts,
        typer.Option(
            metavar="BUS:TIME:MW[:MVAR]", help="Add load, or shed it below 0. May be repeated."
        ),
    ] = None,
    voltage_step: Annotated[
        Texts,
        typer.Option(
            metavar="UNIT:TIME:PU[:S]",
            help="Step a voltage set point, or ramp it over S seconds. May be repeated.",
        ),
    ] = None,
    power_step: Annotated[
        Texts,
        typer.Option(
            metavar="UNIT:TIME:PU[:S]",
            help="Step a power set point, or ramp it over S seconds. May be repeated.",
        ),
    ] = None,
    unit_trip: Annotated[
        Texts, typer.Option(metavar="UNIT:TIME", help="Trip a generator. May be repeated.")
    ] = None,
    field_loss: Annotated[
        Texts,
        typer.Option(
            metavar="UNIT:TIME", help="Take a unit's field voltage away. May be repeated."
        ),
    ] = None,
    forced_governor: Annotated[
        Texts,
        typer.Option(
            metavar="UNIT:TIME:PU:HZ[:S]",
            help="Add a sine to a unit's torque, for good or for S seconds. May be repeated.",
        ),
    ] = None,
    forced_exciter: Annotated[
        Texts,
        typer.Option(
            metavar="UNIT:TIME:PU:HZ[:S]",
            help="Add one to its voltage set point. May be repeated.",
        ),
    ] = None,
    raw: RawPath = None,
    alias: Aliases = None,
    rate: Annotated[float, typer.Option(metavar="N", help="Samples a second.")] = 50.0,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the true trajectory here.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the noisy recording here.")
    ] = None,
    machines_out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the case here, as TOML, for --machines."),
    ] = None,
    pmus: Annotated[
        str | None,
        typer.Option(
            metavar="WHERE",
            help="Also record PMUs on branches: at the `plants`, all over the `grid`, or where "
            "a file of placements puts them.",
        ),
    ] = None,
    pmus_out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write their placements here, for --pmus of estimate."),
    ] = None,
    channels: Annotated[
        str,
        typer.Option(
            metavar="A,B,…",
            help="To record: u, phi, p, q and any of delta, omega, tm, ef, frequency.",
        ),
    ] = "u,phi,p,q,delta,omega",
    noise: Annotated[float, typer.Option(metavar="X", help="A factor on the PMU noise.")] = 1.0,
    noise_distribution: Annotated[
        str,
        typer.Option(metavar="NAME", help="gaussian, or heavy tails: laplace, cauchy, t3, t5 …"),
    ] = "gaussian",
    pmu: Annotated[
        str, typer.Option(metavar="CLASS", help="The PMU's filter: ideal, P or M.")
    ] = "ideal",
    noise_correlation: Annotated[
        float, typer.Option(metavar="S", help="Colour the noise, with this correlation time.")
    ] = 0.0,
    ratio_error: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The instrument transformers' deviation, as in 0.003."),
    ] = 0.0,
    phase_error: Annotated[
        float, typer.Option(metavar="DEGREES", help="Their deviation in phase, as in 0.15.")
    ] = 0.0,
    rough: Annotated[
        float,
        typer.Option(metavar="X", help="Put --machines-out off by X times its tolerances."),
    ] = 0.0,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Simulate a grid through faults, trips, and steps of loads and set points."""
    from rotorwatch.io.grids.cases import load_case
    from rotorwatch.io.writer import table_writer
    from rotorwatch.network import simulation
    from rotorwatch.network.cases import case_path
    from rotorwatch.network.placement import LAYOUTS, place_pmus, placement_text
    from rotorwatch.network.pmu import Device, check_measurement, measure, pmu_class
    from rotorwatch.network.rough import check_roughness

    if not (truth or out or machines_out):
        raise InputError("there is nothing to write. Give --truth FILE, --out FILE or both.")
    check_roughness(rough)
    if rough and not machines_out:
        raise InputError("--rough changes only the machine data. Add --machines-out FILE.toml.")
    layout = (pmus or "grid") if pmus in LAYOUTS or (pmus_out and not pmus) else None
    given = Path(pmus) if pmus and not layout else None
    if given and not (given.suffix or given.exists()):
        raise InputError(f"--pmus {pmus}: give {', '.join(LAYOUTS)} or a file of placements.")
    if given and pmus_out:
        raise InputError(f"{given} is the file of placements already. Leave --pmus-out out.")
    source, written = case_path(case), list[Path]()
    for path in filter(None, (truth, out, machines_out, pmus_out)):
        check_output(path, [source, raw, given, *written])
        written.append(path)
    chosen = check_measurement(channels.replace(",", " ").split(), noise)
    device = Device(
        pmu_class(pmu), rate, noise_correlation, ratio_error, phase_error, noise_distribution
    )
    loaded = load_case(source, raw=raw, aliases=parse_aliases(alias))
    for line in loaded.remarks:  # first, since a unit that was left out may explain an error
        remark(line)
    placed = place_pmus(loaded, layout) if layout else []
    announce_compilation()
    with ExitStack() as outputs:
        write = {path: outputs.enter_context(table_writer(path)) for path in (truth, out) if path}
        with progress("Simulating") as report:
            try:
                stride = simulation.filter_stride(loaded, duration, rate, device.pmu)
                trajectory = simulation.simulate(
                    loaded,
                    duration=duration,
                    faults=fault or (),
                    trips=trip or (),
                    load_steps=load_step or (),
                    voltage_steps=voltage_step or (),
                    power_steps=power_step or (),
                    unit_trips=unit_trip or (),
                    field_losses=field_loss or (),
                    forced_governors=forced_governor or (),
                    forced_exciters=forced_exciter or (),
                    pmus=placed or given,
                    rate=rate * stride,
                    progress=report,
                )
            except InputError as error:
                raise InputError(f"{case}: {error}") from error
        generators = len(loaded.running)
        reported = _every(stride, trajectory, generators)
        if truth:
            write[truth](reported)
        if out:
            machines, how = loaded.machines(), vars(device)
            write[out](
                measure(trajectory, machines, channels=chosen, noise=noise, seed=seed, **how)
            )
        if pmus_out:
            outputs.enter_context(whole_file(pmus_out)).write_bytes(placement_text(placed).encode())
        if machines_out:
            content = _case_file(source, loaded, rough, seed)
            outputs.enter_context(whole_file(machines_out)).write_bytes(content)
    warnings = trajectory.attrs["remarks"]
    for line in _grouped(warnings):
        remark(line)
    remark(
        f"Simulated {generators} generators on {len(loaded.buses)} buses for {duration:g} s. "
        f"Wrote {', '.join(map(str, written))}."
    )
    if as_json:
        samples = len(reported) // generators
        remarks = [*loaded.remarks, *(f"{name}: {text}." for name, text in warnings)]
        print_json({"generators": generators, "samples": samples, "remarks": remarks})


def _grouped(warnings: list[tuple[str, str]]) -> Iterator[str]:
    """Yield each warning once, with the units that it is about."""
    from rotorwatch._base.wording import listed

    for text in dict.fromkeys(text for _, text in warnings):
        names = [name for name, own in warnings if own == text]
        yield f"warning: {names[0] if len(names) == 1 else f'each of {listed(names)}'}: {text}."


def _every(stride: int, truth: "pd.DataFrame", generators: int) -> "pd.DataFrame":
    """Return the generators' rows at the instants of the PMU's reports."""
    instant, place = divmod(truth.index, len(truth["generator"].cat.categories))
    kept = (instant % stride == 0) & (place < generators)
    return truth if kept.all() else truth[kept]


def _case_file(source: Path, case: "Case", rough: float, seed: int) -> bytes:
    from rotorwatch.io.grids.cases import case_file_text
    from rotorwatch.network.cases import IMPORTED_SUFFIXES
    from rotorwatch.network.rough import roughen_one

    if rough:
        generators = tuple(roughen_one(machine, rough, seed) for machine in case.generator)
        said = f"The machines' values are off by {rough:g} times their tolerances, by seed {seed}."
        case = case.model_copy(update={"generator": generators}).with_remarks([*case.remarks, said])
    elif source.suffix.lower() not in IMPORTED_SUFFIXES:
        return source.read_bytes()
    return case_file_text(case).encode()
