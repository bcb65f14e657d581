"""ESDC2A, type DC2A of IEEE 421.5: ESDC1A with the regulator's limits times U."""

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


class Esdc2a(CompensatedDcExciter):
    dyr = ORDER
    dyd = {"esdc2a": f"{REGULATOR} tf spdmlt {SATURATION} | uelin exclim"}

    model: Literal["esdc2a"] = "esdc2a"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, at.u, 0.0)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return step_dc(e, state, at, vs, at.u, h)
