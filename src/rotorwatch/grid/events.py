"""Faults, line trips and load steps, and the network that they leave at each instant."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from rotorwatch._base.errors import InputError
from rotorwatch.grid.cases import Branch
from rotorwatch.grid.network import Network, Phasors

# An event as on the command line, "4:1.2:1.5", or the same numbers in a tuple.
Written: TypeAlias = str | Sequence[float]

BOLTED = 1e-7  # pu; the reactance of a three-phase fault unless one is given
TIME_DIGITS = 9  # instants that agree to a nanosecond are the same instant


class Fault(NamedTuple):
    """A three-phase fault to ground."""

    bus: int
    start: float
    end: float
    reactance: float


class Trip(NamedTuple):
    """The opening of one circuit, by its position among the case's branches."""

    branch: int
    time: float


class LoadStep(NamedTuple):
    """Load that is added as an impedance, per unit at the bus's first voltage."""

    bus: int
    time: float
    power: complex


class Events:
    """Everything that happens in one simulation, checked against the network."""

    def __init__(
        self,
        network: Network,
        duration: float,
        faults: Iterable[Written],
        trips: Iterable[Written],
        load_steps: Iterable[Written],
    ) -> None:
        self._network, self._duration = network, duration
        self.faults = [self._fault(written) for written in _listed(faults)]
        self.load_steps = [self._load_step(written) for written in _listed(load_steps)]
        self.trips: list[Trip] = []
        for written in _listed(trips):
            self.trips.append(self._trip(written))
        for time in sorted({trip.time for trip in self.trips}):
            network.check_connected(self.branches(time), f"after the trip at {time:g} s")

    def instants(self) -> list[float]:
        """Return the times at which the network changes."""
        times = {time for fault in self.faults for time in (fault.start, fault.end)}
        times |= {trip.time for trip in self.trips} | {step.time for step in self.load_steps}
        return sorted(time for time in times if time <= self._duration)

    def branches(self, time: float) -> list[Branch]:
        """Return the branches in service just after `time`."""
        tripped = {trip.branch for trip in self.trips if trip.time <= time}
        return [line for i, line in enumerate(self._network.case.branches) if i not in tripped]

    def to_ground(self, time: float, first_voltage: Phasors) -> Phasors:
        """Return the admittance of the loads and faults at each bus just after `time`."""
        network = self._network
        added = network.by_bus((s.bus, s.power) for s in self.load_steps if s.time <= time)
        faulted = ((f.bus, -1j / f.reactance) for f in self.faults if f.start <= time < f.end)
        return (network.demand() + added).conj() / abs(first_voltage) ** 2 + network.by_bus(faulted)

    def _fault(self, written: Written) -> Fault:
        label, (bus, start, end, *rest) = _numbers("fault", written, "BUS:START:END", "REACTANCE")
        if end <= start:
            raise InputError(f"{label}: it must end after it starts. Write BUS:START:END.")
        if rest and rest[0] < 0:
            raise InputError(f"{label}: the reactance cannot be negative.")
        start, end = self._time(label, start), round(end, TIME_DIGITS)
        return Fault(self._bus(label, bus), start, end, max([BOLTED, *rest]))

    def _load_step(self, written: Written) -> LoadStep:
        label, (bus, time, *power) = _numbers("load step", written, "BUS:TIME:MW", "MVAR")
        per_unit = complex(*power) / self._network.case.base_mva
        return LoadStep(self._bus(label, bus), self._time(label, time), per_unit)

    def _trip(self, written: Written) -> Trip:
        label, (first, second, *rest) = _numbers("trip", written, "FROM:TO", "TIME")
        one, other = self._bus(label, first), self._bus(label, second)
        if not rest and not self.faults:
            raise InputError(f"{label}: there is no fault for it to clear. Write FROM:TO:TIME.")
        time = self._time(label, rest[0] if rest else min(fault.end for fault in self.faults))
        ends = [{line.from_bus, line.to_bus} for line in self._network.case.branches]
        circuits = {i for i, pair in enumerate(ends) if pair == {one, other}}
        if not circuits:
            near = sorted({bus for pair in ends if one in pair for bus in pair} - {one})
            raise InputError(
                f"{label}: no branch joins buses {one} and {other}. "
                f"Bus {one} is joined to {', '.join(map(str, near))}."
            )
        closed = circuits - {trip.branch for trip in self.trips}
        if not closed:
            raise InputError(f"{label}: every circuit between these buses is already tripped.")
        return Trip(min(closed), time)

    def _bus(self, label: str, number: float) -> int:
        buses = self._network.buses
        if number != int(number) or int(number) not in self._network.position:
            raise InputError(
                f"{label}: unknown bus {number:.12g}. "
                f"The case has {len(buses)} buses, numbered {buses[0]} to {buses[-1]}."
            )
        return int(number)

    def _time(self, label: str, time: float) -> float:
        if not 0 <= time <= self._duration:
            raise InputError(
                f"{label}: {time:g} s is outside the simulation, 0 to {self._duration:g} s. "
                "Move the event or lengthen the duration."
            )
        return round(time, TIME_DIGITS)


def _listed(events: Iterable[Written]) -> Iterable[Written]:
    return [events] if isinstance(events, str) else events


def _numbers(kind: str, written: Written, form: str, optional: str) -> tuple[str, list[float]]:
    """Return how to name the event in a message, and its numbers."""
    if isinstance(written, str):
        parts = written.split(":")
    elif isinstance(written, Iterable):
        parts = [str(part) for part in written]
    else:
        raise InputError(f"give each {kind} as a tuple or as text, in a list: ['{form}'].")
    label = f"{kind} {':'.join(parts)}"
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) - len(form.split(":")) not in (0, 1) or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{label}: write it as {form} or {form}:{optional}, in numbers with a decimal point."
        )
    return label, numbers
