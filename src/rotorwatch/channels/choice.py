"""Try each of a generator's candidates on the first samples, and choose. If two suit it, stop."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from rotorwatch._base.errors import InputError
from rotorwatch.channels.candidates import POWERS, Candidate
from rotorwatch.channels.first_samples import (
    CLEAR_LOAD,
    FEWEST_ALIKE,
    FIRST_SAMPLES,
    LOADED,
    FirstSamples,
    Mismatch,
    level,
    middle,
)
from rotorwatch.channels.mapping import PhasorScaling, Scaling, delivered, sequence_weights
from rotorwatch.channels.meaning import FROM_WAVEFORM, Mark, Role
from rotorwatch.channels.terminal import choice_error
from rotorwatch.channels.units import PEAK, VoltageUnit, angle_unit, power_unit, voltage_unit
from rotorwatch.io.cells import Floats
from rotorwatch.io.units import UNITS

_LEAST_IN_SEQUENCE = 0.6  # of the phases' mean size
_MOST_UNBALANCE = 0.35  # of the other sequence to the main one; a dead phase gives 0.5

_UNEQUAL_POWERS = 0.3  # of a phase's mean apparent power; a generator's phases are far closer


def phasor_scaling(
    start: FirstSamples, candidate: Candidate, reverse: bool
) -> tuple[PhasorScaling, str]:
    """Return the scaling that gives a candidate in its own unit, and any remark on its angle."""
    first, second = candidate.first, candidate.second
    weights, scale = sequence_weights(candidate.phases, reverse), first.scale or 1.0
    if second is None:
        return PhasorScaling(first.names, (), True, weights, abs(scale)), ""
    if candidate.form[1] not in ("phi", "i_angle"):
        return PhasorScaling(
            first.names, second.names, False, weights, scale, second.scale or 1.0
        ), ""
    unit, remark = angle_unit(start, candidate.form[1], second)
    radians = (UNITS[unit].size if unit else np.nan) * (second.scale or 1.0)
    signed = weights if scale > 0 else tuple(-weight for weight in weights)
    return PhasorScaling(first.names, second.names, True, signed, abs(scale), radians), remark


def is_reversed(start: FirstSamples, candidates: Iterable[Candidate]) -> bool:
    """Whether the first true set of phases comes in the order A, C, B."""
    for candidate in candidates:
        if len(candidate.phases) > 1 and candidate.second:
            for reverse in (False, True):
                if _is_balanced(start, candidate, reverse):
                    return reverse
    return False


def confirm_phases(start: FirstSamples, candidate: Candidate, reverse: bool) -> None:
    """Refuse several columns that are not the phases of one set, in this order."""
    if len(candidate.phases) == 1 or _is_balanced(start, candidate, reverse) is not False:
        return
    if candidate.second and _is_balanced(start, candidate, not reverse):
        problem = "come in the opposite order to the other phases, so two of them are swapped"
    else:
        apart = f"120° apart at {start.machine.frequency:g} Hz" if candidate.second else "alike"
        problem = f"are not three phases {apart}"
    raise start.terminal.error(
        f"'{candidate.first.label}' {problem}. Check `frequency`. If a column is dead or is of "
        "something else, name one sound phase, or the right columns, under `channels`.",
        Mismatch,
    )


def _is_balanced(start: FirstSamples, candidate: Candidate, reverse: bool) -> bool | None:
    """Whether a few of the first samples are one set's, or None if there are no samples."""
    scaling, _ = phasor_scaling(start, candidate, reverse)
    sizes = start.values(candidate.first) * scaling.first_gain
    if candidate.second and not scaling.is_polar:
        sizes = np.hypot(sizes, start.values(candidate.second) * scaling.second_gain)
    mean, main = sizes.mean(axis=0), scaling.read(start.columns)[0]
    if candidate.second:
        other_scaling = scaling._replace(weights=sequence_weights(candidate.phases, not reverse))
        other = other_scaling.read(start.columns)[0]
    else:
        other = np.ptp(sizes, axis=0)
    is_set = (main > _LEAST_IN_SEQUENCE * mean) & (other < _MOST_UNBALANCE * main)
    is_set = is_set[np.isfinite(main) & (mean > 0)]
    if not len(is_set):
        return None
    # A fault may follow the first few samples, and a current may begin as an idle unit's noise.
    fewest = min(FEWEST_ALIKE, len(is_set))
    is_lasting = np.convolve(is_set, np.ones(FIRST_SAMPLES), "valid").max() >= FIRST_SAMPLES
    return bool(
        is_set[:fewest].all() or 2 * is_set[:FIRST_SAMPLES].sum() > FIRST_SAMPLES or is_lasting
    )


