"""SEXS, the simplified excitation system. It senses U with no lag.

e ─>│(1+s ta)/(1+s tb)│─>│k/(1+s te)│[emin, emax]─> Ef
"""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import lead_lag, limited_lag, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Base, Controller, Seconds

ORDER = "ta_tb tb k te emin emax"


class SimpleExciter(Controller):
    """What SEXS and SCRX share."""

    gains = ("k",)
    limits = (("emin", "emax"),)
    states = "low high compensator regulator"

    ta_tb: NonNegativeFloat = Field(alias="ta/tb")
    tb: Seconds
    k: PositiveFloat
    te: Seconds
    emin: float
    emax: float

    def derived(self, base: Base) -> dict[str, float]:
        return {"voltage_gain": self.k * (1 + self.ta_tb * self.tb) / (1 + self.tb) / (1 + self.te)}


class Sexs(SimpleExciter):
    dyr = ORDER
    dyd = {"sexs": f"tatb={ORDER} | kc tc efdmin efdmax"}

    model: Literal["sexs"] = "sexs"


def settle(e: Record, state: Record, at: Sensed, ef: float) -> None:
    settle_regulator(e, state, at, ef)


def step(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    return regulate(e, state, at, vs, h)


@equation
def settle_regulator(e: Record, state: Record, at: Sensed, output: float) -> None:
    """Put the regulator at rest with this output."""
    state.regulator, state.compensator = output, output / e.k
    state.low, state.high = widened(state, e.emin, e.emax, output)
    state.set_point = at.u + state.compensator


@equation
def regulate(e: Record, state: Record, at: Sensed, vs: float, h: float) -> float:
    """Return the regulator's output."""
    error = state.set_point - at.u + vs
    state.compensator, error = lead_lag(state.compensator, error, e.ta_tb * e.tb, e.tb, h)
    state.regulator, output = limited_lag(
        state.regulator, e.k * error, e.te, state.low, state.high, h
    )
    return output
