"""Save the seconds around each event and each real disturbance, as a native recording."""

import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.estimation.block import Block, joined
from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.io.writer import to_arrow
from rotorwatch.live.events import ALARM, CONDITION, OSCILLATION, iso_time
from rotorwatch.live.link import reason

_MEGABYTE = 10**6
DISTURBANCE = "disturbance"
_KINDS = (DISTURBANCE, OSCILLATION, ALARM, CONDITION)  # a file is named for the last that it holds
# Only files with such a name count, or are ever deleted. With a dot, a kill left it unfinished.
_OURS = re.compile(rf"\.?\d{{8}}T\d{{6}}\.\d{{3}}Z-({'|'.join(_KINDS)})-[\w-]*\.parquet")

_LONGEST_SIDE = 300.0  # s before or after
_TOGETHER = MICROSECONDS  # events this close share a file, and streams may be this far apart
_WHOLE_FLEET = 32  # up to so many generators, a file has them all, so that they can be compared
_MOST_ROWS = 5_000_000  # kept in memory: about 300 MB, or 40 s of 2,000 generators
_LONGEST_NAME = 40  # characters of a generator's name in a file's


class ExcerptFolder:
    """Deletes its oldest recordings to make room for a new one."""

    def __init__(self, path: Path, megabytes: float) -> None:
        self.path, self._cap = path, megabytes * _MEGABYTE
        self._is_new = not os.path.lexists(path)
        if path.is_file():
            raise InputError(f"{path}: this is a file. Give --save a folder.")
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make the folder: {reason(error)}.") from error
        if not os.access(path, os.W_OK | os.X_OK):
            raise InputError(f"{path}: cannot write in this folder. Choose another.")

    def add(self, stem: str, recording: pd.DataFrame) -> Path:
        """Save a recording, whole or not at all, under a name that no file has."""
        packed = pa.BufferOutputStream()
        pq.write_table(to_arrow(recording), packed, use_dictionary=["time", "generator"])
        content = packed.getvalue()
        if content.size > self._cap:
            raise InputError(f"its {content.size / _MEGABYTE:.3g} megabytes exceed --save-limit")
        self.path.mkdir(exist_ok=True)
        self._shrink_to(self._cap - content.size)
        path, copies = self.path / f"{stem}.parquet", 1
        while path.exists():
            copies += 1
            path = self.path / f"{stem}-{copies}.parquet"
        scratch = path.with_name(f".{path.name}")
        try:
            with scratch.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
        return path

    def abandon(self) -> None:
        """Remove a folder that this run made and never used."""
        if self._is_new:
            with suppress(OSError):
                self.path.rmdir()

    def _shrink_to(self, size: float) -> None:
        # By the time of saving, since a device's clock may be wrong.
        files = sorted(
            (entry.stat().st_mtime_ns, entry.name, entry.stat().st_size)
            for entry in os.scandir(self.path)
            if _OURS.fullmatch(entry.name) and entry.is_file()
        )
        total = sum(own for *_, own in files)
        for _, name, own in files:
            if total <= size:
                return
            (self.path / name).unlink(missing_ok=True)
            total -= own


@dataclass(frozen=True)
class Saving:
    """Where excerpts go, the seconds on each side of an event, and the cap in MB."""

    folder: Path
    before: float = 5.0
    after: float = 15.0
    limit: float = 1000.0

    def __post_init__(self) -> None:
        for flag, seconds in (("--save-before", self.before), ("--save-after", self.after)):
            if not 0 < seconds <= _LONGEST_SIDE:
                raise InputError(
                    f"{flag} {seconds:g}: give a number of seconds above 0, "
                    f"and at most {_LONGEST_SIDE:g}."
                )
        if not 0 < self.limit < math.inf:
            raise InputError(f"--save-limit {self.limit:g}: give a number of megabytes above 0.")


class Mark(NamedTuple):
    """Something that happened to some generators, at a time in µs by their clock."""

    kind: str
    generators: NDArray[np.int32]
    time: int


@dataclass(eq=False)
class _Incident:
    kind: str
    first: int  # µs, of its earliest and latest mark
    last: int
    involved: NDArray[np.bool_]
    is_new: bool = True  # a mark comes just before its rows
    named: dict[int, None] = field(default_factory=dict)  # the generators of its kind, in order

    def note(self, kind: str, generators: NDArray[np.int32]) -> None:
        """Take an event into the name, unless the incident has a graver one."""
        if _KINDS.index(kind) > _KINDS.index(self.kind):
            self.kind, self.named = kind, {}
        if kind == self.kind:
            self.named |= dict.fromkeys(generators.tolist())