class VoltageTrial(NamedTuple):
    """`u` and `phi` are in per unit and radians."""

    candidate: Candidate
    scaling: PhasorScaling
    unit: VoltageUnit
    u: Floats
    phi: Floats
    remarks: list[str]


class PowerTrial(NamedTuple):
    """`p` and `q` are in per unit as they are counted, and `size` is the current or the power."""

    candidate: Candidate
    current: PhasorScaling | None
    scalings: dict[str, Scaling]
    unit: str
    p: Floats
    q: Floats
    size: Floats
    remarks: list[str]


def try_voltage(start: FirstSamples, reverse: bool, candidate: Candidate) -> VoltageTrial | None:
    """Read a voltage, unless it is dead and has no stated unit."""
    scaling, remark = phasor_scaling(start, candidate, reverse)
    confirm_phases(start, candidate, reverse)
    size, phi = scaling.read(start.columns)
    from_waveform = bool(candidate.second and candidate.second.columns[0].kind == FROM_WAVEFORM)
    unit = voltage_unit(start, candidate, size, from_waveform=from_waveform)
    if unit is None or np.isnan(scaling.second_gain):
        return None
    remarks = [remark, *unit.remarks]
    return VoltageTrial(
        candidate, scaling.times(unit.factor), unit, size * unit.factor, phi, remarks
    )


def try_power(
    start: FirstSamples, reverse: bool, voltage: VoltageTrial, candidate: Candidate
) -> PowerTrial:
    """Read a current, or P and Q."""
    in_per_unit = voltage.unit.unit in ("pu", PEAK)
    if candidate.form == POWERS:
        return _try_powers(start, candidate, in_per_unit)
    scaling, said = phasor_scaling(start, candidate, reverse)
    size, angle = scaling.read(start.columns)
    largest = np.fmax.reduce(np.abs(start.values(candidate.first))) * abs(scaling.first_gain)
    quantity, binding = candidate.form[0], candidate.first
    unit, remark = power_unit(start, quantity, binding, size, beside_per_unit=in_per_unit)
    factor = start.factor(unit)
    if voltage.unit.unit == PEAK and unit == "pu":
        factor *= voltage.unit.factor
    if len(candidate.phases) > 1 and 2 * np.sum(largest * factor > CLEAR_LOAD) > len(largest):
        confirm_phases(start, candidate, reverse)
    p, q = delivered(voltage.u, voltage.phi, size * factor, angle)
    return PowerTrial(
        candidate, scaling.times(factor), {}, unit, p, q, size * factor, [said, remark]
    )


def _try_powers(start: FirstSamples, candidate: Candidate, in_per_unit: bool) -> PowerTrial:
    active, reactive = candidate.bindings.values()
    phases = [start.values(binding) * (binding.scale or 1.0) for binding in (active, reactive)]
    p, q = (values.sum(axis=0) for values in phases)
    unit, remark = power_unit(start, "p", active, np.hypot(p, q), beside_per_unit=in_per_unit)
    factors = start.factor(unit), start.factor(reactive.unit or unit)
    p, q = p * factors[0], q * factors[1]
    size = np.hypot(p, q)
    if len(phases[0]) > 1 and not active.by_hand:
        spread = level(np.ptp(phases[0], axis=0)) * factors[0]
        if spread > _UNEQUAL_POWERS * max(level(size), CLEAR_LOAD) / len(phases[0]):
            raise start.terminal.error(
                f"'{active.label}' are too unequal to be the powers of three phases. Name the "
                "right columns for 'p' and 'q' under `channels`.",
                Mismatch,
            )
    scalings = {
        quantity: Scaling(binding.names, factor * (binding.scale or 1.0))
        for (quantity, binding), factor in zip(candidate.bindings.items(), factors, strict=True)
    }
    added = f"The powers of '{candidate.title}' were added." * (len(phases[0]) > 1)
    return PowerTrial(candidate, None, scalings, unit, p, q, size, [remark, added])


def with_counted_powers_apart(powers: Iterable[Candidate], voltage: Candidate) -> list[Candidate]:
    """P1, P2 and P3 may be three units', unless the voltage's phases are counted in that way."""
    are_phases = len(voltage.phases) > 1 and voltage.first.mark is Mark.NUMBER
    found = []
    for candidate in powers:
        is_counted = candidate.form == POWERS and candidate.first.mark is Mark.NUMBER
        found += [candidate, *(candidate.members() if is_counted and not are_phases else ())]
    return found


