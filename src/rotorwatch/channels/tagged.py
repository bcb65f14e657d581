"""Turn a historian's table into one with a single time and a column for each tag.

It may have a row for each tag and value, or a column of times beside each tag's values.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import listed
from rotorwatch.channels.meaning import FLAGS
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.rows import taken, without_empty_rows
from rotorwatch.channels.status import StatusReader
from rotorwatch.channels.times import Clock
from rotorwatch.io import limits
from rotorwatch.io.cells import as_arrow, cell_error, texts, unit_in_cells
from rotorwatch.io.raw import (
    CHUNK_CELLS,
    TAG,
    UNIT,
    VALUE,
    RawChunk,
    RawColumn,
    RawTable,
    named,
    unique_names,
)
from rotorwatch.io.tables.header import SAMPLE_ROWS

_FEWEST_TAGS_AT_ONCE = 2  # on average; with fewer, each tag has times of its own
_SPARSE = 0.9  # share of the instants; a tag with fewer values gets a remark


def _role(words: str) -> re.Pattern[str]:
    """Match a name's first or last word, with the number that tells repeated names apart."""
    return re.compile(
        rf"(?:^|[\W_]+)[\[(]?(?:{words})[\])]?(?:[ #._]*\d+)?$|^(?:{words})[\W_]+", re.I
    )


_TIME = _role(r"(?:date[ _/]?)?time(?:[ _]?stamp)?|date|zeit(?:stempel)?")
_VALUE = _role(r"values?|wert")
_QUALITY = _role(r"status|quality")
_UNNAMED = re.compile(r"column \d+|Unnamed: \d+")  # as the header's reader and pandas call it


def with_tags_as_columns(table: RawTable) -> RawTable:
    """Return a table of tags and values with a column for each tag, and any other as it is."""
    if (series := _series(table)) and not _is_plain(table, series):
        form = f"{table.form}, with a column of times for each tag"
        return replace(with_tags_as_columns(_stacked(table, series)), form=form)
    names = [column.name for column in table.columns]
    tag, value = named(names, TAG), named(names, VALUE)
    if not (tag and value):
        return table
    plan = TablePlan(table, {}, [])
    if any(meaning.quantity not in FLAGS for _, meaning in plan.channels):
        return table
    return _Pivot(table, plan, tag, value).table()


class _Series(NamedTuple):
    """One tag's columns, in a table that gives it times of its own."""

    tag: str
    time: RawColumn
    value: RawColumn
    quality: RawColumn | None = None


def _groups(columns: Sequence[RawColumn]) -> list[Sequence[RawColumn]]:
    starts = [n for n, column in enumerate(columns) if _TIME.search(column.name)]
    is_repeated = len({re.sub(r"[ #._]*\d+$", "", columns[n].name) for n in starts}) == 1
    is_unnamed = not starts  # then one name stands over each group
    if is_unnamed:
        names = [n for n, column in enumerate(columns) if not _UNNAMED.fullmatch(column.name)]
        starts = [n - names[0] for n in names]
    groups = [columns[start:end] for start, end in pairwise([*starts, len(columns)])]
    while is_unnamed and groups and len(groups[-1]) == 1:
        groups.pop()  # such as notes
    sizes = set(map(len, groups))
    is_regular = len(sizes) == 1 or is_repeated  # unlike a local time further along the row
    return groups if len(groups) > 1 and starts[0] == 0 and min(sizes) > 1 and is_regular else []


def _series(table: RawTable) -> list[_Series]:
    """Return the tags, if the columns fall into groups that each begin with a time."""
    found = []
    for time, *values in _groups(table.columns):
        last = values[-1].name
        has_quality = len(values) == 2 and (_QUALITY.search(last) or _UNNAMED.fullmatch(last))
        quality = values.pop() if has_quality else None
        for value in values:
            own = "" if _UNNAMED.fullmatch(value.name) else _VALUE.sub("", value.name)
            tag = own or _TIME.sub("", time.name)
            if not tag or (not own and len(values) > 1):
                return []
            found.append(_Series(tag, time, value, quality))
    return found


