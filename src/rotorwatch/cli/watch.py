"""`rotorwatch watch` and `replay`."""

from pathlib import Path
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.terminal import announce_compilation, remark, stopped_by_signals
from rotorwatch.estimation.catalogue import FALSE_ALARM_RATE


def watch(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="tcp://HOST:PORT, udp://HOST:PORT or udp-listen://HOST:PORT."
        ),
    ],
    machines: options.MachinesPath,
    stream_id: Annotated[
        int | None,
        typer.Option(
            "--id", metavar="N", min=0, max=65535, help="The stream's ID code. [default: 1]"
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Append the estimates: .csv, .tsv, or a folder .parquet."
        ),
    ] = None,
    alarms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also append the alarms' JSON lines here.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the seconds around each alarm and disturbance."),
    ] = None,
    save_before: Annotated[
        float | None, typer.Option(metavar="S", help="With --save, seconds before. [default: 5]")
    ] = None,
    save_after: Annotated[
        float | None, typer.Option(metavar="S", help="With --save, seconds after. [default: 15]")
    ] = None,
    save_limit: Annotated[
        float | None,
        typer.Option(
            metavar="MB", help="With --save, delete the oldest beyond this. [default: 1000]"
        ),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds, not at Ctrl-C.")
    ] = None,
    dashboard: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="Serve a page, /metrics and /healthz."),
    ] = None,
    dashboard_host: Annotated[
        str, typer.Option(metavar="HOST", help="Where the dashboard listens. It has no login.")
    ] = "127.0.0.1",
    publish: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="Serve the estimates by C37.118."),
    ] = None,
    publish_host: Annotated[
        str, typer.Option(metavar="HOST", help="Where --publish listens. It has no login.")
    ] = "127.0.0.1",
    syslog: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Send alarms and conditions by UDP, or to tcp://HOST:PORT."
        ),
    ] = None,
    generator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this generator. May be repeated.")
    ] = None,
    filter: options.FilterName = "guard",
    neighbours: options.Neighbours = True,
    false_alarm_rate: options.FalseAlarmRate = FALSE_ALARM_RATE,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON lines to a terminal too, and a summary last.")
    ] = False,
    fail_on_alarm: options.FailOnAlarm = False,
) -> None:
    """Estimate generators live from IEEE C37.118 streams.

    Alarms go to standard output as JSON lines. The protocol has no authentication: use it only on
    a network that you trust.
    """
    from rotorwatch.cli.watch_display import run_watch
    from rotorwatch.estimation.settings import Settings
    from rotorwatch.io.machines import read_machines
    from rotorwatch.live.excerpts import Saving
    from rotorwatch.live.syslog import parse_receiver
    from rotorwatch.live.watch import WatchOptions, parse_sources
    from rotorwatch.models.parameters import Machines
    from rotorwatch.pipeline.stages import placed

    addresses = parse_sources(sources, stream_id)
    receiver = None if syslog is None else parse_receiver(syslog)
    sizes = {"before": save_before, "after": save_after, "limit": save_limit}
    given = {key: size for key, size in sizes.items() if size is not None}
    if given and not save:
        raise InputError(f"--save-{next(iter(given))} goes with --save DIR. Add that too.")
    saving = Saving(save, **given) if save else None
    settings = Settings(filter, neighbours=neighbours, false_alarm_rate=false_alarm_rate)
    known = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    if generator:
        origin, chosen = known.origin, [known[name] for name in dict.fromkeys(generator)]
        known = Machines(chosen, known.remarks, known.base_mva)
        known.origin = origin
    wanted = WatchOptions(
        out,
        alarms,
        (machines, raw, grid, pmus),
        duration,
        dashboard,
        dashboard_host,
        saving,
        publish,
        publish_host,
        receiver,
        placed(known, grid, pmus),
    )
    announce_compilation()
    if run_watch(addresses, known, settings, wanted, as_json=as_json) and fail_on_alarm:
        raise typer.Exit(options.EXIT_ALARM)


def replay(
    recording: options.RecordingPath,
    machines: options.MachinesPath,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Listen here; 0 is any free port.")
    ] = 4712,
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time; inf is as fast as a client reads.")
    ] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Play it over and over.")] = False,
    udp: Annotated[bool, typer.Option("--udp", help="Serve by UDP, not TCP.")] = False,
    stream_id: Annotated[
        int | None,
        typer.Option("--id", metavar="N", min=0, max=65535, help="Answer only to this ID code."),
    ] = None,
    host: Annotated[
        str, typer.Option("--host", metavar="HOST", help="Where to listen. There is no login.")
    ] = "127.0.0.1",
    generator: options.GeneratorName = None,
    raw: options.RawPath = None,
    alias: options.Aliases = None,
    grid: options.GridPath = None,
    pmus: options.PmusPath = None,
) -> None:
    """Serve a recording as an IEEE C37.118 stream.

    Each client gets it from the start. The command ends once a client has had all of it.
    """
    from rotorwatch._base.wording import how_many
    from rotorwatch.channels.recordings import read_recording
    from rotorwatch.io.machines import read_machines
    from rotorwatch.live.link import bound, host_and_port
    from rotorwatch.live.replay import Playback, Replay
    from rotorwatch.pipeline.stages import placed

    if not speed > 0:
        raise InputError(f"--speed {speed:g}: give a number above 0; 1 is real time.")
    known = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    if placement := placed(known, grid, pmus):
        known = placement.meters
    samples = read_recording(recording, known, generator=generator)
    for name, text in samples.attrs["remarks"]:
        remark(f"{name}: {text}" if name else text)
    playback = Playback(samples, known, str(recording))
    with bound(host, port, udp=udp) as server:
        player = Replay(playback, server, speed=speed, loop=loop, stream_id=stream_id)
        with stopped_by_signals(player.stop):
            count = how_many(len(playback.layout.stations), "PMU" if placement else "generator")
            remark(
                f"Serving {len(playback.times):,} frames of {count} "
                f"at {'udp' if udp else 'tcp'}://{host_and_port(*server.getsockname()[:2])}"
            )
            player.run()
