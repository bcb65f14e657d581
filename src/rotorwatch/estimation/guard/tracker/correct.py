"""Compare a predicted track with the measured powers, and correct it."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.cubature import DELTA, observe
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation, chi2, norm
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.process_noise import learn_process_noise
from rotorwatch.estimation.guard.tracker.track import DAMPER_D, DAMPER_Q, EF_FAST, PHI, TM, P, Q, U
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.blocks import clip

_IGNORED = 1e6  # pu²; the variance that stands for a lost channel


@inline
def _unexplained(track: Record) -> float:
    return track.dampers.echo * track.mean[U] ** 2


@routine
def compare(track: Record, noise: Variances, p: float, q: float) -> Innovation:
    """Return the innovation of a predicted track. A lost channel adds nothing."""
    # Small residuals are never surprising, however quiet the PMU.
    common = _unexplained(track) + t.LEAST_FORGERY**2 / t.CHI2_GATE
    return Innovation(
        complex(p - track.mean[P] if known(p) else 0.0, q - track.mean[Q] if known(q) else 0.0),
        track.cov[P, P] + noise.p + common if known(p) else _IGNORED,
        track.cov[P, Q],
        track.cov[Q, Q] + noise.q + common if known(q) else _IGNORED,
    )


@inline
def field_effect(track: Record, machine: Record, dt: float) -> complex:
    """Return how far P and Q move within `dt` seconds for each pu that Ef jumps."""
    sin, cos = sin_cos(track.mean[DELTA] - track.mean[PHI])
    flux = min(dt, shared.SWING_TIME) / machine.td0_prime
    return complex(sin, cos) * (flux * track.mean[U] / (machine.xd_prime + machine.x_transformer))


@routine
def correct(
    track: Record, work: Record, noise: Variances, sample: Sample, innovation: Innovation, dt: float
) -> None:
    """Update a track with the powers. A surprising sample pulls no harder than one at the gate."""
    size = chi2(innovation, innovation.residual, 0.0)
    extra = _unexplained(track) + norm(innovation.residual) * max(
        1 / t.CHI2_GATE - 1 / (size + 1e-30), 0.0
    )
    means = (track.mean[TM], track.mean[EF_FAST])
    spreads = (track.cov[TM, TM], track.cov[EF_FAST, EF_FAST])
    measured, variances = (sample.p, sample.q), (noise.p, noise.q)
    for channel in range(2):
        if known(measured[channel]):
            k = P + channel
            observe(track, work, k, measured[channel] - track.mean[k], variances[channel] + extra)
    # Or a forged voltage would teach that the current never answers.
    for k in (DAMPER_D, DAMPER_Q):
        track.mean[k] = max(track.mean[k], -t.DAMPER_DOUBT)
    tm = _standardised(track, TM, means[0], spreads[0])
    track.mean[TM] = clip(
        track.mean[TM], means[0] - t.TM_FASTEST * dt, means[0] + t.TM_FASTEST * dt
    )
    ef = _standardised(track, EF_FAST, means[1], spreads[1])
    learn_process_noise(track.process_noise, tm, ef, track.mean[EF_FAST], dt)


@inline
def _standardised(track: Record, k: int, mean: float, variance: float) -> float:
    """Return a component's correction over the standard deviation that the filter expects of it."""
    return (track.mean[k] - mean) / math.sqrt(max(variance - track.cov[k, k], 0.0) + 1e-24)
