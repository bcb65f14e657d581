"""EXPIC1, a PI regulator on a static or a rotating exciter.

e ─>(+)─>│ka (1+s ta1)/s│[vr2, vr1]─>│(1+s ta3)/((1+s ta2)(1+s ta4))│─>[vrmin, vrmax]─┬─> VR
     └──────────────────── − <──│s kf/((1+s tf1)(1+s tf2))│<──────────────────────────┘
VR ─>│× VB│─>[efdmin, efdmax]─>│1/(s te + ke + SE), or 1 if te is 0│─> Ef
|kp V + j ki I| ─>│rectifier, kc Ifd│─> VB, or 1 if kp and ki are 0
"""

import math
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, lag, lead_lag, limited_pi, pi_gain, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import (
    closed_gain,
    rate_feedback,
    settle_error,
    voltage_error,
    watch,
)
from rotorwatch.models.exciters._rotating import (
    LEAST_SUPPLY,
    SATURATION,
    Saturating,
    field_load,
    move_voltage,
    rectified,
    response,
)
from rotorwatch.models.library import Base, Seconds


class Expic1(Saturating):
    dyr = (
        "tr ka ta1 vr1 vr2 ta2 ta3 ta4 vrmax vrmin kf tf1 tf2 efdmax efdmin ke te "
        f"{SATURATION} kp ki kc"
    )
    dyd = {"expic1": dyr}
    gains = ("ka",)
    limits = (("vr2", "vr1"), ("vrmin", "vrmax"), ("efdmin", "efdmax"))
    states = (
        "sensed least most integral filter compensator low high feedback second_feedback "
        "floor ceiling voltage"
    )

    model: Literal["expic1"] = "expic1"
    tr: Seconds
    ka: PositiveFloat
    ta1: Seconds
    vr1: float
    vr2: float
    ta2: Seconds = 0.0
    ta3: Seconds = 0.0
    ta4: Seconds = 0.0
    vrmax: float
    vrmin: float
    kf: NonNegativeFloat = 0.0
    tf1: Seconds = 0.0
    tf2: Seconds = 0.0
    efdmax: float
    efdmin: float
    ke: float = 0.0
    te: Seconds = 0.0
    kp: NonNegativeFloat
    ki: NonNegativeFloat = 0.0
    kc: NonNegativeFloat = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        # A zero lag would bypass the lead that goes with it, so the lead has the longer one.
        ta2, ta4 = sorted((self.ta2, self.ta4))
        tf2, tf = sorted((self.tf1, self.tf2))
        forward = self.ka * (1 + self.ta1) * (1 + self.ta3) / (1 + ta2) / (1 + ta4)
        supply = math.hypot(self.kp, self.ki) or 1.0
        gain = closed_gain(forward, self.kf, tf) * supply / (1 + self.te)
        times = {"ta2": ta2, "ta4": ta4, "tf": tf, "tf2": tf2}
        return super().derived(base) | times | {"voltage_gain": gain}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    state.voltage, bridge = ef, (field_load(e, e.ke, ef)[0] if e.te > 0 else ef)
    state.floor, state.ceiling = widened(state, e.efdmin, e.efdmax, bridge)
    regulator = bridge / _supply(e, at)
    state.integral = state.filter = state.compensator = state.feedback = regulator
    state.low, state.high = widened(state, e.vrmin, e.vrmax, regulator)
    state.least, state.most = widened(state, e.vr2, e.vr1, regulator)
    settle_error(state, at, 0.0)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    level = _filtered(e, state.filter, state.compensator, 0.0, h)
    slope, gain = _filtered(e, 0.0, 0.0, 1.0, h), pi_gain(e.ka * e.ta1, e.ka, h)
    free = level + slope * (state.integral + gain * error), slope * gain
    low = clip(level + slope * state.least, state.low, state.high)
    high = clip(level + slope * state.most, state.low, state.high)
    error -= rate_feedback(e, state, free, low, high, (0.0, 1.0), h)

    state.integral, order = limited_pi(
        state.integral, error, e.ka * e.ta1, e.ka, state.least, state.most, h
    )
    state.filter, order = lag(state.filter, order, e.ta2, h)
    state.compensator, order = lead_lag(state.compensator, order, e.ta3, e.ta4, h)
    regulator = clip(order, state.low, state.high)
    watch(e, state, regulator, h)
    bridge = clip(regulator * _supply(e, at), state.floor, state.ceiling)
    if e.te == 0:
        return bridge
    load, stiffness = field_load(e, e.ke, state.voltage)
    return move_voltage(state, response(e, stiffness, h) * (bridge - load), -math.inf, math.inf)


@equation
def _filtered(e: Record, first: float, second: float, signal: float, h: float) -> float:
    return lead_lag(second, lag(first, signal, e.ta2, h)[1], e.ta3, e.ta4, h)[1]


@equation
def _supply(e: Record, at: Sensed) -> float:
    if e.kp + e.ki == 0:
        return 1.0
    along, across = e.kp * at.u + e.ki * at.q / at.u, e.ki * at.te / at.u
    source = math.sqrt(along * along + across * across)
    return max(rectified(source, e.kc * at.i_field), LEAST_SUPPLY)
