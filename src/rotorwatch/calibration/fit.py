"""Fit a machine's values to its events, by Gauss–Newton steps under the prior."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from rotorwatch.calibration.events import Event
from rotorwatch.calibration.evidence import Candidate, Evidence, candidates
from rotorwatch.calibration.hypotheses import Likelihood, explain, generous
from rotorwatch.calibration.values import Value, in_order
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

# Calls a function on each item, perhaps on several cores, and returns the results in order.
Spread: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

MOST_ROUNDS = 20

# A model's errors are less random than the unknowns that stand for them, so the events count as
# if those were this many times as large.
_CAUTION = 2.0
_NUDGE = 1e-5  # of a shift, to take a derivative
_LARGEST_CHANGE = 0.4  # of a shift in one round, within which the playback is nearly linear
_LEARNING_ROUNDS = 2  # for each linear model, which costs several times as much
_LEAST_ROUNDS = 4  # the unknowns' sizes start wide, and take this long to come down
_SETTLED = 0.2  # standard deviations; a smaller change of every shift ends the fit
_FULL_STEPS = 8  # rounds; a fit with the right models needs fewer
_NEARLY_SETTLED = 0.5  # in place of _SETTLED after those
_FINEST = 0.01  # no shift is claimed to be known better, so none needs to settle further
_COST_SLACK = 1.5  # the cost holds the last round's linear model, so a good step may raise it
_HALVINGS = 6


class Fit:
    """The values of one machine, as its events move them.

    A fit that is `selective` moves only the values that the events show to be wrong.
    """

    def __init__(
        self,
        machine: Machine,
        values: list[Value],
        events: list[Event],
        spread: Spread,
        selective: bool = False,
    ) -> None:
        self.machine, self.values, self._spread = machine, values, spread
        self.shifts = np.zeros(len(values))
        self._selective = selective
        self._widths = generous(values)  # of the prior that the steps follow
        start = self.candidates([self.shifts])[0]
        self.evidence: list[Evidence] = spread(lambda e: Evidence(e, machine, start), events)

    def run(self, on_round: Callable[[], None] = lambda: None) -> bool:
        """Move the shifts until they settle, and return whether they did."""
        for rounds in range(1, MOST_ROUNDS + 1):
            # Limits put corners into the playback, and full steps can hop across one for ever.
            # The choice between two equal hypotheses can do the same.
            stride = 1.0 if rounds <= _FULL_STEPS else 0.5
            unrest = self._round(stride, self._selective and rounds <= _FULL_STEPS)
            if rounds >= _LEAST_ROUNDS and unrest < (_SETTLED if stride == 1 else _NEARLY_SETTLED):
                return True
            on_round()
        return False

    def likelihood(self, without: Evidence | None = None) -> Likelihood:
        """Return the last linear model, of all events or all but one."""
        count = len(self.values)
        information, gradient = np.zeros((count, count)), np.zeros(count)
        for evidence in self.evidence:
            if evidence is not without:
                own, pull = evidence.information()
                information += own / _CAUTION**2
                gradient += (pull + own @ self._linear_at) / _CAUTION**2
        return Likelihood(information, gradient)

    def candidates(self, choices: list[Floats]) -> list[Candidate]:
        """Pack each choice of shifts."""
        return candidates(self.machine, self.values, choices)

    def _round(self, stride: float, select: bool) -> float:
        """Take a share of a step, and return the longest part of it in standard deviations."""
        self._linear_at = shifts = self.shifts
        at, *nudged = self.candidates([shifts, *(shifts + _NUDGE * np.eye(len(shifts)))])
        self._spread(lambda e: e.linearise(at, nudged, _NUDGE), self.evidence)
        for _ in range(_LEARNING_ROUNDS):
            self._with_likeliest_change(Evidence.learn)
        moved = False
        while any(self._with_likeliest_change(Evidence.find_step)):
            self._with_likeliest_change(Evidence.learn)
            moved = True
        likelihood = self.likelihood()
        if select:
            self._widths = explain(self.values, likelihood).widths
        posterior = likelihood.posterior(self._widths)
        change = in_order(self.machine, self.values, posterior.shifts) - shifts
        self._advance(
            at, change * _LARGEST_CHANGE / abs(change).max(initial=_LARGEST_CHANGE), stride
        )
        sigmas = abs(change) / np.hypot(posterior.deviations, _FINEST)
        return math.inf if moved else float(sigmas.max(initial=0.0))

    def _with_likeliest_change(self, method: Callable[[Evidence, Floats], Any]) -> list[Any]:
        # With a narrower prior, the unknowns would grow to cover for a wrong value.
        change = self.likelihood().posterior(generous(self.values)).shifts - self.shifts
        return self._spread(lambda evidence: method(evidence, change), self.evidence)

    def _advance(self, at: Candidate, change: Floats, stride: float) -> None:
        """Go as far toward the linear model's answer as the real playback bears out."""
        steps = {e: e.likeliest_kicks(change) - e.kicks for e in self.evidence}
        bearable = _COST_SLACK * self._cost(self.shifts, at, {e: e.kicks for e in self.evidence})
        for share in stride * 0.5 ** np.arange(_HALVINGS):
            shifts = self.shifts + share * change
            kicks = {e: e.kicks + share * step for e, step in steps.items()}
            if self._cost(shifts, self.candidates([shifts])[0], kicks) <= bearable:
                break
        self.shifts = shifts
        for evidence, own in kicks.items():
            evidence.kicks = own

    def _cost(self, shifts: Floats, candidate: Candidate, kicks: dict[Evidence, Floats]) -> float:
        misfit = sum(self._spread(lambda e: e.cost(candidate, kicks[e]), self.evidence))
        return float(misfit / _CAUTION**2 + ((shifts / self._widths) ** 2).sum())
