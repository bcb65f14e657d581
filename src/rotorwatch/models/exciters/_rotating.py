"""What rotating exciters share: the field circuit, its saturation, and an AC exciter's rectifier.

te dVE/dt = VR − VFE            VFE = (ke + SE(VE)) VE + kd Ifd

The alternator and diode bridge of an AC exciter.

VR ─>(− VFE)─>│1/(s te)│[0, ∞]─> VE ─>│rectifier, kc Ifd│─> Ef        VFE = (ke + SE) VE + kd Ifd
"""

import math
from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from rotorwatch.models.blocks import clip, quadratic_through
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import REGULATOR_STATES, Line, closed_gain, watch
from rotorwatch.models.library import Base, Controller, Seconds

SATURATION = "e1 se1 e2 se2"

_ROOT3 = math.sqrt(3)
LEAST_SUPPLY = 1e-3  # pu; a bridge that has collapsed must still be something to divide by


class Saturating(Controller):
    """An exciter with two points of saturation. A zero `e1` or `se1` switches that off."""

    e1: NonNegativeFloat = 0.0
    se1: NonNegativeFloat = 0.0
    e2: NonNegativeFloat = 0.0
    se2: NonNegativeFloat = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        if self.e1 and self.se1:
            return quadratic_through(self.e1, self.se1, self.e2, self.se2)
        return {"saturation_start": 0.0, "saturation_gain": 0.0}

    @model_validator(mode="after")
    def _check_saturation(self) -> Self:
        rising = (self.e2 - self.e1) * (self.se2 * self.e2 - self.se1 * self.e1) > 0
        if self.e1 and self.se1 and not rising:
            raise ValueError("saturation must rise with the voltage. Check e1, se1, e2 and se2")
        return self


@equation
def field_load(e: Record, ke: float, voltage: float) -> tuple[float, float]:
    """Return (ke + SE) VE, and its slope."""
    excess = max(voltage - e.saturation_start, 0.0)
    return ke * voltage + e.saturation_gain * excess * excess, ke + 2 * e.saturation_gain * excess


@equation
def response(e: Record, stiffness: float, h: float) -> float:
    """Return how far the mean VE of a step moves for a unit of VR above VFE."""
    return 0.5 * h / (e.te + 0.5 * h * max(stiffness, 0.0))


@equation
def move_voltage(state: Record, mean_move: float, low: float, high: float) -> float:
    """Advance VE within limits, and return its mean."""
    before = state.voltage
    state.voltage = clip(before + 2 * mean_move, low, high)
    return clip(before + mean_move, low, high)


@equation
def rectified(supply: float, loading: float) -> float:
    """Return the output for an AC `supply`, where `loading` is kc times the field current."""
    if loading <= 0.25 * _ROOT3 * supply:
        return supply - max(loading, 0.0) / _ROOT3
    if loading < 0.75 * supply:
        return math.sqrt(0.75 * supply * supply - loading * loading)
    return _ROOT3 * max(supply - loading, 0.0)


@equation
def supply_for(output: float, loading: float) -> float:
    """Return the supply that gives this output."""
    output, loading = max(output, 0.0), max(loading, 0.0)
    if _ROOT3 * loading <= output:
        return output + loading / _ROOT3
    if loading < _ROOT3 * output:
        return math.sqrt((output * output + loading * loading) / 0.75)
    return output / _ROOT3 + loading


class AcExciter(Saturating):
    """The keys that all AC exciters share."""

    tr: Seconds
    ka: PositiveFloat
    ta: Seconds
    vrmax: float
    vrmin: float
    te: PositiveFloat
    kc: NonNegativeFloat
    kd: NonNegativeFloat
    ke: float


class RateFedAcExciter(AcExciter):
    """One with a lead-lag, and with the rate of VFE fed back."""

    gains = ("ka", "kf")
    states = f"{REGULATOR_STATES} voltage"

    tb: Seconds
    tc: Seconds
    kf: NonNegativeFloat
    tf: Seconds

    def derived(self, base: Base) -> dict[str, float]:
        forward = self.ka * (1 + self.tc) / (1 + self.tb) * self.after_amplifier()
        gain = closed_gain(forward, self.kf, self.tf)
        return super().derived(base) | {"tf2": 0.0, "voltage_gain": gain}

    def after_amplifier(self) -> float:
        """Return the gain from the amplifier to Ef, at s = 1."""
        return 1 / (1 + self.te)


@equation
def settle_alternator(e: Record, state: Record, at: Sensed, ef: float) -> float:
    """Return the VFE, and so the VR, that gives this Ef."""
    state.voltage = supply_for(ef, e.kc * at.i_field)
    return field_load(e, e.ke, state.voltage)[0] + e.kd * at.i_field


@equation
def exciter_current(e: Record, state: Record, at: Sensed, h: float) -> Line:
    """Return VFE against VR."""
    load, stiffness = field_load(e, e.ke, state.voltage)
    share = stiffness * response(e, stiffness, h)
    return (load + e.kd * at.i_field) * (1 - share), share


@equation
def alternator(
    e: Record, state: Record, at: Sensed, regulator: float, low: float, high: float, h: float
) -> tuple[float, float]:
    """Advance VE within limits, and return Ef and VFE."""
    before = state.voltage
    load, stiffness = field_load(e, e.ke, before)
    load += e.kd * at.i_field
    voltage = move_voltage(state, response(e, stiffness, h) * (regulator - load), low, high)
    return rectified(voltage, e.kc * at.i_field), load + stiffness * (voltage - before)


@equation
def watched_alternator(e: Record, state: Record, at: Sensed, regulator: float, h: float) -> float:
    """Advance the alternator and the rate feedback, and return Ef."""
    ef, current = alternator(e, state, at, regulator, 0.0, math.inf, h)
    watch(e, state, current, h)
    return ef
