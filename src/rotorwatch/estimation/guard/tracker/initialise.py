"""Start a track, and move or loosen one that has lost the machine."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import set_row
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA, observe
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation, chi2
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.process_noise import raise_inflation, start_process_noise
from rotorwatch.estimation.guard.tracker.track import (
    DAMPER_D,
    DAMPER_Q,
    EF_FAST,
    EF_SLOW,
    PHI,
    PSI_KD,
    PSI_KQ,
    TM,
    P,
    Q,
    U,
    is_detailed,
    mean_stator,
    rotor_rows,
)
from rotorwatch.models.angles import sin_cos, wrap
from rotorwatch.models.generator import powers, steady_state

_INPUT_SHARE = 3.0  # pu of error in Tm and Ef that go with a radian of error in δ


@routine
def start_track(
    track: Record, machine: Record, noise: Variances, voltage: Record, power: complex
) -> None:
    """Start from the steady state of one sample."""
    u, phi, omega = voltage.u, voltage.phi, 1 + voltage.drift / machine.omega_base
    x, _, tm, ef = steady_state(machine, u, phi, power.real, power.imag, omega)
    set_row(track.mean, 0, 0.0)
    for i in range(len(track.mean)):
        set_row(track.cov, i, 0.0)
    for k in range(len(x) if is_detailed(track) else 4):
        track.mean[rotor_rows(track)[k]] = x[k]
    for k in (DAMPER_D, DAMPER_Q):
        track.mean[k] = 0.0 if machine.gamma_d < 1 else t.DAMPER_SHAPE * t.DAMPER_DOUBT
        track.cov[k, k] = t.DAMPER_DOUBT**2
    track.mean[U], track.mean[PHI], track.mean[P], track.mean[Q] = u, phi, power.real, power.imag
    track.cov[U, U], track.cov[PHI, PHI] = noise.u, noise.phi
    track.cov[OMEGA, OMEGA] = t.START_SPEED**2
    inflate_flux(track, 2 * t.START_ANGLE)
    inflate_angle(track, t.START_ANGLE)
    track.tm.value, track.ef.value, track.predicted = tm, ef, power
    track.omega_predicted, track.omega_unheard = omega, 0.0
    track.tm.is_recorded = track.ef.is_recorded = False
    track.dampers.fast_d = track.dampers.fast_q = track.dampers.echo = 0.0
    start_process_noise(track.process_noise, u, omega)


@routine
def _add_along(track: Record, delta: float, eq_prime: float, ed_prime: float, ef: float) -> None:
    """Add one standard deviation along a direction in which the dampers follow their windings."""
    rows = (DELTA, EQ_PRIME, ED_PRIME, EF_SLOW, PSI_KD, PSI_KQ)
    direction = (delta, eq_prime, ed_prime, ef, eq_prime, ed_prime)
    count = 6 if is_detailed(track) else 4
    for i in range(count):
        for j in range(count):
            track.cov[rows[i], rows[j]] += direction[i] * direction[j]


@inline
def inflate_flux(track: Record, size: float) -> None:
    """Allow the internal voltage to be off by `size`, in magnitude and in angle."""
    _add_along(track, 0.0, size, 0.0, size)
    _add_along(track, size, 0.0, 0.0, 0.0)


@routine
def inflate_angle(track: Record, angle: float) -> None:
    """Allow for what no one sample shows: the rotor's angle under its flux, and Tm and Ef."""
    _add_along(track, angle, -angle * track.mean[ED_PRIME], angle * track.mean[EQ_PRIME], 0.0)
    track.cov[TM, TM] += (_INPUT_SHARE * angle) ** 2
    track.cov[EF_SLOW, EF_SLOW] += (_INPUT_SHARE * angle) ** 2


@routine
def allow_for_swing(track: Record, change: float) -> None:
    """Open a track that was started as steady, and whose power has moved by `change` since."""
    inflate_angle(track, min(2 * change, 0.5 * t.SWING_ANGLE))
    drop = 0.5 * t.GREATEST_REACTANCE * change  # pu of voltage
    track.cov[EF_FAST, EF_FAST] += min(t.EF_RESPONSE * drop, 1.0) ** 2


@routine
def confine(track: Record, angle: float) -> None:
    """Narrow the belief in the machine until δ has at most this standard deviation."""
    factor = min(angle / math.sqrt(track.cov[DELTA, DELTA]), 1.0)
    for k in range(len(track.mean)):
        if not DAMPER_D <= k <= PHI:
            for i in range(len(track.mean)):
                track.cov[k, i] *= factor
                track.cov[i, k] *= factor


