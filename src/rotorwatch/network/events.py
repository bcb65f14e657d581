"""What happens in a simulation: faults, trips, load steps, and what is done to a unit."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.models.parameters import Machine
from rotorwatch.network.admittance import Network, Phasors
from rotorwatch.network.cases import Branch
from rotorwatch.recording.samples import Floats, Mask

Written: TypeAlias = str | Sequence[float | str]

TIME_DIGITS = 9  # instants that agree to a nanosecond are the same instant

_LARGEST_VOLTAGE_CHANGE = 0.5  # pu; anything above is a percentage
_LARGEST_POWER_CHANGE = 1.5  # pu; anything above is in MW, unless the unit's own output is too
_FASTEST_FORCING = 20.0  # Hz; faster ones need the shaft's and the network's own dynamics

BOLTED = 1e-7  # pu; the reactance of a three-phase fault unless one is given


def each(events: Iterable[Written]) -> Iterable[Written]:
    """Take one event in text for a list of it."""
    return [events] if isinstance(events, str) else events


def parts_of(kind: str, written: Written, form: str) -> tuple[str, list[str]]:
    """Return how to name the event in a message, and its parts."""
    if not isinstance(written, Iterable):
        raise InputError(f"give each {kind} as a tuple or as text, in a list: ['{form}'].")
    text = written if isinstance(written, str) else ":".join(map(str, written))
    return f"{kind} {text}", text.split(":")


def numbers_of(parts: Sequence[str]) -> list[float]:
    """Return the parts as numbers, or none if one of them is no finite number."""
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def misspelt(label: str, form: str, optional: str) -> InputError:
    """Return the error for an event that is not in its form."""
    forms = f"{form} or {form}:{optional}" if optional else form
    return InputError(f"{label}: write it as {forms}, in numbers with a decimal point.")


def instant(label: str, time: float, duration: float) -> float:
    """Return the time of an event, which must lie within the simulation."""
    if not 0 <= time <= duration:
        raise InputError(
            f"{label}: {time:g} s is outside the simulation, 0 to {duration:g} s. "
            "Move the event or lengthen the duration."
        )
    return round(time, TIME_DIGITS)


class Change(NamedTuple):
    """A set point that moves by `size` between two instants, which are the same for a step."""

    unit: int
    start: float
    end: float
    size: float


class SetPoint:
    """The changes of one kind of set point, over all units."""

    def __init__(self, changes: Sequence[Change], units: int) -> None:
        self.changes, self._units = changes, units

    def jump(self, time: float) -> Floats:
        """Return how far each unit's set point steps at this instant."""
        return self._by_unit((c.unit, c.size) for c in self.changes if c.start == c.end == time)

    def slope(self, time: float) -> Floats:
        """Return how fast each unit's set point moves just after this instant, per second."""
        ramps = (change for change in self.changes if change.start <= time < change.end)
        return self._by_unit((ramp.unit, ramp.size / (ramp.end - ramp.start)) for ramp in ramps)

    def _by_unit(self, entries: Iterable[tuple[int, float]]) -> Floats:
        totals = np.zeros(self._units)
        for unit, value in entries:
            totals[unit] += value
        return totals


class Forcing(NamedTuple):
    """A sine that is added to a unit's torque or to its voltage set point."""

    unit: int
    is_exciter: bool
    start: float
    end: float
    size: float  # pu
    frequency: float  # Hz


