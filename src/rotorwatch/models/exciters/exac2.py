"""EXAC2, the IEEE type AC2 exciter of 1981, with a high initial response.

e ─>(+)─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vamin, vamax]─> VA
     └── − <──│s kf/(1+s tf)│<── VFE
lower of VA − kh VFE and kl (vlr − VFE) ─>│kb│─>[vrmin, vrmax]─>│alternator│─> Ef
"""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._regulator import (
    amplifier_line,
    amplify,
    rate_feedback,
    settle_amplifier,
    voltage_error,
)
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    RateFedAcExciter,
    exciter_current,
    settle_alternator,
    watched_alternator,
)


class Exac2(RateFedAcExciter):
    dyr = f"tr tb tc ka ta vamax vamin kb vrmax vrmin te kl kh kf tf kc kd ke vlr {SATURATION}"
    dyd = {"exac2": f"{dyr} | spdmlt"}
    limits = (("vamin", "vamax"), ("vrmin", "vrmax"))
    states = f"{RateFedAcExciter.states} least most current_limit"

    model: Literal["exac2"] = "exac2"
    vamax: float
    vamin: float
    kb: PositiveFloat
    kl: NonNegativeFloat  # 0 switches the current limiter off
    kh: NonNegativeFloat
    vlr: float

    def after_amplifier(self) -> float:
        return self.kb / (1 + self.te + self.kb * self.kh)


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    current = settle_alternator(e, state, at, ef)
    amplified = current / e.kb + e.kh * current
    state.low, state.high = widened(state, e.vamin, e.vamax, amplified)
    state.least, state.most = widened(state, e.vrmin, e.vrmax, current)
    if e.kl > 0:
        needed = current + current / (e.kb * e.kl)
        _, state.current_limit = widened(state, needed, e.vlr, needed)
    settle_amplifier(e, state, at, amplified, current)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    current = exciter_current(e, state, at, h)
    # The loops through kh and kl are solved, so that VR is gain × (VA − bias), up to `most`.
    gain, bias, most = e.kb / (1 + e.kb * e.kh * current[1]), e.kh * current[0], state.most
    if e.kl > 0:
        limiter = (state.current_limit - current[0]) / (1 / (e.kb * e.kl) + current[1])
        most = clip(limiter, state.least, most)
    low = clip(gain * (state.low - bias), state.least, most)
    high = clip(gain * (state.high - bias), state.least, most)
    free, slope = amplifier_line(e, state, (error, 1.0), h)
    error -= rate_feedback(e, state, (gain * (free - bias), gain * slope), low, high, current, h)
    amplified = amplify(e, state, error, state.low, state.high, h)
    return watched_alternator(e, state, at, clip(gain * (amplified - bias), low, high), h)
