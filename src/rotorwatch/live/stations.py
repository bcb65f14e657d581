"""Tie a stream's stations to generators. Their channels are then read as a file's are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.channels.by_hand import NamedColumns
from rotorwatch.channels.candidates import POWERS
from rotorwatch.channels.header import read_names
from rotorwatch.channels.meaning import FLAGS, Found, Meaning
from rotorwatch.channels.owners import name_key
from rotorwatch.channels.plan import ROW_KEYS
from rotorwatch.channels.reader import Feed
from rotorwatch.channels.terminal import Terminal, incomplete_error
from rotorwatch.io.c37118.columns import station_columns, station_label
from rotorwatch.io.c37118.config import Station
from rotorwatch.io.c37118.data_frames import Layout
from rotorwatch.io.raw import RawColumn, unique_names
from rotorwatch.io.units import family
from rotorwatch.models.parameters import Machine, Machines


class StationMatch(NamedTuple):
    """One generator's channels. `generator` is its position among the machines."""

    generator: int
    stations: tuple[int, int]  # those of its voltage and its power
    feed: Feed


@dataclass
class Matches:
    """The generators that a stream feeds, and why it feeds no more of them.

    `refusals` has the problems of the generators that it carries, by their position.
    """

    matched: list[StationMatch] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)


class _Column(NamedTuple):
    raw: RawColumn
    station: int
    position: int
    meaning: Meaning | None


def match_stations(source: str, layout: Layout, machines: Mapping[str, Machine]) -> Matches:
    """Find each machine's station by its `station`, its name or the channels that it names."""
    stations, matches = layout.config.stations, Matches()
    labels = unique_names(map(station_label, stations))
    described = [_describe(layout, number, label) for number, label in enumerate(labels)]
    columns = {column.raw.name: column for station in described for column in station}
    meanings = {name: column.meaning for name, column in columns.items() if column.meaning}
    named = NamedColumns(source, [column.raw for column in columns.values()], meanings)
    by_name = {name_key(label): number for number, label in reversed(list(enumerate(labels)))}
    by_name |= {label: number for number, label in enumerate(labels)}
    wanted = {machine.station or name for name, machine in machines.items()}
    base_mva = machines.base_mva if isinstance(machines, Machines) else math.nan
    for index, machine in enumerate(machines.values()):
        label = machine.station or machine.name
        own = by_name.get(label, by_name.get(name_key(label) or label))
        if own is not None and labels[own] != label and labels[own] in wanted:
            own = None  # spelt alike, but another generator has exactly this name
        # The same machine file may serve recordings, and other streams.
        entries = {q: entry for q, entry in machine.channels.items() if q not in ROW_KEYS}
        label = "" if own is None else labels[own]
        found = {q: named.find(q, entry.column, label) for q, entry in entries.items()}
        channels = {q: entries[q] for q in entries if all(found[q]) and q not in FLAGS}
        if own is None:
            first = next((column for q in channels for column in found[q]), None)
            if first is None:
                continue
            own = columns[first.name].station
        if ignored := [quantity for quantity in entries if quantity not in channels]:
            matches.remarks.append(
                f"{machine.name}: its `channels` for {listed(ignored)} name nothing that "
                f"{source} has, and are not used."
            )
        try:
            given = named.bind(machine.name, channels, label)
            terminal = _offered(Terminal(source, machine.name, machine, given), described[own])
            _check_frequency(terminal, machine, stations[own])
        except InputError as error:
            matches.problems.append(str(error))
            matches.refusals[index] = str(error)
            continue
        matches.remarks += [f"{machine.name}: {text}" for text in terminal.doubts()]
        voltage, power = (
            columns[candidates[0].first.names[0]].station
            for candidates in (terminal.voltages, terminal.powers or terminal.voltages)
        )
        positions = {name: columns[name].position for name in terminal.column_names()}
        matches.matched.append(
            StationMatch(index, (voltage, power), Feed(terminal, positions, base_mva))
        )
    if matches.matched:
        names = listed([match.feed.terminal.name for match in matches.matched])
        rate = 1 / layout.config.interval
        matches.remarks.insert(0, f"{source}: following {names} at {rate:g} frames a second.")
    elif not matches.problems:
        matches.problems.append(
            f"{source}: no station is named as a generator: the stream has {listed(labels)}, and "
            f'the machine data {listed(list(machines))}. Add station = "{labels[0]}" to the '
            f"generator that it measures, or use --alias '{labels[0]}=NAME'."
        )
    return matches


def _describe(layout: Layout, number: int, label: str) -> list[_Column]:
    station, start = layout.config.stations[number], layout.stations[number].status
    meanings = _meanings(replace(station, name="", id=0, revision=0))
    return [
        _Column(raw, number, start + offset, meanings[offset])
        for offset, raw in enumerate(station_columns(station, label))
    ]


@lru_cache(64)
def _meanings(station: Station) -> list[Meaning | None]:
    """Stations of one make have the same names, which are read once."""
    return read_names(station_columns(station, "station"))


def _offered(terminal: Terminal, own: Sequence[_Column]) -> Terminal:
    terminal.offer(
        Found(c.raw, c.meaning) for c in own if c.meaning and _is_offered(c.raw, c.meaning)
    )
    if not terminal.has_power:
        terminal.offer((Found(c.raw, c.meaning) for c in own if c.meaning), POWERS)
    if not terminal.missing() and not terminal.needs_integration:
        return terminal
    if not terminal.powers and not any(c.raw.kind in ("IPM", "") for c in own):
        raise terminal.error(
            "its station sends no current and no power. Have the device send the generator's "
            "voltage and current phasors, or name another station's under `channels`, as in "
            'i = "STATION:PHASOR".'
        )
    if terminal.needs_integration:
        raise terminal.error("its station sends no voltage phasor. Have the device send one.")
    unused = [
        c.raw.name for c in own if not c.raw.kind and c.raw.name not in terminal.column_names()
    ]
    raise incomplete_error(terminal, unused)


def _is_offered(column: RawColumn, meaning: Meaning) -> bool:
    """The standard gives an analog no unit, so one whose name has none is a last resort."""
    return bool(column.kind) or (meaning.quantity not in FLAGS and bool(family(meaning.unit)))


def _check_frequency(terminal: Terminal, machine: Machine, station: Station) -> None:
    if machine.frequency in (50, 60) and machine.frequency != station.frequency:
        raise terminal.error(
            f"the station is on a {station.frequency:g} Hz system, but the machine data has "
            f"frequency = {machine.frequency:g}. Correct the machine data."
        )
