"""Governors and turbines: from speed to mechanical torque."""

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.machine.blocks import clip, lag, lead_lag, limited_lag
from rotorwatch.machine.records import Model, floats

GOVERNOR_STATE = np.dtype(floats("set_point relay valve chest reheater crossover last_stage"))


@inline
def _stage_total(g: Record) -> float:
    return g.k1 + g.k2 + g.k3 + g.k4 + g.k5 + g.k6 + g.k7 + g.k8


@inline
def settle_governor(g: Record, state: Record, tm: float, omega: float) -> None:
    """Put the governor at rest, with the set point that gives this torque at this speed."""
    slip = omega - 1
    if g.model == Model.IEEEG1:
        valve = tm / _stage_total(g)
        state.set_point = valve + g.k * slip
    else:
        valve = tm + g.dt * slip
        state.set_point = valve + (slip / g.r if g.model != Model.NONE else 0.0)
    state.relay = slip
    state.valve = state.chest = state.reheater = state.crossover = state.last_stage = valve


@inline
def step_governor(g: Record, state: Record, omega: float, h: float) -> float:
    """Advance by `h` seconds and return the mean torque. With no model it stays as settled."""
    if g.model == Model.PST:
        return _pst(g, state, omega - 1, h)
    if g.model == Model.TGOV1:
        return _tgov1(g, state, omega - 1, h)
    if g.model == Model.IEEEG1:
        return _ieeeg1(g, state, omega - 1, h)
    return state.set_point


@inline
def _pst(g: Record, state: Record, slip: float, h: float) -> float:
    order = clip(state.set_point - slip / g.r, 0.0, g.t_max)
    state.valve, valve = lag(state.valve, order, g.ts, h)
    state.chest, chest = lead_lag(state.chest, valve, g.t3, g.tc, h)
    state.reheater, tm = lead_lag(state.reheater, chest, g.t4, g.t5, h)
    return tm


@inline
def _tgov1(g: Record, state: Record, slip: float, h: float) -> float:
    order = state.set_point - slip / g.r
    state.valve, valve = limited_lag(state.valve, order, g.t1, g.vmin, g.vmax, h)
    state.reheater, tm = lead_lag(state.reheater, valve, g.t2, g.t3, h)
    return tm - g.dt * slip


@inline
def _ieeeg1(g: Record, state: Record, slip: float, h: float) -> float:
    state.relay, sensed = lead_lag(state.relay, slip, g.t2, g.t1, h)
    before = state.valve
    unlimited, _ = lag(before, state.set_point - g.k * sensed, g.t3, h)
    state.valve = clip(before + clip(unlimited - before, g.uc * h, g.uo * h), g.pmin, g.pmax)
    state.chest, chest = lag(state.chest, 0.5 * (before + state.valve), g.t4, h)
    state.reheater, reheater = lag(state.reheater, chest, g.t5, h)
    state.crossover, crossover = lag(state.crossover, reheater, g.t6, h)
    state.last_stage, last_stage = lag(state.last_stage, crossover, g.t7, h)
    return (
        (g.k1 + g.k2) * chest
        + (g.k3 + g.k4) * reheater
        + (g.k5 + g.k6) * crossover
        + (g.k7 + g.k8) * last_stage
    )
