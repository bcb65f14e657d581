"""EXST1, the IEEE type ST1 static exciter of 1981.

e ─>(+)─>[vimin, vimax]─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│─┬─>[U vr − kc Ifd]─> Ef
     └──────────────── − <──│s kf/(1+s tf)│<────────────────┘

The last limit takes vrmin and vrmax for vr.
"""

import math
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._regulator import (
    REGULATOR_STATES,
    amplifier_line,
    amplify,
    closed_gain,
    rate_feedback,
    reach_within,
    settle_amplifier,
    voltage_error,
    watch,
)
from rotorwatch.models.library import Base, Controller, Seconds


class Exst1(Controller):
    dyr = "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf"
    dyd = {"exst1": f"{dyr} | tc1 tb1 vamax vamin xe ilr klr"}
    gains = ("ka", "kf")
    limits = (("vimin", "vimax"), ("vrmin", "vrmax"))
    states = f"{REGULATOR_STATES} least_error most_error"

    model: Literal["exst1"] = "exst1"
    tr: Seconds
    vimax: float
    vimin: float
    tc: Seconds
    tb: Seconds
    ka: PositiveFloat
    ta: Seconds
    vrmax: float
    vrmin: float
    kc: NonNegativeFloat
    kf: NonNegativeFloat
    tf: Seconds

    def derived(self, base: Base) -> dict[str, float]:
        forward = self.ka * (1 + self.tc) / (1 + self.tb)
        return {"tf2": 0.0, "voltage_gain": closed_gain(forward, self.kf, self.tf)}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    state.low, state.high = widened(state, e.vrmin, e.vrmax, (ef + e.kc * at.i_field) / at.u)
    state.least_error, state.most_error = widened(state, e.vimin, e.vimax, ef / e.ka)
    settle_amplifier(e, state, at, ef, ef)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    free = amplifier_line(e, state, (error, 1.0), h)
    low, high = reach_within(free, error, state.least_error, state.most_error)
    error -= rate_feedback(e, state, free, low, high, (0.0, 1.0), h)
    error = clip(error, state.least_error, state.most_error)
    output = amplify(e, state, error, -math.inf, math.inf, h)
    watch(e, state, output, h)
    drop = e.kc * at.i_field
    return clip(output, at.u * state.low - drop, at.u * state.high - drop)
