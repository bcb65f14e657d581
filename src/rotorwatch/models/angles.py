"""Angle arithmetic for compiled code."""

import math

from rotorwatch._base.compiled import inline
from rotorwatch._base.compiled.lanes import nearest_whole

_TURN = 2 * math.pi


@inline
def wrap(angle: float) -> float:
    """Return the same angle within ±π."""
    return angle - _TURN * nearest_whole(angle * (1 / _TURN))


@inline
def sin_cos(angle: float) -> tuple[float, float]:
    """Return the sine and cosine, to 1e-14 for any angle of a few turns.

    The library's versions take one angle at a time, and a filter has one for each point.
    This takes the series of a quarter of the angle and doubles it twice, with no branch.
    """
    x = 0.25 * wrap(angle)
    x2 = x * x
    x4 = x2 * x2
    x8 = x4 * x4
    sin = x * (
        (1 - x2 * (1 / 6))
        + x4 * (1 / 120 - x2 * (1 / 5040))
        + x8 * (1 / 362880 - x2 * (1 / 39916800) + x4 * (1 / 6227020800 - x2 * (1 / 1307674368000)))
    )
    cos = (
        (1 - x2 * 0.5)
        + x4 * (1 / 24 - x2 * (1 / 720))
        + x8 * (1 / 40320 - x2 * (1 / 3628800) + x4 * (1 / 479001600 - x2 * (1 / 87178291200)))
    )
    sin, cos = 2 * sin * cos, 1 - 2 * sin * sin
    return 2 * sin * cos, 1 - 2 * sin * sin
