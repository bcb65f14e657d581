"""The speed-input stabilizer of the Power System Toolbox.

Δω ─>│k s tw/(1+s tw)│─>│(1+s t1)/(1+s t2)│─>│(1+s t3)/(1+s t4)│─>[v_min, v_max]─> Vs
"""

from typing import Literal

from rotorwatch.models.blocks import clip, lead_lag, washout
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Pst(Controller):
    gains = ("k",)
    limits = (("v_min", "v_max"),)
    states = "washout first_lead second_lead"

    model: Literal["pst"] = "pst"
    k: float
    tw: Seconds
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    v_min: float
    v_max: float


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.washout = at.omega - 1


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    state.washout, signal = washout(state.washout, at.omega - 1, s.k * s.tw, s.tw, h)
    state.first_lead, signal = lead_lag(state.first_lead, signal, s.t1, s.t2, h)
    state.second_lead, signal = lead_lag(state.second_lead, signal, s.t3, s.t4, h)
    return clip(signal, s.v_min, s.v_max)
