"""Power system stabilizers: from speed or power to a signal for the voltage regulator."""

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.machine.blocks import clip, lead_lag, second_order, washout
from rotorwatch.machine.records import Model, floats

STABILIZER_STATE = np.dtype(
    floats("rest washout first_lead second_lead inner inner_slope outer outer_slope")
)

_ELECTRICAL_POWER, _ACCELERATING_POWER, _VOLTAGE = 3, 4, 5  # IEEEST's input modes


@inline
def stabilizer_input(s: Record, omega: float, te: float, tm: float, u: float) -> float:
    """Return the signal that the stabilizer listens to."""
    if s.mode == _ELECTRICAL_POWER:
        return te
    if s.mode == _ACCELERATING_POWER:
        return tm - te
    return u if s.mode == _VOLTAGE else omega - 1


@inline
def settle_stabilizer(state: Record, signal: float) -> None:
    """Put the stabilizer at rest. Its states hold departures from this signal."""
    state.rest = signal
    state.washout = state.first_lead = state.second_lead = 0.0
    state.inner = state.inner_slope = state.outer = state.outer_slope = 0.0


@inline
def step_stabilizer(s: Record, state: Record, signal: float, u: float, h: float) -> float:
    """Advance by `h` seconds and return the mean output."""
    if s.model == Model.NONE:
        return 0.0
    signal -= state.rest
    if s.model == Model.PST:
        return clip(_shape(s, state, signal, s.k * s.tw, s.tw, h), s.v_min, s.v_max)
    filtered = _notch(s, state, signal, h)
    output = clip(_shape(s, state, filtered, s.ks * s.t5, s.t6, h), s.lsmin, s.lsmax)
    cut_off = (s.vcu > 0 and u > s.vcu) or u < s.vcl
    return 0.0 if cut_off else output


@inline
def _shape(s: Record, state: Record, signal: float, gain: float, t: float, h: float) -> float:
    state.washout, signal = washout(state.washout, signal, gain, t, h)
    state.first_lead, signal = lead_lag(state.first_lead, signal, s.t1, s.t2, h)
    state.second_lead, signal = lead_lag(state.second_lead, signal, s.t3, s.t4, h)
    return signal


@inline
def _notch(s: Record, state: Record, signal: float, h: float) -> float:
    """(1 + s a5 + s² a6) / ((1 + s a1 + s² a2)(1 + s a3 + s² a4))."""
    # The numerator needs the derivatives of the output, so the higher order goes last.
    swap = s.a4 == 0 and (s.a2 > 0 or s.a3 == 0)
    a1, a2, a3, a4 = (s.a3, s.a4, s.a1, s.a2) if swap else (s.a1, s.a2, s.a3, s.a4)
    state.inner, state.inner_slope, signal = second_order(
        state.inner, state.inner_slope, signal, a1, a2, h
    )
    level, slope = state.outer, state.outer_slope
    state.outer, state.outer_slope, signal = second_order(level, slope, signal, a3, a4, h)
    return signal + (s.a5 * (state.outer - level) + s.a6 * (state.outer_slope - slope)) / h
