"""Sort a table's rows one at a time: the way for workbooks, and for untidy parts of text."""

from collections.abc import Iterable, Mapping

import pyarrow as pa

from rotorwatch._base.errors import InputError
from rotorwatch.formats.raw import RawChunk
from rotorwatch.formats.tables.header import Header, Row, is_data, trimmed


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
