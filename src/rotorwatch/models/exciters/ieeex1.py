"""IEEEX1, the IEEE type 1 exciter of 1979: the DC exciter as it is drawn."""

import math
from typing import Literal

from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._dc import (
    ORDER,
    CompensatedDcExciter,
    settle_dc,
    step_dc,
)


class Ieeex1(CompensatedDcExciter):
    dyr = ORDER

    model: Literal["ieeex1"] = "ieeex1"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, 1.0, -math.inf)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return step_dc(e, state, at, vs, 1.0, h)
