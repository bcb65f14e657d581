"""Tie a stream's stations to generators, and their channels to quantities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch.formats.c37118.columns import station_columns, station_label
from rotorwatch.formats.c37118.config import Station
from rotorwatch.formats.c37118.data_frames import Layout
from rotorwatch.formats.channels.advice import incomplete_error
from rotorwatch.formats.channels.bindings import PHASE_SEPARATOR, Binding, Terminal, bind_by_hand
from rotorwatch.formats.channels.inference import per_unit
from rotorwatch.formats.channels.meaning import CURRENT, VOLTAGE, Found, Meaning
from rotorwatch.formats.channels.names import find_style, recognise
from rotorwatch.formats.channels.owners import name_key
from rotorwatch.formats.raw import RawColumn, RawTable, unique_names
from rotorwatch.formats.units import UNITS, family
from rotorwatch.formats.wording import listed
from rotorwatch.machine.parameters import Channel, Machine, Machines
from rotorwatch.recording.columns import CHANNELS

QUANTITIES = (*CHANNELS, "i", "i_angle")
_PHASORS = [(parts["magnitude"], parts["angle"]) for parts in (VOLTAGE, CURRENT)]
_PARTS = {
    q: part for pair in _PHASORS for q, part in zip(pair, ("magnitude", "angle"), strict=True)
}


class Tap(NamedTuple):
    """Where a quantity is in a decoded row, and the factor to per unit, radians or hertz."""

    columns: tuple[int, ...]
    gain: float
    binding: Binding


class Hookup(NamedTuple):
    """One generator's channels. `generator` is its position among the machines."""

    generator: int
    name: str
    stations: tuple[int, int]  # those of its voltage and its power
    taps: dict[str, Tap]


