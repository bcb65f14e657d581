"""Read a status column: which rows did the device itself mark as bad?"""

import math
import re

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.channels.rows import TableRows
from rotorwatch.channels.terminal import Terminal
from rotorwatch.io.c37118.data_frames import marks_invalid
from rotorwatch.io.cells import MISSING, cell_error, is_state, parse_number, texts
from rotorwatch.io.raw import RawChunk, RawColumn, RawTable
from rotorwatch.recording.columns import Remark

_TRIGGER_REASON = 0xF  # never set without the trigger bit, so alone it is a plain code
_OPC_GOOD = 192
CONVENTIONS = {
    "c37.118": marks_invalid,
    "0=good": lambda code: code != 0,
    "1=good": lambda code: code == 0,
    "opc": lambda code: code & _OPC_GOOD != _OPC_GOOD,
    "": lambda code: code != 0 and (not _TRIGGER_REASON < code <= 0xFFFF or marks_invalid(code)),
}
_IN_WORDS = {
    "c37.118": "where it flags an error or a poor clock",
    "0=good": "where it is not 0",
    "1=good": "where it is 0",
    "opc": "where it is no good OPC quality",
    "": "where it says so, is a code from 1 to 15, or is a C37.118 word that flags a fault",
}
_GOOD = re.compile(r"good|ok|valid|normal|locked|sync(ed|hroni[sz]ed)?$", re.I)
_BAD = re.compile(
    r"bad|invalid|err|fail|fault|suspect|uncertain|question|stale|test|un|no[t _]", re.I
)
# A word as two bytes, or with a mark of its base: `80 00`, `0x80 0x00`, `8000h`, `16#8000`.
_HEXADECIMAL = re.compile(
    r"(?:0x)?([0-9a-f]{2})[ :_-](?:0x)?([0-9a-f]{2})"
    r"|([0-9a-f]{1,4})h|(?:16#|[$#]|&h)([0-9a-f]{1,4})",
    re.I,
)
_BARE_WORD = re.compile(r"(?!bad$)[0-9a-f]{1,4}|0000[0-9a-f]{4}", re.I)
_TRUTH = {"true": 1, "yes": 1, "wahr": 1, "false": 0, "no": 0, "falsch": 0}


def _is_hexadecimal(cells: list[str], so_far: bool | None) -> bool | None:
    """Whether status words with no mark of their base are hexadecimal, or None if none shows it.

    A letter or a leading zero does. Failing that, the base is the one in which fewer flags are
    set: 8000 is one flag in hexadecimal and six in decimal, and 8192 is four or one.
    """
    words = [cell for cell in cells if _BARE_WORD.fullmatch(cell)]
    if any(cell.isdigit() and cell not in words for cell in cells):
        return False
    if any(re.search(r"^0\w{3}|\d[a-f]|[a-f]\d|[a-f]{4}", word, re.I) for word in words):
        return True
    large = [word for word in words if word.isdigit() and int(word) > 0xFF]
    if so_far is not None or not large:
        return so_far
    return sum(int(word, 16).bit_count() - int(word).bit_count() for word in large) < 0


class Statuses:
    """The status columns of a table, each of which keeps its convention from chunk to chunk."""

    def __init__(self, table: RawTable, remarks: list[Remark]) -> None:
        self._table, self._remarks = table, remarks
        self._readers: dict[str, StatusReader] = {}

    def bad_rows(self, terminal: Terminal, rows: TableRows) -> NDArray[np.bool_]:
        """Return True for each row that one of a terminal's status columns marks bad."""
        bad = np.zeros(len(rows.codes), bool)
        if binding := terminal.bindings.get("status"):
            for column in binding.columns:
                if is_new := column.name not in self._readers:
                    convention = binding.unit if binding.by_hand else ""
                    self._readers[column.name] = StatusReader(self._table, column, convention)
                bad |= self._readers[column.name].bad_rows(rows.chunk)
                if is_new and column.kind != "INVALID":
                    owner = None if any(rows.names) else terminal.name or None
                    self._remarks.append(Remark(owner, self._readers[column.name].describe()))
        return bad


class StatusReader:
    """Reads one column by a convention that is given, or told from its name and first rows."""

    def __init__(self, table: RawTable, column: RawColumn, convention: str) -> None:
        self._table, self._column = table, column
        self.convention: str | None = convention.lower().replace(" ", "") or None
        self._hexadecimal: bool | None = None
        if self.convention and self.convention not in CONVENTIONS:
            raise InputError(
                f"{table.source}: channels, 'status': unknown unit '{convention}'. "
                + suggest(convention, filter(None, CONVENTIONS))
            )

    def bad_rows(self, chunk: RawChunk) -> NDArray[np.bool_]:
        """Return True for each row that is marked bad. An empty cell marks nothing."""
        coded = texts(self._table, chunk, self._column.name).dictionary_encode()
        cells, rows = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        if not self._hexadecimal:
            self._hexadecimal = _is_hexadecimal(cells, self._hexadecimal)
        codes = [self._code(cell) for cell in cells]
        if self.convention is None:
            self.convention = self._usual(codes[int(np.bincount(rows).argmax())])
        verdicts = []
        for index, (cell, code) in enumerate(zip(cells, codes, strict=True)):
            if code is not None:
                verdicts.append(CONVENTIONS[self.convention](code))
            elif _BAD.match(cell) or is_state(cell):
                verdicts.append(True)
            elif _GOOD.match(cell) or cell.lower() in MISSING:
                verdicts.append(False)
            else:
                row = int(np.argmax(rows == index))
                problem = (
                    f"cannot tell whether the status '{cell:.40}' is good or bad. "
                    "Write good or bad, or rename the column so that it is not read."
                )
                raise cell_error(self._table, chunk, self._column.name, row, problem)
        return np.array(verdicts, bool)[rows]

    def describe(self) -> str:
        """Say how the column is read."""
        return f"Rows are marked bad by '{self._column.name}', {_IN_WORDS[self.convention or '']}."

    def _code(self, cell: str) -> int | None:
        if written := _HEXADECIMAL.fullmatch(cell):
            return int("".join(filter(None, written.groups())), 16)
        if re.fullmatch("[01]{8} ?[01]{8}", cell):
            return int(cell.replace(" ", ""), 2)
        if re.fullmatch(r"0[xX][0-9A-Fa-f]{1,16}", cell) or (
            self._hexadecimal and _BARE_WORD.fullmatch(cell)
        ):
            return int(cell, 16)
        number = parse_number(cell, self._table.decimal_comma)
        return (
            int(number)
            if number is not None and math.isfinite(number)
            else _TRUTH.get(cell.lower())
        )

    def _usual(self, commonest: int | None) -> str:
        name = self._column.name.lower()
        if self._column.kind == "INVALID" or "invalid" in name:
            return "0=good"
        if self._column.kind == "STAT":
            return "c37.118"
        if "valid" in name or commonest == 1:
            return "1=good"
        return "opc" if commonest == _OPC_GOOD else ""
