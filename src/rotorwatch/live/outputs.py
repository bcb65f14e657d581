"""Where a watcher's results go: estimates to a table, alarms to JSON lines, remarks to a person."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import check_output
from rotorwatch._base.wording import how_many
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import PAPER_COLUMNS, VALUE_COLUMNS
from rotorwatch.estimation.settings import Settings
from rotorwatch.io.writer import PARQUET_SUFFIXES, text_separator
from rotorwatch.live.events import Event, instant, json_lines, subjects, topic_of
from rotorwatch.live.excerpts import DISTURBANCE, Excerpts, Mark, Saving
from rotorwatch.live.inbox import Pace
from rotorwatch.live.line_file import LineFile
from rotorwatch.live.link import reason
from rotorwatch.live.parquet_table import ParquetFolder
from rotorwatch.live.text_table import (
    EstimateRows,
    about_left_out,
    as_table,
    can_continue,
    empty_batch,
    joined,
    text_table,
)

Item = TypeVar("Item")

_LAST_WAIT = 10.0  # s for the last items, after which a stuck output is abandoned

_TABLE_PERIOD = 0.25  # s; a kill loses no more than this and the time that a write takes
_TABLE_ROOM = 500_000  # rows, 80 MB: four seconds of 2,000 generators
_EXCERPT_ROOM = 1_500_000  # rows, 90 MB, that come while a large excerpt is being saved
_LINE_PERIOD = 0.05  # s
_FOLLOW_PERIOD = 0.1  # s
_PUBLISH_PERIOD = 0.01  # s
_LINE_ROOM = 20_000
_RECENT_REMARKS = 20


class Missed(NamedTuple):
    """How many of the lines that an output was given did not arrive, and why."""

    lines: int
    problem: str


class Outlet(Generic[Item]):
    """Calls `write` every `period` seconds with what has come, and if `eager` with nothing too.

    Sizes are in lines. Lines beyond `room`, whose writing fails, or that `write` returns as missed
    are counted in `lost`, and `problem` says why until writing works again.
    """

    def __init__(
        self,
        name: str,
        write: Callable[[list[Item]], Missed | None],
        *,
        period: float,
        room: int,
        remark: Callable[[str], None] = lambda text: None,
        eager: bool = False,
    ) -> None:
        self.name, self.lost, self.problem, self.last_problem = name, 0, "", ""
        self._write, self._period, self._room, self._remark = write, period, room, remark
        self._eager = eager
        self._items: list[Item] = []
        self._queued = self._writing = 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, item: Item, size: int = 1) -> None:
        """Add an item, or count it as lost. This never waits for the output."""
        with self._lock:
            if self._queued < self._room:
                self._items.append(item)
                self._queued += size
                return
        self._lose(size, "it is too slow")

    def close(self) -> None:
        """Write what is left."""
        self._closing.set()
        self._thread.join(_LAST_WAIT)
        if self._thread.is_alive() or self._queued:
            self._lose(self._queued + self._writing, "it is stuck")

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(self._period)
            with self._lock:
                items, self._items = self._items, []
                self._writing, self._queued = self._queued, 0
            if items or self._eager:
                self._send(items)

    def _send(self, items: list[Item]) -> None:
        try:
            missed = self._write(items)
        except (OSError, InputError) as error:
            missed = Missed(self._writing, reason(error).rstrip("."))
        if isinstance(missed, Missed):
            self._lose(*missed)
        elif self.problem:
            self.problem = ""
            self._remark(f"{self.name}: writing again. {self.lost:,} lines are lost so far.")

    def _lose(self, size: int, problem: str) -> None:
        with self._lock:
            self.lost += size
            is_news, self.problem, self.last_problem = not self.problem, problem, problem
        if is_news:
            self._remark(f"{self.name}: cannot write: {problem}. Watching goes on.")


class Outputs(ExitStack):
    """Opens the files at once, so that a bad one is refused before any work."""

    def __init__(
        self,
        names: Sequence[str],
        settings: Settings,
        *,
        table: Path | None,
        alarm_file: Path | None,
        inputs: Iterable[Path | None],
        print_events: Callable[[list[Event]], None],
        print_remark: Callable[[str], None],
        pace: Pace,
        saving: Saving | None = None,
        with_source: bool = False,
    ) -> None:
        super().__init__()
        self._names = pd.CategoricalDtype(list(names))
        width = len(VALUE_COLUMNS if settings.filter == "guard" else PAPER_COLUMNS)
        self._no_rows = empty_batch(width, with_source=with_source)
        self._paths, self._inputs = (table, alarm_file), tuple(inputs)
        self._print_events, self._print_remark = print_events, print_remark
        self.recent_remarks: deque[str] = deque(maxlen=_RECENT_REMARKS)
        self.outlets: list[Outlet[Any]] = []
        self._table: Outlet[EstimateRows] | None = None
        self._alarms: list[Outlet[Event]] = []
        self._published: Outlet[Block] | None = None
        self._passing: list[Outlet[Any]] = []  # whose losses leave no hole in what is stored
        self._saving, self._pace = saving, pace
        self.excerpts: Excerpts | None = None
        self._to_excerpts: Outlet[Block | Mark] | None = None

    def __enter__(self) -> Self:
        table, alarm_file = self._paths
        if alarm_file:
            check_output(alarm_file, (*self._inputs, table))
        self._remarks: Outlet[str] = Outlet(
            "standard error",
            lambda lines: self._print_remark("\n".join(lines)),
            period=_LINE_PERIOD,
            room=_LINE_ROOM,
        )
        self.callback(self._remarks.close)
        try:
            if table:
                self._open_table(table)
            if alarm_file:
                file = self.enter_context(LineFile(alarm_file))
                self._add_alarms(str(alarm_file), lambda new: file.append(json_lines(new).encode()))
            if self._saving:
                self._open_excerpts(self._saving)
            self._add_alarms("standard output", self._print_events)
        except InputError as error:
            self.__exit__(InputError, error, None)
            raise
        return self

    def write(self, rows: Block) -> None:
        """Take estimates."""
        if self._table:
            source = rows.testimony.source if rows.testimony else None
            batch = EstimateRows(rows.generator, rows.time, rows.estimates, source)
            self._table.put(batch, len(rows.time))
        if self._to_excerpts:
            self._to_excerpts.put(rows.samples(), len(rows.time))
        if self._published:
            self._published.put(rows, len(rows.time))

    def emit(self, event: Event) -> None:
        """Take the start or end of an event."""
        for outlet in self._alarms:
            outlet.put(event)
        if self._to_excerpts and event["time"]:
            names = self._names.categories
            generators = [names.get_loc(name) for name in subjects(event) or names]
            mark = Mark(topic_of(event), np.array(generators, np.int32), instant(event["time"]))
            self._to_excerpts.put(mark, 0)

    def follow(
        self, name: str, take: Callable[[list[Event]], Missed | None], *, eager: bool = True
    ) -> None:
        """Give events to `take` too, on a thread of its own, and if `eager` also none."""
        self._alarms.append(self._add(name, take, _FOLLOW_PERIOD, _LINE_ROOM, eager))
        self._passing.append(self._alarms[-1])

    def publish(self, take: Callable[[list[Block]], None]) -> None:
        """Call `take` about once a frame, on a thread of its own, with any new estimates."""
        self._published = self._add("--publish", take, _PUBLISH_PERIOD, _TABLE_ROOM, eager=True)
        self._passing.append(self._published)

    def notice(self, generators: NDArray[np.int32], time: int) -> None:
        """Take the start of a real disturbance."""
        if self._to_excerpts:
            self._to_excerpts.put(Mark(DISTURBANCE, generators, time), 0)

    def remark(self, text: str) -> None:
        """Take a sentence."""
        self.recent_remarks.append(text)
        self._remarks.put(text)

    def problems(self) -> list[str]:
        """Say which outputs cannot be written now."""
        found = [(outlet.name, outlet.problem) for outlet in self.outlets]
        found += [(str(self.excerpts.folder.path), self.excerpts.problem)] if self.excerpts else []
        return [f"{name}: cannot write: {problem}" for name, problem in found if problem]

    def check_complete(self) -> None:
        """Raise `InputError` if anything that should be stored was ever lost."""
        for outlet in self.outlets:
            if outlet.lost and outlet not in self._passing:
                lost = f"{outlet.lost:,} lines could not be written"
                raise InputError(f"{outlet.name}: {lost}: {outlet.last_problem}.")
        if (excerpts := self.excerpts) and excerpts.unsaved:
            lost = f"{how_many(excerpts.unsaved, 'excerpt')} could not be saved"
            raise InputError(f"{excerpts.folder.path}: {lost}: {excerpts.last_problem}.")

    def _open_table(self, path: Path) -> None:
        empty = as_table(self._no_rows, self._names)
        is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
        if not (is_parquet and path.is_dir()):
            check_output(path, self._inputs)
        append: Callable[[list[EstimateRows]], None]
        if is_parquet:
            folder = self.enter_context(ParquetFolder(path, empty, self.remark, can_continue))
            if text := about_left_out(path, folder.schema.names, list(empty)):
                self.remark(text)
            append = partial(self._to_parquet, folder)
        elif separator := text_separator(path):
            append = self.enter_context(text_table(path, separator, empty, self.remark, self._pace))
        else:
            raise InputError(
                f"{path}: rows cannot be added to this kind of file. "
                "End the name in .csv, .tsv or .parquet."
            )
        self._table = self._add(str(path), append, _TABLE_PERIOD, _TABLE_ROOM)

    def _to_parquet(self, folder: ParquetFolder, batches: list[EstimateRows]) -> None:
        folder.append(as_table(joined(batches), self._names))

    def _open_excerpts(self, saving: Saving) -> None:
        if (table := self._paths[0]) and saving.folder.resolve().is_relative_to(table.resolve()):
            raise InputError(f"{saving.folder}: --save and --out need different places.")
        self.excerpts = excerpts = Excerpts(self._names.categories.tolist(), saving, self.remark)
        self.push(lambda failure, *_: excerpts.folder.abandon() if failure else None)
        self.callback(excerpts.finish)
        self._to_excerpts = self._add(
            str(saving.folder), excerpts.take, _TABLE_PERIOD, _EXCERPT_ROOM, eager=True
        )

    def _add_alarms(self, name: str, write: Callable[[list[Event]], None]) -> None:
        self._alarms.append(self._add(name, write, _LINE_PERIOD, _LINE_ROOM))

    def _add(
        self,
        name: str,
        write: Callable[[list[Any]], Missed | None],
        period: float,
        room: int,
        eager: bool = False,
    ) -> Outlet[Any]:
        outlet = Outlet(name, write, period=period, room=room, remark=self.remark, eager=eager)
        self.outlets.append(outlet)
        self.callback(outlet.close)
        return outlet
