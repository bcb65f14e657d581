"""Fit a machine to its events, and decide which of the values to believe."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rotorwatch.calibration import verdicts
from rotorwatch.calibration.events import Event
from rotorwatch.calibration.evidence import Evidence, Step, plain_playback
from rotorwatch.calibration.field_channel import MISSCALED, scale_tolerance
from rotorwatch.calibration.findings import Playback, unexplained
from rotorwatch.calibration.fit import Fit, Spread
from rotorwatch.calibration.hypotheses import Diverged, Likelihood, explain
from rotorwatch.calibration.values import (
    AUXILIARY,
    FIELD_SCALE,
    PARTS,
    TAP,
    Value,
    fitted_values,
    in_order,
    tolerances_of,
)
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats, Mask

_DETERMINED = 0.6  # of the old tolerance: two thirds of what is then known comes from the events
_DETERMINED_IF_MASKED = 0.4  # such a value leans on what is assumed of the exciter
# With one event, no other can show how far the values depend on the choice of event. On a real
# unit they differ by about this many of their standard deviations.
_ONE_EVENT = 2.0
_ERROR_OF_EFFECTIVE = 0.8  # of the usual tolerance; it stays in a value that stands in for others
_CONTRADICTED = 2.0  # old tolerances; a value that moves further loses its claim to the old one

_BEYOND_BELIEF = 6.0  # tolerances
_BEYOND_A_SLIP = 2.3  # factor; 2H in the place of H is a slip that a fit may mend

MOST_UNEXPLAINED = 0.35  # RMS error of the playback over the RMS movement of the power
_MOST_WITH_MODELS = 0.2  # the same while there is a controller model that may be to blame
# New values are turned down if they fit P or Q worse than the old ones, or predict left-out events
# worse, by these factors. A smaller share of the movement than the last is no error to speak of.
_WORSE = {"after": 1.1, "left_out": 1.25}
_NEGLIGIBLE = 0.03


class Decision(NamedTuple):
    """For each value: whether it is determined, its shift or else 0, and its tolerance."""

    determined: Mask
    shifts: Floats
    tolerances: Floats


def decide(
    machine: Machine, values: list[Value], likelihood: Likelihood, others: list[Likelihood]
) -> Decision:
    """Decide from all events, and from the `others` that each leave one of them out."""
    found, old = explain(values, likelihood), tolerances_of(values)
    centres, deviations = found.shifts.copy(), found.deviations.copy()
    for part in PARTS:
        # Holding a value is no knowledge of it, so tolerances come from freeing the whole part.
        own = np.array([value.part == part for value in values], bool)
        widths = np.where(own, np.maximum(old, found.widths), found.widths)
        centre, deviation = likelihood.posterior(widths)
        centres[own] = centre[own]
        if others:
            deviation = deviation * _disagreement(centre, widths, others)
        else:
            weaker = Likelihood(likelihood.information / _ONE_EVENT**2, likelihood.gradient)
            deviation = weaker.posterior(widths).deviations
        deviations[own] = np.maximum(deviation, found.deviations * found.freed)[own]
    needed = [_DETERMINED_IF_MASKED if value.masked else _DETERMINED for value in values]
    determined = np.hypot(deviations, (centres * ~found.freed)) <= old * needed
    for k, value in enumerate(values):
        # A slip is mended, even if the new value is known only roughly.
        if found.freed[k]:
            determined[k] |= value.part in found.blamed and found.widths[k] > old[k]
            determined[k] |= bool(value.role) and abs(found.shifts[k]) > deviations[k]
        determined[k] &= bool(value.keys)
    shifts = in_order(machine, values, np.where(determined & found.freed, found.shifts, 0.0))
    effective = effective_keys(machine)
    floors = [
        _ERROR_OF_EFFECTIVE * v.usual_tolerance if v.name in effective else v.model_error
        for v in values
    ]
    new = np.sqrt(deviations**2 + np.square(floors) + (centres - shifts) ** 2)
    new = np.where(abs(shifts) > _CONTRADICTED * old, new, np.minimum(new, old))
    return Decision(determined, shifts, np.where(determined, new, old))


def effective_keys(machine: Machine) -> list[str]:
    """Return the values that take up the effect of missing damper windings or saturation."""
    keys = [] if machine.has_dampers else ["xd_prime", "xq_prime", "td0_prime", "tq0_prime"]
    return keys if machine.s12 else ["xd", "xq", *keys]


def _disagreement(centre: Floats, widths: Floats, others: list[Likelihood]) -> Floats:
    """Return how much further than expected each value moves when an event is left out, or 1."""
    posteriors = (other.posterior(widths) for other in others)
    moves = [abs(shifts - centre) / deviations for shifts, deviations in posteriors]
    return np.max([np.ones(len(centre)), *moves], axis=0)


def beyond_belief(values: list[Value], shifts: Floats) -> tuple[str, float] | None:
    """Return a value of the machine itself that no data sheet is so wrong about, and its factor."""
    for value, shift in zip(values, shifts.tolist(), strict=True):
        limit = max(_BEYOND_BELIEF * value.tolerance, math.log(_BEYOND_A_SLIP))
        if value.keys and not value.role and abs(shift) > limit:
            return value.name, math.exp(shift)
    return None


class NotBelieved(Exception):
    """A fit has failed. The message says how."""


class Damaged(Exception):
    """The fit has found a step in the measurement of these events."""

    def __init__(self, fit: Fit, found: list[tuple[Event, Step]]) -> None:
        self.fit, self.found = fit, found


class Attempt(NamedTuple):
    """A fit that can be believed."""

    fit: Fit
    decision: Decision
    playbacks: list[Playback]

    def worse_curve(self) -> str | None:
        """Return the curve in which the new values do worse than the old ones, if there is one."""
        for curve, factor in _WORSE.items():
            for power in (np.real, np.imag) if curve in self.playbacks[0].curves else ():
                old, new = (unexplained(self.playbacks, c, power) for c in ("before", curve))
                if new > max(factor * old, _NEGLIGIBLE) and self.decision.shifts.any():
                    return curve
        return None


@dataclass(frozen=True)
class Bench:
    """A generator's events, on which one variant of its `given` data after another can be tried."""

    given: Machine
    events: list[Event]
    spread: Spread
    on_round: Callable[[], None]

    def attempt(self, machine: Machine) -> Attempt:
        """Fit the machine, or raise `NotBelieved` or `Damaged`."""
        try:
            attempt = self._attempt(machine)
        except (Diverged, np.linalg.LinAlgError):
            raise NotBelieved(verdicts.UNSETTLED) from None
        most = _MOST_WITH_MODELS if machine.governor or machine.exciter else MOST_UNEXPLAINED
        if (share := unexplained(attempt.playbacks, "after")) > most:
            raise NotBelieved(verdicts.unexplained(share))
        return attempt

    def as_given(self) -> list[Playback]:
        """Return the playbacks with the given values alone, which show what is wrong."""
        try:
            fit = Fit(self.given, [], self.events, self.spread)
            fit.run(self.on_round)  # for the moves of set points
            return self.playbacks(fit, {"before": [fit.shifts] * len(self.events)})
        except Diverged:
            return []

    def values(self, machine: Machine) -> list[Value]:
        """Return what there is to fit."""
        return fitted_values(machine, scale_tolerance(self.events, machine))

    def _attempt(self, machine: Machine) -> Attempt:
        values, count = self.values(machine), len(self.events)
        fit = Fit(machine, values, self.events, self.spread, selective=True)
        if not fit.run(self.on_round):
            raise NotBelieved(verdicts.UNSETTLED)
        if too_far := beyond_belief(values, fit.shifts):
            raise NotBelieved(verdicts.beyond_belief(*too_far))
        if damage := [(own.event, step) for own in fit.evidence if (step := own.damage())]:
            raise Damaged(fit, damage)
        others = [fit.likelihood(without=evidence) for evidence in fit.evidence if count > 1]
        decision = decide(machine, values, fit.likelihood(), others)
        choices = {"before": [np.zeros(len(values))] * count, "after": [decision.shifts] * count}
        if others:
            kept = np.array([bool(value.keys) for value in values], bool)
            alone = (explain(values, other) for other in others)
            choices["left_out"] = [
                in_order(machine, values, found.shifts * found.freed * kept) for found in alone
            ]
        # The playbacks take 'ef' as the user is told to scale it.
        is_scale = np.array([value.name == FIELD_SCALE for value in values], bool)
        # They take the step-up as it was fitted too, since the new values go with that.
        is_step_up = np.array([value.name in (TAP, AUXILIARY) for value in values], bool)
        rescaling = fit.shifts * (is_step_up | is_scale & (abs(fit.shifts) > MISSCALED))
        choices = {curve: [s + rescaling for s in shifts] for curve, shifts in choices.items()}
        return Attempt(fit, decision, self.playbacks(fit, choices))

    def playbacks(self, fit: Fit, choices: dict[str, list[Floats]]) -> list[Playback]:
        """Play each event back with each curve's shifts for it."""
        sources = Counter(event.source for event in self.events)

        def playback(numbered: tuple[int, Evidence]) -> Playback:
            number, evidence = numbered
            event, curves, shown = evidence.event, {}, {}
            for curve, shifts in choices.items():
                candidate, key = fit.candidates([shifts[number]])[0], shifts[number].tobytes()
                if key not in shown:
                    shown[key] = evidence.shown(candidate)
                curves[curve] = shown[key]
            if not np.isfinite(list(curves.values())).all():
                raise Diverged
            # Both models get the same steps of set points, as the better one has found them.
            plain = {c: shifts[number] for c, shifts in choices.items() if c != "left_out"}
            inputs = evidence.inputs(fit.candidates([plain.get("after", fit.shifts)])[0])
            for curve, own in plain.items():
                curves[f"plain_{curve}"] = plain_playback(
                    event, self.given, fit.values, own, inputs
                )
            name = event.source + f" from {event.time[0]:.1f} s" * (sources[event.source] > 1)
            return Playback(name, event, self.given.mva, curves, evidence.set_point_moves())

        return self.spread(playback, enumerate(fit.evidence))
