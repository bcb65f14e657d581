"""ESAC6A, type AC6A of IEEE 421.5: an alternator whose regulator is fed from the terminals.

e ─>│ka (1+s tk)/(1+s ta)│─>│(1+s tc)/(1+s tb)│─>[vamin, vamax]─> VA
VA ─>(+)─>[U vrmin, U vrmax]─>│alternator│─> Ef
      └── − <──│(1+s tj)/(1+s th)│<──[0, vhmax]<──│kh│<── VFE − vfelim
"""

import math
from typing import Literal

from pydantic import NonNegativeFloat

from rotorwatch.models.blocks import clip, lead_lag, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import settle_error, voltage_error
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    AcExciter,
    alternator,
    exciter_current,
    settle_alternator,
)
from rotorwatch.models.library import Base, Seconds


class Esac6a(AcExciter):
    dyr = (
        f"tr ka ta tk tb tc vamax vamin vrmax vrmin te vfelim kh vhmax th tj kc kd ke {SATURATION}"
    )
    gains = ("ka",)
    limits = (("vamin", "vamax"), ("vrmin", "vrmax"))
    states = "sensed amplifier compensator least most low high limiter voltage"

    model: Literal["esac6a"] = "esac6a"
    tk: Seconds
    tb: Seconds
    tc: Seconds
    vamax: float
    vamin: float
    vfelim: float = 0.0
    kh: NonNegativeFloat = 0.0
    vhmax: NonNegativeFloat = 0.0
    th: Seconds = 0.0
    tj: Seconds = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        gain = self.ka * (1 + self.tk) / (1 + self.ta) * (1 + self.tc) / (1 + self.tb)
        return super().derived(base) | {"voltage_gain": gain / (1 + self.te)}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    current = settle_alternator(e, state, at, ef)
    state.low, state.high = widened(state, e.vrmin, e.vrmax, current / at.u)
    state.limiter = _excess(e, current, 0.0)
    state.amplifier = state.compensator = current + state.limiter
    state.least, state.most = widened(state, e.vamin, e.vamax, state.amplifier)
    settle_error(state, at, state.amplifier / e.ka)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    state.amplifier, order = lead_lag(state.amplifier, e.ka * error, e.tk, e.ta, h)
    state.compensator, order = lead_lag(state.compensator, order, e.tc, e.tb, h)
    # The current limiter's loop is stiff, so it is solved.
    free = clip(order, state.least, state.most) - lead_lag(state.limiter, 0.0, e.tj, e.th, h)[1]
    slope = lead_lag(0.0, 1.0, e.tj, e.th, h)[1]
    level, share = exciter_current(e, state, at, h)
    regulator = free - slope * _excess(e, level + share * free, share * slope)
    regulator = clip(regulator, at.u * state.low, at.u * state.high)
    ef, current = alternator(e, state, at, regulator, 0.0, math.inf, h)
    state.limiter, _ = lead_lag(state.limiter, _excess(e, current, 0.0), e.tj, e.th, h)
    return ef


@equation
def _excess(e: Record, current: float, relief: float) -> float:
    """Return VH, where each unit of it lowers this VFE by `relief`."""
    return clip(e.kh * (current - e.vfelim) / (1 + e.kh * relief), 0.0, e.vhmax)
