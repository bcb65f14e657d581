"""Find each channel's unit from its first samples. An optional one that fits none is left out."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.channels.candidates import Binding, Candidate
from rotorwatch.channels.first_samples import (
    CLEAR_LOAD,
    DEAD_VOLTAGE,
    DECISIVE,
    FEWEST_ALIKE,
    FIRST_SAMPLES,
    FULL_TURN,
    LOADED,
    RUNNING_VOLTAGE,
    USUAL_VOLTAGE,
    FirstSamples,
    Mismatch,
    fitting,
    level,
    middle,
)
from rotorwatch.channels.meaning import IN_WORDS
from rotorwatch.channels.terminal import entry
from rotorwatch.io.cells import Floats
from rotorwatch.io.units import UNITS, family
from rotorwatch.models.parameters import Machine

_CLEAR_DRIFT = 0.05  # rad that the frequency must account for, to tell the angle's unit by it
_LARGEST_OFFSET = 5.0  # Hz from nominal; beyond it the frequency is no guide

PEAK = "per unit of its peak"  # as simulators give waveforms
_VOLTAGE_UNITS = {
    "pu": "per unit",
    "%": "per cent",
    **{f"{u}_ll": f"{u} line to line" for u in ("V", "kV")},
    **{f"{u}_ln": f"{u} line to neutral" for u in ("V", "kV")},
}
FAR_TOO_HIGH = 1.6  # pu; a steady voltage above it shows that the unit or the rating is wrong
_LONGEST_FAULT = 60  # samples, about a second
_CLIMB = (5, 1.004)  # samples, and the factor by which a machine that is being excited rises

_ON_BRANCH = (0.0, 50.0)  # pu of the grid's base, from an open line to the largest
_FAR_TOO_LARGE = 2 * LOADED[1]  # pu; only a fault draws more

# rad. Saturation and wrong reactances stay within this of the steady-state rotor angle.
_ROTOR_ANGLE_MARGIN = math.radians(20)
_PLAUSIBLE = {"tm": (-0.2, 2.0), "ef": (0.3, 6.0)}  # pu
_UNSTATED_UNITS = {"tm": ("pu", "MW"), "ef": ("pu",)}
_NOMINAL_SPEED = (0.9, 1.1)  # pu
_LARGEST_DEVIATION = 0.05  # pu


def angle_unit(start: FirstSamples, quantity: str, binding: Binding) -> tuple[str, str]:
    """Return `deg` or `rad`, and a remark if it had to be inferred."""
    if binding.unit:
        return binding.unit, ""
    terminal = start.terminal
    others = [
        candidate.second
        for candidate in terminal.voltages + terminal.powers
        if candidate.second and candidate.form[1] in ("phi", "i_angle")
    ]
    stated = [b.unit for b in [*others, terminal.bindings.get("delta")] if b and b.unit]
    if stated:
        return stated[0], ""
    angles = [phase for other in others for phase in start.values(other)]
    if not any(np.isfinite(phase).any() for phase in angles):
        return "", ""
    unit, reason = _by_values(angles, _drift(start))
    if not unit and binding.usual:
        unit, reason = binding.usual, "that is usual in this kind of file"
    is_native = any(other.by_hand or other.label == "phi" for other in others)
    if not unit and is_native and np.nanmax(np.abs(angles)) <= math.tau:
        unit, reason = "rad", "no other unit is given"
    if not unit:
        raise terminal.error(
            f"'{binding.label}' could be in degrees or in radians. To state the unit, "
            + start.unit_advice(quantity, binding, ("deg", "rad"))
        )
    return unit, f"The angle is in {'degrees' if unit == 'deg' else 'radians'}, as {reason}."


def _drift(start: FirstSamples) -> Floats | None:
    """Return the radians by which the frequency says that the voltage turns in each step."""
    if not start.terminal.has("frequency"):
        return None
    offset = start.values(start.terminal.bindings["frequency"])[0, 1:] - start.machine.frequency
    turn = math.tau * offset * np.diff(start.seconds)
    return np.where(np.abs(offset) < _LARGEST_OFFSET, turn, np.nan)


def _by_values(angles: Sequence[Floats], drift: Floats | None) -> tuple[str, str]:
    """Return `deg`, `rad` or nothing, and the evidence. The voltage's angle comes first."""
    steps = np.diff(angles[0])
    if drift is not None:
        known = np.isfinite(steps) & np.isfinite(drift)
        expected = float(drift[known].sum())
        for unit, turn in (("rad", math.tau), ("deg", 360.0)):
            moved = (steps[known] - turn * np.rint(steps[known] / turn)).sum() * UNITS[unit].size
            if abs(expected) > _CLEAR_DRIFT and 0.8 < moved / expected < 1.25:
                return unit, "it turns as the frequency says"
    columns = [finite for values in angles if len(finite := values[np.isfinite(values)])]
    if any(np.any(np.abs(np.abs(np.diff(values)) - 360) < 30) for values in columns):
        return "deg", "it wraps by 360"
    if any(level(np.abs(values)) > FULL_TURN for values in columns):
        return "deg", "it starts beyond 2π"
    every = np.concatenate(columns)
    if np.abs(every).max() <= FULL_TURN:
        if np.any(np.abs(np.abs(steps) - math.tau) < 0.5):
            return "rad", "it wraps by 2π"
        # Radians lie within ±π, or from 0 to 2π.
        if len(columns) > 1 and (every.min() >= 0 or np.abs(every).max() <= FULL_TURN / 2):
            return "rad", "every angle stays within 2π"
    return "", ""


