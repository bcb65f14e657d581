"""Turn one generator's measurements into native channels: per unit, radians, power delivered."""

import math
from collections.abc import Callable

import numpy as np

from rotorwatch.formats.cells import Floats
from rotorwatch.formats.channels import inference, optional
from rotorwatch.formats.channels.advice import paste
from rotorwatch.formats.channels.bindings import Binding, Terminal
from rotorwatch.formats.channels.inference import DEAD_VOLTAGE, LOADED, RUNNING_VOLTAGE, level
from rotorwatch.formats.channels.meaning import IN_WORDS
from rotorwatch.formats.channels.measurement import Measurement, Meter, Phasor
from rotorwatch.formats.units import family
from rotorwatch.machine.parameters import Machine

_VOLTAGE_WORDS = {
    "pu": "per unit",
    "%": "per cent",
    **{f"{u}_ll": f"{u} line to line" for u in ("V", "kV")},
    **{f"{u}_ln": f"{u} line to neutral" for u in ("V", "kV")},
}
_PEAK = "per unit of its peak"  # as simulators give waveforms
_FAR_TOO_HIGH = 1.6  # pu; a steady voltage above it shows that the header's unit is wrong
_USUAL_VOLTAGE = (0.88, 1.12)  # pu; grid codes allow about ±10 % for any length of time
_USUAL_LOAD = (0.1, 1.15)  # pu of apparent power; few units run steadily outside it
_CLEARLY_REACTIVE = 0.1  # pu; with this much Q and no P, the current's sign matters and is unknown


