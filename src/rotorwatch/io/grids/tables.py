"""What every reader of a power flow hands over: tables of rows, under the names that .rawx uses."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rotorwatch._base.errors import InputError
from rotorwatch.io.dynamics.records import fortran_number

# What the tables are called in a message, where that is not their name.
_NOUNS = {
    "fixshunt": "fixed shunt",
    "swshunt": "switched shunt",
    "acline": "branch",
    "sysswd": "switching device",
    "impcor": "impedance correction table",
    "twotermdc": "DC line",
    "vscdc": "VSC line",
    "ntermdc": "multi-terminal DC converter",
    "facts": "FACTS device",
    "gne": "GNE device",
    "indmach": "induction machine",
}
_LARGEST_NUMBER = 1e12  # no power, impedance or bus number is near it, and its square is finite


def noun(table: str) -> str:
    """Say what one row of a table is."""
    return _NOUNS.get(table, table)


@dataclass(frozen=True, slots=True)
class Row:
    """One record. An absent or empty field has the format's default, if there is one."""

    path: Path
    table: str
    line: int
    fields: Mapping[str, str]
    lines: Mapping[str, int] = field(default_factory=dict)  # of fields past the first line
    oddity: str = ""  # a sign that its fields have shifted

    def checked(self) -> "Row":
        """Return the record, unless it is out of step with the others of its table."""
        if self.oddity:
            raise self.error(self.oddity)
        return self

    def error(self, problem: str, name: str = "") -> InputError:
        """Return an error about the record, at the line of one of its fields."""
        line = self.lines.get(name, self.line)
        return InputError(f"{self.path}: line {line}, {noun(self.table)}: {problem}")

    def text(self, name: str) -> str:
        """Return a field without its quotes."""
        return self.fields.get(name, "").strip("'\" ")

    def number(self, name: str, default: float | None = None) -> float:
        """Return a field as a number."""
        text = self.text(name)
        if not text:
            if default is None:
                raise self.error(f"{name.upper()} is missing. Complete the line.", name)
            return default
        value = fortran_number(text)
        if not abs(value) < _LARGEST_NUMBER:
            what = "not a number" if math.isnan(value) else "too large"
            raise self.error(f"'{text:.30}' for {name.upper()} is {what}. Correct it.", name)
        return value

    def number_or(self, name: str, default: float) -> float:
        """Return a value that may be infinite or overflow its column, and is then the default."""
        value = fortran_number(self.text(name))
        return default if math.isnan(value) else value

    def whole(self, name: str, default: int | None = None, among: range | None = None) -> int:
        """Return a field that is a count, a code or a bus number."""
        value = self.number(name, default)
        if value != int(value) or (among and int(value) not in among):
            span = f" from {among[0]} to {among[-1]}" if among else ""
            raise self.error(
                f"{name.upper()} must be a whole number{span}, not {self.text(name):.30}. "
                "Is a field missing, or has a decimal comma split one?",
                name,
            )
        return int(value)


@dataclass(frozen=True)
class PowerFlowFile:
    """A power flow as its file has it. `rows` reads a table only when it is asked for."""

    path: Path
    base_mva: float
    frequency: float | None
    rows: Callable[[str], Iterable[Row]]
    is_matpower: bool = False
    remarks: tuple[str, ...] = ()  # about the network
    network_fault: str = ""  # why nothing past the generators can be used
