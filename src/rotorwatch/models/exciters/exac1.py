"""EXAC1, the IEEE type AC1 exciter of 1981.

e ─>(+)─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vrmin, vrmax]─>│alternator│─> Ef
     └─────────────────── − <──│s kf/(1+s tf)│<── VFE ──────────┘
"""

from typing import Literal

from rotorwatch.models.blocks import widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._regulator import (
    amplifier_line,
    amplify,
    rate_feedback,
    settle_amplifier,
    voltage_error,
)
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    RateFedAcExciter,
    exciter_current,
    settle_alternator,
    watched_alternator,
)


class Exac1(RateFedAcExciter):
    dyr = f"tr tb tc ka ta vrmax vrmin te kf tf kc kd ke {SATURATION}"
    dyd = {"exac1": f"{dyr} | spdmlt"}
    limits = (("vrmin", "vrmax"),)

    model: Literal["exac1"] = "exac1"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    regulator = settle_alternator(e, state, at, ef)
    state.low, state.high = widened(state, e.vrmin, e.vrmax, regulator)
    settle_amplifier(e, state, at, regulator, regulator)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    free, current = amplifier_line(e, state, (error, 1.0), h), exciter_current(e, state, at, h)
    error -= rate_feedback(e, state, free, state.low, state.high, current, h)
    return watched_alternator(e, state, at, amplify(e, state, error, state.low, state.high, h), h)
