"""IEEEG1, the IEEE steam turbine, with all its stages on one shaft.

P0 − │k (1+s t2)/(1+s t1)│Δω ─>│1/(1+s t3), rate in [uc, uo]│[pmin, pmax]─> valve
valve ─>│1/(1+s t4)│─┬─>│1/(1+s t5)│─┬─>│1/(1+s t6)│─┬─>│1/(1+s t7)│─┐
                   k1+k2           k3+k4           k5+k6           k7+k8
                     └───────────────┴───────────────┴───────────────┴─> sum = Tm
"""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import NonNegativeFloat, model_validator

from rotorwatch.models.blocks import clip, lag, lead_lag, servo, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Base, Controller, Seconds

ORDER = "k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8"


class SteamTurbine(Controller):
    """What IEEEG1 and WSIEG1 share."""

    gains = ("k",)
    limits = (("pmin", "pmax"), ("uc", "uo"))
    states = "low high relay valve chest reheater crossover last_stage"

    jbus: int = 0
    m: int = 0
    k: NonNegativeFloat
    t1: Seconds
    t2: Seconds
    t3: Seconds
    uo: float
    uc: float
    pmax: float
    pmin: float
    t4: Seconds
    k1: float
    k2: float = 0.0
    t5: Seconds = 0.0
    k3: float = 0.0
    k4: float = 0.0
    t6: Seconds = 0.0
    k5: float = 0.0
    k6: float = 0.0
    t7: Seconds = 0.0
    k7: float = 0.0
    k8: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        # Some records give the closing rate without its sign.
        return {"all_stages": self._all_stages(), "uc": -abs(self.uc), "uo": abs(self.uo)}

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self.jbus:
            yield f"One shaft stands in for the two of {self.model.upper()} at {{units}}."

    def _all_stages(self) -> float:
        return sum(getattr(self, f"k{stage}") for stage in range(1, 9))

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        if self._all_stages() <= 0:
            raise ValueError("the stage fractions 'k1' to 'k8' must add up to more than 0")
        return self


class Ieeeg1(SteamTurbine):
    dyr = f"jbus m {ORDER}"
    dyd = {"ieeeg1": f"{ORDER} | db1 eps db2 " + " ".join(f"gv{n} pgv{n}" for n in range(1, 7))}
    rescaled = dict.fromkeys(("k", "uo", "uc", "pmax", "pmin"), 1)

    model: Literal["ieeeg1"] = "ieeeg1"


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    valve = settle_stages(g, state, tm)
    state.low, state.high = widened(state, g.pmin, g.pmax, valve)
    settle_valve(g, state, at.omega - 1, valve)


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    return stages(g, state, move_valve(g, state, at.omega - 1, h), h)


@equation
def settle_valve(g: Record, state: Record, slip: float, valve: float) -> None:
    """Find the set point that holds the valve here."""
    state.relay, state.valve, state.set_point = slip, valve, valve + g.k * slip


@equation
def move_valve(g: Record, state: Record, slip: float, h: float) -> float:
    """Return the valve's position."""
    state.relay, sensed = lead_lag(state.relay, slip, g.t2, g.t1, h)
    end, valve = servo(state.valve, state.set_point - g.k * sensed, g.t3, g.uc, g.uo, h)
    state.valve = clip(end, state.low, state.high)
    return clip(valve, state.low, state.high)


@equation
def settle_stages(g: Record, state: Record, tm: float) -> float:
    """Return the steam flow that gives this torque."""
    state.chest = state.reheater = state.crossover = state.last_stage = tm / g.all_stages
    return state.chest


@equation
def stages(g: Record, state: Record, flow: float, h: float) -> float:
    """Return the torque of all the stages."""
    state.chest, chest = lag(state.chest, flow, g.t4, h)
    state.reheater, reheater = lag(state.reheater, chest, g.t5, h)
    state.crossover, crossover = lag(state.crossover, reheater, g.t6, h)
    state.last_stage, last_stage = lag(state.last_stage, crossover, g.t7, h)
    return (
        (g.k1 + g.k2) * chest
        + (g.k3 + g.k4) * reheater
        + (g.k5 + g.k6) * crossover
        + (g.k7 + g.k8) * last_stage
    )
