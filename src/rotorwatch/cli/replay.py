"""`rotorwatch replay`."""

from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli import options
from rotorwatch.cli.signals import stopped_by_signals
from rotorwatch.cli.terminal import remark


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
) -> None:
    """Serve a recording as an IEEE C37.118 stream.

    Each client gets it from the start. The command ends once a client has had all of it.
    """
    from rotorwatch.formats.machines import read_machines
    from rotorwatch.formats.recordings import read_recording
    from rotorwatch.formats.wording import how_many
    from rotorwatch.live.address import host_and_port
    from rotorwatch.live.link import bound
    from rotorwatch.live.playback import Playback
    from rotorwatch.live.replay import Replay

    if not speed > 0:
        raise InputError(f"--speed {speed:g}: give a number above 0; 1 is real time.")
    known = read_machines(machines, raw=raw, aliases=options.parse_aliases(alias))
    samples = read_recording(recording, known, generator=generator)
    for name, text in samples.attrs["remarks"]:
        remark(f"{name}: {text}" if name else text)
    playback = Playback(samples, known, str(recording))
    with bound(host, port, udp=udp) as server:
        player = Replay(playback, server, speed=speed, loop=loop, stream_id=stream_id)
        with stopped_by_signals(player.stop):
            count = len(playback.layout.stations)
            remark(
                f"Serving {len(playback.times):,} frames of {how_many(count, 'generator')} "
                f"at {'udp' if udp else 'tcp'}://{host_and_port(*server.getsockname()[:2])}"
            )
            player.run()
