"""Estimates in a folder of Parquet files, which pandas, Arrow and Polars read as one table.

A Parquet file cannot be read until it is complete. So each write is a small, whole file in a
subfolder `NNNNNNNN-START`, and a full subfolder is merged into `NNNNNNNN-START.parquet`. A name
that begins with a dot is work in progress, which readers pass over.
"""

import operator
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rotorwatch._base.errors import InputError
from rotorwatch.io.writer import to_arrow
from rotorwatch.live.line_file import lock
from rotorwatch.live.link import reason

_FILE_ROWS = 1_000_000  # about 160 MB
_FILE_SPAN = 300.0  # s, so that there are never many small files
_GROUP_ROWS = 100_000  # merged at a time, which bounds the memory
_OURS = re.compile(r"\.?(\d{8})-\d{8}T\d{6}Z(\.parquet)?")


class ParquetFolder:
    """Adds rows to a folder that is new, or that a watcher made.

    Readers take the folder as one table, so it keeps its `schema`, if `accepts` takes the names of
    its columns and those of `empty`.
    """

    def __init__(
        self,
        path: Path,
        empty: pd.DataFrame,
        remark: Callable[[str], None],
        accepts: Callable[[Sequence[str], Sequence[str]], bool] = operator.eq,
    ) -> None:
        self._path, self._remark, self._accepts = path, remark, accepts
        self.schema = to_arrow(empty).schema
        self._held: int | None = None  # the descriptor that has the lock
        self._pieces: Path | None = None
        self._rows = self._count = self._number = 0
        self._began = 0.0
        self._is_new = not os.path.lexists(path)
        self._merger = ThreadPoolExecutor(1)
        try:
            self._resume()
        except InputError:
            self._let_go()
            raise
        except OSError as error:
            self._let_go()
            raise InputError(f"{path}: cannot write the folder: {reason(error)}.") from error

    def append(self, table: pd.DataFrame) -> None:
        """Add all these rows, or raise `OSError` and add none."""
        if self._pieces is None or not self._pieces.is_dir():
            self._hold()
            self._number += 1
            start = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            self._pieces = self._path / f"{self._number:08}-{start}"
            self._rows, self._count, self._began = 0, 0, time.monotonic()
            self._pieces.mkdir(parents=True)
        self._write(self._pieces / f"{self._count:06}.parquet", iter([self._fitted(table)]))
        self._rows, self._count = self._rows + len(table), self._count + 1
        if self._rows >= _FILE_ROWS or time.monotonic() - self._began >= _FILE_SPAN:
            self._roll()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """Merge what is left. A run that failed before its first row leaves no folder."""
        self._roll()
        self._merger.shutdown()
        self._let_go()
        if failure and self._is_new:
            with suppress(OSError):
                self._path.rmdir()

    def _hold(self) -> None:
        """Make the folder if there is none, as after it was moved away, and lock it."""
        self._path.mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            return
        if self._held is None or not os.path.samestat(os.fstat(self._held), self._path.stat()):
            self._let_go()
            self._held = os.open(self._path, os.O_RDONLY)
            try:
                lock(self._held, self._path)
            except InputError:
                self._let_go()
                raise

    def _let_go(self) -> None:
        if self._held is not None:
            os.close(self._held)
        self._held = None

    def _fitted(self, table: pd.DataFrame) -> pa.Table:
        new = to_arrow(table[[name for name in self.schema.names if name in table]])
        columns = [
            new[own.name] if own.name in table else pa.nulls(len(table), own.type)
            for own in self.schema
        ]
        return pa.Table.from_arrays(columns, schema=self.schema)

    def _resume(self) -> None:
        """Take a folder over, and finish what a watcher that was killed left undone."""
        if not self._path.is_file():
            self._hold()
        entries = sorted(self._path.iterdir()) if self._path.is_dir() else []
        ours = {entry: found for entry in entries if (found := _OURS.fullmatch(entry.name))}
        foreign = [e for e in entries if e not in ours and not e.name.startswith((".", "_"))]
        stored = [entry for entry in ours if entry.is_file() and not entry.name.startswith(".")]
        pieces = [file for entry in ours for file in sorted(entry.glob("[0-9]*.parquet"))[:1]]
        schemas = [_schema(file) for file in stored[-1:]] or [*filter(None, map(_schema, pieces))]
        is_alike = all(old and self._accepts(old.names, self.schema.names) for old in schemas)
        if foreign or self._path.is_file() or not is_alike:
            raise InputError(
                f"{self._path}: this exists, and is not a folder of such estimates. "
                "Nothing is ever overwritten, so choose another name."
            )
        self.schema = schemas[-1] if schemas else self.schema
        self._number = max((int(found[1]) for found in ours.values()), default=0)
        for entry in ours:
            if entry.name.startswith("."):
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            elif entry.is_dir():
                self._merger.submit(self._merge, entry)

    def _roll(self) -> None:
        if self._pieces:
            self._merger.submit(self._merge, self._pieces)
        self._pieces = None

    def _merge(self, pieces: Path) -> None:
        merged, spent = pieces.with_suffix(".parquet"), pieces.with_name(f".{pieces.name}")
        try:
            files = sorted(pieces.glob("[0-9]*.parquet"))
            if files and not merged.exists():
                self._write(merged, self._groups(files), lasting=True)
            pieces.rename(spent)
            shutil.rmtree(spent)
        except (OSError, ValueError) as error:
            self._remark(f"{pieces}: cannot merge its files: {reason(error)}. They are kept.")

    def _groups(self, files: list[Path]) -> Iterator[pa.Table]:
        group: list[pa.Table] = []
        rows = 0
        for file in files:
            try:
                with pq.ParquetFile(file) as piece:
                    group.append(piece.read(use_threads=False))
                rows += len(group[-1])
            except pa.ArrowInvalid:
                self._remark(f"{file}: it is damaged, as by a power cut, and its rows are lost.")
            if group and (rows >= _GROUP_ROWS or file == files[-1]):
                yield pa.concat_tables(group)
                group, rows = [], 0

    def _write(self, path: Path, tables: Iterator[pa.Table], *, lasting: bool = False) -> None:
        scratch = path.with_name(f".{path.name}")
        # Estimates never repeat and hardly compress, so trying either only costs time.
        repeating = [field.name for field in self.schema if not pa.types.is_floating(field.type)]
        options = {"use_dictionary": repeating, "write_statistics": ["time"], "compression": None}
        try:
            with pq.ParquetWriter(scratch, self.schema, **options) as writer:
                for table in tables:
                    writer.write_table(table)
            if lasting:
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _schema(file: Path) -> pa.Schema | None:
    try:
        return pq.read_schema(file)
    except pa.ArrowInvalid:
        return None
