"""Which of the values are wrong: Bayesian model selection on the events' linear model.

Many values act alike, as an exciter's lag and the field winding's do. A fit of them all shares
one value's error out among the others. But data is mostly right, with a slip here and there, so
each hypothesis frees a few values and holds the rest, and is weighed by its marginal likelihood.
"""

import math
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rotorwatch.calibration.values import MACHINE, PARTS, Value, tolerances_of
from rotorwatch.recording.samples import Floats, Mask

CONFIDENCE = 0.95  # probability from which a part is held to be wrong

# Prior odds that one value is a slip. Gains are tuned and retuned, and so go stale more often.
_ODDS_OF_GAIN, _ODDS_OF_OTHER = 0.1, 0.04
_MOST_SLIPS = 3  # in one controller and its stabilizer, unless all its values are rough
_ODDS_OF_ROUGH = {MACHINE: 1.0, "exciter": 0.01, "governor": 0.01}
_MOST_RIVALS = 6  # hypotheses of each part that are tried together with those of the others


class Diverged(ArithmeticError):
    """The playback has left the numbers that a machine can have."""


class Posterior(NamedTuple):
    """The likeliest shifts, and their standard deviations."""

    shifts: Floats
    deviations: Floats


@dataclass(frozen=True)
class Likelihood:
    """The events' log-likelihood of the shifts θ: gradientᵀ θ − θᵀ information θ / 2."""

    information: Floats
    gradient: Floats

    def posterior(self, widths: Floats) -> Posterior:
        """Solve under a normal prior with these standard deviations, or under each row of them."""
        covariance = np.linalg.inv(self._precision(widths))
        variances = np.diagonal(covariance, axis1=-2, axis2=-1)
        if not (variances > 0).all():
            raise Diverged
        return Posterior(covariance @ self.gradient, np.sqrt(variances))

    def about(self, shifts: Floats) -> "Likelihood":
        """Return the likelihood of further shifts, once the values have moved by these."""
        return Likelihood(self.information, self.gradient - self.information @ shifts)

    def log_evidence(self, widths: Floats) -> Floats:
        """Return the logarithm of the marginal likelihood, for each row of widths."""
        precision = self._precision(widths)
        fit = np.linalg.solve(precision, self.gradient) @ self.gradient
        return 0.5 * (fit - np.linalg.slogdet(precision)[1]) - np.log(widths).sum(axis=-1)

    def _precision(self, widths: Floats) -> Floats:
        return self.information + np.eye(len(self.gradient)) / widths[..., None] ** 2


@dataclass(frozen=True)
class Explanation:
    """The hypothesis that is adopted, and how the others bear on it."""

    widths: Floats  # of its prior
    freed: Mask
    shifts: Floats
    deviations: Floats  # about these shifts, over all hypotheses
    suspicion: Floats  # probability that each value is among the freed
    wrong: dict[str, float]  # the same for each part
    blamed: tuple[str, ...]  # the parts that do not match


class _Hypotheses(NamedTuple):
    widths: Floats  # [hypothesis, value]
    freed: Mask
    log_odds: Floats


def generous(values: list[Value]) -> Floats:
    """Return a prior under which the values can take up any error that a hypothesis could."""
    return np.array([value.slip if value.role else value.tolerance for value in values])


def explain(values: list[Value], likelihood: Likelihood) -> Explanation:
    """Weigh the hypotheses, and adopt the likeliest that frees each part which is blamed."""
    own = {part: np.array([value.part == part for value in values], bool) for part in PARTS}
    widths, freed, log_odds = _combined(values, likelihood, own)
    scores = likelihood.log_evidence(widths) + log_odds
    if not np.isfinite(scores).all():
        raise Diverged
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    touched = {part: freed[:, mask].any(axis=1) for part, mask in own.items()}
    wrong = {part: float(weights @ touched[part]) for part in PARTS}
    blamed = tuple(part for part in PARTS if wrong[part] > CONFIDENCE)
    if not blamed and weights @ freed.any(axis=1) > CONFIDENCE:
        blamed = (max(PARTS, key=wrong.__getitem__),)  # something is wrong, if not surely this
    for part in PARTS:
        if part in blamed:
            scores[~touched[part]] = -math.inf
    best = int(scores.argmax())
    shifts, deviations = likelihood.posterior(widths)
    spread = np.sqrt(weights @ (deviations**2 + (shifts - shifts[best]) ** 2))
    return Explanation(
        widths[best], freed[best], shifts[best], spread, weights @ freed, wrong, blamed
    )


def _combined(values: list[Value], likelihood: Likelihood, own: dict[str, Mask]) -> _Hypotheses:
    """Return each combination of the parts' best hypotheses."""
    shortlists = []
    for part, mask in own.items():
        widths, freed, log_odds = _of_part(values, part)
        scores = likelihood.log_evidence(np.where(mask, widths, generous(values))) + log_odds
        kept = {0, len(scores) - 1, *np.argsort(scores)[-_MOST_RIVALS:].tolist()}
        shortlists.append([(widths[k] * mask, freed[k], log_odds[k]) for k in sorted(kept)])
    sums = [[sum(column) for column in zip(*one, strict=True)] for one in product(*shortlists)]
    widths, freed, log_odds = (np.array(column) for column in zip(*sums, strict=True))
    instruments = tolerances_of(values) * np.array([not value.part for value in values], bool)
    return _Hypotheses(widths + instruments, freed > 0, log_odds)


def _of_part(values: list[Value], part: str) -> _Hypotheses:
    """Return a part's hypotheses. The first is that it is right, and the last that it is rough."""
    own = [k for k, value in enumerate(values) if value.part == part]
    most = 1 if part == MACHINE else _MOST_SLIPS
    slips = [list(some) for count in range(most + 1) for some in combinations(own, count)]
    freed = np.zeros((len(slips) + bool(own), len(values)), bool)
    for row, some in zip(freed, [*slips, own], strict=False):
        row[some] = True
    held = np.array([min(value.model_error, value.tolerance) for value in values])
    widths = np.where(freed, np.array([value.slip for value in values]), held)
    log_odds = freed @ np.log([_ODDS_OF_GAIN if v.is_gain else _ODDS_OF_OTHER for v in values])
    if own:
        widths[-1], log_odds[-1] = tolerances_of(values), math.log(_ODDS_OF_ROUGH[part])
    return _Hypotheses(widths, freed, log_odds)
