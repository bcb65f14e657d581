"""Estimate the generators of several streams as their frames arrive."""

import gc
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from rotorwatch._base.errors import InputError
from rotorwatch.estimation.bank import usable_cores
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.settings import Settings
from rotorwatch.live.conclusions import Conclusions
from rotorwatch.live.events import Alarms, Disturbances, Event, EventLog, Notice
from rotorwatch.live.fleet import Fleet
from rotorwatch.live.inbox import LONGEST_WAIT, Delivery, Inbox, Latency
from rotorwatch.live.intake import Intake
from rotorwatch.live.link import Address
from rotorwatch.live.silence import Lag, Silence
from rotorwatch.live.source import Receiver, Source
from rotorwatch.models.parameters import Machine
from rotorwatch.pipeline.stages import Pipeline, Sink

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import Placement
    from rotorwatch.live.witnessed import OtherPmus

_TICK = 0.1  # s between checks for silence and for the order to stop
_FIRST_WAIT = 3.0  # s to connect, be configured and get the first frame
_FAREWELL = 1.0  # s that the sources get to ask their devices to stop
# Python's default lets a busy display or writer keep the interpreter for 5 ms at a time.
_THREAD_TURN = 2e-4  # s
_GENERATORS_A_THREAD = 250  # about a millisecond of work; waking a thread for less gains little
_OVERLOAD_REMARKS = 60.0  # s between them


