"""Test whether the events call for another rating, which scales H and every reactance at once."""

import math
from dataclasses import replace

import numpy as np

from rotorwatch.calibration.decision import MOST_UNEXPLAINED, Bench
from rotorwatch.calibration.events import Event
from rotorwatch.calibration.findings import unexplained
from rotorwatch.calibration.fit import Fit
from rotorwatch.calibration.hypotheses import Diverged
from rotorwatch.calibration.values import RATIO, Value, tolerances_of, without
from rotorwatch.models.library import ROLES
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

# A rating that is too large by some factor multiplies these values by it, to this power.
_POWER_OF_RATING = {"h": -1, "xd_prime": 1, "xq_prime": 1, "xd_subtransient": 1, "xq": 1}
_SUSPICIOUS = 1.12  # factor on the rating, from which it is worth a fit of its own
_PLAINLY_WRONG = 1.25  # MW in the place of MVA is less
_OUT_OF_REACH = 2.0  # from this factor on, that fit starts from a guess
_ANY_RATING = 1.0  # tolerance of the ratio while the rating is in doubt
_STANDS_OUT = 3.5  # standard deviations
_LESS_STRAINED = 0.3  # another rating must spare the values most of their change


def points_to_rating(fit: Fit) -> bool:
    """Whether H and the reactances have moved as a wrong rating would move them."""
    logs = [
        _POWER_OF_RATING[value.name] * shift
        for value, shift in zip(fit.values, fit.shifts.tolist(), strict=True)
        if value.name in _POWER_OF_RATING
    ]
    return bool(logs) and abs(float(np.median(logs))) > math.log(_SUSPICIOUS)


def rating_factor(bench: Bench, machine: Machine, rival: Fit | None) -> float | None:
    """Return how many times too large the rating is, if it is plainly wrong.

    `rival` is a fit that explains the events with the given rating, if there is one.
    """
    bare = without(machine, ROLES)
    try:
        guess = _guess(bench, bare)
        bench = replace(bench, given=bare, events=[_scaled(event, guess) for event in bench.events])
        values = [value for value in bench.values(bare) if value.name != RATIO]
        fit = Fit(bare, [*values, Value(RATIO, _ANY_RATING)], bench.events, bench.spread)
        settled = fit.run(bench.on_round)
        posterior = fit.likelihood().posterior(tolerances_of(fit.values))
        playbacks = bench.playbacks(fit, {"after": [fit.shifts] * len(bench.events)})
    except Diverged:
        return None
    # Only a rating that explains everything is to blame, and not a wrong sign or a wrong H.
    usual = (abs(posterior.shifts) < _STANDS_OUT * tolerances_of(fit.values)).all()
    explains = settled and usual and unexplained(playbacks, "after") < MOST_UNEXPLAINED
    if not explains or (rival and _strain(fit) > _LESS_STRAINED * _strain(rival)):
        return None
    factor = guess * math.exp(-posterior.shifts[-1])
    least = max(math.log(_PLAINLY_WRONG), _STANDS_OUT * posterior.deviations[-1])
    return factor if abs(math.log(factor)) > least else None


def _guess(bench: Bench, machine: Machine) -> float:
    """Return how many times further the played-back power moves than the measured one, or 1."""

    def movement(event: Event, samples: Floats) -> float:
        means = np.add.reduceat((samples * event.drive.weights)[:, :2], event.drive.edges[:-1])
        return float((np.diff(means, axis=0) ** 2).sum())

    fit = Fit(machine, [], bench.events, bench.spread)
    given = fit.candidates([fit.shifts])[0]
    played = sum(movement(own.event, own.samples(given)) for own in fit.evidence)
    factor = math.sqrt(played / sum(movement(event, event.measured) for event in bench.events))
    return factor if factor > _OUT_OF_REACH or 0 < factor < 1 / _OUT_OF_REACH else 1.0


def _scaled(event: Event, factor: float) -> Event:
    """Return the event with P and Q multiplied."""
    measured, start = event.measured.copy(), event.drive.start.copy()
    measured[:, :2] *= factor
    start[2:4] *= factor
    return Event(event.source, event.drive._replace(start=start), measured, event.unrest * factor)


def _strain(fit: Fit) -> float:
    """Return the sum of the squared shifts of the machine's own values, in tolerances."""
    pairs = zip(fit.values, fit.shifts.tolist(), strict=True)
    return sum((shift / v.tolerance) ** 2 for v, shift in pairs if v.keys and not v.role)
