"""The paper's exciter: ST3 of the Power System Toolbox. It senses U with no lag.

e ─>│kj│─>(+)─>│ka/(1+s ta)│[vr_min, vr_max]─>│× kp U│─┬─> Ef
           └────────────── − <──│kg│<──────────────────┘
"""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, lag_memory, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Base, Controller, Seconds


class Pst(Controller):
    gains = ("kj",)
    limits = (("vr_min", "vr_max"),)
    states = "low high regulator"

    model: Literal["pst"] = "pst"
    kj: PositiveFloat
    ka: PositiveFloat
    ta: Seconds
    kg: NonNegativeFloat
    kp: PositiveFloat
    vr_min: float
    vr_max: float

    def derived(self, base: Base) -> dict[str, float]:
        return {"voltage_gain": self.kj * self.ka * self.kp / (1 + self.ka * self.kg * self.kp)}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    state.regulator = ef / (e.kp * at.u)
    state.low, state.high = widened(state, e.vr_min, e.vr_max, state.regulator)
    state.set_point = at.u + (state.regulator / e.ka + e.kg * ef) / e.kj


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    supply = e.kp * at.u
    closed = 1 / (1 + e.ka * e.kg * supply)  # the inner loop through kg, solved
    order = e.ka * e.kj * (state.set_point - at.u + vs) * closed
    at_end, on_average = lag_memory(e.ta * closed, h)  # with no transducer, the order jumps with U
    behind = state.regulator - order
    state.regulator = clip(order + at_end * behind, state.low, state.high)
    return clip(order + on_average * behind, state.low, state.high) * supply
