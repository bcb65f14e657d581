"""Find the sustained lines in the spectrum of one unit's P and Q.

A line stands far above the spectrum beside it, and above what is usual at its frequency. It is
sustained if it does not decay from the first half of the window through the middle to the last.
Spectra are of the steps from bin to bin, which takes out trends and flattens the loads' wander.
"""

import math
from typing import Any

import numpy as np

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch.analysis.history import CHANNELS, RATE, P, Q, mean_of
from rotorwatch.models.records import floats

WINDOW = 512  # points
HOP = WINDOW // 8
# Bins to a point. The windows last 25.6 s for 0.2 to 5 Hz, and 102.4 s for 0.05 to 0.2 Hz.
STRIDES = (1, 4)
_LOWEST = 5  # cycles in a window, so that its halves still tell a line from a trend
_HIGHEST = (128, 21)
_FLANK = (3, 10)  # cycles from a line, between which its background is taken
_SPECTRUM = max(_HIGHEST) + _FLANK[1] + 1
SAME_LINE = 1.2  # cycles in a window; the Hann window cannot part lines that are closer
AT_ONCE = 32  # units whose windows end together, so that a large fleet holds up no live frame
MOST_LINES = 6  # of a unit, in one window

LEAST_SIZE = 0.001  # pu of amplitude
PROMINENCE = 8.0  # times the median beside it, which noise reaches in under one bin of a million
FIRST_PROMINENCE = 12.0  # until what is usual is known, as a lightly damped mode stands out too
UNUSUAL = 4.0  # times the usual RMS, which a mode that noise excites reaches as seldom
ALWAYS_UNUSUAL = 0.02  # pu, however slowly it has crept up
LEAST_WINDOWS, MOST_WINDOWS = 3, 64  # that make up what is usual
STEADY = 0.85  # of the amplitude a quarter window before: a damping of 0.4 % at 1 Hz
FASTEST_GROWTH = 2.0  # in a quarter window; anything faster has only just begun
HELD = 0.4  # of the thresholds and of its size, down to which a line that was found lasts
LEAST_COVER = 0.9  # of a window's weight, which must be sound data

