"""Settle how a generator's channels are read, from its names and its first valid samples.

That takes a third of a millisecond, and thousands of a stream's generators start in one frame.
So `is_plain` and `UsualRanges` tell when doing it again could only give the same answer.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rotorwatch._base.wording import listed
from rotorwatch.channels.candidates import POWERS, Binding, Candidate
from rotorwatch.channels.choice import (
    PowerTrial,
    VoltageTrial,
    choose_power,
    choose_voltage,
    is_reversed,
)
from rotorwatch.channels.first_samples import (
    CLEAR_LOAD,
    DECISIVE,
    LOADED,
    USUAL_LOAD,
    USUAL_VOLTAGE,
    FirstSamples,
    level,
    middle,
)
from rotorwatch.channels.mapping import PhasorScaling, Recipe, Scaling, sequence_weights
from rotorwatch.channels.meaning import Mark
from rotorwatch.channels.terminal import Terminal, entry, paste
from rotorwatch.channels.units import left_out, mismatch, optional_unit
from rotorwatch.io.cells import Floats
from rotorwatch.io.units import family
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import OPTIONAL_CHANNELS
from rotorwatch.recording.samples import Mask

_USUAL_POWER_FACTOR = 0.7  # a loaded generator's is higher, and 120° from there it is not

_USUAL_OFFSET = 1.0  # Hz from the rated frequency


class Evidence(IntEnum):
    """How much the samples have shown. Only a unit under load shows all."""

    NONE = 0
    STATED = 1  # the voltage is not up, but its unit is stated
    VOLTAGE = 2
    LOAD = 3


class Resolution(NamedTuple):
    """How to read a generator, before `sign` is applied to its power.

    `peak_generation` is the active power that shows the sign, or 0. `doubt` is the refusal of a
    recording that never shows it. `awaited` are the optional channels that have had no values yet.
    """

    recipe: Recipe
    bindings: dict[str, Binding]
    evidence: Evidence
    sign: float
    peak_generation: float
    is_sign_fixed: bool
    doubt: str
    awaited: list[str]
    remarks: list[str]


@np.errstate(all="ignore")
def settle(start: FirstSamples) -> Resolution | None:
    """Return the resolution, or None while there is no voltage to go by."""
    terminal = start.terminal
    phasors = [c for c in terminal.voltages + terminal.powers if c.form != POWERS]
    reverse = is_reversed(start, phasors)
    voltage, fitting = choose_voltage(start, reverse)
    if voltage is None:
        return None
    if terminal.is_voltage_alone:
        evidence = Evidence.LOAD if voltage.unit.fits else Evidence(voltage.unit.is_stated)
        recipe, bindings = Recipe(voltage.scaling, None, {}), voltage.candidate.bindings
        said = list(filter(None, voltage.remarks))
        return Resolution(recipe, bindings, evidence, 1.0, 0.0, True, "", [], said)
    power, rows = choose_power(start, reverse, voltage, fitting)
    load, p, q = (
        middle(values[rows[: 2 * DECISIVE - 1]]) for values in (power.size, power.p, power.q)
    )
    evidence = Evidence.STATED if voltage.unit.is_stated else Evidence.NONE
    if voltage.unit.fits:
        has_alternatives = len(terminal.powers) > 1 and not power.candidate.first.is_given
        evidence = (
            Evidence.LOAD
            if load > (CLEAR_LOAD if has_alternatives else LOADED[0])
            else Evidence.VOLTAGE
        )
    elif not voltage.unit.is_stated and power.current and load > LOADED[0]:
        raise mismatch(start, voltage.candidate, level(voltage.u) / voltage.unit.factor)
    remarks = [*voltage.remarks, *power.remarks]
    remarks += ["The phases come in the order A, C, B, and were taken so."] * reverse
    remarks += _confirm_letters(start, voltage, power, complex(p, q), reverse)
    if family(power.unit) != "pu" and load > 0 and not terminal.is_on_branch:
        remarks.append(start.rating_doubt("load", load, USUAL_LOAD, "mva"))

    quantity, binding = power.candidate.form[0], power.candidate.first
    is_fixed = binding.scale is not None or binding.columns[0].is_native or terminal.is_on_branch
    sign, doubt = -1.0 if p < -CLEAR_LOAD and not is_fixed else 1.0, ""
    bindings = voltage.candidate.bindings | power.candidate.bindings
    if sign < 0:
        remarks.append(reversal(start.machine, bindings))
    elif not is_fixed and p < LOADED[0]:
        if power.current and abs(q) > CLEAR_LOAD:
            doubt = _direction_doubt(start, quantity, binding, q)
        if doubt or p < -LOADED[0]:
            remarks.append(
                f"It starts at {100 * p:.2g} % of active power, too little to show which way the "
                f"{_flow(bindings)} is counted. It is read as it is until the unit carries load."
            )

    known = {"u": voltage.u, "phi": voltage.phi, "p": sign * power.p, "q": sign * power.q}
    wanted = [name for name in OPTIONAL_CHANNELS if terminal.has(name)]
    scalings, awaited, said = optional_scalings(start, wanted, known, voltage.scaling)
    remarks = [*_choices(start, voltage.candidate, power.candidate), *remarks, *said]
    return Resolution(
        Recipe(voltage.scaling, power.current, power.scalings | scalings),
        bindings,
        evidence,
        sign,
        abs(p) if abs(p) > CLEAR_LOAD else 0.0,
        is_fixed,
        doubt,
        awaited,
        list(dict.fromkeys(filter(None, remarks))),
    )


def optional_scalings(
    start: FirstSamples, wanted: Sequence[str], known: Mapping[str, Floats], voltage: PhasorScaling
) -> tuple[dict[str, Scaling], list[str], list[str]]:
    """Return the scalings of optional channels, those that have no values yet, and remarks."""
    scalings, awaited, remarks = {}, [], []
    in_degrees = voltage.is_polar and abs(voltage.second_gain) < 1
    for name in wanted:
        binding = start.terminal.bindings[name]
        if not (binding.columns[0].is_native or np.isfinite(start.values(binding)).any()):
            if binding.usual == "Hz" and not binding.by_hand:
                scalings[name] = Scaling(binding.names, 1.0)  # as the format prescribes
            else:
                awaited.append(name)
        elif found := optional_unit(start, name, "deg" if in_degrees else "rad", known):
            scalings[name] = Scaling(binding.names, *found)
        else:
            remarks.append(left_out(name, binding))
    return scalings, awaited, remarks


def reversal(machine: Machine | None, bindings: Mapping[str, Binding]) -> str:
    """Say that the sign was reversed, and how to keep it."""
    quantity = next(quantity for quantity in ("p", "i", "i_real") if quantity in bindings)
    return (
        f"The {_flow(bindings)} is counted toward the generator, so its sign was reversed. For a "
        "unit that is motoring or pumping, add under `channels`: "
        + entry(machine, quantity, bindings[quantity], scale=1)
    )


def _flow(bindings: Mapping[str, Binding]) -> str:
    return "power" if "p" in bindings else "current"


def _direction_doubt(start: FirstSamples, quantity: str, binding: Binding, reactive: float) -> str:
    return (
        "with no active power, the current's direction is unknown: the unit either delivers or "
        f"absorbs {abs(reactive) * start.machine.mva:.3g} Mvar. Its scale is 1 if the current is "
        "counted away from the generator and -1 if toward it. To state it, "
        + paste(start.machine, quantity, binding, "scale", ("1", "-1"))
    )


def _confirm_letters(
    start: FirstSamples, voltage: VoltageTrial, power: PowerTrial, apparent: complex, reverse: bool
) -> list[str]:
    """A letter with no siblings is a phase only if the power factor shows that it is."""
    candidates = [voltage.candidate, *[power.candidate] * bool(power.current)]
    turned = [c for c in candidates if c.is_one_phase and c.phases != ("A",)]
    remarks = [f"'{c.title}' was read as phase {c.phases[0]}." for c in turned]
    doubtful = [candidate for candidate in turned if candidate.first.mark is Mark.LETTER]
    are_siblings = len(turned) == 2 and turned[0].phases == turned[1].phases
    if not doubtful or are_siblings or not power.current or not abs(apparent) > LOADED[0]:
        return remarks
    for candidate in doubtful:
        turn = cmath.phase(sequence_weights(candidate.phases, reverse)[0])
        unturned = apparent * cmath.rect(1, -turn if candidate is voltage.candidate else turn)
        fits = [abs(math.cos(cmath.phase(s))) > _USUAL_POWER_FACTOR for s in (apparent, unturned)]
        if fits != [True, False]:
            raise start.terminal.error(
                f"'{candidate.first.label}' could be of phase {candidate.phases[0]}, or its mark "
                "could name a bus or a winding. To say which, "
                + paste(
                    start.machine,
                    candidate.form[0],
                    candidate.first,
                    "phase",
                    [*candidate.phases, "+"],
                )
            )
    return remarks


def _choices(start: FirstSamples, voltage: Candidate, power: Candidate) -> list[str]:
    """Say which candidate was taken wherever another was passed over."""
    terminal, remarks = start.terminal, []
    for what, taken, candidates, unrelated in (
        ("voltage", voltage, terminal.voltages, ("u", "u_real")),
        (_flow(power.bindings), power, terminal.powers, ("p", "i", "i_real")),
    ):
        others = [
            other.title
            for candidate in candidates
            if candidate.first.names != taken.first.names
            for other in (
                candidate.members()
                if taken.first.names[0] in candidate.first.names
                else [candidate]
            )
        ]
        others += [e.column.name for e in terminal.unrelated if e.meaning.quantity in unrelated]
        if others := [title for title in dict.fromkeys(others) if title != taken.title]:
            remarks.append(
                f"Took '{taken.title}' for the {what}, and passed over {listed(others)}."
            )
    taken_bindings = (*voltage.bindings.values(), *power.bindings.values())
    unnamed_columns = {
        b.owner for b in taken_bindings if b.names[0] in terminal.unnamed_columns and not b.by_hand
    }
    if unnamed_columns := unnamed_columns - {""}:
        remarks.append(
            f"Took the columns of {listed(sorted(unnamed_columns))} for this generator's."
        )
    return remarks


def is_plain(terminal: Terminal, resolution: Resolution) -> bool:
    """Whether usual samples would lead to this resolution again."""
    if terminal.is_voltage_alone:
        return False
    is_native = terminal.powers[0].first.columns[0].is_native
    candidates = terminal.voltages, terminal.powers[:1] if is_native else terminal.powers
    if resolution.evidence is Evidence.LOAD:
        return all(len({c.first.circuit for c in found}) == 1 for found in candidates)
    return all(
        len(found) == 1 and len(found[0].phases) == 1 and found[0].first.mark is Mark.SURE
        for found in candidates
    ) and all(binding.unit for binding in resolution.bindings.values())


class UsualRanges:
    """Tells samples that would raise no doubt and no remark."""

    def __init__(self, terminals: Sequence[Terminal]) -> None:
        self._rated = np.array([[t.machine.frequency if t.machine else np.nan] for t in terminals])
        self._any_power = np.array(
            [[t.is_on_branch or t.powers[0].first.columns[0].is_native] for t in terminals]
        )

    def __call__(self, channels: Mapping[str, Floats], sign: Floats) -> Mask:
        """Judge channels as the map gives them, by generator and sample."""
        u, p = channels["u"], channels["p"] * sign[:, None]
        generates = (p > USUAL_LOAD[0]) & (np.hypot(p, channels["q"]) < USUAL_LOAD[1])
        usual = (u > USUAL_VOLTAGE[0]) & (u < USUAL_VOLTAGE[1]) & (generates | self._any_power)
        if "frequency" in channels:
            usual &= ~(np.abs(channels["frequency"] - self._rated) > _USUAL_OFFSET)
        return usual
