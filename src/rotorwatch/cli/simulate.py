"""`rotorwatch simulate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output, whole_file
from rotorwatch.cli.options import AsJson, Seed
from rotorwatch.cli.terminal import announce_compilation, print_json, progress, remark

Texts = list[str] | None


def simulate(
    case: Annotated[str, typer.Argument(metavar="CASE", help="wscc9, ne68 or a case file.")],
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
    rate: Annotated[float, typer.Option(metavar="N", help="Samples a second.")] = 50.0,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the true trajectory here.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the noisy recording here.")
    ] = None,
    machines_out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a copy of the case here, for --machines."),
    ] = None,
    channels: Annotated[
        str,
        typer.Option(
            metavar="A,B,…",
            help="To record: u, phi, p, q and any of delta, omega, tm, ef, frequency.",
        ),
    ] = "u,phi,p,q,delta,omega",
    noise: Annotated[float, typer.Option(metavar="X", help="A factor on the PMU noise.")] = 1.0,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Simulate a grid through faults, trips and load steps."""
    from rotorwatch.formats.writer import table_writer
    from rotorwatch.grid import pmu, simulation
    from rotorwatch.grid.cases import case_path, load_case

    if not (truth or out or machines_out):
        raise InputError("there is nothing to write. Give --truth FILE, --out FILE or both.")
    source = case_path(case)
    taken = [source]
    for path in filter(None, (truth, out, machines_out)):
        check_output(path, taken)
        taken.append(path)
    chosen = pmu.check_measurement(channels.replace(",", " ").split(), noise)
    loaded = load_case(source)
    announce_compilation()
    with ExitStack() as outputs:
        write = {path: outputs.enter_context(table_writer(path)) for path in (truth, out) if path}
        with progress("Simulating") as report:
            try:
                trajectory = simulation.simulate(
                    loaded,
                    duration=duration,
                    faults=fault or (),
                    trips=trip or (),
                    load_steps=load_step or (),
                    rate=rate,
                    progress=report,
                )
            except InputError as error:
                raise InputError(f"{case}: {error}") from error
        if truth:
            write[truth](trajectory)
        if out:
            machines = loaded.machines()
            write[out](pmu.measure(trajectory, machines, channels=chosen, noise=noise, seed=seed))
        if machines_out:
            outputs.enter_context(whole_file(machines_out)).write_bytes(source.read_bytes())
    remarks = [f"{name}: {text}." for name, text in trajectory.attrs["remarks"]]
    generators = len(loaded.generator)
    for line in remarks:
        remark(f"warning: {line}")
    remark(
        f"Simulated {generators} generators on {len(loaded.buses)} buses for {duration:g} s. "
        f"Wrote {', '.join(map(str, taken[1:]))}."
    )
    if as_json:
        samples = len(trajectory) // generators
        print_json({"generators": generators, "samples": samples, "remarks": remarks})
