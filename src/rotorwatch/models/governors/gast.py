"""GAST, the simple gas turbine.

P0 − Δω/r ─>│lower│─>│1/(1+s t1)│[vmin, vmax]─>│1/(1+s t2)│─┬─>(− dturb Δω)─> Tm
               └── at + kt (at − exhaust) <──│1/(1+s t3)│<──┘
"""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import lag, limited_lag, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Gast(Controller):
    dyr = "r t1 t2 t3 at kt vmax vmin dturb"
    dyd = {
        "gast": "r t1 t2 t3 lmax=at kt vmax vmin dturb | fidle rmax linc tltr ltrat a b db1 eps "
        f"db2 {' '.join(f'gv{n} pgv{n}' for n in range(1, 7))} ka t4 t5"
    }
    rescaled = {"r": -1, "at": 1, "vmax": 1, "vmin": 1, "dturb": 1}
    gains = ("r",)
    limits = (("vmin", "vmax"),)
    states = "low high load_limit valve fuel exhaust"

    model: Literal["gast"] = "gast"
    r: PositiveFloat
    t1: Seconds
    t2: Seconds
    t3: Seconds
    at: NonNegativeFloat
    kt: NonNegativeFloat
    vmax: float
    vmin: float
    dturb: float = 0.0


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    slip = at.omega - 1
    state.valve = state.fuel = state.exhaust = valve = tm + g.dturb * slip
    state.low, state.high = widened(state, g.vmin, g.vmax, valve)
    _, state.load_limit = widened(state, valve, g.at, valve)
    state.set_point = valve + slip / g.r


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    slip = at.omega - 1
    exhaust = lag(state.exhaust, state.fuel, g.t3, h)[1]
    allowed = state.load_limit + g.kt * (state.load_limit - exhaust)
    order = min(state.set_point - slip / g.r, allowed)
    state.valve, valve = limited_lag(state.valve, order, g.t1, state.low, state.high, h)
    state.fuel, fuel = lag(state.fuel, valve, g.t2, h)
    state.exhaust, _ = lag(state.exhaust, fuel, g.t3, h)
    return fuel - g.dturb * slip
