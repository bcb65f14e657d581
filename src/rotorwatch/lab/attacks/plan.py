"""An attack as the user asked for it, checked before any data is touched."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.lab.attacks.forgeries import PHASOR_CHANNELS
from rotorwatch.lab.attacks.kinds import ANY_CHANNEL, KINDS, AttackKind, kind_name, own_kind
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS
from rotorwatch.recording.samples import Floats, random_stream

OwnAttack: TypeAlias = Callable[[pd.DataFrame, float, np.random.Generator], pd.DataFrame]

FILLS = ("zero", "blank", "drop")
DEFAULT_BURST = 10.0  # samples; 0.2 s at the paper's rate

_CHANNEL_SYNONYMS = {"voltage": "v", "current": "i"}


@dataclass(frozen=True)
class Plan:
    """A checked attack. `channels` is None for the kind's own."""

    name: str
    kind: AttackKind
    strength: float
    window: tuple[float, float]
    channels: tuple[str, ...] | None
    fill: str | None
    limit: int | None
    burst: float | None
    gap: float = 0.0  # s of lost frames with which the window opens
    ease: float = 0.0  # s over which the attack then sets in
    fade: float = 0.0  # s over which it dies away before the window ends

    def share(self, time: Floats) -> Floats:
        """Return how much of the attack is applied at each instant, on raised cosines."""
        start, end = self.window
        rising = (time - start - self.gap) / self.ease if self.ease else np.inf
        falling = (end - time) / self.fade if self.fade else np.inf
        return 0.5 - 0.5 * np.cos(np.pi * np.clip(np.minimum(rising, falling), 0, 1))

    def channels_among(self, recorded: Iterable[str]) -> tuple[str, ...]:
        """Return the channels to attack in a recording that has these."""
        available = {*recorded, *PHASOR_CHANNELS}
        for channel in self.channels or ():
            if channel not in available:
                present = ", ".join(name for name in CHANNELS if name in available)
                raise InputError(f"the recording has no channel '{channel}'. It has {present}.")
        return self.channels or tuple(name for name in self.kind.channels if name in available)


def plan_attack(
    kind: str | OwnAttack,
    *,
    strength: float | None,
    window: tuple[float, float],
    channels: Iterable[str] | None = None,
    fill: str | None = None,
    limit: int | None = None,
    burst: float | None = None,
    gap: float = 0.0,
    ease: float = 0.0,
    fade: float = 0.0,
) -> Plan:
    """Check everything about an attack that does not depend on the recording."""
    if isinstance(kind, str):
        name = kind_name(kind)
        found = KINDS[name]
    else:
        name, found = getattr(kind, "__name__", "own"), own_kind(kind)
    if found.forge and (fill or limit is not None):
        option = "fill" if fill else "limit"
        raise InputError(f"'{option}' is for dos, burst and loss, not for {name}. Leave it out.")
    if fill and fill not in FILLS:
        raise InputError(f"unknown fill '{fill}'. {suggest(fill, FILLS)}")
    if limit is not None and limit < 1:
        raise InputError(f"the limit on losses in a row must be 1 or more, not {limit}.")
    if burst is not None and (name != "burst" or not 1 <= burst < math.inf):
        raise InputError("'burst' is the mean length of a burst attack's losses, 1 or more.")
    if not (min(gap, ease, fade) >= 0 and gap + ease + fade <= max(window[1] - window[0], 0)):
        raise InputError("'gap', 'ease' and 'fade' are seconds, which together fit in the window.")
    chosen = None if channels is None else _checked_channels(name, found, channels)
    fill = fill or ("blank" if found.fill == "drop" and chosen else found.fill)
    if fill == "drop" and chosen:
        raise InputError("a dropped frame loses every channel. Choose none, or the fill 'blank'.")
    burst = burst or (DEFAULT_BURST if name == "burst" else None)
    strength = _checked_strength(name, found, strength)
    return Plan(name, found, strength, window, chosen, fill, limit, burst, gap, ease, fade)


def _checked_strength(name: str, kind: AttackKind, strength: float | None) -> float:
    if strength is None:
        if kind.strength:
            raise InputError(f"{name} needs a strength: its {kind.strength}.")
        return 0.0
    if not math.isfinite(strength):
        raise InputError(f"the strength must be a finite number, not {strength}.")
    if not kind.lowest <= strength <= kind.highest:
        bounded = math.isfinite(kind.highest)
        span = (
            f"from {kind.lowest:g} to {kind.highest:g}" if bounded else f"{kind.lowest:g} or more"
        )
        raise InputError(
            f"the strength of {name} is its {kind.strength}, which must be {span}, "
            f"not {strength:g}."
        )
    return float(strength)


def _checked_channels(name: str, kind: AttackKind, channels: Iterable[str]) -> tuple[str, ...]:
    entries = [channels] if isinstance(channels, str) else channels
    words = [word for entry in entries for word in entry.lower().replace(",", " ").split()]
    chosen = {_CHANNEL_SYNONYMS.get(word, word) for word in words}
    if not chosen:
        raise InputError("the list of channels is empty. Name some, or leave it out.")
    for channel in sorted(chosen):
        if channel not in ANY_CHANNEL:
            known = (*ANY_CHANNEL, *_CHANNEL_SYNONYMS)
            raise InputError(f"unknown channel '{channel}'. {suggest(channel, known)}")
        if channel not in kind.allowed:
            raise InputError(
                f"{name} cannot act on '{channel}'. Choose among {', '.join(kind.allowed)}."
            )
    if chosen & set(PHASOR_CHANNELS) and chosen & set(REQUIRED_CHANNELS):
        raise InputError(
            "u, phi, p and q follow from the phasors v, v_angle, i and i_angle. "
            "Choose channels from one of the two groups."
        )
    return tuple(channel for channel in ANY_CHANNEL if channel in chosen)


def choose_victims(
    names: Sequence[str], named: Sequence[str], count: int | None, seed: int
) -> set[str]:
    """Return those named, and others at random up to `count`. With neither given, return all.

    For one seed, a larger count keeps the victims of a smaller one.
    """
    for name in named:
        if name not in names:
            raise InputError(
                f"the recording has no generator '{name}'. {suggest(str(name), names)}"
            )
    victims = set(named)
    if count is None:
        return victims or set(names)
    least = max(len(victims), 1)
    if not isinstance(count, Integral) or not least <= count <= len(names):
        raise InputError(
            f"the number forged must be a whole number from {least} to {len(names)}, the number "
            f"of generators, not {count!r}."
        )
    others = sorted(set(names) - victims, key=lambda n: random_stream(seed, n, "victim").random())
    return victims | set(others[: count - len(victims)])
