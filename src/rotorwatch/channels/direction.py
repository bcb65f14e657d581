"""Keep watch on which way each generator's current or power is counted.

A unit that generates backs its sign. One that motors at high power has the sign reversed, but
only if it has come there from idling, and with clearly more power than it ever generated. So a
forged reversal under load changes nothing, and neither does a pump that has run as a turbine.
"""

import numpy as np

from rotorwatch.channels.first_samples import CLEAR_LOAD, FIRST_SAMPLES
from rotorwatch.io.cells import Floats

_MOST_MOTORING = 0.5  # pu; a single-shaft gas turbine draws up to this, and other units far less
_CLEARLY_MORE = 1.5  # times the power that backs the sign


class Directions:
    """Arrays by generator. `peak_generation` is the most that each has steadily generated."""

    def __init__(self, count: int) -> None:
        self.sign, self.peak_generation = np.ones(count), np.zeros(count)
        self._is_watched, self._has_idled = np.zeros(count, bool), np.zeros(count, bool)
        self._pending: list[Floats] = []
        self._pending_samples = 0

    def set(self, place: int, sign: float, peak_generation: float, *, is_fixed: bool) -> None:
        """Start from what a generator's first samples showed."""
        self.sign[place], self.peak_generation[place] = sign, peak_generation
        self._is_watched[place], self._has_idled[place] = not is_fixed, not peak_generation
        for power in self._pending:
            power[place] = np.nan

    def is_idle(self) -> bool:
        """Whether every sign is stated, and is that of the data."""
        return not self._is_watched.any() and self.sign.min(initial=1) > 0

    def follow(self, power: Floats, good: np.ndarray) -> list[tuple[int, float, bool]]:
        """Take active power as it is counted, by generator and sample.

        Returns each generator that motors at high power, that power, and whether its sign has
        been reversed for it.
        """
        if not self._is_watched.any():
            return []
        self._pending.append(np.where(good, power, np.nan))
        self._pending_samples += power.shape[1]
        if self._pending_samples < FIRST_SAMPLES:
            return []
        joined = np.hstack(self._pending) if len(self._pending) > 1 else self._pending[0]
        self._pending_samples %= FIRST_SAMPLES
        whole = joined.shape[1] - self._pending_samples
        self._pending = [joined[:, whole:].copy()]
        return self._judge(joined[:, :whole].reshape(len(joined), -1, FIRST_SAMPLES))

    def _judge(self, stretches: Floats) -> list[tuple[int, float, bool]]:
        is_sure = (self.peak_generation > _MOST_MOTORING) | ~self._is_watched
        if is_sure.all() and not (stretches * self.sign[:, None, None] < -_MOST_MOTORING).any():
            return []
        is_seen = 2 * np.isnan(stretches).sum(axis=2) < FIRST_SAMPLES
        ends = [end.reduce(stretches, axis=2) * self.sign[:, None] for end in (np.fmin, np.fmax)]
        least, most = (np.where(is_seen, end(*ends), np.nan) for end in (np.minimum, np.maximum))
        generates, motors = least > CLEAR_LOAD, most < -CLEAR_LOAD
        idles = (least >= -CLEAR_LOAD) & (most <= CLEAR_LOAD)
        generated = np.maximum.accumulate(np.where(generates, least, 0), axis=1)
        peak_generation = np.maximum(generated, self.peak_generation[:, None])
        number = np.arange(1, least.shape[1] + 1)
        last_idle, last_load = (
            np.maximum.accumulate(number * x, axis=1) for x in (idles, generates)
        )
        has_idled = np.where(
            last_idle == last_load, self._has_idled[:, None], last_idle > last_load
        )
        self.peak_generation, self._has_idled = peak_generation[:, -1], has_idled[:, -1]
        reverses = motors & has_idled & (peak_generation <= _MOST_MOTORING)
        reverses &= -most > _CLEARLY_MORE * peak_generation
        is_high = reverses | (most < -_MOST_MOTORING)
        found = []
        for place in np.flatnonzero(self._is_watched & is_high.any(axis=1)).tolist():
            power, is_reversed = -float(most[place, is_high[place]].min()), reverses[place].any()
            if is_reversed:
                self.sign[place] *= -1
                self.peak_generation[place], self._has_idled[place] = power, False
            found.append((place, power, bool(is_reversed)))
        return found
