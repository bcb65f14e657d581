"""HYGOV, the hydro turbine with a dashpot governor and a rigid water column.

ω0 − Δω ─>(+)─>│1/(1+s tf)│─>│(1+s tr)/(rtemp tr s), rate in ±velm│[gmin, gmax]─┬─> c
           └───────────────────────── − <──│rperm│<─────────────────────────────┘
c ─>│1/(1+s tg)│─> gate         head = (flow/gate)²         tw d(flow)/dt = 1 − head
Tm = at head (flow − qnl) − dturb gate Δω
"""

from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from rotorwatch.models.blocks import clip, lag, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Controller, Seconds

_SHUT = 1e-3  # pu; the gate's leak, which keeps the head finite


class Hygov(Controller):
    dyr = "rperm rtemp tr tf tg velm gmax gmin tw at dturb qnl"
    dyd = {"hygov": f"{dyr} | ttrip tn tnp db1 eps db2"}
    rescaled = {"at": 1, "dturb": 1}
    gains = ("rperm", "rtemp")
    limits = (("gmin", "gmax"),)
    states = "low high error order gate flow"

    model: Literal["hygov"] = "hygov"
    rperm: NonNegativeFloat
    rtemp: PositiveFloat
    tr: PositiveFloat
    tf: Seconds
    tg: Seconds
    velm: PositiveFloat
    gmax: float
    gmin: float
    tw: Seconds
    at: PositiveFloat
    dturb: float = 0.0
    qnl: NonNegativeFloat = 0.0

    @model_validator(mode="before")
    @classmethod
    def _check_droops(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.keys() & {"R", "r"}:
            raise ValueError("write the permanent droop R as 'rperm', and the other as 'rtemp'")
        return data


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    slip = at.omega - 1
    gate = max((tm + g.at * g.qnl) / (g.at - g.dturb * slip), _SHUT)
    state.order = state.gate = state.flow = gate
    state.low, state.high = widened(state, g.gmin, g.gmax, gate)
    state.set_point = slip + g.rperm * gate


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    slip = at.omega - 1
    order = _gate_order(g, state, state.set_point - slip, h)
    state.gate, gate = lag(state.gate, order, g.tg, h)
    gate = max(gate, _SHUT)
    # The column is a lag of the flow behind the gate, which is quick when that is nearly shut.
    state.flow, flow = lag(state.flow, gate, g.tw * gate * gate / (gate + state.flow), h)
    return g.at * (flow / gate) ** 2 * (flow - g.qnl) - g.dturb * gate * slip


@equation
def _gate_order(g: Record, state: Record, speed_error: float, h: float) -> float:
    before = state.order
    error = speed_error - g.rperm * before
    slope = _dashpot(g, 0.0, 1.0, h)[1]  # the loop through the droop is solved
    error -= g.rperm * _dashpot(g, state.error, error, h)[1] / (1 + g.rperm * slope)
    move, mean_move = _dashpot(g, state.error, error, h)
    state.order = clip(before + clip(move, -g.velm * h, g.velm * h), state.low, state.high)
    is_free = abs(move) < g.velm * h and state.low < state.order < state.high
    order = before + mean_move if is_free else 0.5 * (before + state.order)
    state.error, _ = lag(state.error, speed_error - g.rperm * order, g.tf, h)
    return order


@equation
def _dashpot(g: Record, filtered: float, error: float, h: float) -> tuple[float, float]:
    """Return how far the gate's order has moved by the end of a step, and on average."""
    end, mean = lag(filtered, error, g.tf, h)
    integral = h * mean / g.tr
    return (end - filtered + integral) / g.rtemp, (mean - filtered + 0.5 * integral) / g.rtemp
