"""Put phasors in the place of a terminal's waveforms, so that they are read like any others."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.channels.meaning import FROM_WAVEFORM, PHASOR_PARTS, Found
from rotorwatch.channels.terminal import Terminal
from rotorwatch.io.cells import Floats
from rotorwatch.io.raw import RawColumn
from rotorwatch.recording.samples import Mask

Complexes = NDArray[np.complex128]

FEWEST_SAMPLES_A_CYCLE = 4
_LONGEST_STEP = 0.3  # cycles; a longer one is a gap, and spoils the phasors beside it

_FASTEST_PHASORS = 250  # rows a second
_ANGLE_OF = {"u": "phi", "i": "i_angle"}


def demodulate(values: Floats, cycles: Floats) -> Complexes:
    """Shift a waveform down by the nominal frequency, so that its mean is its RMS phasor."""
    return math.sqrt(2) * values * np.exp(-1j * math.tau * (cycles % 1))


class CycleAverager:
    """Averages signals over two cycles with a triangular window, once a cycle.

    This is the window of IEEE C37.118's P class. It removes offsets, harmonics and negative
    sequence, and loses 0.5 % of a 50 Hz phasor that is 2 Hz off nominal. Each sample is weighted
    by the time that it stands for, so the sample rate may change.
    """

    def __init__(self) -> None:
        self._cycles: Floats = np.empty(0)
        self._held: dict[str, Complexes] = {}
        self._next = -math.inf

    def add(
        self, cycles: Floats, signals: Mapping[str, Complexes]
    ) -> tuple[Floats, dict[str, Complexes]]:
        """Take samples at these times, and return the whole cycles that are now complete."""
        cycles = np.concatenate([self._cycles, cycles])
        joined = {
            name: np.concatenate([self._held.get(name, []), values])
            for name, values in signals.items()
        }
        floor = np.floor(cycles)
        centres = np.unique(floor)
        index, rise = np.searchsorted(centres, floor), cycles - floor
        steps = np.diff(cycles, prepend=cycles[0], append=cycles[-1])
        span = np.where(
            np.maximum(steps[:-1], steps[1:]) > _LONGEST_STEP, np.nan, steps[:-1] + steps[1:]
        )

        def window(values: Floats) -> NDArray[Any]:
            falling = np.bincount(index, values * span * (1 - rise), len(centres))
            return falling + np.bincount(index + 1, values * span * rise, len(centres) + 1)[:-1]

        ready = (
            (centres - 1 >= cycles[0] - 1e-6) & (centres + 1 < cycles[-1]) & (centres >= self._next)
        )
        weight = window(np.ones(len(cycles)))[ready]
        means = {
            n: (window(v.real) + 1j * window(v.imag))[ready] / weight for n, v in joined.items()
        }
        if ready.any():
            self._next = centres[ready][-1] + 1
        first_kept = max(0, int(np.searchsorted(cycles, floor[-1] - 2)) - 1)
        self._cycles = cycles[first_kept:]
        self._held = {name: values[first_kept:] for name, values in joined.items()}
        return centres[ready], means


class WaveformStage:
    """`terminal` has a magnitude under each waveform's name, and an angle beside it."""

    def __init__(
        self, terminal: Terminal, waves: Mapping[str, RawColumn], frequency: float, rate: float
    ) -> None:
        self._waves, self._frequency, self._averager = waves, frequency, CycleAverager()
        self.remark = (
            f"Waveforms at {rate:,.0f} samples a second became positive-sequence phasors, "
            "one a cycle, each from the two cycles around its time."
        )
        # A relay may record its own phasors beside its waveforms. They are then not needed.
        bindings = {q: b for q, b in terminal.bindings.items() if q not in PHASOR_PARTS}
        for quantity, angle in _ANGLE_OF.items():
            if (binding := terminal.bindings.get(quantity)) and binding.names[0] in waves:
                columns = tuple(map(_angle_column, binding.columns))
                bindings[quantity] = binding
                bindings[angle] = replace(binding, columns=columns, unit="rad", scale=None)
        offers = [e for e in terminal.offers if e.meaning.quantity not in PHASOR_PARTS]
        own = [entry for entry in terminal.offers if entry.column.name in waves]
        for column, meaning in own:
            angle_meaning = meaning._replace(quantity=_ANGLE_OF[meaning.quantity], unit="rad")
            offers += [Found(column, meaning), Found(_angle_column(column), angle_meaning)]
        unused = [entry for entry in terminal.offers if entry.column.name not in waves]
        unrelated = [e for e in unused if e.meaning.quantity in PHASOR_PARTS] + terminal.unrelated
        self.terminal = replace(terminal, bindings=bindings, offers=[], unrelated=unrelated)
        self.terminal.voltages = self.terminal.powers = []
        self.terminal.offer(offers)
        angles = {_angle_column(column).name for column in waves.values()}
        flags = {name for q in ("status", "present") if q in bindings for name in bindings[q].names}
        self._names = [n for n in self.terminal.column_names() if n not in angles | flags]

    def __call__(
        self, seconds: Floats, read: Callable[[str], Floats], bad: Mask
    ) -> tuple[Floats, dict[str, Floats], Mask]:
        """Take the next rows, and return the cycles that are now complete."""
        cycles = seconds * self._frequency
        signals = {"": bad.astype(complex)}
        for name in self._names:
            values = np.where(bad, np.nan, read(name))
            if wave := self._waves.get(name):
                signals[name] = demodulate(values, cycles + wave.skew * self._frequency)
            else:
                signals[name] = values.astype(complex)
        centres, means = self._averager.add(cycles, signals)
        columns = {}
        for name in self._names:
            if wave := self._waves.get(name):
                columns[_angle_column(wave).name] = np.angle(means[name])
            columns[name] = np.abs(means[name]) if wave else means[name].real
        return centres / self._frequency, columns, means[""].real > 0


