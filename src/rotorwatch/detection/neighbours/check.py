"""The check as a stage: rows in, and a finding for each row out."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rotorwatch.detection.neighbours.departures import DRIFTING
from rotorwatch.detection.neighbours.kernel import run_check
from rotorwatch.detection.neighbours.state import CLOCK, LEAST_GROUP, NEVER, PENDING, fresh_state
from rotorwatch.detection.neighbours.ticks import tick_of
from rotorwatch.estimation import causes
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.catalogue import FALSE_ALARM_RATE
from rotorwatch.estimation.guard.tuning import LEAST_THRESHOLD
from rotorwatch.estimation.rows import FINDING, read_only
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import REQUIRED_CHANNELS, Remark

Floats = NDArray[np.float64]
Findings = NDArray[np.void]

_LATE_ROWS = (
    "{:,} rows were not checked against the other generators: they come after too many rows of a "
    "later time to be held in memory. Sort the file by time"
)
_LONGEST_DELAY = 1.5  # s that a stream may be behind the others
_NO_HORIZON = -NEVER
_ROWS_LATELY = 120  # for each generator; 2 s at the usual rate


class NeighbourCheck:
    """Checks generators against each other. It keeps its state, so rows may come in pieces."""

    def __init__(
        self,
        machines: Mapping[str, Machine],
        false_alarm_rate: float = FALSE_ALARM_RATE,
        *,
        live: bool = False,
    ) -> None:
        self._threshold, self._live = max(-math.log(false_alarm_rate), LEAST_THRESHOLD), live
        self._is_known = np.zeros(len(machines), bool)
        # Units are kept in the order of their names, so that no other order can matter.
        names = sorted(machines)
        rank = {name: position for position, name in enumerate(names)}
        self._rank = np.array([rank[name] for name in machines], np.int32)
        self._machines = [machines[name] for name in names]
        # Live rows: each generator's last time, and the count of all rows when that came.
        self._latest, self._heard = np.full(len(names), np.nan), np.zeros(len(names), np.int64)
        self._interval = np.full(len(names), np.nan)  # the shortest between two of its rows
        self._rows, self._horizon = 0, NEVER
        self._start()

    def _start(self) -> None:
        count, self._clock = len(self._rank), np.zeros(1, CLOCK)
        self._clock["next"] = NEVER
        self._units, groups = fresh_state(self._machines)
        scratch = np.zeros(count, np.int32), np.zeros(count + 1)
        self._memory = (self._units, groups, *scratch, self._clock, self._threshold)

    def process(self, block: Block) -> Block:
        """Give a block its findings. Their times are from the block's own origin."""
        take, time = (
            self.take_live if self._live else self.take_recorded,
            block.seconds + block.origin,
        )
        self._is_known[block.generator] = True
        if self._live or self._is_known.sum() >= LEAST_GROUP:
            block.findings = take(block.generator, time, block.channels)
            block.findings["since"] -= block.origin
        elif len(time):  # these rows go by unchecked
            self._clock["next"] = tick_of(time.max())
        return block

    @property
    def remarks(self) -> list[Remark]:
        """Say if rows could not be checked."""
        return [Remark(None, _LATE_ROWS.format(self.late_rows))] if self.late_rows else []

    @property
    def apart(self) -> NDArray[np.float32]:
        """Each generator's angle from its usual place in the consensus, or NaN if unchecked."""
        return self._units["finding"]["apart"][self._rank]

    @property
    def late_rows(self) -> int:
        """How many rows came too far from the others' time to be checked."""
        return int(self._clock["late"][0])

    def take_recorded(
        self, index: NDArray[np.int32], time: Floats, channels: Mapping[str, Floats]
    ) -> Findings:
        """Check rows, in any order, that no later call will precede."""
        return self._run(index, time, channels, _NO_HORIZON)

    def take_live(
        self, index: NDArray[np.int32], time: Floats, channels: Mapping[str, Floats]
    ) -> Findings:
        """Check rows as they arrive, waiting for generators that are a little behind."""
        if len(time):
            self._rows += len(time)
            gaps = time - self._latest[index]
            np.fmin.at(self._interval, index, np.where(gaps > 0, gaps, np.nan))
            self._latest[index], self._heard[index] = time, self._rows
            if tick_of(time.max()) != self._horizon:
                self._move_horizon(len(time))
        return self._run(index, time, channels, self._horizon)

    def work_ahead(self) -> None:
        """Judge the open tick now if no more rows are due for it, so that no later row waits."""
        due, tick = self._latest + np.fmax(self._interval, 0), int(self._clock["next"][0])
        if tick != NEVER and tick_of(np.nanmax(due)) > tick < tick_of(due[self._awaited(0)].min()):
            self._run(np.empty(0, np.int32), np.empty(0), {}, self._horizon, is_tick_over=True)

    def _awaited(self, batch: int) -> NDArray[np.intp]:
        """Go by the median generator, so that one wrong clock cannot take the check with it."""
        lately = self._rows - batch - _ROWS_LATELY * int(np.count_nonzero(self._heard))
        heard = np.flatnonzero(self._heard > max(lately, 0))
        latest = self._latest[heard]
        middle = np.partition(latest, len(latest) // 2)[len(latest) // 2]
        return heard[latest >= middle - _LONGEST_DELAY]

    def _move_horizon(self, batch: int) -> None:
        horizon = tick_of(self._latest[self._awaited(batch)].min())
        if horizon < self._horizon - PENDING:  # most clocks have gone back
            self._start()
        self._horizon = horizon

    def _run(
        self,
        index: NDArray[np.int32],
        time: Floats,
        channels: Mapping[str, Floats],
        horizon: int,
        *,
        is_tick_over: bool = False,
    ) -> Findings:
        ordered = not (time[1:] < time[:-1]).any()
        order = np.empty(0, np.intp) if ordered else np.argsort(time, kind="stable")
        given = (channels.get(name, ()) for name in REQUIRED_CHANNELS)
        measured = (
            read_only(c if len(c) else np.full(len(time), np.nan), np.float64) for c in given
        )
        rows = (order, self._rank[index], read_only(time, np.float64), *measured)
        findings = np.zeros(len(time), FINDING)
        run_check(self._memory, rows, horizon, is_tick_over, findings)
        if (drifting := findings["cause"] == DRIFTING).any():
            findings["cause"][drifting] = causes.drift_codes(np.degrees(findings["rate"][drifting]))
        return findings
