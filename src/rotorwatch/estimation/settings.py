"""What a user may choose about a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.estimation.catalogue import (
    FALSE_ALARM_RATE,
    FILTERS,
    FULL,
    MODELS,
    OWN_FILTER,
    TWO_AXIS,
    Filter,
)

UNSCALED = "unscaled"  # the default Q, with the whole of the voltage's noise

_SIZE = 4
_LARGEST = 1e12  # beyond it a covariance overflows within a few samples
_ROUNDING = 1e-9  # of the largest entry

_RAREST, _COMMONEST = 1e-30, 1e-2  # rates of false alarms
_HUBER_C = 1.5  # the paper's
_FEWEST_MEMBERS = 8  # fewer have no spread in some direction of the states
_MOST_MEMBERS = 100_000  # 6 MB for each generator, and half the time between two samples


class NoiseChoice(NamedTuple):
    """A covariance: `factor` times the default, plus `fixed`."""

    factor: float
    fixed: NDArray[np.float64]


def process_choice(given: Any) -> NoiseChoice:
    """Read Q: a factor on the default, four variances, a 4 × 4 matrix, or "unscaled"."""
    forms = (
        "a factor on the default, the four variances of delta, omega, eq_prime and ed_prime, "
        f"a 4 × 4 matrix, or '{UNSCALED}'"
    )
    choice = _read(1.0 if is_unscaled(given) else given, "the process noise Q", forms)
    q, slack = choice.fixed, _ROUNDING * choice.fixed.max()
    if abs(q - q.T).max() > slack or np.linalg.eigvalsh(q).min() < -slack:
        raise InputError("the process noise Q must be symmetric, with no negative eigenvalue.")
    return choice


def measurement_choice(given: Any) -> NoiseChoice:
    """Read R: a factor on the default, four variances, or a diagonal matrix of them."""
    forms = "a factor on the default, or the four variances of delta, omega, p and q"
    choice = _read(given, "the measurement noise R", forms)
    variances = choice.fixed.diagonal()
    if (choice.fixed != np.diag(variances)).any():
        raise InputError("the measurement noise R must be diagonal: channels are taken in turn.")
    if not (choice.factor > 0 or variances.all()):
        raise InputError("the measurement noise R must be above 0 on every channel.")
    return choice


def is_unscaled(given: Any) -> bool:
    """Whether Q is to take the whole of the voltage's noise."""
    return isinstance(given, str) and given.strip().lower() == UNSCALED


def _read(given: Any, name: str, forms: str) -> NoiseChoice:
    try:
        values = np.asarray(given.split(",") if isinstance(given, str) else given)
        values = (values.astype(np.float64) if values.dtype.kind in "iufU" else values).squeeze()
    except ValueError:
        values = np.array(None)
    if values.dtype != np.float64 or values.shape not in ((), (_SIZE,), (_SIZE, _SIZE)):
        raise InputError(f"{name} cannot be {given!r:.60}. Give {forms}.")
    matrix = values if values.ndim == 2 else np.diag(np.broadcast_to(values, _SIZE))
    if not (abs(matrix) <= _LARGEST).all() or matrix.diagonal().min() < 0:
        raise InputError(f"{name} takes values from 0 to {_LARGEST:g}, not {given!r:.60}.")
    return NoiseChoice(0.0, matrix) if values.ndim else NoiseChoice(float(values), 0 * matrix)


