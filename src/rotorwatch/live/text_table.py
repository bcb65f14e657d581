"""Append estimates to a text table, written by compiled code between frames.

`io.writer` finds the shortest text that gives each number back exactly, which takes longer
than the estimate did. A frame holds seven digits, so nine decimals lose nothing here.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from rotorwatch._base.compiled import inline, kernel
from rotorwatch._base.wording import listed
from rotorwatch.estimation.causes import describe
from rotorwatch.estimation.estimates import (
    PAPER_COLUMNS,
    TOTAL_COLUMNS,
    Estimates,
    empty_estimates,
    to_frame,
)
from rotorwatch.estimation.rows import DISTURBANCE_WORDS, MODE_WORDS
from rotorwatch.io.writer import quoted
from rotorwatch.live.events import iso_time
from rotorwatch.live.inbox import Pace
from rotorwatch.live.line_file import LineFile

_SCALE = 10**9  # nine decimals
_LARGEST_PLAIN = 1e9  # beyond this a number gets an exponent, so that it fits 64 bits when scaled
_WIDEST_NUMBER = 22  # bytes, with its sign and separator
_PIECE = 2**19  # bytes at most, which stay in the cache and take about a millisecond
_LEAST_ROWS = 8000  # taken at a time
# The other columns are numbers.
_TEXTS = ("generator", "alarm", "mode", "disturbance", "time", "cause", "source")
# The three digits of each number below 1,000, four bytes apart.
_TRIPLES = np.frombuffer(b"".join(b"%03d " % number for number in range(1000)), np.uint8)
_MINUS, _POINT, _ZERO, _EXPONENT, _NEW_LINE = b"-.0e\n"
_INFINITY = tuple(b"inf")

_CUT_SHORT = {b"alarm": b"1", b"cause": b"the row was cut short when the watcher stopped"}


class EstimateRows(NamedTuple):
    """The rows of one step of the estimator."""

    generator: NDArray[np.int32]
    time: NDArray[np.int64]  # µs from the start of 1970
    estimates: Estimates
    source: pd.Categorical | None = None  # where other PMUs are used


def empty_batch(values: int, *, with_source: bool = False) -> EstimateRows:
    """Return no rows of a filter that gives so many values."""
    source = pd.Categorical(pd.Index([], dtype=str)) if with_source else None
    keys = np.empty(0, np.int32), np.empty(0, np.int64)
    return EstimateRows(*keys, empty_estimates(values, 0), source)


def can_continue(stored: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether rows with these columns can go into a table of the same kind of filter.

    It may be from an earlier release, which had fewer, or from a run with or without other PMUs.
    """
    first = list(columns[: columns.index(TOTAL_COLUMNS[0])])
    is_known = set(stored) <= {*columns, "source"} and len(set(stored)) == len(stored)
    return is_known and list(stored[: len(first)]) == first


def about_left_out(path: Path, stored: Sequence[str], columns: Sequence[str]) -> str:
    """Say which columns a table that is continued does not get, if any."""
    if not (lacking := [name for name in columns if name not in stored]):
        return ""
    return (
        f"{path}: it keeps the columns that it was begun with, as by an earlier release, so its "
        f"rows get no {listed(lacking)}. Rename it and start again to get them all."
    )


def joined(batches: Sequence[EstimateRows]) -> EstimateRows:
    """Return the rows of several batches, one after another."""
    if len(batches) == 1:
        return batches[0]
    generators, times, estimates, sources = zip(*batches, strict=True)
    together = Estimates(*map(np.hstack, zip(*estimates, strict=True)))
    source = None if sources[0] is None else union_categoricals(sources)
    return EstimateRows(np.concatenate(generators), np.concatenate(times), together, source)


def gathered(batches: Iterable[EstimateRows], least: int) -> Iterator[EstimateRows]:
    """Join small batches, until each but the last has so many rows."""
    run, rows = list[EstimateRows](), 0
    for batch in batches:
        run.append(batch)
        if (rows := rows + len(batch.time)) >= least:
            yield joined(run)
            run, rows = [], 0
    if run:
        yield joined(run)


def as_table(batch: EstimateRows, names: pd.CategoricalDtype) -> pd.DataFrame:
    """Return the table of estimates, given the generators' names."""
    keys = {
        "time": pd.DatetimeIndex(batch.time.view("datetime64[us]"), tz="UTC"),
        "generator": pd.Categorical.from_codes(batch.generator, dtype=names),
    }
    table = to_frame(pd.DataFrame(keys), batch.estimates)
    return table if batch.source is None else table.assign(source=batch.source)


class _Words(NamedTuple):
    """The cells that a column of text can have, end to end."""

    text: NDArray[np.uint8]
    starts: NDArray[np.int64]
    widest: int


def _words(texts: Iterable[str]) -> _Words:
    cells = [quoted(text).encode() for text in texts]
    lengths = [0, *map(len, cells)]
    return _Words(np.frombuffer(b"".join(cells), np.uint8), np.cumsum(lengths), max(lengths))


