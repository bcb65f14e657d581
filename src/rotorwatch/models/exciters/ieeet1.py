"""IEEET1, the IEEE type 1 exciter of 1968: the DC exciter with no lead-lag."""

import math
from typing import Literal

from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._dc import DcExciter, settle_dc, step_dc
from rotorwatch.models.exciters._rotating import SATURATION


class Ieeet1(DcExciter):
    dyr = f"tr ka ta vrmax vrmin ke te kf tf switch {SATURATION}"
    dyd = {"ieeet1": dyr.replace("switch", "spare=switch")}

    model: Literal["ieeet1"] = "ieeet1"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, 1.0, -math.inf)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return step_dc(e, state, at, vs, 1.0, h)
