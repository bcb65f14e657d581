"""XLSX workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from rotorwatch._base.errors import InputError
from rotorwatch.io import limits
from rotorwatch.io.cells import uses_decimal_comma
from rotorwatch.io.raw import RawChunk, RawColumn, RawTable
from rotorwatch.io.tables.header import SAMPLE_ROWS, Row, RowSorter, find_data, read_header

_CHUNK_CELLS = 200_000  # each is a Python object until its chunk is done
_MOST_SHEETS_SEARCHED = 50


def open_workbook(path: Path, score: Callable[[Sequence[RawColumn]], int]) -> RawTable:
    """Open the sheet whose columns score highest, and of equals the one that was left open."""
    with _book(path) as book:
        sheets = sorted(
            book.worksheets, key=lambda s: (s.sheet_state != "visible", s is not book.active)
        )
        lengths = {sheet.title: sheet.max_row for sheet in sheets}
        samples = {
            s.title: list(islice(_values(s), SAMPLE_ROWS)) for s in sheets[:_MOST_SHEETS_SEARCHED]
        }
    texts = {title: [_as_text(row, ".") for row in rows] for title, rows in samples.items()}
    titles = [title for title in texts if find_data(texts[title]) is not None] or list(texts)[:1]
    if not titles:
        raise InputError(f"{path}: the workbook has no sheet of cells.")
    headers = {title: read_header(f"{path}, sheet '{title}'", texts[title]) for title in titles}
    title = max(titles, key=lambda title: score(headers[title].columns))
    header, source = headers[title], f"{path}, sheet '{title}'"
    remarks = []
    if others := [f"'{other}'" for other in titles if other != title]:
        remarks.append(
            f"Read the sheet '{title}' and not {', '.join(others)}. "
            "To read another, save the workbook with that sheet open, or save that sheet alone."
        )
    data = samples[title][header.first_data_row :]
    comma = uses_decimal_comma(cell for row in data for cell in row if isinstance(cell, str))
    sorter = RowSorter(source, header, remarks, "row")
    positions = {column.name: index for index, column in enumerate(header.columns)}
    size = max(SAMPLE_ROWS, _CHUNK_CELLS // len(positions))

    def read(names: Sequence[str]) -> Iterator[RawChunk]:
        wanted = {name: positions[name] for name in names}
        rows = islice(_sheet_rows(path, title, "," if comma else "."), header.first_data_row, None)
        batch = list(islice(rows, size))
        while batch:
            following = list(islice(rows, size))
            share = min(batch[-1][0] / (lengths[title] or limits.MOST_SHEET_ROWS), 1.0)
            yield sorter.chunk(batch, wanted, share if following else 1.0, not following)
            batch = following

    return RawTable(source, "an XLSX workbook", header.columns, read, (path,), remarks, None, comma)


def _sheet_rows(path: Path, title: str, mark: str) -> Iterator[tuple[int, Row]]:
    with _book(path) as book:
        for number, row in enumerate(_values(book[title]), 1):
            yield number, _as_text(row, mark)


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return islice(sheet.iter_rows(values_only=True), limits.MOST_SHEET_ROWS)


def _as_text(row: Sequence[Any], mark: str) -> list[str]:
    return [_cell_text(cell, mark) for cell in row]


def _cell_text(cell: Any, mark: str) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return "" if cell is None else str(cell)


@contextmanager
def _book(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    # openpyxl warns of styles and extensions that it skips, and none of them holds data.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        with path.open("rb") as file:
            _check_archive(path, zipfile.ZipFile(file))
            yield load_workbook(file, read_only=True, data_only=True, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # damaged XML surfaces as almost any kind of error
        raise InputError(
            f"{path}: the workbook is damaged ({error!s:.80}). Save it again, or save it as CSV."
        ) from error


def _check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if not any(
        part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts
    ):
        raise InputError(
            f"{path}: a zip archive, but no XLSX workbook. Unpack it, or save it as XLSX or CSV."
        )
    unpacked = sum(part.file_size for part in parts)
    allowed = max(limits.ALWAYS_UNPACKED, limits.HIGHEST_PACKING * path.stat().st_size)
    held = max(part.file_size * ("worksheets/" not in part.filename) for part in parts)
    if (
        unpacked > min(allowed, limits.LARGEST_UNPACKED_WORKBOOK)
        or held > limits.LARGEST_WORKBOOK_PART
    ):
        raise InputError(
            f"{path}: unpacks to {unpacked // limits.MB:,} MB, past the limits for a workbook "
            f"({limits.in_words(limits.LARGEST_UNPACKED_WORKBOOK)} in all, "
            f"{limits.in_words(limits.LARGEST_WORKBOOK_PART)} of text, "
            f"{limits.HIGHEST_PACKING} times its size). Save the sheet as CSV."
        )
