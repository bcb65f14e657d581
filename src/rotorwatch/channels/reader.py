"""Turn columns into native channels: the one path of files, captures and streams.

Each generator's channels are resolved when its first valid sample comes, and again on its first
`FIRST_SAMPLES`. Once it has been seen under load, its resolution stands, and every later sample
goes through the map alone. Arrays are indexed [generator, sample].
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch._base.wording import without_figures
from rotorwatch.channels.direction import Directions
from rotorwatch.channels.first_samples import (
    DECISIVE,
    FIRST_SAMPLES,
    START_ROWS,
    FirstSamples,
    Mismatch,
    level,
)
from rotorwatch.channels.mapping import ChannelMap, Recipe, Take
from rotorwatch.channels.meaning import FLAGS
from rotorwatch.channels.resolution import (
    Evidence,
    Resolution,
    UsualRanges,
    is_plain,
    optional_scalings,
    reversal,
    settle,
)
from rotorwatch.channels.terminal import Terminal
from rotorwatch.channels.units import FAR_TOO_HIGH
from rotorwatch.io.cells import Floats
from rotorwatch.recording.samples import Mask

_MOST_HELD = 4 * FIRST_SAMPLES  # samples in which the first valid ones must come together
_MOST_STRETCHES = 20  # of one batch that are looked at, spread over it

_PAUSE = 4 * FIRST_SAMPLES  # valid samples between attempts on a unit that idles or was refused
_NEVER = np.iinfo(np.int64).max


class Feed(NamedTuple):
    """One generator's terminal, and where each of its columns is in a batch."""

    terminal: Terminal
    positions: Mapping[str, int]
    system_mva: float

    def start(self, seconds: Floats, columns: Mapping[str, Floats]) -> FirstSamples:
        """Return these samples as evidence."""
        assert self.terminal.machine is not None
        return FirstSamples(self.terminal, self.terminal.machine, self.system_mva, seconds, columns)


class RawSamples(NamedTuple):
    """Consecutive samples. `good` marks those that were sent, and not marked bad."""

    seconds: Floats
    take: Take
    good: Mask


