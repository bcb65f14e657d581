"""Gather the lines that units show into oscillations, and follow each from its start to its end."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.analysis.history import CHANNELS, RATE, P, Past, Q, U
from rotorwatch.analysis.lines import HOP, SAME_LINE, STRIDES, WINDOW, take_phasors
from rotorwatch.analysis.sources import UNDECIDED, Evidence, Fleet, Verdict

HIGHEST_HARMONIC = 9
HARMONIC_ERROR = 0.01  # of the frequency, within which a line is a multiple of another
MOST_SHOWN = 30  # units in the evidence
_ENVELOPE = 0.75  # of a window, over which the amplitude is smoothed to time the start and the end


class Oscillation:
    """A sustained oscillation. Times are in seconds, and it was first known at `raised`."""

    def __init__(self, fleet: Fleet, scale: int, frequency: float, time: float) -> None:
        self.start = self.raised = self.end = time
        self.is_over = False
        self.latest = self.lowest = self.highest = frequency  # Hz
        self.fundamental: Oscillation | None = None
        self.scale, self.reviewed = scale, -math.inf
        self.carriers: dict[int, float] = {}  # the units that show it, and when each last did
        self._fleet, units = fleet, len(fleet.names)
        self._sums = np.zeros((len(Evidence._fields), units))
        self._windows = np.zeros(units)
        self._shape = np.zeros(units, complex)
        self._weight = self._weighted = 0.0  # of the frequency's mean
        self._peak = np.zeros((2, units))  # pu of P and Q
        self._verdict: Verdict | None = None

    @property
    def frequency(self) -> float:
        """The mean so far, in Hz."""
        return self._weighted / self._weight if self._weight else self.latest

    @property
    def evidence(self) -> Evidence:
        """What the steady windows so far have shown."""
        return Evidence(*(self._sums / np.where(self._windows, self._windows, np.nan)))

    @property
    def verdict(self) -> Verdict:
        """A harmonic has its fundamental's, as a healthy unit's limiters make harmonics too."""
        if self.fundamental:
            reason = f"It is a harmonic of the one at {self.fundamental.frequency:.2f} Hz."
            return self.fundamental.verdict._replace(reason=reason)
        if self._verdict is None:
            self._verdict = self._fleet.judge(self.evidence)
        return self._verdict if self._windows.any() else Verdict(None, None, UNDECIDED)

    def review(self, past: Past, time: float) -> None:
        """Add what all the units show in the window that has just ended."""
        stride, frequency = STRIDES[self.scale], self.latest
        phasors = np.empty((CHANNELS, len(past.ring)), complex)
        end, cycles = math.floor(time * RATE), frequency * WINDOW * stride / RATE
        take_phasors(past.states, past.ring, np.empty((1, WINDOW)), end, stride, cycles, phasors)
        sound = np.isfinite(phasors).all(axis=0)
        phasors[:, ~sound] = 0
        level = np.where(sound, past.states["last"][:, U], 1.0)
        self._sums += self._fleet.weigh(phasors, frequency, level)
        self._windows += sound
        self._peak = np.maximum(self._peak, abs(phasors[[P, Q]]))
        speeds = self._fleet.speeds(phasors, frequency)
        self._shape += speeds * np.exp(-1j * np.angle(np.vdot(self._shape, speeds)))
        weight = float((abs(phasors[[P, Q]]) ** 2).sum())
        self._weight, self._weighted = self._weight + weight, self._weighted + weight * frequency
        self.lowest, self.highest = min(self.lowest, frequency), max(self.highest, frequency)
        self.reviewed, self._verdict = time, None

    def span(self, past: Past, time: float) -> tuple[float, float]:
        """Return when, of late, the largest swing rose above half its size and fell below that."""
        e, length = self.evidence, WINDOW * STRIDES[self.scale] / RATE
        sizes = np.nan_to_num([e.p, e.q])
        row, unit = np.unravel_index(sizes.argmax(), sizes.shape)
        times, values = past.read([unit], time - 2 * length, time)
        steps = np.nan_to_num(np.diff(values[(P, Q)[row], 0], prepend=np.nan))
        taper = np.hanning(round(_ENVELOPE * length * RATE))
        turned = steps * np.exp(-2j * np.pi * self.frequency * times)
        envelope = abs(np.convolve(turned, taper / taper.sum(), "same"))
        half = math.sqrt(sizes[row, unit]) * math.sin(math.pi * self.frequency / RATE) / 2
        above = np.flatnonzero(envelope > half)
        if not len(above):
            return time - length, time
        stretch = np.split(above, np.flatnonzero(np.diff(above) > len(taper) / 4) + 1)[-1]
        return float(times[stretch[0]]), float(times[stretch[-1]])

    def facts(self) -> dict[str, Any]:
        """Return all but the times as plain data. Sizes are amplitudes, at their largest."""
        names, (source, loop, reason) = self._fleet.names, self.verdict
        mw, mvar = self._peak * self._fleet.mva
        return {
            "frequency": round(self.frequency, 4),
            "source": None if source is None else names[source],
            "loop": loop,
            "reason": reason,
            "mw": significant(mw.max()),
            "mvar": significant(mvar.max()),
            "largest_at": names[np.hypot(mw, mvar).argmax()],
            "frequency_range": [round(self.lowest, 4), round(self.highest, 4)],
            "harmonic_of": self.fundamental and round(self.fundamental.frequency, 4),
        }

    def units(self) -> list[dict[str, Any]]:
        """Return the evidence of the units that matter most, those that supply energy first.

        The energies are shares of the largest, and the shape is that of the rotors' speeds.
        """
        fleet, e = self._fleet, Evidence(*np.nan_to_num(self.evidence))
        energy = np.array([e.terminals, e.shaft]) * fleet.mva
        shares = [*_shares(energy), _shares(e.voltage * fleet.mva)]
        shape = self._shape / np.maximum(self._windows, 1)
        shape /= shape[abs(shape).argmax()] or 1
        matters = np.where(self._windows, np.abs([*shares, shape]).max(axis=0), -1)
        chosen = np.argsort(-matters, kind="stable")[: min(MOST_SHOWN, (matters >= 0).sum())]
        return [
            {
                "generator": fleet.names[unit],
                "mw": significant(self._peak[0, unit] * fleet.mva[unit]),
                "mvar": significant(self._peak[1, unit] * fleet.mva[unit]),
                "energy": round(float(shares[0][unit]), 3),
                "shaft_energy": round(float(shares[1][unit]), 3),
                "voltage_drive": round(float(shares[2][unit]), 3),
                "shape": round(float(abs(shape[unit])), 3),
                "phase": round(float(np.angle(shape[unit], deg=True)), 1),
            }
            for unit in sorted(chosen, key=lambda unit: -shares[0][unit])
        ]


def oscillation_in_words(facts: Mapping[str, Any]) -> str:
    """Word an oscillation's `facts`, without its reason."""
    driven = f", driven by the {facts['loop']} of '{facts['source']}'" if facts["source"] else ""
    return f"{facts['frequency']:.2f} Hz, {facts['mw']:g} MW and {facts['mvar']:g} Mvar{driven}"