@dataclass(frozen=True)
class Settings:
    """A filter and its options, which `estimate` documents.

    With `own`, a function of the user's, `filter` is only its name in messages.
    """

    filter: str = "guard"
    huber_c: float = _HUBER_C
    as_printed: bool = False
    weight: Callable[[float], float] | None = None
    threshold: float | None = None
    calibration: float = 2.0
    process_noise: Any = 1.0
    measurement_noise: Any = 1.0
    members: int | None = None
    seed: int = 0
    own: Callable[..., Any] | None = None
    neighbours: bool = False  # for guard, where the generators are those of one recording
    model: str | None = None  # of the machine; by default the filter's usual one
    false_alarm_rate: float = FALSE_ALARM_RATE

    @property
    def kind(self) -> Filter:
        """Its entry in the list of filters."""
        return OWN_FILTER if self.own else FILTERS[self.filter]

    @property
    def machine_model(self) -> str:
        """The model that a filter of the package runs."""
        return self.model or (TWO_AXIS if self.kind.on_paper_model else FULL)

    @property
    def evidence_threshold(self) -> float:
        """The log-likelihood ratio that clean data reaches at the rate of false alarms."""
        return -math.log(self.false_alarm_rate)

    def __post_init__(self) -> None:
        if not self.own:
            _check_name(self.filter)
        self._check_values()
        self._check_ownership()

    def _check_values(self) -> None:
        if self.model not in (None, *MODELS):
            raise InputError(
                f"unknown model '{self.model!s:.60}'. {suggest(str(self.model), MODELS)}"
            )
        if not 0 < self.huber_c < math.inf:
            raise InputError(f"Huber's C must be above 0, not {self.huber_c}.")
        if self.threshold is not None and not self.threshold >= 0:
            raise InputError(f"the threshold D_J must be 0 or more, not {self.threshold}.")
        if not _RAREST <= self.false_alarm_rate <= _COMMONEST:
            raise InputError(
                f"the rate of false alarms is a share of the samples, from {_RAREST:g} to "
                f"{_COMMONEST:g}, not {self.false_alarm_rate}."
            )
        if not self.calibration > 0:
            raise InputError(f"the calibration span must be above 0 s, not {self.calibration}.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"the seed must be a whole number from 0, not {self.seed!r}.")
        if self.members is not None and not (
            isinstance(self.members, Integral) and _FEWEST_MEMBERS <= self.members <= _MOST_MEMBERS
        ):
            raise InputError(
                f"an ensemble has a whole number of members from {_FEWEST_MEMBERS} to "
                f"{_MOST_MEMBERS:,}, not {self.members!r}."
            )

    def _check_ownership(self) -> None:
        """Refuse an option that the filter would ignore."""
        name, kind = self.filter, self.kind
        weighted = self.as_printed or self.weight is not None or self.huber_c != _HUBER_C
        if weighted and (self.own or name != "rckf"):
            raise InputError(f"weights belong to rckf, not {name}. Choose that filter.")
        if self.threshold is not None and not kind.on_paper_model:
            raise InputError(_belonging("the threshold D_J belongs", lambda f: f.on_paper_model))
        q, r = process_choice(self.process_noise), measurement_choice(self.measurement_noise)
        retuned = q.factor != 1 or r.factor != 1 or is_unscaled(self.process_noise)
        if retuned and not kind.on_paper_model:
            raise InputError(_belonging("Q and R belong", lambda f: f.on_paper_model))
        if self.model and not kind.on_paper_model and (self.own or self.model != FULL):
            raise InputError(_belonging("the choice of model belongs", lambda f: f.on_paper_model))
        if self.false_alarm_rate != FALSE_ALARM_RATE and (self.own or name != "guard"):
            raise InputError(f"the rate of false alarms belongs to guard, not {name}.")
        if self.members is not None and not kind.members:
            raise InputError(_belonging("the number of members belongs", lambda f: f.members))


def _belonging(option: str, has_it: Callable[[Filter], object]) -> str:
    *most, last = (name for name, kind in FILTERS.items() if has_it(kind))
    return f"{option} to {', '.join(most)} and {last}. Choose one of them."


def _check_name(name: object) -> None:
    if callable(name) or ".py" in str(name):
        raise InputError(
            "a filter of your own takes a whole recording, so it cannot run a sample at a time. "
            f"Give it to estimate, or use one of: {', '.join(FILTERS)}."
        )
    if not isinstance(name, str) or name not in FILTERS:
        raise InputError(f"unknown filter '{name!s:.60}'. {suggest(str(name), FILTERS)}")
