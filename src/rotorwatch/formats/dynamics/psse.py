"""PSS/E's dynamics data (.dyr), and the generators' ratings in its power flow (.raw)."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import read_text
from rotorwatch.formats.dynamics.orders import PSSE
from rotorwatch.formats.dynamics.records import Rating, Record, fortran_number, unit_name

_FIELD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,/'"]+)|(,)|(/)""")
_RECORD_START = re.compile(r"""[\s,]*+(\d*+[\s,]*+['"]|\d++[\s,]*+($|\w++[\s,]*+($|[\d'"])))""")
_STRAIGHT = str.maketrans("‘’“”", "''\"\"")
_USER_MODELS = ("USRMDL", "USRMSC", "USRLOD", "USRBUS")


class PowerFlow(NamedTuple):
    """What a .raw file says about the system and its generators."""

    frequency: float | None
    base_mva: float
    ratings: dict[str, Rating]


def _fields(line: str) -> tuple[list[str], bool]:
    """Split a line, and say whether a slash ends it. Two commas have an empty field between."""
    fields, after_comma = list[str](), False
    for match in _FIELD.finditer(line):
        if match[5]:
            return fields, True
        if not match[4] or after_comma:
            fields.append((match[1] or match[2] or match[3] or "").strip())
        after_comma = bool(match[4])
    return fields, False


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = enumerate(read_text(path).translate(_STRAIGHT).split("\n"), 1)
    return ((number, line) for number, line in lines if not line.lstrip().startswith("@!"))


def read_dyr(path: Path) -> Iterator[Record]:
    """Yield the records `BUS 'MODEL' ID values /`."""
    fields: list[str] = []
    start = 0
    for number, line in _lines(path):
        if not fields and not _RECORD_START.match(line):
            continue  # a title or a comment
        more, ended = _fields(line)
        start = start if fields else number
        fields += more
        if ended:
            if len(fields) > 2:
                yield _record(path, start, fields)
            fields = []
    if len(fields) > 1:
        raise InputError(f"{path}: line {start}: the record has no closing slash. Is the file cut?")


def _record(path: Path, line: int, fields: list[str]) -> Record:
    bus, model, machine_id, *values = fields
    model = model.upper()
    if model in _USER_MODELS and values:
        return Record(line, f"{values[0].upper()} (a user model)", unit_name(bus, machine_id), [])
    if any(value.upper() in PSSE for value in [machine_id, *values]):
        raise InputError(f"{path}: line {line}: the record runs into the next one. End it with /.")
    return Record(line, model, unit_name(bus, machine_id), values)


def read_raw(path: Path) -> PowerFlow:
    """Read a power flow of revision 29 to 35, as far as its generators."""
    lines = _lines(path)
    head = [fortran_number(f) for f in _fields(next((s for _, s in lines if s.strip()), ""))[0]]
    _, base_mva, revision, _, _, frequency = (*head, *[math.nan] * 6)[:6]
    if not base_mva > 0:
        raise InputError(
            f"{path}: the first line must give the system's base, as in '0, 100.0, 33'. "
            "Save the case from PSS/E as a .raw file."
        )
    for _ in range(2):
        next(lines, None)  # the titles
    sections = _sections(lines)
    buses = next(sections, [])
    if revision >= 34 and not any(fields[0].isdigit() for _, fields in buses):
        buses = next(sections, [])  # the system-wide data came first
    for _ in range(2 if revision >= 31 else 1):
        next(sections, None)  # loads, and fixed shunts
    generators = next(sections, None)
    if generators is None:
        raise InputError(f"{path}: the file ends before its generator data does. Is it cut?")
    kv = {
        fields[0].lstrip("0"): fortran_number(fields[2]) for _, fields in buses if len(fields) > 2
    }
    first = 9 if revision >= 35 else 8
    ratings = {}
    for number, fields in generators:
        texts = [*fields[first:], *[""] * 5][:5]
        mva, ra, _, r, x = (fortran_number(text or "0") for text in texts)
        if math.isnan(mva + ra + r + x) or not fields[0].isdigit():
            raise InputError(
                f"{path}: line {number}: expected a generator, with numbers for MBASE, ZR, ZX, RT "
                "and XT. Check the line, and the revision on the first line."
            )
        voltage = kv.get(fields[0].lstrip("0"), 0.0)
        name = unit_name(fields[0], "".join(fields[1:2]))
        ratings[name] = Rating(mva or base_mva, voltage if voltage > 0 else None, ra, (r, x))
    return PowerFlow(frequency if frequency > 0 else None, base_mva, ratings)


def _sections(lines: Iterator[tuple[int, str]]) -> Iterator[list[tuple[int, list[str]]]]:
    section: list[tuple[int, list[str]]] = []
    for number, line in lines:
        fields = _fields(line)[0]
        if fields and fields[0] in ("0", "Q"):
            yield section
            section = []
        elif fields:
            section.append((number, fields))
