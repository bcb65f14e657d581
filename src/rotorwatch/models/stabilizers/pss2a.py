"""PSS2A, the IEEE dual-input stabilizer, which mostly forms the integral of accelerating power.

input 1 ─>│washouts tw1, tw2│─>│1/(1+s t6)│─> V1
input 2 ─>│washouts tw3, tw4│─>│ks2/(1+s t7)│─> V2
V1 + ks3 V2 ─>│(1+s t8)/(1+s t9)^m│^n─>(− ks4 V2)─>│ks1│─┐
   ┌─────────────────────────────────────────────────────┘
   └─>│(1+s t1)/(1+s t2)│─>│(1+s t3)/(1+s t4)│─>│(a+s ta)/(1+s tb)│─>[vstmin, vstmax]─> Vs

Only PSLF has ks4 and the last lead-lag.
"""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import NonNegativeInt, model_validator

from rotorwatch.models.blocks import clip, lag, lead_lag, washout
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Controller, Seconds
from rotorwatch.models.stabilizers._inputs import Input, input_remarks, listen

ORDER = "mode bus mode2 bus2 m n tw1 tw2 t6 tw3 tw4 t7 ks2 ks3 t8 t9 ks1 t1 t2 t3 t4"
PSLF_INPUTS = "j1=mode k1=bus j2=mode2 k2=bus2"
_MOST_RAMP_LAGS = 8  # m times n, as in PSS/E


class DualInput(Controller):
    """What PSS2A and PSS2B share."""

    gains = ("ks1",)
    states = f"rest rest2 washouts*4 first second ramp*{_MOST_RAMP_LAGS} leads*4"

    mode: Input = 1
    bus: int = 0
    mode2: Input = 3
    bus2: int = 0
    m: NonNegativeInt
    n: NonNegativeInt
    tw1: Seconds
    tw2: Seconds
    t6: Seconds
    tw3: Seconds
    tw4: Seconds
    t7: Seconds
    ks2: float
    ks3: float
    t8: Seconds
    t9: Seconds
    ks1: float
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    vstmax: float
    vstmin: float
    ks4: float = 1.0
    a: float = 1.0
    ta: Seconds = 0.0
    tb: Seconds = 0.0

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        yield from input_remarks(self.model, [self.mode, self.mode2], [self.bus, self.bus2])

    @model_validator(mode="after")
    def _check_ramp(self) -> Self:
        if self.m * self.n > _MOST_RAMP_LAGS:
            raise ValueError(f"'m' times 'n' must be at most {_MOST_RAMP_LAGS}")
        return self


class Pss2a(DualInput):
    dyr = f"{ORDER} vstmax vstmin"
    dyd = {
        "pss2a": f"{PSLF_INPUTS} tw1 tw2 tw3 tw4 t6 t7 ks2 ks3 ks4 t8 t9 n m ks1 t1 t2 t3 t4 "
        "vstmax vstmin | a ta tb"
    }
    limits = (("vstmin", "vstmax"),)

    model: Literal["pss2a"] = "pss2a"


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.rest, state.rest2 = listen(s.mode, at, tm), listen(s.mode2, at, tm)


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    signal = shaped(s, state, listen(s.mode, at, tm), listen(s.mode2, at, tm), h)
    return clip(signal, s.vstmin, s.vstmax)


@equation
def shaped(s: Record, state: Record, first: float, second: float, h: float) -> float:
    """Return the output for these two inputs, before its limit."""
    first = _washed(state, 1, _washed(state, 0, first - state.rest, s.tw1, h), s.tw2, h)
    second = _washed(state, 3, _washed(state, 2, second - state.rest2, s.tw3, h), s.tw4, h)
    state.first, first = lag(state.first, first, s.t6, h)
    state.second, second = lag(state.second, s.ks2 * second, s.t7, h)
    signal = first + s.ks3 * second
    for k in range(int(s.m * s.n)):
        lead = s.t8 if k < s.n else 0.0
        state.ramp[k], signal = lead_lag(state.ramp[k], signal, lead, s.t9, h)
    signal = s.ks1 * (signal - s.ks4 * second)
    state.leads[0], signal = lead_lag(state.leads[0], signal, s.t1, s.t2, h)
    state.leads[1], signal = lead_lag(state.leads[1], signal, s.t3, s.t4, h)
    if s.tb > 0:
        state.leads[2], rate = washout(state.leads[2], signal, s.ta - s.a * s.tb, s.tb, h)
        signal = s.a * signal + rate
    return signal


@equation
def _washed(state: Record, k: int, signal: float, t: float, h: float) -> float:
    """sT / (1 + sT), which a zero T bypasses."""
    state.washouts[k], output = washout(state.washouts[k], signal, t, t, h)
    return output if t > 0 else signal
