"""SCRX, a thyristor bridge fed from the terminals (`cswitch` 0) or from a firm supply (1).

e ─>│SEXS│─>│× U if cswitch is 0│─> Ef, or −rc_rfd Ifd while Ifd < 0 flows in the crowbar

With a zero rc_rfd the bridge carries current both ways.
"""

from typing import Literal

from pydantic import Field, NonNegativeFloat

from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters.sexs import ORDER, SimpleExciter, regulate, settle_regulator


class Scrx(SimpleExciter):
    dyr = f"{ORDER} cswitch rc_rfd"
    dyd = {"scrx": f"tatb={ORDER} cswitch | rcrfd=rc_rfd"}

    model: Literal["scrx"] = "scrx"
    cswitch: int = Field(0, ge=0, le=1)
    rc_rfd: NonNegativeFloat = Field(0.0, alias="rc/rfd")


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_regulator(e, state, at, ef if e.cswitch else ef / at.u)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    bridge = regulate(e, state, at, vs, h) * (1.0 if e.cswitch else at.u)
    return -e.rc_rfd * at.i_field if e.rc_rfd > 0 and at.i_field < 0 else bridge
