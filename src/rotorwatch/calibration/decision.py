"""Fit a machine to its events, and decide which of the values to believe."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rotorwatch.calibration import verdicts
from rotorwatch.calibration.events import Event
from rotorwatch.calibration.evidence import Diverged, Evidence
from rotorwatch.calibration.field_channel import MISSCALED, scale_tolerance
from rotorwatch.calibration.findings import Playback, unexplained
from rotorwatch.calibration.fit import Fit, Posterior, Spread
from rotorwatch.calibration.values import (
    FIELD_SCALE,
    Value,
    fitted_values,
    in_order,
    tolerances_of,
)
from rotorwatch.models.parameters import Machine
from rotorwatch.models.tolerance import with_defaults
from rotorwatch.recording.samples import Floats, Mask

_DETERMINED = 0.6  # of the old tolerance: two thirds of what is then known comes from the events
_DETERMINED_IF_MASKED = 0.4  # such a value leans on what is assumed of the exciter
# No real machine is its model: a reactance, for one, changes with the load. This share of a data
# sheet's tolerance stays, however many events there are.
_MODEL_ERROR = 0.2
_ERROR_OF_EFFECTIVE = 0.8  # the same for a value that stands in for a missing part of the model
_CONTRADICTED = 2.0  # old tolerances; a value that moves further loses its claim to the old one
_DATA_SHEET = with_defaults(None, typical=False)

_BEYOND_BELIEF = 6.0  # tolerances
_BEYOND_A_SLIP = 2.3  # factor; 2H in the place of H is a slip that a fit may mend

MOST_UNEXPLAINED = 0.35  # RMS error of the playback over the RMS movement of the power
_MOST_WITH_MODELS = 0.2  # the same while there is a controller model that may be to blame
# New values are turned down if they fit no better than the old ones, or predict left-out events
# this much worse, unless the error is too small a share of the movement to matter.
_WORSE, _NEGLIGIBLE = 1.25, 0.15


class Decision(NamedTuple):
    """For each value: whether it is determined, its shift or else 0, and its tolerance."""

    determined: Mask
    shifts: Floats
    tolerances: Floats


def decide(
    machine: Machine, values: list[Value], posterior: Posterior, others: list[Posterior]
) -> Decision:
    """Decide from a posterior, and from the `others` that each leave one of its events out."""
    old = tolerances_of(values)
    deviations = posterior.deviations * _disagreement(posterior, others)
    needed = [_DETERMINED_IF_MASKED if value.masked else _DETERMINED for value in values]
    determined = (deviations <= old * needed) & np.array([bool(v.keys) for v in values], bool)
    shifts = in_order(machine, values, np.where(determined, posterior.shifts, 0.0))
    shares = dict.fromkeys(effective_keys(machine), _ERROR_OF_EFFECTIVE)
    floors = [
        shares.get(v.name, _MODEL_ERROR) * (_DATA_SHEET.get(v.name) or v.tolerance) for v in values
    ]
    new = np.hypot(deviations, floors)
    new = np.hypot(new, posterior.shifts - shifts)  # a value may be held back by a neighbour
    new = np.where(abs(shifts) > _CONTRADICTED * old, new, np.minimum(new, old))
    return Decision(determined, shifts, np.where(determined, new, old))


def effective_keys(machine: Machine) -> list[str]:
    """Return the values that take up the effect of missing damper windings or saturation."""
    keys = [] if machine.has_dampers else ["xd_prime", "xq_prime", "td0_prime", "tq0_prime"]
    return keys if machine.s12 else ["xd", "xq", *keys]


def _disagreement(posterior: Posterior, others: list[Posterior]) -> Floats:
    """Return how much further than expected each value moves when an event is left out, or 1."""
    moves = [abs(other.shifts - posterior.shifts) / other.deviations for other in others]
    return np.max([np.ones(len(posterior.shifts)), *moves], axis=0)


def beyond_belief(values: list[Value], shifts: Floats) -> tuple[str, float] | None:
    """Return a value of the machine itself that no data sheet is so wrong about, and its factor."""
    for value, shift in zip(values, shifts.tolist(), strict=True):
        limit = max(_BEYOND_BELIEF * value.tolerance, math.log(_BEYOND_A_SLIP))
        if value.keys and not value.role and abs(shift) > limit:
            return value.name, math.exp(shift)
    return None


class NotBelieved(Exception):
    """A fit has failed. The message says how."""


class Attempt(NamedTuple):
    """A fit that can be believed."""

    fit: Fit
    decision: Decision
    playbacks: list[Playback]


@dataclass(frozen=True)
class Bench:
    """A generator's events, on which one machine after another can be tried."""

    events: list[Event]
    spread: Spread
    on_round: Callable[[], None]

    def attempt(self, machine: Machine) -> Attempt:
        """Fit the machine, or raise `NotBelieved`."""
        try:
            attempt = self._attempt(machine)
        except Diverged:
            raise NotBelieved(verdicts.UNSETTLED) from None
        playbacks = attempt.playbacks
        shares = {curve: unexplained(playbacks, curve) for curve in playbacks[0].curves}
        most = _MOST_WITH_MODELS if machine.governor or machine.exciter else MOST_UNEXPLAINED
        if shares["after"] > min(most, max(shares["before"], _NEGLIGIBLE)):
            raise NotBelieved(verdicts.unexplained(shares["after"]))
        if shares.get("left_out", 0.0) > max(_WORSE * shares["before"], _NEGLIGIBLE):
            raise NotBelieved(verdicts.no_better(playbacks))
        return attempt

    def as_given(self, machine: Machine) -> list[Playback]:
        """Return the playbacks with the given values alone, which show what is wrong."""
        try:
            fit = Fit(machine, [], self.events, self.spread)
            fit.run(self.on_round)  # for the moves of set points
            return self.playbacks(fit, {"before": [fit.shifts] * len(self.events)})
        except Diverged:
            return []

    def values(self, machine: Machine) -> list[Value]:
        """Return what there is to fit."""
        return fitted_values(machine, scale_tolerance(self.events, machine))

    def _attempt(self, machine: Machine) -> Attempt:
        values, count = self.values(machine), len(self.events)
        fit = Fit(machine, values, self.events, self.spread)
        if not fit.run(self.on_round):
            raise NotBelieved(verdicts.UNSETTLED)
        if too_far := beyond_belief(values, fit.shifts):
            raise NotBelieved(verdicts.beyond_belief(*too_far))
        others = [fit.posterior(without=evidence) for evidence in fit.evidence if count > 1]
        decision = decide(machine, values, fit.posterior(), others)
        choices = {"before": [np.zeros(len(values))] * count, "after": [decision.shifts] * count}
        if others:
            choices["left_out"] = [decide(machine, values, other, []).shifts for other in others]
        # The playbacks take 'ef' as the user is told to scale it.
        is_scale = np.array([value.name == FIELD_SCALE for value in values], bool)
        rescaling = fit.shifts * (is_scale & (abs(fit.shifts) > MISSCALED))
        choices = {curve: [s + rescaling for s in shifts] for curve, shifts in choices.items()}
        return Attempt(fit, decision, self.playbacks(fit, choices))

    def playbacks(self, fit: Fit, choices: dict[str, list[Floats]]) -> list[Playback]:
        """Play each event back with each curve's shifts for it."""
        mva, sources = fit.machine.mva, Counter(event.source for event in self.events)

        def playback(numbered: tuple[int, Evidence]) -> Playback:
            number, evidence = numbered
            event, curves = evidence.event, {}
            for curve, shifts in choices.items():
                samples = evidence.shown(fit.candidates([shifts[number]])[0])
                curves[curve] = mva * (samples[:, 0] + 1j * samples[:, 1])
            if not np.isfinite(list(curves.values())).all():
                raise Diverged
            name = event.source + f" from {event.time[0]:.1f} s" * (sources[event.source] > 1)
            measured = mva * (event.channel("p") + 1j * event.channel("q"))
            moves = evidence.set_point_moves()
            return Playback(name, event.time, measured, curves, event.drive.edges, moves)

        return self.spread(playback, enumerate(fit.evidence))
