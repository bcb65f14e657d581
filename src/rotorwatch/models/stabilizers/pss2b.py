"""PSS2B: PSS2A with limits on its inputs, and one more lead-lag.

input 1 ─>[vs1min, vs1max]─┬─>│PSS2A│─>│(1+s t10)/(1+s t11)│─>[vstmin, vstmax]─> Vs
input 2 ─>[vs2min, vs2max]─┘
"""

from typing import Literal

from rotorwatch.models.blocks import clip, lead_lag
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Seconds
from rotorwatch.models.stabilizers._inputs import listen
from rotorwatch.models.stabilizers.pss2a import ORDER, PSLF_INPUTS, DualInput, shaped


class Pss2b(DualInput):
    dyr = f"{ORDER} t10 t11 vs1max vs1min vs2max vs2min vstmax vstmin"
    dyd = {
        "pss2b": f"{PSLF_INPUTS} vsi1max=vs1max vsi1min=vs1min tw1 tw2 vsi2max=vs2max "
        "vsi2min=vs2min tw3 tw4 t6 t7 ks2 ks3 t8 t9 n m ks1 t1 t2 t3 t4 t10 t11 vstmax vstmin "
        "| a ta tb ks4"
    }
    limits = (("vstmin", "vstmax"), ("vs1min", "vs1max"), ("vs2min", "vs2max"))

    model: Literal["pss2b"] = "pss2b"
    t10: Seconds = 0.0
    t11: Seconds = 0.0
    vs1max: float
    vs1min: float
    vs2max: float
    vs2min: float


def settle(s: Record, state: Record, at: Sensed, tm: float) -> None:
    state.rest, state.rest2 = _inputs(s, at, tm)


def step(s: Record, state: Record, at: Sensed, tm: float, h: float) -> float:
    first, second = _inputs(s, at, tm)
    signal = shaped(s, state, first, second, h)
    state.leads[3], signal = lead_lag(state.leads[3], signal, s.t10, s.t11, h)
    return clip(signal, s.vstmin, s.vstmax)


@equation
def _inputs(s: Record, at: Sensed, tm: float) -> tuple[float, float]:
    return (
        clip(listen(s.mode, at, tm), s.vs1min, s.vs1max),
        clip(listen(s.mode2, at, tm), s.vs2min, s.vs2max),
    )