class Excerpts:
    """Keeps the latest samples, on one thread. `problem` says why the last file was not saved."""

    def __init__(self, names: Sequence[str], saving: Saving, remark: Callable[[str], None]) -> None:
        self.folder = ExcerptFolder(saving.folder, saving.limit)
        self.saved = self.unsaved = 0
        self.problem = self.last_problem = ""
        self._names, self._remark = list(names), remark
        self._before = round(saving.before * MICROSECONDS)
        self._after = round(saving.after * MICROSECONDS)
        self._span = self._before + self._after + 2 * _TOGETHER
        self._recent: deque[Block] = deque()
        self._rows, self._was_crowded = 0, False
        self._latest = np.zeros(len(names), np.int64)  # µs, of each generator's last sample
        self._heard = np.full(len(names), -math.inf)  # s, by the monotonic clock
        self._marked = np.zeros(len(names), np.int64)  # µs, of the mark behind its last file
        self._open: list[_Incident] = []

    def take(self, items: Sequence[Block | Mark]) -> None:
        """Take what has come, if anything, and save the excerpts that are complete."""
        now = time.monotonic()
        for item in items:
            if isinstance(item, Mark):
                self._mark(item)
            else:
                self._recent.append(item)
                self._rows += len(item.time)
                self._latest[item.generator], self._heard[item.generator] = item.time, now
        for incident in [i for i in self._open if not i.is_new and self._is_over(i, now)]:
            self._save(incident)
        self._forget(now)
        for incident in self._open:
            incident.is_new = False

    def finish(self) -> None:
        """Save what there is of the open excerpts."""
        for incident in list(self._open):
            self._save(incident)

    def _mark(self, mark: Mark) -> None:
        # An event well inside a generator's last file needs none of its own.
        since = mark.time - self._marked[mark.generators]
        covered = (since >= 0) & (since <= self._after // 2)
        inside = mark.generators[covered]
        for incident in self._open:
            if len(own := inside[incident.involved[inside]]):
                incident.note(mark.kind, own)
        if not len(fresh := mark.generators[~covered]):
            return
        self._marked[fresh] = mark.time
        near = [i for i in self._open if abs(mark.time - i.first) <= _TOGETHER]
        if not near:
            near = [_Incident(mark.kind, mark.time, mark.time, np.zeros(len(self._names), bool))]
            self._open += near
        incident = near[0]
        incident.involved[fresh] = True
        incident.first, incident.last = (
            min(incident.first, mark.time),
            max(incident.last, mark.time),
        )
        incident.note(mark.kind, fresh)

    def _is_over(self, incident: _Incident, now: float) -> bool:
        passed = np.abs(self._latest[incident.involved] - incident.last)
        unheard = (now - self._heard[incident.involved].max()) * MICROSECONDS
        return bool(
            passed.min() >= self._after or max(passed.max(), unheard) >= self._after + _TOGETHER
        )

    def _forget(self, now: float) -> None:
        while self._recent:
            oldest = self._recent[0]
            age = np.abs(self._latest[oldest.generator] - oldest.time)
            age = age + (now - self._heard[oldest.generator]) * MICROSECONDS
            if age.min() <= self._span or any(self._wanted(i, oldest).any() for i in self._open):
                if self._rows <= _MOST_ROWS:
                    return
                if not self._was_crowded:
                    self._was_crowded = True
                    self._remark(
                        f"{self.folder.path}: only {_MOST_ROWS:,} samples are kept in memory, so "
                        "its files start late. Shorten --save-before or --save-after."
                    )
            self._rows -= len(self._recent.popleft().time)

    def _save(self, incident: _Incident) -> None:
        self._open.remove(incident)
        if (recording := self._recording(incident)) is None:
            return
        named = list(incident.named)
        who = re.sub(r"[^\w-]+", "_", self._names[named[0]])[:_LONGEST_NAME]
        who += f"-and-{len(named) - 1}-more" * (len(named) > 1)
        stamp = re.sub("[-:]", "", iso_time(incident.first)[:23])
        try:
            path = self.folder.add(f"{stamp}Z-{incident.kind}-{who}", recording)
        except (OSError, InputError) as error:
            self.unsaved += 1
            self.problem = self.last_problem = reason(error).rstrip(".")
            self._remark(f"{self.folder.path}: cannot save an excerpt: {self.problem}.")
        else:
            self.saved, self.problem = self.saved + 1, ""
            self._remark(f"Saved {path}.")

    def _wanted(self, incident: _Incident, rows: Block) -> NDArray[np.bool_]:
        """Return which rows belong in an incident's file."""
        is_small = np.count_nonzero(self._latest) <= _WHOLE_FLEET
        start, end = incident.first - self._before, incident.last + self._after
        is_within = (rows.time >= start) & (rows.time <= end)
        return (incident.involved[rows.generator] | is_small) & is_within

    def _recording(self, incident: _Incident) -> pd.DataFrame | None:
        parts = []
        for rows in self._recent:
            kept = np.flatnonzero(self._wanted(incident, rows))
            if len(kept):
                parts.append(rows if len(kept) == len(rows.time) else rows.samples(kept))
        if not parts:
            return None
        rows = joined(parts)
        # A recording's time cannot run backwards, as a device's clock can.
        newest = pd.Series(rows.time).groupby(rows.generator).cummax().to_numpy()
        if (newest > rows.time).any():
            rows = rows.samples(np.flatnonzero(newest == rows.time))
        recording = replace(rows, names=pd.CategoricalDtype(self._names)).recording
        return recording.assign(generator=recording["generator"].cat.remove_unused_categories())
