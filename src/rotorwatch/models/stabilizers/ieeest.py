"""IEEEST, the IEEE single-input stabilizer.

input ─>│(1+s a5+s² a6)/((1+s a1+s² a2)(1+s a3+s² a4))│─>│ks s t5/(1+s t6)│─┐
   ┌────────────────────────────────────────────────────────────────────────┘
   └─>│(1+s t1)/(1+s t2)│─>│(1+s t3)/(1+s t4)│─>[lsmin, lsmax]─> Vs, or 0 if U is outside [vcl, vcu]
"""

from collections.abc import Iterator
from typing import Literal

from pydantic import NonNegativeFloat

from rotorwatch.models.blocks import clip, lead_lag, second_order
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Controller, Seconds
from rotorwatch.models.stabilizers._inputs import Input, input_remarks, listen, washout_or_lag

_ORDER = "a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl"


class Ieeest(Controller):
    dyr = f"mode bus {_ORDER}"
    dyd = {"ieeest": f"j=mode k=bus {_ORDER} | tdelay"}
    gains = ("ks",)
    limits = (("lsmin", "lsmax"),)
    states = "rest inner inner_slope outer outer_slope washout first_lead second_lead"

    model: Literal["ieeest"] = "ieeest"
    mode: Input = 1
    bus: int = 0
    a1: NonNegativeFloat = 0.0
    a2: NonNegativeFloat = 0.0
    a3: NonNegativeFloat = 0.0
    a4: NonNegativeFloat = 0.0
    a5: float = 0.0
    a6: float = 0.0
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds
    t6: Seconds
    ks: float
    lsmax: float
    lsmin: float
    vcu: float = 0.0
    vcl: float = 0.0

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        yield from input_remarks(self.model, [self.mode], [self.bus])


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.rest = listen(s.mode, at, tm)


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    signal = _notch(s, state, listen(s.mode, at, tm) - state.rest, h)
    state.washout, signal = washout_or_lag(state.washout, s.ks * signal, s.t5, s.t6, h)
    state.first_lead, signal = lead_lag(state.first_lead, signal, s.t1, s.t2, h)
    state.second_lead, signal = lead_lag(state.second_lead, signal, s.t3, s.t4, h)
    cut_off = (s.vcu > 0 and at.u > s.vcu) or at.u < s.vcl
    return 0.0 if cut_off else clip(signal, s.lsmin, s.lsmax)


@equation
def _notch(s: Record, state: Record, signal: float, h: float) -> float:
    # The numerator needs the derivatives of the output, so the higher order goes last.
    swap = s.a4 == 0 and (s.a2 > 0 or s.a3 == 0)
    a1, a2, a3, a4 = (s.a3, s.a4, s.a1, s.a2) if swap else (s.a1, s.a2, s.a3, s.a4)
    state.inner, state.inner_slope, signal = second_order(
        state.inner, state.inner_slope, signal, a1, a2, h
    )
    level, slope = state.outer, state.outer_slope
    state.outer, state.outer_slope, signal = second_order(level, slope, signal, a3, a4, h)
    return signal + (s.a5 * (state.outer - level) + s.a6 * (state.outer_slope - slope)) / h
