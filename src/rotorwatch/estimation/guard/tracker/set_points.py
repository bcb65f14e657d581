"""Find the controllers' set points, which no file holds and which operators move.

A stabilizer and a regulator together turn 1e-5 pu of error in the speed at rest into 0.1 pu of
Ef. So the models are held still for as long as the machine is, while that point is averaged.
"""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.intrinsics import copy_record
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.cubature import OMEGA, reset_component
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import excess
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.guard.tracker.track import (
    EF_CREEP,
    EF_FAST,
    EF_SLOW,
    TM,
    U,
    inputs,
    is_detailed,
    mean_rotor,
    mean_stator,
)
from rotorwatch.estimation.voltage import Leg, is_clear_step
from rotorwatch.models.controllers import Sensed, sense, settle_controllers, step_controllers

_PROBE, _PROBE_STEPS = 1e-4, 30  # pu of voltage, and steps a second, to measure a regulator with


@inline
def hold_controllers(track: Record, time: float, phi: float) -> None:
    """Hold the controller models still, and begin a straight line through φ."""
    s = track.set_points
    s.are_set, s.set_at, s.gain, s.creep = False, time, 0.0, 0.0
    s.count, s.time, s.phi, s.time_square, s.time_phi = 1.0, time, phi, 0.0, 0.0


@inline
def doubt_set_point(track: Record, variance: float) -> None:
    """Allow for a voltage set point whose error has this variance."""
    track.cov[EF_SLOW, EF_SLOW] += track.set_points.gain**2 * variance
    track.cov[EF_CREEP, EF_CREEP] += track.set_points.creep**2 * variance


@routine
def follow_set_points(
    track: Record, machine: Record, work: Record, noise: Variances, leg: Leg, is_upset: bool
) -> None:
    """Before a leg is predicted, set the models going, or again once a set point has moved."""
    s, process_noise = track.set_points, track.process_noise
    elapsed = leg.time - s.set_at
    if s.are_set:
        ef = track.mean[EF_SLOW] + track.mean[EF_FAST]
        moved = machine.exciter.model and abs(ef) > t.MOVED_EF and not track.ef.is_recorded
        moved = moved or (machine.governor.model and abs(track.mean[TM]) > 2 * t.MOVED_TM)
        calm = process_noise.activity < t.LEAST_FORGERY**2 and not is_upset
        if not (moved and calm and elapsed > t.USUAL_MEMORY):
            return
        u, omega = track.mean[U], track.mean[OMEGA] - track.omega_unheard
        doubt = noise.u + process_noise.activity
        track.cov[EF_FAST, EF_FAST] += t.MOVED_EF**2
    else:
        slope = s.time_phi / (s.time_square + 1e-30)
        turned = (leg.phi - s.phi - slope * (leg.time - s.time)) ** 2 > 2 * t.CHI2_95 * noise.phi
        shifted = excess((process_noise.smooth_u - process_noise.usual_u) ** 2, noise.u) > 0
        moving = is_upset or turned or shifted or leg.is_gap or leg.jump > 12 * leg.noise
        wait = 0.0 if is_clear_step(leg) else shared.WARM_UP if moving else t.LONGEST_REST
        if s.count < (2 if wait else t.PROBATION_SAMPLES) or elapsed < wait:
            _extend_line(s, leg)
            return
        u, omega = process_noise.usual_u, 1 + slope / machine.omega_base
        doubt = (
            2 * noise.u / s.count + excess(process_noise.activity, 4 * noise.u) + t.VOLTAGE_FLOOR**2
        )
    _settle(track, machine, work, u, omega)
    s.are_set, s.set_at = True, leg.time
    doubt_set_point(track, doubt)


@inline
def _extend_line(s: Record, leg: Leg) -> None:
    s.count += 1
    lateness = leg.time - s.time
    s.time += lateness / s.count
    s.phi += (leg.phi - s.phi) / s.count
    s.time_square += lateness * (leg.time - s.time)
    s.time_phi += lateness * (leg.phi - s.phi)


@inline
def _settle(track: Record, machine: Record, work: Record, u: float, omega: float) -> None:
    """Put the controller models at rest on the estimated Tm and Ef, at this U and speed."""
    at = sense(machine, mean_rotor(track), mean_stator(track, machine), is_detailed(track))
    at = Sensed(at.u + u - track.mean[U], omega, at.te, at.i_field, at.q)
    tm, ef = inputs(track)
    if not track.tm.is_recorded:
        track.tm.value, track.mean[TM] = tm, 0.0
    is_regulated = machine.exciter.model and not track.ef.is_recorded
    if is_regulated:
        track.ef.value, track.mean[EF_SLOW], track.mean[EF_FAST] = ef, 0.0, 0.0
        reset_component(track, EF_CREEP, 0.0, 0.0)
    settle_controllers(machine, track.controllers, at, track.tm.value, track.ef.value)
    s, models = track.set_points, track.controllers
    s.governor_widened = max(s.governor_widened, models.governor.widened)
    s.exciter_widened = max(s.exciter_widened, models.exciter.widened)
    if is_regulated:
        copy_record(work.probe, track.controllers)
        s.gain, s.creep = _answer(machine, work.probe, at, ef)


@routine
def _answer(machine: Record, probe: Record, at: Sensed, ef: float) -> tuple[float, float]:
    """Return a regulator's Ef one second after a unit of voltage error, and its slope by then."""
    low = Sensed(at.u - _PROBE, at.omega, at.te, at.i_field, at.q)
    early = late = ef
    for step in range(4 * _PROBE_STEPS):
        late = step_controllers(machine, probe, low, 1 / _PROBE_STEPS)[1]
        early = late if step < _PROBE_STEPS else early
    return (early - ef) / _PROBE, (late - early) / (3 * _PROBE)
