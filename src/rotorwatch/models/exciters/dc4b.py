"""DC4B of IEEE 421.5: a PID regulator, fed from the terminals, on a DC exciter.

e ─>(+)─>│kp + ki/s + s kd/(1+s td)│[vr / ka]─>│× U│─>│ka/(1+s ta)│[U vr]─┐
     └── − <──│s kf/(1+s tf)│<── Ef <─│1/(s te + ke + SE)│[vemin, ∞]<─────┘

The limits take vrmin and vrmax for vr. `oel` and `uel` place limiters that are not modelled.
"""

from typing import Literal, Self

from pydantic import NonNegativeFloat, model_validator

from rotorwatch.models.blocks import derivative, limited_pi, pi_gain, resting_pi
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._dc import DcExciter, commutator, commutator_line, settle_dc
from rotorwatch.models.exciters._regulator import (
    amplifier_line,
    amplify,
    closed_gain,
    rate_feedback,
    reach_within,
    settle_error,
    voltage_error,
    watch,
)
from rotorwatch.models.exciters._rotating import SATURATION
from rotorwatch.models.library import Base, Seconds


class Dc4b(DcExciter):
    dyr = f"oel uel tr kp ki kd td vrmax vrmin ka ta ke te kf tf vemin {SATURATION}"
    gains = ("kp", "ki", "kd")
    states = f"{DcExciter.states} integral error"

    model: Literal["dc4b"] = "dc4b"
    oel: int = 0
    uel: int = 0
    kp: NonNegativeFloat
    ki: NonNegativeFloat
    kd: NonNegativeFloat
    td: Seconds
    vemin: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        forward = (self.kp + self.ki + self.kd / (1 + self.td)) * self.ka / (1 + self.te)
        return super().derived(base) | {"voltage_gain": closed_gain(forward, self.kf, self.tf)}

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if not self.kp + self.ki:
            raise ValueError("'kp' or 'ki' must be above 0")
        return self


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_dc(e, state, at, ef, at.u, e.vemin)
    state.integral, state.error = resting_pi(state.regulator / (e.ka * at.u), e.kp, e.ki)
    settle_error(state, at, state.error)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    least, most = state.low / e.ka, state.high / e.ka
    gain = pi_gain(e.kp, e.ki, h)
    order = state.integral + gain * error + e.kd * derivative(state.error, error, e.td, h)[1]
    gain += e.kd * derivative(0.0, 1.0, e.td, h)[1]
    by_order = amplifier_line(e, state, (at.u * order, at.u), h)
    low, high = reach_within(by_order, order, least, most)
    free = (by_order[0], by_order[1] * gain)
    error -= rate_feedback(e, state, free, low, high, commutator_line(e, state, h), h)

    state.error, rate = derivative(state.error, error, e.td, h)
    lead = e.kd * rate
    state.integral, order = limited_pi(
        state.integral, error, e.kp, e.ki, least - lead, most - lead, h
    )
    regulator = amplify(e, state, at.u * (order + lead), at.u * state.low, at.u * state.high, h)
    ef = commutator(e, state, regulator, h)
    watch(e, state, ef, h)
    return ef