class VoltageUnit(NamedTuple):
    """`fits` says that the voltage is a running machine's in it, and `is_stated` that it holds
    whatever the values are."""

    unit: str
    factor: float
    fits: bool
    is_stated: bool
    remarks: list[str]


def voltage_unit(
    start: FirstSamples, candidate: Candidate, size: Floats, *, from_waveform: bool
) -> VoltageUnit | None:
    """Return the unit, or None while the voltage is not up and nothing states it."""
    binding = candidate.first
    if family(binding.unit) == "voltage":
        start.need_kv(binding, f"in {binding.unit}")
    size = size[size > 0]
    first = level(size)
    factors = _readings(start, candidate, from_waveform)
    if binding.unit in factors and PEAK not in factors:
        factor = factors[binding.unit]
        if binding.is_given or not first * factor > FAR_TOO_HIGH:
            fits = bool(_runs(size, {binding.unit: factor}))
            return VoltageUnit(
                binding.unit, factor, fits, True, _doubts(start, binding.unit, first)
            )
    usual = binding.usual if binding.usual in factors else ""
    runs = _runs(size, factors)
    if not all(_fits_only_in_dip(size * factors[unit]) for unit in {run.unit for run in runs}):
        return _by_runs(start, candidate, runs, factors, usual)
    if usual and not first * min(factors.values()) > RUNNING_VOLTAGE[1]:
        return VoltageUnit(usual, factors[usual], False, False, _doubts(start, usual, first))
    if not first * np.nanmax([*factors.values()]) > DEAD_VOLTAGE:
        return None
    raise mismatch(start, candidate, first)


def mismatch(start: FirstSamples, candidate: Candidate, size: float) -> Exception:
    """Word the error for a voltage that is no running machine's in any unit."""
    binding = candidate.first
    if binding.unit != "pu":
        start.need_kv(binding, f"about {size:.4g}, which is not per unit")
    return start.terminal.error(
        f"'{binding.label}' is about {size:.4g} {binding.unit or 'in its unit'}, which does not "
        f"fit the generator's rated voltage, kv = {start.machine.kv}. That must be the rated "
        "line-to-line voltage where the PMU measures. If the unit is what is wrong, "
        + start.unit_advice(candidate.form[0], binding, _VOLTAGE_UNITS),
        Mismatch,
    )