def _is_plain(table: RawTable, series: Sequence[_Series]) -> bool:
    """Whether the table can be read as it is, since it only repeats one column of times."""
    if any(s.tag != s.value.name or s.quality or not _TIME.search(s.time.name) for s in series):
        return False
    first, *others = names = list(dict.fromkeys(s.time.name for s in series))
    return all(
        as_arrow(chunk.columns[first]).equals(as_arrow(chunk.columns[other]))
        for chunk in table.read(names)
        for other in others
    )


def _stacked(table: RawTable, series: Sequence[_Series]) -> RawTable:
    """Return the table with a row for each tag and value."""
    columns = [
        RawColumn("Time", unit=series[0].time.unit),
        *map(RawColumn, ("Tag", "Value", "Units")),
    ]
    columns += [RawColumn("Status")] * any(s.quality for s in series)
    needed = list({column.name: None for s in series for column in s[1:] if column})

    def read(_: Sequence[str]) -> Iterator[RawChunk]:
        for chunk in table.read(needed):
            for tag, time, value, quality in series:
                times, values = (texts(table, chunk, column.name) for column in (time, value))
                fixed = {"Tag": tag, "Units": value.unit, "Status": ""}
                cells = {key: pa.repeat(text, len(times)) for key, text in fixed.items()}
                cells |= {"Time": times, "Value": values}
                cells |= {"Status": texts(table, chunk, quality.name)} if quality else {}
                # A tag with fewer values than the others ends in empty cells.
                filled = pc.or_(pc.not_equal(times, ""), pc.not_equal(values, ""))
                yield taken(replace(chunk, columns=cells), np.flatnonzero(filled))

    return replace(table, columns=columns, read=read)


def _with_plain_spaces(tags: pa.Array) -> pa.Array:
    coded = tags.dictionary_encode()
    plain = [" ".join(tag.split()) for tag in coded.dictionary.to_pylist()]
    return pa.array(plain, pa.string()).take(coded.indices)