class Watcher:
    """Gives blocks to `sinks`, events to `emit`, disturbances to `notice` and words to `remark`.

    None of them may block.
    """

    def __init__(
        self,
        addresses: Sequence[Address],
        machines: Mapping[str, Machine],
        settings: Settings,
        *,
        sinks: Sequence[Sink],
        emit: Callable[[Event], None],
        remark: Callable[[str], None],
        inbox: Inbox,
        notice: Notice = lambda generators, time: None,
        placement: "Placement | None" = None,
    ) -> None:
        self.machines, self.settings = machines, settings
        self._remark = remark
        threads = min(usable_cores(), max(1, len(machines) // _GENERATORS_A_THREAD))
        self.pipeline = Pipeline(
            machines, settings, live=True, threads=threads, placement=placement
        )
        meters, witnesses = self.pipeline.meters, self.pipeline.witnesses
        self.bank = self.pipeline.bank
        self.bank.keep_threads()
        self.inbox, self.fleet, self.latency = inbox, Fleet(len(machines)), Latency()
        self.events = EventLog(list(machines), emit)
        self.alarms = Alarms(self.events)
        self.conclusions = Conclusions(self.events, self.pipeline.analysis)
        self.disturbances = Disturbances(list(machines), notice)
        self.sources = [
            Source(number, address, meters, self.inbox, remark)
            for number, address in enumerate(addresses)
        ]
        self.others: OtherPmus | None = None
        if witnesses:
            from rotorwatch.live import witnessed

            self.others = witnessed.OtherPmus(witnesses, self.fleet, self.events, remark)
        determined = witnesses.determined if witnesses else None
        self.silence = Silence(
            list(meters), self.sources, self.fleet, self.alarms, remark, determined
        )
        self.lag = Lag(self.sources, self.fleet, self.alarms)
        self._intake = Intake(
            list(meters),
            self.sources,
            self.others.pmus if self.others else self.fleet,
            self.alarms,
            self.bank.reset,
        )
        self.checked = time.monotonic()
        self.overloaded = self._overload_remarked = -math.inf
        self._sinks = (self.silence.note, self.fleet.update, self._note_events, *sinks)
        if self.others:
            self._sinks = (self.others.note, *self._sinks)
        self._stopped = False

    def stop(self) -> None:
        """End `run` soon. This is safe in a signal handler."""
        self._stopped = True

    def compile(self) -> None:
        """Load or compile the kernels. `run` does so too, before it connects."""
        self.pipeline.compile()
        self.fleet.compile()
        self.checked = time.monotonic()

    def run(self, duration: float | None = None, *, tune_interpreter: bool = True) -> None:
        """Connect, and watch until stopped or for so many seconds."""
        self.compile()
        with _short_pauses() if tune_interpreter else nullcontext(lambda: None) as end_start_up:
            began = self.checked = time.monotonic()
            with self._receiving():
                while not self._stopped and time.monotonic() - began < (duration or math.inf):
                    self._estimate(self.inbox.take(_TICK))
                    if (now := time.monotonic()) - self.checked >= _TICK:
                        self._check_sources()
                        self._release(now)
                        self.silence.check(now, began + _FIRST_WAIT, self.inbox.sources_waiting())
                        self.lag.check(now, self.silence.stale)
                        self.checked = now
                        if now > began + _FIRST_WAIT:
                            end_start_up()
            self._estimate(self.inbox.take(0))
            self._release(math.inf)
        if not self._stopped:
            # However short the time that was asked for, a run that heard nothing was not calm.
            self._check_sources()
            self.silence.check(self.checked, -math.inf, ())

    @contextmanager
    def _receiving(self) -> Iterator[None]:
        stopping, threads = threading.Event(), []
        try:
            with Receiver() as receiver:
                try:
                    for source in self.sources:
                        work = partial(source.run, stopping, receiver)
                        threads.append(threading.Thread(target=work, daemon=True))
                        threads[-1].start()
                    yield
                finally:
                    stopping.set()
                    self.inbox.close()
        finally:
            deadline = time.monotonic() + _FAREWELL
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))

    def _release(self, now: float) -> None:
        """Once every stream is quiet, estimate the rows that were waiting for other PMUs."""
        if self.others:
            if self.others.is_quiet(now):
                self.pipeline.run([self.pipeline.empty_block()], self._sinks)
            self.others.announce()

    def _check_sources(self) -> None:
        for source in self.sources:
            if source.failure:
                raise source.failure
        refusals = [source.refusal for source in self.sources]
        if all(refusals) and not self.fleet.samples.any():
            raise InputError("\n".join(refusals))

    def _estimate(self, deliveries: list[Delivery]) -> None:
        if not (deliveries := list(self._shed(deliveries))):
            return
        for delivery in deliveries:
            self.sources[delivery.source].counts["frames"] += len(delivery.frames)
        rows = self._intake.read(deliveries)
        if not len(rows.time):
            return
        if self.others:
            self.others.hear(rows)
        self.pipeline.run([rows], self._sinks)
        done = time.monotonic()
        for delivery in deliveries:
            for timed in delivery.frames:
                self.latency.add(done - timed.arrival)
        if self.pipeline.neighbours:
            self.pipeline.neighbours.work_ahead()

    def _note_events(self, block: Block) -> None:
        self.alarms.add(block.generator, block.time, block.estimates.cause)
        self.conclusions.add(block)
        self.disturbances.add(block.generator, block.time, block.estimates.disturbance)

    def _shed(self, deliveries: list[Delivery]) -> Iterator[Delivery]:
        """Leave out what has waited too long."""
        now = time.monotonic()
        for delivery in deliveries:
            if now - delivery.queued <= LONGEST_WAIT:
                yield delivery
                continue
            self.sources[delivery.source].counts["dropped"] += len(delivery.frames)
            self.overloaded = now
            if now - self._overload_remarked > _OVERLOAD_REMARKS:
                self._overload_remarked = now
                self._remark(
                    f"Overload: frames that wait over {LONGEST_WAIT:g} s are being dropped. "
                    "Share the generators among several watchers."
                )


@contextmanager
def _short_pauses() -> Iterator[Callable[[], None]]:
    """Keep the interpreter's own pauses well below a frame's interval.

    A collection of all that has been imported and configured takes 100 ms. So there is none until
    the yielded function is first called, and what exists by then is never looked at.
    """
    usual, was_collecting = sys.getswitchinterval(), gc.isenabled()
    sys.setswitchinterval(_THREAD_TURN)
    gc.disable()

    def end_start_up() -> None:
        if was_collecting and not gc.isenabled():
            gc.freeze()
            gc.enable()

    try:
        yield end_start_up
    finally:
        end_start_up()
        gc.unfreeze()
        sys.setswitchinterval(usual)
