"""One stream, followed through any number of connections.

It has a thread of its own, which lends the link to the shared `Receiver` while all is well.

One thread that reads every stream for as long as it flows as it should.

Waking a thread for each frame of each stream costs more than reading the frame. Whatever may be
slow or may wait, such as a configuration, a gap or a full queue, goes back to the stream's own
thread, so that it holds up no other stream.
"""

import itertools
import queue
import random
import selectors
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from rotorwatch._base.errors import InputError
from rotorwatch.io.c37118.data_frames import EARLIEST_TIME, Layout
from rotorwatch.io.c37118.frames import Frame, FrameType
from rotorwatch.io.c37118.stream import REORDER_WAIT, Sequencer, Timed
from rotorwatch.live.conversion import Conversion
from rotorwatch.live.inbox import Inbox
from rotorwatch.live.link import LISTEN, Address, Link, open_link, reason
from rotorwatch.live.session import Session
from rotorwatch.live.stations import Matches, match_stations
from rotorwatch.models.parameters import Machine

_QUIET = 0.1  # s without a frame, after which a stream's own thread minds its timers again

# Takes frames without waiting. Returns None to go on, or else the frames that it left.
Take = Callable[[list[Frame]], list[Frame] | None]

# What can become of a frame, apart from being estimated.
FAULTS = {
    "missing": "never came",
    "corrupt": "were damaged",
    "repeated": "came twice",
    "reordered": "were put back in order",
    "late": "came too late",
    "mistimed": "had a stray time stamp",
    "unconfigured": "fitted no configuration",
    "foreign": "were of another stream",
    "dropped": "were dropped in overload",
}
_FIRST_RETRY, _LONGEST_RETRY = 0.1, 5.0  # s; the wait doubles from one to the other
_RETRY_SPREAD = (0.8, 1.2)  # so that many watchers do not return to a concentrator at once
_POLL = 0.1  # s between looks at the timers and the order to stop
_UNSET_CLOCK = "the device's clock is not set: it reads a year before 2000"


@dataclass(eq=False)
class _Loan:
    link: Link
    take: Take
    heard: float = field(default_factory=time.monotonic)
    outcome: Future[list[Frame]] = field(default_factory=Future)


class Receiver:
    """Reads the links that are lent to it, while its block runs."""

    def __enter__(self) -> Self:
        self._offers: queue.SimpleQueue[_Loan] = queue.SimpleQueue()
        self._loans: set[_Loan] = set()
        self._lock, self._closed = threading.Lock(), False
        self._bell, self._ear = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._ear, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            self._bell.close()
        self._thread.join()
        self._selector.close()
        self._ear.close()

    def borrow(self, link: Link, take: Take) -> list[Frame]:
        """Read a link until `take` declines or the link is quiet. Return the frames not taken.

        The calling thread waits meanwhile, and gets any error that the link or `take` raises.
        """
        loan = _Loan(link, take)
        with self._lock:
            if self._closed:
                return []
            self._offers.put(loan)
            self._bell.send(b"!")
        return loan.outcome.result()

    def _run(self) -> None:
        checked = time.monotonic()
        while not self._closed:
            for key, _ in self._selector.select(_QUIET):
                if key.data is None:
                    self._ear.recv(4096)
                    self._accept()
                elif key.data in self._loans:
                    self._read(key.data, key.fileobj)  # type: ignore[arg-type]
            if (now := time.monotonic()) - checked >= _QUIET:
                checked = now
                for loan in [loan for loan in self._loans if now - loan.heard >= _QUIET]:
                    self._give_back(loan).set_result([])
        self._accept()
        for loan in list(self._loans):
            self._give_back(loan).set_result([])

    def _accept(self) -> None:
        with suppress(queue.Empty):
            while loan := self._offers.get_nowait():
                self._loans.add(loan)
                for channel in loan.link.channels:
                    self._selector.register(channel, selectors.EVENT_READ, loan)

    def _read(self, loan: _Loan, channel: socket.socket) -> None:
        try:
            if not (frames := loan.link.read(channel)):
                return
            loan.heard = loan.link.read_at
            left = loan.take(frames)
        except Exception as error:
            self._give_back(loan).set_exception(error)
        else:
            if left is not None:
                self._give_back(loan).set_result(left)

    def _give_back(self, loan: _Loan) -> Future[list[Frame]]:
        self._loans.remove(loan)
        for channel in loan.link.channels:
            self._selector.unregister(channel)
        return loan.outcome


