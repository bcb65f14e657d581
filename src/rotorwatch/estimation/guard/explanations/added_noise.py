"""Noise added to the powers or to the voltage, too weak for any one sample to show it.

A wrong model and a real jump both leave misses that keep their direction for a while, so only
changes that turn away from the last one count. Their log-likelihood ratios are summed as in
Page's test.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.phasors import is_aligned
from rotorwatch.models.records import floats

ADDED_NOISE = np.dtype([*floats("evidence"), ("last_change", np.complex128)])


@inline
def is_noisy(added: Record, change: complex, size: float) -> bool:
    """Take a change and its χ², and say whether the sum convicts."""
    if not is_aligned(change, added.last_change) or size < t.ORDINARY:
        ratio = 0.5 * min(size, t.SURPRISE) * (1 - 1 / t.ADDED_NOISE) - math.log(t.ADDED_NOISE)
        added.evidence = min(max(added.evidence + ratio, 0.0), t.CONVICTION)
    added.last_change = change
    return added.evidence >= t.CONVICTION
