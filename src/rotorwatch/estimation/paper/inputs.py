"""Work out what drives the model: the voltage's path, and Tm and Ef from records or controllers."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.cubature import OMEGA, reset_component
from rotorwatch.estimation.motion import sensed_midway, stator_along, step_count
from rotorwatch.estimation.paper.drive import (
    Drive,
    advance_part,
    gather_at,
    is_full,
    path_of,
    rotor_of,
    state_count,
)
from rotorwatch.estimation.paper.state import mean_rotor
from rotorwatch.estimation.rows import Sample, known, start_speed
from rotorwatch.estimation.voltage import follow, is_clear_step, next_leg, path_doubt, start_voltage
from rotorwatch.models.controllers import Sensed, sense, settle_controllers, step_controllers
from rotorwatch.models.generator import Stator, field_current, steady_state
from rotorwatch.models.records import Model


@inline
def start_inputs(state: Record, machine: Record, sample: Sample) -> Stator:
    """Put the belief and the controllers in the steady state of a sample."""
    omega = start_speed(machine, sample)
    x, s, state.tm, state.ef = steady_state(
        machine, sample.u, sample.phi, sample.p, sample.q, omega
    )
    sensed = sense(machine, x, s, is_full(state.mean))
    settle_controllers(machine, state.controllers, sensed, state.tm, state.ef)
    start_voltage(
        state.voltage, sample.time, sample.u, sample.phi, machine.omega_base * (omega - 1)
    )
    for k in range(len(state.mean)):
        reset_component(state, k, 0.0, 0.0)
    for k in range(state_count(state.mean)):
        reset_component(state, k, x[k], t.PAPER_START_STD[k] ** 2)
    rest = state.rest
    rest.count, rest.u, rest.p, rest.q = 1.0, sample.u, sample.p, sample.q
    state.first_time = sample.time
    return s


@routine
def _refine_set_points(state: Record, machine: Record, sample: Sample) -> None:
    """Average the first operating point while it lasts.

    A regulator with a gain of 100 would turn the noise of one sample into 0.1 pu of Ef.
    """
    rest, noise = state.rest, state.noise
    distance = (
        (sample.u - rest.u) ** 2 / noise.u
        + (sample.p - rest.p) ** 2 / noise.p
        + (sample.q - rest.q) ** 2 / noise.q
    )
    if distance > t.PAPER_STEADY**2 or sample.time - state.first_time > t.PAPER_AVERAGING:
        rest.count = 0.0
    elif known(distance):
        rest.count += 1
        rest.u += (sample.u - rest.u) / rest.count
        rest.p += (sample.p - rest.p) / rest.count
        rest.q += (sample.q - rest.q) / rest.count
        omega = state.mean[OMEGA]
        omega = (
            1.0 if abs(omega - 1) < t.PAPER_STEADY * math.sqrt(state.cov[OMEGA, OMEGA]) else omega
        )
        x, s, tm, ef = steady_state(machine, rest.u, 0.0, rest.p, rest.q, omega)
        sensed = sense(machine, x, s, is_full(state.mean))
        settle_controllers(machine, state.controllers, sensed, tm, ef)


@inline
def next_drive(state: Record, machine: Record, work: Record, sample: Sample) -> Drive:
    """Move the voltage and the controllers on to a sample, and return the inputs on the way."""
    state.tm_recorded |= known(sample.tm)
    state.ef_recorded |= known(sample.ef)
    controlled = not (state.tm_recorded and state.ef_recorded)
    if state.rest.count and controlled:
        _refine_set_points(state, machine, sample)
    v = state.voltage
    leg = next_leg(v, sample.time, sample.u, sample.phi, v.drift, state.noise.u + state.noise.phi)
    state.calibrated_on_step |= is_clear_step(leg) and sample.time < state.calibration_end
    has_tm = state.tm_recorded or machine.governor.model != Model.NONE
    has_ef = state.ef_recorded or machine.exciter.model != Model.NONE
    tm_end = sample.tm if known(sample.tm) else state.tm
    ef_end = sample.ef if known(sample.ef) else state.ef
    off_u, off_phi, anywhere = path_doubt(v, leg)
    recorded = Drive(
        leg.dt, v.u, leg.u, v.phi, leg.phi, 0.5 * (state.tm + tm_end), 0.5 * (state.ef + ef_end),
        leg.bend_u, leg.bend_phi, off_u, off_phi, anywhere,
        t.PAPER_TM_ERROR if has_tm else t.PAPER_TM_UNKNOWN,
        t.PAPER_EF_ERROR if has_ef else t.PAPER_EF_UNKNOWN,
    )  # fmt: skip
    follow(v, leg, v.drift)
    drive = _control(state, machine, work, recorded) if controlled else recorded
    state.tm = tm_end if state.tm_recorded else state.tm
    state.ef = ef_end if state.ef_recorded else state.ef
    return drive


@inline
def _control(state: Record, machine: Record, work: Record, recorded: Drive) -> Drive:
    """Run the controllers along the mean's path. Their means stand in for lacking records."""
    steps = step_count(machine, recorded.dt)
    share, x, points = 1 / steps, mean_rotor(state), work.points
    h, rise = recorded.dt * share, 0.5 * share * (recorded.u_end - recorded.u_start)
    tm = ef = 0.0
    full = is_full(points)
    gather_at(points, state.mean)
    for step in range(steps):
        if step:
            so_far = _with_controls(state, recorded, state.tm, state.ef)
            advance_part(machine, points, so_far, step - 1, steps)
            x = rotor_of(points[:, 0])
        s = stator_along(machine, x, path_of(recorded), step * share, full)
        at = sensed_midway(machine, x, s, state.tm, h, rise)
        sensed = Sensed(at.u, at.omega, at.te, field_current(machine, x, s.i_d, full), at.q)
        state.tm, state.ef = step_controllers(machine, state.controllers, sensed, h)
        tm, ef = tm + share * state.tm, ef + share * state.ef
    return _with_controls(state, recorded, tm, ef)


@inline
def _with_controls(state: Record, d: Drive, tm: float, ef: float) -> Drive:
    return Drive(
        d.dt, d.u_start, d.u_end, d.phi_start, d.phi_end,
        d.tm if state.tm_recorded else tm, d.ef if state.ef_recorded else ef,
        d.u_bend, d.phi_bend, d.u_doubt, d.phi_doubt, d.gap_doubt, d.tm_error, d.ef_error,
    )  # fmt: skip