def waveform_stage(
    terminal: Terminal, frequency: float, seconds: Floats, read: Callable[[str], Floats]
) -> WaveformStage | None:
    """Return the stage for a terminal whose first rows are waveforms."""
    voltages, currents = (
        {
            c.name: c
            for found in candidates
            if found.form[0] in _ANGLE_OF
            for c in found.first.columns
        }
        for candidates in (terminal.voltages, terminal.powers)
    )
    alternating = {name for name in voltages if _alternates(read(name))}
    steps = np.diff(seconds)
    lone = [c for c in terminal.voltages if not c.second and len(c.phases) > 1]
    if not alternating and not lone:
        return None
    rate = 1 / np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    is_fast = rate > max(FEWEST_SAMPLES_A_CYCLE * frequency, _FASTEST_PHASORS)
    has_phasors = not terminal.missing() and not any(
        c.second and c.first.names[0] in alternating for c in terminal.voltages[:1]
    )
    if not is_fast:
        if alternating and not has_phasors:
            label = next(c.first.label for c in terminal.voltages if {*c.first.names} & alternating)
            raise terminal.error(
                f"'{label}' look like waveforms, but {rate:.4g} samples a second are too few to "
                f"give phasors. Export more than {FEWEST_SAMPLES_A_CYCLE} a cycle."
            )
        return None
    if not alternating and any(np.nan_to_num(read(name)).any() for name in voltages):
        return None
    # Beside waveforms, a column that is never below zero holds RMS values. One of zeros may be
    # either, and so may an idle unit's currents.
    waves = {n: c for n, c in voltages.items() if not _is_rms(read(n))}
    flowing = {n: c for n, c in currents.items() if not _is_rms(read(n))}
    waves |= flowing or ({} if has_phasors else currents)
    stage = WaveformStage(terminal, waves, frequency, rate)
    return None if has_phasors and stage.terminal.missing() else stage


def _angle_column(wave: RawColumn) -> RawColumn:
    return replace(wave, name=f"{wave.name} (its angle)", kind=FROM_WAVEFORM, usual="")


def _alternates(values: Floats) -> bool:
    """Whether values cross zero again and again, as no magnitude does."""
    negative, positive = np.count_nonzero(values < 0), np.count_nonzero(values > 0)
    if 2 * min(negative, positive) <= max(negative, positive):
        return False
    # A stretch of one negative number is an exporter's mark for a lost value.
    is_spread = np.ptp(values[values > 0]) > np.nanmax(values) / 2
    return bool(is_spread or np.ptp(values[values < 0]) > 0)


def _is_rms(values: Floats) -> bool:
    return bool((values > 0).any() and not _alternates(values))
