"""ESST3A, type ST3A of IEEE 421.5: a static exciter with an inner loop on the field voltage.

e ─>[vimin, vimax]─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vrmin, vrmax]─> VR
VR ─>(+)─>│km/(1+s tm)│[vmmin, vmmax]─>│× VB│─┬─> Ef            VB is that of ESST4B
      └───────── − <──[−∞, vgmax]<──│kg│<─────┘
"""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import clip, lag, limited_lag, widened
from rotorwatch.models.equations import Record, Sensed
from rotorwatch.models.exciters._regulator import (
    REGULATOR_STATES,
    amplify,
    settle_amplifier,
    voltage_error,
)
from rotorwatch.models.exciters.esst4b import CompoundSource, bridge_supply
from rotorwatch.models.library import Base, Seconds


class Esst3a(CompoundSource):
    dyr = (
        "tr vimax vimin km tc tb ka ta vrmax vrmin kg kp ki vbmax kc xl vgmax thetap tm vmmax vmmin"
    )
    gains = ("ka",)
    limits = (("vimin", "vimax"), ("vrmin", "vrmax"), ("vmmin", "vmmax"))
    states = f"{REGULATOR_STATES} least_error most_error least most firing"

    model: Literal["esst3a"] = "esst3a"
    tr: Seconds
    vimax: float
    vimin: float
    km: PositiveFloat
    tc: Seconds
    tb: Seconds
    ka: PositiveFloat
    ta: Seconds
    vrmax: float
    vrmin: float
    kg: NonNegativeFloat
    vgmax: NonNegativeFloat
    tm: Seconds
    vmmax: float
    vmmin: float

    def derived(self, base: Base) -> dict[str, float]:
        inner = self.km / (1 + self.tm) * self.usual_supply()
        gain = self.ka * (1 + self.tc) / (1 + self.tb) * inner / (1 + self.kg * inner)
        return super().derived(base) | {"voltage_gain": gain}


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    state.firing = ef / bridge_supply(e, at)
    state.least, state.most = widened(state, e.vmmin, e.vmmax, state.firing)
    regulator = state.firing / e.km + min(e.kg * ef, e.vgmax)
    state.low, state.high = widened(state, e.vrmin, e.vrmax, regulator)
    state.least_error, state.most_error = widened(state, e.vimin, e.vimax, regulator / e.ka)
    settle_amplifier(e, state, at, regulator, 0.0)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = clip(voltage_error(e, state, at, h) + vs, state.least_error, state.most_error)
    regulator = amplify(e, state, error, state.low, state.high, h)
    supply = bridge_supply(e, at)
    loop = e.kg * supply  # the inner loop, which is solved
    free, slope = lag(state.firing, e.km * regulator, e.tm, h)[1], lag(0.0, e.km, e.tm, h)[1]
    feedback = min(loop * clip(free / (1 + slope * loop), state.least, state.most), e.vgmax)
    state.firing, firing = limited_lag(
        state.firing, e.km * (regulator - feedback), e.tm, state.least, state.most, h
    )
    return firing * supply
