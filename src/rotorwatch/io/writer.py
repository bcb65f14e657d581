"""Write tables as CSV, TSV, Parquet or XLSX, chunk by chunk, whole or not at all."""

import gzip
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output, whole_file
from rotorwatch.io.limits import MOST_SHEET_ROWS

WriteChunk = Callable[[pd.DataFrame], None]
_WriteArrow = Callable[[pa.Table], None]

# Text that a spreadsheet would run. In CSV it gets an apostrophe, which the readers take off.
FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![\d.]*$))")
_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".tab": "\t"}
PARQUET_SUFFIXES = (".parquet", ".pq")
_TEXT_ROWS = 32_768  # rows turned into text at a time, which bounds the memory
_GZIP_LEVEL = 3  # higher levels take twice the time for 5 % less
_TEXT = pa.dictionary(pa.int32(), pa.string())


def write_table(frame: pd.DataFrame, path: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Write one table, in the format that the suffix names, or as CSV to standard output."""
    with table_writer(path, inputs) as write:
        write(frame)


def check_table_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work is done, a path that `table_writer` would refuse."""
    check_output(path, inputs)
    if _suffix(path) not in _SEPARATORS and path.suffix.lower() not in (
        *PARQUET_SUFFIXES,
        ".xlsx",
    ):
        raise InputError(
            f"{path}: cannot write this kind of file. "
            "End the name in .csv, .tsv, .csv.gz, .parquet or .xlsx."
        )


@contextmanager
def table_writer(path: Path | None, inputs: Iterable[Path | None] = ()) -> Iterator[WriteChunk]:
    """Yield a function that appends a chunk to the file, or to standard output for None."""
    with ExitStack() as stack:
        if path is None:
            write = _text_writer(_to_stdout, ",")
        else:
            path, inputs = Path(path), tuple(inputs)
            check_table_output(path, inputs)
            scratch = stack.enter_context(whole_file(path, inputs))
            write = stack.enter_context(_file_writer(scratch, path))
        yield lambda frame: write(to_arrow(frame))


def text_separator(path: Path) -> str | None:
    """Return the separator of a plain text table with this name, or None for another format."""
    return _SEPARATORS.get(path.suffix.lower())


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _file_writer(scratch: Path, path: Path) -> AbstractContextManager[_WriteArrow]:
    if _suffix(path) in PARQUET_SUFFIXES:
        return _parquet_file(scratch)
    if _suffix(path) == ".xlsx":
        return _workbook_file(scratch, path)
    return _text_file(scratch, _SEPARATORS[_suffix(path)], packed=path.suffix.lower() == ".gz")


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """Return a table as it is stored, with all its text as dictionaries."""
    arrays = {}
    for name, column in frame.items():
        array = pa.array(column, from_pandas=True)
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        if pa.types.is_dictionary(array.type):
            array = array.cast(_TEXT)
        elif array.type in (pa.string(), pa.large_string(), pa.null()):
            array = array.cast(pa.string()).dictionary_encode()
        arrays[str(name)] = array
    return pa.table(arrays)


def _to_stdout(data: Any) -> None:
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(bytes(data).decode())


@contextmanager
def _text_file(scratch: Path, separator: str, *, packed: bool) -> Iterator[_WriteArrow]:
    with scratch.open("wb") as file:
        if packed:
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packer:
                yield _text_writer(packer.write, separator)
        else:
            yield _text_writer(file.write, separator)


def _text_writer(send: Callable[[Any], object], separator: str) -> _WriteArrow:
    started = False

    def write(table: pa.Table) -> None:
        nonlocal started
        for piece in _text_pieces(table, separator, header=not started):
            send(piece)
        started = True

    return write


def _text_pieces(table: pa.Table, separator: str, *, header: bool) -> Iterator[bytes | memoryview]:
    if header:
        yield (separator.join(map(quoted, table.column_names)) + "\n").encode()
    for batch in filter(len, table.to_batches(_TEXT_ROWS)):
        cells = [_as_text(column).fill_null("") for column in batch.columns]
        cells[-1] = pc.binary_join_element_wise(cells[-1], "", "\n")
        lines = pc.binary_join_element_wise(*cells, separator)
        _, offsets, data = lines.buffers()
        yield memoryview(data)[: np.frombuffer(offsets, np.int32)[len(lines)]]


def quoted(text: str) -> str:
    """Return text as a cell of a CSV file."""
    if FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        words = pa.array(map(quoted, column.dictionary.to_pylist()), pa.string())
        return words.take(column.indices)
    if pa.types.is_timestamp(column.type):
        return _iso_text(column)
    return column.cast(pa.string())


def _iso_text(column: pa.Array) -> pa.Array:
    """Write instants to the microsecond, or to the nanosecond where they have one."""
    text = pc.utf8_replace_slice(column.cast(pa.timestamp("ns")).cast(pa.string()), 10, 11, "T")
    text = pc.if_else(pc.ends_with(text, "000"), pc.utf8_slice_codeunits(text, 0, -3), text)
    return pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text


@contextmanager
def _parquet_file(scratch: Path) -> Iterator[_WriteArrow]:
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        file = stack.enter_context(scratch.open("wb"))
        writer = None

        def write(table: pa.Table) -> None:
            nonlocal writer
            if writer is None:
                # Measured values never repeat, so a dictionary of them only costs time.
                repeating = [f.name for f in table.schema if not pa.types.is_floating(f.type)]
                writer = pq.ParquetWriter(
                    file, table.schema, use_dictionary=repeating, write_statistics=["time"]
                )
                stack.enter_context(writer)
            writer.write_table(table.cast(writer.schema))

        yield write
        if writer is None:
            write(pa.table({}))


@contextmanager
def _workbook_file(scratch: Path, path: Path) -> Iterator[_WriteArrow]:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("rotorwatch")
    sheet.freeze_panes = "A2"
    rows = 0

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not np.isfinite(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # never a formula
        return text

    def write(table: pa.Table) -> None:
        nonlocal rows
        if rows == 0:
            sheet.append([cell(name) for name in table.column_names])
            rows = 1
        rows += table.num_rows
        if rows > MOST_SHEET_ROWS:
            raise InputError(
                f"{path}: a sheet holds at most {MOST_SHEET_ROWS:,} rows. Write .csv or .parquet."
            )
        for batch in table.to_batches(_TEXT_ROWS):
            # A spreadsheet's own dates stop at the millisecond.
            columns = (_iso_text(c) if pa.types.is_timestamp(c.type) else c for c in batch.columns)
            for row in zip(*(column.to_pylist() for column in columns), strict=True):
                sheet.append([cell(value) for value in row])

    try:
        yield write
        book.save(scratch)
    finally:
        if not sheet.closed:
            sheet.close()
