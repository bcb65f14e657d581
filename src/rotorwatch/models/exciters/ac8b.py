"""AC8B of IEEE 421.5: a PID regulator on an alternator.

e ─>│kpr + kir/s + s kdr/(1+s tdr)│[vpidmin, vpidmax]─>│ka/(1+s ta)│[vrmin, vrmax]─┐
                                                              Ef <─│alternator│<───┘
VE stays above vemin, and low enough that VFE is below vfemax.
"""

import math
from typing import Literal, Self

from pydantic import NonNegativeFloat, model_validator

from rotorwatch.models.blocks import derivative, limited_lag, limited_pi, resting_pi, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import settle_error, voltage_error
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    AcExciter,
    alternator,
    field_load,
    settle_alternator,
)
from rotorwatch.models.library import Base, Seconds

_NO_LIMIT = 999.0  # pu


class Ac8b(AcExciter):
    dyr = (
        "tr kpr kir kdr tdr vpidmax vpidmin ka ta vrmax vrmin kc kd ke te vfemax vemin "
        + SATURATION
    )
    dyd = {
        "esac8b": "tr kpr kir kdr tdr vrmax vrmin ka ta te vfemax vemin ke kc kd "
        f"{SATURATION} | vtmult spdmlt"
    }
    gains = ("kpr", "kir", "kdr")
    limits = (("vpidmin", "vpidmax"), ("vrmin", "vrmax"))
    states = "sensed least most integral error low high regulator floor current_limit voltage"

    model: Literal["ac8b"] = "ac8b"
    kpr: NonNegativeFloat
    kir: NonNegativeFloat
    kdr: NonNegativeFloat
    tdr: Seconds
    vpidmax: float = _NO_LIMIT
    vpidmin: float = -_NO_LIMIT
    vfemax: float = _NO_LIMIT
    vemin: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        gain = (self.kpr + self.kir + self.kdr / (1 + self.tdr)) * self.ka / (1 + self.te)
        return super().derived(base) | {"voltage_gain": gain, "vfemax": self.vfemax or _NO_LIMIT}

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if not self.kpr + self.kir:
            raise ValueError("'kpr' or 'kir' must be above 0")
        if self.vfemax and self.ke * self.vemin >= self.vfemax:
            raise ValueError("'vemin' needs more than 'vfemax'. Check the order of the values")
        return self


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    state.regulator = current = settle_alternator(e, state, at, ef)
    state.floor, _ = widened(state, e.vemin, state.voltage, state.voltage)
    _, state.current_limit = widened(state, current, e.vfemax, current)
    state.low, state.high = widened(state, e.vrmin, e.vrmax, current)
    state.least, state.most = widened(state, e.vpidmin, e.vpidmax, current / e.ka)
    state.integral, state.error = resting_pi(current / e.ka, e.kpr, e.kir)
    settle_error(state, at, state.error)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    state.error, rate = derivative(state.error, error, e.tdr, h)
    lead = e.kdr * rate
    state.integral, order = limited_pi(
        state.integral, error, e.kpr, e.kir, state.least - lead, state.most - lead, h
    )
    state.regulator, regulator = limited_lag(
        state.regulator, e.ka * (order + lead), e.ta, state.low, state.high, h
    )
    return alternator(e, state, at, regulator, state.floor, _ceiling(e, state, at), h)[0]


@equation
def _ceiling(e: Record, state: Record, at: Sensed) -> float:
    """Return the VE at which VFE reaches its limit, by a step of Newton's method."""
    load, stiffness = field_load(e, e.ke, state.voltage)
    room = state.current_limit - e.kd * at.i_field - load
    return max(state.voltage + room / stiffness, state.floor) if stiffness > 0 else math.inf
