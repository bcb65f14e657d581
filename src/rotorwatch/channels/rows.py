"""Give each row of a raw table its time and its generator, and check their order."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.channels.first_samples import START_ROWS
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.terminal import Terminal
from rotorwatch.channels.times import Clock, check_time_base
from rotorwatch.io.cells import Floats, as_arrow, cell_error, texts
from rotorwatch.io.raw import RawChunk, RawTable
from rotorwatch.io.writer import FORMULA
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.table import backwards_error


class TableRows(NamedTuple):
    """A chunk with rows. `seconds` counts from a whole second. `codes` index `names`."""

    chunk: RawChunk
    time: Any
    seconds: Floats
    codes: NDArray[np.int32]
    names: list[str]

    def by_generator(self) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Yield each name with the positions of its rows."""
        ends = np.cumsum(np.bincount(self.codes))[:-1]
        return zip(self.names, np.split(np.argsort(self.codes, kind="stable"), ends), strict=True)

    def of(self, terminal: Terminal, read: Callable[[str], Floats]) -> NDArray[np.bool_]:
        """Return True for the rows that a terminal's own device sent."""
        sent = np.ones(len(self.codes), bool)
        for column in terminal.bindings["present"].columns if terminal.has("present") else ():
            sent &= read(column.name) > 0
        return sent

    def by_configuration(
        self, terminal: Terminal, read: Callable[[str], Floats]
    ) -> Iterator[tuple[frozenset[int], NDArray[np.intp]]]:
        """Yield a terminal's own rows, in runs for which its devices keep their configurations."""
        own = np.flatnonzero(self.of(terminal, read))
        if not terminal.has("present"):
            yield frozenset(), own
        elif len(own):
            numbers = np.array([read(name)[own] for name in terminal.bindings["present"].names])
            starts = np.flatnonzero(np.diff(numbers, prepend=0).any(axis=0))
            for start, rows in zip(starts, np.split(own, starts[1:]), strict=True):
                yield frozenset(numbers[:, start].astype(int).tolist()), rows


class RowReader:
    """Reads a table once, leaving out empty rows and the generators that are not wanted."""

    def __init__(
        self, table: RawTable, plan: TablePlan, only: str | None, remarks: list[Remark]
    ) -> None:
        self._table, self._only, self._remarks = table, only, remarks
        self._time = plan.time()
        self._generator = plan.generator.columns[0].name if plan.generator else None
        self._clock = Clock(table, self._time, remarks, plan.fraction())
        self._origin: Any = None
        self._last: dict[str, Any] = {}

    def read(self, names: Iterable[str]) -> Iterator[TableRows]:
        """Yield these columns. A table with no rows is an error."""
        keys = [*self._clock.names, *filter(None, [self._generator])]
        for chunk in self._table.read(list(dict.fromkeys([*keys, *names]))):
            chunk = without_empty_rows(chunk, self._time.columns[-1].name)
            codes, generators = self._generators(chunk)
            if self._only and self._generator:
                wanted = generators.index(self._only) if self._only in generators else -1
                chunk = taken(chunk, np.flatnonzero(codes == wanted))
                codes, generators = codes[codes == wanted] * 0, [self._only]
            if len(codes):
                yield self._rows(chunk, codes, generators)
        if self._origin is None:
            which = f" of generator '{self._only}'" if self._only and self._generator else ""
            raise InputError(f"{self._table.source}: there are no samples{which}.")

    def time_at(self, seconds: Floats) -> Any:
        """Return times in the table's own form, from `TableRows.seconds`."""
        if isinstance(self._origin, np.datetime64):
            return self._origin + np.rint(seconds * 1e9).astype("timedelta64[ns]")
        return self._origin + seconds

    def as_column(self, time: Any) -> Any:
        """Return times as a recording holds them."""
        return pd.DatetimeIndex(time).tz_localize("UTC") if self._clock.is_utc else time

    def _generators(self, chunk: RawChunk) -> tuple[NDArray[np.int32], list[str]]:
        if not self._generator:
            return np.zeros(len(chunk.columns[self._time.columns[0].name]), np.int32), [""]
        coded = texts(self._table, chunk, self._generator).dictionary_encode()
        codes = coded.indices.to_numpy()
        written = [
            name.removeprefix("'") if FORMULA.match(name) else name
            for name in pc.replace_substring(coded.dictionary, "\xa0", " ").to_pylist()
        ]
        if "" in written:
            row = int(np.argmax(codes == written.index("")))
            problem = "the row names no generator. Fill it in."
            raise cell_error(self._table, chunk, self._generator, row, problem)
        positions = {name: index for index, name in enumerate(dict.fromkeys(written))}
        return np.array([positions[name] for name in written], np.int32)[codes], list(positions)

    def _rows(self, chunk: RawChunk, codes: NDArray[np.int32], names: list[str]) -> TableRows:
        time, first = self._clock.read(chunk), self._origin is None
        dated = time.dtype.kind == "M"
        if first:
            self._origin = time[0].astype("datetime64[s]") if dated else np.floor(time[0])
        seconds = (time - self._origin) / np.timedelta64(1, "s") if dated else time - self._origin
        rows = TableRows(chunk, time, seconds, codes, names)
        order = np.argsort(codes.astype(np.int16) if len(names) < 2**15 else codes, kind="stable")
        self._check_order(rows, order)
        if first:
            busiest = np.flatnonzero(codes == np.bincount(codes).argmax())[:START_ROWS]
            start = taken(chunk, busiest)
            self._remarks += check_time_base(
                self._table.source, self._clock, start, time[busiest], seconds[busiest]
            )
        return rows

    def _check_order(self, rows: TableRows, order: NDArray[np.intp]) -> None:
        time = rows.time[order]
        starts = np.flatnonzero(np.diff(rows.codes[order], prepend=-1))
        before = np.roll(time, 1)
        before[starts] = [
            self._last.get(n, t) for n, t in zip(rows.names, time[starts], strict=True)
        ]
        self._last.update(zip(rows.names, time[np.append(starts[1:], 0) - 1], strict=True))
        if (backwards := np.flatnonzero(time < before)).size:
            at = backwards[order[backwards].argmin()]
            place = ": ".join(filter(None, [self._table.source, rows.chunk.place(int(order[at]))]))
            name = rows.names[rows.codes[order[at]]] or self._only or "unnamed"
            raise backwards_error(place, name, before[at], time[at])


def without_empty_rows(chunk: RawChunk, key: str) -> RawChunk:
    """Leave out the rows that hold nothing. `key` is a column that every other row fills."""
    if not as_arrow(chunk.columns[key]).null_count:
        return chunk
    filled = [as_arrow(cells).is_valid().to_numpy(False) for cells in chunk.columns.values()]
    return taken(chunk, np.flatnonzero(np.logical_or.reduce(filled)))


def taken(chunk: RawChunk, kept: NDArray[np.intp]) -> RawChunk:
    """Return these rows of a chunk."""
    columns = {
        name: pc.take(as_arrow(cells), pa.array(kept)) for name, cells in chunk.columns.items()
    }
    return RawChunk(columns, chunk.share_read, lambda row: chunk.place(int(kept[row])))
