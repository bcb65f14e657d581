"""Parquet files and pandas DataFrames, whose columns are already named and typed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from rotorwatch._base.errors import InputError
from rotorwatch.io import limits
from rotorwatch.io.cells import unit_in_cells
from rotorwatch.io.raw import CHUNK_CELLS, RawChunk, RawColumn, RawTable, counted, unique_names
from rotorwatch.io.tables.header import SAMPLE_ROWS

PARQUET_MARK = b"PAR1"


def open_parquet(path: Path) -> RawTable:
    """Open a Parquet file, to be read a batch at a time."""
    with _parquet(path) as file:
        stored, metadata = file.schema_arrow.names, file.metadata
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    limits.check_columns(str(path), len(stored))
    if any(group.total_byte_size > limits.LARGEST_ROW_GROUP for group in groups):
        raise InputError(
            f"{path}: a row group unpacks to more than the limit of "
            f"{limits.in_words(limits.LARGEST_ROW_GROUP)}. Write it with smaller row groups."
        )
    if len(set(stored)) < len(stored):
        raise InputError(f"{path}: two columns have the same name. Rename one.")
    stored_as = dict(zip(_names(stored), stored, strict=True))

    def read(names: Sequence[str]) -> Iterator[RawChunk]:
        done, wanted = 0, [stored_as[name] for name in names]
        with _parquet(path) as file:
            # One group at a time, or Arrow keeps what it has read of the whole file.
            for group in range(len(groups)):
                size = max(1, CHUNK_CELLS // len(wanted))
                for batch in file.iter_batches(size, [group], wanted, use_threads=False):
                    batch.validate(full=True)
                    columns = {name: batch[stored_as[name]] for name in names}
                    share = (done + len(batch)) / max(1, metadata.num_rows)
                    yield RawChunk(columns, share, counted("row", done))
                    done += len(batch)

    return RawTable(str(path), "Parquet", [RawColumn(name) for name in stored_as], read, (path,))


def open_frame(frame: pd.DataFrame) -> RawTable:
    """Treat a DataFrame as a file would be. A time index counts as a column."""
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    elif timed and "time" not in frame:
        frame = frame.rename_axis("time").reset_index()
    positions = {name: index for index, name in enumerate(_names(frame.columns))}

    def cells(name: str) -> pa.Array:
        column = frame.iloc[:, positions[name]]
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            return pa.array(column.astype(str).where(column.notna(), ""))

    def read(names: Sequence[str]) -> Iterator[RawChunk]:
        yield RawChunk({name: cells(name) for name in names}, 1.0, counted("row", 0))

    types, first = list(frame.dtypes), frame.head(SAMPLE_ROWS)
    columns = [
        RawColumn(
            name, unit=unit_in_cells(map(str, first.iloc[:, at] if types[at].kind == "O" else ()))
        )
        for name, at in positions.items()
    ]
    return RawTable("the recording", "a DataFrame", columns, read)


def _names(labels: Sequence[Any]) -> list[str]:
    joined = (
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    )
    return unique_names(name.strip()[: limits.LONGEST_NAME] for name in joined)


@contextmanager
def _parquet(path: Path) -> Iterator[Any]:
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, buffer_size=limits.MB, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{path}: the Parquet file is damaged or cut short ({error!s:.80}). Write it again."
        ) from error
