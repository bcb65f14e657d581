"""The configuration of a COMTRADE record (IEEE C37.111, revisions 1991 to 2013)."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.io import limits
from rotorwatch.io.cells import parse_number
from rotorwatch.io.units import family, find_unit

ENCODINGS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_NOT_TRANSFORMED = ("angle", "frequency", "rocof", "pu")  # the same on both sides of a CT or VT
_MOST_RATES = 10_000  # the standard allows 999
_CLOCK = re.compile(r"(\d{1,2}):(\d{1,2}):(\d{1,2})(?:\.(\d*))?")
_OFFSET = re.compile(r"([+-]?)(\d{1,2})(?:h(\d\d)?)?")


class Analog(NamedTuple):
    """A channel whose primary value is `gain` × the stored number + `offset`."""

    name: str
    phase: str
    circuit: str
    unit: str
    gain: float
    offset: float
    skew: float  # s
    ratio: float  # by which secondary values were raised, or 1
    declared: tuple[float, float]  # the range of the stored numbers, or NaN


@dataclass(frozen=True)
class RecordConfig:
    """What a .cfg file states."""

    station: str
    revision: str
    analogs: list[Analog]
    digitals: list[str]
    frequency: float
    rates: list[tuple[float, int]]  # samples a second, and the last sample at that rate
    start: np.datetime64 | None
    is_utc: bool
    encoding: str
    stamp_unit: float  # s


class _Lines:
    def __init__(self, source: str, text: str) -> None:
        self._source, self._number = source, 0
        self._lines = ((n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip())

    def next(self, what: str, least: int = 1) -> list[str]:
        """Return the next line's fields. With `least` 0 the line is optional."""
        self._number, line = next(self._lines, (self._number, ""))
        if not line and least:
            raise InputError(f"{self._source}: the file ends before {what}. Copy it again.")
        fields = [field.strip()[: limits.LONGEST_NAME] for field in line.split(",")]
        if len(fields) < least:
            raise self.error(f"expected {what}, in {least} or more fields")
        return fields

    def number(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        try:
            value = float(field)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} is '{field:.30}', which is not a number")
        return value

    def error(self, problem: str) -> InputError:
        return InputError(
            f"{self._source}: line {self._number}: {problem}. Is this a COMTRADE configuration?"
        )


def parse_config(source: str, text: str) -> RecordConfig:
    """Read the text of a .cfg file, or of the first section of a .cff file."""
    lines = _Lines(source, text)
    station, *rest = lines.next("the station's name")
    revision = rest[-1] if len(rest) > 1 and re.fullmatch(r"\d{4}", rest[-1]) else "1991"
    counts = lines.next("the numbers of channels", 3)[1:3]
    analog, digital = (int(lines.number(c.rstrip("AaDd"), "a count of channels")) for c in counts)
    if min(analog, digital) < 0:
        raise lines.error("a count of channels is below zero")
    limits.check_columns(source, analog + digital)
    analogs = [_analog(lines) for _ in range(analog)]
    digitals = [lines.next("a status channel", 2)[1] for _ in range(digital)]
    frequency = lines.number(lines.next("the line frequency")[0], "the line frequency", 0.0)
    count = int(lines.number(lines.next("the number of rates")[0], "the number of rates"))
    if not 0 <= count <= _MOST_RATES:
        raise lines.error(f"{count} is no possible number of sample rates")
    rates: list[tuple[float, int]] = []
    for _ in range(max(count, 1)):
        rate, last = (lines.number(f, "a sample rate") for f in lines.next("a sample rate", 2)[:2])
        if (
            not (rate == 0 or 1e-6 < rate < 1e9)
            or not (rates[-1][1] if rates else 0) <= last < 1e12
        ):
            raise lines.error("the sample rate or the last sample's number is out of range")
        rates.append((rate, int(last)))
    date, clock = [*lines.next("the first sample's time"), ""][:2]
    lines.next("the trigger's time")
    encoding = lines.next("the data file's type")[0].upper()
    if encoding not in ENCODINGS:
        raise lines.error(f"the data type '{encoding:.30}' is none of {', '.join(ENCODINGS)}")
    multiplier = lines.number(lines.next("", 0)[0], "the time multiplier", 1.0) or 1.0
    offset = _utc_offset(lines.next("", 0)[0])
    in_nanoseconds = len(clock.partition(".")[2]) > 6
    return RecordConfig(
        station,
        revision,
        analogs,
        digitals,
        frequency,
        rates,
        _start(date, clock, revision, offset or timedelta()),
        offset is not None,
        encoding,
        multiplier * (1e-9 if in_nanoseconds else 1e-6),
    )


def _analog(lines: _Lines) -> Analog:
    fields = [*lines.next("an analog channel", 7), *[""] * 6]
    gain, offset = lines.number(fields[5], "the gain"), lines.number(fields[6], "the offset", 0.0)
    ratio = 1.0
    if fields[12].upper() == "S" and family(find_unit(fields[4])) not in _NOT_TRANSFORMED:
        primary, secondary = (lines.number(f, "a transformer's rating", 1.0) for f in fields[10:12])
        ratio = primary / secondary if primary and secondary else 1.0
    skew = 1e-6 * lines.number(fields[7], "the skew", 0.0)
    name, phase, circuit, unit = fields[1:5]
    lowest, highest = (parse_number(field, False) for field in fields[8:10])
    declared = (math.nan,) * 2 if lowest is None or highest is None else (lowest, highest)
    return Analog(name, phase, circuit, unit, gain * ratio, offset * ratio, skew, ratio, declared)


def _utc_offset(code: str) -> timedelta | None:
    if not (match := _OFFSET.fullmatch(code)):
        return None
    size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return -size if match[1] == "-" else size


def _start(date: str, clock: str, revision: str, offset: timedelta) -> np.datetime64 | None:
    day_parts, time = re.fullmatch(r"(\d{1,2})/(\d{1,2})/(\d{2,4})", date), _CLOCK.fullmatch(clock)
    if not day_parts or not time:
        return None
    day, month, year = map(int, day_parts.groups())
    if (revision == "1991" and day <= 12) or month > 12:
        day, month = month, day
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        whole = datetime(year, month, day, int(time[1]), int(time[2])) - offset
    except (ValueError, OverflowError):
        return None
    if not 1900 <= year <= 2200:
        return None
    nanoseconds = int(time[3] + (time[4] or "").ljust(9, "0")[:9])
    return np.datetime64(whole, "ns") + np.timedelta64(nanoseconds, "ns")
