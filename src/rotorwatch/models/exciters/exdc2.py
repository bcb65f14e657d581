"""EXDC2: the DC exciter on the machine's shaft, so that Ef is its voltage times ω.

With `vtlim`, as CIM names it, the regulator's limits are multiplied by U.
"""

import math
from typing import Literal

from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._dc import (
    ORDER,
    REGULATOR,
    CompensatedDcExciter,
    settle_dc,
    step_dc,
)
from rotorwatch.models.exciters._rotating import SATURATION

_SLOWEST = 0.1  # pu of speed; a unit at rest must still be something to divide by


class Exdc2(CompensatedDcExciter):
    dyr = ORDER
    dyd = dict.fromkeys(("exdc1", "exdc2"), f"{REGULATOR} tf1=tf tf2 {SATURATION}")

    model: Literal["exdc2"] = "exdc2"
    vtlim: bool = False


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef / max(at.omega, _SLOWEST), at.u if e.vtlim else 1.0, -math.inf)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return step_dc(e, state, at, vs, at.u if e.vtlim else 1.0, h) * max(at.omega, _SLOWEST)
