"""Start a track from one sample, and put it back on its feet when it has lost the machine."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.lanes import set_row
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.state import (
    CH_PHI,
    CH_U,
    DAMPER_D,
    DAMPER_Q,
    EF_SLOW,
    PHI,
    PSI_KD,
    PSI_KQ,
    TM,
    P,
    Q,
    U,
)
from rotorwatch.filters.guard.track import (
    is_detailed,
    rotor_rows,
)
from rotorwatch.filters.rows import Sample
from rotorwatch.machine.records import Model
from rotorwatch.machine.steady_state import steady_state


@routine
def start_track(
    state: Record, track: Record, machine: Record, sample: Sample, omega: float
) -> None:
    """Start from the steady state of one sample, whose φ is not wrapped."""
    track.tm_recorded = track.ef_recorded = False
    track.tm_model, track.ef_model = _place(state, track, machine, sample, sample.phi, omega)
    track.p_predicted, track.q_predicted = sample.p, sample.q


@routine
def _place(
    state: Record, track: Record, machine: Record, sample: Sample, phi: float, omega: float
) -> tuple[float, float]:
    """Put the belief on a steady state, and return its Tm and Ef. The dampers' shares stay."""
    x, _, tm, ef = steady_state(machine, sample.u, phi, sample.p, sample.q, omega)
    prior = 0.0 if machine.gamma_d < 1 else t.DAMPER_SHARE
    dampers = (track.mean[DAMPER_D], track.mean[DAMPER_Q]) if state.started else (prior, prior)
    set_row(track.mean, 0, 0.0)
    for i in range(len(track.mean)):
        set_row(track.cov, i, 0.0)
    for k in range(len(x)):
        if k < 4 or is_detailed(track):
            track.mean[rotor_rows(track)[k]] = x[k]
    track.mean[DAMPER_D], track.mean[DAMPER_Q] = dampers
    track.mean[U], track.mean[PHI], track.mean[P], track.mean[Q] = sample.u, phi, sample.p, sample.q
    track.cov[DAMPER_D, DAMPER_D] = track.cov[DAMPER_Q, DAMPER_Q] = t.DAMPER_DOUBT**2
    track.cov[U, U] = state.channels[CH_U].variance
    track.cov[PHI, PHI] = state.channels[CH_PHI].variance
    track.cov[OMEGA, OMEGA] = t.START_SPEED**2
    loosen_flux(track, t.START_FLUX)
    loosen_angle(track, t.START_ANGLE, t.START_TM, t.START_EF)
    track.boost = 1.0
    track.fast_d = track.fast_q = track.echo = track.evidence = 0.0
    track.white_p = track.white_q = track.lag_p = track.lag_q = 0.0
    return tm, ef


@inline
def _add_along(track: Record, delta: float, eq_prime: float, ed_prime: float, ef: float) -> None:
    """Add one standard deviation along a direction in which the dampers follow their windings."""
    rows = (DELTA, EQ_PRIME, ED_PRIME, EF_SLOW, PSI_KD, PSI_KQ)
    direction = (delta, eq_prime, ed_prime, ef, eq_prime, ed_prime)
    count = 6 if is_detailed(track) else 4
    for i in range(count):
        for j in range(count):
            track.cov[rows[i], rows[j]] += direction[i] * direction[j]


@routine
def loosen_flux(track: Record, size: float) -> None:
    """Allow the internal voltage to be off by `size`, in magnitude and in angle."""
    _add_along(track, 0.0, size, 0.0, size)
    _add_along(track, size, 0.0, 0.0, 0.0)


@routine
def loosen_angle(track: Record, angle: float, tm: float, ef: float) -> None:
    """Allow for what no one sample shows: the rotor's angle under its flux, and Tm and Ef."""
    eq_prime, ed_prime = track.mean[EQ_PRIME], track.mean[ED_PRIME]
    _add_along(track, angle, -angle * ed_prime, angle * eq_prime, 0.0)
    track.cov[TM, TM] += tm * tm
    track.cov[EF_SLOW, EF_SLOW] += ef * ef


@inline
def _flux_miss(track: Record, machine: Record, miss: float) -> float:
    return miss * machine.xd_series / max(track.mean[U], shared.DEAD_VOLTAGE)


@inline
def is_lost(track: Record, machine: Record, miss: float) -> bool:
    """Whether a track whose powers are off by `miss` is a worse guess than a steady state."""
    size = _flux_miss(track, machine, miss)
    has_ef = track.ef_recorded or machine.exciter.model != Model.NONE
    adrift = size > t.RESYNC_ADRIFT or not has_ef
    return size > t.RESYNC_RESTART or (adrift and track.cov[DELTA, DELTA] > t.RESYNC_SPREAD**2)


@routine
def resynchronise(state: Record, track: Record, machine: Record, sample: Sample) -> None:
    """Open a predicted track far enough to take a sample that it did not expect."""
    miss = math.hypot(sample.p - track.mean[P], sample.q - track.mean[Q])
    size = _flux_miss(track, machine, miss)
    if is_lost(track, machine, miss) and sample.u > shared.DEAD_VOLTAGE:
        omega = 1 + state.voltage.drift / machine.omega_base
        tm, ef = _place(state, track, machine, sample, track.mean[PHI], omega)
        track.mean[TM], track.mean[EF_SLOW] = tm - track.tm_model, ef - track.ef_model
        # The formula is as wrong as the machine is busy.
        swing = math.sqrt(state.voltage.motion) * shared.SWING_TIME + math.sqrt(state.stir)
        swing = min(swing, t.START_SWING_ANGLE)
        loosen_angle(track, swing, swing / machine.xd_series, t.SWING_INPUT_SHARE * (swing + size))
        if size > t.RESYNC_RESTART:  # the controller models were driven by a wrong speed
            track.boost = t.BOOST_LEAP
        return
    if not size > 0:
        return
    # The powers were predicted before the flux was loosened, so this sample tells nothing more.
    loosen_flux(track, size)
    loosen_angle(track, size, miss, t.SWING_INPUT_SHARE * size)
    track.cov[OMEGA, OMEGA] += (t.RESYNC_SPEED * size) ** 2
    track.evidence = track.white_p = track.white_q = 0.0
