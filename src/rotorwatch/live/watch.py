"""A watcher put together with its files and its dashboard, for the command and for `rw.watch`."""

import math
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from rotorwatch._base.errors import InputError, require_extra
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.settings import Settings
from rotorwatch.live.events import ALARM, CONDITION, OSCILLATION, Event, topic_of
from rotorwatch.live.excerpts import Saving
from rotorwatch.live.inbox import Inbox
from rotorwatch.live.link import LOOPBACK, Address, bound, host_and_port, parse_address
from rotorwatch.live.logbook import earlier_events
from rotorwatch.live.outputs import Outputs
from rotorwatch.live.publish import STATIONS_A_STREAM, Publisher
from rotorwatch.live.status import Status
from rotorwatch.live.syslog import Syslog, parse_receiver
from rotorwatch.live.watcher import Watcher
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.pipeline.stages import Sink, placed
from rotorwatch.recording.table import as_machines, concatenated

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import GridSource, Placement, PmuSource

_MOST_UNREAD = 1_000_000  # rows that wait for a program, 250 MB
_REMARKS_KEPT = 1000


@dataclass(frozen=True)
class WatchOptions:
    """What the user asked of a watcher, apart from what to watch."""

    out: Path | None = None
    alarms: Path | None = None
    inputs: tuple[Path | None, ...] = ()
    duration: float | None = None
    port: int | None = None
    host: str = LOOPBACK
    saving: Saving | None = None
    publish: int | None = None
    publish_host: str = LOOPBACK
    syslog: Address | None = None
    placement: "Placement | None" = None  # of other PMUs

    def __post_init__(self) -> None:
        if self.duration is not None and not 0 < self.duration <= math.inf:
            raise InputError(f"--duration {self.duration:g}: give a number of seconds above 0.")
        for flag, port in (("--dashboard", self.port), ("--publish", self.publish)):
            if port is not None and not (isinstance(port, int) and 0 <= port < 2**16):
                raise InputError(f"{flag} {port}: give a port from 0 to 65535.")
        if self.port is not None:
            require_extra("dashboard", "The dashboard", "starlette", "uvicorn", "prometheus_client")


def parse_sources(sources: Sequence[str], stream_id: int | None = None) -> list[Address]:
    """Read the addresses of the streams to watch."""
    addresses = [parse_address(text, stream_id) for text in sources]
    if not addresses:
        raise InputError("there is no source. Name one, as in tcp://HOST:PORT.")
    if len({address[1:] for address in addresses}) < len(addresses):
        raise InputError("a source is named twice. Name each once.")
    return addresses


class Watching(ExitStack):
    """Entering opens the outputs and compiles, so that what cannot be done is refused early."""

    def __init__(
        self,
        addresses: Sequence[Address],
        machines: Machines,
        settings: Settings,
        options: WatchOptions,
        *,
        print_events: Callable[[list[Event]], None],
        print_remark: Callable[[str], None],
        sinks: Sequence[Sink] = (),
    ) -> None:
        super().__init__()
        self._options, self._remarks, inbox = options, machines.remarks, Inbox()
        self.outputs = outputs = Outputs(
            list(machines),
            settings,
            table=options.out,
            alarm_file=options.alarms,
            inputs=options.inputs,
            print_events=print_events,
            print_remark=print_remark,
            saving=options.saving,
            pace=inbox.between_frames,
            with_source=options.placement is not None,
        )
        self.watcher = Watcher(
            addresses,
            machines,
            settings,
            sinks=[outputs.write, *sinks],
            emit=outputs.emit,
            remark=outputs.remark,
            notice=outputs.notice,
            inbox=inbox,
            placement=options.placement,
        )
        self.status = Status(self.watcher, outputs)

    def __enter__(self) -> Self:
        options, outputs = self._options, self.outputs
        with ExitStack() as stack:
            if options.port is not None:
                self._listener = stack.enter_context(bound(options.host, options.port))
            if options.publish is not None:
                published = stack.enter_context(bound(options.publish_host, options.publish))
            stack.enter_context(outputs)
            if options.port is not None:
                if options.alarms:
                    self.status.logbook.restore(earlier_events(options.alarms))
                outputs.follow("the dashboard's log", self.status.logbook.take)
            if options.publish is not None:
                self._publish(published)
            if options.syslog:
                syslog = Syslog(options.syslog)
                outputs.callback(syslog.close)
                outputs.follow(f"syslog {options.syslog.text}", syslog.send, eager=False)
            for text in self._remarks:
                self.outputs.remark(text)
            self.watcher.compile()
            self.push(stack.pop_all())
        return self

    def _publish(self, listener: socket.socket) -> None:
        self.status.publisher = publisher = Publisher(listener, self.watcher, self.outputs.remark)
        self.outputs.callback(publisher.close)
        self.outputs.publish(publisher.take)
        text = f"Publishing the estimates at tcp://{host_and_port(*listener.getsockname()[:2])}"
        if (streams := math.ceil(len(self.watcher.machines) / STATIONS_A_STREAM)) > 1:
            text += f" with the ID codes 1 to {streams}, for {STATIONS_A_STREAM} generators each"
        self.outputs.remark(text)

    def run(self, *, tune_interpreter: bool = True) -> None:
        """Serve the dashboard, and watch until stopped."""
        if self._options.port is not None:
            from rotorwatch.live.dashboard.server import is_loopback, serving

            self.enter_context(serving(self.status, self._listener))
            host, port = self._listener.getsockname()[:2]
            self.outputs.remark(f"Dashboard: http://{host_and_port(host, port)}/")
            if not is_loopback(host):
                self.outputs.remark("The dashboard has no login: all who can reach it can read it.")
        self.watcher.run(self._options.duration, tune_interpreter=tune_interpreter)


