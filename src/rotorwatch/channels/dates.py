"""Dates and clock times as people and programs write them, in one column or in two."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.io.cells import Floats, cell_error, numbers
from rotorwatch.io.raw import RawChunk, RawColumn, RawTable, bare
from rotorwatch.recording.columns import Remark

Nanoseconds = NDArray[np.int64]

SECOND = 10**9
DAY = 86_400 * SECOND
_STAMP = (
    r"(?i)^(?P<date>.*?)[ T_,]*(?P<first>\d{1,2}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]\.?m\.?)? ?"
    r"(?P<zone>Z|[A-Z]{3,4}|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?(?:([+-])(\d\d?):?(\d\d)?)?")
_YEARS = range(1899, 2201)  # what nanoseconds in 64 bits can hold, and a spreadsheet's day zero

_SECONDS_OF_CENTURY = re.compile(r"soc|seconds?ofcentury")
# Counts in a second, by the column's name. 0 is the device's TIME_BASE, which the rows must show.
_BASES = {
    re.compile(r"frac(tion)?(of)?(sec(ond)?s?)?|fos"): 0.0,
    re.compile(r"ms|msecs?|millis(ec(s|onds?)?|ekunden?)?"): 1e3,
    re.compile(r"usecs?|micros(ec(s|onds?)?)?"): 1e6,
    re.compile(r"nsecs?|nanos(ec(s|onds?)?)?"): 1e9,
}
_COUNT_RANGE = 2.0**24  # FRACSEC's count has 24 bits, and the clock's quality lies above them
_USUAL_BASES = (1e3, 1e4, 1e5, 1e6, 1e7, _COUNT_RANGE)
_NEAR_BASE = 1.25  # times the base that the rows show, which lost frames make too small


class Stamps(NamedTuple):
    """Texts taken apart. `clock` is from midnight, less the zone's offset."""

    readable: NDArray[np.bool_]
    dates: pa.DictionaryArray
    clock: Nanoseconds
    has_zone: bool
    hides_hours: bool  # as in 52:35.2, which a spreadsheet shows for a time with a fraction
    is_leap: NDArray[np.bool_]  # within a minute's sixty-first second, and not just rounded up


def split_stamps(text: pa.Array) -> Stamps:
    """Take texts such as `20.09.2015 12:52:35.2364630` apart."""
    # Spreadsheets and .NET write midnight as the date alone.
    parts = pc.extract_regex(pc.replace_substring_regex(text, "^[^:]+$", r"\0 00:00"), _STAMP)

    def field(name: str) -> pa.Array:
        return pc.struct_field(parts, name).fill_null("")

    def whole(digits: pa.Array) -> Nanoseconds:
        return pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()

    first, second, third = (whole(field(name)) for name in ("first", "second", "third"))
    fraction = whole(pc.utf8_slice_codeunits(pc.utf8_rpad(field("fraction"), 9, "0"), 0, 9))
    has_seconds, has_fraction = (
        pc.utf8_length(field(n)).to_numpy() > 0 for n in ("third", "fraction")
    )
    hides_hours = has_fraction & ~has_seconds
    half = pc.utf8_lower(pc.utf8_slice_codeunits(field("half"), 0, 1))
    morning, evening = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    hours = np.where(morning | evening, first % 12 + 12 * evening, first)
    seconds = np.where(hides_hours, first * 60 + second, hours * 3600 + second * 60 + third)
    zones = field("zone").dictionary_encode()
    offsets = [_offset(zone) for zone in zones.dictionary.to_pylist()]
    seconds -= np.array([offset or 0 for offset in offsets], np.int64)[zones.indices.to_numpy()]
    return Stamps(
        parts.is_valid().to_numpy(zero_copy_only=False) & (second < 60) & (third <= 60),
        field("date").dictionary_encode(),
        seconds * SECOND + fraction,
        any(offset is not None for offset in offsets),
        bool(hides_hours.any()),
        (third == 60) & np.any((third == 60) & (fraction > 0)),
    )


