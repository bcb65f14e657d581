"""IEESGO, the IEEE standard governor of 1973.

P0 − │k1 (1+s t2)/((1+s t1)(1+s t3))│Δω ─>[pmin, pmax]─> valve
valve ─>│1/(1+s t4)│─┬─>│k2/(1+s t5)│─┬─>│k3/(1+s t6)│─┐
                   1 − k2           1 − k3             │
                     └────────────────┴────────────────┴─> sum = Tm
"""

from typing import Literal

from pydantic import NonNegativeFloat

from rotorwatch.models.blocks import clip, lag, lead_lag, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Ieesgo(Controller):
    dyr = "t1 t2 t3 t4 t5 t6 k1 k2 k3 pmax pmin"
    gains = ("k1",)
    limits = (("pmin", "pmax"),)
    states = "low high relay servo chest reheater crossover"

    model: Literal["ieesgo"] = "ieesgo"
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds
    t6: Seconds
    k1: NonNegativeFloat
    k2: float
    k3: float
    pmax: float
    pmin: float


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    state.relay = state.servo = at.omega - 1
    state.chest = state.reheater = state.crossover = tm
    state.low, state.high = widened(state, g.pmin, g.pmax, tm)
    state.set_point = tm + g.k1 * state.servo


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    # The lead goes with the longer lag, since a zero one would bypass it.
    state.relay, slip = lag(state.relay, at.omega - 1, min(g.t1, g.t3), h)
    state.servo, slip = lead_lag(state.servo, slip, g.t2, max(g.t1, g.t3), h)
    valve = clip(state.set_point - g.k1 * slip, state.low, state.high)
    state.chest, chest = lag(state.chest, valve, g.t4, h)
    state.reheater, reheater = lag(state.reheater, chest, g.t5, h)
    state.crossover, crossover = lag(state.crossover, reheater, g.t6, h)
    return (1 - g.k2) * chest + g.k2 * ((1 - g.k3) * reheater + g.k3 * crossover)
