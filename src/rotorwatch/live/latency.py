"""A histogram of the time from a frame's arrival to its estimates."""

import bisect
import itertools
import math

# Seconds, from 0.1 ms to 10 s, at most a fifth apart.
_STEPS = (1, 1.1, 1.2, 1.3, 1.5, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
BOUNDS = (*(float(f"{step}e{power}") for power in range(-4, 1) for step in _STEPS), 10.0, math.inf)


class Latency:
    """Takes any number of delays in fixed memory."""

    def __init__(self) -> None:
        self.total = self.longest = 0.0
        self._counts = [0] * len(BOUNDS)

    def add(self, seconds: float) -> None:
        """Count one frame."""
        self._counts[bisect.bisect_left(BOUNDS, seconds)] += 1
        self.total += seconds
        self.longest = max(self.longest, seconds)

    def cumulative(self) -> list[int]:
        """Return the number of frames within each of `BOUNDS`."""
        return list(itertools.accumulate(self._counts))

    def quantile(self, share: float) -> float:
        """Return a bound that this share of the frames stayed within; 0 before the first."""
        counts = self.cumulative()
        return min(BOUNDS[bisect.bisect_left(counts, share * counts[-1])], self.longest)
