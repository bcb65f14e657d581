"""What a user may choose about a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rotorwatch._base.errors import InputError, suggest

FILTERS = ("guard", "ckf", "rckf")
_HUBER_C = 1.5  # the paper's


@dataclass(frozen=True)
class Settings:
    """The filter, and the options of the paper's two. `estimate` documents each."""

    filter: str = "guard"
    huber_c: float = _HUBER_C
    as_printed: bool = False
    weight: Callable[[float], float] | None = None
    threshold: float | None = None
    calibration: float = 2.0

    def __post_init__(self) -> None:
        if self.filter not in FILTERS:
            raise InputError(f"unknown filter '{self.filter}'. {suggest(self.filter, FILTERS)}")
        if not 0 < self.huber_c < math.inf:
            raise InputError(f"Huber's C must be above 0, not {self.huber_c}.")
        if self.threshold is not None and not self.threshold >= 0:
            raise InputError(f"the threshold D_J must be 0 or more, not {self.threshold}.")
        if not self.calibration > 0:
            raise InputError(f"the calibration span must be above 0 s, not {self.calibration}.")
        weighted = self.as_printed or self.weight is not None or self.huber_c != _HUBER_C
        if weighted and self.filter != "rckf":
            raise InputError(f"weights belong to rckf, not {self.filter}. Choose that filter.")
        if self.threshold is not None and self.filter == "guard":
            raise InputError("the threshold D_J belongs to ckf and rckf. Choose one of them.")