Trial = TypeVar("Trial", bound=VoltageTrial | PowerTrial)

# pu within which two candidates are one measurement. Forms of one circuit, such as a phase and the
# positive sequence, may be further apart than two circuits that are to count as the same.
_SAME_VOLTAGE = {True: 0.05, False: 0.01}
_SAME_POWER = {True: 0.06, False: 0.02}
_MINOR_SHARE = 0.5  # of I1, above which I2 or I0 is no minor sequence but another circuit


def choose_voltage(
    start: FirstSamples, reverse: bool
) -> tuple[VoltageTrial | None, list[VoltageTrial]]:
    """Return the voltage, or None while it is not up, and all that suit the rating."""
    candidates = start.terminal.voltages
    whole = [candidate for candidate in candidates if candidate.second] or candidates
    outcomes = _tried(start, "voltage", whole, partial(try_voltage, start, reverse))
    fitting = [t for t in outcomes if isinstance(t, VoltageTrial) and t.unit.fits]
    fitting = [trial for trial in fitting if not _is_minor(trial, fitting)]
    if fitting:
        likely = [t for t in fitting if t.candidate.first.role is not Role.AUXILIARY] or fitting
        return _the_one(start, "voltage", likely, _same_voltage), fitting
    if isinstance(outcomes[0], Mismatch):
        raise outcomes[0]
    return outcomes[0] if isinstance(outcomes[0], VoltageTrial) else None, []


def choose_power(
    start: FirstSamples, reverse: bool, voltage: VoltageTrial, fitting: Sequence[VoltageTrial]
) -> tuple[PowerTrial, np.ndarray]:
    """Return the current or the powers, and the samples on which the load is judged."""
    terminal = start.terminal
    candidates = [c for c in terminal.powers if c.second and c.first.role is not Role.AUXILIARY]
    if candidates[0].first.is_given:
        candidates = [c for c in candidates if c.first.is_given == candidates[0].first.is_given]
        candidates = candidates[:1] if candidates[0].first.columns[0].is_native else candidates
    # A current that is named with a voltage of another level is measured elsewhere.
    elsewhere = {c.first.owner for c in terminal.voltages if c.second} - {""}
    elsewhere -= {trial.candidate.first.owner for trial in (voltage, *fitting)}
    candidates = [c for c in candidates if c.first.owner not in elsewhere] or candidates
    candidates = with_counted_powers_apart(candidates, voltage.candidate)
    outcomes = _tried(start, "current", candidates, partial(try_power, start, reverse, voltage))
    trials = [outcome for outcome in outcomes if isinstance(outcome, PowerTrial)]
    mismatches = [outcome for outcome in outcomes if isinstance(outcome, Mismatch)]
    if not trials:
        raise mismatches[0]
    rows = _first_loaded(trials)
    if len(outcomes) == 1 and not trials[0].candidate.is_minor_sequence:
        return trials[0], rows
    if not len(rows):
        return trials[0], rows
    loads = [middle(trial.size[rows]) for trial in trials]
    suited = _suited(start, trials, loads, {t.candidate.first.owner for t in fitting}, voltage)
    if not suited or (mismatches and not max(middle(t.size[rows]) for t in suited) > CLEAR_LOAD):
        raise mismatches[0] if mismatches else choice_error(terminal, "current", candidates)
    what = "power" if any(trial.candidate.form == POWERS for trial in suited) else "current"
    return _the_one(start, what, suited, partial(_same_power, rows)), rows


def _tried(
    start: FirstSamples,
    what: str,
    candidates: Sequence[Candidate],
    attempt: Callable[[Candidate], object],
) -> list[object]:
    """Return each candidate's trial or its mismatch. A false set gives way to its members."""
    outcomes: list[object] = []
    for candidate in candidates:
        try:
            outcomes.append(attempt(candidate))
        except Mismatch as mismatch:
            outcomes += _tried(start, what, candidate.members(), attempt) or [mismatch]
        except InputError:
            if len({other.first.circuit for other in candidates}) == 1:
                raise
            # Stating this one's unit under `channels` would also choose it.
            raise choice_error(start.terminal, what, candidates) from None
    return outcomes


