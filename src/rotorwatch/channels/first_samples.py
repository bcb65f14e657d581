"""A generator's first valid samples, from which all that its names leave open is told."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.channels.candidates import Binding
from rotorwatch.channels.terminal import Terminal, paste
from rotorwatch.io.cells import Floats
from rotorwatch.io.units import UNITS, family
from rotorwatch.models.parameters import Machine

# Sound samples that settle a question: enough to outvote a glitch, and soon beyond an attack.
FIRST_SAMPLES = 30
DECISIVE = 10  # of the very first, which outlast a fault and so outvote any that follow
START_ROWS = 600  # ten seconds or so, in which a file may show what its first samples do not
FEWEST_ALIKE = 3  # samples that are no glitch; a fault record may have no more before its fault
# A running machine's voltage, in pu. The ends are √3 apart, so line and phase never both fit.
RUNNING_VOLTAGE = (0.77, 1.33)
DEAD_VOLTAGE = 0.01  # pu
LOADED = (0.02, 2.0)  # pu of apparent power; below it a unit is idle
# pu. Auxiliaries draw less, and so does a steam or hydro unit that motors before it is tripped.
CLEAR_LOAD = 0.1
USUAL_VOLTAGE = (0.88, 1.12)  # pu; grid codes allow about ±10 % for any length of time
USUAL_LOAD = (CLEAR_LOAD, 1.15)  # pu of apparent power; few units run steadily outside it
FULL_TURN = math.tau * 1.001  # with room for rounding


def middle(values: Floats) -> float:
    """Return the median of the values that are there, or NaN. Of two, it is the lower."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else math.nan


def level(values: Floats) -> float:
    """Return the typical size of the first values that are neither lost nor zero, or NaN."""
    return middle(values[np.isfinite(values) & (values != 0)][: 2 * DECISIVE - 1])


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


class Mismatch(InputError):
    """These columns' values are not the generator's. Other columns, or later samples, may be."""


@dataclass
class FirstSamples:
    """`columns` holds the samples by name. There may be none yet."""

    terminal: Terminal
    machine: Machine
    system_mva: float
    seconds: Floats
    columns: Mapping[str, Floats]

    def values(self, binding: Binding) -> Floats:
        """Return a binding's samples by phase, as they are written."""
        if len(binding.columns) == 1:
            return self.columns[binding.columns[0].name][None]
        return np.array([self.columns[column.name] for column in binding.columns])

    def factor(self, unit: str) -> float:
        """Return the factor from a unit to per unit, or NaN if that needs `kv`."""
        return per_unit(unit, self.machine.mva, self.machine.kv, self.system_mva)

    def need_kv(self, binding: Binding, what: str) -> None:
        """Refuse volts or amperes for a machine with no rated voltage."""
        if not self.machine.kv:
            raise self.terminal.error(
                f"'{binding.label}' is {what}, so the machine file needs the key 'kv': "
                "the rated line-to-line voltage where it is measured. Add it.",
                Mismatch,
            )

    def unit_advice(self, quantity: str, binding: Binding, units: Iterable[str]) -> str:
        """End a message with the entry that states a unit."""
        return paste(self.machine, quantity, binding, "unit", units)

    def rating_doubt(self, what: str, level: float, usual: tuple[float, float], key: str) -> str:
        """Remark on a level in pu that a wrong rating explains better than the machine does."""
        if not (level < usual[0] or level > usual[1]):
            return ""
        return (
            f"The {what} starts at {100 * level:.3g} % of its rating, which is unusual. Check "
            f"{key} = {getattr(self.machine, key):g} in the machine data"
            f"{', and that these are primary values' * (level < usual[0] / 10)}."
        )
