"""How native channels are made from columns: every decision as numbers, applied to all at once."""

import cmath
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.io.cells import Floats
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS

# Each phase of a balanced set, as a multiple of phase A.
_TURNS = {phase: cmath.exp(-1j * math.tau * number / 3) for number, phase in enumerate("ABC")}

Places = NDArray[np.intp]
Take = Callable[[Places], Floats]  # from columns' positions to their values, [column, sample]
Positions = Sequence[Mapping[str, int]]  # of each generator's columns, by name


class Scaling(NamedTuple):
    """A channel that is `gain` × the sum of some columns + `offset`."""

    columns: tuple[str, ...]
    gain: float
    offset: float = 0.0


class PhasorScaling(NamedTuple):
    """A phasor that is a weighted sum of phases.

    `first` are their magnitudes or real parts, and `second` their angles, their imaginary parts
    or nothing. The gains lead to per unit and radians.
    """

    first: tuple[str, ...]
    second: tuple[str, ...]
    is_polar: bool
    weights: tuple[complex, ...]
    first_gain: float = 1.0
    second_gain: float = 1.0

    def times(self, factor: float) -> "PhasorScaling":
        """Return the scaling of a phasor that is so many times as large."""
        second_gain = self.second_gain * (1.0 if self.is_polar else factor)
        return self._replace(first_gain=self.first_gain * factor, second_gain=second_gain)

    def read(self, columns: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Return the size and the angle."""
        first = [columns[name] * self.first_gain for name in self.first]
        second = [columns[name] * self.second_gain for name in self.second]
        return combined(first, second, self.is_polar, self.weights)


class Recipe(NamedTuple):
    """The power comes from `current`, or else from `p` and `q` among the `others`."""

    voltage: PhasorScaling
    current: PhasorScaling | None
    others: Mapping[str, Scaling]


@cache
def sequence_weights(phases: tuple[str, ...], reverse: bool) -> tuple[complex, ...]:
    """Return the weights that give phase A's positive sequence, or with `reverse` the negative.

    Line voltages keep their own size. Two of them hold both sequences, as three phases do.
    """
    if not phases[0].isalpha():
        return (1.0,)
    turns = np.array(
        [_TURNS[p] if len(p) == 1 else (_TURNS[p[0]] - _TURNS[p[1]]) / math.sqrt(3) for p in phases]
    )
    sequences = np.column_stack([turns.conj(), turns] if reverse else [turns, turns.conj()])
    return tuple(np.linalg.pinv(sequences[:, : len(phases)])[0].tolist())


def combined(first: Any, second: Any, is_polar: bool, weights: Any) -> tuple[Floats, Floats]:
    """Return the size and the angle of a weighted sum. Each argument has an array for each phase.

    No magnitude is negative, so such a value is a lost one. A single phasor stays in polar form,
    where either part survives the loss of the other.
    """
    if is_polar:
        first = [np.where(size < 0, np.nan, size) for size in first]
        if not len(second):
            return np.mean(first, axis=0), np.zeros_like(first[0])
        if len(first) == 1:
            return first[0], second[0] + np.arctan2(weights[0].imag, weights[0].real)
        phases = (size * np.exp(1j * angle) for size, angle in zip(first, second, strict=True))
    else:
        phases = (real + 1j * imaginary for real, imaginary in zip(first, second, strict=True))
    total: Any = sum(weight * phase for weight, phase in zip(weights, phases, strict=True))
    return np.abs(total), np.angle(total)


def delivered(u: Floats, phi: Floats, current: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """Return P and Q from a voltage and a current, all in per unit and radians."""
    size, lag = u * current, phi - angle
    return size * np.cos(lag), size * np.sin(lag)


class _Sums(NamedTuple):
    """Scalings of as many columns each. Every array's first axis is the generator's."""

    columns: Places
    gain: Floats
    offset: Floats

    @classmethod
    def of(cls, scalings: Sequence[Scaling], positions: Positions) -> "_Sums":
        gain, offset = np.array([(scaling.gain, scaling.offset) for scaling in scalings]).T[
            ..., None
        ]
        return cls(_located([scaling.columns for scaling in scalings], positions), gain, offset)

    def shifted(self, columns: int) -> "_Sums":
        return self._replace(columns=self.columns + columns)

    def __call__(self, take: Take) -> Floats:
        first, *others = map(take, self.columns.T)
        total: Floats = sum(others, first) * self.gain + self.offset
        return total


class _Phasors(NamedTuple):
    """Phasor scalings of one form, likewise."""

    first: Places
    second: Places
    first_gain: Floats
    second_gain: Floats
    weights: NDArray[np.complex128]
    is_polar: NDArray[np.bool_]

    @classmethod
    def of(cls, scalings: Sequence[PhasorScaling], positions: Positions) -> "_Phasors":
        return cls(
            _located([scaling.first for scaling in scalings], positions),
            _located([scaling.second for scaling in scalings], positions),
            np.array([[scaling.first_gain] for scaling in scalings]),
            np.array([[scaling.second_gain] for scaling in scalings]),
            np.array([scaling.weights for scaling in scalings], complex),
            np.array([scaling.is_polar for scaling in scalings]),
        )

    def shifted(self, columns: int) -> "_Phasors":
        return self._replace(first=self.first + columns, second=self.second + columns)

    def __call__(self, take: Take) -> tuple[Floats, Floats]:
        first = [take(columns) * self.first_gain for columns in self.first.T]
        second = [take(columns) * self.second_gain for columns in self.second.T]
        return combined(first, second, self.is_polar[0], self.weights.T[..., None])


_VOLTAGE, _CURRENT = "voltage", "current"
_ORDER = (_VOLTAGE, _CURRENT, *CHANNELS)
# By what is converted and the scalings' form: the generators' places, and their scalings.
_Groups = dict[tuple[str, Hashable], tuple[Places, Any]]


class ChannelMap:
    """Generators whose scalings have one form are converted together, so a stream's are at once."""

    def __init__(self, count: int, groups: _Groups) -> None:
        self._count = count
        self._groups = dict(sorted(groups.items(), key=lambda group: _ORDER.index(group[0][0])))

    @classmethod
    def of(cls, recipes: Sequence[Recipe | None], positions: Positions) -> "ChannelMap":
        """Return the map of generators with these recipes."""
        alike: dict[tuple[str, Hashable], dict[int, Any]] = {}
        for place, recipe in enumerate(recipes):
            if recipe:
                phasors = {_VOLTAGE: recipe.voltage, _CURRENT: recipe.current}
                for name, scaling in (*phasors.items(), *recipe.others.items()):
                    if scaling:
                        alike.setdefault((name, _form(scaling)), {})[place] = scaling
        groups: _Groups = {}
        for key, scalings in alike.items():
            kind = _Sums if key[0] in CHANNELS else _Phasors
            together = kind.of(list(scalings.values()), [positions[place] for place in scalings])
            groups[key] = np.array(list(scalings)), together
        return cls(len(recipes), groups)

    @classmethod
    def side_by_side(
        cls, channel_maps: Sequence["ChannelMap"], first_columns: Sequence[int]
    ) -> "ChannelMap":
        """Return one map for all the generators of several, whose columns start further on."""
        parts: dict[tuple[str, Hashable], list[tuple[Places, Any]]] = {}
        count = 0
        for channel_map, column in zip(channel_maps, first_columns, strict=True):
            for key, (places, scalings) in channel_map._groups.items():
                parts.setdefault(key, []).append((places + count, scalings.shifted(column)))
            count += channel_map._count
        groups: _Groups = {}
        for key, alike in parts.items():
            all_places, all_scalings = zip(*alike, strict=True)
            arrays = map(np.concatenate, zip(*all_scalings, strict=True))
            groups[key] = np.concatenate(all_places), all_scalings[0]._make(arrays)
        return cls(count, groups)

    def __call__(self, take: Take, samples: int) -> dict[str, Floats]:
        """Return the channels. A generator with no recipe, or without a channel, has NaN."""
        channels: dict[str, Floats] = {}

        def put(name: str, places: Places, values: Floats) -> None:
            if len(places) == self._count:
                channels[name] = values
            else:
                if name not in channels:
                    channels[name] = np.full((self._count, samples), np.nan)
                channels[name][places] = values

        for (name, _), (places, scalings) in self._groups.items():
            if name == _VOLTAGE:
                found = dict(zip(("u", "phi"), scalings(take), strict=True))
            elif name == _CURRENT:
                own = slice(None) if len(places) == self._count else places
                powers = delivered(channels["u"][own], channels["phi"][own], *scalings(take))
                found = dict(zip(("p", "q"), powers, strict=True))
            else:
                found = {name: scalings(take)}
            for channel, values in found.items():
                put(channel, places, values)
        lacking = (name for name in REQUIRED_CHANNELS if name not in channels)
        return channels | {name: np.full((self._count, samples), np.nan) for name in lacking}


def _form(scaling: Scaling | PhasorScaling) -> Hashable:
    if isinstance(scaling, Scaling):
        return len(scaling.columns)
    return len(scaling.first), len(scaling.second), scaling.is_polar


def _located(names: Sequence[Sequence[str]], positions: Positions) -> Places:
    table = [[own[name] for name in row] for row, own in zip(names, positions, strict=True)]
    return np.array(table, np.intp)
