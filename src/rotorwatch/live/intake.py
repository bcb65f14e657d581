"""Turn the frames that have come into rows for the filters."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.estimation.block import Block, joined
from rotorwatch.io.c37118.data_frames import doubts_clock
from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.io.c37118.stream import Timed
from rotorwatch.live.conversion import Conversion, Samples, SideBySide
from rotorwatch.live.events import CLOCK, Alarms
from rotorwatch.live.fleet import Fleet
from rotorwatch.live.inbox import Delivery
from rotorwatch.live.source import Source

_FEWEST_SHARING = 3  # streams, below which reading each by itself is as quick
_LEAST_FILLED = 0.2  # of the wide frames; the rest is decoded for nothing
_REGROUPING = (
    1.0  # s between looks at which streams can be read together; a new group costs a frame
)


class Intake:
    """Reads streams together where it can. `reset` starts one generator's filter afresh."""

    def __init__(
        self,
        names: Sequence[str],
        sources: Sequence[Source],
        fleet: Fleet,
        alarms: Alarms,
        reset: Callable[[int], None],
    ) -> None:
        self._sources, self._fleet, self._alarms, self._reset = sources, fleet, alarms, reset
        self._names, self._origin = pd.CategoricalDtype(names), 0
        self._generators = len(alarms.started)  # any further names are of other PMUs
        self._shared: SideBySide | None = None
        self._numbers: list[int] = []  # of the sources that share
        self._grouped_at = -math.inf

    def read(self, deliveries: Sequence[Delivery]) -> Block:
        """Return the samples to use, each generator's in time order."""
        runs: dict[int, list[tuple[Conversion, list[Timed]]]] = {}
        ordered = sorted(deliveries, key=lambda delivery: delivery.source)
        for (source, conversion), run in itertools.groupby(ordered, lambda d: d[:2]):
            frames = [timed for delivery in run for timed in delivery.frames]
            runs.setdefault(source, []).append((conversion, frames))
        if (now := time.monotonic()) - self._grouped_at >= _REGROUPING:
            self._grouped_at = now
            self._regroup()
        parts = []
        if shared := self._shared:
            together = [self._plain_frames(shared, runs.get(n, [])) for n in self._numbers]
            counts = [len(frames) for frames in together]
            if sum(counts) > _LEAST_FILLED * len(counts) * max(counts):
                parts.append(self._read_together(shared, together))
                for number in itertools.compress(self._numbers, counts):
                    del runs[number]
        parts += [self._read_alone(source, *run) for source, own in runs.items() for run in own]
        block = joined(parts)
        if len(block.time):
            self._origin = self._origin or int(block.time[0])
        block.names, block.seconds = self._names, (block.time - self._origin) / MICROSECONDS
        block.origin = self._origin % MICROSECONDS / MICROSECONDS
        return block

    def _regroup(self) -> None:
        members: dict[int, Conversion] = {}
        taken = np.zeros(len(self._fleet.samples), bool)
        for source in self._sources:
            # A standby has the generators of another source, and is read after it.
            if (own := source.conversion) and any(own.recipes) and not taken[own.index].any():
                members[source.number], taken[own.index] = own, True
        self._numbers, conversions = list(members), list(members.values())
        if len(conversions) < _FEWEST_SHARING:
            self._shared = None
        elif not self._shared or self._shared.conversions != conversions:
            self._shared = SideBySide(conversions)
        elif not all(map(self._shared.can_read, conversions)):
            self._shared.refresh()

    @staticmethod
    def _plain_frames(
        shared: SideBySide, runs: list[tuple[Conversion, list[Timed]]]
    ) -> list[Timed]:
        """Return a source's frames, or none if it must be read by itself."""
        if len(runs) != 1 or not shared.can_read(runs[0][0]):
            return []
        frames = runs[0][1]
        return [] if any(t.jump or doubts_clock(t.frame.quality) for t in frames) else frames

    def _read_together(self, shared: SideBySide, frames: list[list[Timed]]) -> Block:
        samples = shared(frames)
        depth = len(samples.present)
        times = np.array([[t.time for t in own] + [0] * (depth - len(own)) for own in frames]).T
        arrivals = np.array([own[-1].arrival if own else 0.0 for own in frames])
        sources, times, arrivals = (
            np.take(by_stream, shared.member, axis=-1)
            for by_stream in (self._numbers, times, arrivals)
        )
        return self._claim(sources, shared.index, samples, times, arrivals)

    def _read_alone(self, source: int, conversion: Conversion, frames: list[Timed]) -> Block:
        times = np.array([[timed.time] for timed in frames]).repeat(len(conversion.index), axis=1)
        rows = self._claim(source, conversion.index, conversion(frames), times, frames[-1].arrival)
        for timed in (timed for timed in frames if timed.jump):
            cause = f"the device's clock jumped by {timed.jump:+,.3f} s"
            for generator in np.unique(rows.generator[rows.generator < self._generators]).tolist():
                self._alarms.start(CLOCK, generator, timed.time, cause, jump=round(timed.jump, 6))
                self._alarms.end(CLOCK, generator, timed.time)
        return rows

    def _claim(
        self,
        source: Any,
        index: NDArray[np.int32],
        samples: Samples,
        times: NDArray[np.int64],
        arrival: Any,
    ) -> Block:
        used = self._fleet.claim(source, index, samples.present, times, arrival)
        if samples.restart.any():
            for generator in index[samples.restart & used.any(axis=0)].tolist():
                if generator < self._generators:
                    self._reset(generator)
        return Block(
            index[used.nonzero()[1]],
            times[used],
            {name: values[used] for name, values in samples.channels.items()},
            samples.invalid[used],
        )
