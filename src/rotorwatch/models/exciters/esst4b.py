"""ESST4B, type ST4B of IEEE 421.5: a static exciter with PI regulators.

e ─>│kpr + kir/s│[vrmin, vrmax]─>│1/(1+s ta)│─>(+)─>│kpm + kim/s│[vmmin, vmmax]─>│× VB│─┬─> Ef
                                                └─────────────── − <──│kg│<─────────────┘
|K V + j (ki + K xl) I| ─>│rectifier, kc Ifd│─>[0, vbmax]─> VB        K = kp ∠ thetap, in degrees
"""

import cmath
import math
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from rotorwatch.models.blocks import lag, limited_pi, pi_gain, resting_pi, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import settle_error, voltage_error
from rotorwatch.models.exciters._rotating import LEAST_SUPPLY, rectified
from rotorwatch.models.library import Base, Controller, Seconds

_PSLF = "tr kpr kir ta vrmax vrmin kpm kim vmmax vmmin kg kp angp=thetap ki kc xl vbmax"


class CompoundSource(Controller):
    """A static exciter whose bridge is fed by the machine's voltage and current."""

    kp: NonNegativeFloat
    ki: NonNegativeFloat = 0.0
    vbmax: PositiveFloat
    kc: NonNegativeFloat
    xl: float = 0.0
    thetap: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        # The supply is |kp V + (r + jx) I| once it is turned back by thetap.
        series = 1j * (cmath.rect(self.ki, -math.radians(self.thetap)) + self.kp * self.xl)
        return {"r": series.real, "x": series.imag}

    def usual_supply(self) -> float:
        """Return about what VB is at rated load."""
        return min(math.hypot(self.kp, self.ki), self.vbmax)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.kp + self.ki:
            raise ValueError("'kp' or 'ki' must be above 0")
        return self


class Esst4b(CompoundSource):
    dyr = "tr kpr kir vrmax vrmin ta kpm kim vmmax vmmin kg kp ki vbmax kc xl thetap"
    dyd = {"esst4b": f"{_PSLF} | vgmax", "exst4b": _PSLF}
    gains = ("kpr", "kir")
    limits = (("vrmin", "vrmax"), ("vmmin", "vmmax"))
    states = "sensed low high integral regulator least most inner_integral"

    model: Literal["esst4b"] = "esst4b"
    tr: Seconds
    kpr: NonNegativeFloat
    kir: NonNegativeFloat
    vrmax: float
    vrmin: float
    ta: Seconds
    kpm: NonNegativeFloat
    kim: NonNegativeFloat
    vmmax: float
    vmmin: float
    kg: NonNegativeFloat

    def derived(self, base: Base) -> dict[str, float]:
        inner = (self.kpm + self.kim) * self.usual_supply()
        gain = (self.kpr + self.kir) * inner / (1 + self.kg * inner)
        return super().derived(base) | {"voltage_gain": gain}

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        for first, second in (("kpr", "kir"), ("kpm", "kim")):
            if not getattr(self, first) + getattr(self, second):
                raise ValueError(f"'{first}' or '{second}' must be above 0")
        return self


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    firing = ef / bridge_supply(e, at)
    state.least, state.most = widened(state, e.vmmin, e.vmmax, firing)
    state.inner_integral, inner_error = resting_pi(firing, e.kpm, e.kim)
    state.regulator = inner_error + e.kg * ef
    state.low, state.high = widened(state, e.vrmin, e.vrmax, state.regulator)
    state.integral, error = resting_pi(state.regulator, e.kpr, e.kir)
    settle_error(state, at, error)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    error = voltage_error(e, state, at, h) + vs
    state.integral, order = limited_pi(
        state.integral, error, e.kpr, e.kir, state.low, state.high, h
    )
    state.regulator, order = lag(state.regulator, order, e.ta, h)
    supply = bridge_supply(e, at)
    loop = e.kg * supply  # the inner loop, which is solved
    inner_error = (order - loop * state.inner_integral) / (1 + loop * pi_gain(e.kpm, e.kim, h))
    state.inner_integral, firing = limited_pi(
        state.inner_integral, inner_error, e.kpm, e.kim, state.least, state.most, h
    )
    return firing * supply


@equation
def bridge_supply(e: Record, at: Sensed) -> float:
    """Return VB."""
    active, reactive = at.te / at.u, at.q / at.u
    along, across = e.kp * at.u + e.r * active + e.x * reactive, e.x * active - e.r * reactive
    source = math.sqrt(along * along + across * across)
    return max(min(rectified(source, e.kc * at.i_field), e.vbmax), LEAST_SUPPLY)