class _Pivot:
    """Holds the whole table, as an export may give one tag after the other."""

    def __init__(self, table: RawTable, plan: TablePlan, tag: str, value: str) -> None:
        self._table, self._tag, self._value = table, tag, value
        self._clock = Clock(table, plan.time(), [], plan.fraction())
        self._generator = plan.generator.label if plan.generator else ""
        self._unit = named((column.name for column in table.columns), UNIT)
        if self._generator.lower() == "unit":  # beside a value, that is what it is measured in
            self._unit, self._generator = self._generator, ""
        self._keys = [*self._clock.names, *filter(None, [self._generator])]
        self._status = next((c for c, m in plan.channels if m.quantity == "status"), None)
        self._cells, time = self._gather()
        tags = self._cells.pop(tag).dictionary_encode()
        self._tags, self._codes = tags.dictionary.to_pylist(), tags.indices.to_numpy()
        limits.check_columns(table.source, len(self._tags))
        # Each row's place in the new table: by time, and then by generator.
        self._rows = np.unique(time, return_inverse=True)[1]
        if self._generator:
            owners = self._cells[self._generator].dictionary_encode(null_encoding="encode")
            self._rows = self._rows * len(owners.dictionary) + owners.indices.to_numpy()
        _, self._first, self._rows = np.unique(self._rows, return_index=True, return_inverse=True)
        order = np.lexsort((self._rows, self._codes))
        self._check_repeats(order)
        self._by_tag = np.split(order, np.cumsum(np.bincount(self._codes))[:-1])
        self._check_shared_times()

    def table(self) -> RawTable:
        """Return the table with a column for each tag."""
        names = unique_names([*self._keys, *self._tags])[len(self._keys) :]
        by_name = dict(zip(names, self._by_tag, strict=True))
        columns = [column for column in self._table.columns if column.name in self._keys]
        for name, own in by_name.items():
            unit = self._cells[self._unit][own[0]].as_py() if self._unit else ""
            first = self._cells[self._value].take(own[:SAMPLE_ROWS]).to_pylist()
            columns.append(RawColumn(name, unit=str(unit or unit_in_cells(map(str, first)))))

        def read(wanted: Sequence[str]) -> Iterator[RawChunk]:
            return self._chunks({name: by_name[name] for name in wanted if name in by_name})

        form = f"{self._table.form}, with a row for each tag and value"
        return replace(self._table, form=form, columns=columns, read=read)

    def _gather(self) -> tuple[dict[str, pa.Array], np.ndarray]:
        table, status = self._table, self._status
        kept = [*self._keys, self._tag, self._value, *filter(None, [self._unit])]
        statuses = status and StatusReader(table, status, "")
        parts: dict[str, list[pa.Array]] = {name: [] for name in kept}
        times = []
        for chunk in table.read(kept + ([status.name] if status else [])):
            chunk = without_empty_rows(chunk, self._tag)
            cells = {name: as_arrow(chunk.columns[name]) for name in kept}
            cells[self._tag] = tags = _with_plain_spaces(texts(table, chunk, self._tag))
            if not len(tags):
                continue
            if (row := tags.index("").as_py()) >= 0:
                raise cell_error(table, chunk, self._tag, row, "the row names no tag. Fill it in.")
            if statuses:
                good = pa.array(np.arange(len(tags)), mask=statuses.bad_rows(chunk))
                cells[self._value] = cells[self._value].take(good)
            times.append(self._clock.read(chunk))
            for name, part in parts.items():
                part.append(cells[name])
            if sum(map(len, times)) > limits.MOST_TAGGED_ROWS:
                raise InputError(
                    f"{table.source}: more than the limit of {limits.MOST_TAGGED_ROWS:,} rows of "
                    "tags and values. Split it, or export it with a column for each tag."
                )
        if not times:
            raise InputError(f"{table.source}: there are no samples.")
        if status:
            table.remarks.append(f"A value that '{status.name}' marks as bad is read as lost.")
        return {name: pa.concat_arrays(part) for name, part in parts.items()}, np.concatenate(times)

    def _when(self, row: int) -> str:
        return " ".join(str(self._cells[name][row]) for name in self._keys)

    def _check_repeats(self, order: np.ndarray) -> None:
        again = np.flatnonzero((np.diff(self._rows[order]) | np.diff(self._codes[order])) == 0)
        one, other = (self._cells[self._value].take(order[again + n]).to_pandas() for n in (0, 1))
        differs = ((one != other) & (one.notna() | other.notna())).to_numpy(bool, na_value=True)
        if differs.any():
            row = order[again[differs.argmax()]]
            raise InputError(
                f"{self._table.source}: the tag '{self._tags[self._codes[row]]:.100}' has several "
                f"values at {self._when(row)}. Export the times with their fraction of a second, "
                "and in UTC if the clocks changed."
            )

    def _check_shared_times(self) -> None:
        if len(self._tags) > 1 and len(self._rows) < _FEWEST_TAGS_AT_ONCE * len(self._first):
            raise InputError(
                f"{self._table.source}: the tags seldom share a timestamp, as when a historian "
                "compresses each one. Export all at one interval, as sampled or interpolated data."
            )
        most = _SPARSE * max(map(len, self._by_tag))
        if few := [t for t, own in zip(self._tags, self._by_tag, strict=True) if len(own) < most]:
            self._table.remarks.append(
                f"Some tags have fewer values than the rest, which are read as lost: {listed(few)}."
                " If the historian compresses them, export sampled or interpolated data."
            )

    def _chunks(self, wanted: dict[str, np.ndarray]) -> Iterator[RawChunk]:
        """Yield the instants at which any of these tags has a value."""
        places = {name: self._rows[own] for name, own in wanted.items()}
        rows = np.unique(np.concatenate([*places.values()] or [self._rows]))
        size = max(1, CHUNK_CELLS // (len(wanted) + 1))
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            first = self._first[part]
            columns = {name: self._cells[name].take(first) for name in self._keys}
            for name, own in wanted.items():
                at = np.searchsorted(places[name], part).clip(max=len(own) - 1)
                found = pa.array(own[at], mask=places[name][at] != part)
                columns[name] = self._cells[self._value].take(found)

            def place(row: int, first: np.ndarray = first) -> str:
                return f"at {self._when(first[row])}"

            yield RawChunk(columns, (start + len(part)) / len(rows), place)
