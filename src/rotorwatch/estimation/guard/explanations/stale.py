"""Old data passed off as new: a frozen channel, or a verbatim replay.

Noise never repeats, so either needs no model to be seen. Rounded and noise-free channels do
repeat, so each repeat counts only for as much as it is unlikely on this channel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.causes import PHASORS
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.models.records import floats

_CHANNELS = 6
_ROUNDING = 1e-10  # a smaller change is a simulator's arithmetic, and counts as a repeat
_MEMORY = 200  # samples over which the natural rate of repeats is learned
_LEAST_RATE = 0.02  # no channel is assumed to repeat more rarely
_SLOTS = 4096  # fingerprints; one survives a minute at 60 samples a second 4 times in 10
_GRAIN = 2.0**-22  # pu; finer than any noise, and coarser than a format's rounding of it
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_COLLISIONS = 1e-3  # chance of a false match, which a coarse channel raises

REPEATS = np.dtype([("channels", floats("previous rate seen chance since"), (_CHANNELS,))])
REPLAY = np.dtype(
    [("previous", np.uint64), *floats("evidence rate"), ("fingerprints", np.uint16, (_SLOTS,))]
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
def find_repeats(repeats: Record, noise: Record, sample: Sample) -> tuple[int, int]:
    """Return the bits of the channels that are frozen, and of those that only copy a frame."""
    values = (sample.u, sample.phi, sample.p, sample.q, sample.delta, sample.omega)
    repeated = frozen = 0
    together, since = 1.0, -math.inf
    for k in range(len(values)):
        channel = repeats.channels[k]
        if known(values[k]) and _repeats(channel, noise.channels[k], sample.time, values[k]):
            repeated |= 1 << k
            lasted = sample.time - channel.since > t.FROZEN_TIME
            frozen |= 1 << k if lasted and channel.chance < t.FALSE_ALARM_RATE else 0
            together, since = together * channel.chance, max(since, channel.since)
    if together < t.FALSE_ALARM_RATE and sample.time - since > t.FROZEN_TIME:
        frozen = repeated
    is_copy = repeated & PHASORS == PHASORS and together < 2 * _LEAST_RATE
    return frozen, repeated if is_copy else 0


@inline
def _repeats(c: Record, noise: Record, time: float, value: float) -> bool:
    """Whether a value repeats the last, keeping the chance that the whole run is natural."""
    repeats, c.previous = abs(value - c.previous) < _ROUNDING and value != 0, value
    if repeats:
        c.chance *= max(c.rate, _coarseness(noise))
    else:
        c.chance, c.since = 1.0, time
    if c.chance > 2 * _LEAST_RATE:
        c.seen = min(c.seen + 1, _MEMORY)
        c.rate = max(c.rate + ((1.0 if repeats else 0.0) - c.rate) / (c.seen + 1), _LEAST_RATE)
    return repeats


@routine
def is_replayed(replay: Record, noise: Record, sample: Sample) -> bool:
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
        ratio = 0.5 / min(max(chance, replay.rate, _COLLISIONS), 1.0)
        replay.evidence = min(max(replay.evidence + math.log(ratio), 0.0), 2 * t.CONVICTION)
    else:
        replay.fingerprints[slot] = fingerprint
        replay.evidence = max(replay.evidence - math.log(2), 0.0)
    if replay.evidence < t.DECISIVE:
        replay.rate += ((1.0 if matches else 0.0) - replay.rate) / _MEMORY
    return matches and replay.evidence > t.CONVICTION
