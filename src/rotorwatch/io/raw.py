"""What every recording format hands over: named columns, hints about them, and chunks of rows.

A format does not interpret its channels. `formats.channels` recognises them, ties them to
generators and converts their units, in the same way for all formats.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

CHUNK_CELLS = 1_000_000  # values in a chunk: large enough to be fast, small beside the memory

# The earlier pattern is the surer one.
TAG = (
    r"(pi|point)?(tag|point|signal|channel|attribute|variable|field|messstelle)(name)?",
    r"name|path|measurement|quantity",
    r"(tag|point|signal|channel|historian)id",
)
VALUE = (r"(tag|numeric)?value|val|(mess)?wert|valeur|valor",)
UNIT = (r"(eng(ineering)?)?units|engunit|uom|unitsofmeasure|einheit",)

# The ways to letter three phases, each in the order A, B, C.
LETTERINGS = ("abc", "ryb", "rst", "uvw", "123")
# Cyrillic letters that people type for Latin ones, as in Uа, Uв, Uс.
LOOKALIKES = str.maketrans("АВСРавср", "ABCPabcp")


@dataclass(frozen=True)
class RawColumn:
    """A column, with whatever the file itself states about it.

    `name` is unique in its table, and is what a `channels` table refers to. `owner` is the
    station, terminal or object. `kind` is a JSIS type (T, VPM, VPA, IPM, IPA, F, P, Q), or
    VPR, VPI, IPR, IPI for rectangular parts; MAGNITUDE, ANGLE, REAL or IMAGINARY where only
    the part is stated; STAT for a C37.118 status word; INVALID for a 0/1 flag; PRESENT for 0 in
    rows that are not this owner's, and else the number of its configuration;
    or OTHER for a column that is no channel. `phase` is +, -, 0,
    A, B, C, AB, BC, CA or N. Where a hint is empty, the name is read for it.
    """

    name: str
    owner: str = ""
    kind: str = ""
    unit: str = ""
    phase: str = ""
    description: str = ""
    skew: float = 0.0  # seconds by which its samples are taken after their time stamp
    usual: str = ""  # the unit that the format prescribes, though not every device keeps to it
    is_native: bool = False  # in a native recording's unit and sign, so nothing is inferred
    configurations: tuple[int, ...] = ()  # those that have it, where a device's may change

    @property
    def own_name(self) -> str:
        """The name without the station that stands before it."""
        return self.name.removeprefix(f"{self.owner}:") if self.owner else self.name


@dataclass(frozen=True)
class RawChunk:
    """Consecutive rows, as NumPy or Arrow arrays of numbers, text or timestamps, by column."""

    columns: Mapping[str, Any]
    share_read: float  # of the whole file, once this chunk is used
    place: Callable[[int], str] = lambda row: ""  # words where a row is, as in "line 12"


@dataclass(frozen=True)
class RawTable:
    """A file of rows in time order.

    `read(names)` yields at least those columns, from the first row, each time it is called.
    It may add to `remarks` as it goes.
    """

    source: str  # starts every message
    form: str  # the format in words, for `inspect`
    columns: Sequence[RawColumn]
    read: Callable[[Sequence[str]], Iterator[RawChunk]]
    paths: tuple[Path, ...] = ()
    remarks: list[str] = field(default_factory=list)
    frequency: float | None = None  # Hz, nominal, where the file states it
    decimal_comma: bool = False


def counted(word: str, before: int) -> Callable[[int], str]:
    """Return a `place` for a chunk that has so many rows before it."""
    return lambda row: f"{word} {before + row + 1}"


def unique_names(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name, as in `V`, `V #2`."""
    last_number: dict[str, int] = {}
    unique: dict[str, None] = {}
    for name in names:
        numbered = name
        while numbered in unique:
            last_number[name] = last_number.get(name, 1) + 1
            numbered = f"{name} #{last_number[name]}"
        unique[numbered] = None
    return list(unique)


def bare(name: str) -> str:
    """Return a name in lower case, without its spaces and marks."""
    return re.sub(r"[\W_]", "", name.lower())


def named(names: Iterable[str], patterns: Sequence[str]) -> str:
    """Return the name that fits the earliest pattern, or nothing."""
    keys = {bare(name): name for name in names}
    return next((keys[key] for p in patterns for key in keys if re.fullmatch(p, key)), "")


def lettered(marks: Iterable[str]) -> dict[str, str]:
    """Return the phase of each mark that belongs to a set of phases or of line voltages."""
    marks, found = set(marks), dict[str, str]()
    for letters in LETTERINGS:
        phase = dict(zip(letters, "ABC", strict=True))
        lines = {
            mark: phase[mark[0]] + phase[mark[1]]
            for mark in marks
            if len(mark) == len({*mark} & {*letters}) == 2
        }
        found = (phase if marks >= {*letters} else {}) | found
        found = (lines if len(set(map(frozenset, lines.values()))) > 1 else {}) | found
    return found
