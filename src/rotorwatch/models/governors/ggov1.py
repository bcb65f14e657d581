"""GGOV1, GE's general governor, mostly for gas turbines. Powers are per unit of `trate`.

ω0 + trim − Δω − r × droop signal ─>│dead band db│─>[minerr, maxerr]─>│PID│─┐
ldref/kturb + wfnl − exhaust ─>│kpload + kiload/s│────────────────────────>│lowest│─> fsr
fsr + ka h (aset − │s/(1+s ta)│Δω) ─────────────────────────────────────────┘
fsr ─>[vmin, vmax]─>│1/(1+s tact), rate in [rclose, ropen]│─>│× ω if flag│─> fuel
fuel − wfnl ─>│kturb│─>│delay teng│─>│(1+s tc)/(1+s tb)│─>(− dm Δω if dm > 0)─> Tm
fuel ─>│× ω^dm if dm < 0│─>│(1+s tsa)/(1+s tsb)│─>│1/(1+s tfload)│─> exhaust
trim = │kimw/s│[±1.1 r] of the first power less │1/(1+s tpelec)│P

Both integrals track fsr while another branch or a limit has control, so neither winds up.
"""

import math
from collections.abc import Iterator
from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import (
    clip,
    dead_band,
    derivative,
    lag,
    lead_lag,
    pi_gain,
    second_order,
    servo,
    track,
    widened,
)
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.library import Base, Controller, Seconds

_POWER, _STROKE = 1, -1  # the droop signal, by `rselect`; −2 is fsr, and 0 is isochronous
_TRIM_RANGE = 1.1  # times the droop, as the vendors draw it
_FREE_RATE = 1.0  # pu/s; `rup` and `rdown` beyond this never act, and most records have 99
_SLOWEST = 0.1  # pu of speed, below which the fuel pump is taken to turn no slower
_PID = "tpelec maxerr minerr kpgov kigov kdgov tdgov vmax vmin tact kturb wfnl tb tc"
_LIMITER = "teng tfload kpload kiload ldref dm ropen rclose kimw"


class Ggov1(Controller):
    dyr = f"rselect flag r {_PID} {_LIMITER} aset ka ta trate db tsa tsb rup rdown"
    dyd = {
        "ggov1": f"r rselect {_PID} flag {_LIMITER} pmwset aset ka ta | db tsa tsb rup rdown "
        "mwcap=trate"
    }
    gains = ("r", "kpgov", "kigov")
    limits = (("minerr", "maxerr"), ("vmin", "vmax"), ("rclose", "ropen"))
    states = (
        "low high load_limit first_power power trim integral error speed load_integral fsr "
        "stroke delay delay_slope turbine radiation exhaust"
    )

    model: Literal["ggov1"] = "ggov1"
    rselect: int = Field(1, ge=-2, le=1)
    flag: int = Field(0, ge=0, le=1)
    r: NonNegativeFloat
    tpelec: Seconds
    maxerr: NonNegativeFloat
    minerr: float = Field(le=0)
    kpgov: NonNegativeFloat
    kigov: NonNegativeFloat
    kdgov: NonNegativeFloat = 0.0
    tdgov: Seconds = 0.0
    vmax: float
    vmin: float
    tact: Seconds
    kturb: PositiveFloat
    wfnl: NonNegativeFloat
    tb: Seconds
    tc: Seconds = 0.0
    teng: Seconds = 0.0
    tfload: Seconds = 0.0
    kpload: NonNegativeFloat = 0.0
    kiload: NonNegativeFloat = 0.0
    ldref: NonNegativeFloat = 1.0
    dm: float = 0.0
    ropen: NonNegativeFloat
    rclose: float = Field(le=0)
    kimw: NonNegativeFloat = 0.0
    aset: NonNegativeFloat = 0.0
    ka: NonNegativeFloat = 0.0
    ta: Seconds = 0.0
    trate: NonNegativeFloat = 0.0  # MW; 0 is the machine's rating
    db: NonNegativeFloat = 0.0
    tsa: Seconds = 0.0
    tsb: Seconds = 0.0
    rup: float = 99.0
    rdown: float = -99.0

    def derived(self, base: Base) -> dict[str, float]:
        return {"rating": self.trate / base.mva or 1.0, "vmax": min(self.vmax, 1.0)}

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if 0 < self.rup < _FREE_RATE or 0 < -self.rdown < _FREE_RATE:
            yield "GGOV1 at {units} is modelled without 'rup' and 'rdown'."


