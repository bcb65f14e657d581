"""Raise an alarm for each generator that should be heard and is not."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from rotorwatch._base.wording import listed
from rotorwatch.estimation.block import Block
from rotorwatch.live.events import SILENCE, Alarms
from rotorwatch.live.fleet import Fleet
from rotorwatch.live.source import Source

_SILENT_AFTER = 1.0  # s; longer than a concentrator's wait and a TCP retransmission together
_MOST_EXPLAINED = 10  # refusals that are printed in full at a time
_SLOW_INTERVALS = 2.5  # of a slow stream, which must miss two frames


class Silence:
    """`stale` marks the silent generators, and `expected` those that a stream has or may have.

    `refusals` says why a generator that a stream carries is read from none.
    """

    def __init__(
        self,
        names: Sequence[str],
        sources: Sequence[Source],
        fleet: Fleet,
        alarms: Alarms,
        remark: Callable[[str], None],
    ) -> None:
        self._names, self._sources, self._fleet = names, sources, fleet
        self._alarms, self._remark = alarms, remark
        self.stale = np.zeros(len(names), bool)
        self.expected = np.ones(len(names), bool)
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
        new = [generator for generator in refusals if generator not in self.refusals]
        for generator in new[:_MOST_EXPLAINED]:
            self._remark(refusals[generator])
        if others := [self._names[generator] for generator in new[_MOST_EXPLAINED:]]:
            self._remark(f"Also refused: {listed(others)}. The summary with --json says why.")
        self.refusals = refusals

    def _find_expected(self) -> None:
        conversions = [source.conversion for source in self._sources]
        for number, conversion in enumerate(conversions):
            if conversion:
                self._carrier[conversion.index] = number
        if not all(conversions):
            return
        carried = self._carrier >= 0
        carried[list(self.refusals)] = False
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


def _limit(source: Source) -> float:
    config = source.conversion.layout.config if source.conversion else None
    return max(_SILENT_AFTER, _SLOW_INTERVALS * config.interval if config and config.rate else 0)
