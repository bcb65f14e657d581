"""Decide, from names alone, how a raw table's columns are tied to generators."""

from collections.abc import Mapping
from dataclasses import replace

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.channels.by_hand import NamedColumns
from rotorwatch.channels.candidates import Binding
from rotorwatch.channels.dates import fractions, seconds_of_century
from rotorwatch.channels.header import read_names
from rotorwatch.channels.meaning import CURRENT, FLAGS, VOLTAGE, Found, Meaning, Role
from rotorwatch.channels.owners import Owners, name_key
from rotorwatch.channels.terminal import Terminal, incomplete_error, unnamed_error
from rotorwatch.io.raw import RawColumn, RawTable
from rotorwatch.models.parameters import Machine, generators_of
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS, Remark

ROW_KEYS = ("time", "date", "generator")
_POWER_PARTS = ("p", "q", *CURRENT.values())


class TablePlan:
    """The time and generator columns of a table, and a terminal for each generator in it."""

    def __init__(
        self, table: RawTable, machines: Mapping[str, Machine], remarks: list[Remark]
    ) -> None:
        self._table, self._machines, self._remarks = table, machines, remarks
        meanings = zip(table.columns, read_names(table.columns), strict=True)
        self.found = [Found(column, meaning) for column, meaning in meanings if meaning]
        self._meanings = {column.name: meaning for column, meaning in self.found}
        self._named = NamedColumns(table.source, table.columns, self._meanings)
        self.channels = [entry for entry in self.found if entry.meaning.quantity not in ROW_KEYS]
        self.plain = {column.name.lower(): column for column in reversed(table.columns)}
        generators = [Binding((c,)) for c, meaning in self.found if meaning.quantity == "generator"]
        generators.sort(key=lambda binding: binding.label.lower() != "generator")
        self.generator = self._by_hand("generator") or next(iter(generators), None)

    def time(self) -> Binding:
        """Return the time column, after the date column if that is apart."""
        if by_hand := self._by_hand("time"):
            apart = [c for c, m in self.found if m.quantity == "date" and c not in by_hand.columns]
            return replace(by_hand, columns=(*apart[:1], *by_hand.columns)[-2:])
        times = [entry for entry in self.found if entry.meaning.quantity == "time"]
        dates = [entry for entry in self.found if entry.meaning.quantity == "date"]
        if not dates:
            times += [Found(c, Meaning("time")) for c in seconds_of_century(self._table.columns)]
        parts = fractions(self._table.columns)
        times.sort(key=lambda entry: (entry.column in parts, entry.column.name.lower() != "time"))
        if not times and not dates:
            names = listed([column.name for column in self._table.columns])
            raise InputError(
                f"{self._table.source}: the column 'time' is missing; the file has {names}. "
                'Rename the column, or add to the generator: channels = { time = "COLUMN" }'
            )
        chosen = dates[:1] + times[:1]
        return Binding(tuple(entry.column for entry in chosen), unit=chosen[-1].meaning.unit)

    def fraction(self) -> RawColumn | None:
        """Return a column beside the time that may hold its fraction of a second."""
        time = self.time().columns
        return next((c for c in fractions(self._table.columns) if c not in time), None)

    def is_native(self, machine: Machine | None) -> bool:
        """Whether a generator's channels are the native columns, in per unit and radians."""
        if machine and machine.channels.keys() - {"time", "generator", "status"}:
            return False
        return all(
            name in self.plain and self._meanings.get(self.plain[name].name) == Meaning(name)
            for name in REQUIRED_CHANNELS
        )

    def native_terminal(self, machine: Machine | None) -> Terminal:
        """Return the native columns, and any status column."""
        terminal = self._start(machine) if machine else Terminal(self._table.source, "", None)
        lowered = [column.name.lower() for column in self._table.columns]
        for name in ("time", "generator", *CHANNELS):
            if lowered.count(name) > 1 or f"{name} #2" in self.plain:
                raise InputError(f"{self._table.source}: two columns are named '{name}'. Keep one.")
            if name in CHANNELS and name in self.plain:
                terminal.bindings[name] = Binding((self.plain[name],))
        terminal.offer((e for e in self.channels if e.column.name.lower() != "invalid"), FLAGS)
        return terminal

    def shared_terminal(self, machine: Machine) -> Terminal:
        """Return a generator's channels in a table that names the generator in each row."""
        terminal = self._start(machine)
        terminal.offer(self.channels)
        return self._checked(terminal)

    def terminals(self, only: str | None) -> list[Terminal]:
        """Return the generators of a table that has columns for each, or the one asked for."""
        own, free = self.claimed()
        present = [
            n for n, m in self._machines.items() if _has_own(own.get(n, [])) or _is_mapped(m)
        ]
        wanted = [only] if only else present or generators_of(self._machines)
        if len(wanted) > 1 and not present:
            raise self.unnamed_error()
        if not only and len(wanted) < len(self._machines):
            absent = listed([name for name in self._machines if name not in wanted])
            self._remarks.append(Remark(None, f"The recording has no columns for {absent}."))
        return [self._terminal(name, own.get(name, []), free, len(wanted) == 1) for name in wanted]

    def unnamed_error(self) -> InputError:
        """Word the error for a table that names none of several generators."""
        return unnamed_error(self._table.source, self.channels, list(self._machines))

    def check_complete(self, terminal: Terminal) -> None:
        """Refuse a terminal that lacks a phasor or a power."""
        if terminal.missing():
            unknown = [c.name for c in self._table.columns if c.name not in self._meanings]
            raise incomplete_error(terminal, unknown)

    def unnamed_terminals(self) -> list[Terminal]:
        """Group the channels by what their names have in common, with no machine data."""
        groups: dict[str, list[Found]] = {}
        for entry in self.channels:
            groups.setdefault(entry.meaning.bus or name_key(entry.meaning.owner), []).append(entry)
        terminals = []
        for group in groups.values():
            terminals.append(Terminal(self._table.source, group[0].meaning.owner, None))
            terminals[-1].offer(group)
        # `U1 Voltage` and `I1 Current` are one generator's, if nothing else could be.
        together = Terminal(self._table.source, "", None)
        together.offer(self.channels)
        is_clear = len(together.voltages) == len(together.powers) == 1 and not together.alternatives
        if is_clear and not any(t.has_voltage and t.has_power for t in terminals):
            return [together]
        return terminals

    def claimed(self) -> tuple[dict[str, list[Found]], list[Found]]:
        """Return the channels that name each generator, and those that name none."""
        owners, columns = Owners(self._machines), self._table.columns
        claims = [owners.claim(column) for column in columns]
        meanings = read_names([rest for _, rest in claims], [tuple(names) for names, _ in claims])
        own: dict[str, list[Found]] = {}
        free = []
        for column, (names, _), meaning in zip(columns, claims, meanings, strict=True):
            if meaning and meaning.quantity not in ROW_KEYS:
                free += [] if names else [Found(column, meaning)]
                for name in names:
                    named = meaning if meaning.bus else meaning._replace(owner=column.owner or name)
                    own.setdefault(name, []).append(Found(column, named))
        return own, free

    def _by_hand(self, quantity: str) -> Binding | None:
        for name, machine in self._machines.items():
            if quantity in machine.channels:
                return self._named.bind(name, {quantity: machine.channels[quantity]}, "")[quantity]
        return None

    def _start(self, machine: Machine, station: str = "") -> Terminal:
        channels = {q: channel for q, channel in machine.channels.items() if q not in ROW_KEYS}
        given = self._named.bind(machine.name, channels, machine.station or station or machine.name)
        return Terminal(self._table.source, machine.name, machine, given)

    def _terminal(self, name: str, own: list[Found], free: list[Found], alone: bool) -> Terminal:
        stations = {entry.column.owner for entry in own or free}
        terminal = self._start(self._machines[name], stations.pop() if len(stations) == 1 else "")
        terminal.offer(own)
        # A bus voltage is often named after the bus, and a lone unit after its PMU.
        nameless = [entry for entry in free if not name_key(entry.meaning.owner)]
        for lent in [free] if alone else [nameless, free]:
            if not terminal.has_voltage:
                terminal.offer(lent, VOLTAGE.values())
        if alone and not terminal.has_power:
            terminal.offer(free, _POWER_PARTS)
        used = set(terminal.column_names())
        terminal.unnamed_columns = {entry.column.name for entry in free} & used
        lenders = {entry.meaning.owner for entry in free if entry.column.name in used}
        extras = [e for e in free if e.meaning.owner in lenders or not name_key(e.meaning.owner)]
        extras = [entry for entry in extras if entry.meaning.role is not Role.AUXILIARY]
        terminal.offer(extras, ("frequency", *FLAGS))
        if alone:
            terminal.offer(extras, ("delta", "omega", "tm", "ef"))
            terminal.unrelated = [entry for entry in free if entry.column.name not in used]
        return self._checked(terminal)

    def _checked(self, terminal: Terminal) -> Terminal:
        # Magnitudes with no angles may be waveforms, which only their values show.
        if not (terminal.voltages and terminal.powers):
            self.check_complete(terminal)
        self._remarks += [Remark(terminal.name, text) for text in terminal.doubts()]
        return terminal


def _is_mapped(machine: Machine) -> bool:
    return bool(machine.channels.keys() - {*ROW_KEYS})


def _has_own(found: list[Found]) -> bool:
    """Whether these are a generator's own channels, and not just those of a bus that it shares."""
    return any(not entry.meaning.bus or entry.meaning.machine_id for entry in found)
