"""Carry a track to the next sample, and predict its P and Q.

The noisy voltage at both ends of the leg is among the cubature points, because the same values
drive the machine and enter the powers. One pass gives the joint belief in states and powers.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import Lanes, average, row, set_row
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.cubature import (
    DELTA,
    ED_PRIME,
    EQ_PRIME,
    OMEGA,
    draw_points,
    reset_component,
    take_moments,
)
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.tracker.initialise import confine
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.process_noise import ef_wander, note_activity, tm_intensity
from rotorwatch.estimation.guard.tracker.track import (
    DAMPER_D,
    DAMPER_Q,
    EF_CREEP,
    EF_FAST,
    EF_SLOW,
    PHI,
    TM,
    P,
    Q,
    U,
    inputs,
    is_detailed,
    mean_rotor,
    mean_stator,
    rotor_rows,
    rotor_slope,
)
from rotorwatch.estimation.motion import (
    Path,
    add_path_noise,
    runge_kutta,
    sensed_midway,
    stator_along,
    step_count,
)
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.estimation.voltage import Leg, blend
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.blocks import lag_memory
from rotorwatch.models.controllers import Sensed, step_controllers
from rotorwatch.models.generator import Rotor, current, field_current, powers, rates

_GUESSED_VOLTAGE = 0.02  # pu and rad; the spread given to a lost U or φ


@routine
def predict(
    track: Record,
    machine: Record,
    work: Record,
    voltage: Record,
    noise: Variances,
    sample: Sample,
    leg: Leg,
) -> None:
    """Move a track to the end of the leg."""
    detailed, points, v = is_detailed(track), work.points, voltage
    note_activity(track.process_noise, leg, track.mean[OMEGA], track.cov[OMEGA, OMEGA])
    _add_process_noise(track, machine, voltage, noise, leg)
    # A stabilizer would turn each correction of the speed into a kick that the real one never got.
    unheard = track.omega_unheard + track.mean[OMEGA] - track.omega_predicted
    track.omega_unheard = unheard = unheard * (1 - blend(leg.dt, shared.SWING_TIME))
    reset_component(track, P, leg.u, noise.u if known(sample.u) else _GUESSED_VOLTAGE**2)
    reset_component(track, Q, leg.phi, noise.phi if known(sample.phi) else _GUESSED_VOLTAGE**2)
    draw_points(track, work)

    start_d, start_q = _fast_current(track.dampers, machine, leg)
    _advance_fast_current(track, machine, voltage, leg)
    end_d, end_q = _fast_current(track.dampers, machine, leg)
    fast = (start_d, end_d, start_q, end_q)
    measured = Path(v.u, leg.u, leg.bend_u, v.phi, leg.phi, leg.bend_phi, 0.0, 0.0, 0.0, 0.0)
    kept, on_average = lag_memory(t.EF_MEMORY, leg.dt)
    set_row(points, EF_SLOW, row(points, EF_SLOW) + row(points, EF_CREEP) * leg.dt)
    tm, ef = _record(track.tm, sample.tm), _record(track.ef, sample.ef)

    steps = step_count(machine, leg.dt)
    h, share = leg.dt / steps, 1 / steps
    for step in range(steps):
        if track.set_points.are_set:
            x = _average_rotor(track, points) if step else mean_rotor(track)
            s = stator_along(machine, x, measured, step * share, detailed)
            at = sensed_midway(machine, x, s, inputs(track)[0], h, 0.5 * share * (leg.u - v.u))
            i_field = field_current(machine, x, s.i_d, detailed)
            at = Sensed(at.u, at.omega - unheard, at.te, i_field, at.q)
            modelled = step_controllers(machine, track.controllers, at, h)
            if not track.tm.is_recorded:
                tm = track.tm.value = modelled[0]
            if not track.ef.is_recorded:
                ef = track.ef.value = modelled[1]
        # All the points at once would not fit the processor's registers.
        for side in range(2):
            path = _path(work.sides, side, leg, fast)
            ef_offset = _side(work.sides, EF_SLOW, side)
            ef_offset = ef_offset + _side(work.sides, EF_FAST, side) * on_average
            drive = (_side(work.sides, TM, side) + tm, ef_offset + ef)
            rotors = _rotors(track, work.sides, side)
            rotors = runge_kutta(machine, rotors, path, (step * share, share), drive, h, detailed)
            _store_rotors(track, work.sides, side, rotors)
            if step == steps - 1:
                p, q = powers(stator_along(machine, rotors, path, 1.0, detailed))
                for k, value in ((U, path.u_end), (PHI, path.phi_end), (P, p), (Q, q)):
                    set_row(work.sides, 2 * k + side, value)
    set_row(points, EF_FAST, row(points, EF_FAST) * kept)
    take_moments(track, work, len(track.mean))
    track.predicted = complex(track.mean[P], track.mean[Q])
    track.omega_predicted = track.mean[OMEGA]
    explained = (track.mean[DAMPER_D] * end_d) ** 2 + (track.mean[DAMPER_Q] * end_q) ** 2
    error = t.DAMPER_SHAPE**2 * explained + t.RATE_DOUBT**2 * (end_d**2 + end_q**2)
    track.dampers.echo = max(error, track.dampers.echo * lag_memory(t.DAMPER_TIME, leg.dt)[0])


@inline
def _add_process_noise(
    track: Record, machine: Record, voltage: Record, noise: Variances, leg: Leg
) -> None:
    """Add the noise of one leg to a track that is at its start."""
    cov, dt, process_noise, set_points = track.cov, leg.dt, track.process_noise, track.set_points
    x, s = mean_rotor(track), mean_stator(track, machine)
    has_tm = track.tm.is_recorded or (machine.governor.model and set_points.are_set)
    has_ef = track.ef.is_recorded or machine.exciter.model
    fast, slow = ef_wander(process_noise, bool(has_ef))
    cov[TM, TM] += tm_intensity(process_noise, bool(has_tm)) * dt
    cov[EF_FAST, EF_FAST] += fast * 2 * blend(dt, t.EF_MEMORY)
    cov[EF_SLOW, EF_SLOW] += slow * dt
    # The exciter model hears the noise of U, which the real regulator does not.
    heard = min(dt, shared.SWING_TIME) ** 2 * noise.u
    cov[EQ_PRIME, EQ_PRIME] += (set_points.gain / machine.td0_prime) ** 2 * heard
    cov[EF_SLOW, EF_SLOW] += set_points.creep**2 * heard
    rate = rates(machine, x, s, *inputs(track), is_detailed(track))
    doubt = t.RATE_DOUBT**2 * dt * math.sqrt(max(process_noise.tm.factor, process_noise.ef.factor))
    cov[DELTA, DELTA] += t.STATE_WANDER**2 * dt
    cov[OMEGA, OMEGA] += rate.omega**2 * doubt
    cov[EQ_PRIME, EQ_PRIME] += rate.eq_prime**2 * doubt + t.STATE_WANDER**2 * dt
    cov[ED_PRIME, ED_PRIME] += rate.ed_prime**2 * doubt + t.STATE_WANDER**2 * dt
    for k in (DAMPER_D, DAMPER_Q):
        cov[k, k] += max(t.DAMPER_DOUBT**2 - cov[k, k], 0.0) * blend(dt, t.FORGETTING)
    add_path_noise(track, machine, voltage, leg, x, s, -1.0)
    if cov[DELTA, DELTA] > t.WIDEST_ANGLE**2:
        confine(track, t.WIDEST_ANGLE)


@inline
def _fast_current(dampers: Record, machine: Record, leg: Leg) -> tuple[float, float]:
    """Return the recent fast change of the current, less what noise alone would give."""
    floor = shared.QUIET**2 * 2 * leg.noise / machine.xd_series**2
    share = max(1 - floor / (dampers.fast_d**2 + dampers.fast_q**2 + 1e-30), 0.0)
    return share * dampers.fast_d, share * dampers.fast_q


@inline
def _advance_fast_current(track: Record, machine: Record, voltage: Record, leg: Leg) -> None:
    delta, dampers = track.mean[DELTA], track.dampers
    sin_before, cos_before = sin_cos(delta - voltage.phi)
    sin, cos = sin_cos(delta + rotor_slope(track, machine) * leg.dt - leg.phi)
    di_d, di_q = current(
        machine, voltage.u * sin_before - leg.u * sin, voltage.u * cos_before - leg.u * cos
    )
    kept, arrived = lag_memory(t.DAMPER_TIME, leg.dt)
    dampers.fast_d = kept * dampers.fast_d + arrived * di_d
    dampers.fast_q = kept * dampers.fast_q + arrived * di_q


@inline
def _record(source: Record, value: float) -> float:
    """Take a recorded input, if there is one, and return its mean over the leg."""
    if not known(value):
        return source.value
    mean = 0.5 * (source.value + value) if source.is_recorded else value
    source.value, source.is_recorded = value, True
    return mean


@inline
def _side(sides: Any, k: int, side: int) -> Lanes:
    """Return component k of the points on one side of the mean."""
    return row(sides, 2 * k + side)


@inline
def _path(sides: Any, side: int, leg: Leg, fast: tuple[float, float, float, float]) -> Path:
    share_d, share_q = _side(sides, DAMPER_D, side), _side(sides, DAMPER_Q, side)
    return Path(
        _side(sides, U, side), _side(sides, P, side), leg.bend_u,
        _side(sides, PHI, side), _side(sides, Q, side), leg.bend_phi,
        share_d * fast[0], share_d * fast[1], share_q * fast[2], share_q * fast[3],
    )  # fmt: skip


@inline
def _rotors(track: Record, sides: Any, side: int) -> Rotor:
    k = rotor_rows(track)
    return Rotor(
        _side(sides, k[0], side), _side(sides, k[1], side), _side(sides, k[2], side),
        _side(sides, k[3], side), _side(sides, k[4], side), _side(sides, k[5], side),
    )  # fmt: skip


@inline
def _store_rotors(track: Record, sides: Any, side: int, x: Rotor) -> None:
    k = rotor_rows(track)
    if is_detailed(track):
        set_row(sides, 2 * k[4] + side, x.psi_kd)
        set_row(sides, 2 * k[5] + side, x.psi_kq)
    set_row(sides, 2 * k[0] + side, x.delta)
    set_row(sides, 2 * k[1] + side, x.omega)
    set_row(sides, 2 * k[2] + side, x.eq_prime)
    set_row(sides, 2 * k[3] + side, x.ed_prime)


@inline
def _average_rotor(track: Record, points: Any) -> Rotor:
    k = rotor_rows(track)
    return Rotor(
        average(row(points, k[0])), average(row(points, k[1])), average(row(points, k[2])),
        average(row(points, k[3])), average(row(points, k[4])), average(row(points, k[5])),
    )  # fmt: skip
