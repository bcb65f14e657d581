"""The paper's cubature Kalman filter and its robust form, with the errata applied.

x = [δ, ω, E'q, E'd], and z = [δ, ω, Pe]; without shaft channels z = [P, Q]. A zero is taken
as a real reading, as in the paper.
"""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.lanes import average, row, set_row
from rotorwatch.filters import tuning as t
from rotorwatch.filters.causes import Kind
from rotorwatch.filters.coasting import coast, load_angle, no_estimate, row_of
from rotorwatch.filters.cubature import (
    DELTA,
    ED_PRIME,
    EQ_PRIME,
    OMEGA,
    draw_points,
    observe,
    reset_component,
    take_moments,
)
from rotorwatch.filters.motion import (
    Path,
    runge_kutta,
    sensed_midway,
    stator_along,
    step_count,
)
from rotorwatch.filters.paper.noise import add_process_noise, power_noise
from rotorwatch.filters.paper.state import SIZE, STATES, P, Q, mean_rotor
from rotorwatch.filters.rows import Row, Sample, keep_row, kept_row, known, start_speed
from rotorwatch.filters.voltage import Leg, follow, next_leg, start_voltage
from rotorwatch.filters.weights import weight
from rotorwatch.machine.angles import wrap
from rotorwatch.machine.controllers import (
    sense,
    settle_controllers,
    step_controllers,
)
from rotorwatch.machine.generator import Rotor, powers, stator
from rotorwatch.machine.steady_state import steady_state


@routine
def paper_step(state: Record, machine: Record, work: Record, sample: Sample) -> tuple[Row, int]:
    """Take one sample, and return the estimate and the cause of any alarm."""
    state.has_shaft |= known(sample.delta) or known(sample.omega)
    cause = Kind.INVALID.value if sample.invalid else 0
    usable = known(sample.phi) and abs(sample.u) < t.LARGEST_VOLTAGE and not sample.invalid
    running = state.started and 0 <= sample.time - state.voltage.time < t.RESTART_GAP
    if usable and running:
        estimate = _filter(state, machine, work, sample)
        if math.isfinite(sum(estimate)) and abs(estimate.delta) < t.LARGEST_ANGLE:
            keep_row(state.last, estimate)
            return estimate, _identify(state, sample.time, estimate.correction)
        state.started, cause = False, Kind.DIVERGED.value
    if usable and sample.u > t.DEAD_VOLTAGE and abs(sample.p) + abs(sample.q) < t.LARGEST_POWER:
        _start(state, machine, sample)
        return kept_row(state.last), cause
    if not state.started:
        return no_estimate(), cause
    return coast(kept_row(state.last), machine, state.voltage, sample.time), cause


@inline
def _identify(state: Record, time: float, correction: float) -> int:
    """Equation 42. While calibrating, D_J grows to cover the corrections."""
    if time - state.calibration_end < 0:
        if time - state.first_time > t.WARM_UP:
            state.threshold = max(state.threshold, t.THRESHOLD_MARGIN * correction)
        return 0
    settled = time - state.first_time > t.WARM_UP
    return Kind.CORRECTION.value if settled and correction > state.threshold else 0


@routine
def _start(state: Record, machine: Record, sample: Sample) -> None:
    omega = start_speed(machine, sample)
    x, s, state.tm, state.ef = steady_state(
        machine, sample.u, sample.phi, sample.p, sample.q, omega
    )
    settle_controllers(machine, state.controllers, sense(machine, x, s, False), state.tm, state.ef)
    start_voltage(
        state.voltage, sample.time, sample.u, sample.phi, machine.omega_base * (omega - 1)
    )
    for k in range(SIZE):
        reset_component(state, k, x[k], t.PAPER_START_STD[k] ** 2)
    if math.isnan(state.calibration_end):
        state.calibration_end = sample.time + state.calibration
    rest = state.rest
    rest.count, rest.u, rest.p, rest.q = 1.0, sample.u, sample.p, sample.q
    state.first_time, state.started = sample.time, True
    angle = load_angle(machine, x.delta, sample.phi, s)
    keep_row(state.last, row_of(state, angle, (state.tm, state.ef, sample.p, sample.q, 0.0, 0.0)))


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
        settle_controllers(machine, state.controllers, sense(machine, x, s, False), tm, ef)


@inline
def _point_rotors(work: Record) -> Rotor:
    delta, omega = row(work.points, DELTA), row(work.points, OMEGA)
    eq_prime, ed_prime = row(work.points, EQ_PRIME), row(work.points, ED_PRIME)
    return Rotor(delta, omega, eq_prime, ed_prime, eq_prime, ed_prime)


