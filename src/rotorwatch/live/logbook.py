"""The dashboard's log: events in groups, each with the curves from before and after it."""

import json
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rotorwatch.io.c37118.frames import MICROSECONDS
from rotorwatch.live.events import DATA, Event, instant, is_start, subjects, topic_of
from rotorwatch.live.fleet import FIELDS, HISTORY_SPAN, SLOT_LENGTH, Fleet
from rotorwatch.live.inbox import Pace

BEFORE, AFTER_START, AFTER_END = 10, 15, 10  # s that are kept around an event
_TOGETHER = 2 * MICROSECONDS  # events of one kind that start this close share an entry
_MOST_ENTRIES = 200
_MOST_CLIPS = 500  # of at most 45 s and 150 kB each; more than the entries, so each keeps one
_MOST_NAMED = 6  # generators in an entry
_COPY_AFTER = HISTORY_SPAN * MICROSECONDS // 3  # of new samples, well before they are overwritten
_QUIET = 0.5  # s without a sample, after which the last ones are copied too
_TAIL = 8 * 2**20  # bytes read from the end of an earlier log: about 20,000 events


class Clip:
    """A generator's curves within some windows of time, copied from the fleet's rolling history.

    If the clock made a `jump` at the start, the samples before it are moved onto the new clock.
    """

    def __init__(self, generator: int, start: int, jump: int = 0) -> None:
        self.generator, self._start, self._jump = generator, start, jump
        self.windows = [(start - BEFORE * MICROSECONDS, start + AFTER_START * MICROSECONDS)]
        self.times, self.values = np.empty(0, np.int64), np.empty((0, len(FIELDS)), np.float32)
        self._copied_at = 0  # µs, the generator's latest time then

    def add_end(self, end: int) -> None:
        """Keep the time around the event's end too: in the same window, if the two meet."""
        ((first, last),) = self.windows
        window = end - BEFORE * MICROSECONDS, end + AFTER_END * MICROSECONDS
        meets = first <= end and window[0] <= last
        self.windows = [(first, max(last, window[1]))] if meets else [(first, last), window]
        self._copied_at = 0

    def is_due(self, fleet: Fleet) -> bool:
        """Whether the history has samples for it that should be copied now."""
        if self._copied_at > self.windows[-1][1]:
            return False
        is_quiet = time.monotonic() - fleet.heard[self.generator] > _QUIET
        new = abs(int(fleet.time[self.generator]) - self._copied_at)
        return new > (0 if is_quiet else _COPY_AFTER)

    def copy(self, fleet: Fleet) -> None:
        """Add what the history has of its windows."""
        self._copied_at = int(fleet.time[self.generator])
        times, values = fleet.slots(self.generator)
        if self._jump:
            is_new = (times >= self._start) & (times <= self._copied_at)
            is_before = times + self._jump < self._start
            times = np.where(is_new, times, (times + self._jump) * is_before)
        times, values = np.concatenate([times, self.times]), np.vstack([values, self.values])
        wanted = np.logical_or.reduce([(times >= a) & (times <= b) for a, b in self.windows])
        if self._jump < 0 and self._copied_at >= self._start:
            wanted &= times <= self._copied_at  # later ones are by the clock before it went back
        _, first = np.unique(times[wanted] // SLOT_LENGTH, return_index=True)
        self.times, self.values = times[wanted][first], values[wanted][first]


@dataclass(eq=False)
class Member:
    """One generator's part in an entry. `is_cut` if an earlier run stopped while it was open."""

    name: str
    start: Event
    end: Event | None = None
    is_cut: bool = False
    clip: Clip | None = None


@dataclass(eq=False)
class Entry:
    """A row of the log: the same thing, at about the same time, at any number of generators."""

    id: str
    first: Event
    is_earlier: bool  # it was read from the log of an earlier run
    members: dict[str, Member] = field(default_factory=dict)
    clipped: list[Member] = field(default_factory=list)
    open: int = 0
    last_end: Event | None = None

    def as_data(self) -> dict[str, Any]:
        """Return it as JSON holds it."""
        first, members = self.first, [name for name in self.members if name]
        is_cut = self.is_earlier and any(member.is_cut for member in self.members.values())
        return {
            "id": self.id,
            "topic": topic_of(first),
            "kind": first["kind"],
            "site": first.get("site"),
            "generators": members[:_MOST_NAMED],
            "count": len(members),
            "open": self.open,
            "start": _when(first),
            "end": _when(self.last_end) if self.last_end and not (self.open or is_cut) else None,
            "cause": first["cause"],
        }


class Logbook:
    """Takes events on one thread, and may be read from any. It holds up no estimate."""

    def __init__(self, names: Sequence[str], fleet: Fleet, pace: Pace = iter) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self._fleet, self._pace, self._lock = fleet, pace, threading.Lock()
        self._entries: dict[str, Entry] = {}
        self._latest: dict[tuple[str, ...], Entry] = {}  # of each sort of event
        self._open: dict[Any, tuple[Entry, list[Member]]] = {}
        self._clips = 0

    def take(self, events: Iterable[Event]) -> None:
        """Enter what has happened, if anything, and copy the curves that are due."""
        for event in self._pace(events):
            with self._lock:
                self._enter(event)
        with self._lock:
            clips = [member.clip for entry in self._entries.values() for member in entry.clipped]
        for clip in self._pace([clip for clip in clips if clip and clip.is_due(self._fleet)]):
            with self._lock:
                clip.copy(self._fleet)

    def restore(self, events: Iterable[Event]) -> None:
        """Enter the events of earlier runs. Their curves are gone, and none of them is open."""
        for event in events:
            self._enter(event, is_earlier=True)
        for key in list(self._open):
            self._close(key, None)
        self._latest.clear()

    def entries(self) -> list[dict[str, Any]]:
        """Return the log, oldest first."""
        with self._lock:
            return [entry.as_data() for entry in self._entries.values()]

    def look_back(
        self, entry_id: str, name: str, *, at_end: bool = False
    ) -> tuple[dict[str, Any], tuple[np.ndarray, np.ndarray] | None] | None:
        """Describe an entry's generator of this name, or else its first, if the entry is known.

        With that come its curves, if they are kept: the seconds from the event's start, and the
        `FIELDS` then. A long event has a second part, which is timed from its end.
        """
        with self._lock:
            if not (entry := self._entries.get(entry_id)):
                return None
            member = entry.members.get(name) or next(iter(entry.members.values()))
            ends: list[Any] = [member.start["time"], member.end and member.end["time"]]
            about = {
                "entry": entry.as_data(),
                "generators": list(entry.members),
                "generator": member.name,
                "start": ends[0],
                "end": ends[1],
                "is_open": not (member.end or member.is_cut),
                "is_earlier": entry.is_earlier,
                "cause": (member.end or member.start)["cause"],
            }
            if not (clip := member.clip):
                return about, None
            clip.copy(self._fleet)
            part = int(at_end and len(clip.windows) > 1)
            zero, (first, last) = instant(ends[part]), clip.windows[part]
            shown = (clip.times >= first) & (clip.times <= last)
            about |= {
                "parts": len(clip.windows),
                "zero": ends[part],
                "window": [(edge - zero) / MICROSECONDS for edge in (first, last)],
                "marks": [(instant(end) - zero) / MICROSECONDS for end in ends if end],
            }
            return about, ((clip.times[shown] - zero) / MICROSECONDS, clip.values[shown])

    def _enter(self, event: Event, *, is_earlier: bool = False) -> None:
        # Release 0.1.0 wrote no ID.
        key = event.get("id") or (event["kind"], event["generator"])
        if key in self._open:
            self._close(key, None if is_start(event) else event)
        if not is_start(event):
            return
        entry = self._entry_for(event, is_earlier)
        members = [Member(name, event) for name in subjects(event) or [""]]
        for member in members:
            entry.members[member.name] = member
            if event["time"] and member.name in self._numbers and not is_earlier:
                self._start_clip(entry, member)
        entry.open += 1
        self._open[key] = entry, members

    def _close(self, key: Any, end: Event | None) -> None:
        entry, members = self._open.pop(key)
        entry.open, entry.last_end = entry.open - 1, end or entry.last_end
        for member in members:
            member.end, member.is_cut = end, end is None
            if member.clip and end and end["time"]:
                member.clip.add_end(instant(end["time"]))

    def _entry_for(self, event: Event, is_earlier: bool) -> Entry:
        # One generator's own trouble must not hide in a group of others with another cause.
        cause = event["cause"] if event["kind"] == DATA else ""
        sort = topic_of(event), event["kind"], event.get("site") or "", cause
        entry = self._latest.get(sort)
        if (
            entry
            and subjects(event) == [event["generator"]]
            and event["generator"] not in entry.members
            and abs(instant(_when(event)) - instant(_when(entry.first))) <= _TOGETHER
        ):
            return entry
        if len(self._entries) >= _MOST_ENTRIES:
            self._forget_one()
        entry_id = event.get("id") or f"{event['logged']} {event['kind']} {event['generator']}"
        entry = self._latest[sort] = self._entries[entry_id] = Entry(entry_id, event, is_earlier)
        return entry

    def _forget_one(self) -> None:
        """Drop the oldest entry that is over, or the oldest of all if none is."""
        oldest = min(self._entries.values(), key=lambda e: bool(e.open) and not e.is_earlier)
        del self._entries[oldest.id]
        self._latest = {sort: e for sort, e in self._latest.items() if e is not oldest}
        while oldest.clipped:
            self._drop_clip(oldest)

    def _start_clip(self, entry: Entry, member: Member) -> None:
        """Where the room is used up, the largest group gives way."""
        start, jump = instant(member.start["time"]), member.start.get("jump", 0) * MICROSECONDS
        member.clip = Clip(self._numbers[member.name], start, round(jump))
        entry.clipped.append(member)
        self._clips += 1
        if self._clips > _MOST_CLIPS:
            self._drop_clip(max(self._entries.values(), key=lambda entry: len(entry.clipped)))

    def _drop_clip(self, entry: Entry) -> None:
        entry.clipped.pop().clip = None
        self._clips -= 1


def _when(event: Event) -> str:
    return str(event["time"] or event["logged"])


def earlier_events(path: Path) -> Iterator[Event]:
    """Yield the events at the end of a file of JSON lines, passing over any that is damaged."""
    lines: list[bytes] = []
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
                lines = file.read().splitlines()
    for line in lines:
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            event = json.loads(line)
            texts = [event[key] for key in ("event", "kind", "cause", "logged")] + subjects(event)
            texts += [event.get(key) or "" for key in ("id", "site")]
            instant(_when(event))
            if all(isinstance(text, str) for text in texts):
                yield event