def settle(g: Record, state: Record, at: Sensed, tm: float) -> None:
    state.speed = slip = at.omega - 1
    state.first_power = state.power = at.te / g.rating
    state.delay = state.turbine = tm / g.rating + max(g.dm, 0.0) * slip
    fuel = state.turbine / g.kturb + g.wfnl
    state.integral = state.load_integral = state.fsr = state.stroke = fsr = fuel / _pump(g, at)
    state.radiation = state.exhaust = heat = _heat(g, at, fuel)
    state.low, state.high = widened(state, g.vmin, g.vmax, fsr)
    if g.kpload + g.kiload > 0:
        _, state.load_limit = widened(state, heat, g.ldref / g.kturb + g.wfnl, heat)
    droop_signal = state.power if g.rselect == _POWER else fsr
    state.set_point = slip + (g.r * droop_signal if g.rselect else 0.0)


def step(g: Record, state: Record, at: Sensed, h: float) -> float:
    slip = at.omega - 1
    error = _speed_error(g, state, at, h)
    state.error, rate = derivative(state.error, error, g.tdgov, h)
    fsr = state.integral + pi_gain(g.kpgov, g.kigov, h) * error + g.kdgov * rate
    if g.kpload + g.kiload > 0:
        margin = state.load_limit - state.exhaust
        fsr = min(fsr, state.load_integral + pi_gain(g.kpload, g.kiload, h) * margin)
    state.speed, acceleration = derivative(state.speed, slip, g.ta, h)
    if g.ka * g.aset > 0:
        fsr = min(fsr, state.fsr + g.ka * h * (g.aset - acceleration))
    state.fsr = fsr = clip(fsr, state.low, state.high)
    state.integral = track(state.integral, fsr - g.kdgov * rate, g.kpgov, g.kigov, h)
    state.load_integral = track(state.load_integral, fsr, g.kpload, g.kiload, h)

    state.stroke, stroke = servo(state.stroke, fsr, g.tact, g.rclose, g.ropen, h)
    fuel = stroke * _pump(g, at)
    state.radiation, heat = lead_lag(state.radiation, _heat(g, at, fuel), g.tsa, g.tsb, h)
    state.exhaust, _ = lag(state.exhaust, heat, g.tfload, h)
    power = _delayed(g, state, g.kturb * (fuel - g.wfnl), h)
    state.turbine, power = lead_lag(state.turbine, power, g.tc, g.tb, h)
    return g.rating * (power - max(g.dm, 0.0) * slip)


@equation
def _speed_error(g: Record, state: Record, at: Sensed, h: float) -> float:
    state.power, power = lag(state.power, at.te / g.rating, g.tpelec, h)
    before, reach = state.trim, _TRIM_RANGE * g.r
    state.trim = clip(before + h * g.kimw * (state.first_power - power), -reach, reach)
    reference = state.set_point + 0.5 * (before + state.trim)
    signal, slope = (power if g.rselect == _POWER else 0.0), 0.0
    if g.rselect < 0:  # the droop then closes a stiff loop round the PID
        signal = state.integral + g.kdgov * derivative(state.error, 0.0, g.tdgov, h)[1]
        slope = pi_gain(g.kpgov, g.kigov, h) + g.kdgov * derivative(0.0, 1.0, g.tdgov, h)[1]
        if g.rselect == _STROKE:
            signal, slope = lag(state.stroke, signal, g.tact, h)[1], lag(0.0, slope, g.tact, h)[1]
    error = dead_band(reference - (at.omega - 1) - g.r * signal, g.db)
    return clip(error / (1 + g.r * slope), g.minerr, g.maxerr)


@equation
def _pump(g: Record, at: Sensed) -> float:
    return max(at.omega, _SLOWEST) if g.flag else 1.0


@equation
def _heat(g: Record, at: Sensed, fuel: float) -> float:
    return fuel * math.pow(max(at.omega, _SLOWEST), g.dm) if g.dm < 0 else fuel


@equation
def _delayed(g: Record, state: Record, power: float, h: float) -> float:
    """Delay by `teng`, with the second-order Padé approximation."""
    if g.teng == 0:
        return power
    before = state.delay
    state.delay, state.delay_slope, _ = second_order(
        before, state.delay_slope, power, g.teng / 2, g.teng * g.teng / 12, h
    )
    return power - g.teng * (state.delay - before) / h
