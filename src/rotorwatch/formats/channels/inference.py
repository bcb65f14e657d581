"""Tell units from the size of the first values, where a file does not state them."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from rotorwatch.formats.cells import Floats
from rotorwatch.formats.units import UNITS, family

START_ROWS = 600  # ten seconds or so: longer than any fault
# A running machine's voltage, in pu. The ends are √3 apart, so line and phase never both fit.
RUNNING_VOLTAGE = (0.77, 1.33)
DEAD_VOLTAGE = 0.01  # pu
LOADED = (0.02, 2.0)  # pu of apparent power; below it a unit is idle
FULL_TURN = math.tau * 1.001  # with room for rounding
_CLEAR_DRIFT = 0.05  # rad that the frequency must account for, to tell the angle's unit by it


def level(values: Floats, quantile: float = 0.5) -> float:
    """Return the typical size of the first values that are there, or NaN if there are none."""
    start = values[np.isfinite(values) & (values != 0)][:START_ROWS]
    return float(np.quantile(start, quantile)) if len(start) else math.nan


def per_unit(unit: str, mva: float, kv: float | None, system_mva: float) -> float:
    """Return the factor from a unit to per unit. NaN means that it needs `kv`."""
    rated = kv or math.nan
    base = {"pu": 1.0, "system": mva / system_mva, "voltage": rated}
    base["current"] = mva / (math.sqrt(3) * rated)
    return UNITS[unit].size / base.get(family(unit), mva)


def fitting(size: float, factors: Mapping[str, float], bounds: Iterable[float]) -> list[str]:
    """Return the units in which a value of this size lies within the bounds, in per unit."""
    low, high = bounds
    return [unit for unit, factor in factors.items() if low <= size * factor <= high]


def angle_unit(
    angles: Iterable[Floats], voltage_angle: Floats, drift: Floats | None
) -> tuple[str, str]:
    """Return `deg`, `rad` or nothing, and the evidence.

    `drift` is the angle, in radians, that the frequency channel says the voltage has moved by.
    """
    steps = np.diff(voltage_angle)
    if drift is not None:
        known = np.isfinite(steps) & np.isfinite(drift)
        expected = float(drift[known].sum())
        for unit, turn in (("rad", math.tau), ("deg", 360.0)):
            moved = (steps[known] - turn * np.rint(steps[known] / turn)).sum() * UNITS[unit].size
            if abs(expected) > _CLEAR_DRIFT and 0.8 < moved / expected < 1.25:
                return unit, "it turns as the frequency says"
    columns = [values[np.isfinite(values)] for values in angles]
    columns = [values for values in columns if len(values)]
    if not columns:
        return "", ""
    if any(np.any(np.abs(np.abs(np.diff(values)) - 360) < 30) for values in columns):
        return "deg", "it wraps by 360"
    if any(abs(values[0]) > FULL_TURN for values in columns):
        return "deg", "it starts beyond 2π"
    if all(np.abs(values).max() <= FULL_TURN for values in columns):
        if np.any(np.abs(np.abs(steps) - math.tau) < 0.5):
            return "rad", "it wraps by 2π"
        if len(columns) > 1:
            return "rad", "every angle stays within 2π"
    return "", ""