class _Pair(NamedTuple):
    states: pd.DataFrame  # the columns of `Result.states`
    alarms: list[dict[str, Any]]  # the objects that the command prints as JSON lines


class Update(_Pair):
    """What has come since the last update. Any part may be empty.

    It unpacks as `states, alarms`. The events about the machines are kept apart from those.
    """

    conditions: Sequence[dict[str, Any]] = ()
    oscillations: Sequence[dict[str, Any]] = ()


class Watch:
    """Live streams that are being estimated. Iterate over it for an `Update` at a time.

    `remarks` keeps the latest of what the command would say on standard error. `lost` counts the
    rows that were dropped because a million were waiting to be read.
    """

    def __init__(
        self,
        addresses: Sequence[Address],
        machines: Machines,
        settings: Settings,
        options: WatchOptions,
    ) -> None:
        self.remarks: deque[str] = deque(maxlen=_REMARKS_KEPT)
        self.lost = self._unread = 0
        self._blocks: list[Block] = []
        self._events: list[Event] = []
        self._changed = threading.Condition()
        self._is_over, self._failure = False, list[Exception]()
        self._watching = Watching(
            addresses,
            machines,
            settings,
            options,
            print_events=self._add_events,
            print_remark=lambda text: self.remarks.extend(text.splitlines()),
            sinks=[self._add_block],
        )
        self._nothing = self._watching.watcher.pipeline.compile().states
        self._opened = ExitStack()
        self._opened.enter_context(self._watching)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[Update]:
        """Yield updates until the watch ends. Leaving the loop ends it too."""
        with self:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._blocks or self._events or self._is_over)
                    blocks, events = self._blocks, self._events
                    self._blocks, self._events, self._unread = [], [], 0
                if not (blocks or events):
                    return
                states = concatenated([block.states for block in blocks] or [self._nothing])
                alarms, conditions, oscillations = (
                    [event for event in events if topic_of(event) == topic]
                    for topic in (ALARM, CONDITION, OSCILLATION)
                )
                update = Update(states.reset_index(drop=True), alarms)
                update.conditions, update.oscillations = conditions, oscillations
                yield update

    def stop(self) -> None:
        """End the watch soon, from any thread. What has been estimated is still yielded."""
        self._watching.watcher.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop, wait until the files are whole, and raise what ended the watch, if anything."""
        self.stop()
        self._thread.join()
        if self._failure:
            raise self._failure.pop()

    def _run(self) -> None:
        try:
            with self._opened:
                self._watching.run(tune_interpreter=False)
            self._watching.outputs.check_complete()
        except Exception as error:
            self._failure.append(error)
        with self._changed:
            self._is_over = True
            self._changed.notify_all()

    def _add_block(self, block: Block) -> None:
        with self._changed:
            if self._unread < _MOST_UNREAD:
                self._blocks.append(block)
                self._unread += len(block.time)
                self._changed.notify_all()
            else:
                self.lost += len(block.time)

    def _add_events(self, events: list[Event]) -> None:
        with self._changed:
            self._events += events
            self._changed.notify_all()


def watch(
    source: str | Sequence[str],
    machines: Mapping[str, Machine] | Machine,
    filter: str = "guard",
    *,
    duration: float | None = None,
    neighbours: bool = True,
    false_alarm_rate: float = Settings.false_alarm_rate,
    out: str | PathLike[str] | None = None,
    alarms: str | PathLike[str] | None = None,
    save: str | PathLike[str] | None = None,
    dashboard: int | None = None,
    publish: int | None = None,
    syslog: str | None = None,
    grid: "GridSource | None" = None,
    pmus: "PmuSource | None" = None,
) -> Watch:
    """Start to estimate generators from C37.118 streams, on a thread of its own.

    Args:
        source: An address such as "tcp://pdc:4712?id=7", or several.
        machines: What `read_machines` returned, or one machine of it.
        filter: The name of a built-in filter.
        duration: Stop after so many seconds.
        neighbours: For guard, check the generators against each other.
        false_alarm_rate: For guard, as in `estimate`.
        grid, pmus: As for `estimate`.
        out, alarms, save, dashboard, publish, syslog: As the flags of `rotorwatch watch`.

    Raises:
        InputError: If an argument cannot be used, or later if no stream has a generator.
    """
    placement = placed(as_machines(machines), grid, pmus)
    options = WatchOptions(
        placement=placement,
        inputs=tuple(placement.paths) if placement else (),
        out=Path(out) if out else None,
        alarms=Path(alarms) if alarms else None,
        duration=duration,
        port=dashboard,
        saving=Saving(Path(save)) if save else None,
        publish=publish,
        syslog=parse_receiver(syslog) if syslog else None,
    )
    addresses = parse_sources([source] if isinstance(source, str) else source)
    return Watch(
        addresses,
        as_machines(machines),
        Settings(filter, neighbours=neighbours, false_alarm_rate=false_alarm_rate),
        options,
    )
