"""Feed a stream's frames to the reader of channels. Arrays are indexed [frame, generator].

Decode and convert the frames of many streams at once, as if they were one wide frame.

A call of NumPy costs about as much for a hundred generators as for thousands. Only the arithmetic
is shared: each stream's own `Conversion` still sees its samples, and keeps all the state.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rotorwatch._base.wording import listed, without_figures
from rotorwatch.channels.mapping import ChannelMap, Recipe
from rotorwatch.channels.owners import name_key
from rotorwatch.channels.reader import ChannelReader, RawSamples
from rotorwatch.io.c37118.data_frames import Layout, judge
from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.io.c37118.stream import Timed
from rotorwatch.live.stations import StationMatch
from rotorwatch.recording.samples import Floats, Mask


class Samples(NamedTuple):
    """Native channels. `restart` marks generators whose earlier samples were read otherwise."""

    channels: dict[str, Floats]
    present: Mask
    invalid: Mask
    restart: Mask


class Conversion:
    """Reads the frames of one layout. `index` holds each generator's place among the machines.

    By that place, `refusals` says why a generator's values cannot be read, for as long as that is
    so, and `readings` what was said about its channels.
    """

    def __init__(
        self, layout: Layout, matched: Sequence[StationMatch], remark: Callable[[str], None]
    ) -> None:
        self.layout, self.matched, self._remark = layout, matched, remark
        self.index = np.array([match.generator for match in matched], np.int32)
        self.refusals: dict[int, str] = {}
        self.readings: dict[int, list[str]] = {}
        self.stations = np.array([match.stations for match in matched], int).reshape(-1, 2).T
        self._said: list[tuple[int, str]] = []
        self._reader = ChannelReader(
            [match.feed for match in matched], lambda *said: self._said.append(said)
        )
        self._reader.prepare()
        self.refusals = self._refused()

    @property
    def recipes(self) -> list[Recipe | None]:
        """How each generator is read now. It is the same list for as long as none changes."""
        return self._reader.recipes

    @property
    def channel_map(self) -> ChannelMap:
        """What applies the `recipes`."""
        return self._reader.channel_map

    @property
    def is_settled(self) -> bool:
        """Whether `channel_map` is all there is to do, so that `follow` need not see the rows."""
        return self._reader.is_settled and not self.refusals

    def inherit(self, old: "Conversion") -> None:
        """Follow an earlier configuration, so that a filter restarts only if it must."""
        before = {generator: place for place, generator in enumerate(old.index.tolist())}
        pairs = [(n, before[g]) for n, g in enumerate(self.index.tolist()) if g in before]
        self._reader.succeed(old._reader, pairs)

    def __call__(self, frames: Sequence[Timed]) -> Samples:
        """Decode frames, and convert them."""
        rows = self.layout.decode([timed.frame.body for timed in frames])
        present, invalid = judge(self.layout, rows, [timed.frame.quality for timed in frames])
        return self.convert(rows, present, invalid, np.array([timed.time for timed in frames]))

    def convert(self, rows: Floats, present: Mask, invalid: Mask, times: np.ndarray) -> Samples:
        """Convert decoded rows, with `present` and `invalid` by station, and `times` in µs.

        A sample that is not present changes nothing. An invalid one has only lost values.
        """
        present, invalid = by_generator(self.stations, present, invalid)
        found, restart, withheld = self.follow(rows, (present & ~invalid).T, times / MICROSECONDS)
        present = present if withheld is None else present & ~withheld
        return Samples(without_invalid(found, invalid), present, invalid, restart)

    def follow(
        self, rows: Floats, good: Mask, seconds: Floats, mapped: dict[str, Floats] | None = None
    ) -> tuple[dict[str, Floats], Mask, Mask | None]:
        """Return what `ChannelReader.read` does, and any generators to leave out."""
        batch = RawSamples(seconds, lambda columns: rows.take(columns, axis=1).T, good)
        found, restart = self._reader.read(batch, mapped)
        if self._said:
            self._announce()
        if not self.refusals and not self._reader.is_withheld.any():
            return found, restart, None
        self.refusals = self._refused()
        return found, restart, self._reader.is_withheld

    def _announce(self) -> None:
        """Say once what holds for many generators."""
        alike: dict[str, tuple[str, list[str]]] = {}
        for place, text in self._said:
            match = self.matched[place]
            name, text = match.feed.terminal.name, _without_own_station(match, text)
            self.readings[match.generator] = [*self.readings.get(match.generator, ())[-9:], text]
            alike.setdefault(without_figures(text), (text, []))[1].append(name)
        self._said.clear()
        for text, (first, *others) in alike.values():
            self._remark(f"{first}: {text}" + f" (Likewise {listed(others)}.)" * bool(others))

    def _refused(self) -> dict[int, str]:
        places = np.flatnonzero(self._reader.is_withheld).tolist()
        states = ((self.matched[p].generator, self._reader.states[p]) for p in places)
        return {generator: str(s.error) for generator, s in states if s.is_mature}


def by_generator(stations: np.ndarray, present: Mask, invalid: Mask) -> tuple[Mask, Mask]:
    """Judge each generator by the two `stations` of its voltage and its power."""
    return (
        np.logical_and.reduce(present.take(stations, axis=1), axis=1),
        np.logical_or.reduce(invalid.take(stations, axis=1), axis=1),
    )


def without_invalid(found: dict[str, Floats], invalid: Mask) -> dict[str, Floats]:
    """Turn the reader's channels to [frame, generator], with invalid samples lost."""
    if invalid.any():
        return {name: np.where(invalid, np.nan, values.T) for name, values in found.items()}
    return {name: values.T for name, values in found.items()}


