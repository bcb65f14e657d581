"""Raise an alarm for each generator that should be heard and is not, or is heard late."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from rotorwatch._base.wording import listed
from rotorwatch.estimation.block import Block
from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.live.events import LAG, SILENCE, Alarms
from rotorwatch.live.fleet import Fleet
from rotorwatch.live.source import Source
from rotorwatch.recording.samples import Mask

_SILENT_AFTER = 1.0  # s; longer than a concentrator's wait and a TCP retransmission together
_MOST_EXPLAINED = 10  # refusals that are printed in full at a time
_SLOW_INTERVALS = 2.5  # of a slow stream, which must miss two frames
_MOST_LAG = 2.0  # s between streams; a concentrator's wait and a network's delay stay well below
_LAG_ENDS = 1.0  # s, less than that so that the alarm does not chatter
_LAG_LASTS = 1.0  # s, in which a stream that has only stalled catches up


class Silence:
    """`stale` marks the silent generators, and `expected` those that a stream has or may have.

    `refusals` says why a generator that a stream carries is read from none. `names` may go on
    with other PMUs, and `determined` then says for which generators some of those can stand in.
    """

    def __init__(
        self,
        names: Sequence[str],
        sources: Sequence[Source],
        fleet: Fleet,
        alarms: Alarms,
        remark: Callable[[str], None],
        determined: Callable[[Mask], Mask] | None = None,
    ) -> None:
        self._names, self._sources, self._fleet = names, sources, fleet
        self._alarms, self._remark = alarms, remark
        self._determined = determined
        self.stale = np.zeros(len(fleet.time), bool)
        self.expected = np.ones(len(fleet.time), bool)
        self._refused: dict[int, str] = {}  # other PMUs too
        self.refusals: dict[int, str] = {}
        self._carrier = np.full(len(names), -1)  # a source whose configuration has named it

    def note(self, rows: Block) -> None:
        """End the silence of these rows' generators."""
        if self.stale.any():
            generators, first = np.unique(rows.generator, return_index=True)
            for generator, row in zip(generators.tolist(), first.tolist(), strict=True):
                if self.stale[generator]:
                    self._end(generator, int(rows.time[row]))

    def check(self, now: float, first_due: float, waiting: Collection[int]) -> None:
        """Look for new silence. Sources in `waiting` have frames that are not yet estimated."""
        self._find_refused()
        self._find_expected()
        fleet = self._fleet
        limits = np.array([*map(_limit, self._sources), _SILENT_AFTER])[fleet.source]
        late = now > np.where(fleet.source >= 0, fleet.heard + limits, first_due)
        for generator in np.flatnonzero(late & self.expected & ~self.stale).tolist():
            if fleet.source[generator] not in waiting:
                self.stale[generator] = True
                time = int(fleet.time[generator]) if fleet.samples[generator] else None
                self._alarms.start(SILENCE, generator, time, self.cause(generator))

    def cause(self, generator: int) -> str:
        """Say why a generator is silent, as far as that is known now."""
        if refusal := self.refusals.get(generator):
            return "refused: " + refusal.partition("\n")[0].partition(" To ")[0]
        if not self.expected[generator]:
            return "no stream has a station of its name"
        number = self._fleet.source[generator]
        number = self._carrier[generator] if number < 0 else number
        sources = [self._sources[number]] if number >= 0 else self._sources
        source = next((source for source in sources if not source.conversion), sources[0])
        problem = source.problem
        if not problem and source.conversion and generator not in source.conversion.index:
            problem = "its configuration now has no usable channels for this generator"
        return f"no data from {source.address.text}" + f": {problem}" * bool(problem)

    def _find_refused(self) -> None:
        by_source = [source.refusals for source in self._sources]
        refusals = {number: why for own in by_source for number, why in own.items()}
        for source, own in zip(self._sources, by_source, strict=True):
            if refusals and source.conversion:
                for generator in set(source.conversion.index.tolist()) - own.keys():
                    refusals.pop(generator, None)
        new = [generator for generator in refusals if generator not in self._refused]
        for generator in new[:_MOST_EXPLAINED]:
            self._remark(refusals[generator])
        if others := [self._names[generator] for generator in new[_MOST_EXPLAINED:]]:
            self._remark(f"Also refused: {listed(others)}. The summary with --json says why.")
        self._refused = refusals
        self.refusals = {n: why for n, why in refusals.items() if n < len(self.stale)}

    def _find_expected(self) -> None:
        conversions = [source.conversion for source in self._sources]
        for number, conversion in enumerate(conversions):
            if conversion:
                self._carrier[conversion.index] = number
        if not all(conversions):
            return
        carried = self._carrier >= 0
        carried[list(self._refused)] = False
        if self._determined:
            carried = carried[: len(self.stale)] | self._determined(carried)
        carried |= self._fleet.source >= 0
        absent = np.flatnonzero(self.expected & ~carried).tolist()
        self.expected = carried
        if absent:
            names = listed([self._names[generator] for generator in absent])
            self._remark(f"Not watched, as no stream has usable channels for them: {names}.")
        for generator in absent:
            if self.stale[generator]:
                self._end(generator, None)

    def _end(self, generator: int, time: int | None) -> None:
        self.stale[generator] = False
        self._alarms.end(SILENCE, generator, time)


class Lag:
    """Compares the streams' stamps. `seconds` is how far each generator is behind, if in alarm."""

    def __init__(self, sources: Sequence[Source], fleet: Fleet, alarms: Alarms) -> None:
        self._sources, self._fleet, self._alarms = sources, fleet, alarms
        self.seconds = np.zeros(len(fleet.time))  # below 0 for one that is ahead
        self._apart_since = np.full(len(sources), math.inf)

    def check(self, now: float, silent: Mask) -> None:
        """Start and end the alarms. A silent generator keeps its alarm, if it has one."""
        fleet, heard = self._fleet, np.flatnonzero((self._fleet.samples > 0) & ~silent)
        if len(self._sources) < 2 or not len(heard):
            return
        source = fleet.source[heard]
        clocks = np.full(len(self._sources), np.nan)  # each stream's, against this computer's
        np.fmax.at(clocks, source, fleet.time[heard] / MICROSECONDS - fleet.heard[heard])
        # The middle stream is taken as right, and of two the earlier, as a delay is likelier.
        known = np.sort(clocks[np.isfinite(clocks)])
        behind = known[len(known) // 2] - clocks
        is_apart = np.abs(behind) > _MOST_LAG
        self._apart_since = np.where(is_apart, np.minimum(self._apart_since, now), math.inf)
        was_late = self.seconds[heard] != 0
        is_late = (now - self._apart_since >= _LAG_LASTS)[source]
        is_late |= was_late & (np.abs(behind) > _LAG_ENDS)[source]
        self.seconds[heard] = np.where(is_late, behind[source], 0)
        for generator in heard[is_late != was_late].tolist():
            if self.seconds[generator]:
                time = int(fleet.time[generator])
                self._alarms.start(LAG, generator, time, self.cause(generator))
            else:
                self._alarms.end(LAG, generator, int(fleet.time[generator]))

    def cause(self, generator: int) -> str:
        """Say how far a generator's stream is from the others."""
        source, seconds = self._sources[self._fleet.source[generator]], self.seconds[generator]
        side = "behind" if seconds > 0 else "ahead of"
        return f"{source.address.text} is {abs(seconds):,.1f} s {side} the other streams"


def _limit(source: Source) -> float:
    config = source.conversion.layout.config if source.conversion else None
    return max(_SILENT_AFTER, _SLOW_INTERVALS * config.interval if config and config.rate else 0)
