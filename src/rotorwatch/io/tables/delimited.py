"""CSV, TSV and other delimited text, of any size and encoding, packed or not."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import csv as arrow_csv

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import UTF8, detect_encoding
from rotorwatch.io import limits
from rotorwatch.io.cells import uses_decimal_comma
from rotorwatch.io.raw import RawChunk, RawTable
from rotorwatch.io.tables.header import (
    SAMPLE_ROWS,
    Header,
    Row,
    RowSorter,
    find_data,
    is_data,
    read_header,
)

GZIP_MARK = b"\x1f\x8b"
BLOCK_BYTES = 4 * limits.MB  # large enough to hide the cost of each call into Arrow and pandas
_LONGEST_QUOTED_BREAK = 10_000  # bytes of a quoted cell that may span lines

# In order of preference: a comma may also be the decimal mark, and a space part of a name.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_BYTES = 2**16
_FEWEST_SAMPLE_LINES = 12  # however long they are


class Block(NamedTuple):
    """Lines that each end in a line feed, but for the file's last."""

    data: bytes
    first_line: int
    share_read: float
    is_last: bool
    encoding: str


def read_blocks(path: Path, start: int = 0, first_line: int = 1) -> Iterator[Block]:
    """Yield the file from byte `start`, never splitting a line or a quoted cell."""
    rest, encoding, decoder = b"", "", None
    for piece, share, is_last in _pieces(path, start):
        if not encoding:
            encoding = detect_encoding(piece)
            if encoding.startswith(("utf-16", "utf-32")):
                decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        data = rest + (decoder.decode(piece, is_last).encode() if decoder else piece)
        data = data.rstrip(b"\x1a\0") if is_last else data
        held = b"\r" if data.endswith(b"\r") and not is_last else b""
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if len(data) > limits.LONGEST_LINE and data.find(b"\n", 0, limits.LONGEST_LINE + 1) < 0:
            raise InputError(
                f"{path}: line {first_line} is longer than the limit of "
                f"{limits.in_words(limits.LONGEST_LINE)}. Is this a table?"
            )
        end = len(data) if is_last else _last_row_end(data)
        data, rest = data[:end], data[end:] + held
        if not data.isascii():
            if not decoder:
                encoding = detect_encoding(data) if encoding == UTF8 else encoding
                data = data.decode(encoding, "replace").encode()
            data = data.replace(codecs.BOM_UTF8, b"")
        if data or is_last:
            yield Block(data, first_line, share, is_last, encoding)
        first_line += data.count(b"\n")


def _last_row_end(data: bytes) -> int:
    end = data.rfind(b"\n") + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        earlier = end
        while 0 < earlier > end - _LONGEST_QUOTED_BREAK:
            line_end, earlier = earlier, data.rfind(b"\n", 0, earlier - 1) + 1
            if data.count(b'"', earlier, line_end) % 2:
                return earlier
    return end


def _pieces(path: Path, start: int) -> Iterator[tuple[bytes, float, bool]]:
    size = limits.check_size(path)
    try:
        with path.open("rb") as file:
            packed = file.read(2) == GZIP_MARK
            file.seek(start)
            reader = gzip.GzipFile(fileobj=file) if packed else file
            piece, unpacked = reader.read(BLOCK_BYTES), 0
            while True:
                share, following = file.tell() / size, reader.read(BLOCK_BYTES)
                unpacked += len(piece)
                allowed = max(limits.ALWAYS_UNPACKED, limits.HIGHEST_PACKING * file.tell())
                if unpacked > min(allowed, limits.LARGEST_FILE):
                    raise InputError(
                        f"{path}: unpacks to more than the limit of {limits.HIGHEST_PACKING} times "
                        f"its size or {limits.in_words(limits.LARGEST_FILE)}. Unpack it first."
                    )
                yield piece, min(share, 1.0), not following
                if not following:
                    return
                piece = following
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip file is damaged or cut short. Copy it again."
        ) from error
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}.") from error


def open_delimited(path: Path) -> RawTable:
    """Find the separator, header and decimal mark of a text table."""
    first = next(read_blocks(path))
    text = first.data.lstrip(b"\n")
    lines = text.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    sample = b"\n".join(lines)
    if len(sample) > _SAMPLE_BYTES:
        count = max(_FEWEST_SAMPLE_LINES, sample.count(b"\n", 0, _SAMPLE_BYTES))
        sample = b"\n".join(lines[:count])
    if not sample.strip():
        raise InputError(f"{path}: the file is empty.")
    if b"\0" in sample:
        raise InputError(
            f"{path}: not a kind of file that can be read. Give a table (CSV, TSV, Parquet, "
            "XLSX), a COMTRADE record (.cfg, .cff) or a C37.118 capture."
        )
    separator = _find_separator(path, sample)
    numbered = list(_rows(path, sample, 1 + len(first.data) - len(text), separator))
    rows = [row for _, row in numbered]
    header = read_header(str(path), rows)
    data = rows[header.first_data_row :]
    decimal_comma = uses_decimal_comma(cell for row in data for cell in row)
    remarks: list[str] = []
    reader = _Reader(
        path,
        separator,
        max(len(header.columns), len(data[0])),
        header,
        RowSorter(str(path), header, remarks, "line"),
    )
    positions = {column.name: index for index, column in enumerate(header.columns)}

    def read(names: Sequence[str]) -> Iterator[RawChunk]:
        wanted = {name: positions[name] for name in names}
        return reader.chunks(wanted, numbered[header.first_data_row][0])

    encoding = first.encoding.removesuffix("-sig")
    form = f"text in {encoding}, separated by {_SEPARATORS[separator]}"
    form += ", with decimal commas" if decimal_comma else ""
    return RawTable(str(path), form, header.columns, read, (path,), remarks, None, decimal_comma)


