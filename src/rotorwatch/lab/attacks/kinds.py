"""The kinds of attack: their names, what their strength means, and what they touch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.lab.attacks import forgeries
from rotorwatch.lab.attacks.forgeries import PHASOR_CHANNELS, Target
from rotorwatch.recording.columns import CHANNELS
from rotorwatch.recording.samples import SAME_INSTANT, Samples

PAPER_TARGETS = ("delta", "omega", "p", "q")
ANY_CHANNEL = (*CHANNELS, *PHASOR_CHANNELS)
ANGLES = ("phi", "delta", "v_angle", "i_angle")


class AttackKind(NamedTuple):
    """One kind of attack. A loss has no `forge`, but a `fill` for what it loses."""

    strength: str | None  # its meaning and unit
    channels: tuple[str, ...]  # those of them that the recording has, unless others are chosen
    forge: Callable[[Target], Samples] | None = None
    fill: str | None = None
    allowed: tuple[str, ...] = ANY_CHANNEL
    lowest: float = -math.inf
    highest: float = math.inf


def _loss(channels: tuple[str, ...], fill: str) -> AttackKind:
    return AttackKind("loss rate", channels, fill=fill, lowest=0, highest=1)


KINDS = {
    "fdi": AttackKind(
        "standard deviation of c (pu, rad)",
        PAPER_TARGETS,
        forgeries.false_data,
        allowed=PAPER_TARGETS,
        lowest=0,
    ),
    "noise": AttackKind("standard deviation (pu, rad)", PAPER_TARGETS, forgeries.noise, lowest=0),
    "dos": _loss(PAPER_TARGETS, "zero"),
    "burst": _loss(PAPER_TARGETS, "zero"),
    "loss": _loss(CHANNELS, "drop"),
    "bias": AttackKind("offset (pu, rad)", ("p", "q"), forgeries.bias),
    "ramp": AttackKind("slope (pu or rad a second)", ("p", "q"), forgeries.ramp),
    "scale": AttackKind("factor", ("i",), forgeries.scale),
    "freeze": AttackKind(None, CHANNELS, forgeries.freeze),
    "replay": AttackKind("length of the loop (s)", CHANNELS, forgeries.replay, lowest=SAME_INSTANT),
    "smooth-replay": AttackKind(
        "length of the loop (s)", CHANNELS, forgeries.smooth_replay, lowest=SAME_INSTANT
    ),
    "delay": AttackKind("delay (s)", CHANNELS, forgeries.delay, lowest=0),
    "clock-step": AttackKind(
        "step (degrees)", ("phi", "delta"), forgeries.clock_step, allowed=ANGLES
    ),
    "clock-drift": AttackKind(
        "drift (degrees a second)",
        ("phi", "delta", "frequency"),
        forgeries.clock_drift,
        allowed=(*ANGLES, "frequency"),
    ),
}

_SYNONYMS = {
    "fdi": "false-data false-data-injection injection stealthy",
    "noise": "crude random",
    "dos": "denial-of-service bernoulli zeros",
    "burst": "bursty markov burst-loss markov-loss",
    "loss": "drop frame-loss lost-frames",
    "bias": "offset",
    "scale": "scaling gain",
    "freeze": "frozen stuck",
    "smooth-replay": "hidden-replay joined-replay",
    "delay": "latency",
    "clock-step": "clock clock-spoofing spoof",
}
_NAMES = {word: name for name in KINDS for word in (name, *_SYNONYMS.get(name, "").split())}


def kind_name(written: str) -> str:
    """Return the name in `KINDS` for a name or synonym as a user wrote it."""
    word = "-".join(written.lower().replace("_", " ").split())
    if word not in _NAMES:
        raise InputError(f"unknown kind of attack '{written}'. {suggest(word, KINDS)}")
    return _NAMES[word]


def own_kind(function: Callable[..., pd.DataFrame]) -> AttackKind:
    """Wrap `function(samples, strength, random)`, which returns the samples as forged."""

    def forge(target: Target) -> Samples:
        given = pd.DataFrame({"time": target.time, **target.values()})
        forged = function(given, target.strength, target.random)
        columns = {"time", *target.channels}
        if not (
            isinstance(forged, pd.DataFrame)
            and set(forged.columns) == columns
            and np.array_equal(forged["time"], target.time)
        ):
            raise InputError(
                f"the attack '{getattr(function, '__name__', function)}' must return a DataFrame "
                "with the rows, times and columns that it was given. Write NaN for a lost value."
            )
        return {name: forged[name].to_numpy(np.float64) for name in target.channels}

    return AttackKind(None, CHANNELS, forge)
