"""Does the model match the events? A verdict for the machine, the exciter and the governor."""

from typing import NamedTuple

import numpy as np

from rotorwatch.calibration.findings import Match, Outcome, PartFinding, Playback, unexplained
from rotorwatch.calibration.hypotheses import Explanation, Likelihood, explain
from rotorwatch.calibration.values import MACHINE, PARTS, Value
from rotorwatch.models.parameters import Machine

MOST_MISFIT = 0.15  # share of the movement of P, or of Q, that a model which matches may miss

_TESTED = 0.6  # of a data sheet's tolerance; the events must tell a main value as well as this
_MAIN_OF_MACHINE = ("h", "xd_prime")
_LIKELY = 0.5  # probability of being wrong, from which a part cannot be said to match
_RIVAL = 0.15  # probability from which another value is named as a possible culprit
_NAMED = 2.0  # standard deviations by which a freed value must move, to be named

_UNTESTED = {
    MACHINE: "These events do not show both H and X′d. A fault nearby would.",
    "exciter": "These events do not show its gain. A voltage step or a fault nearby would.",
    "governor": "These events do not show its droop. A large, lasting change of frequency would.",
}


class Judgement(NamedTuple):
    """A verdict on one part of one model, and the reason in a sentence or two."""

    match: Match
    reason: str


def judge(
    values: list[Value], likelihood: Likelihood, playbacks: list[Playback], curve: str
) -> dict[str, Judgement]:
    """Judge the model from which `likelihood` counts its shifts, and whose playback is `curve`."""
    found = explain(values, likelihood)
    verdicts = {part: _by_values(part, values, likelihood, found) for part in PARTS}
    # An error in a limit, or in the type of a model, shows in the playback and in no value.
    for role, power, name in (("governor", np.real, "P"), ("exciter", np.imag, "Q")):
        if found.blamed or (share := unexplained(playbacks, curve, power)) <= MOST_MISFIT:
            continue
        part = role if any(value.role == role for value in values) else MACHINE
        missed = f"The playback misses {100 * share:.0f} % of the movement of {name}"
        if part == role and verdicts[part].match is Match.MATCHES:
            reason = f"{missed}, and no value explains that. Check the model's type and limits."
            verdicts[part] = Judgement(Match.DIFFERS, reason)
        else:
            verdicts[part] = Judgement(Match.UNTESTED, f"{missed}, and the cause is not known.")
    return verdicts


def _by_values(
    part: str, values: list[Value], likelihood: Likelihood, found: Explanation
) -> Judgement:
    own = [k for k, value in enumerate(values) if value.part == part]
    if part in found.blamed:
        return Judgement(Match.DIFFERS, _culprits(own, values, found))
    main = [k for k in own if values[k].name in _MAIN_OF_MACHINE]
    main += [k for k in own if values[k].is_gain and values[k].role == part][:1]
    # Each value is freed in turn, to see how well the events would show an error in it.
    slips = np.where(np.eye(len(values)), [value.slip for value in values], found.widths)
    seen = np.diagonal(likelihood.posterior(slips).deviations)
    tested = [k for k in own if seen[k] <= _TESTED * values[k].usual_tolerance]
    if not main or not set(main) <= set(tested):
        return Judgement(Match.UNTESTED, _UNTESTED[part])
    if found.wrong[part] > _LIKELY:
        return Judgement(Match.UNTESTED, "The events hint at an error, but too weakly to be sure.")
    if rest := [values[k].name for k in own if k not in tested]:
        return Judgement(Match.MATCHES, f"The events do not test {', '.join(rest)}.")
    return Judgement(Match.MATCHES, "")


def _culprits(own: list[int], values: list[Value], found: Explanation) -> str:
    sigmas = abs(found.shifts) / np.hypot(found.deviations, [value.model_error for value in values])
    freed = sorted((k for k in own if found.freed[k]), key=lambda k: -sigmas[k])
    named = [k for k in freed if sigmas[k] > _NAMED] or freed[:1]
    moves = (f"{values[k].name} by {100 * np.expm1(found.shifts[k]):+.0f} %" for k in named)
    text = f"The events would change {', '.join(moves)}."
    is_rival = ~found.freed & (found.suspicion > _RIVAL) & (found.suspicion[named[0]] < 1 - _RIVAL)
    if rivals := [value.name for value, rival in zip(values, is_rival, strict=True) if rival][:3]:
        text += f" An error in {' or '.join(rivals)} would look much the same."
    return text


def part_findings(
    machine: Machine, given: dict[str, Judgement], new: dict[str, Judgement] | None = None
) -> list[PartFinding]:
    """List every part, also one that the machine data has no model of."""
    return [
        PartFinding(part, given[part].match, (new or given)[part].match, given[part].reason)
        if part == MACHINE or getattr(machine, part)
        else PartFinding(part, Match.ABSENT, Match.ABSENT, "")
        for part in PARTS
    ]


def outcome_of_check(parts: list[PartFinding]) -> Outcome:
    """Sum the verdicts on the given model up in one word."""
    matches = {part.given for part in parts} - {Match.ABSENT}
    if Match.DIFFERS in matches:
        return Outcome.CONTRADICTED
    return Outcome.CONFIRMED if matches == {Match.MATCHES} else Outcome.UNDETERMINED
