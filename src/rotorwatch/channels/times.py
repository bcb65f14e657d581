"""Read a table's time column, and refuse what would put samples at wrong times."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch._base.errors import InputError
from rotorwatch.channels.candidates import Binding
from rotorwatch.channels.dates import (
    DAY,
    SECOND,
    Fraction,
    Nanoseconds,
    parse_date,
    split_stamps,
)
from rotorwatch.channels.terminal import paste
from rotorwatch.io.cells import (
    Floats,
    as_arrow,
    cell_error,
    numbers,
    parse_number,
    split_unit,
    texts,
)
from rotorwatch.io.raw import RawChunk, RawColumn, RawTable
from rotorwatch.io.units import UNITS
from rotorwatch.recording.columns import Remark

# Counts from 1970 are told by their size: each range covers 1973 to 2100 in its unit.
_EPOCH_COUNTS = {"ms": (1e11, 4.1e12), "us": (1e14, 4.1e15), "ns": (1e18, 4.1e18)}
_TICKS = (6.2e17, 6.7e17)  # .NET counts 100 ns from the year 1
_TICKS_AT_1970 = 621_355_968 * 10**9
_SHEET_DAYS = (25_569, 73_050)  # a spreadsheet's numbers for 1970 and 2100
_LONGEST_STEP_IN_DAYS = 2e-5  # about two seconds; as seconds it would be 50,000 rows a second
_DATE_STEP = 10_000  # ns; a spreadsheet's 15 digits of days are no finer
_LARGEST_SECONDS = 9e9

_FEWEST_STEPS = 8  # on which a time base is judged
_MOST_REPEATS = 0.4  # share of rows that may repeat the time before; a doubled file has 0.5
_LONGEST_STEP = 0.9  # s; slower rows are no phasor recording, or not in seconds
_SLOW_STEP = 0.11  # s; below ten a second the filters lose accuracy
_BUNCHED_WITHIN = 0.7  # of each second; at ten a second the last sample is at 0.9
_FEWEST_BUNCHES = 3  # seconds; fewer may be chance
_UNSET_CLOCK = np.datetime64("1971-01-01", "ns")


class Clock:
    """Turns each chunk's time into floats or `datetime64[ns]`, in the form of the first one."""

    def __init__(
        self, table: RawTable, binding: Binding, remarks: list[Remark], fraction: RawColumn | None
    ) -> None:
        self._table, self.binding, self._remarks = table, binding, remarks
        self._name = binding.columns[-1].name
        self._fraction = fraction and Fraction(table, fraction, remarks)
        self.names = [column.name for column in (*binding.columns, fraction) if column]
        self.is_utc = False
        self.unit = binding.unit if binding.unit in UNITS else ""
        self._numeric: bool | None = None
        self._day_first: bool | None = None
        self._dated: bool | None = None
        self._leap: np.datetime64 | None = None
        self._last_clock: int | None = None  # for a clock with no date, which starts again
        if binding.unit and not self.unit:
            order = re.sub("[^dm]", "", binding.unit.lower())
            if not {"d", "m"} <= set(order):
                raise InputError(
                    f"{table.source}: channels, 'time': '{binding.unit}' is no unit of time. Use "
                    "s, ms, us, ns, min, h or days, or for dates dd/mm/yyyy or mm/dd/yyyy."
                )
            self._day_first = order[0] == "d"

    def read(self, chunk: RawChunk) -> Any:
        """Return the times of a chunk that has rows."""
        time = self._stamps(chunk)
        return self._fraction.added_to(time, chunk) if self._fraction else time

    def _stamps(self, chunk: RawChunk) -> Any:
        array = as_arrow(chunk.columns[self._name])
        if array.null_count:
            row = pc.index(array.is_null(), True).as_py()
            raise self._error(chunk, row, "the time is empty. Fill it in, or delete the row.")
        if pa.types.is_timestamp(array.type) or pa.types.is_duration(array.type):
            return self._typed(chunk, array)
        if self._numeric is None:
            first = texts(self._table, RawChunk({self._name: array[:1]}, 0), self._name)[0].as_py()
            self._numeric = parse_number(split_unit(first)[0], "," in first) is not None
        return self._counted(chunk, array) if self._numeric else self._written(chunk)

    def _error(self, chunk: RawChunk, row: int, problem: str) -> InputError:
        return cell_error(self._table, chunk, self._name, row, problem)

    def _typed(self, chunk: RawChunk, array: pa.Array) -> Any:
        if pa.types.is_duration(array.type):
            return array.to_numpy() / np.timedelta64(1, "s")
        self.is_utc = array.type.tz is not None
        try:
            return array.cast(pa.timestamp("ns")).to_numpy()
        except pa.ArrowInvalid:
            raise self._error(chunk, 0, "a date is out of range. Check the clock.") from None

    def _counted(self, chunk: RawChunk, array: pa.Array) -> Any:
        values = numbers(self._table, chunk, self._name) * (self.binding.scale or 1.0)
        if self._dated is None:
            self.unit = self.unit or ("s" if self.binding.scale else self._counting_unit(values))
            low, high = {"days": _SHEET_DAYS, "ticks": _TICKS}.get(self.unit, (np.inf, 0))
            self._dated = bool(low < values[0] < high)
        size = UNITS[self.unit].size if self.unit else 1.0
        epoch = {"days": _SHEET_DAYS[0], "ticks": _TICKS_AT_1970}[self.unit] if self._dated else 0
        seconds = (values - epoch) * size if size >= 1 else (values - epoch) / round(1 / size)
        usable = np.abs(seconds) < _LARGEST_SECONDS
        if not usable.all():
            row = int(np.argmin(usable))
            raise self._error(
                chunk, row, f"'{array[row]}' is no time. Correct it, or delete the row."
            )
        if not self._dated:
            return seconds
        return (np.rint(seconds * (SECOND // _DATE_STEP)).astype(np.int64) * _DATE_STEP).view(
            "M8[ns]"
        )

    def _counting_unit(self, values: Floats) -> str:
        ranges = {**_EPOCH_COUNTS, "ticks": _TICKS}
        steps = np.diff(values[:1000])
        if (steps > 0).any() and np.median(steps[steps > 0]) < _LONGEST_STEP_IN_DAYS:
            ranges["days"] = _SHEET_DAYS
        unit = next((unit for unit, (low, high) in ranges.items() if low < values[0] < high), "")
        if unit:
            self._remarks.append(Remark(None, f"Time was read as a date, counted in {unit}."))
        return unit

    def _written(self, chunk: RawChunk) -> Any:
        text = texts(self._table, chunk, self._name)
        if len(self.binding.columns) > 1 and not re.search(r"\d[-/.]\w+[-/.]\d", text[0].as_py()):
            date = texts(self._table, chunk, self.binding.columns[0].name)
            date = pc.replace_substring_regex(date, r"[ T]00:00(:00[.0]*)?$", "")
            text = pc.binary_join_element_wise(date, text, " ")
        if (instants := self._iso(text)) is not None:
            return self._past_leap(instants, np.False_)
        stamps = split_stamps(text)
        dates, rows = stamps.dates.dictionary.to_pylist(), stamps.dates.indices.to_numpy()
        if self._dated is None:
            self._dated, self.is_utc = bool(dates[0]), stamps.has_zone
        if self._day_first is None:
            self._day_first = self._date_order(dates)
        days = [parse_date(date, self._day_first) for date in dates]
        fits = [
            day is not None if self._dated else not date
            for day, date in zip(days, dates, strict=True)
        ]
        readable = stamps.readable & np.array(fits)[rows]
        if not readable.all():
            row = int(np.argmin(readable))
            raise self._error(
                chunk,
                row,
                f"cannot read '{text[row].as_py():.40}' as a time. Write seconds, or a timestamp "
                "such as 2024-03-01T12:00:00.033, in the same form in every row.",
            )
        if not self._dated:
            return self._continued(stamps.clock, DAY // 24 if stamps.hides_hours else DAY) / SECOND
        instants = (np.array(days, np.int64)[rows] + stamps.clock).view("datetime64[ns]")
        return self._past_leap(instants, stamps.is_leap)

    def _past_leap(self, instants: Any, is_leap: Any) -> Any:
        """Count a leap second in, which a timestamp cannot hold."""
        if self._leap is None and is_leap.any():
            self._leap = instants[is_leap][0].astype("datetime64[s]")
            text = "There is a leap second. After it the times run on evenly, 1 s ahead of UTC."
            self._remarks.append(Remark(None, text))
        if self._leap is None:
            return instants
        return instants + ((instants >= self._leap) & ~is_leap) * np.timedelta64(1, "s")

    def _iso(self, text: pa.Array) -> Any:
        """The fast way, for ISO 8601."""
        for zone in (None, "UTC"):
            try:
                text[:1].cast(pa.timestamp("ns", zone))
                instants = text.cast(pa.timestamp("ns", zone)).to_numpy()
            except pa.ArrowInvalid:
                continue
            if self._dated is None:
                self._dated, self.is_utc = True, zone is not None
            return instants if self._dated else None
        return None

    def _date_order(self, dates: list[str]) -> bool:
        readings = [[parse_date(date, day_first) for date in dates] for day_first in (False, True)]
        spans = [np.inf if None in days else np.ptp(np.array(days, float)) for days in readings]
        if spans[0] != spans[1] or readings[0] == readings[1]:
            return bool(spans[1] < spans[0])  # over midnight, a day passes and not a month
        day_first = "." in dates[0] or self._table.decimal_comma
        if "." not in dates[0] and None not in readings[0]:
            order, other = ("day/month", "mm/dd") if day_first else ("month/day", "dd/mm")
            text = (
                f"The date {dates[0]} was read as {order}, which changes no estimate. For the "
                f'other order, give time `unit = "{other}/yyyy"` under `channels`.'
            )
            self._remarks.append(Remark(None, text))
        return day_first

    def _continued(self, clock: Nanoseconds, period: int) -> Nanoseconds:
        """Count on past midnight, or past the hour."""
        before = clock[0] if self._last_clock is None else self._last_clock
        clock = clock + period * np.cumsum(
            np.rint(-np.diff(clock, prepend=before) / period).astype(np.int64)
        )
        self._last_clock = int(clock[-1])
        return clock


def check_time_base(
    source: str, clock: Clock, start: RawChunk, time: Any, seconds: Floats
) -> list[Remark]:
    """Judge the first rows of one generator. `seconds` counts from a whole second."""
    steps, is_dated = np.diff(seconds), time.dtype.kind == "M"
    if len(steps) < _FEWEST_STEPS:
        return []
    where = f"{source}: column '{clock.binding.label}'"
    if np.mean(steps == 0) > _MOST_REPEATS and not _are_copies(start, steps):
        count = round(len(steps) / max(1, int(np.count_nonzero(steps))))
        raise InputError(
            f"{where}: about {count} rows share each timestamp, so the fraction of a second is "
            "lost. A spreadsheet does that when it saves a time whose milliseconds it hides. "
            "Use the original export, or format the column as hh:mm:ss.000 before saving."
        )
    step = float(np.median(steps[steps > 0]))
    if step > _LONGEST_STEP and not (is_dated or clock.unit or clock.binding.scale):
        raise InputError(
            f"{where}: the rows are {step:g} apart, which is too slow if that is seconds. "
            "To state the unit, " + paste(None, "time", clock.binding, "unit", ("ms", "us", "s"))
        )
    latest = float(np.max(seconds % 1))
    is_bunched = latest < _BUNCHED_WITHIN and len(np.unique(seconds // 1)) >= _FEWEST_BUNCHES
    if is_bunched and step < _SLOW_STEP:
        raise InputError(
            f"{where}: the timestamps are bunched in the first {latest:.2g} s of each second. "
            "The exporter has scaled the fraction of a second wrongly: check its TIME_BASE "
            "against the PMU's, and export the data again."
        )
    remarks = []
    if step > _SLOW_STEP:
        remarks.append(f"There are only {1 / step:.3g} samples a second; swings need 10 or more.")
    if is_dated and time[0] < _UNSET_CLOCK:
        remarks.append(f"The first sample is dated {time[0]!s:.10}, so the clock was not set.")
    return [Remark(None, text) for text in remarks]


def _are_copies(start: RawChunk, steps: Floats) -> bool:
    """Whether rows that share a time are the same row again, as when an export doubles them."""
    repeated = np.flatnonzero(steps == 0)
    if np.any(np.diff(repeated) == 1):
        return False
    columns = map(as_arrow, start.columns.values())
    return all(column.take(repeated).equals(column.take(repeated + 1)) for column in columns)
