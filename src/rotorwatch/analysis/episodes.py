"""Gather the samples in alarm into episodes, by one rule for files and streams.

An episode starts at a sample in alarm. It is over once a trusted sample comes `CALM` after its
last one, so that an alarm does not chatter.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.estimation import causes
from rotorwatch.recording.columns import CHANNELS
from rotorwatch.recording.samples import SAME_INSTANT, Floats, Mask
from rotorwatch.recording.table import seconds

CALM = 0.5  # s
EPISODE_COLUMNS = ("generator", "start", "end", "samples", "channels", "cause")
_ACCEPTED = causes.describe(causes.Kind.ACCEPTED)

Integers = NDArray[np.integer[Any]]


class Episode(NamedTuple):
    """`start` and `end` stamp its first and last samples in alarm. `cause` is the commonest."""

    generator: int
    start: Any
    end: Any
    samples: int
    channels: tuple[str, ...]
    cause: str


class Change(NamedTuple):
    """At this row an episode started or, if it is given, was found to be over."""

    row: int
    ended: Episode | None = None


class EpisodeTracker:
    """Follows the episodes of numbered generators. `active` marks those that are in one."""

    def __init__(self, describe: Callable[[int], str], generators: int = 0) -> None:
        self._describe = describe
        self._causes: list[str] = []  # in words, in the order of the tallies' columns
        self.active = np.zeros(generators, bool)
        self._last_alarm = np.zeros(generators)  # s
        self._stamps = np.empty((generators, 2), object)
        self._tallies = np.zeros((generators, 0), np.int64)

    def add(
        self, generator: Integers, time: Floats, stamps: Any, alarm: Mask, cause: Integers
    ) -> list[Change]:
        """Take the next samples, each generator's in order. `stamps` are their times as shown."""
        self._make_room(int(generator.max(initial=-1)) + 1)
        concerned = self.active.copy()
        concerned[generator[alarm]] = True
        rows = np.flatnonzero(concerned[generator])
        if not len(rows):
            return []
        rows = rows[np.argsort(generator[rows], kind="stable")]
        owner, time, alarm = generator[rows], time[rows], alarm[rows]
        first = np.diff(owner, prepend=-1) != 0
        last = np.roll(first, -1)

        last_alarm = _held(np.where(alarm, time, self._last_alarm[owner]), alarm | first)
        calm = np.abs(time - last_alarm) >= CALM - SAME_INSTANT
        active = _held(alarm | (~calm & self.active[owner]), alarm | calm | first)
        was_active = np.where(first, self.active[owner], np.roll(active, 1))
        starts, over = active & ~was_active, was_active & ~active
        carried = first & was_active

        # Each episode that these rows touch gets a number, a tally and its two stamps.
        episode = np.cumsum(starts | carried) - 1
        is_carried = carried[starts | carried]
        columns = self._columns(cause[rows[alarm]])
        shape = (len(is_carried), len(self._causes))
        cells = np.ravel_multi_index((episode[alarm], columns), shape)
        tallies = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        tallies[is_carried] += self._tallies[owner[carried]]
        ends = np.empty((len(is_carried), 2), object)
        ends[is_carried] = self._stamps[owner[carried]]
        ends[~is_carried, 0] = np.asarray(stamps[rows[starts]], object)
        final = np.flatnonzero(alarm)[np.diff(episode[alarm], append=-1) != 0]
        ends[episode[final], 1] = np.asarray(stamps[rows[final]], object)

        self.active[owner[last]], self._last_alarm[owner[last]] = active[last], last_alarm[last]
        going_on = last & active
        self._tallies[owner[going_on]] = tallies[episode[going_on]]
        self._stamps[owner[going_on]] = ends[episode[going_on]]
        changes = [Change(row) for row in rows[starts].tolist()]
        for row, number, place in zip(rows[over], owner[over], episode[over], strict=True):
            changes.append(
                Change(int(row), self._episode(int(number), ends[place], tallies[place]))
            )
        return sorted(changes, key=lambda change: change.row)

    def unfinished(self) -> list[Episode]:
        """Return the episodes that are going on, as they stand."""
        numbers = np.flatnonzero(self.active)
        return [self._episode(int(n), self._stamps[n], self._tallies[n]) for n in numbers]

    def _make_room(self, generators: int) -> None:
        if (more := generators - len(self.active)) > 0:
            self.active = np.pad(self.active, (0, more))
            self._last_alarm = np.pad(self._last_alarm, (0, more))
            self._stamps = np.pad(self._stamps, ((0, more), (0, 0)))
            self._tallies = np.pad(self._tallies, ((0, more), (0, 0)))

    def _columns(self, codes: Integers) -> Integers:
        distinct, which = np.unique(codes, return_inverse=True)
        words = [self._describe(code) for code in distinct.tolist()]
        if new := [cause for cause in dict.fromkeys(words) if cause not in self._causes]:
            self._causes += new
            self._tallies = np.pad(self._tallies, ((0, 0), (0, len(new))))
        return np.array([self._causes.index(cause) for cause in words], np.intp)[which]

    def _episode(self, generator: int, stamps: Sequence[Any], tally: Integers) -> Episode:
        suspects: set[str] = set()
        kinds: dict[str, int] = {}
        for column in np.flatnonzero(tally):
            channels, words = causes.parse(self._causes[column])
            suspects.update(channels)
            kinds[words] = kinds.get(words, 0) + int(tally[column])
        accepted = kinds.pop(_ACCEPTED, 0)
        story = sorted(kinds, key=lambda words: (-kinds[words], words))[:1]
        named = tuple(channel for channel in CHANNELS if channel in suspects)
        cause = "; ".join(story + [_ACCEPTED] * bool(accepted))
        return Episode(generator, stamps[0], stamps[1], int(tally.sum()), named, cause)


def _held(values: NDArray[Any], fresh: Mask) -> NDArray[Any]:
    """Hold each fresh value until the next one."""
    return values[np.maximum.accumulate(np.where(fresh, np.arange(len(values)), 0))]


class EpisodeLog:
    """Lists the episodes of estimates that may come in pieces."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._words: list[str] = []
        self._tracker = EpisodeTracker(lambda code: self._words[code])
        self._ended: list[Episode] = []
        self._origin: Any = None

    def add(self, estimates: pd.DataFrame) -> None:
        """Take the next rows."""
        alarm = estimates["alarm"].to_numpy() != 0
        if not self._tracker.active.any() and not alarm.any():
            return
        cause = estimates["cause"].astype("category").array
        self._words = [*cause.categories.tolist(), ""]  # code −1, no cause, reads the last
        names = estimates["generator"].astype("category").array
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in names.categories]
        time = estimates["time"]
        if self._origin is None:
            self._origin = time.iloc[0]
        generator = np.array(numbers)[names.codes]
        elapsed = seconds(time, self._origin)
        changes = self._tracker.add(generator, elapsed, time.array, alarm, cause.codes)
        self._ended += [change.ended for change in changes if change.ended]

    def table(self) -> pd.DataFrame:
        """Return a row for each episode so far, in order of their starts."""
        names = list(self._numbers)
        rows = [
            (names[e.generator], e.start, e.end, e.samples, ", ".join(e.channels), e.cause)
            for e in self._ended + self._tracker.unfinished()
        ]
        table = pd.DataFrame(rows, columns=list(EPISODE_COLUMNS))
        return table.sort_values(["start", "generator"], kind="stable", ignore_index=True)


def episodes(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the alarm episodes of a table of estimates, each with its commonest cause."""
    log = EpisodeLog()
    log.add(estimates)
    return log.table()