class _Run(NamedTuple):
    """Consecutive samples that fit one unit."""

    unit: str
    samples: int
    size: float


def _readings(start: FirstSamples, candidate: Candidate, from_waveform: bool) -> dict[str, float]:
    """Return the factor to per unit for each unit that the header allows."""
    stated, between_lines = candidate.first.unit, len(candidate.phases[0]) == 2
    factors = {
        unit: start.factor(unit)
        for unit in _VOLTAGE_UNITS
        if unit.startswith(stated)
        and (unit != "%" or stated)
        and (unit == stated or not (between_lines and unit.endswith("_ln")))
    }
    return factors | ({PEAK: math.sqrt(2)} if from_waveform and "pu" in factors else {})


def _runs(size: Floats, factors: Mapping[str, float]) -> list[_Run]:
    """Split the samples by the unit that they fit, leaving out glitches and the run-up."""
    if not len(size):
        return []
    step, rise = _CLIMB
    if len(size) > 3 * step and (rises := size[step:] > rise * size[:-step])[: 2 * step].all():
        size = size[len(size) if rises.all() else rises.argmin() :]
    ends = [fitting(end, factors, RUNNING_VOLTAGE) for end in np.sort(size)[:: len(size) - 1 or 1]]
    if ends and len(ends[0]) == 1 and ends[0] == ends[-1]:
        return [_Run(ends[0][0], len(size), middle(size[:FIRST_SAMPLES]))]
    runs = []
    for units, alike in groupby(size.tolist(), lambda x: fitting(x, factors, RUNNING_VOLTAGE)):
        values = list(alike)
        if len(values) >= min(FEWEST_ALIKE, len(size)):
            runs += [_Run(u, len(values), middle(np.array(values[:FIRST_SAMPLES]))) for u in units]
    return runs


def _fits_only_in_dip(u: Floats) -> bool:
    """Whether a voltage, in pu, suits its rating only while a fault holds it down."""
    fits = np.flatnonzero((u >= RUNNING_VOLTAGE[0]) & (u <= RUNNING_VOLTAGE[1]))
    high = np.flatnonzero(u > FAR_TOO_HIGH)
    if len(high) < FEWEST_ALIKE:
        return False
    if np.sum(high < fits[0]) < FEWEST_ALIKE:  # the first samples decide, if there are enough
        return len(fits) < min(DECISIVE, len(high))
    return len(high) > len(fits) or np.sum(high > fits[-1]) >= FEWEST_ALIKE


def _by_runs(
    start: FirstSamples,
    candidate: Candidate,
    runs: list[_Run],
    factors: Mapping[str, float],
    usual: str,
) -> VoltageUnit:
    """The first samples decide, unless they are few and could as well be a fault's."""
    totals: Counter[str] = Counter()
    for run in runs:
        totals[run.unit] += run.samples
    taken = runs[0]
    longest = next(run for run in runs if totals[run.unit] == max(totals.values()))
    is_fault = longest.size < taken.size and totals[longest.unit] <= _LONGEST_FAULT
    is_doubtful = longest.unit != taken.unit and not is_fault
    is_either = any(run.size == taken.size and run.unit != taken.unit for run in runs)
    quantity, binding = candidate.form[0], candidate.first
    if usual in totals and taken.samples < DECISIVE:
        taken = next(run for run in runs if run.unit == usual)
    elif is_either or (is_doubtful and taken.samples < DECISIVE):
        units = [unit for unit in totals if unit != PEAK]
        raise start.terminal.error(
            f"'{binding.label}' starts at about {taken.size:.4g} and could be in "
            f"{' or '.join(totals)}. To state the unit, "
            + start.unit_advice(quantity, binding, units)
        )
    factor, remarks = factors[taken.unit], []
    if taken.unit != usual:
        words = _VOLTAGE_UNITS.get(taken.unit, taken.unit)
        remarks = [f"The voltage is in {words}: {taken.size:.5g} is {taken.size * factor:.3f} pu."]
    if is_doubtful and longest.unit not in (taken.unit, PEAK):
        remarks.append(
            f"Later it is {longest.size * factor:.3f} pu. If that is the true level and the first "
            f"is not, add under `channels`: "
            f"{entry(start.machine, quantity, binding, unit=longest.unit)}"
        )
    remarks += _doubts(start, "pu" if taken.unit == PEAK else taken.unit, taken.size)
    return VoltageUnit(taken.unit, factor, True, False, remarks)


