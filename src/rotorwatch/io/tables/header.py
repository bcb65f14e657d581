"""Find where a table's data starts, what the rows above it say, and which rows are data."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from rotorwatch._base.errors import InputError
from rotorwatch.io import limits
from rotorwatch.io.cells import MISSING, is_state, parse_number, split_unit, unit_in_cells
from rotorwatch.io.raw import TAG, VALUE, RawChunk, RawColumn, named, unique_names
from rotorwatch.io.units import find_unit

Row = Sequence[str]

SAMPLE_ROWS = 300  # the header must end within these
_JUDGED_CELLS = 64  # of a row, to tell data from words
_JUDGED_ROWS = 10  # of data, to tell its width although some values are lost
_MOST_HEADER_ROWS = 5
_TAGGED_CELLS = 3  # a tag, a time and a value
_KINDS = {kind: kind for kind in ("T", "VPM", "VPA", "IPM", "IPA", "F", "P", "Q", "STAT")} | {
    "VM": "VPM",
    "VA": "VPA",
    "IM": "IPM",
    "IA": "IPA",
    "TIME": "T",
    "TYPE": "T",
    "VPHM": "VPM",
    "VPHA": "VPA",
    "IPHM": "IPM",
    "IPHA": "IPA",
    "FREQ": "F",
    "DF": "OTHER",
    "R": "OTHER",
    "ROCOF": "OTHER",
    "DFDT": "OTHER",
    "FLAG": "STAT",
}
_TIME_WORDS = ("time", "date", "stamp", "soc", "zeit", "datum", "temps", "fecha", "hora")
_NO_UNIT = ("-", "–", "[-]", "(-)")
_CLOCK_OR_DATE = re.compile(r"\d:\d\d|^\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}$")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|summe|average|mean|count|min|max)s?:?", re.I)


class Header(NamedTuple):
    """The columns, the header's own rows, and the index of the first row of data."""

    columns: list[RawColumn]
    rows: list[list[str]]
    first_data_row: int

    def is_sample(self, row: Row) -> bool:
        """Whether a row below the header is data, and not a footer."""
        return is_data(row) or _is_tagged(self.rows[-1], row)


