"""Make a recording's chunks from a raw table's."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.channels import native
from rotorwatch.channels.candidates import Binding
from rotorwatch.channels.first_samples import CLEAR_LOAD, LOADED, START_ROWS, level, per_unit
from rotorwatch.channels.meaning import FLAGS, FROM_WAVEFORM
from rotorwatch.channels.names import psse
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.rows import RowReader, TableRows
from rotorwatch.channels.status import Statuses
from rotorwatch.channels.terminal import PROPOSED, Terminal, unknown_error
from rotorwatch.io.cells import Floats, numbers
from rotorwatch.io.raw import RawTable
from rotorwatch.models.parameters import Machine, Machines, generators_of
from rotorwatch.recording.columns import CHANNELS, INVALID, REQUIRED_CHANNELS, TAMPERED, Remark

if TYPE_CHECKING:
    from rotorwatch.channels.generator_rows import GeneratorReader

_CARRIED = ("eq_prime", "ed_prime")  # of a truth file
_CARRIED_FLAGS = (INVALID, TAMPERED)
_SYSTEM_BY_RATE = {25: 50.0, 50: 50.0, 100: 50.0, 30: 60.0, 60: 60.0, 120: 60.0}  # from C37.118
# The units of P and Q in a PSS/E export: the program's own, then those that scripts convert to.
_PSSE_POWERS = {"pu_system": "pu_system", "MW": "Mvar", "kW": "kvar", "W": "var"}


class _Part(NamedTuple):
    """One generator's rows of a chunk. `order` sorts the rows of all generators."""

    name: str
    time: Any
    order: np.ndarray
    channels: dict[str, Any]


