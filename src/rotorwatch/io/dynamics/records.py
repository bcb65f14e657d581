"""Cut PSS/E's (.dyr) and PSLF's (.dyd) dynamics data into records."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import read_text
from rotorwatch.io.dynamics.orders import pslf_models, psse_models

_FIELD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,/'"]+)|(,)|(/)""")
_RECORD_START = re.compile(r"""[\s,]*+(\d*+[\s,]*+['"]|\d++[\s,]*+($|\w++[\s,]*+($|[\d'"])))""")
_STRAIGHT = str.maketrans("‘’“”", "''\"\"")
_USER_MODELS = ("USRMDL", "USRMSC", "USRLOD", "USRBUS")

_HEAD = re.compile(r'(\w+) +(\d+) *"[^"]*" *([\d.]+) *"([^"]*)"((?:[^":]|"[^"]*")*+):')
_SECOND_UNIT = re.compile(r' *(\d+) *"[^"]*" *[\d.]+ *"([^"]*)"')
_TWO_SHAFTS = ("IEEEG1", "WSIEG1")
_VALUE = re.compile(r'(?:"([^"]{1,20})"|([A-Za-z][\w/]{0,20}) ?=) ?([^ ,"]+)|([^ ,]+)')
_DECIMAL_COMMA = re.compile(r"(?<=[ =])-?\d++,\d++(?= |$)")
_OTHER_SPELLINGS = {"ta/tb": "ta_tb", "tf1": "tf", "rc/rfd": "rc_rfd"}
_STRAIGHT_DOUBLE = str.maketrans("“”", '""')


@dataclass(frozen=True)
class Record:
    """One model of one unit. `values` are in the model's order, and `named` came with names."""

    line: int
    model: str  # in capitals
    unit: str  # BUS:ID
    values: list[str]
    named: dict[str, str] = field(default_factory=dict)
    second_unit: str = ""  # on the other shaft of a cross-compound turbine


class Rating(NamedTuple):
    """A unit's data from the power flow, per unit on `mva`."""

    mva: float
    kv: float | None
    ra: float = 0.0
    transformer: tuple[float, float] = (0.0, 0.0)  # r and x, where the unit's record includes it
    x_source: float = 1.0  # ZX, which is a classical machine's reactance


def unit_name(bus: str, machine_id: str) -> str:
    """Name a unit BUS:ID."""
    return f"{bus.lstrip('0') or bus}:{machine_id.strip().upper() or '1'}"


def fortran_number(text: str) -> float:
    """Read a number, whose exponent may be marked D. Anything else gives NaN."""
    try:
        value = float(text.upper().replace("D", "E").replace("_", "?"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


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
    if any(value.upper() in psse_models() for value in [machine_id, *values]):
        raise InputError(f"{path}: line {line}: the record runs into the next one. End it with /.")
    second = ""
    if model in _TWO_SHAFTS and len(values) > 1 and values[0].strip("0.").isdecimal():
        second = unit_name(values[0].partition(".")[0], values[1])
        values[1] = values[1] if values[1].isdecimal() else "0"  # an ID may hold letters
    return Record(line, model, unit_name(bus, machine_id), values, second_unit=second)


def read_dyd(path: Path) -> Iterator[Record]:
    """Yield the records `model bus "name" kV "id" : #9 mva=… values`. The kV is named `kv`."""
    models = pslf_models()
    for number, line in _joined_lines(path):
        head = _HEAD.match(line)
        if not head:
            if line.partition(" ")[0].upper() in models:
                raise InputError(
                    f'{path}: line {number}: a record starts as: model bus "name" kV "id" : . '
                    "Correct it."
                )
            continue  # a section's name, or a model of the whole system
        model, values, named = head[1].upper(), [], {"kv": head[3]}
        key_of = dict(_OTHER_SPELLINGS)
        if known := models.get(model):
            key_of |= {key: key for key in known.keys + known.extra} | dict(known.names)
        rest = re.split(r"!|#(?!\d)", line[head.end() :], maxsplit=1)[0]
        if comma := _DECIMAL_COMMA.search(rest):
            raise InputError(f"{path}: line {number}: write {comma[0]:.30} with no decimal comma.")
        for match in _VALUE.finditer(re.sub(r"^ ?#\d+", "", rest)):
            if match[4]:
                values.append(match[4])
            else:
                name = (match[1] or match[2]).strip().lower()
                named[key_of.get(name, name)] = match[3]
        if model == "IEEEG1" and values[:1] == ["0"] and len(values) == len(models[model].keys) + 2:
            values = values[2:]  # converted from PSS/E with its two bus fields; K is never 0
        other = _SECOND_UNIT.match(head[5]) if model in _TWO_SHAFTS else None
        second = unit_name(other[1], other[2]) if other else ""
        yield Record(number, model, unit_name(head[2], head[4]), values, named, second)


def _joined_lines(path: Path) -> Iterator[tuple[int, str]]:
    parts: list[str] = []
    start = 0
    for number, written in enumerate(read_text(path).translate(_STRAIGHT_DOUBLE).split("\n"), 1):
        line = " ".join(written.split())
        if not line or (line.startswith(("#", "!")) and not (parts and line[1:2].isdigit())):
            continue
        start = start if parts else number
        parts.append(line.removesuffix("/").rstrip())
        if not line.endswith("/"):
            yield start, " ".join(parts)
            parts = []
    if parts:
        yield start, " ".join(parts)