def _offset(zone: str) -> int | None:
    """Seconds ahead of UTC. An abbreviation such as CST names several zones, so it gives none."""
    match = _OFFSET.fullmatch(zone.upper())
    if not zone or not match:
        return None
    size = int(match[2] or 0) * 3600 + int(match[3] or 0) * 60
    return -size if match[1] == "-" else size


def parse_date(text: str, day_first: bool) -> int | None:
    """Return the date's midnight in nanoseconds from 1970, or None if it is no date."""
    parts = re.findall(r"[0-9]{1,8}|[a-z]+", _WEEKDAY.sub("", text.lower()[:40]))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4:
        year, month, day = parts
    elif parts[1].isalpha() or (day_first and parts[0].isdigit()):
        day, month, year = parts
    else:
        month, day, year = parts
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        date = datetime.date(int(year) + century, number, int(day))
    except ValueError:
        return None
    return (date - datetime.date(1970, 1, 1)).days * DAY if date.year in _YEARS else None


def seconds_of_century(columns: Iterable[RawColumn]) -> list[RawColumn]:
    """Return the columns that are named as C37.118 names its whole seconds."""
    return [column for column in columns if _SECONDS_OF_CENTURY.fullmatch(bare(column.name))]


def fractions(columns: Iterable[RawColumn]) -> list[RawColumn]:
    """Return the columns that are named as a part of a second."""
    return [c for c in columns if any(name.fullmatch(bare(c.name)) for name in _BASES)]


class Fraction:
    """Adds a column of fractions to a time, if the first rows of that are whole seconds."""

    def __init__(self, table: RawTable, column: RawColumn, remarks: list[Remark]) -> None:
        self._table, self.name, self._remarks = table, column.name, remarks
        self._base = next(
            base for name, base in _BASES.items() if name.fullmatch(bare(column.name))
        )
        self._has_flags = not self._base
        self._is_used: bool | None = None

    def added_to(self, time: Any, chunk: RawChunk) -> Any:
        """Return the chunk's times with their fractions."""
        is_dated = time.dtype.kind == "M"
        whole = time.astype("M8[s]").astype(time.dtype) if is_dated else np.floor(time)
        if self._is_used is None:
            self._is_used = bool((whole == time).all())
            if self._is_used:
                seconds = (whole - whole[0]) / (np.timedelta64(1, "s") if is_dated else 1)
                self._base = self._base or self._find_base(seconds, self._counts(chunk))
                text = f"'{self.name}' was added to the time, at {self._base:,.0f} to the second."
                self._remarks.append(Remark(None, text))
        if not self._is_used:
            return time
        share = self._counts(chunk) / self._base
        if not (fits := (share >= 0) & (share <= 1)).all():
            problem = "this is no fraction of a second. Correct it, or rename the column."
            raise cell_error(self._table, chunk, self.name, int(np.argmin(fits)), problem)
        return whole + (np.rint(share * 1e6).astype("m8[us]") if is_dated else share)

    def _counts(self, chunk: RawChunk) -> Floats:
        counts = numbers(self._table, chunk, self.name)
        with np.errstate(invalid="ignore"):
            return counts % _COUNT_RANGE if self._has_flags else counts

    def _find_base(self, whole: Floats, counts: Floats) -> float:
        """Tell the counts in a second from where they start again."""
        known = np.isfinite(counts)
        if not (counts[known] >= 1).any():
            return 1.0
        whole, counts = np.unique([whole[known], counts[known]], axis=1)
        steps, seconds = np.diff(counts), np.diff(whole)
        if not ((seconds == 0).any() and (seconds == 1).any()):
            raise InputError(
                f"{self._table.source}: column '{self.name}': the rows do not show how many "
                "counts make a second. Divide the column by the PMU's TIME_BASE, or export more."
            )
        shown = np.median(steps[seconds == 0]) - np.median(steps[seconds == 1])
        shown = max(float(np.rint(shown)), counts.max() + 1)
        return next((b for b in _USUAL_BASES if counts.max() < b < _NEAR_BASE * shown), shown)