class Converter:
    """One pass over a table. `terminals` holds how each generator met so far is read."""

    def __init__(self, table: RawTable, machines: Machines, only: str | None) -> None:
        self.remarks: list[Remark] = []
        self.terminals: dict[str, Terminal] = {}
        self.share_read = 0.0
        table = _with_one_unit_of_power(table, machines)
        self._table, self._machines = table, machines
        if only is not None and only not in machines:
            raise self._unknown(only)
        wanted = {only: machines[only]} if only else dict(machines)
        self.plan = plan = TablePlan(
            table, machines if not only else {**wanted, **machines}, self.remarks
        )
        self._is_native = all(map(plan.is_native, wanted.values()))
        generators = generators_of(machines)
        self._lone = only or (generators[0] if len(generators) == 1 else None)
        self.reader = RowReader(table, plan, only if plan.generator else self._lone, self.remarks)
        self._readers: dict[str, GeneratorReader] = {}
        self._configurations: dict[str, frozenset[int]] = {}
        self._statuses = Statuses(table, self.remarks)
        self._columns: list[str] = []
        if self._is_native:
            if not plan.generator and not self._lone:
                raise plan.unnamed_error()
            by_hand = next((m for m in wanted.values() if "status" in m.channels), None)
            self._planned = [plan.native_terminal(by_hand)]
        elif plan.generator:
            mapped = [machine for machine in wanted.values() if machine.channels]
            plain = [machine for machine in wanted.values() if not machine.channels][:1]
            self._planned = [self._shared_terminal(machine) for machine in mapped + plain]
            self.remarks.clear()  # they are made again for each generator that has rows
        else:
            self._planned = plan.terminals(only)
            self.terminals = {terminal.name: terminal for terminal in self._planned}

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield the recording."""
        carried = {
            n: self.plan.plain[n].name for n in _CARRIED + _CARRIED_FLAGS if n in self.plan.plain
        }
        names = [name for terminal in self._planned for name in terminal.column_names()]
        empty = True
        for rows in self.reader.read([*names, *carried.values()] if self._is_native else names):
            for name in filter(None, rows.names):
                if name not in self._machines:
                    place = rows.chunk.place(int(np.argmax(rows.codes == rows.names.index(name))))
                    raise self._unknown(name, place)
            frame = self._native(rows, carried) if self._is_native else self._converted(rows)
            self.share_read = rows.chunk.share_read
            if len(frame):
                empty = False
                yield frame
        self.share_read = 1.0
        self._finish(empty)

    def bindings(self, name: str) -> dict[str, Binding]:
        """Return the columns from which a generator is read, by quantity."""
        certain = self.terminals[name].bindings
        if name not in self._readers or not (resolution := self._readers[name].resolution):
            return certain
        taken = {q: b for q, b in resolution.bindings.items() if b.columns[0].kind != FROM_WAVEFORM}
        return taken | {q: binding for q, binding in certain.items() if q not in PROPOSED}

    def _unknown(self, name: str, place: str = "") -> InputError:
        where = ": ".join(filter(None, [self._table.source, place]))
        return unknown_error(where, name, self._machines)

    def _shared_terminal(self, machine: Machine) -> Terminal:
        native_columns = self.plan.is_native(machine)
        return (
            self.plan.native_terminal(machine)
            if native_columns
            else self.plan.shared_terminal(machine)
        )

    def _remark(self, name: str | None, text: str) -> None:
        self.remarks.append(Remark(name, text))

    def _finish(self, empty: bool) -> None:
        if empty:
            raise InputError(f"{self._table.source}: too short: a phasor takes two whole cycles.")
        dead = [name for name, reader in self._readers.items() if reader.is_dead]
        if dead and len(dead) == len(self.terminals):
            raise InputError(
                f"{self._table.source}: the voltage of {listed(dead)} is zero or lost in every "
                "row, or far below its rating. Check that 'kv' in the machine file is in "
                "kilovolts, and the columns with `rotorwatch inspect`."
            )
        for name in dead:
            self._remark(name, "The voltage is zero or lost in every row.")

    def _native(self, rows: TableRows, carried: dict[str, str]) -> pd.DataFrame:
        terminal, read = self._planned[0], partial(numbers, self._table, rows.chunk)
        channels: dict[str, Any] = {
            n: read(terminal.bindings[n].label) for n in CHANNELS if terminal.has(n)
        }
        names = rows.names if self.plan.generator else [self._lone or ""]
        if not self.terminals:
            self.remarks += native.check_start(
                self._table.source, rows.seconds, rows.codes, names, channels
            )
        self.terminals.update((name, terminal) for name in names)
        extra = {name: read(column) for name, column in carried.items()}
        flags = {
            name: np.nan_to_num(extra.pop(name)) != 0 for name in _CARRIED_FLAGS if name in extra
        }
        if terminal.has("status"):
            flags[INVALID] = self._statuses.bad_rows(terminal, rows) | flags.get(INVALID, False)
        _blank(channels, flags.get(INVALID))
        columns = channels | extra | {name: flag.astype(np.int8) for name, flag in flags.items()}
        return self._frame(rows.time, rows.codes, names, columns)

    @np.errstate(all="ignore")
    def _converted(self, rows: TableRows) -> pd.DataFrame:
        read = cache(partial(numbers, self._table, rows.chunk))
        parts: list[_Part] = []
        if self.plan.generator:
            for name, own in rows.by_generator():
                if name not in self.terminals:
                    self.terminals[name] = self._shared_terminal(self._machines[name])
                parts.append(self._part(name, rows, read, own))
        else:
            for name, terminal in self.terminals.items():
                for configurations, own in rows.by_configuration(terminal, read):
                    if self._configure(name, configurations):
                        parts.append(self._part(name, rows, read, own))
        return self._joined(parts) if parts else pd.DataFrame()

    def _configure(self, name: str, configurations: frozenset[int]) -> bool:
        """Look at a generator afresh if its device has changed. Return whether it can be read."""
        before, self._configurations[name] = self._configurations.get(name), configurations
        if before is not None and before != configurations:
            self._remark(name, "Its configuration changes, and its channels are looked at again.")
            self._readers.pop(name, None)
        if not configurations or name in self._readers:
            return True
        terminal = self.terminals[name].within(configurations)
        if terminal is self.terminals[name] or not terminal.missing():
            return True
        self._remark(name, "Its rows are left out where the configuration lacks its channels.")
        return False

    def _part(
        self, name: str, rows: TableRows, read: Callable[[str], Floats], own: np.ndarray
    ) -> _Part:
        terminal, machine = self.terminals[name], self._machines[name]
        bad = self._statuses.bad_rows(terminal, rows)[own]
        is_all = len(own) == len(rows.codes)

        def read_own(column: str) -> Floats:
            return read(column) if is_all else read(column)[own]

        time, seconds = rows.time[own], rows.seconds[own]
        if self.plan.is_native(machine):
            channels = {
                n: read_own(terminal.bindings[n].label) for n in CHANNELS if terminal.has(n)
            }
            _blank(channels, bad)
            return _Part(name, time, own, channels | {INVALID: bad})
        if is_new := name not in self._readers:
            # A native recording starts sooner without it.
            from rotorwatch.channels.generator_rows import GeneratorReader

            self._check_frequency(machine)
            if not (self._table.frequency or terminal.has("frequency")):
                self._check_rate(machine, seconds[:START_ROWS])
            remark = partial(self._remark, name)
            terminal = terminal.within(self._configurations.get(name, frozenset()))
            self._readers[name] = GeneratorReader(
                self.plan, terminal, self._machines.base_mva, remark, (seconds, read_own)
            )
        reader = self._readers[name]
        seconds, channels, bad = reader(seconds, read_own, bad)
        if is_new and not reader.stage:
            for quantity, binding in self.bindings(name).items():
                for column in binding.names if quantity not in FLAGS else ():
                    if (np.isnan(read_own(column)) | bad).all():
                        self._remark(name, f"The column '{column}' starts with no values.")
        _blank(channels, bad)
        if reader.stage:
            return _Part(name, self.reader.time_at(seconds), seconds, channels | {INVALID: bad})
        return _Part(name, time, own, channels | {INVALID: bad})

    def _check_frequency(self, machine: Machine) -> None:
        stated = self._table.frequency
        if stated and abs(stated - machine.frequency) > 2:
            raise InputError(
                f"{self._table.source}: the recording is of a {stated:g} Hz system, but the "
                f"machine data has frequency = {machine.frequency:g}. Correct the machine data."
            )

    def _check_rate(self, machine: Machine, seconds: Floats) -> None:
        """Where nothing states the frequency, the rate is the one sign of a wrong one."""
        steps = np.diff(seconds)
        if not (steps > 0).any():
            return
        rate = round(1 / np.mean(steps[steps < 1.5 * np.median(steps[steps > 0])]))
        if (hertz := _SYSTEM_BY_RATE.get(rate, machine.frequency)) != machine.frequency:
            text = f"PMUs send {rate} samples a second at {hertz:g} Hz, but the machine data has"
            self._remark(machine.name, f"{text} frequency = {machine.frequency:g}. Check it.")

    def _joined(self, parts: list[_Part]) -> pd.DataFrame:
        if not self._columns:
            left_out = {name: reader.left_out for name, reader in self._readers.items()}
            terminals = [
                *self.terminals.values(),
                *(t for t in self._planned if t.name not in self.terminals),
            ]
            bound = {q for t in terminals for q in t.bindings.keys() - left_out.get(t.name, set())}
            self._columns = [
                name for name in CHANNELS if name in bound or name in REQUIRED_CHANNELS
            ]
            self._columns += [INVALID] * ("status" in bound)
        order = np.argsort(np.concatenate([part.order for part in parts]), kind="stable")
        columns = {
            name: np.concatenate(
                [p.channels.get(name, np.full(len(p.time), np.nan)) for p in parts]
            )[order]
            for name in self._columns
        }
        if INVALID in columns:
            columns[INVALID] = columns[INVALID].astype(np.int8)
        numbers = {name: n for n, name in enumerate(dict.fromkeys(part.name for part in parts))}
        codes = np.repeat([numbers[p.name] for p in parts], [len(p.time) for p in parts])[order]
        time = np.concatenate([part.time for part in parts])[order]
        return self._frame(time, codes, list(numbers), columns)

    def _frame(
        self, time: Any, codes: np.ndarray, names: list[str], columns: dict[str, Any]
    ) -> pd.DataFrame:
        generator = pd.Categorical.from_codes(codes, names, validate=False)
        return pd.DataFrame(
            {"time": self.reader.as_column(time), "generator": generator, **columns}
        )


def _with_one_unit_of_power(table: RawTable, machines: Machines) -> RawTable:
    """Give all the powers of a PSS/E export the unit that suits most of its rated power."""
    quantities = {c.name: m.quantity for c in table.columns if not c.unit and (m := psse(c.name))}
    powers = [name for name, quantity in quantities.items() if quantity in ("p", "q")]
    chunk = next(table.read(powers), None) if powers else None
    if chunk is None:
        return table
    votes = dict.fromkeys(_PSSE_POWERS, 0.0)
    for name, own in TablePlan(table, machines, []).claimed()[0].items():
        parts = [level(numbers(table, chunk, c.name)) for c, _ in own if c.name in powers]
        size = np.linalg.norm(np.nan_to_num(parts))
        for unit in _PSSE_POWERS:
            load = size * per_unit(unit, machines[name].mva, None, machines.base_mva)
            least = LOADED[0] if unit == "pu_system" else CLEAR_LOAD
            votes[unit] += machines[name].mva * bool(least < load < LOADED[1])
    if not any(votes.values()):
        return table
    unit = max(_PSSE_POWERS, key=votes.__getitem__)
    if unit != "pu_system":
        table.remarks.append(f"The powers are in {unit}, and not on the system base.")
    units = {"p": unit, "q": _PSSE_POWERS[unit]}
    columns = [
        replace(c, unit=units.get(quantities.get(c.name, ""), c.unit)) for c in table.columns
    ]
    return replace(table, columns=columns)


def _blank(channels: dict[str, Any], bad: np.ndarray | None) -> None:
    """Make lost values of rows that are marked bad, and of the 0 Hz that stands for a dropout."""
    if "frequency" in channels:
        dropout = (channels["frequency"] == 0) & np.isnan(channels["u"])
        channels["frequency"] = np.where(dropout, np.nan, channels["frequency"])
    if bad is not None and bad.any():
        channels.update({name: np.where(bad, np.nan, values) for name, values in channels.items()})
