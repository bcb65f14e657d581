"""TGOV1, the simple steam turbine.

P0 − Δω/r ─>│1/(1+s t1)│[vmin, vmax]─>│(1+s t2)/(1+s t3)│─>(− dt Δω)─> Tm
"""

from typing import Literal

from pydantic import PositiveFloat

from rotorwatch.models.blocks import lead_lag, limited_lag, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Tgov1(Controller):
    dyr = "r t1 vmax vmin t2 t3 dt"
    dyd = {"tgov1": dyr}
    rescaled = {"r": -1, "vmax": 1, "vmin": 1, "dt": 1}
    gains = ("r",)
    limits = (("vmin", "vmax"),)
    states = "low high valve reheater"

    model: Literal["tgov1"] = "tgov1"
    r: PositiveFloat
    t1: Seconds
    vmax: float
    vmin: float
    t2: Seconds
    t3: Seconds
    dt: float = 0.0


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    slip = at.omega - 1
    state.valve = state.reheater = valve = tm + g.dt * slip
    state.low, state.high = widened(state, g.vmin, g.vmax, valve)
    state.set_point = valve + slip / g.r


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    slip = at.omega - 1
    order = state.set_point - slip / g.r
    state.valve, valve = limited_lag(state.valve, order, g.t1, state.low, state.high, h)
    state.reheater, tm = lead_lag(state.reheater, valve, g.t2, g.t3, h)
    return tm - g.dt * slip
