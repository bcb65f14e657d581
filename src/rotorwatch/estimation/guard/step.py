"""One step of `guard`: screen the sample, move the tracks to it, weigh it, and learn from it.

The entry point of `guard`, which runs it over rows that may mix generators.

`run_paper` and `run_baseline` take the same arguments, and files, streams, sweeps and the
one-sample front end all come through one of the three. A row belongs to the
generator `index[row]`, whose state is `states[slots[generator]]`; rows of generators with a
negative slot are left to another call. `out` holds the arrays of an `Estimates`. Each kernel
returns the first row whose time runs backwards, or −1; the filter starts afresh there.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch._base.compiled.intrinsics import prefetch
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECT_PHI, SUSPECT_U, Kind, graver
from rotorwatch.estimation.coasting import coast, load_angle, no_estimate, row_of, standstill
from rotorwatch.estimation.cubature import DELTA, OMEGA
from rotorwatch.estimation.estimates import note_order, store
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.disturbances import disturbance_at, start_disturbances
from rotorwatch.estimation.guard.excerpt import end_excerpt
from rotorwatch.estimation.guard.explanations.grid_event import forget_event
from rotorwatch.estimation.guard.explanations.voltage_step import start_course
from rotorwatch.estimation.guard.following import follow_sample, is_idle
from rotorwatch.estimation.guard.holds import is_held
from rotorwatch.estimation.guard.powers import start_judging
from rotorwatch.estimation.guard.screening import screen
from rotorwatch.estimation.guard.tracker.noise import variances
from rotorwatch.estimation.guard.tracker.placing import start_track
from rotorwatch.estimation.guard.tracker.set_points import hold_controllers
from rotorwatch.estimation.guard.tracker.track import PHI, inputs, mean_stator
from rotorwatch.estimation.guard.trust import Trust, standing_cause, start_trust
from rotorwatch.estimation.guard.voltages import offset_doubt
from rotorwatch.estimation.rows import (
    DELTA_STD,
    Columns,
    Disturbance,
    Mode,
    Outcome,
    Sample,
    keep_row,
    kept_row,
    known,
    sample_at,
    start_speed,
)
from rotorwatch.estimation.voltage import start_voltage
from rotorwatch.models.angles import wrap

_CALM = Disturbance.NONE.value


@routine
def guard_step(state: Record, machine: Record, work: Record, raw: Sample) -> Outcome:
    """Take one sample, and return the estimate with all that is said about it."""
    run, trust, time = state.run, state.trust, raw.time
    has_no_current = is_idle(state, raw)
    sample, cause = screen(state, raw, has_no_current and run.is_offline != 0)
    has_voltage, has_powers = known(sample.u + sample.phi), known(sample.p + sample.q)
    if has_voltage or not run.voltage_at <= time:
        run.voltage_at = time
    voltage_is_recent = time - run.voltage_at < t.LOST_VOLTAGE_TIME
    is_dead = sample.u < shared.DEAD_VOLTAGE  # φ then does not matter
    # A fault at the terminals looks the same, but does not last.
    if is_dead and has_no_current and (run.is_offline or not voltage_is_recent):
        run.is_started, run.is_offline = False, True
        return Outcome(standstill(), cause, Mode.OFFLINE.value, _CALM)

    is_running = run.is_started and 0 <= time - state.voltage.time < shared.RESTART_GAP
    # The powers can stand in for a lost U or φ, but not for long.
    can_guess = has_powers and trust.state != Trust.DOUBTED
    mode = Mode.COASTING.value
    if is_running and (has_voltage or (voltage_is_recent and (can_guess or is_dead))):
        mode = follow_sample(state, machine, work, sample, cause)
        if mode != Mode.COASTING and not _keep_estimate(state, machine):
            cause = cause if run.is_offline else Kind.DIVERGED.value
            is_running, run.is_started, mode = False, False, Mode.COASTING.value
    if not is_running and has_voltage and (run.is_started or has_powers):
        _start(state, machine, sample)
        _keep_estimate(state, machine)
        run.is_offline = has_no_current
        mode = Mode.OFFLINE.value if has_no_current else Mode.TRACKING.value
    cause = graver(cause, standing_cause(trust, time))
    if mode != Mode.COASTING:
        disturbance = _CALM if cause else disturbance_at(state.disturbances, time)
        return Outcome(kept_row(state.last), cause, mode, disturbance)
    if not voltage_is_recent:
        lost = (0 if known(raw.u) else SUSPECT_U) | (0 if known(raw.phi) else SUSPECT_PHI)
        cause = graver(cause, Kind.NO_VOLTAGE.value | lost)
    if not run.is_started:
        return Outcome(no_estimate(), cause, mode, _CALM)
    return Outcome(coast(kept_row(state.last), machine, state.voltage, time), cause, mode, _CALM)


@inline
def believe_again(state: Record) -> None:
    """Start afresh from the next sample, if the return of true data was taken for a forgery."""
    if state.trust.state == Trust.DOUBTED or is_held(state.trust.voltage):
        state.voltage.time -= shared.RESTART_GAP


@routine
def _start(state: Record, machine: Record, sample: Sample) -> None:
    """Start from one sample. After a long gap δ goes on from where coasting has brought it."""
    run, voltage, time, phi, last = state.run, state.voltage, sample.time, sample.phi, state.last
    if run.is_started:
        expected = voltage.phi + voltage.drift * (time - voltage.time)
        phi = expected + wrap(phi - expected)
    p = sample.p if known(sample.p) else kept_row(last).p_predicted
    q = sample.q if known(sample.q) else kept_row(last).q_predicted
    slope = machine.omega_base * (start_speed(machine, sample) - 1)
    start_voltage(voltage, time, sample.u, phi, slope)
    start_track(state.track, machine, variances(state.noise), voltage, complex(p, q))
    hold_controllers(state.track, time, phi)
    start_trust(state.trust, time)
    start_judging(state, time)
    start_course(state.course, complex(p, q))
    start_disturbances(state.disturbances, time)
    forget_event(state.event)
    end_excerpt(state.excerpt)
    state.drift.usual_tm = inputs(state.track)[0]
    run.is_started, run.started_at, run.first_swing = True, time, 0.0


@routine
def _keep_estimate(state: Record, machine: Record) -> bool:
    """Store the estimate of the track that is trusted, unless a track has run away."""
    track = state.reference if state.trust.state == Trust.DOUBTED else state.track
    is_sane = abs(track.mean[OMEGA] - 1) < t.LARGEST_OVERSPEED
    if not is_sane or not track.cov[DELTA, DELTA] < math.inf:
        return False
    angle = load_angle(machine, track.mean[DELTA], track.mean[PHI], mean_stator(track, machine))
    rest = (*inputs(track), track.predicted.real, track.predicted.imag, 0.0, 0.0)
    keep_row(state.last, row_of(track, angle, rest))
    # Two doubts that the belief does not hold: a start in mid-swing, and a removed offset.
    age, doubt = state.voltage.time - state.run.started_at, offset_doubt(state.trust)
    if age < t.USUAL_MEMORY:
        swinging = min(2 * math.sqrt(state.run.first_swing), t.SWING_ANGLE)
        unknown = t.SWING_ANGLE * (1 - age / shared.WARM_UP)
        doubt += max(unknown, swinging * (1 - age / t.USUAL_MEMORY) ** 4)
    state.last.values[DELTA_STD] = math.sqrt(max(track.cov[DELTA, DELTA], 0.0) + doubt**2)
    return True


@kernel
def run_guard(
    states: Any, machines: Any, work: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run `guard`."""
    backwards = -1
    for row in range(len(index)):
        slot = slots[index[row]]
        if slot >= 0:
            state, machine, sample = states[slot], machines[slot], sample_at(columns, row)
            if slot + 1 < len(states):
                prefetch(states[slot + 1])
                prefetch(machines[slot + 1])
            backwards = note_order(state, sample.time, row, backwards)
            if len(columns.vouched) and columns.vouched[row]:
                believe_again(state)
            store(out, row, state, machine, sample, guard_step(state, machine, work[0], sample))
    return backwards
