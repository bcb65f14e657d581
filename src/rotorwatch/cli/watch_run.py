"""Put a watcher together with its files, terminal, dashboard and signals."""

import json
import math
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from rotorwatch._base.errors import InputError, require_extra
from rotorwatch.cli.terminal import announce_compilation, remark, stopped_by_signals
from rotorwatch.cli.watch_display import Display, summarise, summary_text
from rotorwatch.estimation.settings import Settings
from rotorwatch.live.excerpts import Saving
from rotorwatch.live.inbox import Inbox
from rotorwatch.live.link import LOOPBACK, Address, bound, host_and_port, parse_address
from rotorwatch.live.outputs import Outputs
from rotorwatch.live.status import Status
from rotorwatch.live.watcher import Watcher
from rotorwatch.models.parameters import Machines

_DEMO_PORT = 8050


class Wishes(NamedTuple):
    """What the user asked of a watcher, apart from what to watch."""

    out: Path | None = None
    alarms: Path | None = None
    inputs: tuple[Path | None, ...] = ()
    duration: float | None = None
    port: int | None = None
    host: str = LOOPBACK
    as_json: bool = False
    saving: Saving | None = None

    def check(self) -> None:
        """Refuse what cannot be done, before any work."""
        if self.duration is not None and not 0 < self.duration <= math.inf:
            raise InputError(f"--duration {self.duration:g}: give a number of seconds above 0.")
        if self.port is not None:
            require_extra("dashboard", "The dashboard", "starlette", "uvicorn", "prometheus_client")


def run_watch(
    addresses: Sequence[Address], machines: Machines, settings: Settings, wishes: Wishes
) -> bool:
    """Watch until stopped. Return whether there was an alarm."""
    wishes.check()
    # Arrow's own allocator keeps the most that a backlog ever needed, so memory would creep up.
    pa.set_memory_pool(pa.system_memory_pool())
    display, inbox = Display(as_json=wishes.as_json), Inbox()
    outputs = Outputs(
        list(machines),
        settings,
        table=wishes.out,
        alarm_file=wishes.alarms,
        inputs=wishes.inputs,
        print_events=display.print_events,
        print_remark=display.print_remark,
        saving=wishes.saving,
        pace=inbox.between_frames,
    )
    watcher = Watcher(
        addresses,
        machines,
        settings,
        write=outputs.write,
        emit=outputs.emit,
        remark=outputs.remark,
        notice=outputs.notice,
        inbox=inbox,
    )
    status = Status(watcher, outputs)
    with ExitStack() as stack:
        if wishes.port is not None:
            listener = stack.enter_context(bound(wishes.host, wishes.port))
        signals = stack.enter_context(ExitStack())  # left last, so that no signal cuts the ending
        stack.enter_context(outputs)
        for text in machines.remarks:
            outputs.remark(text)
        watcher.compile()
        signals.enter_context(stopped_by_signals(watcher.stop))
        if wishes.port is not None:
            from rotorwatch.live.dashboard.server import is_loopback, serving

            stack.enter_context(serving(status, listener))
            host, port = listener.getsockname()[:2]
            outputs.remark(f"Dashboard: http://{host_and_port(host, port)}/")
            if not is_loopback(host):
                outputs.remark("The dashboard has no login: all who can reach it can read it.")
        stack.enter_context(display.table(status))
        watcher.run(wishes.duration)

    if wishes.as_json:
        print(json.dumps(summarise(status)), flush=True)
    else:
        remark(summary_text(summarise(status, brief=True)))
    outputs.check_complete()
    return any(watcher.alarms.started)


def run_demo(port: int | None, duration: float | None, folder: Path | None, seed: int) -> None:
    """Serve the demonstration's recording over and over, and watch it."""
    from rotorwatch.live.demo import DemoPlayback, programme
    from rotorwatch.live.replay import Replay

    out = folder / "live-estimates.csv" if folder else None
    wishes = Wishes(out, duration=duration, port=_free_port() if port is None else port)
    wishes.check()
    announce_compilation()
    playback = DemoPlayback(seed)
    remark(f"The 68-bus system, simulated, and replayed each minute until Ctrl-C:\n{programme()}")
    with bound(LOOPBACK, 0) as server:
        replay = Replay(playback, server, loop=True)
        thread = threading.Thread(target=replay.run, daemon=True)
        thread.start()
        try:
            address = parse_address(f"tcp://{host_and_port(*server.getsockname())}")
            run_watch([address], playback.machines, Settings(neighbours=True), wishes)
        finally:
            replay.stop()
            thread.join()


def _free_port() -> int:
    try:
        bound(LOOPBACK, _DEMO_PORT).close()
    except InputError:
        return 0
    return _DEMO_PORT
