"""Voltage regulators and exciters: from terminal voltage to field voltage."""

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.machine.blocks import clip, lag, lead_lag, limited_lag, washout
from rotorwatch.machine.generator import quadratic_saturation
from rotorwatch.machine.records import Model, floats

EXCITER_STATE = np.dtype(floats("set_point sensed compensator regulator field feedback"))


@inline
def _is_rotating(e: Record) -> bool:
    return e.model == Model.EXDC2 or e.model == Model.IEEET1


@inline
def _exciter_load(e: Record, field: float) -> float:
    """Return the regulator output that holds a rotating exciter's voltage."""
    return (e.ke + quadratic_saturation(e, field)) * field


@inline
def settle_exciter(e: Record, state: Record, ef: float, u: float, omega: float) -> None:
    """Put the exciter at rest, with the set point that gives this Ef at this voltage."""
    field = ef / omega if e.model == Model.EXDC2 else ef
    regulator, error = field, 0.0
    if e.model == Model.PST:
        regulator = ef / (e.kp * u)
        error = (regulator / e.ka + e.kg * ef) / e.kj
    elif e.model == Model.SEXS:
        error = ef / e.k
    elif e.model != Model.NONE:
        regulator = _exciter_load(e, field) if _is_rotating(e) else ef
        error = regulator / e.ka
    state.set_point = u + error
    state.sensed, state.compensator, state.regulator = u, error, regulator
    state.field = state.feedback = field


@inline
def voltage_gain(e: Record) -> float:
    """Return about how far Ef moves within a second for a unit of voltage error."""
    if e.model == Model.PST:
        return e.kj * e.ka * e.kp / (1 + e.ka * e.kg * e.kp)
    if e.model == Model.SEXS:
        return e.k * (1 + e.ta_tb * e.tb) / (1 + e.tb) / (1 + e.te)
    forward = e.ka * (1 + e.tc) / (1 + e.tb) / (1 + e.te)
    return forward / (1 + forward * e.kf / (1 + e.tf))


@inline
def step_exciter(
    e: Record, state: Record, u: float, stabilizing: float, omega: float, i_field: float, h: float
) -> float:
    """Advance by `h` seconds and return the mean Ef. With no model it stays as settled."""
    if e.model == Model.NONE:
        return state.field
    if e.model == Model.PST:
        return _pst(e, state, state.set_point - u + stabilizing, u, h)
    state.sensed, sensed = lag(state.sensed, u, e.tr, h)
    error = state.set_point - sensed + stabilizing
    if e.model == Model.SEXS:
        return _sexs(e, state, error, h)
    if e.model == Model.EXST1:
        return _exst1(e, state, error, u, i_field, h)
    field = _rotating(e, state, error, h)
    return field * omega if e.model == Model.EXDC2 else field


@inline
def _pst(e: Record, state: Record, error: float, u: float, h: float) -> float:
    source = e.kp * u
    closed = 1 / (1 + e.ka * e.kg * source)  # the inner loop through kg, solved
    state.regulator, regulator = limited_lag(
        state.regulator, e.ka * e.kj * error * closed, e.ta * closed, e.vr_min, e.vr_max, h
    )
    return regulator * source


@inline
def _sexs(e: Record, state: Record, error: float, h: float) -> float:
    state.compensator, shaped = lead_lag(state.compensator, error, e.ta_tb * e.tb, e.tb, h)
    state.field, field = limited_lag(state.field, e.k * shaped, e.te, e.emin, e.emax, h)
    return field


@inline
def _regulate(e: Record, state: Record, error: float, h: float) -> tuple[float, float, float]:
    """Return the new states of the lead-lag and the amplifier, and the amplifier's output."""
    compensator, shaped = lead_lag(state.compensator, error, e.tc, e.tb, h)
    regulator, output = lag(state.regulator, e.ka * shaped, e.ta, h)
    return compensator, regulator, output


@inline
def _rate_feedback(e: Record, state: Record, free: float, slope: float, h: float) -> float:
    """Solve the rate feedback loop, which is too stiff to lag by a step.

    `free` is the output with no feedback, and `slope` what a unit of feedback takes off it.
    """
    with_free = washout(state.feedback, free, e.kf, e.tf, h)[1]
    return with_free / (1 + washout(0.0, slope, e.kf, e.tf, h)[1])


@inline
def _exst1(e: Record, state: Record, error: float, u: float, i_field: float, h: float) -> float:
    free = _regulate(e, state, error, h)[2]
    slope = free - _regulate(e, state, error - 1, h)[2]
    error = clip(error - _rate_feedback(e, state, free, slope, h), e.vimin, e.vimax)
    state.compensator, state.regulator, output = _regulate(e, state, error, h)
    state.feedback, _ = lag(state.feedback, output, e.tf, h)
    return clip(output, u * e.vrmin - e.kc * i_field, u * e.vrmax - e.kc * i_field)


@inline
def _rotating(e: Record, state: Record, error: float, h: float) -> float:
    load = _exciter_load(e, state.field)
    stiffness = (_exciter_load(e, state.field + 1e-3) - load) * 1e3
    half_step = 0.5 * h / (e.te + 0.5 * h * max(stiffness, 0.0))
    free = _regulate(e, state, error, h)[2]
    slope = (free - _regulate(e, state, error - 1, h)[2]) * half_step
    free = clip(free, e.vrmin, e.vrmax)
    error -= _rate_feedback(e, state, state.field + (free - load) * half_step, slope, h)
    state.compensator, regulator, output = _regulate(e, state, error, h)
    state.regulator = clip(regulator, e.vrmin, e.vrmax)
    field = state.field + (clip(output, e.vrmin, e.vrmax) - load) * half_step
    state.field = 2 * field - state.field
    state.feedback, _ = lag(state.feedback, field, e.tf, h)
    return field
