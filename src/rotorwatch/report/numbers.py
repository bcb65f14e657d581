"""Indices as people read them. A dash stands for one that has no value."""

import math

_NONE = "-"


def scientific(value: float) -> str:
    """Write an error or ratio with three digits."""
    return _NONE if math.isnan(value) else f"{value:.2e}"


def percent(share: float) -> str:
    """Write a share."""
    return _NONE if math.isnan(share) else f"{100 * share:.1f} %"


def duration(seconds: float) -> str:
    """Write a delay."""
    return _NONE if math.isnan(seconds) else f"{seconds:.2f} s"
