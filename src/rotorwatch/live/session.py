"""The conversation with a device over one connection.

It asks for the configuration, then for data, and at the end for the data to stop. It never asks
for a header frame, which many devices do not answer.
"""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress

from rotorwatch.io.c37118.data_frames import CONFIG_CHANGE, Layout
from rotorwatch.io.c37118.frames import (
    CONFIG_KINDS,
    Command,
    Frame,
    FrameError,
    FrameType,
    command_frame,
)
from rotorwatch.io.c37118.stream import Stream, Timed
from rotorwatch.live.link import Link

DEFAULT_STREAM_ID = 1
ANSWER_WAIT = 0.5  # s for a configuration, before another kind is asked for or held data goes on
_PROBE_AFTER = 2.0  # s without data, after which the device is asked again
_DEAD_AFTER = 5.0  # s without any frame, after which the connection is given up
_IDLE_AFTER = 60.0  # s without data from a device that still answers, likewise
_MOST_HELD = 240  # frames that await a configuration: a second at the highest rate
# Frame 2 is the one that every device has. One too large for it has only frame 3.
_REQUESTS = (
    *(Command.SEND_CONFIG_2, Command.SEND_CONFIG_2, Command.SEND_CONFIG_3),
    *(Command.SEND_CONFIG_2, Command.SEND_CONFIG_2, Command.SEND_CONFIG_1),
)


class Session:
    """Gives a device's data frames, each with the layout that it was sent in.

    `adopt` is called with a layout before its first frame is given or asked for.
    """

    def __init__(
        self,
        link: Link,
        stream_id: int | None,
        counts: Counter[str],
        adopt: Callable[[Layout], None],
    ) -> None:
        self._link, self._counts, self._adopt = link, counts, adopt
        self._asked_id = stream_id
        # A device answers on its own link, whatever it calls itself; a port may hear many.
        self._stream_id = None if link.takes_requests else stream_id
        self._stream = Stream()
        self._adopted: Layout | None = None
        self._requests = itertools.cycle(_REQUESTS)
        self._held: deque[tuple[Frame, float]] = deque()
        self._hold_until = self._start_at = self._asked_at = -math.inf
        self._wants_start = False
        self._change_flags = b""
        self._fault = ""
        self._last_frame = self._last_data = time.monotonic()

    @property
    def is_streaming(self) -> bool:
        """Whether data frames pass as they come, with nothing to ask for or to wait for."""
        is_current = self._adopted is not None and self._adopted is self._stream.layout
        return is_current and not self._held and not self._wants_start

    def poll(self, timeout: float) -> list[Timed]:
        """Wait up to `timeout` seconds. Raises `OSError` once the connection is no use."""
        # After a long wait for room in the queue, it is not the device that was silent.
        if time.monotonic() - self._last_frame > _DEAD_AFTER and (frames := self._link.receive(0)):
            return self.take(frames)
        if self._link.takes_requests:
            self._keep_talking(time.monotonic())
        return self.take(self._link.receive(timeout))

    def take(self, frames: list[Frame]) -> list[Timed]:
        """Take the frames that were last read from the link."""
        now, ready = self._link.read_at, list[Timed]()
        self._counts["corrupt"] += self._link.damaged
        self._link.damaged = 0
        for frame in frames:
            if self._stream_id not in (None, frame.stream_id):
                self._counts["foreign"] += 1
                continue
            self._last_frame = now
            if frame.kind in CONFIG_KINDS:
                self._configure(frame, now)
            elif frame.kind == FrameType.DATA:
                self._hold(frame, now)
            ready += self._release(now)
        return ready + self._release(now)

    def close(self) -> None:
        """Ask the device to stop, which one that sends by UDP would otherwise never do."""
        if self._adopted:
            with suppress(OSError):
                self._send(Command.STOP)

    def _keep_talking(self, now: float) -> None:
        layout = self._stream.layout
        slow = max(0, -layout.config.rate) if layout else 0
        if (
            now - self._last_frame > _DEAD_AFTER + slow
            or now - self._last_data > _IDLE_AFTER + slow
        ):
            unconfigured = "no configuration came; a device answers only to its own --id"
            raise TimeoutError(self._fault or ("no data came" if layout else unconfigured))
        if layout is None:
            if now - self._asked_at >= ANSWER_WAIT:
                self._ask(next(self._requests), now)
        elif self._wants_start:
            if now >= self._start_at:
                self._use(layout)
                self._send(Command.START)
                self._wants_start = False
                self._last_frame = self._asked_at = time.monotonic()
        elif now - max(self._last_data, self._asked_at) > _PROBE_AFTER + slow:
            self._ask_again(now)

    def _configure(self, frame: Frame, now: float) -> None:
        before = self._stream.layout
        try:
            if not self._stream.configure(frame):
                return
        except FrameError as error:
            self._counts["corrupt"] += 1
            self._fault = str(error)
            return
        layout = self._stream.layout
        assert layout is not None
        self._stream_id, self._fault = frame.stream_id, ""
        self._hold_until = self._start_at = now
        self._wants_start |= layout is not before or now - self._last_data > _PROBE_AFTER
        cut = layout.config.may_have_cut_names and self._stream.described_by != FrameType.CONFIG_3
        if cut and layout is not before and self._link.takes_requests:
            self._ask(Command.SEND_CONFIG_3, now)
            self._hold_until = self._start_at = now + ANSWER_WAIT

    def _hold(self, frame: Frame, now: float) -> None:
        layout = self._stream.layout
        if layout is None or len(frame.body) != layout.body_size:
            doubtful = now - self._asked_at > ANSWER_WAIT
        else:
            # The 2005 edition sets the bit after a change, and the 2011 one clears it then.
            flags = (layout.status_words(frame.body) & CONFIG_CHANGE).tobytes()
            doubtful, self._change_flags = self._change_flags not in (b"", flags), flags
        if doubtful and layout and self._link.takes_requests and now >= self._hold_until:
            self._ask_again(now)
            self._hold_until = now + ANSWER_WAIT
        self._held.append((frame, now))
        if len(self._held) > _MOST_HELD:
            self._held.popleft()
            self._counts["unconfigured"] += 1

    def _release(self, now: float) -> list[Timed]:
        layout, ready = self._stream.layout, []
        if not self._held or layout is None or now < self._hold_until:
            return []
        self._use(layout)
        while self._held:
            frame, arrival = self._held.popleft()
            if len(frame.body) == layout.body_size and frame.stream_id == self._stream_id:
                stamp = frame.microseconds(layout.config.time_base)
                ready.append(Timed(stamp, arrival, frame, layout))
                self._last_data = now
            else:
                self._counts["unconfigured"] += 1
        return ready

    def _use(self, layout: Layout) -> None:
        if layout is not self._adopted:
            self._adopted, self._change_flags = layout, b""
            self._adopt(layout)
            self._last_frame = time.monotonic()

    def _ask_again(self, now: float) -> None:
        by_frame_3 = self._stream.described_by == FrameType.CONFIG_3
        self._ask(Command.SEND_CONFIG_3 if by_frame_3 else Command.SEND_CONFIG_2, now)

    def _ask(self, command: Command, now: float) -> None:
        self._send(command)
        self._asked_at = now

    def _send(self, command: Command) -> None:
        known = (self._asked_id, self._stream_id, DEFAULT_STREAM_ID)
        stream_id = next(number for number in known if number is not None)
        self._link.send(command_frame(command, stream_id, int(time.time())))
