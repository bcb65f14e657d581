"""Set aside the values that need no model to be seen as false: stale, impossible, or marked.

Old data passed off as new: a frozen channel, or a verbatim replay.

Noise never repeats, so either needs no model to be innovation. Rounded and noise-free channels do
repeat, so each repeat counts only for as much as it is unlikely on this channel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import (
    PHASORS,
    SUSPECT_P,
    SUSPECT_PHI,
    SUSPECT_Q,
    SUSPECT_U,
    SUSPECTS,
    Kind,
    graver,
)
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.models.records import floats

_CHANNELS = 6
_ROUNDING = 1e-10  # a smaller change is a simulator's arithmetic, and counts as a repeat
_MEMORY = 200  # samples over which the natural rate of repeats is learned
_LEAST_RATE = 0.02  # no channel is assumed to repeat more rarely
_SLOTS = 4096  # fingerprints; one survives a minute at 60 samples a second 4 times in 10
_RECENT = 256  # single samples that are kept, to learn how often a coarse PMU comes back to one
_GRAIN = 2.0**-22  # pu; finer than any noise, and coarser than a format's rounding of it
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_COLLISIONS = 1e-3  # chance of a false match, which a coarse channel raises

REPEATS = np.dtype(
    [("channels", floats("previous rate seen chance since"), (_CHANNELS,)), *floats("evidence")]
)
REPLAY = np.dtype(
    [
        ("previous", np.uint64),
        *floats("evidence rate recurrence"),
        ("recent", np.uint16, (_RECENT,)),
        ("fingerprints", np.uint16, (_SLOTS,)),
    ]
)


def initialise_repeats(repeats: NDArray[np.void]) -> None:
    """Fill zeroed `REPEATS` records: until more is known, repeats are natural."""
    channels = repeats["channels"]
    channels["previous"] = math.nan
    channels["rate"] = channels["chance"] = 1.0


@inline
def _coarseness(channel: Record) -> float:
    """Return about how likely two noisy values are to be rounded alike."""
    return min(channel.quantum / math.sqrt(channel.square + 1e-300), 1.0)


@routine
def find_repeats(
    repeats: Record, noise: Record, sample: Sample, recurrence: float, threshold: float
) -> tuple[int, int]:
    """Return the bits of the channels that are frozen, and of those that only copy a frame."""
    values = (sample.u, sample.phi, sample.p, sample.q, sample.delta, sample.omega)
    repeated = frozen = 0
    together, since = 1.0, -math.inf
    for k in range(len(values)):
        channel = repeats.channels[k]
        if known(values[k]) and _repeats(
            channel, max(_coarseness(noise.channels[k]), recurrence), sample.time, values[k]
        ):
            repeated |= 1 << k
            lasted = sample.time - channel.since > t.FROZEN_TIME
            frozen |= 1 << k if lasted and -math.log(channel.chance) > threshold else 0
            together, since = together * channel.chance, max(since, channel.since)
    has_lasted = repeated and sample.time - since > t.FROZEN_TIME
    repeats.evidence = -math.log(together + 1e-300) if has_lasted else 0.0
    frozen = repeated if repeats.evidence > threshold else frozen
    is_copy = repeated & PHASORS == PHASORS and together < 2 * _LEAST_RATE
    return frozen, repeated if is_copy else 0


@inline
def _repeats(c: Record, least_chance: float, time: float, value: float) -> bool:
    """Whether a value repeats the last, keeping the chance that the whole run is natural."""
    repeats, c.previous = abs(value - c.previous) < _ROUNDING and value != 0, value
    if repeats:
        c.chance *= max(c.rate, least_chance)
    else:
        c.chance, c.since = 1.0, time
    if c.chance > 2 * _LEAST_RATE:
        c.seen = min(c.seen + 1, _MEMORY)
        c.rate = max(c.rate + ((1.0 if repeats else 0.0) - c.rate) / (c.seen + 1), _LEAST_RATE)
    return repeats


@routine
def is_replayed(replay: Record, noise: Record, sample: Sample, threshold: float) -> bool:
    """Whether U, P and Q have lately retraced earlier samples, pair by pair.

    φ is left out, so that a replay which is turned to join smoothly is still found.
    """
    if not abs(sample.u + sample.p + sample.q) < 1 / _GRAIN:
        return False
    mark = np.uint64(0)
    for value in (sample.u, sample.p, sample.q):
        mark = (mark + np.uint64(np.int64(value * (1 / _GRAIN) + 0.3))) * _MIXER
        mark ^= mark >> np.uint64(32)
    if mark == replay.previous:
        return False
    pair, replay.previous = (mark * _MIXER + replay.previous) * _MIXER, mark
    slot, fingerprint = (
        (pair >> np.uint64(20)) % np.uint64(_SLOTS),
        np.uint16(pair >> np.uint64(48)),
    )
    matches = replay.fingerprints[slot] == fingerprint
    if matches:
        chance = 1.0 * _SLOTS
        for k in (0, 2, 3):
            channel = noise.channels[k]
            chance *= max(_coarseness(channel), _GRAIN / math.sqrt(channel.square + 1e-300)) ** 2
        ratio = 0.5 / min(max(chance, replay.rate, replay.recurrence, _COLLISIONS), 1.0)
        replay.evidence = min(max(replay.evidence + math.log(ratio), 0.0), 2 * threshold)
    else:
        replay.fingerprints[slot] = fingerprint
        replay.evidence = max(replay.evidence - math.log(2), 0.0)
    if replay.evidence < t.DECISIVE_ODDS:
        replay.rate += ((1.0 if matches else 0.0) - replay.rate) / _MEMORY
        # P and Q may look fine, and yet be computed from phasors with few values.
        single, at = np.uint16(mark >> np.uint64(48)), (mark >> np.uint64(20)) % np.uint64(_RECENT)
        replay.recurrence += ((replay.recent[at] == single) - replay.recurrence) / _MEMORY
        replay.recent[at] = single
    return matches and replay.evidence > threshold


@routine
def screen(
    repeats: Record, replay: Record, noise: Record, raw: Sample, is_idle: bool, threshold: float
) -> tuple[Sample, int]:
    """Return the sample with such values made NaN, and the cause of any alarm.

    The instruments of a unit that `is_idle` read zero or stand still without being false.
    """
    if raw.invalid:
        return without(raw, SUSPECTS), Kind.INVALID.value
    dropped = (
        (SUSPECT_U if raw.u < -shared.DEAD_VOLTAGE or raw.u > shared.LARGEST_VOLTAGE else 0)
        | (SUSPECT_P if abs(raw.p) > shared.LARGEST_POWER else 0)
        | (SUSPECT_Q if abs(raw.q) > shared.LARGEST_POWER else 0)
    )
    cause = Kind.IMPOSSIBLE.value | dropped if dropped else 0
    dropped |= SUSPECT_PHI if raw.u < shared.DEAD_VOLTAGE else 0
    if is_idle:
        return without(raw, dropped), cause
    if raw.u == 0:
        zeros, values = 0, (raw.u, raw.phi, raw.p, raw.q, raw.delta, raw.omega)
        for k in range(len(values)):
            zeros |= 1 << k if values[k] == 0 else 0
        cause, dropped = graver(cause, Kind.ZEROS.value | zeros), dropped | zeros
    frozen, copied = find_repeats(repeats, noise, raw, replay.recurrence, threshold)
    cause = graver(cause, Kind.FROZEN.value | frozen) if frozen else cause
    if is_replayed(replay, noise, raw, threshold):
        cause = graver(cause, Kind.REPLAYED.value | PHASORS)
    return without(raw, dropped | frozen | copied), cause


@inline
def without(sample: Sample, suspects: int) -> Sample:
    """Return the sample with these channels lost."""
    s, lost = sample, math.nan
    return Sample(
        s.time,
        lost if suspects & SUSPECT_U else s.u,
        lost if suspects & SUSPECT_PHI else s.phi,
        lost if suspects & SUSPECT_P else s.p,
        lost if suspects & SUSPECT_Q else s.q,
        lost if suspects & SUSPECT_Q << 1 else s.delta,
        lost if suspects & SUSPECT_Q << 2 else s.omega,
        s.tm,
        s.ef,
        s.frequency,
        s.invalid,
    )