@dataclass
class Matches:
    """The generators that a stream feeds, and why it feeds no more of them."""

    hookups: list[Hookup] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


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
    by_name = {name_key(label): number for number, label in reversed(list(enumerate(labels)))}
    by_name |= {label: number for number, label in enumerate(labels)}
    wanted = {machine.station or name for name, machine in machines.items()}
    base_mva = machines.base_mva if isinstance(machines, Machines) else math.nan
    for index, machine in enumerate(machines.values()):
        label = machine.station or machine.name
        own = by_name.get(label, by_name.get(name_key(label) or label))
        if own is not None and labels[own] != label and labels[own] in wanted:
            own = None  # spelt alike, but another generator has exactly this name
        channels = _in_stream(machine, columns, None if own is None else labels[own])
        named = [columns[name] for channel in channels.values() for name in _names(channel)]
        if own is None and not named:
            continue
        own = named[0].station if own is None else own
        if ignored := [
            key for key in machine.channels if key not in (*channels, "time", "generator")
        ]:
            matches.remarks.append(
                f"{machine.name}: its `channels` for {listed(ignored)} name nothing that "
                f"{source} has, and are not used."
            )
        place = f"{source}: generator '{machine.name}'"
        try:
            _check_frequency(place, stations[own], machine)
            machine = machine.model_copy(update={"channels": channels})
            terminal = _bind(source, machine, described[own], named)
            taps = {
                quantity: Tap(
                    tuple(columns[column.name].position for column in binding.columns),
                    _gain(place, quantity, binding, machine, base_mva),
                    binding,
                )
                for quantity, binding in terminal.bindings.items()
                if quantity in QUANTITIES
            }
            _check_phasors(place, taps)
        except InputError as error:
            matches.problems.append(str(error))
            continue
        voltage, power = (
            taps[q].binding.columns[0].name for q in ("u", "p" if "p" in taps else "i")
        )
        used = columns[voltage].station, columns[power].station
        matches.hookups.append(Hookup(index, machine.name, used, taps))
    if matches.hookups:
        names = listed([hookup.name for hookup in matches.hookups])
        rate = 1 / layout.config.interval
        matches.remarks.insert(0, f"{source}: following {names} at {rate:g} frames a second.")
    elif not matches.problems:
        matches.problems.append(
            f"{source}: no station is named as a generator: the stream has {listed(labels)}, and "
            f'the machine data {listed(list(machines))}. Add station = "{labels[0]}" to its '
            f"generator, or use --alias '{labels[0]}={next(iter(machines))}'."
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
    columns = station_columns(station, "")
    style = find_style(columns)
    return [recognise(column, style) for column in columns]


def _names(channel: Channel) -> list[str]:
    return [name.strip() for name in channel.column.split(PHASE_SEPARATOR.strip())]


def _in_stream(
    machine: Machine, columns: Mapping[str, _Column], label: str | None
) -> dict[str, Channel]:
    """Return the entries of `channels` that are for this stream, with their columns in full."""
    entries = {key: entry for key, entry in machine.channels.items() if key in QUANTITIES}
    for magnitude, angle in _PHASORS:
        if magnitude in entries and angle not in entries:
            names = (name.removesuffix(" magnitude") for name in _names(entries[magnitude]))
            entries[angle] = Channel(column=PHASE_SEPARATOR.join(names))
    found = {}
    for quantity, channel in entries.items():
        endings = ("", f" {_PARTS[quantity]}") if quantity in _PARTS else ("",)
        beginnings = ("", f"{label}:") if label else ("",)
        for before, after in ((b, e) for b in beginnings for e in endings):
            full = [f"{before}{name}{after}" for name in _names(channel)]
            if all(name in columns for name in full):
                found[quantity] = channel.model_copy(update={"column": PHASE_SEPARATOR.join(full)})
    return found


def _bind(source: str, machine: Machine, own: list[_Column], named: list[_Column]) -> Terminal:
    reachable = {column.raw: column.meaning for column in own + named}
    table = RawTable(source, "", list(reachable), lambda names: iter(()))
    meanings = {raw.name: meaning for raw, meaning in reachable.items() if meaning}
    terminal = bind_by_hand(table, machine, meanings)
    # A file's units are told from seconds of its values. A stream must state them.
    stated = [c for c in own if c.meaning and _is_usable(c.raw, c.meaning)]
    terminal.bind(Found(c.raw, meanings[c.raw.name]) for c in stated)
    if terminal.missing():
        if not named and not any(c.raw.kind in ("IPM", "") for c in own):
            raise InputError(
                f"{source}: generator '{machine.name}': its station sends no current and no power. "
                "Have the device send the generator's voltage and current phasors, or name "
                'another station\'s under `channels`, as in i = "STATION:PHASOR".'
            )
        unused = [c.raw.name for c in own if not c.raw.kind and c not in stated]
        raise incomplete_error(source, terminal, unused)
    terminal.drop_unused()
    return terminal


def _is_usable(column: RawColumn, meaning: Meaning) -> bool:
    if column.kind:
        return True
    of_its_own = meaning.quantity in CHANNELS and meaning.quantity not in ("u", "phi", "frequency")
    return of_its_own and family(meaning.unit) not in ("", "speed")


def _gain(place: str, quantity: str, binding: Binding, machine: Machine, base_mva: float) -> float:
    unit = binding.unit
    if family(unit) == "speed" or (not unit and binding.scale is None):
        raise InputError(
            f"{place}: the unit of '{binding.label}' is not clear. Under `channels`, give "
            f"'{quantity}' a `unit` such as MW, Mvar, deg or pu, or a `scale` to per unit."
        )
    if unit in ("V", "kV") and len(binding.phases[0]) < 2:
        unit += "_ln"  # as the standard has it
    if family(unit) in ("voltage", "current") and not machine.kv:
        raise InputError(
            f"{place}: '{binding.label}' is in {binding.unit}, so the machine file needs the key "
            "'kv': the rated line-to-line voltage where the PMU measures. Add it."
        )
    if not unit or family(unit) == "angle":
        gain = UNITS[unit].size if unit else 1.0
    elif quantity in ("frequency", "omega"):
        hertz = UNITS[unit].size * (machine.frequency if family(unit) == "pu" else 1.0)
        gain = hertz if quantity == "frequency" else hertz / machine.frequency
    else:
        gain = per_unit(unit, machine.mva, machine.kv, base_mva)
    return gain * (binding.scale or 1.0)


def _check_frequency(place: str, station: Station, machine: Machine) -> None:
    if machine.frequency in (50, 60) and machine.frequency != station.frequency:
        raise InputError(
            f"{place}: the station is on a {station.frequency:g} Hz system, but the machine data "
            f"has frequency = {machine.frequency:g}. Correct the machine data."
        )


def _check_phasors(place: str, taps: Mapping[str, Tap]) -> None:
    for magnitude, angle in _PHASORS:
        counts = {len(taps[q].columns) if q in taps else 0 for q in (magnitude, angle)}
        if len(counts) > 1:
            raise InputError(
                f"{place}: '{magnitude}' and '{angle}' are not of the same phasors. "
                f"Under `channels`, give '{magnitude}' a phasor's name and leave '{angle}' out."
            )
