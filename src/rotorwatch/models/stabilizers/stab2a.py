"""STAB2A, ASEA's power-input stabilizer.

−P ─>│k2 s t2/(1+s t2)│³─>│k3/(1+s t3) + k4│─>│k5/(1+s t5)│²─>[−hlim, hlim]─> Vs
"""

from typing import Literal

from pydantic import NonNegativeFloat

from rotorwatch.models.blocks import clip, lag, washout
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds


class Stab2a(Controller):
    dyr = "k2 t2 k3 t3 k4 k5 t5 hlim"
    gains = ("k3", "k4")
    states = "washouts*3 integrator filters*2"

    model: Literal["stab2a"] = "stab2a"
    k2: float
    t2: Seconds
    k3: float
    t3: Seconds
    k4: float
    k5: float
    t5: Seconds
    hlim: NonNegativeFloat


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.washouts[0] = -at.te


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    signal = -at.te
    for k in range(3):
        state.washouts[k], signal = washout(state.washouts[k], signal, s.k2 * s.t2, s.t2, h)
    state.integrator, lagged = lag(state.integrator, signal, s.t3, h)
    signal = s.k3 * lagged + s.k4 * signal
    for k in range(2):
        state.filters[k], signal = lag(state.filters[k], s.k5 * signal, s.t5, h)
    return clip(signal, -s.hlim, s.hlim)