@inline
def _flux_error(track: Record, machine: Record, residual: complex) -> tuple[float, float]:
    """Return the change of the internal voltage, on the d and q axes, that a residual calls for."""
    sin, cos = sin_cos(track.mean[DELTA] - track.mean[PHI])
    per_volt = 1 / max(track.mean[U], shared.DEAD_VOLTAGE)
    i_d = (residual.real * sin + residual.imag * cos) * per_volt
    i_q = (residual.real * cos - residual.imag * sin) * per_volt
    r = machine.r_series
    return r * i_d - machine.xq_series * i_q, r * i_q + machine.xd_series * i_d


@routine
def _meet_powers(track: Record, machine: Record, may_turn: bool) -> float:
    """Change the flux, or turn the rotor too, until they give the track's own P and Q.

    Return the size of the change.
    """
    mean, size = track.mean, 0.0
    for turning in (may_turn, False):
        p, q = powers(mean_stator(track, machine))
        flux_d, flux_q = _flux_error(track, machine, complex(mean[P] - p, mean[Q] - q))
        size = max(size, math.hypot(flux_d, flux_q))
        if turning:
            mean[DELTA] -= math.atan2(flux_d, max(mean[EQ_PRIME] + flux_q, t.LOW_VOLTAGE))
            continue
        mean[ED_PRIME] += flux_d
        mean[EQ_PRIME] += flux_q
        if is_detailed(track):
            mean[PSI_KQ] += flux_d
            mean[PSI_KD] += flux_q
    return size


@routine
def move_track(track: Record, machine: Record, u: float, phi: float, power: complex) -> float:
    """Move a track to another lasting level, keeping its swing. Return the change of δ.

    It moves by the difference between the two steady states.
    """
    mean, (p, q) = track.mean, powers(mean_stator(track, machine))
    turned = 0.0
    if min(u, mean[U]) > shared.DEAD_VOLTAGE:
        old, _, old_tm, old_ef = steady_state(machine, mean[U], mean[PHI], p, q, 1.0)
        new, _, new_tm, new_ef = steady_state(machine, u, mean[PHI], power.real, power.imag, 1.0)
        turned = wrap(new.delta - old.delta)
        for k in range(2, len(new) if is_detailed(track) else 4):
            mean[rotor_rows(track)[k]] += new[k] - old[k]
        mean[TM] += new_tm - old_tm
        mean[EF_SLOW] += new_ef - old_ef
    mean[DELTA] += turned + phi - mean[PHI]
    mean[U], mean[PHI], mean[P], mean[Q] = u, phi, power.real, power.imag
    _meet_powers(track, machine, False)
    return turned


@routine
def move_onto_powers(
    track: Record,
    machine: Record,
    work: Record,
    noise: Variances,
    innovation: Innovation,
    is_level: bool,
) -> None:
    """Put a predicted track on the measured powers, however far off they are.

    Where its own spread does not explain the residual, that `is_level` if it will last, and else
    the rotor has swung unseen.
    """
    mean = track.mean
    power = complex(mean[P], mean[Q]) + innovation.residual
    is_plausible = chi2(innovation, innovation.residual, 0.0) < t.CHI2_GATE
    for k, value, variance in ((P, power.real, noise.p), (Q, power.imag, noise.q)):
        observe(track, work, k, value - mean[k] if is_plausible else 0.0, variance)
    if is_level and not is_plausible:
        size = abs(move_track(track, machine, mean[U], mean[PHI], power))
    else:
        mean[P], mean[Q] = (mean[P], mean[Q]) if is_plausible else (power.real, power.imag)
        size = _meet_powers(track, machine, True)
        track.cov[OMEGA, OMEGA] += (size / (shared.SWING_TIME * machine.omega_base)) ** 2
    confine(track, t.SWING_ANGLE)
    inflate_angle(track, min(size, t.SWING_ANGLE))
    inflate_flux(track, math.sqrt(noise.u + noise.phi) + min(0.1 * size, 0.5 * t.START_ANGLE))


@routine
def catch_up(track: Record, machine: Record, residual: complex, elapsed: float) -> None:
    """Open a track to a real change of flux, Ef or speed that it missed for `elapsed` seconds."""
    flux_d, flux_q = _flux_error(track, machine, residual)
    flux_d, flux_q = min(abs(flux_d), t.SWING_ANGLE), min(abs(flux_q), t.SWING_ANGLE)
    _add_along(track, 0.0, flux_q, 0.0, 0.0)
    _add_along(track, 0.5 * flux_d, 0.0, 0.0, 0.0)
    _add_along(track, 0.0, 0.0, 0.5 * flux_d, 0.0)
    room = max(t.EF_CEILING**2 - track.cov[EF_FAST, EF_FAST], 0.0)
    track.cov[EF_FAST, EF_FAST] += min((flux_q * machine.td0_prime / elapsed) ** 2, room)
    track.cov[OMEGA, OMEGA] += (flux_d / (elapsed * machine.omega_base)) ** 2
    raise_inflation(
        track.process_noise.ef if flux_q > flux_d else track.process_noise.tm, t.NOISE_CLIP
    )
