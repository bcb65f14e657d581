"""Compare a predicted track with the measured powers, and correct it."""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.filters.cubature import DELTA, EQ_PRIME, observe
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.noise import unlearned_noise
from rotorwatch.filters.guard.start import loosen_angle, loosen_flux
from rotorwatch.filters.guard.state import CH_P, CH_PHI, CH_Q, CH_U, DAMPER_D, DAMPER_Q, P, Q, U
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import blend

_IGNORED = 1e12  # pu²; the variance that stands for a lost channel


class Residual(NamedTuple):
    """Measured less predicted powers."""

    p: float
    q: float
    square: float  # pu²
    white_p: float  # the same, decorrelated and in standard deviations
    white_q: float
    size: float  # their sum of squares, over what is usual for this generator
    roughness: float  # the part of `size` that is new since the last sample
    suspects: int


@inline
def _power_variances(state: Record, track: Record, sample: Sample) -> tuple[float, float]:
    unexplained = track.echo * track.mean[U] ** 2
    return (
        state.channels[CH_P].variance + unexplained if known(sample.p) else _IGNORED,
        state.channels[CH_Q].variance + unexplained if known(sample.q) else _IGNORED,
    )


@inline
def power_noise(state: Record, machine: Record) -> float:
    """Return the variance that noise alone gives a residual of P or Q."""
    c = state.channels
    by_voltage = (c[CH_U].variance + c[CH_PHI].variance) / machine.xd_series**2
    return 0.5 * (c[CH_P].variance + c[CH_Q].variance + by_voltage) + t.TOLERANCE**2


@routine
def compare(state: Record, track: Record, machine: Record, sample: Sample) -> Residual:
    """Return the residual of a predicted track. A lost channel adds nothing."""
    p = sample.p - track.mean[P] if known(sample.p) else 0.0
    q = sample.q - track.mean[Q] if known(sample.q) else 0.0
    noise_p, noise_q = _power_variances(state, track, sample)
    surge = unlearned_noise(state.channels[CH_U]) + unlearned_noise(state.channels[CH_PHI])
    tolerance = t.TOLERANCE**2 + (surge + t.STIR_TOLERANCE**2 * state.stir) / machine.xd_series**2
    var_p = track.cov[P, P] + noise_p + tolerance
    var_q = track.cov[Q, Q] + noise_q + tolerance
    slope = track.cov[P, Q] / var_p
    white_p = p / math.sqrt(var_p)
    white_q = (q - slope * p) / math.sqrt(var_q - slope * track.cov[P, Q])
    size = white_p**2 + white_q**2
    size = size if size >= 0 else math.inf  # a track that has run away fits nothing
    change = 0.5 * ((white_p - track.white_p) ** 2 + (white_q - track.white_q) ** 2)
    naming = t.NAMING_GATE * state.scale
    suspects = (SUSPECT_P if p * p > naming * var_p else 0) | (
        SUSPECT_Q if q * q > naming * var_q else 0
    )
    usual = 1 / state.scale
    roughness = min(size, change) * usual
    return Residual(p, q, p * p + q * q, white_p, white_q, size * usual, roughness, suspects)


@inline
def add_evidence(track: Record, residual: Residual) -> float:
    """Sum the evidence that residuals are too rough, as in Page's test; return the sum.

    A wrong model leaves smooth residuals, so only roughness counts.
    """
    track.evidence = max(track.evidence + residual.roughness - t.EVIDENCE_DRIFT, 0.0)
    track.white_p, track.white_q = residual.white_p, residual.white_q
    return track.evidence


@inline
def lagging(track: Record, dt: float) -> float:
    """Return the squared mean of the last residuals, scaled so that noise alone averages 2."""
    weight = blend(dt, t.LAG_MEMORY)
    return (track.lag_p**2 + track.lag_q**2) * (2 - weight) / weight


@routine
def correct(
    state: Record, track: Record, work: Record, sample: Sample, residual: Residual, dt: float
) -> None:
    """Update a track with the powers, and raise its process noise while it lags them."""
    measured, noise = (sample.p, sample.q), _power_variances(state, track, sample)
    delta, eq_prime = track.mean[DELTA], track.mean[EQ_PRIME]
    spread = track.cov[DELTA, DELTA] + track.cov[EQ_PRIME, EQ_PRIME]
    for channel in range(2):
        if known(measured[channel]):
            k = P + channel
            observe(track, work, k, measured[channel] - track.mean[k], noise[channel])
    for k in (DAMPER_D, DAMPER_Q):
        track.mean[k] = max(track.mean[k], t.LEAST_DAMPER_SHARE)
    moved = (track.mean[DELTA] - delta) ** 2 + (track.mean[EQ_PRIME] - eq_prime) ** 2
    narrowed = spread - track.cov[DELTA, DELTA] - track.cov[EQ_PRIME, EQ_PRIME]
    curvature = min(t.CURVATURE * (moved + narrowed), t.RESYNC_RESTART)
    # Never twice running, or wild data would keep the gate open for itself.
    track.curved = curvature > t.VOLTAGE_FLOOR and not track.curved
    if track.curved:
        loosen_flux(track, curvature)
        loosen_angle(track, curvature, curvature, curvature)
    weight = blend(dt, t.LAG_MEMORY)
    track.lag_p += weight * (residual.white_p - track.lag_p)
    track.lag_q += weight * (residual.white_q - track.lag_q)
    rise = t.BOOST_RISE * min(max(lagging(track, dt) / t.LAG_GATE - 1, 0.0), t.LAG_GATE)
    track.boost = min(track.boost * (1 + rise * min(dt, t.LAG_MEMORY)), t.LARGEST_BOOST)