def _doubts(start: FirstSamples, unit: str, size: float) -> list[str]:
    if family(unit) == "pu":
        return []
    return list(
        filter(
            None, [start.rating_doubt("voltage", size * start.factor(unit), USUAL_VOLTAGE, "kv")]
        )
    )


class PowerUnit(NamedTuple):
    """A key of `UNITS`, and how it was found if it was not stated."""

    unit: str
    remark: str = ""


def power_unit(
    start: FirstSamples, quantity: str, binding: Binding, size: Floats, *, beside_per_unit: bool
) -> PowerUnit:
    """Return the unit of a current's magnitude or of an apparent power."""
    physical = ("MW", "kW", "W") if quantity == "p" else ("A", "kA")
    found = PowerUnit(binding.unit)
    if not found.unit:
        # A file is per unit throughout or not at all, unless the size says otherwise.
        is_scaled = abs(binding.scale or 1.0) != 1
        likely = binding.usual or ("pu" if beside_per_unit or is_scaled else physical[0])
        found = _by_size(start, quantity, binding, level(size), likely, physical)
    if family(found.unit) == "current":
        start.need_kv(binding, f"in {found.unit}")
    if found.unit == "pu_system":
        text = f"P and Q are per unit of the system base, {start.system_mva:g} MVA."
        found = found._replace(remark=text)
    known = size[np.isfinite(size)] * start.factor(found.unit)
    is_too_large = np.sum(known <= _FAR_TOO_LARGE) < min(FEWEST_ALIKE, len(known))
    # All of a PSS/E export has one unit, and an equivalent of the grid often has a token rating.
    is_file_wide = bool(binding.unit) and binding.usual == "pu_system"
    if is_too_large and not (binding.is_given or is_file_wide or start.terminal.is_on_branch):
        raise start.terminal.error(
            f"'{binding.label}' gives {level(known):.3g} times the rating of "
            f"{start.machine.mva:g} MVA. Check 'mva' and 'kv'. If the unit is what is wrong, "
            + start.unit_advice(quantity, binding, (*physical, "pu")),
            Mismatch,
        )
    return found


def _has_sibling_in(start: FirstSamples, quantity: str, unit: str) -> bool:
    """Whether another column of this quantity suits the rating in a unit, which all then share."""
    others = (c.first for c in start.terminal.powers if c.form[0] == quantity and not c.first.unit)
    sizes = (level(np.abs(start.values(other)[0])) for other in others)
    return any(size * start.factor(unit) >= LOADED[0] for size in sizes)


def _by_size(
    start: FirstSamples,
    quantity: str,
    binding: Binding,
    size: float,
    likely: str,
    others: tuple[str, ...],
) -> PowerUnit:
    if math.isnan(size):
        return PowerUnit("pu")  # nothing flows yet, in any unit
    factors = {unit: start.factor(unit) for unit in (binding.usual or "pu", *others)}
    fits = fitting(size, factors, _ON_BRANCH if start.terminal.is_on_branch else LOADED)
    is_small = size * factors[likely] < LOADED[0]
    if likely in fits or (is_small and (not fits or _has_sibling_in(start, quantity, likely))):
        fits = [likely]
    elif likely == "pu_system" and fits and size * factors[fits[0]] < CLEAR_LOAD:
        fits = [likely, *fits]  # an overload, or next to no load
    if len(fits) != 1:
        raise start.terminal.error(
            f"'{binding.label}' is about {size:.4g}, which could be in "
            f"{' or '.join(fits or factors)}. To state the unit, "
            + start.unit_advice(quantity, binding, fits or factors),
            InputError if fits else Mismatch,
        )
    what, unit = "power" if quantity == "p" else "current", fits[0]
    return PowerUnit(unit, f"The {what} is in {unit}: {size:.5g} is {size * factors[unit]:.3f} pu.")


