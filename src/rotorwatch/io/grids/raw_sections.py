"""The order of the sections of a .raw file, and of the fields on their lines, by revision.

A field has the name that .rawx gives it. `-` is a number that is not needed, `#` a whole number
that is not needed, and a closing `*` allows more fields.

Tell which section of a .raw file is which, and which layout it has, from its content.

Sections carry no name, and the revision on the first line is often absent or wrong. So the
sections are aligned with the known order at the least cost: a field that does not fit counts for
more than a departure from what the revision would have.
"""

import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from rotorwatch.io.dynamics.records import fortran_number

OLDEST, NEWEST = 23, 36

# A name may hold an apostrophe, so only a quote before a separator closes it.
_FIELD = re.compile(r"""('.{0,200}?'|".{0,200}?")(?=[\s,/]|$)|([^\s,/]+)|(,)|(/)""")
_SAMPLED = 20  # records, spread over a section, that decide what it is
_DEPARTURE = 0.4  # misfits that a section is worth which the revision lacks, or has and is absent
_NO_GENERATORS = 2.0  # and that an empty generator section is worth
_UNREAD = 2.0  # and data past the last section that is known
_FIRST_LINE_ONLY = ("impcor", "ntermdc", "gne", "named set")  # their other lines vary


class Slot(NamedTuple):
    """A section, and the first and last revision that has it in this place."""

    table: str
    first: int = OLDEST
    last: int = NEWEST


# After the buses. Whatever follows the last of these describes substations and interfaces.
ORDER = (
    Slot("load", 24),
    Slot("fixshunt", 31),
    Slot("named set", 36),  # voltage droop controls
    Slot("generator"),
    Slot("named set", 36),  # ratings of switching devices
    Slot("acline"),
    Slot("sysswd", 34),
    Slot("tap control", last=26),
    Slot("transformer", 27),
    Slot("area"),
    Slot("twotermdc"),
    Slot("vscdc", 29),
    Slot("swshunt", last=30),
    Slot("impcor"),
    Slot("ntermdc"),
    Slot("line group"),
    Slot("zone"),
    Slot("transfer"),
    Slot("owner", 24),
    Slot("facts", 26),
    Slot("swshunt", 31),
    Slot("gne", 32),
    Slot("indmach", 33),
)

_UNIT = "mbase zr zx rt xt gtap stat - pt -"
_LINE = "ibus jbus id rpu xpu bpu"
_ENDS = "gi bi gj bj stat *"
# For each table, its layouts under the first revision that has them.
_LAYOUTS = {
    "bus": {
        23: "ibus ide pl ql gl bl # vm va name baskv #",
        24: "ibus name baskv ide gl bl # # vm va #",
        31: "ibus name baskv ide # # # vm va - - - - *",
    },
    "load": {24: "ibus id stat # # pl ql ip iq yp yq # # # dgenp dgenq dgenm id *"},
    "fixshunt": {31: "ibus id stat gl bl name"},
    "named set": {36: "name *"},
    "generator": {
        23: f"ibus machid pg qg qt qb vs ireg {_UNIT} # - # - # - # - wmod *",
        35: f"ibus machid pg qg qt qb vs ireg # {_UNIT} # # - # - # - # - wmod *",
    },
    "acline": {
        23: f"{_LINE} - - - ratio angle {_ENDS}",
        27: f"{_LINE} - - - {_ENDS}",
        34: f"{_LINE} name {'- ' * 12}{_ENDS}",
    },
    "sysswd": {
        34: f"ibus jbus id xpu {'- ' * 12}stat # # # name",
        36: "ibus jbus id xpu name stat # # # name",
    },
    "tap control": {23: "ibus jbus id # - - - - - # # - -"},
    "transformer": {27: "ibus jbus kbus id cw cz cm mag1 mag2 # name stat *"},
    "area": {23: "# # - - name"},
    "twotermdc": {23: "id mdc - - - - - - name *"},
    "vscdc": {29: "name mdc - # - *"},
    "swshunt": {
        23: "ibus # - - # binit # - *",
        28: "ibus # - - # name binit # - *",
        30: "ibus # - - # - name binit # - *",
        32: "ibus # # stat - - # - name binit # - *",
        35: "ibus id # # stat - - # # - name binit # # - *",
    },
    "impcor": {23: "itable - - - - - - - - - *"},
    "ntermdc": {23: "id # # # mdc # - #"},
    "line group": {23: "ibus jbus name # # # # # # # # # #"},
    "zone": {23: "# name"},
    "transfer": {23: "# # id -"},
    "owner": {24: "# name"},
    "facts": {26: "id ibus jbus mode - - - - - *"},
    "gne": {32: "name name *"},
    "indmach": {33: "ibus id stat # # # # # # # # - *"},
}
IMPEDANCE_LINE = "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"
_WINDINGS = {
    27: "windv nomv ang - - - cod # - - - - # tab - - -",
    34: f"windv nomv ang {'- ' * 12}cod # - - - - # tab - - -",
    35: f"windv nomv ang {'- ' * 12}cod # # - - - - # tab - - -",
}
LAYOUTS = {
    table: {revision: names.split() for revision, names in layouts.items()}
    for table, layouts in (_LAYOUTS | {"winding": _WINDINGS}).items()
}

