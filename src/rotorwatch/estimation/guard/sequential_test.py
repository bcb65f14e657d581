"""A sudden residual of the powers, tried over the next few samples while they are set aside.

The residual then vanishes if it was chance, keeps growing if Ef or a set point has jumped, stays if
it is an offset, and scatters if it is added noise. Each explanation predicts the next residual, and
they are compared by their likelihoods, as in Wald's sequential test.
"""

import math
from enum import IntEnum

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import (
    Innovation,
    chi2,
    is_aligned,
    log_density,
    norm,
    widened,
)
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

_LIKELY = -0.5 * t.CHI2_GATE  # log prior of a real jump, or of an offset's end: as for a surprise


@routine
def open_trial(
    trial: Record,
    time: float,
    innovation: Innovation,
    rise: complex,
    field: complex,
    undoing: complex,
    threshold: float,
) -> Finding:
    """Begin at a residual that grew by `rise` in one sample.

    `field` is what a jump of 1 pu in Ef would do, and `undoing` the end of an offset that is held.
    """
    residual, any_size = innovation.residual, 0.5 * norm(innovation.residual)
    trial.count, trial.opened_at, trial.squares = 1, time, norm(residual)
    trial.first = trial.last = trial.total = residual
    trial.rise = rise
    trial.chance = log_density(innovation, residual, 0.0)
    trial.real = _LIKELY + log_density(
        widened(innovation, t.EF_CEILING * field), rise, 0.1 * norm(field)
    )
    trial.noise = trial.offset = log_density(innovation, residual, any_size) - threshold
    if undoing != 0:
        ending = _LIKELY + log_density(innovation, residual - undoing, 0.05 * norm(undoing))
        trial.offset = max(trial.offset, ending)
    if lead(trial) > t.DECISIVE_ODDS:
        trial.count = 0
        return Finding.OFFSET
    return Finding.UNDECIDED


@inline
def lead(trial: Record) -> float:
    """Return the log odds of a forgery against the truth."""
    return max(trial.offset, trial.noise) - max(trial.chance, trial.real)


@routine
def continue_trial(trial: Record, time: float, innovation: Innovation) -> Finding:
    """Weigh the next residual of the uncorrected track, and close the trial if that decides it."""
    residual, share = innovation.residual, 1 / trial.count
    spread = 0.5 * (innovation.pp + innovation.qq)
    level = Innovation(
        residual,
        innovation.pp * (1 + share),
        innovation.pq * (1 + share),
        innovation.qq * (1 + share),
    )
    trial.chance += log_density(innovation, residual, 0.0)
    trial.real += log_density(
        innovation, residual - trial.last - trial.rise, 0.25 * norm(trial.rise)
    )
    trial.offset += log_density(level, residual - trial.total * share, 0.0)
    trial.noise += log_density(innovation, residual, 0.5 * trial.squares * share)
    rise = residual - trial.last
    is_growing = is_aligned(rise, trial.last) and norm(rise) > 0.25 * norm(trial.rise) + 4 * spread
    is_growing = is_growing and norm(rise) < t.NOISE_CLIP * norm(trial.rise)
    trial.rise = rise if norm(rise) > norm(trial.rise) else trial.rise
    trial.count += 1
    trial.last, trial.total, trial.squares = (
        residual,
        trial.total + residual,
        trial.squares + norm(residual),
    )

    is_real = trial.real > max(trial.chance, trial.noise, trial.offset)
    is_late = time - trial.opened_at > 0.7 * t.PROBATION and trial.count > 2
    if lead(trial) > t.DECISIVE_ODDS:
        finding = Finding.OFFSET if trial.offset > trial.noise else Finding.NOISE
    elif chi2(innovation, residual, 0.0) < t.CHI2_95:
        finding = Finding.EXPECTED
    elif is_late or (is_real and is_growing) or math.isnan(lead(trial)):
        finding = Finding.REAL
    else:
        return Finding.UNDECIDED
    trial.count = 0
    return finding
