"""ESST1A, type ST1A of IEEE 421.5: a static exciter fed from the terminals.

e ─>(+)─>[vimin, vimax]─>│(1+s tc1)/(1+s tb1)│─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vamin, vamax]─┐
     └── − <──│s kf/(1+s tf)│<─┬─(− klr (Ifd − ilr), where that is positive)<────────────────────┘
                               └─>[U vrmin, U vrmax − kc Ifd]─> Ef

With `vos` 2, Vs joins after the amplifier instead. `uel` says where an under-excitation limiter
would join, and has no effect.
"""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, lead_lag, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import (
    REGULATOR_STATES,
    amplifier_line,
    amplify,
    closed_gain,
    rate_feedback,
    reach_within,
    settle_amplifier,
    voltage_error,
    watch,
)
from rotorwatch.models.library import Base, Controller, Seconds

_AFTER_AMPLIFIER = 2


class Esst1a(Controller):
    dyr = "uel vos tr vimax vimin tc tb tc1 tb1 ka ta vamax vamin vrmax vrmin kc kf tf klr ilr"
    dyd = {
        "esst1a": "tr vimax vimin tc tb ka ta vrmax vrmin kc kf tf tc1 tb1 vamax vamin ilr klr "
        "| uelin=uel pssin"
    }
    gains = ("ka", "kf")
    limits = (("vimin", "vimax"), ("vamin", "vamax"), ("vrmin", "vrmax"))
    states = f"{REGULATOR_STATES} least_error most_error shaper least most"

    model: Literal["esst1a"] = "esst1a"
    uel: int = 1
    vos: int = Field(1, ge=0, le=2)
    tr: Seconds
    vimax: float
    vimin: float
    tc: Seconds
    tb: Seconds
    tc1: Seconds = 0.0
    tb1: Seconds = 0.0
    ka: PositiveFloat
    ta: Seconds
    vamax: float
    vamin: float
    vrmax: float
    vrmin: float
    kc: NonNegativeFloat
    kf: NonNegativeFloat
    tf: Seconds
    klr: NonNegativeFloat = 0.0
    ilr: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        forward = self.ka * (1 + self.tc) / (1 + self.tb) * (1 + self.tc1) / (1 + self.tb1)
        return {"tf2": 0.0, "voltage_gain": closed_gain(forward, self.kf, self.tf)}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    amplified = ef + _current_limiter(e, at)
    state.shaper = amplified / e.ka
    state.least_error, state.most_error = widened(state, e.vimin, e.vimax, state.shaper)
    state.low, state.high = widened(state, e.vamin, e.vamax, amplified)
    lowest, highest = ef / at.u, (ef + e.kc * at.i_field) / at.u
    state.least, _ = widened(state, e.vrmin, lowest, lowest)
    _, state.most = widened(state, highest, e.vrmax, highest)
    settle_amplifier(e, state, at, amplified, ef)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    early, late = (0.0, vs) if e.vos == _AFTER_AMPLIFIER else (vs, 0.0)
    error, added = voltage_error(e, state, at, h) + early, late - _current_limiter(e, at)
    shaped = lead_lag(state.shaper, error, e.tc1, e.tb1, h)[1]
    free = amplifier_line(e, state, (shaped, lead_lag(0.0, 1.0, e.tc1, e.tb1, h)[1]), h)
    low, high = reach_within(free, error, state.least_error, state.most_error)
    low, high = clip(low, state.low, state.high), clip(high, state.low, state.high)
    error -= rate_feedback(e, state, free, low, high, (added, 1.0), h)
    error = clip(error, state.least_error, state.most_error)
    state.shaper, shaped = lead_lag(state.shaper, error, e.tc1, e.tb1, h)
    output = amplify(e, state, shaped, state.low, state.high, h) + added
    watch(e, state, output, h)
    return clip(output, at.u * state.least, at.u * state.most - e.kc * at.i_field)


@equation
def _current_limiter(e: Record, at: Sensed) -> float:
    return e.klr * max(at.i_field - e.ilr, 0.0)
