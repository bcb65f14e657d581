"""One terminal's columns as two phasors and the other channels, in the file's units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.formats.cells import Floats
from rotorwatch.formats.channels import inference
from rotorwatch.formats.channels.advice import paste
from rotorwatch.formats.channels.bindings import Terminal
from rotorwatch.formats.channels.meaning import CURRENT, FLAGS, IN_WORDS, PHASOR_PARTS, VOLTAGE
from rotorwatch.formats.channels.phasors import (
    FEWEST_SAMPLES_A_CYCLE,
    Complexes,
    CycleAverager,
    demodulate,
    sequence,
)
from rotorwatch.formats.units import UNITS

# Of a balanced set's mean size, the share that must be in one sequence. An open phase leaves 1.
_LEAST_IN_SEQUENCE = 0.6
_FASTEST_PHASORS = 250  # rows a second
_ANGLE_OF = {"u": "phi", "i": "i_angle"}
_ANGLES: tuple[str, ...] = ("phi", "i_angle", "delta")


class Phasor(NamedTuple):
    """Kept in polar form, so that a lost angle does not take the magnitude with it."""

    size: Floats
    angle: Floats  # rad


@dataclass
class Measurement:
    """Rows of one terminal. `others` holds the remaining quantities, and `bad` the status."""

    seconds: Floats
    voltage: Phasor | None
    current: Phasor | None
    others: dict[str, Floats]
    bad: np.ndarray


class Meter:
    """Makes measurements from a terminal's columns, settling their form on the first rows."""

    def __init__(
        self, source: str, terminal: Terminal, frequency: float, remark: Callable[[str], None]
    ) -> None:
        self._source, self._terminal, self._frequency = source, terminal, frequency
        self._remark = remark
        self.averager: CycleAverager | None = None
        self.angle_unit = ""
        self._reversed: bool | None = None
        self._started = False

    def error(self, problem: str) -> InputError:
        """Word a fault in this terminal's channels."""
        return InputError(f"{self._source}: generator '{self._terminal.name}': {problem}")

    def measure(
        self, seconds: Floats, columns: Mapping[str, Floats], bad: np.ndarray
    ) -> Measurement:
        """Take the next rows. `seconds` counts from a whole second."""
        values = {
            quantity: [columns[column.name] * (binding.scale or 1.0) for column in binding.columns]
            for quantity, binding in self._terminal.bindings.items()
            if quantity not in FLAGS
        }
        if not self._started:
            self._started = True
            self._find_form(seconds, values)
        others = {q: phases[0] for q, phases in values.items() if q not in PHASOR_PARTS}
        if self.averager:
            return self._from_waveforms(self.averager, seconds, values, others, bad)
        radians = {q: self._radians(q, seconds, values) for q in _ANGLES[:2] if q in values}
        voltage, current = (self._phasor(parts, values, radians) for parts in (VOLTAGE, CURRENT))
        return Measurement(seconds, voltage, current, others, bad)

    def _find_form(self, seconds: Floats, values: Mapping[str, list[Floats]]) -> None:
        given = [quantity for quantity in ("u", "i") if quantity in values]
        # A relay may record its own angles beside its waveforms. They are then not needed.
        alternates = bool(given) and _alternates(values[given[0]][0])
        lone = [q for q in given if alternates or _ANGLE_OF[q] not in values]
        if not lone:
            return
        label, steps = self._terminal.bindings[lone[0]].label, np.diff(seconds)
        rate = 1 / np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
        fast = rate > max(FEWEST_SAMPLES_A_CYCLE * self._frequency, _FASTEST_PHASORS)
        if not fast and alternates:
            raise self.error(
                f"'{label}' look like waveforms, but {rate:.4g} samples a second are too few to "
                f"give phasors. Export more than {FEWEST_SAMPLES_A_CYCLE} a cycle."
            )
        if not fast or lone != given:
            raise self.error(
                f"'{label}' are magnitudes with no angle beside them. "
                "Export the angles too, and name them under `channels` as 'phi' and 'i_angle'."
            )
        self.averager = CycleAverager()
        self._remark(
            f"Waveforms at {rate:,.0f} samples a second became positive-sequence phasors, "
            "one a cycle, each from the two cycles around its time."
        )

    def _from_waveforms(
        self,
        averager: CycleAverager,
        seconds: Floats,
        values: Mapping[str, list[Floats]],
        others: dict[str, Floats],
        bad: np.ndarray,
    ) -> Measurement:
        cycles = seconds * self._frequency
        signals = {name: values.astype(complex) for name, values in {"bad": bad, **others}.items()}
        bindings = {q: self._terminal.bindings[q] for q in ("u", "i") if q in values}
        for quantity, binding in bindings.items():
            for index, (column, wave) in enumerate(
                zip(binding.columns, values[quantity], strict=True)
            ):
                signals[f"{quantity}{index}"] = demodulate(
                    wave, cycles + column.skew * self._frequency
                )
        centres, means = averager.add(cycles, signals)
        phasors = {
            q: self._reduce(q, [means[f"{q}{index}"] for index in range(len(binding.columns))])
            for q, binding in bindings.items()
        }
        others = {name: means[name].real for name in others}
        return Measurement(
            centres / self._frequency,
            phasors.get("u"),
            phasors.get("i"),
            others,
            means["bad"].real > 0,
        )

    def _radians(
        self, quantity: str, seconds: Floats, values: Mapping[str, list[Floats]]
    ) -> list[Floats]:
        bindings = self._terminal.bindings
        if not self.angle_unit and not bindings[quantity].unit:
            if not any(np.isfinite(angles).any() for angles in values[quantity]):
                return values[quantity]
            stated = (bindings[q].unit for q in _ANGLES if q in bindings and bindings[q].unit)
            self.angle_unit = next(stated, "") or self._infer_angle_unit(quantity, seconds, values)
        size = UNITS[bindings[quantity].unit or self.angle_unit].size
        return [angles * size for angles in values[quantity]]

    def _infer_angle_unit(
        self, quantity: str, seconds: Floats, values: Mapping[str, list[Floats]]
    ) -> str:
        binding, drift = self._terminal.bindings[quantity], None
        if "frequency" in values:
            offset = values["frequency"][0][1:] - self._frequency
            drift = np.where(np.abs(offset) < 5, math.tau * offset * np.diff(seconds), np.nan)
        angles = [phase for q in ("phi", "i_angle") for phase in values.get(q, [])]
        unit, reason = inference.angle_unit(angles, values[quantity][0], drift)
        if not unit and binding.usual:
            unit, reason = binding.usual, "that is usual in this kind of file"
        if (
            not unit
            and (binding.by_hand or binding.label == "phi")
            and np.nanmax(np.abs(angles)) <= math.tau
        ):
            unit, reason = "rad", "no other unit is given"
        if not unit:
            raise self.error(
                f"'{binding.label}' could be in degrees or in radians. With the right unit, "
                + paste(binding, quantity, 'unit = "deg"')
                + '  # or "rad"'
            )
        self._remark(f"The angle is in {'degrees' if unit == 'deg' else 'radians'}, as {reason}.")
        return unit

    def _phasor(
        self,
        parts: Mapping[str, str],
        values: Mapping[str, list[Floats]],
        radians: Mapping[str, list[Floats]],
    ) -> Phasor | None:
        polar = parts["magnitude"] in values
        first, second = (
            parts[p] for p in (("magnitude", "angle") if polar else ("real", "imaginary"))
        )
        if first not in values or second not in values:
            return None
        one, other = self._terminal.bindings[first], self._terminal.bindings[second]
        if len(one.columns) != len(other.columns) or (
            len(one.columns) > 1 and one.phases != other.phases
        ):
            raise self.error(
                f"'{one.label}' and '{other.label}' are not of the same phases. Name the columns "
                f"of the {IN_WORDS[first]} and the {IN_WORDS[second]} under `channels`."
            )
        if not polar:
            return self._reduce(
                first, [x + 1j * y for x, y in zip(values[first], values[second], strict=True)]
            )
        if one.phases in (("",), ("+",), ("A",)):
            size = values[first][0]
            return Phasor(np.abs(size), radians[second][0] + np.where(size < 0, math.pi, 0.0))
        return self._reduce(
            first, [m * np.exp(1j * a) for m, a in zip(values[first], radians[second], strict=True)]
        )

    def _reduce(self, quantity: str, phases: list[Complexes]) -> Phasor:
        binding = self._terminal.bindings[quantity]
        if len(phases) > 1 and self._reversed is None:
            mean = inference.level(np.mean(np.abs(phases), axis=0))
            forward, backward = (
                inference.level(np.abs(sequence(binding.phases, phases, reverse)))
                for reverse in (False, True)
            )
            if mean > 0:
                self._reversed = backward > forward
                if not max(forward, backward) > _LEAST_IN_SEQUENCE * mean:
                    raise self.error(
                        f"'{binding.label}' are not three phases 120° apart at "
                        f"{self._frequency:g} Hz. Check `frequency`, and name the right columns "
                        "under `channels`."
                    )
                if self._reversed:
                    self._remark("The phases come in the order A, C, B, and were taken so.")
        positive = sequence(binding.phases, phases, bool(self._reversed))
        return Phasor(np.abs(positive), np.angle(positive))


def _alternates(values: Floats) -> bool:
    """Whether values are below zero about as often as above, as no magnitude is."""
    negative, positive = np.sum(values < 0), np.sum(values > 0)
    return bool(2 * min(negative, positive) > max(negative, positive))