def significant(value: float) -> float:
    """Round to three figures."""
    return float(f"{value:.3g}")


def _shares(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values / (np.abs(values).max() or 1)


class Oscillations:
    """`active` holds those that are going on."""

    def __init__(self, fleet: Fleet, past: Past) -> None:
        self._fleet, self._past = fleet, past
        self.active: list[Oscillation] = []

    def take(
        self, unit: int, scale: int, time: float, lines: NDArray[np.void]
    ) -> Iterator[Oscillation]:
        """Take the lines of a unit's latest window. Yield the oscillations that start or end."""
        length, hop = WINDOW * STRIDES[scale] / RATE, HOP * STRIDES[scale] / RATE
        own = [found for found in self.active if found.scale == scale]
        for found in own:
            found.carriers.pop(unit, None)
        for cycles, _, is_steady in sorted(lines.tolist()):
            frequency = cycles / length
            # A line that has wandered from an oscillation's mean frequency starts another.
            near = {
                found: off
                for found in self.active
                if (off := abs(found.frequency - frequency)) < SAME_LINE / length
                and abs(found.end - time) < length
            }
            if near:
                found = min(near, key=near.__getitem__)
            elif is_steady:
                found = Oscillation(self._fleet, scale, frequency, time)
            else:
                continue
            if found.scale != scale:
                continue
            found.carriers[unit], found.end = time, max(found.end, time)
            if time > found.reviewed + hop / 2:
                found.latest = frequency
                if is_steady:
                    found.review(self._past, time)
            if not near:
                found.start = max(found.span(self._past, time)[0], time - length)
                self.active.append(found)
                self._find_harmonics()
                yield found
        for found in own:
            if not any(abs(seen - time) < 2 * hop for seen in found.carriers.values()) and (
                not found.carriers or 0 < time - found.end < length
            ):
                yield self.close(found, is_over=True)

    def close(self, found: Oscillation, *, is_over: bool) -> Oscillation:
        """Stop following one, because it is over or because the data is."""
        self.active.remove(found)
        hop = HOP * STRIDES[found.scale] / RATE
        heard = self._past.states["open"].max() / RATE
        found.end = max(found.span(self._past, min(found.end + 2 * hop, heard))[1], found.start)
        found.is_over = is_over
        return found

    def _find_harmonics(self) -> None:
        rising = sorted(self.active, key=lambda found: found.latest)
        for found in rising:
            for lower in rising:
                order = round(found.latest / lower.latest)
                is_multiple = abs(order * lower.latest / found.latest - 1) < HARMONIC_ERROR
                if is_multiple and 1 < order <= HIGHEST_HARMONIC and not lower.fundamental:
                    found.fundamental = found.fundamental or lower