class HeldSamples:
    """The latest batches with valid samples: good ones, in which a generator has a voltage."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds, self._voltage_columns = feeds, _voltage_columns(feeds)
        self._held: deque[tuple[RawSamples, Mask]] = deque()

    def add(self, batch: RawSamples, wanted: Mask) -> Mask:
        """Hold a batch for the wanted generators, and return their valid samples."""
        sizes = [np.abs(batch.take(positions)) > 0 for positions in self._voltage_columns]
        valid = np.logical_or.reduce(sizes) & batch.good & wanted[:, None]
        if valid.any():
            self._held.append((batch, valid))
        return valid

    def trim(self, *, is_needed: bool) -> None:
        """Let go of all but the latest samples, or of all."""
        while sum(len(batch.seconds) for batch, _ in self._held) > _MOST_HELD * is_needed:
            self._held.popleft()

    def starts(self, counts: Mapping[int, int]) -> dict[int, list[FirstSamples]]:
        """Return so many of each generator's latest valid samples, in stretches."""
        names = {place: _measured(self._feeds[place].terminal) for place in counts}
        wanted = np.array([self._feeds[p].positions[n] for p in names for n in names[p]], np.intp)
        held = self._held
        values = np.hstack([np.empty((len(wanted), 0)), *(b.take(wanted) for b, _ in held)])
        seconds = np.concatenate([[], *(batch.seconds for batch, _ in held)])
        valid = np.hstack([np.empty((len(self._feeds), 0), bool), *(mask for _, mask in held)])
        starts, first = {}, 0
        for place, own in names.items():
            rows = np.flatnonzero(valid[place])[-max(counts[place], FIRST_SAMPLES) :]
            step = max(START_ROWS, len(rows) // _MOST_STRETCHES)
            table, first = values[first : first + len(own)], first + len(own)
            starts[place] = [
                self._feeds[place].start(seconds[part], dict(zip(own, table[:, part], strict=True)))
                for part in (rows[n : n + START_ROWS] for n in range(0, len(rows) or 1, step))
            ]
        return starts


def _measured(terminal: Terminal) -> list[str]:
    flags = {name for flag in FLAGS if terminal.has(flag) for name in terminal.bindings[flag].names}
    return [name for name in terminal.column_names() if name not in flags]


def _voltage_columns(feeds: Sequence[Feed]) -> list[np.ndarray]:
    """Return columns of which one is not zero wherever a generator has a voltage."""
    own = [
        [
            feed.positions[name]
            for candidate in feed.terminal.voltages
            for quantity, binding in candidate.bindings.items()
            if quantity != "phi"
            for name in binding.names
        ]
        for feed in feeds
    ]
    most = max(map(len, own), default=0)
    return [np.array([row[n % len(row)] for row in own], np.intp) for n in range(most)]


@dataclass
class MappingState:
    """`error` is why the samples cannot be used. It is a refusal once `is_mature` says that it
    rests on enough of them. `earlier` is the last resolution on which samples were estimated."""

    feed: Feed
    remark: Callable[[str], None]
    resolution: Resolution | None = None
    error: InputError | None = None
    is_mature: bool = False
    earlier: Resolution | None = None
    _said: set[str] = field(default_factory=set)
    _mismatched: FirstSamples | None = (
        None  # the stretch before, if nothing in it suited the rating
    )

    def resolve(self, starts: Sequence[FirstSamples]) -> bool:
        """Go through stretches of samples until one shows all. Return whether that is news.

        What `FIRST_SAMPLES` have shown gives way only to better evidence.
        """
        known = self.resolution if self.is_mature else None
        resolution = known
        error: InputError | None = None
        for start in starts:
            before, self._mismatched = self._mismatched, None
            try:
                found = settle(start)
            except Mismatch as mismatch:
                if not resolution or resolution.evidence < Evidence.VOLTAGE:
                    resolution, error, self._mismatched = None, error or mismatch, start
                continue
            except InputError as doubt:
                resolution, error = None, doubt
                break
            if found and before and _is_dip(found, before):
                error = error or self.error
                continue
            to_beat = resolution.evidence if resolution else Evidence.STATED if error else -1
            if found and found.evidence > to_beat:
                resolution, error = found, None
            if resolution and resolution.evidence is Evidence.LOAD:
                break
        self.resolution, self.error = resolution, error
        return resolution is not None and resolution is not known

    def announce(self, sign: float) -> bool:
        """Make the remarks. Return whether earlier samples, of this sign, were read otherwise."""
        assert self.resolution is not None
        earlier, self.earlier = self.earlier, self.resolution
        differs = earlier is not None and (
            _required_scalings(earlier) != _required_scalings(self.resolution)
            or sign != self.resolution.sign
        )
        if differs:
            self._said.clear()
            self.remark("Later samples show that its channels must be read otherwise.")
        for text in self.resolution.remarks:
            self._say(text)
        return differs

    def add_awaited(self, batch: RawSamples, rows: Mask, known: Mapping[str, Floats]) -> None:
        """Find the unit of each optional channel that has its first values in these rows."""
        feed, resolution = self.feed, self.resolution
        assert resolution is not None
        names = [feed.terminal.bindings[name].names[0] for name in resolution.awaited]
        values = batch.take(np.array([feed.positions[name] for name in names]))[:, rows]
        start = feed.start(batch.seconds[rows], dict(zip(names, values, strict=True)))
        try:
            scalings, awaited, said = optional_scalings(
                start, resolution.awaited, known, resolution.recipe.voltage
            )
        except InputError as error:
            scalings, awaited, said = {}, [], [str(error)]
        recipe = resolution.recipe._replace(others={**resolution.recipe.others, **scalings})
        self.resolution = resolution._replace(recipe=recipe, awaited=awaited)
        for text in said:
            self._say(text)

    def say_motoring(self, power: float, new_sign: float | None) -> None:
        """Say that the unit motors with this power in pu, and what has become of its sign."""
        would_motor = f"would be motoring at {100 * power:.0f} % of its rating"
        if new_sign is None:
            self._say(
                "The unit motors at high power. Its sign is kept, as it has generated with it. If "
                "the wiring has changed, state the sign with `scale` under `channels`."
            )
        elif new_sign > 0:
            self.remark(
                f"With its sign reversed, it {would_motor}. So it was motoring at first, and the "
                "sign is no longer reversed."
            )
        elif self.resolution:
            advice = reversal(self.feed.terminal.machine, self.resolution.bindings)
            self.remark(f"It {would_motor}. {advice}")

    def _say(self, text: str) -> None:
        if (gist := without_figures(text)) not in self._said:
            self._said.add(gist)
            self.remark(text)


def _is_dip(found: Resolution, before: FirstSamples) -> bool:
    """Whether a voltage that fits now was far too high just before, so that this may be a fault."""
    size = found.recipe.voltage.read(before.columns)[0]
    return len(size) >= DECISIVE and level(size) > FAR_TOO_HIGH


def _required_scalings(resolution: Resolution) -> object:
    """What a filter's past depends on: the voltage and the power, but no optional channel."""
    recipe = resolution.recipe
    return recipe.voltage, recipe.current, [recipe.others.get(name) for name in "pq"]


class ChannelReader:
    """Reads any number of generators from batches of the same columns."""

    def __init__(self, feeds: Sequence[Feed], remark: Callable[[int, str], None]) -> None:
        self.states = [MappingState(feed, partial(remark, n)) for n, feed in enumerate(feeds)]
        self.directions = Directions(len(feeds))
        self.is_withheld = np.zeros(len(feeds), bool)  # those that have an error
        self.recipes: list[Recipe | None] = []  # the same list for as long as none changes
        self._seen = np.zeros(len(feeds), np.int64)  # valid samples since the last full attempt
        self._due = np.zeros(len(feeds), np.int64)  # how many of them the next attempt waits for
        self._is_consistent = np.zeros(len(feeds), bool)  # by each sample since a plain resolution
        self._usual, self._held = UsualRanges([f.terminal for f in feeds]), HeldSamples(feeds)
        self._refresh()

    def prepare(self) -> None:
        """Settle what the names alone allow, before a stream's samples come."""
        nothing = np.empty(0)
        for place, state in enumerate(self.states):
            feed = state.feed
            self._judge(place, [feed.start(nothing, dict.fromkeys(feed.positions, nothing))])
        self._refresh()

    def succeed(self, old: "ChannelReader", pairs: Sequence[tuple[int, int]]) -> None:
        """Follow the reader of an earlier configuration, to tell which generators read otherwise.

        Each pair has a generator's place here and there.
        """
        for place, before in pairs:
            self.states[place].earlier = old.states[before].earlier
            self.directions.sign[place] = old.directions.sign[before]
            self._due[place], self._is_consistent[place] = 1, False
        self.is_settled = False

    @np.errstate(all="ignore")  # an infinite value is the filter's to judge
    def read(
        self, batch: RawSamples, mapped: dict[str, Floats] | None = None
    ) -> tuple[dict[str, Floats], Mask]:
        """Return the native channels, and the generators that were read otherwise before.

        `mapped` is what `recipes` make of the batch, if the caller has worked that out.
        """
        changed, recipes = np.zeros(len(self.states), bool), self.recipes
        if self._is_resolving:
            if self._is_consistent.any():
                mapped = mapped or self.channel_map(batch.take, len(batch.seconds))
            self._resolve_due(batch, mapped, changed)
        if mapped is None or self.recipes is not recipes:
            mapped = self.channel_map(batch.take, len(batch.seconds))
        channels = mapped
        if len(self._awaited) and self._find_awaited(batch, channels):
            channels = self.channel_map(batch.take, len(batch.seconds))
        for place, power, is_reversed in self.directions.follow(channels["p"], batch.good):
            changed[place] |= is_reversed
            new_sign = self.directions.sign[place] if is_reversed else None
            self.states[place].say_motoring(power, new_sign)
        if self.directions.sign.min(initial=1) < 0:
            sign = self.directions.sign[:, None]
            channels |= {"p": channels["p"] * sign, "q": channels["q"] * sign}
        return channels, changed

    def _refresh(self) -> None:
        """Derive what `read` needs from the states."""
        recipes = [state.resolution and state.resolution.recipe for state in self.states]
        if recipes != self.recipes or not recipes:
            self.recipes = recipes
            self.channel_map = ChannelMap.of(
                recipes, [state.feed.positions for state in self.states]
            )
        self._is_resolving = bool((self._due != _NEVER).any())
        awaited = [
            (place, state.feed.positions[state.feed.terminal.bindings[name].names[0]])
            for place, state in enumerate(self.states)
            for name in (state.resolution.awaited if state.resolution else ())
        ]
        self._awaited = np.array(awaited, np.intp).reshape(-1, 2)
        # Then `read` does nothing but apply `channel_map`, and no sample can change that.
        self.is_settled = not (self._is_resolving or awaited) and self.directions.is_idle()

    def _resolve_due(
        self, batch: RawSamples, mapped: Mapping[str, Floats] | None, changed: Mask
    ) -> None:
        valid = self._held.add(batch, self._due != _NEVER)
        self._seen += valid.sum(axis=1)
        if mapped:
            self._is_consistent &= (self._usual(mapped, self.directions.sign) | ~valid).all(axis=1)
        is_due = (self._seen >= self._due) & batch.good.any(axis=1)
        if is_due.any():
            due = np.flatnonzero(is_due & ~self._is_consistent).tolist()
            for place in np.flatnonzero(is_due & self._is_consistent).tolist():
                self._confirm(place)
            starts = self._held.starts({place: self._seen[place] for place in due}) if due else {}
            for place, own in starts.items():
                changed[place] = self._judge(place, own)
            self._refresh()
        self._held.trim(is_needed=self._is_resolving)

    def _confirm(self, place: int) -> None:
        """Let a resolution stand that every sample so far has borne out."""
        state = self.states[place]
        assert state.resolution is not None
        state.is_mature = bool(self._seen[place] >= FIRST_SAMPLES)
        self._due[place] = _NEVER if state.is_mature else FIRST_SAMPLES
        if state.resolution.evidence < Evidence.LOAD:
            state.resolution = state.resolution._replace(evidence=Evidence.LOAD)
            state.announce(self.directions.sign[place])

    def _judge(self, place: int, starts: Sequence[FirstSamples]) -> bool:
        """Look at one generator, and return whether its earlier samples were read otherwise."""
        state, seen = self.states[place], int(self._seen[place])
        is_new, is_full = state.resolve(starts), seen >= FIRST_SAMPLES
        resolution, terminal = state.resolution, state.feed.terminal
        # An error that needs no samples will not be mended by any.
        state.is_mature |= is_full or (state.error is not None and not seen)
        self.is_withheld[place] = state.error is not None
        self._is_consistent[place] = bool(
            resolution and not is_full and is_plain(terminal, resolution)
        )
        if is_full and resolution and resolution.evidence is Evidence.LOAD:
            self._due[place] = _NEVER
        elif is_full:
            self._due[place], self._seen[place] = FIRST_SAMPLES, -_PAUSE
        else:
            self._due[place] = FIRST_SAMPLES if seen else 1
        if not (is_new and resolution):
            return False
        differs = seen > 0 and state.announce(self.directions.sign[place])
        self.directions.set(
            place, resolution.sign, resolution.peak_generation, is_fixed=resolution.is_sign_fixed
        )
        return differs

    def _find_awaited(self, batch: RawSamples, channels: Mapping[str, Floats]) -> bool:
        """Take up the optional channels that have their first values now, if there are any."""
        places, positions = self._awaited.T
        usable = batch.good & np.isfinite(channels["u"])
        has_values = (np.isfinite(batch.take(positions)) & usable[places]).any(axis=1)
        if not has_values.any():
            return False
        for place in np.unique(places[has_values]).tolist():
            rows, sign = usable[place], self.directions.sign[place]
            known = {name: channels[name][place, rows] for name in ("u", "phi")}
            known |= {name: channels[name][place, rows] * sign for name in "pq"}
            self.states[place].add_awaited(batch, rows, known)
        self._refresh()
        return True
