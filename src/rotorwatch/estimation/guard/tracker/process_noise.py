"""How fast this unit's Tm and Ef wander: first from what its voltage does, then as learned."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import excess
from rotorwatch.estimation.voltage import Leg, blend
from rotorwatch.models.records import floats

# The logarithm of a factor on one input's variance, now and as a baseline, and that factor.
INFLATION = np.dtype(floats("lag level baseline factor"))
PROCESS_NOISE = np.dtype(
    [
        ("tm", INFLATION),
        ("ef", INFLATION),
        *floats("samples smooth_u usual_u usual_omega"),
        *floats(
            "activity speed_activity"
        ),  # pu²: how far voltage and speed have lately been from usual
        *floats("ef_missed ef_expected"),  # pu²·s: by the exciter model, and with no model
    ]
)

_RESTING_ACTIVITY = (0.05 / t.EF_RESPONSE) ** 2  # pu²; a regulator is never quite still
_WIDEST_TM = (t.TM_FASTEST / 2) ** 2 * shared.SWING_TIME  # pu²/s; that pace, over a swing
_PRIOR_WEIGHT = 0.02  # pu²·s of evidence that the prior mistrust counts for


@routine
def start_process_noise(process_noise: Record, u: float, omega: float) -> None:
    """Take this voltage and speed for the usual ones. What has been learned stays."""
    (
        process_noise.samples,
        process_noise.smooth_u,
        process_noise.usual_u,
        process_noise.usual_omega,
    ) = 1.0, u, u, omega
    process_noise.activity = process_noise.speed_activity = 0.0
    for inflation in (process_noise.tm, process_noise.ef):
        inflation.lag, inflation.level, inflation.factor = (
            0.0,
            inflation.baseline,
            math.exp(inflation.baseline),
        )


@routine
def note_activity(process_noise: Record, leg: Leg, omega: float, omega_variance: float) -> None:
    """Remember how far voltage and speed have been from their usual levels."""
    w = process_noise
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
    w.activity = max(
        lasting, sudden, excess((leg.u - w.usual_u) ** 2, leg.noise), w.activity * fading
    )
    w.speed_activity = max(speed, w.speed_activity * fading)


@inline
def tm_intensity(process_noise: Record, is_modelled: bool) -> float:
    """Return the variance that a second adds to Tm."""
    governed = (
        t.TM_RESPONSE**2
        * process_noise.speed_activity
        * (t.LEAST_MISTRUST**2 if is_modelled else 1.0)
    )
    return min((t.TM_WANDER**2 + governed) * process_noise.tm.factor, _WIDEST_TM)


@inline
def _response(process_noise: Record) -> float:
    """Return the variance of Ef that an unknown regulator would give."""
    return min(t.EF_RESPONSE**2 * (process_noise.activity + _RESTING_ACTIVITY), t.EF_CEILING**2)


@inline
def ef_wander(process_noise: Record, is_modelled: bool) -> tuple[float, float]:
    """Return the variance of the fast part of Ef, and what a second adds to the slow part."""
    w, share = process_noise, process_noise.ef.factor
    if is_modelled:
        missed = (w.ef_missed + _PRIOR_WEIGHT * t.MISTRUST**2) / (w.ef_expected + _PRIOR_WEIGHT)
        share *= min(max(missed, t.LEAST_MISTRUST**2), 1.0)
    fast = min(_response(w) * share, t.EF_CEILING**2)
    return fast, t.EF_WANDER**2 * min(share, 1.0) + t.EF_LASTING * fast


@inline
def _learn_inflation(inflation: Record, correction: float, dt: float) -> None:
    """Raise a variance while its input's corrections keep one sign, as in a filter that lags."""
    weight = blend(dt, shared.SWING_TIME)
    inflation.lag += weight * (correction - inflation.lag)
    lagging = inflation.lag**2 * (2 - weight) / weight  # chance alone averages 1
    # It sets in gently, or the variance would overshoot and hunt.
    beyond = max(lagging / t.CHI2_95 - 1, 0.0)
    rise = t.WANDER_RISE * min(beyond * beyond / (beyond + t.CHI2_95), t.NOISE_CLIP)
    # It falls by a factor of e a second, to a baseline that follows it slowly from below.
    step = min(dt, shared.SWING_TIME)
    level = min(max(inflation.level + (rise - 1) * step, inflation.baseline), t.LARGEST_INFLATION)
    inflation.baseline = max(
        inflation.baseline + (level - inflation.baseline - 1) * step / t.HOLD, 0.0
    )
    if level != inflation.level:
        inflation.level, inflation.factor = level, math.exp(level)


@routine
def learn_process_noise(
    process_noise: Record, tm: float, ef: float, ef_fast: float, dt: float
) -> None:
    """Learn from a sample's corrections of Tm and Ef, each in its own standard deviations."""
    _learn_inflation(process_noise.tm, tm, dt)
    _learn_inflation(process_noise.ef, ef, dt)
    kept = 1 - blend(dt, t.FORGETTING)
    process_noise.ef_missed = process_noise.ef_missed * kept + ef_fast * ef_fast * dt
    process_noise.ef_expected = process_noise.ef_expected * kept + _response(process_noise) * dt


@inline
def raise_inflation(inflation: Record, factor: float) -> None:
    """Raise a variance at once."""
    inflation.level = min(inflation.level + math.log(factor), t.LARGEST_INFLATION)
    inflation.factor = math.exp(inflation.level)
