"""ST2CUT, WECC's dual-input stabilizer.

│k1/(1+s t1)│input 1 + │k2/(1+s t2)│input 2 ─>│s t3/(1+s t4)│─>│(1+s t5)/(1+s t6)│─┐
   ┌───────────────────────────────────────────────────────────────────────────────┘
   └─>│(1+s t7)/(1+s t8)│─>│(1+s t9)/(1+s t10)│─>[lsmin, lsmax]─> Vs

Vs is 0 while U is further from its value at rest than a non-zero vcl or vcu.
"""

from collections.abc import Iterator
from typing import Literal

from rotorwatch.models.blocks import clip, lag, lead_lag
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.library import Controller, Seconds
from rotorwatch.models.stabilizers._inputs import Input, input_remarks, listen, washout_or_lag


class St2cut(Controller):
    dyr = "mode bus mode2 bus2 k1 k2 t1 t2 t3 t4 t5 t6 t7 t8 t9 t10 lsmax lsmin vcu vcl"
    gains = ("k1", "k2")
    limits = (("lsmin", "lsmax"),)
    states = "rest rest2 rest_u first second washout first_lead second_lead third_lead"

    model: Literal["st2cut"] = "st2cut"
    mode: Input = 1
    bus: int = 0
    mode2: Input = 0
    bus2: int = 0
    k1: float
    k2: float = 0.0
    t1: Seconds
    t2: Seconds = 0.0
    t3: Seconds
    t4: Seconds
    t5: Seconds
    t6: Seconds
    t7: Seconds = 0.0
    t8: Seconds = 0.0
    t9: Seconds = 0.0
    t10: Seconds = 0.0
    lsmax: float
    lsmin: float
    vcu: float = 0.0
    vcl: float = 0.0

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        yield from input_remarks(self.model, [self.mode, self.mode2], [self.bus, self.bus2])


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.rest, state.rest2, state.rest_u = listen(s.mode, at, tm), listen(s.mode2, at, tm), at.u


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    state.first, first = lag(state.first, listen(s.mode, at, tm) - state.rest, s.t1, h)
    state.second, second = lag(state.second, listen(s.mode2, at, tm) - state.rest2, s.t2, h)
    signal = s.k1 * first + s.k2 * second
    state.washout, signal = washout_or_lag(state.washout, signal, s.t3, s.t4, h)
    state.first_lead, signal = lead_lag(state.first_lead, signal, s.t5, s.t6, h)
    state.second_lead, signal = lead_lag(state.second_lead, signal, s.t7, s.t8, h)
    state.third_lead, signal = lead_lag(state.third_lead, signal, s.t9, s.t10, h)
    moved = at.u - state.rest_u
    cut_off = 0 < s.vcu < moved or moved < s.vcl < 0
    return 0.0 if cut_off else clip(signal, s.lsmin, s.lsmax)
