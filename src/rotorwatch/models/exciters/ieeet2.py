"""IEEET2, the IEEE type 2 exciter of 1968: its rate feedback comes from the regulator.

e ─>(+)─>│ka/(1+s ta)│[vrmin, vrmax]───────────┬─>│1/(s te + ke + SE)│─> Ef
     └── − <──│s kf/((1+s tf)(1+s tf2))│<──────┘
"""

import math
from typing import Literal

from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._dc import DcExciter, commutator, settle_dc
from rotorwatch.models.exciters._regulator import (
    amplifier_line,
    amplify,
    closed_gain,
    rate_feedback,
    voltage_error,
    watch,
)
from rotorwatch.models.exciters._rotating import SATURATION
from rotorwatch.models.library import Base, Seconds


class Ieeet2(DcExciter):
    dyr = f"tr ka ta vrmax vrmin ke te kf tf tf2 {SATURATION}"

    model: Literal["ieeet2"] = "ieeet2"
    tf2: Seconds

    def derived(self, base: Base) -> dict[str, float]:
        regulator = closed_gain(self.ka, self.kf / (1 + self.tf2), self.tf)
        return super().derived(base) | {"voltage_gain": regulator / (1 + self.te)}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, 1.0, -math.inf)
    state.feedback = state.regulator


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    free = amplifier_line(e, state, (error, 1.0), h)
    error -= rate_feedback(e, state, free, state.low, state.high, (0.0, 1.0), h)
    regulator = amplify(e, state, error, state.low, state.high, h)
    watch(e, state, regulator, h)
    return commutator(e, state, regulator, h)
