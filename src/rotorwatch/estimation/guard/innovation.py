"""What the tracker tells the explanations: how far the powers were from its prediction."""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import inline, routine
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.estimation.guard import tuning as t


class Innovation(NamedTuple):
    """Measured less predicted P + jQ, and the covariance that the tracker expects of that."""

    miss: complex
    pp: float
    pq: float
    qq: float


@inline
def distance(seen: Innovation, miss: complex, extra: float) -> float:
    """Return the χ² of a miss, when each power has `extra` variance too."""
    pp, qq, p, q = seen.pp + extra, seen.qq + extra, miss.real, miss.imag
    size = (p * p * qq - 2 * p * q * seen.pq + q * q * pp) / (pp * qq - seen.pq**2)
    return size if size >= 0 else math.inf  # a track that has run away fits nothing


@routine
def log_density(seen: Innovation, miss: complex, extra: float) -> float:
    """Return the log-likelihood of a miss under Student's t, up to a constant."""
    area = (seen.pp + extra) * (seen.qq + extra) - seen.pq**2
    tail = (0.5 * t.TAILS + 1) * math.log1p(distance(seen, miss, extra) / t.TAILS)
    return -0.5 * math.log(area) - tail


@inline
def widened(seen: Innovation, direction: complex) -> Innovation:
    """Return the innovation with one more standard deviation along a direction."""
    p, q = direction.real, direction.imag
    return Innovation(seen.miss, seen.pp + p * p, seen.pq + p * q, seen.qq + q * q)


@inline
def suspect_powers(seen: Innovation) -> int:
    """Return the powers that stand out in a miss, or both if neither does."""
    p, q = seen.miss.real**2 / seen.pp, seen.miss.imag**2 / seen.qq
    named = (SUSPECT_P if p > t.NOISE_CLIP else 0) | (SUSPECT_Q if q > t.NOISE_CLIP else 0)
    return named or SUSPECT_P | SUSPECT_Q