def _without_own_station(match: StationMatch, text: str) -> str:
    """Shorten the columns in a remark, so that its advice suits each generator that shares it."""
    terminal = match.feed.terminal
    machine, station = terminal.machine, (terminal.powers or terminal.voltages)[0].first.circuit[0]
    if machine is None or name_key(station) != name_key(machine.station or machine.name):
        return text
    for before in ('"', "'", "| "):
        text = text.replace(f"{before}{station}:", before)
    return text


class SideBySide:
    """`index` holds each generator's place among the machines, and `member` its stream's here."""

    def __init__(self, conversions: Sequence[Conversion]) -> None:
        self.conversions = conversions
        layouts = [conversion.layout for conversion in conversions]
        self._layout = Layout.side_by_side(layouts)
        self._blanks = [bytes(layout.body_size) for layout in layouts]
        self._columns = _slices([layout.width for layout in layouts])
        counts = [len(conversion.index) for conversion in conversions]
        self._generators = _slices(counts)
        self.index = np.concatenate([conversion.index for conversion in conversions])
        self.member = np.repeat(np.arange(len(conversions)), counts)
        stations = zip(
            conversions, _slices([len(layout.stations) for layout in layouts]), strict=True
        )
        self._stations = np.hstack(
            [conversion.stations + own.start for conversion, own in stations]
        )
        self.refresh()

    def refresh(self) -> None:
        """Take up the way in which each generator is read now."""
        self._recipes = {conversion: conversion.recipes for conversion in self.conversions}
        channel_maps = [conversion.channel_map for conversion in self.conversions]
        self._channel_map = ChannelMap.side_by_side(
            channel_maps, [columns.start for columns in self._columns]
        )

    def can_read(self, conversion: Conversion) -> bool:
        """Whether a stream is a member, and is still read as it was at the last `refresh`."""
        return self._recipes.get(conversion) is conversion.recipes

    @np.errstate(all="ignore")  # an infinite value is the filter's to judge
    def __call__(self, frames: Sequence[Sequence[Timed]]) -> Samples:
        """Read each member's frames, of which there may be none. Their clocks must be sound."""
        counts = np.array([len(own) for own in frames])
        depth = int(counts.max())
        members = list(zip(frames, self._blanks, strict=True))
        bodies = [
            b"".join([own[n].frame.body if n < len(own) else blank for own, blank in members])
            for n in range(depth)
        ]
        rows = self._layout.decode(bodies)
        present, invalid = by_generator(self._stations, *judge(self._layout, rows, [0] * depth))
        present &= np.arange(depth)[:, None] < counts[self.member]
        good = (present & ~invalid).T
        channels = self._channel_map(lambda columns: rows.take(columns, axis=1).T, depth)
        restart = np.zeros(len(self.index), bool)
        for conversion, own, columns, generators in zip(
            self.conversions, frames, self._columns, self._generators, strict=True
        ):
            if not own or conversion.is_settled:
                continue
            place = generators, slice(len(own))
            mapped = {name: values[place] for name, values in channels.items()}
            seconds = np.array([timed.time / MICROSECONDS for timed in own])
            found, restart[generators], withheld = conversion.follow(
                rows[: len(own), columns], good[place], seconds, dict(mapped)
            )
            if found["p"] is not mapped["p"]:
                _replace(channels, place, found)
            if withheld is not None:
                present[:, generators] &= ~withheld
        return Samples(without_invalid(channels, invalid), present, invalid, restart)


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [
        slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)
    ]


def _replace(
    channels: dict[str, Floats], place: tuple[slice, slice], found: Mapping[str, Floats]
) -> None:
    for name in found.keys() - channels.keys():
        channels[name] = np.full_like(channels["u"], np.nan)
    for name, values in channels.items():
        values[place] = found.get(name, np.nan)
