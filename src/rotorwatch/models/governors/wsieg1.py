"""WSIEG1, WECC's IEEEG1 with dead bands and a valve curve.

Δω ─>│dead band db1│─> IEEEG1's valve ─>│backlash db2│─>│curve gv → pgv│─> IEEEG1's stages ─> Tm
"""

import itertools
from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from rotorwatch.models.blocks import clip, dead_band, widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.governors.ieeeg1 import (
    ORDER,
    SteamTurbine,
    move_valve,
    settle_stages,
    settle_valve,
    stages,
)
from rotorwatch.models.library import Base

_POINTS = range(1, 6)
_WIDEST_BAND = 0.005  # pu of speed, 0.3 Hz. A wider band was written in Hz, as PSLF has it


class Wsieg1(SteamTurbine):
    dyr = f"jbus m {ORDER} db1 err db2 {' '.join(f'gv{n} pgv{n}' for n in _POINTS)} iblock"
    states = f"{SteamTurbine.states} stem"

    model: Literal["wsieg1"] = "wsieg1"
    db1: NonNegativeFloat = 0.0
    err: NonNegativeFloat = 0.0
    db2: NonNegativeFloat = 0.0
    gv1: float = 0.0
    pgv1: float = 0.0
    gv2: float = 0.0
    pgv2: float = 0.0
    gv3: float = 0.0
    pgv3: float = 0.0
    gv4: float = 0.0
    pgv4: float = 0.0
    gv5: float = 0.0
    pgv5: float = 0.0
    iblock: int = Field(0, ge=0, le=3)  # a zero pmin (1), pmax (2) or both (3) is the first load

    def derived(self, base: Base) -> dict[str, float]:
        values = super().derived(base)
        values["db1"] = self.db1 / base.frequency if self.db1 > _WIDEST_BAND else self.db1
        points = self._curve()
        while len(points) <= len(_POINTS):  # go on along the last segment
            (x0, y0), (x1, y1) = points[-2:]
            points.append((2 * x1 - x0, 2 * y1 - y0))
        for n, point in enumerate(points):
            values[f"gv{n}"], values[f"pgv{n}"] = point
        return values

    def remarks(self) -> Iterator[str]:
        if not self.iblock:
            yield from super().remarks()
        if self.db1 > _WIDEST_BAND:
            yield "WSIEG1's db1 at {units} is too wide to be per unit, and is taken to be in Hz."
        if self.err:
            yield "WSIEG1 at {units} is modelled without 'err', the hysteresis of its dead band."

    def _curve(self) -> list[tuple[float, float]]:
        """Return the points, from the origin. Unused ones are zeros, or repeat the last."""
        written = [(getattr(self, f"gv{n}"), getattr(self, f"pgv{n}")) for n in _POINTS]
        points = list(dict.fromkeys([(0.0, 0.0), *written]))
        if len(points) > 1 and points[1][0] <= 0:
            del points[0]
        return points if len(points) > 1 else [(0.0, 0.0), (1.0, 1.0)]

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if any(x1 <= x0 or y1 < y0 for (x0, y0), (x1, y1) in itertools.pairwise(self._curve())):
            raise ValueError("the valve curve must rise. Check gv1 to gv5, and pgv1 to pgv5")
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.uc > self.uo or (self.pmin > self.pmax and (self.pmax or self.iblock < 2)):
            raise ValueError("'pmin' is above 'pmax', or 'uc' above 'uo'. Swap or correct them")
        return self


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    state.stem = valve = _interpolate(settle_stages(g, state, tm), _flows(g), _positions(g))
    flow = _interpolate(valve, _positions(g), _flows(g))  # another, beyond a flat end
    settle_stages(g, state, flow * g.all_stages)
    low = valve if g.pmin == 0 and (g.iblock == 1 or g.iblock == 3) else g.pmin
    high = valve if g.pmax == 0 and g.iblock >= 2 else g.pmax
    state.low, state.high = widened(state, low, high, valve)
    settle_valve(g, state, dead_band(at.omega - 1, g.db1), valve)


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    valve = move_valve(g, state, dead_band(at.omega - 1, g.db1), h)
    state.stem = clip(state.stem, valve - g.db2, valve + g.db2)
    return stages(g, state, _interpolate(state.stem, _positions(g), _flows(g)), h)


@equation
def _positions(g: Record) -> tuple[float, ...]:
    return g.gv0, g.gv1, g.gv2, g.gv3, g.gv4, g.gv5


@equation
def _flows(g: Record) -> tuple[float, ...]:
    return g.pgv0, g.pgv1, g.pgv2, g.pgv3, g.pgv4, g.pgv5


@equation
def _interpolate(x: float, xs: tuple[float, ...], ys: tuple[float, ...]) -> float:
    k = 1
    while k < len(xs) - 1 and x > xs[k]:
        k += 1
    if xs[k] == xs[k - 1]:
        return ys[k]
    return ys[k - 1] + (x - xs[k - 1]) * (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1])
