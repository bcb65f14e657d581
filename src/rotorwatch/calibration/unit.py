"""Calibrate, or check, one generator."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from rotorwatch.calibration import verdicts
from rotorwatch.calibration.decision import Attempt, Bench, Damaged, NotBelieved, effective_keys
from rotorwatch.calibration.events import Event, Material, Stretch, as_event
from rotorwatch.calibration.field_channel import MISSCALED, field_ratio, is_usable
from rotorwatch.calibration.findings import Findings, Match, Outcome, ValueFinding, unexplained
from rotorwatch.calibration.fit import Fit, Spread
from rotorwatch.calibration.rating import points_to_rating, rating_factor
from rotorwatch.calibration.unknowns import is_known
from rotorwatch.calibration.validation import (
    MOST_MISFIT,
    Judgement,
    judge,
    outcome_of_check,
    part_findings,
)
from rotorwatch.calibration.values import (
    FIELD_SCALE,
    MACHINE,
    PARTS,
    TAP,
    machine_keys,
    shifted,
    without,
)
from rotorwatch.models.parameters import Machine
from rotorwatch.models.tolerance import Tolerance

# Wrong controller data is common, and hides neither H nor the fast reactances.
_DISPENSABLE = (("exciter",), ("governor",), ("exciter", "governor"))
_PULLED = 2.5  # tolerances by which the fit moves an undetermined value, to be worth a warning
_TAP_STEP = 0.025  # the usual one; a smaller departure is not worth a remark
_DIGITS = 4  # of a new value; no tolerance is finer


def calibrate_unit(
    material: Material, check_only: bool, spread: Spread, on_round: Callable[[], None]
) -> Findings:
    """Fit a generator to its events, and keep the result if it can be believed."""
    machine = material.machine
    if not material.stretches:
        verdict = " ".join(material.unusable)
        return Findings(
            machine, Outcome.NO_EVENT, verdict, [], [], material.remarks, material.warnings
        )
    events = [_event(stretch, material) for stretch in material.stretches]
    bench = Bench(machine, events, spread, on_round)
    findings = _findings(bench, check_only)
    findings.warnings += material.warnings
    if check_only:
        findings.machine, findings.outcome = machine, outcome_of_check(findings.parts)
    lacking = (c for c in ("tm", "ef") if not all(is_known(e, machine, c) for e in bench.events))
    moves = (verdicts.moved(p.name, step) for p in findings.playbacks for step in p.set_point_moves)
    said = [*material.unusable, *material.remarks, *map(verdicts.unknown_input, lacking), *moves]
    if machine.governor or machine.exciter:
        said += [
            verdicts.restless(e.source, e.time[0]) for e in bench.events if not e.starts_at_rest
        ]
    findings.remarks[:0] = dict.fromkeys(said)
    return findings


def _findings(bench: Bench, check_only: bool) -> Findings:
    """Fit and judge the given data, without the events that turn out to be damaged."""
    try:
        attempt, set_aside = _best_attempt(bench, bench.given)
    except NotBelieved as failure:
        return _unfitted(bench, Outcome.FAILED, str(failure))
    except Damaged as damage:
        # A PMU that has gone wrong is not trusted for the rest of that recording.
        since = [(event.source, step.time) for event, step in damage.found]
        sound = [e for e in bench.events if all(e.source != s or e.time[-1] < t for s, t in since)]
        found = (
            _findings(replace(bench, events=sound), check_only)
            if sound
            else _unfitted(bench, Outcome.UNDETERMINED, verdicts.ALL_DAMAGED)
        )
        found.warnings += [verdicts.damaged(event.source, step) for event, step in damage.found]
        return found
    return _fitted(bench, attempt, set_aside, check_only)


def _unfitted(bench: Bench, outcome: Outcome, summary: str) -> Findings:
    """Report on given data from which no fit came."""
    playbacks = bench.as_given()
    given = dict.fromkeys(PARTS, Judgement(Match.UNTESTED, ""))
    misses = not playbacks or unexplained(playbacks, "before") > MOST_MISFIT
    if outcome is Outcome.FAILED and misses:
        given[MACHINE] = Judgement(Match.DIFFERS, verdicts.NOTHING_FITS)
    parts = part_findings(bench.given, given)
    return Findings(bench.given, outcome, summary, playbacks=playbacks, parts=parts)


def _event(stretch: Stretch, material: Material) -> Event:
    """Prepare an event, without its 'ef' channel if that is not in per unit."""
    machine = material.machine
    event = as_event(stretch, machine.frequency)
    ratio = field_ratio(event, machine)
    if ratio is None or is_usable(ratio):
        return event
    material.remarks.append(verdicts.unusable_field(stretch.source, ratio))
    return as_event(stretch._replace(rows=stretch.rows.drop(columns="ef")), machine.frequency)


def _best_attempt(bench: Bench, machine: Machine) -> tuple[Attempt, tuple[str, ...]]:
    """Return a fit, and the controllers that had to be set aside for it."""
    try:
        attempt = bench.attempt(machine)
    except Damaged as damage:
        # A rating that is far wrong looks like a step in the current.
        _check_rating(bench, machine, damage.fit if points_to_rating(damage.fit) else None)
        raise
    except NotBelieved:
        _check_rating(bench, machine)
        for roles in _DISPENSABLE:
            if all(getattr(machine, role) for role in roles):
                # A stabilizer acts through the exciter.
                gone = (*roles, "stabilizer") if "exciter" in roles else roles
                with suppress(NotBelieved):
                    return bench.attempt(without(machine, gone)), roles
        raise
    if points_to_rating(attempt.fit):
        _check_rating(bench, machine, attempt.fit)
    return attempt, ()


def _check_rating(bench: Bench, machine: Machine, rival: Fit | None = None) -> None:
    if factor := rating_factor(bench, machine, rival):
        raise NotBelieved(verdicts.wrong_rating(machine, factor))


def _fitted(
    bench: Bench, attempt: Attempt, set_aside: tuple[str, ...], check_only: bool
) -> Findings:
    machine, (fit, decision, playbacks) = bench.given, attempt
    found = Findings(machine, Outcome.UNDETERMINED, verdicts.UNDETERMINED, [], playbacks)
    aside = dict.fromkeys(set_aside, Judgement(Match.DIFFERS, verdicts.SET_ASIDE))
    likelihood, new = fit.likelihood(), None
    given = judge(fit.values, likelihood, playbacks, "before") | aside
    if worse := attempt.worse_curve():
        found.outcome, found.summary = Outcome.FAILED, verdicts.worse(playbacks, worse)
    elif decision.determined.any():
        found.outcome = Outcome.CALIBRATED
        found.machine, found.values = _applied(machine, attempt)
        found.summary = verdicts.calibrated(found.values, playbacks)
        new = judge(fit.values, likelihood.about(decision.shifts), playbacks, "after") | aside
    found.parts = part_findings(machine, given, new)
    if check_only:
        found.playbacks = (aside and bench.as_given()) or playbacks
        found.summary = verdicts.checked(found.parts, found.playbacks)
    elif left := [part.part for part in found.parts if part.new is Match.DIFFERS]:
        found.warnings.append(verdicts.set_aside(set_aside) if aside else verdicts.unmended(left))
    if far := verdicts.moved_far(found.values):
        found.warnings.append(verdicts.far_moves(far))
    if pulled := _pulled(attempt):
        found.warnings.append(verdicts.pulled(pulled))
    found.remarks += _doubts(machine, attempt)
    return found


def _pulled(attempt: Attempt) -> dict[str, float]:
    """Return the factors of the values that are left alone, although the fit moves them far."""
    fit, decided = attempt.fit, attempt.decision.determined
    return {
        value.name: math.exp(shift)
        for value, shift, determined in zip(fit.values, fit.shifts, decided, strict=True)
        if value.keys and not determined and abs(shift) > _PULLED * value.tolerance
    }


def _doubts(machine: Machine, attempt: Attempt) -> Iterator[str]:
    fit, effective = attempt.fit, []
    for value, shift, applied in zip(
        fit.values, fit.shifts.tolist(), attempt.decision.shifts, strict=True
    ):
        if applied and value.name in effective_keys(machine):
            effective.append(value.name)
        if value.name == FIELD_SCALE and abs(shift) > MISSCALED:
            yield verdicts.misscaled_field(math.exp(shift))
        if value.name == TAP and abs(shift) > _TAP_STEP:
            yield verdicts.other_tap(
                math.exp(shift) * (getattr(machine.transformer, "tap", 1) or 1)
            )
    if effective:
        yield verdicts.effective(effective)


def _applied(machine: Machine, attempt: Attempt) -> tuple[Machine, list[ValueFinding]]:
    """Return the machine with its new values and tolerances, and a finding for each value."""
    values, decision = attempt.fit.values, attempt.decision
    new = shifted(machine, values, decision.shifts, digits=_DIGITS)
    tolerances = machine.tolerance.model_dump(exclude_none=True) if machine.tolerance else {}
    tolerances |= {key: machine.tolerances[key] for key in machine_keys(machine)}
    found = []
    for value, determined, tolerance in zip(
        values, decision.determined.tolist(), decision.tolerances.tolist(), strict=True
    ):
        tables = [getattr(m, value.role) if value.role else m for m in (machine, new)]
        for key in value.keys:
            old = value.tolerance if value.role else tolerances[key]
            share = round(tolerance, 3) if determined else old
            name = value.name if value.role else key
            before, after = (getattr(table, key) for table in tables)
            found.append(ValueFinding(name, before, after, old, share, determined))
            (tolerances.setdefault(value.role, {}) if value.role else tolerances)[key] = share
    return new.model_copy(update={"tolerance": Tolerance(**tolerances)}), found