class Lines:
    """Writes the estimates of these generators."""

    def __init__(self, names: Iterable[str], separator: str) -> None:
        self._separator = ord(separator)
        self._fixed_words = tuple(map(_words, (names, "01", MODE_WORDS, DISTURBANCE_WORDS)))

    def __call__(
        self, batches: Iterable[EstimateRows], columns: Sequence[str]
    ) -> Iterator[memoryview]:
        """Yield a line for each row, in pieces. Each piece overwrites the one before."""
        order = np.array(
            [~_TEXTS.index(c) if c in _TEXTS else PAPER_COLUMNS.index(c) for c in columns]
        )
        lines = np.empty(_PIECE, np.uint8)
        for generator, time, estimates, source in gathered(batches, _LEAST_ROWS):
            values, cause, mode, disturbance = estimates
            sources = _words(["", *(() if source is None else source.categories)])
            source_codes = np.zeros_like(mode) if source is None else source.codes + np.int32(1)
            (time_codes, times), (cause_codes, seen) = pd.factorize(time), pd.factorize(cause)
            stamps, reasons = map(iso_time, times.tolist()), map(describe, seen.tolist())
            words = (*self._fixed_words, _words(stamps), _words(reasons), sources)
            own = generator, cause != 0, mode, disturbance, time_codes, cause_codes, source_codes
            cells = order, values, np.array(own, np.int32), words
            widest = _WIDEST_NUMBER * len(values) + sum(column.widest + 1 for column in words)
            lines = lines if widest <= len(lines) else np.empty(widest, np.uint8)
            rows = len(lines) // widest
            for first in range(0, len(time) or 1, rows):  # with no rows, this compiles the kernel
                last = min(first + rows, len(time))
                yield lines.data[: _write_lines(lines, first, last, cells, self._separator)]


# Positions are unsigned, so that no index is tested for being negative.
_ONE, _TWO, _THREE, _FOUR, _TEN, _THOUSAND = map(np.uint64, (1, 2, 3, 4, 10, 1000))


@inline
def _put_whole(lines: Any, at: Any, whole: Any) -> Any:
    end, rest = at + _ONE, whole // _TEN
    while rest:
        end, rest = end + _ONE, rest // _TEN
    place = end
    while place > at:
        place -= _ONE
        lines[place], whole = np.uint64(_ZERO) + whole % _TEN, whole // _TEN
    return end


@inline
def _put_triple(lines: Any, at: Any, triple: Any) -> None:
    first = _FOUR * triple
    digits = _TRIPLES[first], _TRIPLES[first + _ONE], _TRIPLES[first + _TWO]
    lines[at], lines[at + _ONE], lines[at + _TWO] = digits


@inline
def _put_number(lines: Any, at: Any, value: float) -> Any:
    if math.isnan(value):
        return at
    lines[at] = _MINUS
    at += np.uint64(value < 0)
    size, exponent = abs(value), 0
    if size >= _LARGEST_PLAIN:
        if math.isinf(size):
            lines[at], lines[at + _ONE], lines[at + _TWO] = _INFINITY
            return at + _THREE
        while size >= 10:
            size, exponent = size / 10, exponent + 1
    scaled = np.uint64(np.int64(size * _SCALE + 0.5))
    whole, decimals = scaled // np.uint64(_SCALE), scaled % np.uint64(_SCALE)
    at = _put_whole(lines, at, whole)
    lines[at] = _POINT
    upper = decimals // _THOUSAND
    _put_triple(lines, at + _ONE, upper // _THOUSAND)
    _put_triple(lines, at + _FOUR, upper % _THOUSAND)
    _put_triple(lines, at + _FOUR + _THREE, decimals % _THOUSAND)
    at += _TEN
    if exponent:
        lines[at] = _EXPONENT
        return _put_whole(lines, at + _ONE, np.uint64(exponent))
    return at


@kernel
def _write_lines(lines: Any, first: int, last: int, cells: Any, separator: int) -> int:
    """Write some rows. A column is `numbers[order]` or, if that is negative, `codes[~order]`."""
    order, numbers, codes, words = cells
    at = np.uint64(0)
    for row in range(first, last):
        for column in order:
            if column >= 0:
                at = _put_number(lines, at, numbers[column, row])
            else:
                word, (text, starts, _) = codes[~column, row], words[~column]
                for place in range(starts[word], starts[word + 1]):
                    lines[at] = text[np.uint64(place)]
                    at += _ONE
            lines[at] = separator
            at += _ONE
        lines[at - _ONE] = _NEW_LINE
    return int(at)


@contextmanager
def text_table(
    path: Path,
    separator: str,
    empty: pd.DataFrame,
    remark: Callable[[str], None],
    pace: Pace,
) -> Iterator[Callable[[list[EstimateRows]], None]]:
    """Yield a function that appends rows like those of `empty`, under the file's own header."""
    columns = list(empty.columns)
    lines = Lines(empty["generator"].cat.categories, separator)

    def mend(line: bytes, header: bytes) -> bytes:
        rest = _rest_of_row(line, header, separator.encode())
        if rest:
            remark(f"{path}: its last row was cut short, and is now filled with blanks.")
        return rest

    def names(header: bytes) -> list[str]:
        return header.decode(errors="replace").strip().split(separator)

    newest = f"{separator.join(columns)}\n".encode()
    with LineFile(path, newest, mend, lambda old: can_continue(names(old), columns)) as file:
        if text := about_left_out(path, names(file.header), columns):
            remark(text)
        list(lines([empty_batch(0)], columns))  # compiles now, and not while frames wait
        yield lambda new: file.append_made(lambda header: pace(lines(new, names(header))))


def _rest_of_row(line: bytes, header: bytes, separator: bytes) -> bytes:
    """Return the cells that a row lacks, with an alarm among them if it was cut before that."""
    pieces = line.split(b'"')
    present = 1 + sum(piece.count(separator) for piece in pieces[::2])
    missing = header.strip().split(separator)[present:]
    open_quote = b'"' * (len(pieces) % 2 == 0)
    return open_quote + b"".join(separator + _CUT_SHORT.get(name, b"") for name in missing)
