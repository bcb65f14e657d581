"""The paper's governor: type 1 of the Power System Toolbox.

P0 − Δω/r ─>[0, t_max]─>│1/(1+s ts)│─>│(1+s t3)/(1+s tc)│─>│(1+s t4)/(1+s t5)│─> Tm
"""

from typing import Literal

from pydantic import PositiveFloat

from rotorwatch.models.blocks import clip, lag, lead_lag, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Pst(Controller):
    gains = ("r",)
    states = "low high valve chest reheater"

    model: Literal["pst"] = "pst"
    r: PositiveFloat
    t_max: PositiveFloat
    ts: Seconds
    tc: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    state.low, state.high = widened(state, 0.0, g.t_max, tm)
    state.valve = state.chest = state.reheater = tm
    state.set_point = tm + (at.omega - 1) / g.r


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    order = clip(state.set_point - (at.omega - 1) / g.r, state.low, state.high)
    state.valve, valve = lag(state.valve, order, g.ts, h)
    state.chest, chest = lead_lag(state.chest, valve, g.t3, g.tc, h)
    state.reheater, tm = lead_lag(state.reheater, chest, g.t4, g.t5, h)
    return tm