_WHOLE = frozenset(["#", "ide", "stat", "ireg", "kbus", "cw", "cz", "cm", "mdc", "mode", "tab"])
# Values that are near 1 or 0 in any real case, and so show where the fields have shifted.
_USUAL = {"vm": 2.0, "vs": 2.0, "gtap": 2.0, "zr": 1.0, "rt": 1.0, "stat": 4.0, "ide": 4.0}


def misfits(layout: list[str], fields: list[str], buses: Container[int] | None) -> list[int]:
    """Return the places on a line whose fields are not what a layout has there."""
    named, is_open = len(layout) - (layout[-1] == "*"), layout[-1] == "*"
    return [
        at
        for at, text in enumerate(fields)
        if text.strip("*")  # which a number leaves that overflowed its column
        and not (_fits(layout[at], text, buses) if at < named else is_open)
    ]


def _fits(name: str, text: str, buses: Container[int] | None) -> bool:
    if name in ("id", "machid"):
        return True
    value = fortran_number(text)
    if math.isnan(value) or name == "name":
        return math.isnan(value) and name == "name"
    if name in ("ibus", "jbus"):
        return text.lstrip("-").isdecimal() and (buses is None or abs(value) in buses or not value)
    if name in _WHOLE and not text.lstrip("-").isdecimal():
        return False
    return name not in _USUAL or 0 <= value <= _USUAL[name]


_MOST_SECTIONS = 2 * len(ORDER)


class Line(NamedTuple):
    """A line that holds data."""

    number: int
    text: str

    def fields(self) -> list[str]:
        """Split it up to any slash. Text keeps its quotes, and two commas have an empty field."""
        fields, after_comma = list[str](), False
        for quoted, bare, comma, slash in _FIELD.findall(self.text):
            if slash:
                break
            if not comma or after_comma:
                fields.append(quoted or bare)
            after_comma = bool(comma)
        return fields


Section = Sequence[Line]


def records(table: str, section: Section) -> Iterator[Section]:
    """Yield the lines of each record."""
    if table in _FIRST_LINE_ONLY and section:
        yield section
        return
    start = 0
    while start < len(section):
        length = 3 if table in ("twotermdc", "vscdc") else 1
        if table == "transformer":
            third_bus = fortran_number("".join(section[start].fields()[2:3]))
            length = 5 if abs(third_bus) > 0 else 4
        yield section[start : start + length]
        start += length


def best_layout(
    table: str, lines: Section, revision: int, buses: Container[int] | None = None
) -> tuple[float, int]:
    """Return the misfits for each line in the layout that fits best, and its revision."""
    sample = _sample(lines)
    layouts = LAYOUTS[table]
    usual = max((first for first in layouts if first <= revision), default=min(layouts))
    counts = {
        first: sum(len(misfits(layout, fields, buses)) for fields in sample)
        for first, layout in layouts.items()
    }
    best = min(layouts, key=lambda first: (counts[first], abs(first - usual)))
    if 2 * (counts[usual] - counts[best]) <= len(sample):  # a few faulty lines are no other layout
        best = usual
    return counts[best] / max(len(sample), 1), best


def habits(layout: list[str], lines: Section) -> set[int]:
    """Return the places where most lines misfit, which is their writer's habit and no fault."""
    sample = _sample(lines)
    counts = Counter(at for fields in sample for at in misfits(layout, fields, None))
    return {at for at, count in counts.items() if 2 * count > len(sample)}


def _sample(lines: Section) -> list[list[str]]:
    return [line.fields() for line in lines[:: len(lines) // _SAMPLED + 1]]


def name_sections(sections: Sequence[Section], revision: int, buses: Container[int]) -> list[str]:
    """Return the table of each section after the buses, or "" for one that has none."""
    sections = sections[:_MOST_SECTIONS]

    @functools.cache
    def misfit(at: int, table: str) -> float:
        if not sections[at]:
            return _NO_GENERATORS * (table == "generator")
        starts = [lines[0] for lines in itertools.islice(records(table, sections[at]), _SAMPLED)]
        return best_layout(table, starts, revision, buses)[0]

    @functools.cache
    def align(at: int, slot: int) -> tuple[float, tuple[str, ...]]:
        if at == len(sections):
            unread = any(later.table == "generator" for later in ORDER[slot:])
            return _NO_GENERATORS * unread, ()
        if slot == len(ORDER):
            return _UNREAD * any(sections[at:]), ()
        table, first, last = ORDER[slot]
        expected = first <= revision <= last
        cost, rest = align(at + 1, slot + 1)
        ways = [(cost + misfit(at, table) + _DEPARTURE * (not expected), (table, *rest))]
        if table != "generator":
            cost, rest = align(at, slot + 1)
            ways.append((cost + _DEPARTURE * expected, rest))
        if not sections[at] or misfit(at, "named set") == 0:  # a section of a later revision
            cost, rest = align(at + 1, slot)
            ways.append((cost + 2 * _DEPARTURE, ("", *rest)))
        return min(ways, key=lambda way: round(way[0], 6))

    return list(align(0, 0)[1])
