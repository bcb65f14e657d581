"""A sudden miss of the powers, tried over the next few samples while they are set aside.

The miss then vanishes if it was chance, keeps growing if Ef or a set point has jumped, stays if it
is an offset, and scatters if it is added noise. Each explanation predicts the next miss, and they
are compared by their likelihoods, as in Wald's sequential test.
"""

import math
from enum import IntEnum

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation, distance, log_density, widened
from rotorwatch.estimation.guard.phasors import is_aligned, norm
from rotorwatch.models.records import floats


class Finding(IntEnum):
    """What a sample's powers are taken for."""

    EXPECTED = 0
    UNDECIDED = 1
    REAL = 2  # the machine did this, and the tracker must catch up
    OFFSET = 3
    NOISE = 4


TRIAL = np.dtype(
    [
        *floats("count opened_at squares"),
        *[(name, np.complex128) for name in ("first", "last", "rise", "total")],
        *floats("chance real offset noise"),  # the logarithm of each one's odds
    ]
)

_LIKELY = -0.5 * t.SURPRISE  # log prior of a real jump, or of an offset's end: as for a surprise


@routine
def open_trial(
    trial: Record, time: float, seen: Innovation, rise: complex, field: complex, undoing: complex
) -> Finding:
    """Begin at a miss that grew by `rise` in one sample.

    `field` is what a jump of 1 pu in Ef would do, and `undoing` the end of an offset that is held.
    """
    miss, any_size = seen.miss, 0.5 * norm(seen.miss)
    trial.count, trial.opened_at, trial.squares = 1, time, norm(miss)
    trial.first = trial.last = trial.total = miss
    trial.rise = rise
    trial.chance = log_density(seen, miss, 0.0)
    trial.real = _LIKELY + log_density(widened(seen, t.EF_CEILING * field), rise, 0.1 * norm(field))
    trial.noise = trial.offset = log_density(seen, miss, any_size) - t.CONVICTION
    if undoing != 0:
        ending = _LIKELY + log_density(seen, miss - undoing, 0.05 * norm(undoing))
        trial.offset = max(trial.offset, ending)
    if _lead(trial) > t.DECISIVE:
        trial.count = 0
        return Finding.OFFSET
    return Finding.UNDECIDED


@inline
def _lead(trial: Record) -> float:
    """Return the log odds of a forgery against the truth."""
    return max(trial.offset, trial.noise) - max(trial.chance, trial.real)


@routine
def continue_trial(trial: Record, time: float, seen: Innovation) -> Finding:
    """Weigh the next miss of the uncorrected track, and close the trial if that decides it."""
    miss, share = seen.miss, 1 / trial.count
    spread = 0.5 * (seen.pp + seen.qq)
    level = Innovation(miss, seen.pp * (1 + share), seen.pq * (1 + share), seen.qq * (1 + share))
    trial.chance += log_density(seen, miss, 0.0)
    trial.real += log_density(seen, miss - trial.last - trial.rise, 0.25 * norm(trial.rise))
    trial.offset += log_density(level, miss - trial.total * share, 0.0)
    trial.noise += log_density(seen, miss, 0.5 * trial.squares * share)
    rise = miss - trial.last
    is_growing = is_aligned(rise, trial.last) and norm(rise) > 0.25 * norm(trial.rise) + 4 * spread
    is_growing = is_growing and norm(rise) < t.NOISE_CLIP * norm(trial.rise)
    trial.rise = rise if norm(rise) > norm(trial.rise) else trial.rise
    trial.count += 1
    trial.last, trial.total, trial.squares = miss, trial.total + miss, trial.squares + norm(miss)

    is_real = trial.real > max(trial.chance, trial.noise, trial.offset)
    is_late = time - trial.opened_at > 0.7 * t.PROBATION and trial.count > 2
    if _lead(trial) > t.DECISIVE:
        finding = Finding.OFFSET if trial.offset > trial.noise else Finding.NOISE
    elif distance(seen, miss, 0.0) < t.ORDINARY:
        finding = Finding.EXPECTED
    elif is_late or (is_real and is_growing) or math.isnan(_lead(trial)):
        finding = Finding.REAL
    else:
        return Finding.UNDECIDED
    trial.count = 0
    return finding
