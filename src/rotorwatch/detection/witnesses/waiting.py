"""Hold a stream's rows until the other PMUs have reported the same instant."""

import math
import time

import numpy as np

from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.estimation.block import Block, joined

CLOCK_JUMP = 10.0  # s; a PMU that is further from the others has another clock


class WaitingRoom:
    """`late` counts the rows whose instant had gone, or lay far ahead."""

    def __init__(self, pmus: int) -> None:
        self.late = 0
        self._latest, self._heard = np.full(pmus, -math.inf), np.full(pmus, -math.inf)
        self._interval = np.zeros(pmus)  # the last between two of its rows
        self._released, self._origin = -math.inf, 0.0
        self._held: Block | None = None

    def release(self, new: Block) -> tuple[Block, Block]:
        """Take the rows that have come. Return those of complete instants, and the untimely ones.

        A block with no rows says that no more are coming, and releases all.
        """
        horizon = now = math.inf
        if len(new.time):
            now = self._note(new)
            if now < self._released - CLOCK_JUMP:  # most clocks have gone back
                self._released, self._held = -math.inf, None
            # A PMU that has just been heard is waited for, unless it lags too far.
            is_awaited = self._is_heard() & (self._latest >= now - t.LONGEST_WAIT)
            horizon = (self._latest + self._interval / 2)[is_awaited].min() + t.SAME_INSTANT
            self._origin = new.origin
        block, seconds = new, new.seconds
        if self._held:
            block, seconds = joined([self._held, new]), np.r_[self._held.seconds, seconds]
        is_timely = (seconds > self._released + t.SAME_INSTANT) & (seconds < now + CLOCK_JUMP)
        is_due, parts = is_timely & (seconds <= horizon), []
        for rows in map(np.flatnonzero, (is_due, is_timely & ~is_due, ~is_timely)):
            parts.append(part := block.samples(rows))
            part.seconds, part.origin = seconds[rows], self._origin
        due, held, untimely = parts
        self._held = held if len(held.time) else None
        self._released = due.seconds.max(initial=self._released)
        self.late += len(untimely.time)
        return due, untimely

    def _note(self, new: Block) -> float:
        """Return the time by the median PMU, so that one wrong clock cannot take the rest along."""
        before, counts = (
            self._latest.copy(),
            np.bincount(new.generator, minlength=len(self._latest)),
        )
        self._latest[new.generator], self._heard[new.generator] = new.seconds, time.monotonic()
        pmus = np.flatnonzero(counts)
        steps = (self._latest[pmus] - before[pmus]) / counts[pmus]
        self._interval[pmus] = np.clip(
            np.fmin(steps, 2 * self._interval[pmus] + t.SAME_INSTANT), 0, t.LONGEST_WAIT
        )
        latest = self._latest[self._is_heard()]
        return float(np.partition(latest, len(latest) // 2)[len(latest) // 2])

    def _is_heard(self) -> np.ndarray:
        return self._heard >= self._heard.max() - t.LONGEST_WAIT