class Scaler:
    """Settles each unit and sign on the first rows that show it, and then keeps to it."""

    def __init__(
        self,
        terminal: Terminal,
        machine: Machine,
        meter: Meter,
        system_mva: float,
        remark: Callable[[str], None],
    ) -> None:
        self._bindings, self._machine, self._meter = terminal.bindings, machine, meter
        self._system_mva, self._remark = system_mva, remark
        self.units: dict[str, str] = {}
        self._sign = 0.0  # until power flows
        self._wave_gain = 1.0
        self._lines: dict[str, optional.Line | None] = {}

    @property
    def left_out(self) -> set[str]:
        """The optional channels whose values did not fit."""
        return {name for name, line in self._lines.items() if line is None}

    def scale(self, measured: Measurement) -> dict[str, Floats]:
        """Return the native channels. Until the voltage is up, they are lost values."""
        assert measured.voltage is not None
        size, phi = measured.voltage
        if "u" not in self.units and not self._find_voltage_unit(size):
            return {name: np.full(len(size), np.nan) for name in ("u", "phi", "p", "q")}
        u = size * self._factor(self.units["u"]) * self._wave_gain
        p, q = self._power(u, phi, measured.current, measured.others)
        channels = {"u": u, "phi": phi, "p": p, "q": q}
        for name, values in measured.others.items():
            if name not in channels and name not in self._lines and np.isfinite(values).any():
                self._lines[name] = self._find_line(name, values, channels)
            if line := self._lines.get(name):
                channels[name] = values * line.gain + line.offset
        return channels

    def _factor(self, unit: str) -> float:
        return inference.per_unit(unit, self._machine.mva, self._machine.kv, self._system_mva)

    def _either(self, *quantities: str) -> tuple[str, Binding]:
        return next((q, self._bindings[q]) for q in quantities if q in self._bindings)

    def _need_kv(self, binding: Binding, what: str) -> None:
        if not self._machine.kv:
            raise self._meter.error(
                f"'{binding.label}' is {what}, so the machine file needs the key 'kv': "
                "the rated line-to-line voltage where it is measured. Add it."
            )

    def _find_voltage_unit(self, size: Floats) -> bool:
        quantity, binding = self._either("u", "u_real")
        stated, start = binding.unit, level(size, 0.75)
        if family(stated) == "voltage":
            self._need_kv(binding, f"in {stated}")
        if stated in _VOLTAGE_WORDS and not (self._meter.averager and stated == "pu"):
            self.units["u"] = stated
            if binding.by_hand or not start * self._factor(stated) > _FAR_TOO_HIGH:
                self._doubt_rating("voltage", start, stated, _USUAL_VOLTAGE, "kv")
                return True
        factors = self._voltage_readings(binding)
        if not np.nanmax(size, initial=0) * np.nanmax([*factors.values()]) > DEAD_VOLTAGE:
            return False
        fits = inference.fitting(start, factors, RUNNING_VOLTAGE) or inference.fitting(
            float(np.nanquantile(size, 0.95)), factors, RUNNING_VOLTAGE
        )
        if len(fits) != 1:
            if not fits and stated != "pu":
                self._need_kv(binding, f"about {start:.4g}, which is not per unit")
            problem = (
                f"could be in {' or '.join(fits)}"
                if fits
                else f"does not fit the generator's rated voltage, kv = {self._machine.kv}. That "
                "must be the rated line-to-line voltage where the PMU measures"
            )
            raise self._meter.error(
                f"'{binding.label}' is about {start:.4g} {stated or 'in its unit'}, which "
                f"{problem}. If the unit is what is wrong, "
                + paste(binding, quantity, 'unit = "kV_ll"')
            )
        unit = fits[0]
        self.units["u"], self._wave_gain = ("pu", factors[unit]) if unit == _PEAK else (unit, 1.0)
        words = _VOLTAGE_WORDS.get(unit, unit)
        self._remark(f"The voltage is in {words}: {start:.5g} is {start * factors[unit]:.3f} pu.")
        self._doubt_rating("voltage", start, self.units["u"], _USUAL_VOLTAGE, "kv")
        return True

    def _doubt_rating(
        self, what: str, start: float, unit: str, usual: tuple[float, float], key: str
    ) -> None:
        """Remark on a level that a wrong rating explains better than the machine does."""
        level_pu = start * self._factor(unit)
        if family(unit) != "pu" and (level_pu < usual[0] or level_pu > usual[1]):
            self._remark(
                f"The {what} starts at {100 * level_pu:.3g} % of its rating, which is unusual. "
                f"Check {key} = {getattr(self._machine, key):g} in the machine data."
            )

    def _voltage_readings(self, binding: Binding) -> dict[str, float]:
        """Return the factor to per unit for each unit that the header allows."""
        stated, between_lines = binding.unit, len(binding.phases[0]) == 2
        factors = {
            unit: self._factor(unit)
            for unit in _VOLTAGE_WORDS
            if unit.startswith(stated)
            and (unit != "%" or stated)
            and (unit == stated or not (between_lines and unit.endswith("_ln")))
        }
        if self._meter.averager and "pu" in factors:
            factors[_PEAK] = math.sqrt(2)
        return factors

    def _power(
        self, u: Floats, phi: Floats, current: Phasor | None, others: dict[str, Floats]
    ) -> tuple[Floats, Floats]:
        if current is None:
            size = np.hypot(others["p"], others["q"])
            p, q = (others[name] * self._power_factor(name, name, size) for name in ("p", "q"))
            quantity = "p"
        else:
            quantity, _ = self._either("i", "i_real")
            size = (
                u * current.size * self._power_factor("i", quantity, current.size) * self._wave_gain
            )
            p, q = size * np.cos(phi - current.angle), size * np.sin(phi - current.angle)
        if not self._sign:
            self._sign = self._find_sign(quantity, p, q)
        return (-p, -q) if self._sign < 0 else (p, q)

    def _power_factor(self, name: str, quantity: str, size: Floats) -> float:
        """Return the factor for the current, P or Q, or 0 while nothing flows to tell it by."""
        binding = self._bindings[quantity]
        if name not in self.units:
            start = level(size, 0.75)
            unit = binding.unit or (self.units.get("p", "") if name == "q" else "")
            if not unit and math.isnan(start):
                return 0.0
            self.units[name] = unit = unit or self._find_power_unit(name, quantity, start)
            if family(unit) == "current":
                self._need_kv(binding, f"in {unit}")
            if unit == "pu_system" and name == "p":
                self._remark(f"P and Q are per unit of the system base, {self._system_mva:g} MVA.")
            if start * self._factor(unit) > 2 * LOADED[1] and name != "q" and not binding.by_hand:
                raise self._meter.error(
                    f"'{binding.label}' gives {start * self._factor(unit):.3g} times the rating of "
                    f"{self._machine.mva:g} MVA. Check 'mva' and 'kv'. If the unit is what is "
                    "wrong, " + paste(binding, quantity, f'unit = "{unit}"')
                )
            if name != "q":
                self._doubt_rating("load", start, unit, _USUAL_LOAD, "mva")
        return self._factor(self.units[name])

    def _find_power_unit(self, name: str, quantity: str, start: float) -> str:
        binding = self._bindings[quantity]
        physical = ("A", "kA") if name == "i" else ("MW", "kW", "W")
        factors = {unit: self._factor(unit) for unit in (binding.usual or "pu", *physical)}
        fits = inference.fitting(start, factors, LOADED)
        # A file is per unit throughout or not at all, unless the size says otherwise.
        likely = binding.usual or ("pu" if self.units["u"] == "pu" else physical[0])
        if likely in fits or (not fits and start * factors[likely] < LOADED[0]):
            fits = [likely]
        if len(fits) != 1:
            raise self._meter.error(
                f"'{binding.label}' is about {start:.4g}, which could be in "
                f"{' or '.join(fits or factors)}. With the right unit, "
                + paste(binding, quantity, f'unit = "{physical[0]}"')
            )
        if fits != ["pu_system"]:
            what = "The current is" if name == "i" else "The power is"
            self._remark(f"{what} in {fits[0]}: {start:.5g} is {start * factors[fits[0]]:.3f} pu.")
        return fits[0]

    def _find_sign(self, quantity: str, p: Floats, q: Floats) -> float:
        if self._bindings[quantity].scale is not None:
            return 1.0
        what = "power" if quantity == "p" else "current"
        loaded = np.abs(p) > LOADED[0]
        if loaded.sum() >= max(1, min(len(p), inference.START_ROWS) // 4):
            if level(p[loaded]) > 0:
                return 1.0
            self._remark(
                f"The {what} is counted toward the generator, so its sign was reversed. For a unit "
                f"that is motoring or pumping, give '{quantity}' `scale = 1` under `channels`."
            )
            return -1.0
        if quantity != "p" and abs(reactive := level(q)) > _CLEARLY_REACTIVE:
            raise self._meter.error(
                "with no active power, the current's direction is unknown: the unit either "
                f"delivers or absorbs {abs(reactive) * self._machine.mva:.3g} Mvar. Use 1 if the "
                "current is counted away from the generator and -1 if toward it, and "
                + paste(self._bindings[quantity], quantity, "scale = 1")
            )
        return 0.0

    def _find_line(
        self, name: str, values: Floats, known: dict[str, Floats]
    ) -> optional.Line | None:
        binding, rated = self._bindings[name], self._machine.frequency
        if name in ("frequency", "omega"):
            self._check_rated_frequency(binding, level(values))
            line = optional.speed_line(binding, values, rated)
            if line and name == "frequency":
                line = optional.Line(line.gain * rated, line.offset * rated)
        elif name == "delta":
            unit = self._meter.angle_unit or self._either("phi", "u_real")[1].unit
            line = optional.rotor_angle_line(binding, values, unit, self._machine, known)
        else:
            line = optional.input_line(name, binding, values, self._factor)
        if line is None:
            self._remark(
                f"'{binding.label}' was left out: its values do not fit the {IN_WORDS[name]} in a "
                f"known unit and reference. To use it, give '{name}' its column and unit under "
                "`channels`."
            )
        return line

    def _check_rated_frequency(self, binding: Binding, hertz: float) -> None:
        others = {50.0, 60.0} - {self._machine.frequency}
        if binding.unit in ("", "Hz") and any(abs(hertz - rated) < 1 for rated in others):
            raise self._meter.error(
                f"'{binding.label}' is about {hertz:.4g} Hz, but the machine data has "
                f"frequency = {self._machine.frequency:g}. Correct the machine data."
            )
