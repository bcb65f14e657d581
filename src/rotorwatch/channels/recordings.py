"""Read a recording from any file that holds one."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.channels.converter import Converter
from rotorwatch.channels.meaning import PHASOR_PARTS
from rotorwatch.channels.opening import open_raw
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.rows import RowReader
from rotorwatch.channels.tagged import with_tags_as_columns
from rotorwatch.io.cells import numbers, texts
from rotorwatch.io.raw import RawChunk, RawColumn, RawTable, unique_names
from rotorwatch.io.tables.columnar import open_frame
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import CHANNELS, INVALID, STATES, TAMPERED, Remark
from rotorwatch.recording.table import as_machines, check_table, concatenated

_MEASURED = {*CHANNELS, *PHASOR_PARTS}
_WORDS = {"cause", "mode", "disturbance"}
_NUMBERS = {*CHANNELS, *STATES, "alarm", INVALID, TAMPERED}

_FLAGS = ("alarm", INVALID, TAMPERED)


class AsWritten:
    """Reads every column in its own unit. A column that starts with words stays text."""

    def __init__(self, table: RawTable, only: str | None = None) -> None:
        self.remarks: list[Remark] = []
        self.share_read = 0.0
        self._table, self._plan = table, TablePlan(table, {}, self.remarks)
        self._reader = RowReader(table, self._plan, only, self.remarks)
        self._is_estimates = any(_key(column.name) == "delta_std" for column in table.columns)
        self.is_native = self._plan.is_native(None) or self._is_estimates
        self._numeric = {c.name for c, m in self._plan.found if m.quantity in _MEASURED}
        self._numeric |= {c.name for c in table.columns if c.unit or _key(c.name) in _NUMBERS}
        self._is_text: dict[str, bool] = {}

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield `time`, `generator` where rows name one, and the rest with their units."""
        labels = self._labels()
        for rows in self._reader.read(labels):
            columns = {"time": self._reader.as_column(rows.time)}
            if self._plan.generator:
                columns["generator"] = pd.Categorical.from_codes(rows.codes, rows.names)
            columns |= {label: self._cells(rows.chunk, name) for name, label in labels.items()}
            self.share_read = rows.chunk.share_read
            yield pd.DataFrame(columns)

    def _labels(self) -> Mapping[str, str]:
        generator = self._plan.generator.columns if self._plan.generator else ()
        keys = {*self._plan.time().columns, *generator}
        kept = [c for c in self._table.columns if c not in keys and c.kind != "PRESENT"]
        labels = unique_names(["time", "generator", *map(self._label, kept)])[2:]
        return {column.name: label for column, label in zip(kept, labels, strict=True)}

    def _label(self, column: RawColumn) -> str:
        if self.is_native:
            return _key(column.name)
        has_owner = column.owner in column.name
        name = column.name if has_owner else f"{column.owner} {column.name}"
        return f"{name} [{column.unit.strip('[]()')}]" if column.unit else name

    def _cells(self, chunk: RawChunk, name: str) -> Any:
        if name not in self._is_text:
            self._is_text[name] = name not in self._numeric and self._has_words(chunk, name)
        if self._is_text[name]:
            return texts(self._table, chunk, name).to_pandas()
        return numbers(self._table, chunk, name)

    def _has_words(self, chunk: RawChunk, name: str) -> bool:
        try:
            is_empty = bool(pd.isna(numbers(self._table, chunk, name)).all())
        except InputError:
            return True
        # Words may come later, and text loses nothing. Estimates have words only in a few columns.
        return is_empty and (not self._is_estimates or _key(name) in _WORDS)


def _key(name: str) -> str:
    return "_".join(name.lower().split())


class OpenRecording:
    """A recording that is read in chunks. Its start is read at once, so faults there show early."""

    def __init__(
        self, table: RawTable, machines: Mapping[str, Machine], generator: str | None
    ) -> None:
        self.table, self.paths = table, table.paths
        self._machines = as_machines(machines).metered()
        self._generator = generator
        self._start()

    def _start(self) -> None:
        self.converter = Converter(self.table, self._machines, self._generator)
        self._rest = self.converter.chunks()
        self._first: pd.DataFrame | None = next(self._rest)

    @property
    def remarks(self) -> list[Remark]:
        """What has been inferred or left out so far."""
        about_file = [Remark(None, text) for text in self.table.remarks]
        return list(dict.fromkeys(about_file + self.converter.remarks))

    @property
    def share_read(self) -> float:
        """How much of the file has been read, from 0 to 1."""
        return self.converter.share_read

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield the recording from its start, reading each chunk while the last one is in use."""
        if self._first is None:
            self._start()
        chunk, self._first, rest = self._first, None, self._rest
        with ThreadPoolExecutor(1) as reader:
            while chunk is not None:
                following = reader.submit(lambda: next(rest, None))
                yield chunk
                chunk = following.result()

    def whole(self) -> pd.DataFrame:
        """Return the recording as one table."""
        return concatenated(list(self.chunks())).reset_index(drop=True)


def open_recording(
    path: str | PathLike[str], machines: Mapping[str, Machine], *, generator: str | None = None
) -> OpenRecording:
    """Open a recording of any length, to be read in bounded memory."""
    return OpenRecording(open_raw(Path(path)), machines, generator)


def read_recording(
    source: str | PathLike[str] | pd.DataFrame,
    machines: Mapping[str, Machine],
    *,
    generator: str | None = None,
) -> pd.DataFrame:
    """Read a recording into the native form: a row for each generator and instant, in per unit.

    Args:
        source: A table (CSV, TSV, either with gzip, Parquet, XLSX), a COMTRADE record, a C37.118
            capture, or a DataFrame with columns that such a table could have.
        machines: What `read_machines` returned. It gives the ratings and any `channels` tables.
        generator: Read only this generator, or say whose a file with no names is.

    Returns:
        The columns `time`, `generator`, `u`, `phi`, `p`, `q`, and the optional channels that the
        source has. `attrs["remarks"]` lists what was inferred, as (generator or None, text).

    Raises:
        InputError: If the source cannot be read, or could be read in two ways.
    """
    if isinstance(source, str | PathLike):
        table = open_raw(Path(source))
    else:
        check_table(source, "a recording that is no path")
        table = with_tags_as_columns(open_frame(source))
    opened = OpenRecording(table, machines, generator)
    recording = opened.whole()
    recording.attrs["remarks"] = opened.remarks
    return recording


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a file of estimates, true states or native channels as it is, with no machine data."""
    table = concatenated(list(AsWritten(open_raw(Path(path))).chunks())).reset_index(drop=True)
    flags = (name for name in _FLAGS if name in table)
    return table.assign(**{name: (table[name].fillna(0) != 0).astype(np.int8) for name in flags})