class Source:
    """`problem` says why no data comes."""

    def __init__(
        self,
        number: int,
        address: Address,
        machines: Mapping[str, Machine],
        inbox: Inbox,
        remark: Callable[[str], None],
    ) -> None:
        self.number, self.address = number, address
        self.counts = Counter(dict.fromkeys(("frames", "connections", *FAULTS), 0))
        self.conversion: Conversion | None = None
        self.connected = False
        self.problem = "no configuration frame has come" if address.scheme == LISTEN else ""
        self._matches = Matches()
        self.failure: Exception | None = None
        self._machines, self._inbox, self._remark = machines, inbox, remark
        self._conversions: dict[Layout, Conversion] = {}
        self._sequencer = Sequencer(self.counts)
        self._streamed_at = 0.0

    @property
    def refusals(self) -> dict[int, str]:
        """Why each generator that the stream carries but cannot feed is refused."""
        return self._matches.refusals | (self.conversion.refusals if self.conversion else {})

    @property
    def refusal(self) -> str:
        """Why the stream feeds no generator at all, or nothing."""
        refusals, matches = self.refusals, self._matches
        if any(match.generator not in refusals for match in matches.matched):
            return ""
        return next(iter([*refusals.values(), *matches.problems]), "")

    def run(self, stopping: threading.Event, receiver: Receiver) -> None:
        """Follow the stream until told to stop."""
        retry = _FIRST_RETRY
        try:
            while not stopping.is_set():
                began = time.monotonic()
                try:
                    self._follow(stopping, receiver)
                except OSError as error:
                    self._report(reason(error), "Trying again.")
                except InputError as error:
                    if not self.counts["connections"]:
                        raise
                    self._report(str(error).rstrip("."), "Trying again.")
                self.connected = False
                self._deliver(self._sequencer.finish())
                # A device that sends a frame and hangs up must not be called in a tight loop.
                retry = _FIRST_RETRY if self._streamed_at - began > retry else retry
                stopping.wait(retry * random.uniform(*_RETRY_SPREAD))
                retry = min(2 * retry, _LONGEST_RETRY)
        except Exception as error:
            self.failure = error

    def _follow(self, stopping: threading.Event, receiver: Receiver) -> None:
        with (
            open_link(self.address) as link,
            closing(Session(link, self.address.stream_id, self.counts, self._adopt)) as session,
        ):
            self.connected = True
            self.counts["connections"] += 1
            while not stopping.is_set():
                wait = REORDER_WAIT / 4 if self._sequencer.is_holding else _POLL
                if self._pass_on(session, session.poll(wait)):
                    left = receiver.borrow(link, partial(self._take_data, session))
                    self._pass_on(session, session.take(left))

    def _take_data(self, session: Session, frames: list[Frame]) -> list[Frame] | None:
        """On the receiver's thread, take frames unless that could be slow."""
        is_data = all(frame.kind == FrameType.DATA for frame in frames)
        if not is_data or not self._inbox.has_room(self.number):
            return frames
        return None if self._pass_on(session, session.take(frames)) else []

    def _pass_on(self, session: Session, frames: list[Timed]) -> bool:
        """Deliver the frames that are due. Return whether the stream flows as it should."""
        due = []
        for timed in frames:
            if timed.time >= EARLIEST_TIME:
                due += self._sequencer.push(timed)
            else:
                self.counts["mistimed"] += 1
                self._report(_UNSET_CLOCK, "Such frames are left out.")
        self._deliver(due + self._sequencer.expire(time.monotonic()))
        return bool(due) and session.is_streaming and not self._sequencer.is_holding

    def _adopt(self, layout: Layout) -> None:
        old = self.conversion
        if old and old.layout.config == layout.config:
            new = old
        else:
            matches = match_stations(self.address.text, layout, self._machines)
            new = Conversion(layout, matches.matched, self._remark)
            if old:
                self._remark(f"{self.address.text}: the configuration has changed.")
                new.inherit(old)
            # The watcher says the refusals, unless they end it.
            is_lost = bool(old and not matches.refusals)
            for text in matches.remarks + matches.problems * is_lost:
                self._remark(text)
            self._matches = matches
        # Frames of the layout before may still wait in the sequencer.
        self._conversions = dict(list(self._conversions.items())[-1:]) | {layout: new}
        self.conversion = new

    def _deliver(self, frames: list[Timed]) -> None:
        deliveries = []
        for layout, run in itertools.groupby(frames, lambda timed: timed.layout):
            if conversion := self._conversions.get(layout):
                deliveries.append((conversion, list(run)))
            else:
                self.counts["unconfigured"] += len(list(run))
        if deliveries:
            self._inbox.put(self.number, deliveries)
        for leap in (timed.leap for timed in frames if timed.leap):
            what = "inserted" if leap > 0 else "left out"
            self._remark(f"{self.address.text}: a leap second was {what}, as its device announced.")
        if frames:
            self._streamed_at = time.monotonic()
            if self.problem:
                self.problem = ""
                self._remark(f"{self.address.text}: data is coming.")

    def _report(self, problem: str, consequence: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self._remark(f"{self.address.text}: {problem}. {consequence}")
