"""ESDC1A, type DC1A of IEEE 421.5: the DC exciter with an Ef that is never negative."""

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


class Esdc1a(CompensatedDcExciter):
    dyr = ORDER
    dyd = {"esdc1a": f"{REGULATOR} tf spdmlt {SATURATION} | uelin exclim"}

    model: Literal["esdc1a"] = "esdc1a"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, 1.0, 0.0)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return step_dc(e, state, at, vs, 1.0, h)