@routine
def _filter(state: Record, machine: Record, work: Record, sample: Sample) -> Row:
    if state.rest.count:
        _refine_set_points(state, machine, sample)
    v = state.voltage
    leg = next_leg(v, sample.time, sample.u, sample.phi, v.drift, state.noise.u + state.noise.phi)
    _predict(state, machine, work, sample, leg)
    follow(v, leg, v.drift)
    return _correct(state, machine, work, sample, leg)


@inline
def _predict(state: Record, machine: Record, work: Record, sample: Sample, leg: Leg) -> None:
    """Equations 22 to 26."""
    v = state.voltage
    path = Path(v.u, leg.u, leg.bend_u, v.phi, leg.phi, leg.bend_phi, 0.0, 0.0, 0.0, 0.0)
    state.tm_recorded |= known(sample.tm)
    state.ef_recorded |= known(sample.ef)
    tm_end = sample.tm if known(sample.tm) else state.tm
    ef_end = sample.ef if known(sample.ef) else state.ef
    tm_mean, ef_mean = 0.5 * (state.tm + tm_end), 0.5 * (state.ef + ef_end)
    draw_points(state, work)
    points, x = _point_rotors(work), mean_rotor(state)
    steps = step_count(machine, leg.dt)
    h, share = leg.dt / steps, 1 / steps
    for step in range(steps):
        if step:
            x = Rotor(
                average(points.delta), average(points.omega),
                average(points.eq_prime), average(points.ed_prime), 0.0, 0.0,
            )  # fmt: skip
        s = stator_along(machine, x, path, step * share, False)
        sensed = sensed_midway(machine, x, s, state.tm, h, 0.5 * share * (leg.u - v.u))
        state.tm, state.ef = step_controllers(machine, state.controllers, sensed, h)
        drive = (
            tm_mean if state.tm_recorded else state.tm,
            ef_mean if state.ef_recorded else state.ef,
        )
        points = runge_kutta(machine, points, path, (step * share, share), drive, h, False)
    state.tm = tm_end if state.tm_recorded else state.tm
    state.ef = ef_end if state.ef_recorded else state.ef
    for k in range(STATES):
        set_row(work.points, k, points[k])
    take_moments(state, work, STATES)
    add_process_noise(state, machine, leg)


@inline
def _correct(state: Record, machine: Record, work: Record, sample: Sample, leg: Leg) -> Row:
    """Equations 27 to 41, from fresh points."""
    draw_points(state, work)
    p, q = powers(stator(machine, _point_rotors(work), leg.u, leg.phi, False))
    set_row(work.points, P, p)
    set_row(work.points, Q, q)
    take_moments(state, work, SIZE)
    prior, p_predicted, q_predicted = mean_rotor(state), state.mean[P], state.mean[Q]
    measured = (
        prior.delta + wrap(sample.delta - prior.delta),
        sample.omega,
        sample.p,
        math.nan if state.has_shaft else sample.q,
    )
    components = (DELTA, OMEGA, P, Q)
    noise = (state.noise.delta, state.noise.omega, *power_noise(state, machine, prior, leg))
    weights = (
        _weigh(state, DELTA, measured[0], noise[0]),
        _weigh(state, OMEGA, measured[1], noise[1]),
        _weigh(state, P, measured[2], noise[2]),
        _weigh(state, Q, measured[3], noise[3]),
    )
    for z in range(4):
        if weights[z] > 0:
            k = components[z]
            observe(state, work, k, measured[z] - state.mean[k], noise[z] / weights[z])
    x = mean_rotor(state)
    s = stator(machine, x, leg.u, leg.phi, False)
    fitted = (x.delta, x.omega, *powers(s))
    correction = residual = 0.0
    for k in range(4):
        correction += (x[k] - prior[k]) ** 2
        residual += (measured[k] - fitted[k]) ** 2 if known(measured[k]) else 0.0
    statistics = (math.sqrt(correction), math.sqrt(residual))
    angle = load_angle(machine, x.delta, leg.phi, s)
    return row_of(state, angle, (state.tm, state.ef, p_predicted, q_predicted, *statistics))


@inline
def _weigh(state: Record, k: int, measured: float, noise: float) -> float:
    """Return a channel's weight, 0 if it is lost, and count it toward the model's fit."""
    if not known(measured):
        return 0.0
    residual, variance = measured - state.mean[k], state.cov[k, k] + noise
    state.updates += 1
    state.misfit += min(residual * residual / variance, t.FIT_CEILING)
    return weight(state, residual, variance) if state.robust else 1.0