_HANN = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW) ** 2
_TWIDDLES = np.exp(-2j * np.pi * np.arange(WINDOW // 2) / WINDOW)
_REVERSED = np.array([int(f"{n:09b}"[::-1], 2) for n in range(WINDOW)])

LINE = np.dtype(floats("cycles size is_steady"))
SCREEN = np.dtype(
    [
        ("count", np.int64),
        ("lines", LINE, (MOST_LINES,)),
        ("windows", np.int64),
        # Squared amplitudes of P and Q. One waits for a window's length before it counts as usual,
        # or an oscillation's own onset would hide it.
        ("usual", np.float32, (2, _SPECTRUM)),
        ("waiting", np.float32, (2, _SPECTRUM)),
    ],
    align=True,
)
WORK = np.dtype(
    [
        ("steps", np.float64, (2, WINDOW)),
        ("transform", np.complex128, (WINDOW,)),
        ("spectrum", np.float64, (2, _SPECTRUM)),
        ("before", np.float64, (2, MOST_LINES)),  # the cycles and sizes of the last lines
    ],
    align=True,
)


@inline
def _gain(cycles: float) -> float:
    """Return how much of a sine is left after the mean over a point, and the step."""
    half_turn = math.pi * cycles / WINDOW
    return 2 * math.sin(half_turn) ** 2 / half_turn


@routine
def _read_steps(
    h: Record, ring: Any, unit: int, channel: int, end: int, stride: int, steps: Any, row: int
) -> float:
    """Fill a row of `steps` with the window before bin `end`. Return its share that is sound."""
    first, cover = end - WINDOW * stride, 0.0
    before = mean_of(h, ring, unit, channel, first, stride)
    for point in range(WINDOW):
        level = mean_of(h, ring, unit, channel, first + point * stride, stride)
        step, before = level - before, level
        steps[row, point] = 0.0 if math.isnan(step) else step
        cover += 0.0 if math.isnan(step) else _HANN[point]
    return cover / (WINDOW / 2)


@routine
def _phasor(steps: Any, row: int, first: int, every: int, cycles: float) -> complex:
    """Return the steps' phasor under a Hann window from `first` on, `every` times shorter."""
    angle = -2 * math.pi * cycles / WINDOW
    turn, carrier, total = complex(math.cos(angle), math.sin(angle)), 1 + 0j, 0j
    for point in range(WINDOW // every):
        total += carrier * (_HANN[point * every] * steps[row, first + point])
        carrier *= turn
    return total * (4 * every / WINDOW)


@routine
def _take_spectra(work: Record) -> None:
    """Transform P + jQ at once, by halves, and part the two squared amplitudes."""
    z = work.transform
    for point in range(WINDOW):
        z[_REVERSED[point]] = complex(work.steps[0, point], work.steps[1, point]) * _HANN[point]
    half = 1
    while half < WINDOW:
        for k in range(half):
            twiddle = _TWIDDLES[k * (WINDOW // 2 // half)]
            for even in range(k, WINDOW, 2 * half):
                odd = z[even + half] * twiddle
                z[even + half] = z[even] - odd
                z[even] += odd
        half *= 2
    for k in range(1, _SPECTRUM):
        mirrored = z[WINDOW - k].conjugate()
        of_p, of_q = (z[k] + mirrored) * (2 / WINDOW), (z[k] - mirrored) * (2 / WINDOW)
        work.spectrum[0, k] = of_p.real**2 + of_p.imag**2
        work.spectrum[1, k] = of_q.real**2 + of_q.imag**2


@inline
def _stands_out(spectrum: Any, row: int, k: int, factor: float) -> bool:
    """Whether a peak is so many times the median of its flanks."""
    limit, votes = spectrum[row, k] / factor**2, 0
    for distance in range(_FLANK[0], _FLANK[1] + 1):
        votes += 1 if spectrum[row, k + distance] < limit else -1
        if k - distance > 1:
            votes += 1 if spectrum[row, k - distance] < limit else -1
    return votes > 0


@routine
def _consider(s: Record, work: Record, row: int, k: int, earlier: int) -> None:
    """Add a peak to the lines, if it is a new sustained one or carries an `earlier` one on."""
    left, peak, right = work.spectrum[row, k - 1], work.spectrum[row, k], work.spectrum[row, k + 1]
    left, peak, right = math.sqrt(left), math.sqrt(peak), math.sqrt(right)
    cycles = k + 2 * (right - left) / (left + 2 * peak + right)
    gain, held = _gain(cycles), 0.0
    for line in range(earlier):
        if abs(work.before[0, line] - cycles) < SAME_LINE:
            held = work.before[1, line]
    ease = HELD if held else 1.0
    usual = math.sqrt(s.usual[row, k]) if s.windows > LEAST_WINDOWS else 0.0
    if peak < ease * max(LEAST_SIZE * gain, min(UNUSUAL * usual, ALWAYS_UNUSUAL * gain)):
        return
    if not _stands_out(work.spectrum, row, k, ease * (PROMINENCE if usual else FIRST_PROMINENCE)):
        return
    first = abs(_phasor(work.steps, row, 0, 2, cycles)) / gain
    middle = abs(_phasor(work.steps, row, WINDOW // 4, 2, cycles)) / gain
    last = abs(_phasor(work.steps, row, WINDOW // 2, 2, cycles)) / gain
    is_steady = (
        STEADY * first < middle < FASTEST_GROWTH * first
        and STEADY * middle < last < FASTEST_GROWTH * middle
    )
    if not (is_steady or (held and last > HELD * held)):
        return
    size, place = middle if is_steady else held, s.count
    for line in range(s.count):
        if abs(s.lines[line].cycles - cycles) < SAME_LINE:
            place = line
    if place == MOST_LINES or (place < s.count and s.lines[place].size >= size):
        return
    found = s.lines[place]
    found.cycles, found.size, found.is_steady = cycles, size, is_steady
    s.count = max(s.count, place + 1)


@routine
def _learn(s: Record, work: Record) -> None:
    """Let the spectrum that has waited count as usual, but for the lines that are there now."""
    weight = 1 / min(max(s.windows, 1), MOST_WINDOWS)
    for k in range(1, _SPECTRUM):
        is_line = False
        for line in range(s.count):
            is_line |= abs(s.lines[line].cycles - k) < _FLANK[0]
        for row in range(2):
            power = s.waiting[row, k]
            if s.windows > LEAST_WINDOWS:  # a fault must not deafen the next half hour
                power = min(power, UNUSUAL**2 * s.usual[row, k] + 1e-14)
            if not is_line:
                s.usual[row, k] += weight * (power - s.usual[row, k])
                s.waiting[row, k] = work.spectrum[row, k]
    s.windows += 1


@inline
def hop_of(unit: int, scale: int, number: int) -> int:
    """Return how many of a unit's windows have ended before this bin."""
    return (number - unit // AT_ONCE) // (HOP * STRIDES[scale])


@routine
def screen(
    s: Record, work: Record, h: Record, ring: Any, unit: int, scale: int, interval: float
) -> bool:
    """Look at the window that has just ended. Return whether it, or the last, has lines.

    `interval` is the time between the unit's samples.
    """
    stride, earlier = STRIDES[scale], s.count
    hop = hop_of(unit, scale, h.open)
    end = hop * HOP * stride + unit // AT_ONCE
    for line in range(earlier):
        work.before[0, line], work.before[1, line] = s.lines[line].cycles, s.lines[line].size
    s.count = 0
    if _read_steps(h, ring, unit, P, end, stride, work.steps, 0) < LEAST_COVER:
        return bool(earlier)
    _read_steps(h, ring, unit, Q, end, stride, work.steps, 1)
    _take_spectra(work)
    highest = int(min(_HIGHEST[scale], 0.45 * WINDOW * stride / (RATE * interval)))
    for row in range(2):
        for k in range(_LOWEST, highest + 1):
            peak = work.spectrum[row, k]
            is_peak = work.spectrum[row, k - 1] < peak >= work.spectrum[row, k + 1]
            if is_peak and peak > (HELD * LEAST_SIZE * math.pi * k / WINDOW) ** 2:
                _consider(s, work, row, k, earlier)
    if hop % (WINDOW // HOP) == 0:
        _learn(s, work)
    return bool(earlier or s.count)


@kernel
def take_phasors(
    histories: Any, ring: Any, steps: Any, end: int, stride: int, cycles: float, out: Any
) -> None:
    """Fill `out[channel, unit]` with the phasors of the window before bin `end`, or with NaN."""
    gain = _gain(cycles)
    for unit in range(len(histories)):
        for channel in range(CHANNELS):
            cover = _read_steps(histories[unit], ring, unit, channel, end, stride, steps, 0)
            scale = 1 / (gain * cover) if cover >= LEAST_COVER else math.nan
            out[channel, unit] = _phasor(steps, 0, 0, 1, cycles) * scale
