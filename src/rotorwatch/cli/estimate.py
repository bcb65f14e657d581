"""`rotorwatch estimate`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output
from rotorwatch.cli import options
from rotorwatch.cli.terminal import announce_compilation, print_json, printable, progress
from rotorwatch.estimation.catalogue import FALSE_ALARM_RATE


def estimate(
    recording: options.RecordingPath,
    machines: options.MachinesPath,
    generator: options.GeneratorName = None,
    filter: Annotated[
        str,
        typer.Option(metavar="NAME", help=f"{options.FILTER_NAMES}, or your own FILE.py:FUNCTION."),
    ] = "guard",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The estimates: .csv, .tsv, .parquet or .xlsx."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="A page of plots that works offline.")
    ] = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
    huber_c: Annotated[float, typer.Option(metavar="C", help="rckf: Huber's constant.")] = 1.5,
    as_printed: Annotated[
        bool, typer.Option("--as-printed", help="rckf: equation 41 as the paper prints it.")
    ] = False,
    threshold: Annotated[
        float | None, typer.Option(metavar="D_J", help="The alarm's threshold.")
    ] = None,
    calibration: Annotated[
        float, typer.Option(metavar="S", help="Calibrate D_J on the first S seconds.")
    ] = 2.0,
    clean: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Calibrate D_J on this recording."),
    ] = None,
    process_noise: Annotated[
        str, typer.Option(metavar="Q", help="A factor on Q, four variances A,B,C,D, or 'unscaled'.")
    ] = "1",
    measurement_noise: Annotated[
        str, typer.Option(metavar="R", help="A factor on R, or the variances of delta,omega,p,q.")
    ] = "1",
    members: Annotated[
        int | None, typer.Option(metavar="N", help="enkf, pf: the size of the ensemble.")
    ] = None,
    seed: options.Seed = 0,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="two-axis, or full: with saturation and dampers."),
    ] = None,
    neighbours: options.Neighbours = True,
    false_alarm_rate: options.FalseAlarmRate = FALSE_ALARM_RATE,
    as_json: options.AsJson = False,
    fail_on_alarm: options.FailOnAlarm = False,
) -> None:
    """Estimate the states of the generators in a recording.

    Without --out, --report or --json, the estimates go to standard output if that is a pipe or a
    file. The options for D_J, Q, R and the model apply to ckf, rckf and the baselines.
    """
    from rotorwatch.channels.recordings import open_recording
    from rotorwatch.estimation.own_code import chosen_filter, file_of
    from rotorwatch.estimation.settings import Settings
    from rotorwatch.io.machines import read_machines
    from rotorwatch.io.writer import table_writer
    from rotorwatch.pipeline.log import RecordingLog
    from rotorwatch.pipeline.stages import Pipeline, Sink, placed
    from rotorwatch.report.summary import summarise, summary_text

    settings = Settings(
        **chosen_filter(filter),
        huber_c=huber_c,
        as_printed=as_printed,
        threshold=threshold,
        calibration=calibration,
        process_noise=process_noise,
        measurement_noise=measurement_noise,
        members=members,
        seed=seed,
        model=model,
        neighbours=neighbours,
        false_alarm_rate=false_alarm_rate,
    )
    known = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    placement = placed(known, grid, pmus)
    meters, chosen = (placement.meters, None) if placement else (known, generator)
    source = open_recording(recording, meters, generator=chosen)
    inputs = (
        *source.paths,
        machines,
        raw,
        grid,
        pmus,
        clean,
        Path(code) if (code := file_of(filter)) else None,
    )
    if report:
        _check_report(report, out, inputs)
    piped = not (out or report or as_json or sys.stdout.isatty())
    announce_compilation()
    pipeline = Pipeline(known, settings, source=str(recording), placement=placement, only=generator)
    if clean:
        pipeline.calibrate(open_recording(clean, meters, generator=chosen).chunks())
    log = RecordingLog(pipeline)
    with ExitStack() as stack:
        show_progress = stack.enter_context(progress("Estimating"))
        sinks: list[Sink] = [log.add, lambda _: show_progress(source.share_read)]
        if out or piped:
            write = stack.enter_context(table_writer(out, inputs))
            sinks.append(lambda block: write(block.states))
        if report:
            from rotorwatch.report.event_page import EventReport

            page = EventReport(log, recording.name)
            sinks.append(page.add)
        # A function of the user's keeps no state, so it gets the whole recording at once.
        pipeline.run_recording([source.whole()] if settings.own else source.chunks(), sinks)
        if report:
            page.write(report, source.remarks, inputs)
    summary = summarise(log, source.remarks)
    summary["written"] = [str(path) for path in (out, report) if path]
    if as_json:
        print_json(summary)
    else:
        print(printable(summary_text(summary)), file=sys.stderr if piped else sys.stdout)
    if fail_on_alarm and (len(log.alarms) or any(s["alarms"] for s in summary.get("sites", ()))):
        raise typer.Exit(options.EXIT_ALARM)


def _check_report(report: Path, out: Path | None, inputs: tuple[Path | None, ...]) -> None:
    check_output(report, inputs)
    if out and out.resolve() == report.resolve():
        raise InputError(f"{report}: --out and --report need different names.")
    if report.suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"{report}: the report is a web page. End the name in .html.")