def trimmed(row: Row) -> list[str]:
    """Return a row's cells without surrounding spaces, and without empty cells at the end."""
    cells = [" ".join(cell.replace("\u200b", "").split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(row: Row) -> bool:
    """Whether at least half of what a row holds is numbers, times and lost values."""
    cells = [cell.strip() for cell in row[:_JUDGED_CELLS] if cell.strip()]
    lost = sum(cell.lower() in MISSING or is_state(cell) for cell in cells)
    values = sum(
        parse_number(cell, "," in cell) is not None or bool(_CLOCK_OR_DATE.search(cell))
        for cell in cells
    )
    if 2 * values < len(cells):
        with_unit = sum(bool(split_unit(cell)[1]) for cell in cells)
        if values > lost or with_unit == len(cells) > 2:  # among words, `230 kV` is a name
            values += with_unit
    return values > lost and 2 * values >= len(cells) and not _SUMMARY.fullmatch(cells[0])


def _is_tagged(names: Row, row: Row) -> bool:
    """Whether a row is a tag's value under these names. Such a row may be mostly words."""
    if not (_filled(row) >= _TAGGED_CELLS <= _filled(names) <= _JUDGED_CELLS):
        return False
    return bool(named(names, VALUE) and named(names, TAG)) and any(is_data([c]) for c in row)


def find_data(rows: Sequence[Row]) -> int | None:
    """Return the index of the first row of data that has a row of names above it."""
    data = [is_data(row) for row in rows]
    for index in range(1, len(rows)):
        above = rows[index - 1]
        if not data[index - 1] and _is_tagged(above, rows[index]) and _has_time(above):
            return index
    widths = sorted(_filled(row) for row, numeric in zip(rows, data, strict=True) if numeric)
    if not widths:
        return None
    has_names = False
    for index, row in enumerate(rows):
        if data[index] and has_names:
            return index
        width = widths[len(widths) // 2]
        if not data[index] and (_filled(row) >= max(2, 0.6 * width) or _is_spaced(row, width)):
            has_names = True
    return None


def read_header(source: str, rows: Sequence[Row]) -> Header:
    """Read the columns from the first rows of a table."""
    start = find_data(rows)
    if start is None:
        if any(map(is_data, rows)):
            raise InputError(
                f"{source}: found no row of column names above the numbers. "
                "Add one, such as time,generator,u,phi,p,q."
            )
        raise InputError(
            f"{source}: found no rows of numbers. A recording has a row of column names, "
            "such as time,generator,u,phi,p,q, and then a row for each sample."
        )
    above = [row for row in map(trimmed, rows[:start]) if row]
    limits.check_columns(source, max(map(len, above)))
    header = _header_rows(above)
    if any(len(cell) > limits.LONGEST_NAME for row in header for cell in row):
        raise InputError(
            f"{source}: a column's name is longer than the limit of {limits.LONGEST_NAME} "
            "characters. Is a closing quote missing?"
        )
    width = max(len(trimmed(row)) for row in rows[start : start + _JUDGED_ROWS])
    columns = _columns(header, width if _is_spaced(header[-1], width) else 0)
    for index, column in enumerate(columns):
        cells = (row[index] for row in rows[start:] if index < len(row))
        columns[index] = column if column.unit else replace(column, unit=unit_in_cells(cells))
    return Header(columns, header, start)


def _is_spaced(row: Row, width: int) -> bool:
    """Whether a row names every second or third column, as over each tag's time and value."""
    places = [index for index, cell in enumerate(row) if cell.strip()]
    return len(places) > 1 and any(places == [*range(places[0] % n, width, n)] for n in (2, 3))


def _has_time(names: Row) -> bool:
    """Tell the header from a list of settings above it, as under `Name, Value, Unit`."""
    return any(word in cell.lower() for cell in names for word in _TIME_WORDS)


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _header_rows(above: list[list[str]]) -> list[list[str]]:
    """Leave out titles and notes, which fill few of the columns."""
    above = above[-_MOST_HEADER_ROWS:]
    width = max(map(_filled, above))
    header: list[list[str]] = []
    for row in reversed(above):
        if _filled(row) >= max(2, 0.6 * width) or (_is_units(row) and len(row) > 1):
            header.insert(0, row)
        elif header:
            names = [cell for cell in header[0] if cell]
            if len(row) > 1 and (not row[0] or len(set(names)) < len(names)):
                header.insert(0, _spread(row, max(map(len, header))))
            break
    return header or above[-1:]


def _spread(row: list[str], width: int) -> list[str]:
    """Repeat each cell over the empty ones to its right, as a merged cell is meant."""
    cells = row + [""] * (width - len(row))
    for index in range(1, len(cells)):
        cells[index] = cells[index] or cells[index - 1]
    return cells


def _is_units(row: Row) -> bool:
    return 2 * sum(bool(find_unit(cell)) or cell in _NO_UNIT for cell in row) > _filled(row)


def _is_kinds(row: Row) -> bool:
    kinds = [_KINDS.get(cell.upper(), "") for cell in row]
    return 2 * sum(map(bool, kinds)) > _filled(row) and "VPM" in kinds


def _columns(header: list[list[str]], least_width: int) -> list[RawColumn]:
    width = max(least_width, *map(len, header))
    blank = [""] * width
    kinds = units = descriptions = blank
    names: list[list[str]] = []
    for row in ([*row, *blank[len(row) :]] for row in header):
        if names and kinds is blank and _is_kinds(row):
            kinds = row
        elif names and units is blank and _is_units(row):
            units = row
        elif kinds is blank and units is blank:
            names.append(row)
        else:
            descriptions = row
    labels = names[-1]
    owners = [" ".join(filter(None, cells)) for cells in zip(blank, *names[:-1], strict=True)]
    if _repeats(labels) and kinds is not blank:
        owners = labels
        labels = [
            f"{o} {k}" if _KINDS.get(k.upper()) != "T" else o
            for o, k in zip(owners, kinds, strict=True)
        ]
    elif _repeats(labels):
        labels = [f"{owner} {label}".strip() for owner, label in zip(owners, labels, strict=True)]
    labels = [label or owners[index] or f"column {index + 1}" for index, label in enumerate(labels)]
    labels[0] = labels[0].lstrip("#% ") or labels[0]  # as NumPy and MATLAB write a header
    return [
        RawColumn(name, owner, _KINDS.get(kind.upper(), ""), unit, description=description)
        for name, owner, kind, unit, description in zip(
            unique_names(labels), owners, kinds, units, descriptions, strict=True
        )
    ]


def _repeats(labels: Row) -> bool:
    return len(set(filter(None, labels))) < _filled(labels)


class RowSorter:
    """Keeps rows of data, and passes over empty rows, comments, repeated headers and a footer."""

    def __init__(self, source: str, header: Header, remarks: list[str], word: str) -> None:
        self._source, self._header, self._remarks, self._word = source, header, remarks, word
        self._header_starts = {row[0] for row in header.rows}

    def chunk(
        self, rows: Iterable[tuple[int, Row]], wanted: Mapping[str, int], share: float, last: bool
    ) -> RawChunk:
        """Gather the wanted columns of numbered rows. `last` says that the table ends here."""
        kept = [(number, row) for number, row in rows if self._is_content(row)]
        while last and kept and not self._header.is_sample(kept[-1][1]):
            number, _ = kept.pop()
            self.remark(
                f"The text from {self._word} {number} on is no sample, and was left out.",
                "The text from",
            )
        width = len(self._header.columns)
        for number, row in kept:
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{self._source}: {self._word} {number} has {len(trimmed(row))} cells, but the "
                    f"header names {width}. Name every column, and check that no cell holds the "
                    "separator, as a decimal comma does."
                )
        columns = {
            name: pa.array(
                [(row[index] or None) if index < len(row) else None for _, row in kept], pa.string()
            )
            for name, index in wanted.items()
        }
        numbers = [number for number, _ in kept]
        return RawChunk(columns, share, lambda row: f"{self._word} {numbers[row]}")

    def remark(self, text: str, opening: str) -> None:
        """Make a remark, in place of an earlier one that opens in the same way."""
        self._remarks[:] = [*(old for old in self._remarks if not old.startswith(opening)), text]

    def _is_content(self, row: Row) -> bool:
        if not any(map(str.strip, row)):
            return False
        first = " ".join(row[0].split())
        if first in self._header_starts and trimmed(row) in self._header.rows:
            return False
        return not first.startswith(("#", "//")) or is_data(row)
