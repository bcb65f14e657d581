"""The check as a stage: rows in, and a finding for each row out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.kernel import run_check
from rotorwatch.detection.neighbours.state import CLOCK, FINDING, GROUP, NEVER, fresh_units
from rotorwatch.detection.neighbours.ticks import tick_of
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import REQUIRED_CHANNELS

Floats = NDArray[np.float64]
Findings = NDArray[np.void]

_NO_HORIZON = -NEVER
_ROWS_LATELY = 120  # for each generator; 2 s at the usual rate


class NeighbourCheck:
    """Checks generators against each other. It keeps its state, so rows may come in pieces."""

    def __init__(self, machines: Mapping[str, Machine]) -> None:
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
        count = len(self._rank)
        self._units, self._clock = fresh_units(self._machines), np.zeros(1, CLOCK)
        self._clock["next"] = NEVER
        groups, members = np.zeros(t.MOST_GROUPS, GROUP), np.zeros(count, np.int32)
        self._memory = (self._units, groups, members, np.zeros(count), self._clock)

    @property
    def size(self) -> int:
        """The number of generators."""
        return len(self._rank)

    @property
    def apart(self) -> NDArray[np.float32]:
        """Each generator's angle from its usual place in the consensus, or NaN if unchecked."""
        return self._units["finding"]["apart"][self._rank]

    @property
    def late_rows(self) -> int:
        """How many rows came too far from the others' time to be checked."""
        return int(self._clock["late"][0])

    def skip_to(self, time: float) -> None:
        """Note that the rows up to this time have gone by unchecked."""
        self._clock["next"] = tick_of(time)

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
        return heard[latest >= middle - t.LONGEST_DELAY]

    def _move_horizon(self, batch: int) -> None:
        horizon = tick_of(self._latest[self._awaited(batch)].min())
        if horizon < self._horizon - t.PENDING:  # most clocks have gone back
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
        measured = (_plain(c if len(c) else np.full(len(time), np.nan)) for c in given)
        rows = (order, self._rank[index], _plain(time), *measured)
        findings = np.zeros(len(time), FINDING)
        run_check(self._memory, rows, horizon, is_tick_over, findings)
        return findings


def _plain(values: Any) -> Floats:
    """Return the one kind of array that the kernel is compiled for."""
    view = np.require(values, np.float64, ["C", "A"]).view(np.ndarray)
    view.flags.writeable = False
    return view
