"""Find the unit of a channel that an estimate can do without, or leave the channel out."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rotorwatch.channels.candidates import Binding
from rotorwatch.channels.first_samples import FIRST_SAMPLES, Start, fitting, level
from rotorwatch.channels.meaning import IN_WORDS
from rotorwatch.io.cells import Floats
from rotorwatch.io.units import UNITS, family
from rotorwatch.models.parameters import Machine

# rad. Saturation and wrong reactances stay within this of the steady-state rotor angle.
_ROTOR_ANGLE_MARGIN = math.radians(20)
_PLAUSIBLE = {"tm": (-0.2, 2.0), "ef": (0.3, 6.0)}  # pu
_UNSTATED_UNITS = {"tm": ("pu", "MW"), "ef": ("pu",)}
_NOMINAL_SPEED = (0.9, 1.1)  # pu
_LARGEST_DEVIATION = 0.05  # pu


class Line(NamedTuple):
    """A native value is `gain` × the file's value + `offset`."""

    gain: float
    offset: float = 0.0


def find_line(
    start: Start, quantity: str, angle_unit: str, known: Mapping[str, Floats]
) -> Line | None:
    """Return how to read a channel that has values. `known` has the native voltage and power."""
    binding, rated = start.terminal.bindings[quantity], start.machine.frequency
    if binding.columns[0].is_native and not binding.by_hand:
        return Line(1.0)
    scale = binding.scale or 1.0
    values = start.values(binding)[0] * scale
    if quantity in ("frequency", "omega"):
        _check_rated_frequency(start, binding, level(values))
        line = _speed_line(binding, values[np.isfinite(values)], rated)
        if line and quantity == "frequency":
            line = Line(line.gain * rated, line.offset * rated)
    elif quantity == "delta":
        line = _rotor_angle_line(binding, values, angle_unit, start.machine, known)
    else:
        line = _input_line(quantity, binding, values, start.factor)
    return line and line._replace(gain=line.gain * scale)


def left_out(quantity: str, binding: Binding) -> str:
    """Say that a channel has no line."""
    return (
        f"'{binding.label}' was left out: its values do not fit the {IN_WORDS[quantity]} in a "
        f"known unit and reference. To use it, give '{quantity}' its column and unit under "
        "`channels`."
    )


def _check_rated_frequency(start: Start, binding: Binding, hertz: float) -> None:
    others = {50.0, 60.0} - {start.machine.frequency}
    if binding.unit in ("", "Hz") and any(abs(hertz - rated) < 1 for rated in others):
        raise start.terminal.error(
            f"'{binding.label}' is about {hertz:.4g} Hz, but the machine data has "
            f"frequency = {start.machine.frequency:g}. Correct the machine data."
        )


def _speed_line(binding: Binding, values: Floats, rated: float) -> Line | None:
    """Read a speed or a frequency, whole or as a deviation, into per unit."""
    unit = binding.unit or binding.usual
    size = level(values) if np.any(np.nan_to_num(values[:FIRST_SAMPLES])) else 0.0
    gains = {
        name: UNITS[name].size / (1 if family(name) == "pu" else rated)
        for name in ([unit] if unit else ["pu", "Hz", "rad/s"])
    }
    if unit in ("rpm", "rad/s") and size * gains[unit] > (unit == "rad/s") * _LARGEST_DEVIATION:
        gains[unit] *= max(1, round(1 / max(size * gains[unit], 1e-3)))  # the pairs of poles
    if whole := fitting(size, gains, _NOMINAL_SPEED):
        return Line(gains[whole[0]])
    if unit and unit != "rpm" and abs(size * gains[unit]) < _LARGEST_DEVIATION:
        return Line(gains[unit], 1.0)
    return Line(gains[unit]) if binding.by_hand and unit else None


def _rotor_angle_line(
    binding: Binding, values: Floats, angle_unit: str, machine: Machine, known: Mapping[str, Floats]
) -> Line | None:
    """Read a rotor angle, unless it is against another machine, as simulators often give it."""
    unit = binding.unit or binding.usual or angle_unit
    gain = UNITS[unit].size if family(unit) == "angle" else 1.0
    xq, u = machine.xq + (machine.transformer.x if machine.transformer else 0.0), known["u"]
    steady = known["phi"] + np.arctan2(xq * known["p"], u * u + xq * known["q"])
    steady -= math.radians((machine.transformer and machine.transformer.shift) or 0.0)
    apart = np.abs(np.angle(np.exp(1j * (values * gain - steady))))
    is_foreign = level(apart) > _ROTOR_ANGLE_MARGIN
    return None if is_foreign and not binding.by_hand else Line(gain)


def _input_line(
    name: str, binding: Binding, values: Floats, factor: Callable[[str], float]
) -> Line | None:
    """Read the torque or the field voltage. `factor` turns a unit into per unit."""
    unit = binding.unit or binding.usual
    factors = {u: factor(u) for u in ([unit] if unit else _UNSTATED_UNITS[name])}
    fits = fitting(level(values), factors, _PLAUSIBLE[name])
    fits = fits or list(factors) * binding.by_hand
    return Line(factors[fits[0]]) if fits else None
