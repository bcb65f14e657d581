"""A file's columns as they are, under one form of time: what can be read with no machine data."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.formats.cells import numbers, texts
from rotorwatch.formats.channels.plan import Plan
from rotorwatch.formats.channels.rows import RowReader
from rotorwatch.formats.raw import RawChunk, RawColumn, RawTable, unique_names
from rotorwatch.recording.columns import CHANNELS, INVALID, STATES, TAMPERED, Remark

_NUMBERS = {*CHANNELS, *STATES, "alarm", INVALID, TAMPERED}


class AsWritten:
    """Reads every column in its own unit. A column that starts with words stays text."""

    def __init__(self, table: RawTable, only: str | None = None) -> None:
        self.remarks: list[Remark] = []
        self.share_read = 0.0
        self._table, self._plan = table, Plan(table, {}, self.remarks)
        self._reader = RowReader(table, self._plan, only, self.remarks)
        is_estimates = "delta_std" in self._plan.plain
        self.is_native = self._plan.is_native(None) or is_estimates
        self._numeric = {c.name for c, meaning in self._plan.found if meaning.quantity != "status"}
        self._numeric |= {c.name for c in table.columns if c.unit or c.name.lower() in _NUMBERS}
        if is_estimates:
            self._numeric = {c.name for c in table.columns if c.name.lower() != "cause"}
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
            return column.name.lower()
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
        """A column that starts empty may hold words later, as `cause` does."""
        try:
            return bool(pd.isna(numbers(self._table, chunk, name)).all())
        except InputError:
            return True
