"""What the tracker tells the explanations: how far the powers were from its prediction."""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import inline, routine
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.estimation.guard import tuning as t


@inline
def norm(z: complex) -> float:
    """Return the squared magnitude."""
    return z.real * z.real + z.imag * z.imag


@inline
def excess(square: float, noise: float) -> float:
    """Return what is left of a squared size beyond two standard deviations of its noise."""
    return max(square - 4 * noise, 0.0)


@inline
def is_aligned(one: complex, other: complex) -> bool:
    """Whether two phasors point the same way, within 45°."""
    product = one * other.conjugate()
    return product.real > abs(product.imag)


class Innovation(NamedTuple):
    """Measured less predicted P + jQ, and the covariance that the tracker expects of that."""

    residual: complex
    pp: float
    pq: float
    qq: float


@inline
def chi2(innovation: Innovation, residual: complex, extra: float) -> float:
    """Return the χ² of a residual, when each power has `extra` variance too."""
    pp, qq, p, q = innovation.pp + extra, innovation.qq + extra, residual.real, residual.imag
    size = (p * p * qq - 2 * p * q * innovation.pq + q * q * pp) / (pp * qq - innovation.pq**2)
    return size if size >= 0 else math.inf  # a track that has run away fits nothing


@routine
def log_density(innovation: Innovation, residual: complex, extra: float) -> float:
    """Return the log-likelihood of a residual under Student's t, up to a constant."""
    area = (innovation.pp + extra) * (innovation.qq + extra) - innovation.pq**2
    tail = (0.5 * t.TAILS + 1) * math.log1p(chi2(innovation, residual, extra) / t.TAILS)
    return -0.5 * math.log(area) - tail


@inline
def tail_evidence(size: float) -> float:
    """Return −ln of the chance that a clean sample's χ² is this large, under Student's t."""
    return 0.5 * t.TAILS * math.log1p(size / t.TAILS)


@inline
def widened(innovation: Innovation, direction: complex) -> Innovation:
    """Return the innovation with one more standard deviation along a direction."""
    p, q = direction.real, direction.imag
    return Innovation(
        innovation.residual, innovation.pp + p * p, innovation.pq + p * q, innovation.qq + q * q
    )


@inline
def suspect_powers(innovation: Innovation) -> int:
    """Return the powers that stand out in a residual, or both if neither does."""
    p, q = innovation.residual.real**2 / innovation.pp, innovation.residual.imag**2 / innovation.qq
    named = (SUSPECT_P if p > t.NOISE_CLIP else 0) | (SUSPECT_Q if q > t.NOISE_CLIP else 0)
    return named or SUSPECT_P | SUSPECT_Q