class UnitEvents:
    """Every step, ramp, trip and failure of a simulation, checked against the units in service."""

    def __init__(
        self,
        units: Sequence[Machine],
        duration: float,
        voltage_steps: Iterable[Written] = (),
        power_steps: Iterable[Written] = (),
        trips: Iterable[Written] = (),
        field_losses: Iterable[Written] = (),
        forced_governors: Iterable[Written] = (),
        forced_exciters: Iterable[Written] = (),
    ) -> None:
        self._units, self._duration = units, duration
        self._position = {machine.name: at for at, machine in enumerate(units)}
        self.voltage = SetPoint([self._voltage_step(w) for w in each(voltage_steps)], len(units))
        self.power = SetPoint([self._power_step(w) for w in each(power_steps)], len(units))
        self.trip_times = np.full(len(units), np.inf)
        for written in each(trips):
            self._add_trip(written)
        self.field_loss_times = np.full(len(units), np.inf)
        for written in each(field_losses):
            label, unit, (time,) = self._read("field loss", written, "UNIT:TIME", "")
            if np.isfinite(self.field_loss_times[unit]):
                raise InputError(f"{label}: the unit has already lost its field.")
            self.field_loss_times[unit] = instant(label, time, duration)
        self.forcings = [self._forcing("governor", w) for w in each(forced_governors)]
        self.forcings += [self._forcing("exciter", w) for w in each(forced_exciters)]

    def instants(self) -> set[float]:
        """Return the times at which something starts or ends."""
        changes = (*self.voltage.changes, *self.power.changes)
        ends = (time for change in changes for time in (change.start, change.end))
        failures = np.r_[self.trip_times, self.field_loss_times]
        return {*ends, *failures[np.isfinite(failures)].tolist()}

    def tripped(self, time: float) -> Mask:
        """Return which units are off the network just after `time`."""
        return self.trip_times <= time

    def _voltage_step(self, written: Written) -> Change:
        return self._of_voltage(*self._change("voltage step", written))

    def _power_step(self, written: Written) -> Change:
        return self._of_power(*self._change("power step", written))

    def _forcing(self, loop: str, written: Written) -> Forcing:
        label, unit, numbers = self._read(f"forced {loop}", written, "UNIT:TIME:PU:HZ", "SECONDS")
        time, size, frequency, *lasting = numbers
        if not 0 < frequency <= _FASTEST_FORCING:
            raise InputError(
                f"{label}: the frequency must be above 0 and at most {_FASTEST_FORCING:g} Hz."
            )
        if lasting and lasting[0] <= 0:
            raise InputError(f"{label}: it must last more than 0 s.")
        start = instant(label, time, self._duration)
        end = start + lasting[0] if lasting else math.inf
        check = self._of_voltage if loop == "exciter" else self._of_power
        check(label, Change(unit, start, end, size))
        return Forcing(unit, loop == "exciter", start, end, size, frequency)

    def _of_voltage(self, label: str, change: Change) -> Change:
        machine = self._units[change.unit]
        if machine.exciter is None:
            raise InputError(
                f"{label}: '{machine.name}' has no exciter model, and so no voltage set point. "
                "Give it one, or choose another unit."
            )
        if abs(change.size) > _LARGEST_VOLTAGE_CHANGE:
            raise InputError(f"{label}: the change is in per unit. Write 0.02 for 2 %.")
        return change

    def _of_power(self, label: str, change: Change) -> Change:
        machine = self._units[change.unit]
        if abs(change.size) > max(_LARGEST_POWER_CHANGE, abs(machine.p_mw or 0) / machine.mva):
            raise InputError(
                f"{label}: the change is in per unit of the unit's {machine.mva:g} MVA. "
                f"Write {change.size / machine.mva:.3g} for {change.size:g} MW."
            )
        return change

    def _change(self, kind: str, written: Written) -> tuple[str, Change]:
        label, unit, (time, size, *ramp) = self._read(kind, written, "UNIT:TIME:PU", "SECONDS")
        if ramp and ramp[0] < 0:
            raise InputError(f"{label}: a ramp cannot take less than 0 s.")
        start = instant(label, time, self._duration)
        return label, Change(unit, start, round(start + sum(ramp), TIME_DIGITS), size)

    def _add_trip(self, written: Written) -> None:
        label, unit, (time,) = self._read("unit trip", written, "UNIT:TIME", "")
        if np.isfinite(self.trip_times[unit]):
            raise InputError(f"{label}: the unit is already tripped.")
        self.trip_times[unit] = instant(label, time, self._duration)
        if np.isfinite(self.trip_times).all():
            raise InputError(f"{label}: no unit would be left. Keep one in service.")

    def _read(
        self, kind: str, written: Written, form: str, optional: str
    ) -> tuple[str, int, list[float]]:
        """Return the label, the unit and the numbers. A unit's name may hold colons itself."""
        label, parts = parts_of(kind, written, form)
        needed = form.count(":")
        for count in range(needed, needed + 1 + bool(optional)):
            name, numbers = ":".join(parts[:-count]).strip(), numbers_of(parts[-count:])
            if name in self._position and numbers:
                return label, self._position[name], numbers
        starts = (":".join(parts[:end]).strip() for end in range(1, len(parts) + 1))
        if len(parts) <= needed or any(start in self._position for start in starts):
            raise misspelt(label, form, optional)
        name = ":".join(parts[:-needed])
        raise InputError(
            f"{label}: no unit '{name}' is in service. {suggest(name, self._position)}"
        )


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
        faults: Iterable[Written] = (),
        trips: Iterable[Written] = (),
        load_steps: Iterable[Written] = (),
        voltage_steps: Iterable[Written] = (),
        power_steps: Iterable[Written] = (),
        unit_trips: Iterable[Written] = (),
        **failures: Iterable[Written],
    ) -> None:
        self._network, self._duration = network, duration
        self.faults = [self._fault(written) for written in each(faults)]
        self.load_steps = [self._load_step(written) for written in each(load_steps)]
        self.trips: list[Trip] = []
        for written in each(trips):
            self.trips.append(self._trip(written))
        self.units = UnitEvents(
            network.generators, duration, voltage_steps, power_steps, unit_trips, **failures
        )
        for time in sorted({trip.time for trip in self.trips} | self.units.instants()):
            self._check_islands(time)

    def instants(self) -> list[float]:
        """Return the times at which the network or a unit changes."""
        times = self.units.instants()
        times |= {time for fault in self.faults for time in (fault.start, fault.end)}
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
        drawn = network.demand.at(np.abs(first_voltage)) + added
        return drawn.conj() / abs(first_voltage) ** 2 + network.by_bus(faulted)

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
        return instant(label, time, self._duration)

    def _check_islands(self, time: float) -> None:
        """Refuse a piece of the network that cannot run by itself."""
        network = self._network
        piece = network.islands(self.branches(time))
        if not piece.any():
            return
        fed = piece[network.generator_buses[~self.units.tripped(time)]]
        loaded = piece[network.demand.at(np.ones(len(piece))).real > 0]
        for has, lacks, advice in (
            (fed, "generator", "Keep a branch that joins it"),
            (loaded, "load", "Keep a branch that joins it, or use a unit trip"),
        ):
            if (apart := ~np.isin(piece, has)).any():
                raise InputError(
                    f"after the trip at {time:g} s, {network.name_buses(apart)} cut off from the "
                    f"rest as an island with no {lacks}. {advice}."
                )


def _numbers(kind: str, written: Written, form: str, optional: str) -> tuple[str, list[float]]:
    """Return how to name the event in a message, and its numbers."""
    label, parts = parts_of(kind, written, form)
    numbers = numbers_of(parts)
    if len(numbers) - len(form.split(":")) not in (0, 1):
        raise misspelt(label, form, optional)
    return label, numbers
