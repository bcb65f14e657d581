"""Carry a track to the next sample, and predict its P and Q.

The noisy voltage at both ends of the leg is among the cubature points, because the same values
drive the machine and enter the powers. One pass gives the joint belief in states and powers.
"""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.lanes import average, row, set_row
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.cubature import DELTA, draw_points, reset_component, take_moments
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.process_noise import add_process_noise
from rotorwatch.filters.guard.state import (
    CH_PHI,
    CH_U,
    DAMPER_D,
    DAMPER_Q,
    EF_FAST,
    EF_SLOW,
    PHI,
    TM,
    P,
    Q,
    U,
)
from rotorwatch.filters.guard.track import (
    is_detailed,
    mean_rotor,
    mean_stator,
    rotor_rows,
    rotor_slope,
)
from rotorwatch.filters.motion import (
    Path,
    runge_kutta,
    sensed_midway,
    stator_along,
    step_count,
)
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import Leg
from rotorwatch.machine.angles import sin_cos
from rotorwatch.machine.blocks import lag_memory
from rotorwatch.machine.controllers import step_controllers
from rotorwatch.machine.generator import Rotor, Stator, current, powers


@inline
def voltage_change(
    voltage: Record, track: Record, machine: Record, leg: Leg
) -> tuple[float, float]:
    """Return how the measured voltage moved on the d and q axes of a track at the leg's start."""
    delta = track.mean[DELTA]
    sin_before, cos_before = sin_cos(delta - voltage.phi)
    sin, cos = sin_cos(delta + rotor_slope(track, machine) * leg.dt - leg.phi)
    return leg.u * sin - voltage.u * sin_before, leg.u * cos - voltage.u * cos_before


@inline
def _fast_current(track: Record, machine: Record, leg: Leg) -> tuple[float, float]:
    """Return the recent fast change of the current, less what noise alone would give."""
    floor = shared.QUIET**2 * 2 * leg.noise / machine.xd_series**2
    share = max(1 - floor / (track.fast_d**2 + track.fast_q**2 + 1e-30), 0.0)
    return share * track.fast_d, share * track.fast_q


@inline
def _advance_fast_current(state: Record, track: Record, machine: Record, leg: Leg) -> None:
    dv_d, dv_q = voltage_change(state.voltage, track, machine, leg)
    di_d, di_q = current(machine, -dv_d, -dv_q)
    kept, arrived = lag_memory(t.DAMPER_TIME, leg.dt)
    track.fast_d = kept * track.fast_d + arrived * di_d
    track.fast_q = kept * track.fast_q + arrived * di_q


@inline
def _recorded(was_recorded: float, before: float, value: float) -> tuple[float, float]:
    """Return a recorded input's mean over the leg, and its last value."""
    end = value if known(value) else before
    return (0.5 * (before + end) if was_recorded else end), end


@routine
def predict(
    state: Record, track: Record, machine: Record, work: Record, sample: Sample, leg: Leg
) -> None:
    """Move a track to the end of the leg."""
    detailed, points, v = is_detailed(track), work.points, state.voltage
    x, s = mean_rotor(track), mean_stator(track, machine)
    add_process_noise(state, track, machine, leg, x, s)
    guess = t.GUESSED_VOLTAGE**2
    reset_component(track, P, leg.u, state.channels[CH_U].variance if known(sample.u) else guess)
    reset_component(
        track, Q, leg.phi, state.channels[CH_PHI].variance if known(sample.phi) else guess
    )
    draw_points(track, work)

    start_d, start_q = _fast_current(track, machine, leg)
    _advance_fast_current(state, track, machine, leg)
    end_d, end_q = _fast_current(track, machine, leg)
    share_d, share_q = row(points, DAMPER_D), row(points, DAMPER_Q)
    path = Path(
        row(points, U), row(points, P), leg.bend_u,
        row(points, PHI), row(points, Q), leg.bend_phi,
        share_d * start_d, share_d * end_d, share_q * start_q, share_q * end_q,
    )  # fmt: skip
    measured = Path(v.u, leg.u, leg.bend_u, v.phi, leg.phi, leg.bend_phi, 0.0, 0.0, 0.0, 0.0)
    kept, on_average = lag_memory(t.EF_FAST_TIME, leg.dt)
    tm_offset = row(points, TM)
    ef_offset = row(points, EF_SLOW) + row(points, EF_FAST) * on_average
    tm_mean, tm_end = _recorded(track.tm_recorded, track.tm_model, sample.tm)
    ef_mean, ef_end = _recorded(track.ef_recorded, track.ef_model, sample.ef)
    track.tm_recorded = track.tm_recorded or known(sample.tm)
    track.ef_recorded = track.ef_recorded or known(sample.ef)

    k = rotor_rows(track)
    rotors = Rotor(
        row(points, k[0]), row(points, k[1]), row(points, k[2]),
        row(points, k[3]), row(points, k[4]), row(points, k[5]),
    )  # fmt: skip
    steps = step_count(machine, leg.dt)
    h, share = leg.dt / steps, 1 / steps
    for step in range(steps):
        if step:
            x = _average_rotor(rotors)
        tm, ef = track.tm_model, track.ef_model
        if state.seated:
            s = stator_along(machine, x, measured, step * share, detailed)
            change_u = 0.5 * share * (leg.u - v.u)
            sensed = sensed_midway(machine, x, s, tm + track.mean[TM], h, change_u)
            tm, ef = step_controllers(machine, track.controllers, sensed, h)
        track.tm_model = tm_mean if track.tm_recorded else tm
        track.ef_model = ef_mean if track.ef_recorded else ef
        drive = (tm_offset + track.tm_model, ef_offset + track.ef_model)
        rotors = runge_kutta(machine, rotors, path, (step * share, share), drive, h, detailed)
    track.tm_model = tm_end if track.tm_recorded else track.tm_model
    track.ef_model = ef_end if track.ef_recorded else track.ef_model

    p, q = powers(stator_along(machine, rotors, path, 1.0, detailed))
    if detailed:
        set_row(points, k[4], rotors.psi_kd)
        set_row(points, k[5], rotors.psi_kq)
    set_row(points, k[0], rotors.delta)
    set_row(points, k[1], rotors.omega)
    set_row(points, k[2], rotors.eq_prime)
    set_row(points, k[3], rotors.ed_prime)
    set_row(points, EF_FAST, row(points, EF_FAST) * kept)
    set_row(points, U, path.u_end)
    set_row(points, PHI, path.phi_end)
    set_row(points, P, p)
    set_row(points, Q, q)
    take_moments(track, work, len(track.mean) - 1)
    track.p_predicted, track.q_predicted = track.mean[P], track.mean[Q]
    _note_damper_error(track, leg, Stator(0.0, 0.0, end_d, end_q))


@inline
def _average_rotor(x: Rotor) -> Rotor:
    return Rotor(
        average(x.delta), average(x.omega), average(x.eq_prime),
        average(x.ed_prime), average(x.psi_kd), average(x.psi_kq),
    )  # fmt: skip


@inline
def _note_damper_error(track: Record, leg: Leg, fast: Stator) -> None:
    """Keep the variance of the powers that the simple picture of the dampers leaves over."""
    explained = (track.mean[DAMPER_D] * fast.i_d) ** 2 + (track.mean[DAMPER_Q] * fast.i_q) ** 2
    error = t.DAMPER_SHAPE**2 * explained + t.DAMPER_RESIDUE**2 * (fast.i_d**2 + fast.i_q**2)
    track.echo = max(error, track.echo * lag_memory(0.5 * t.ECHO_TIME, leg.dt)[0])