def _is_minor(trial: VoltageTrial, fitting: Sequence[VoltageTrial]) -> bool:
    """A sequence set has one large member. The others may well fit the rating in another unit."""

    def written(voltage: VoltageTrial) -> float:
        return middle(voltage.u[:FIRST_SAMPLES]) / voltage.unit.factor

    first = trial.candidate.first
    return trial.candidate.phases[0] in ("+", "-", "0") and any(
        (other.candidate.first.circuit, other.candidate.first.unit) == (first.circuit, first.unit)
        and written(trial) < _MINOR_SHARE * written(other)
        for other in fitting
    )


def _first_loaded(trials: Sequence[PowerTrial]) -> np.ndarray:
    """Return the first samples under load, or just the first ones if there is no lasting load."""
    size = np.fmax.reduce([trial.size for trial in trials])
    loaded = np.flatnonzero(size > CLEAR_LOAD)[:FIRST_SAMPLES]
    known = np.flatnonzero(np.isfinite(size))[:FIRST_SAMPLES]
    return loaded if len(loaded) == len(known) else known


def _suited(
    start: FirstSamples,
    trials: Sequence[PowerTrial],
    loads: Sequence[float],
    with_voltage: set[str],
    voltage: VoltageTrial,
) -> list[PowerTrial]:
    """Leave out the candidates that the numbers, or their names, rule out."""
    sized = list(zip(trials, loads, strict=True))
    main = {t.candidate.first.circuit: load for t, load in sized if t.candidate.phases == ("+",)}
    sized = [
        (trial, load)
        for trial, load in sized
        if not trial.candidate.is_minor_sequence
        or trial.candidate.phases == voltage.candidate.phases
        or load > max(CLEAR_LOAD, _MINOR_SHARE * main.get(trial.candidate.first.circuit, math.inf))
    ]
    sized = [(trial, load) for trial, load in sized if not load > LOADED[1]] or sized
    named = _named_for_generator(start, [trial for trial, _ in sized])
    sized = [(trial, load) for trial, load in sized if any(trial is other for other in named)]
    loaded = [trial.candidate.first for trial, load in sized if load > CLEAR_LOAD]
    if not loaded:
        return [trial for trial, _ in sized]
    # A small current is an auxiliary's, unless it could be the generator's while that idles.
    owners, role = {first.owner for first in loaded}, max(first.role for first in loaded)
    return [
        trial
        for trial, load in sized
        if load > CLEAR_LOAD
        or trial.candidate.first.role > role
        or (trial.candidate.first.owner in with_voltage - owners and owners & with_voltage)
    ]


def _named_for_generator(start: FirstSamples, trials: list[Trial]) -> list[Trial]:
    """Prefer `GEN` to `GSU`, unless the machine file says that the PMU is above the transformer."""
    named = [trial for trial in trials if trial.candidate.first.role is Role.GENERATOR]
    return named if named and not start.machine.transformer else trials


def _the_one(
    start: FirstSamples,
    what: str,
    trials: list[Trial],
    is_same: Callable[[Trial, Trial, bool], bool],
) -> Trial:
    """Return the first trial, if every other one is the same measurement or a part of it."""
    best, *others = _named_for_generator(start, trials)
    alternatives: list[Candidate] = []
    for other in others:
        one_circuit = other.candidate.first.circuit == best.candidate.first.circuit
        one_circuit &= other.candidate.phases != best.candidate.phases
        is_part = one_circuit and other.candidate.is_one_phase and not best.candidate.is_one_phase
        if not (is_part or is_same(best, other, one_circuit)):
            alternatives.append(other.candidate)
    if alternatives:
        raise choice_error(start.terminal, what, [best.candidate, *alternatives])
    return best


def _same_voltage(one: VoltageTrial, other: VoltageTrial, one_circuit: bool) -> bool:
    apart = np.abs(one.u - other.u * np.exp(1j * (other.phi - one.phi)))
    return middle(apart[:FIRST_SAMPLES]) < _SAME_VOLTAGE[one_circuit]


def _same_power(rows: np.ndarray, one: PowerTrial, other: PowerTrial, one_circuit: bool) -> bool:
    """Whether two agree, whichever way each is counted."""
    first, second = ((trial.p + 1j * trial.q)[rows] for trial in (one, other))
    apart = min(middle(np.abs(first - second)), middle(np.abs(first + second)))
    is_other_form = (one.candidate.form == POWERS) != (other.candidate.form == POWERS)
    return apart < _SAME_POWER[one_circuit or is_other_form]
