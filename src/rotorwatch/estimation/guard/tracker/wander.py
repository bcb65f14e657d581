"""How fast this unit's Tm and Ef wander: first from what its voltage does, then as learned."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.phasors import excess
from rotorwatch.estimation.voltage import Leg, blend
from rotorwatch.models.records import floats

# The logarithm of a factor on one input's variance, now and as a habit, and that factor.
SURGE = np.dtype(floats("lag level habit factor"))
WANDER = np.dtype(
    [
        ("tm", SURGE),
        ("ef", SURGE),
        *floats("samples smooth_u usual_u usual_omega"),
        *floats("stir speed_stir"),  # pu²: how far voltage and speed have lately been from usual
        *floats("ef_missed ef_expected"),  # pu²·s: by the exciter model, and with no model
    ]
)

_RESTING_STIR = (0.05 / t.EF_RESPONSE) ** 2  # pu²; a regulator is never quite still
_WIDEST_TM = (t.TM_FASTEST / 2) ** 2 * shared.SWING_TIME  # pu²/s; that pace, over a swing
_PRIOR_WEIGHT = 0.02  # pu²·s of evidence that the prior mistrust counts for


@routine
def start_wander(wander: Record, u: float, omega: float) -> None:
    """Take this voltage and speed for the usual ones. What has been learned stays."""
    wander.samples, wander.smooth_u, wander.usual_u, wander.usual_omega = 1.0, u, u, omega
    wander.stir = wander.speed_stir = 0.0
    for surge in (wander.tm, wander.ef):
        surge.lag, surge.level, surge.factor = 0.0, surge.habit, math.exp(surge.habit)


@routine
def note_activity(wander: Record, leg: Leg, omega: float, omega_variance: float) -> None:
    """Remember how far voltage and speed have been from their usual levels."""
    w = wander
    w.samples += 1
    young = 1 / w.samples
    w.smooth_u += max(young, blend(leg.dt, shared.SWING_TIME)) * (leg.u - w.smooth_u)
    settling = max(young, blend(leg.dt, t.USUAL_MEMORY))
    w.usual_u += settling * (leg.u - w.usual_u)
    w.usual_omega += settling * (omega - w.usual_omega)
    speed = max((omega - w.usual_omega) ** 2 - omega_variance, 0.0)
    lasting = (w.smooth_u - w.usual_u) ** 2 + t.STABILIZER_SHARE**2 * speed
    # A step of the angle alone reaches the regulator too, through the speed.
    sudden = 0.1 * leg.jump if leg.is_step else 0.0
    fading = 1 - blend(leg.dt, t.EVENT_MEMORY)
    w.stir = max(lasting, sudden, excess((leg.u - w.usual_u) ** 2, leg.noise), w.stir * fading)
    w.speed_stir = max(speed, w.speed_stir * fading)


@inline
def tm_intensity(wander: Record, is_modelled: bool) -> float:
    """Return the variance that a second adds to Tm."""
    governed = t.TM_RESPONSE**2 * wander.speed_stir * (t.LEAST_MISTRUST**2 if is_modelled else 1.0)
    return min((t.TM_WANDER**2 + governed) * wander.tm.factor, _WIDEST_TM)


@inline
def _response(wander: Record) -> float:
    """Return the variance of Ef that an unknown regulator would give."""
    return min(t.EF_RESPONSE**2 * (wander.stir + _RESTING_STIR), t.EF_CEILING**2)


@inline
def ef_wander(wander: Record, is_modelled: bool) -> tuple[float, float]:
    """Return the variance of the fast part of Ef, and what a second adds to the slow part."""
    w, share = wander, wander.ef.factor
    if is_modelled:
        missed = (w.ef_missed + _PRIOR_WEIGHT * t.MISTRUST**2) / (w.ef_expected + _PRIOR_WEIGHT)
        share *= min(max(missed, t.LEAST_MISTRUST**2), 1.0)
    fast = min(_response(w) * share, t.EF_CEILING**2)
    return fast, t.EF_WANDER**2 * min(share, 1.0) + t.EF_LASTING * fast


@inline
def _learn_surge(surge: Record, correction: float, dt: float) -> None:
    """Raise a variance while its input's corrections keep one sign, as in a filter that lags."""
    weight = blend(dt, shared.SWING_TIME)
    surge.lag += weight * (correction - surge.lag)
    lagging = surge.lag**2 * (2 - weight) / weight  # chance alone averages 1
    # It sets in gently, or the variance would overshoot and hunt.
    beyond = max(lagging / t.ORDINARY - 1, 0.0)
    rise = t.WANDER_RISE * min(beyond * beyond / (beyond + t.ORDINARY), t.NOISE_CLIP)
    # It falls by a factor of e a second, to a habit that follows it slowly from below.
    step = min(dt, shared.SWING_TIME)
    level = min(max(surge.level + (rise - 1) * step, surge.habit), t.LARGEST_SURGE)
    surge.habit = max(surge.habit + (level - surge.habit - 1) * step / t.HOLD, 0.0)
    if level != surge.level:
        surge.level, surge.factor = level, math.exp(level)


@routine
def learn_wander(wander: Record, tm: float, ef: float, ef_fast: float, dt: float) -> None:
    """Learn from a sample's corrections of Tm and Ef, each in its own standard deviations."""
    _learn_surge(wander.tm, tm, dt)
    _learn_surge(wander.ef, ef, dt)
    kept = 1 - blend(dt, t.FORGETTING)
    wander.ef_missed = wander.ef_missed * kept + ef_fast * ef_fast * dt
    wander.ef_expected = wander.ef_expected * kept + _response(wander) * dt


@inline
def raise_surge(surge: Record, factor: float) -> None:
    """Raise a variance at once."""
    surge.level = min(surge.level + math.log(factor), t.LARGEST_SURGE)
    surge.factor = math.exp(surge.level)