def _find_separator(path: Path, sample: bytes) -> str:
    for separator in _SEPARATORS:
        if separator.encode() in sample:
            rows = [row for _, row in _rows(path, sample, 1, separator)]
            start = find_data(rows)
            if start is not None and len(rows[start]) > 1:
                return separator
    return max(_SEPARATORS, key=lambda mark: (mark != " ") * sample.count(mark.encode()))


def _rows(path: Path, data: bytes, first_line: int, separator: str) -> Iterator[tuple[int, Row]]:
    """Yield each row with the number of the line on which it starts."""
    text = data.decode(errors="replace")
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}: line {line}: a cell is longer than the limit of {limits.LONGEST_CELL:,} "
            "characters. Is a closing quote missing?"
        ) from error


class _Reader:
    """Reads tidy blocks with Arrow, and the others row by row."""

    def __init__(
        self, path: Path, separator: str, width: int, header: Header, sorter: RowSorter
    ) -> None:
        self._path, self._separator, self._sorter = path, separator, sorter
        self._header, self._width, self._named = header, width, len(header.columns)
        self._header_mark = max(header.rows[0], key=len).encode()  # shows a repeated header

    def chunks(self, wanted: Mapping[str, int], first_line: int) -> Iterator[RawChunk]:
        for block in read_blocks(self._path):
            if block.first_line < first_line:
                parts = block.data.split(b"\n", first_line - block.first_line)
                block = block._replace(data=parts[-1], first_line=first_line)
            if block.is_last:
                block = self._without_cut_line(block)
            chunk = self._tidy(block, wanted)
            yield chunk or self._untidy(block, wanted)

    def _numbered(self, block: Block) -> Iterator[tuple[int, Row]]:
        return _rows(self._path, block.data, block.first_line, self._separator)

    def _last_row(self, block: Block, end: int) -> Row:
        """Return the cells of the line that ends at this byte."""
        start = block.data.rfind(b"\n", 0, end) + 1
        line = block.first_line + block.data.count(b"\n", 0, start)
        return next(_rows(self._path, block.data[start:end], line, self._separator), (0, ()))[1]

    def _without_cut_line(self, block: Block) -> Block:
        """Drop a last line that the writer did not finish, whose last number may be cut too."""
        whole = block.data.rpartition(b"\n")[0]
        row = self._last_row(block, len(block.data))
        if whole and len(row) < self._named and is_data(row):
            self._sorter.remark("The last line is cut short, and was left out.", "The last line")
            return block._replace(data=whole + b"\n")
        return block

    def _tidy(self, block: Block, wanted: Mapping[str, int]) -> RawChunk | None:
        data = block.data
        if self._separator == " " or self._header_mark in data:
            return None
        if b"#" in data and (data.startswith(b"#") or b"\n#" in data):
            return None
        if block.is_last:
            row = self._last_row(block, len(data.rstrip(b"\n" + self._separator.encode())))
            if row and not self._header.is_sample(row):
                return None
        unnamed = range(self._named, self._width)
        read = [str(index) for index in sorted({*wanted.values(), *unnamed})]
        quoted = b'"' in data
        if quoted and (data.count(b'"') % 2 or (self._separator + ' "').encode() in data):
            return None
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(
                    column_names=[str(index) for index in range(self._width)],
                    use_threads=False,
                    block_size=len(data) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=self._separator, newlines_in_values=quoted),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(read, pa.string()),
                    include_columns=read,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(table[str(index)].null_count < table.num_rows for index in unnamed):
            return None
        columns = {name: table[str(index)] for name, index in wanted.items()}
        return RawChunk(columns, block.share_read, partial(self._place, block))

    def _place(self, block: Block, row: int) -> str:
        lines = (line for line, cells in self._numbered(block) if cells)
        return f"line {next(islice(lines, row, None), block.first_line)}"

    def _untidy(self, block: Block, wanted: Mapping[str, int]) -> RawChunk:
        rows = list(self._numbered(block))
        if rows and block.data.count(b'"') % 2 and any("\n" in cell for cell in rows[-1][1]):
            raise InputError(f"{self._path}: line {rows[-1][0]}: a quote is not closed. Remove it.")
        short = next((n for n, row in rows if len(row) < self._named and is_data(row)), None)
        if short:
            self._sorter.remark(
                f"Some lines, such as line {short}, have fewer cells than the header. "
                "Their last columns were read as lost values.",
                "Some lines",
            )
        return self._sorter.chunk(rows, wanted, block.share_read, block.is_last)