class GainOffset(NamedTuple):
    """An optional channel's native value is `gain` × the file's value + `offset`."""

    gain: float
    offset: float = 0.0


def optional_unit(
    start: FirstSamples, quantity: str, angle_unit: str, known: Mapping[str, Floats]
) -> GainOffset | None:
    """Return how to read a channel that has values. `known` has the native voltage and power."""
    binding, rated = start.terminal.bindings[quantity], start.machine.frequency
    if binding.columns[0].is_native and not binding.by_hand:
        return GainOffset(1.0)
    scale = binding.scale or 1.0
    values = start.values(binding)[0] * scale
    if quantity in ("frequency", "omega"):
        _check_rated_frequency(start, binding, level(values))
        found = _speed_unit(binding, values[np.isfinite(values)], rated)
        if found and quantity == "frequency":
            found = GainOffset(found.gain * rated, found.offset * rated)
    elif quantity == "delta":
        found = _rotor_angle_unit(binding, values, angle_unit, start.machine, known)
    else:
        found = _input_unit(quantity, binding, values, start.factor)
    return found and found._replace(gain=found.gain * scale)


def left_out(quantity: str, binding: Binding) -> str:
    """Say that an optional channel fits no unit."""
    return (
        f"'{binding.label}' was left out: its values do not fit the {IN_WORDS[quantity]} in a "
        f"known unit and reference. To use it, give '{quantity}' its column and unit under "
        "`channels`."
    )


def _check_rated_frequency(start: FirstSamples, binding: Binding, hertz: float) -> None:
    others = {50.0, 60.0} - {start.machine.frequency}
    if binding.unit in ("", "Hz") and any(abs(hertz - rated) < 1 for rated in others):
        raise start.terminal.error(
            f"'{binding.label}' is about {hertz:.4g} Hz, but the machine data has "
            f"frequency = {start.machine.frequency:g}. Correct the machine data."
        )


def _speed_unit(binding: Binding, values: Floats, rated: float) -> GainOffset | None:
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
        return GainOffset(gains[whole[0]])
    if unit and unit != "rpm" and abs(size * gains[unit]) < _LARGEST_DEVIATION:
        return GainOffset(gains[unit], 1.0)
    return GainOffset(gains[unit]) if binding.by_hand and unit else None


def _rotor_angle_unit(
    binding: Binding, values: Floats, angle_unit: str, machine: Machine, known: Mapping[str, Floats]
) -> GainOffset | None:
    """Read a rotor angle, unless it is against another machine, as simulators often give it."""
    unit = binding.unit or binding.usual or angle_unit
    gain = UNITS[unit].size if family(unit) == "angle" else 1.0
    xq, u = machine.xq + (machine.transformer.x if machine.transformer else 0.0), known["u"]
    steady = known["phi"] + np.arctan2(xq * known["p"], u * u + xq * known["q"])
    steady -= math.radians((machine.transformer and machine.transformer.shift) or 0.0)
    apart = np.abs(np.angle(np.exp(1j * (values * gain - steady))))
    is_foreign = level(apart) > _ROTOR_ANGLE_MARGIN
    return None if is_foreign and not binding.by_hand else GainOffset(gain)


def _input_unit(
    name: str, binding: Binding, values: Floats, factor: Callable[[str], float]
) -> GainOffset | None:
    """Read the torque or the field voltage. `factor` turns a unit into per unit."""
    unit = binding.unit or binding.usual
    factors = {u: factor(u) for u in ([unit] if unit else _UNSTATED_UNITS[name])}
    fits = fitting(level(values), factors, _PLAUSIBLE[name])
    fits = fits or list(factors) * binding.by_hand
    return GainOffset(factors[fits[0]]) if fits else None
