"""One step of `guard`: screen the sample, move the tracks to it, weigh it, and learn from it.

Only this file sees a generator's whole state. It hands each part its own record.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch._base.compiled.intrinsics import copy_record, prefetch
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import (
    PHASORS,
    SUSPECT_P,
    SUSPECT_PHI,
    SUSPECT_Q,
    SUSPECT_U,
    SUSPECTS,
    Kind,
    graver,
)
from rotorwatch.estimation.coasting import coast, no_estimate, standstill
from rotorwatch.estimation.cubature import DELTA, EQ_PRIME, OMEGA
from rotorwatch.estimation.estimates import note_order, store
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import (
    forget_drift,
    is_held,
    is_way_back,
    note_levels,
    release,
    undoes,
)
from rotorwatch.estimation.guard.context import Step, Tracks
from rotorwatch.estimation.guard.disturbances import (
    disturbance_at,
    is_from_grid,
    note_disturbance,
    start_disturbances,
    watch_breaker,
    watch_inputs,
)
from rotorwatch.estimation.guard.excerpt import end_excerpt, keep_sample
from rotorwatch.estimation.guard.hypotheses import (
    event_variance,
    forget_event,
    is_stepping,
    note_voltage,
    ramp_evidence,
    zero_filled,
)
from rotorwatch.estimation.guard.innovation import Innovation, chi2, excess, log_density, norm
from rotorwatch.estimation.guard.place import Ending, carried_angle, level_of, review_place
from rotorwatch.estimation.guard.powers import is_forked, start_power_test, weigh_powers
from rotorwatch.estimation.guard.report import (
    carried_doubt,
    cover_account,
    revised,
    row_of_track,
    start_doubt,
)
from rotorwatch.estimation.guard.response import forget_moves, gather
from rotorwatch.estimation.guard.screening import screen, without
from rotorwatch.estimation.guard.shafts import weigh_shafts
from rotorwatch.estimation.guard.tracker.correct import compare
from rotorwatch.estimation.guard.tracker.initialise import allow_for_swing, start_track
from rotorwatch.estimation.guard.tracker.noise import learn_noise, variances
from rotorwatch.estimation.guard.tracker.predict import predict
from rotorwatch.estimation.guard.tracker.set_points import follow_set_points, hold_controllers
from rotorwatch.estimation.guard.tracker.track import PHI, TM, Q, U, inputs, rotor_slope
from rotorwatch.estimation.guard.trust import (
    TimedAlarm,
    Trust,
    doubt,
    false_offset,
    is_raised,
    power_cause,
    raise_alarm,
    review,
    timed_cause,
    unsettle,
)
from rotorwatch.estimation.guard.voltage_step import follow_trend, jump_size
from rotorwatch.estimation.guard.voltages import (
    allow_for_step,
    end_hold,
    has_faded,
    meet_offset,
    noisy_channel,
    step_cause,
    weigh_gap,
    weigh_step,
    without_offset,
)
from rotorwatch.estimation.rows import (
    Columns,
    Disturbance,
    Mode,
    Outcome,
    Row,
    Sample,
    keep_row,
    kept_row,
    known,
    sample_at,
    start_speed,
)
from rotorwatch.estimation.voltage import Leg, follow, follows_gap, next_leg, start_voltage
from rotorwatch.models.angles import wrap

_CALM = Disturbance.NONE.value
_DECADES = 1 / math.log(10)


@kernel
def run_guard(
    states: Any, machines: Any, work: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run `guard` over rows that may mix generators. The other filters' kernels are alike.

    A row belongs to the generator `index[row]`, whose state is `states[slots[generator]]`. Rows of
    generators with a negative slot are left to another call. `out` holds the arrays of an
    `Estimates`. Return the first row whose time runs backwards, or −1; the filter starts afresh
    there.
    """
    backwards, finding = -1, work[0].finding
    finding.angle = math.nan
    for row in range(len(index)):
        slot = slots[index[row]]
        if slot >= 0:
            state, machine, sample = states[slot], machines[slot], sample_at(columns, row)
            if slot + 1 < len(states):
                prefetch(states[slot + 1])
                prefetch(machines[slot + 1])
            if len(columns.findings):
                copy_record(finding, columns.findings[row])
            if sample.time < state.clock:
                _forget_times(state)
            backwards = note_order(state, sample.time, row, backwards)
            got = _guard_step(state, machine, work[0], sample)
            store(out, row, state, machine, sample, got)
            if state.run.is_started:
                power = complex(got.row.p_predicted, got.row.q_predicted)
                doubted = _uncorrected_offset(state, finding)
                cover_account(out[0], row, state.account, machine, state.voltage.u, power, doubted)
    finding.cause = finding.evidence = 0
    finding.is_witnessed = False
    return backwards


@routine
def _guard_step(state: Record, machine: Record, work: Record, raw: Sample) -> Outcome:
    """Take one sample, and return the estimate with all that is said about it."""
    run, time = state.run, raw.time
    has_no_current = _is_idle(state, raw)
    sample, cause = _screened(state, work.finding, raw, has_no_current and run.is_offline != 0)
    has_voltage, has_powers = known(sample.u + sample.phi), known(sample.p + sample.q)
    if has_voltage or not run.voltage_at <= time:
        run.voltage_at = time
    voltage_is_recent = time - run.voltage_at < t.LOST_VOLTAGE_TIME
    is_dead = sample.u < shared.DEAD_VOLTAGE  # φ then does not matter
    # A fault at the terminals looks the same, but does not last.
    if is_dead and has_no_current and (run.is_offline or not voltage_is_recent):
        run.is_started, run.is_offline = False, True
        return _outcome(state, work.finding, standstill(), cause, Mode.OFFLINE.value, time)
    if math.isnan(work.finding.angle):
        state.place.zero = math.nan
    if has_voltage and run.is_started:
        _check_gap(state, machine, work, sample)
    # The other generators were shown stale values too, and see those go and return.
    if (
        (state.place.cause or work.finding.cause)
        and run.is_started
        and raw.u > shared.DEAD_VOLTAGE
        and known(raw.phi)
    ):
        _check_place(state, machine, work.finding, raw)
    is_running = run.is_started and not run.wants_restart
    is_running = is_running and time - state.voltage.time < shared.RESTART_GAP
    # The powers can stand in for a lost U or φ, but not for long.
    can_guess = has_powers and state.trust.state != Trust.DOUBTED
    mode = Mode.COASTING.value
    if is_running and (has_voltage or (voltage_is_recent and (can_guess or is_dead))):
        mode = _follow(state, machine, work, sample, cause)
        if mode != Mode.COASTING and not _keep_estimate(state, machine):
            cause = cause if run.is_offline else Kind.DIVERGED.value
            is_running, run.is_started, mode = False, False, Mode.COASTING.value
    if not is_running and has_voltage and (run.is_started or has_powers):
        _start(state, machine, without_offset(state.voltage_test, state.account.voltage, sample))
        _keep_estimate(state, machine)
        run.is_offline = has_no_current and state.trust.state != Trust.DOUBTED
        mode = Mode.OFFLINE.value if run.is_offline else Mode.TRACKING.value
    row = kept_row(state.last) if run.is_started else no_estimate()
    if mode == Mode.COASTING and not voltage_is_recent:
        lost = (0 if known(raw.u) else SUSPECT_U) | (0 if known(raw.phi) else SUSPECT_PHI)
        cause = graver(cause, Kind.NO_VOLTAGE.value | lost)
    if run.is_started and (mode == Mode.COASTING or state.place.cause & SUSPECT_PHI):
        row = _carried(state, machine, work.finding, row, time, mode == Mode.COASTING)
    return _outcome(
        state, work.finding, row, graver(cause, _standing_cause(state, time)), mode, time
    )


@inline
def _is_idle(state: Record, sample: Sample) -> bool:
    """Whether the powers are those of an open breaker. It takes more to leave that state."""
    noise = variances(state.noise)
    least = t.NO_CURRENT**2 + t.CHI2_95 * (noise.p + noise.q)
    return sample.p**2 + sample.q**2 < (4 * least if state.run.is_offline else least)


@routine
def _screened(state: Record, finding: Record, raw: Sample, is_idle: bool) -> tuple[Sample, int]:
    sample, cause = screen(state.repeats, state.replay, state.noise, raw, is_idle, state.threshold)
    account, time = state.account, raw.time
    if cause & ~SUSPECTS == Kind.REPLAYED:
        raise_alarm(state.alarms, TimedAlarm.REPLAY.value, time, cause)
        # Its joins were jumps, and the live data will come back with another.
        account.wary_until, account.voltage.until = time + t.USUAL_MEMORY, -math.inf
        release(account.power)
    is_replay = is_raised(state.alarms, TimedAlarm.REPLAY.value, time) and not finding.is_witnessed
    return without(sample, PHASORS if is_replay else 0), cause


@routine
def _leg_to(state: Record, machine: Record, screened: Sample) -> tuple[Sample, Leg]:
    """Return a sample with any held offset taken off it, and the way there."""
    sample = without_offset(state.voltage_test, state.account.voltage, screened)
    v, slope, noise = state.voltage, rotor_slope(state.track, machine), variances(state.noise)
    u = sample.u if known(sample.u) else v.u
    phi = sample.phi if known(sample.phi) else v.phi + slope * (sample.time - v.time)
    return sample, next_leg(v, sample.time, u, phi, slope, noise.u + noise.phi)


@routine
def _check_gap(state: Record, machine: Record, work: Record, sample: Sample) -> None:
    """Before the tracks move: judge the step of the voltage across a gap."""
    account, place, finding, time = state.account, state.place, work.finding, sample.time
    entry, is_gap = account.voltage, follows_gap(state.voltage, time - state.voltage.time)
    if (
        is_gap
        and not state.run.is_offline
        and state.voltage.interval
        and not state.run.wants_restart
    ):
        expected = carried_angle(place, entry, finding.angle) if not place.cause else math.nan
        taken, leg = _leg_to(state, machine, sample)
        step = Step(machine, work, variances(state.noise), taken, leg, state.threshold)
        if weigh_gap(
            state.voltage_test, account, state.voltage, state.power_test.trend.power, step, expected
        ):
            allow_for_step(state.track, step.noise)


@routine
def _check_place(state: Record, machine: Record, finding: Record, sample: Sample) -> None:
    """Follow a unit that the check across generators has found away from its place."""
    account, place, entry, time = state.account, state.place, state.account.voltage, sample.time
    if finding.cause == Kind.DISAGREE:  # no level is known to be the true one
        account.wary_until = time + t.USUAL_MEMORY
    level = level_of(place, entry, sample.u, sample.phi, finding.angle)
    leg, suspects = _leg_to(state, machine, sample)[1], place.cause & SUSPECTS
    is_rough = leg.is_gap or jump_size(leg, variances(state.noise)) > t.CHI2_95
    ending = review_place(
        place, entry, finding, level, time, is_rough, state.run.grid_event_at > place.left_at
    )
    if place.cause and math.isnan(finding.angle) and undoes(entry.offset, entry.held):
        ending, place.cause = Ending.BY_JUMP, 0  # the others no longer see it, but it jumped back
    if ending == Ending.BY_JUMP:  # what was held against the data at that jump was the truth
        release(entry)
        release(account.power)
        account.power.cleared_at = time
        state.trust.state, state.run.wants_restart = Trust.SETTLING.value, True
    elif ending != Ending.NONE:
        entry.until = -math.inf
        if ending == Ending.ACCEPTED:
            raise_alarm(state.alarms, TimedAlarm.NOTICE.value, time, Kind.ACCEPTED.value | suspects)
    elif place.cause and entry.until > time + t.PROBATION:
        entry.until = max(entry.until, place.until + t.PROBATION)


@routine
def _follow(state: Record, machine: Record, work: Record, screened: Sample, cause: int) -> int:
    """Move the tracks to a sample and weigh it. Return the mode: coasting if it was of no use."""
    run, trust, account, track = state.run, state.trust, state.account, state.track
    test, entry, time = state.voltage_test, account.voltage, screened.time
    is_guessed, is_retaken = not known(screened.u + screened.phi), False
    if is_held(entry) and has_faded(test, entry, screened.u, time - state.voltage.time):
        entry.until, entry.cleared_at = -math.inf, time
    while True:
        if is_held(entry) and time > entry.until:
            _believe_voltage(state, machine, time)
        (sample, leg), noise = _leg_to(state, machine, screened), variances(state.noise)
        step = Step(machine, work, noise, sample, leg, state.threshold)
        is_rough = jump_size(leg, noise) > t.CHI2_95
        is_judged = trust.state == Trust.TRUSTED and state.threshold < math.inf
        is_questioned = (
            (is_rough or not test.is_confirmed) if is_held(entry) else is_rough and is_judged
        )
        is_questioned = is_questioned and not is_retaken and not leg.is_gap
        if is_guessed or is_questioned:
            copy_record(work.before, track)
        began_swinging = run.first_swing > 0 and time - run.started_at < t.USUAL_MEMORY
        follow_set_points(
            track, machine, work, noise, leg, began_swinging or trust.state == Trust.DOUBTED
        )
        predict(track, machine, work, state.voltage, noise, sample, leg)
        innovation = compare(track, noise, sample.p, sample.q)
        is_judged = (
            is_judged
            and known(sample.p + sample.q)
            and not is_raised(state.alarms, TimedAlarm.NOISY_VOLTAGE.value, time)
        )
        if not (
            is_questioned
            and weigh_step(
                test,
                account,
                state.event,
                state.voltage,
                state.power_test.trend,
                step,
                innovation,
                is_judged,
            )
        ):
            break
        copy_record(track, work.before)
        allow_for_step(track, noise)
        is_retaken = True
    is_unexpected = chi2(innovation, innovation.residual, 0.0) > t.CHI2_GATE
    if is_guessed and is_unexpected and not leg.u < shared.DEAD_VOLTAGE:
        copy_record(track, work.before)
        return Mode.COASTING.value
    if is_forked(state.power_test, trust, time):
        follow_set_points(state.reference, machine, work, noise, leg, True)
        predict(state.reference, machine, work, state.voltage, noise, sample, leg)
    note_voltage(state.event, leg)
    suspect = noisy_channel(
        test, state.power_test.trend, step, innovation.residual, run.is_offline != 0
    )
    if suspect:
        raise_alarm(
            state.alarms, TimedAlarm.NOISY_VOLTAGE.value, time, Kind.INCONSISTENT.value | suspect
        )
        entry.until = -math.inf  # its jumps were noise too
        unsettle(trust, time + shared.SWING_TIME)  # and so are the residuals of the powers
    if state.threshold == math.inf:
        state.likelihood += log_density(innovation, innovation.residual, 0.0)
    step = Step(machine, work, noise, _without_zeros(state, step, innovation), leg, state.threshold)
    is_used = _weigh_powers(state, step)
    doubted = graver(cause, _standing_cause(state, time))
    if known(sample.delta) or known(sample.omega):
        reported = state.reference if trust.state == Trust.DOUBTED else track
        may_use = state.power_test.trial.count == 0
        weigh_shafts(
            state.shafts,
            state.noise,
            state.alarms,
            trust,
            reported,
            step,
            doubted & PHASORS != 0,
            may_use,
        )
    _learn(state, step, doubted)
    follow_trend(state.power_test.trend, complex(step.sample.p, step.sample.q), leg)
    follow(state.voltage, leg, rotor_slope(track, machine))
    if is_guessed:
        state.voltage.u, state.voltage.phi = track.mean[U], track.mean[PHI]
        state.voltage.u_slope, state.voltage.phi_slope = 0.0, rotor_slope(track, machine)
    else:
        is_used = _weigh_response(state, step) and is_used
    if run.is_offline:
        # (δ + π, −E'q, −E'd, −Ef) gives the same terminals. Only the field's sign tells them apart.
        run.wants_restart = track.mean[EQ_PRIME] < 0
        return Mode.OFFLINE.value
    is_used = is_used and not (is_held(entry) and not test.is_confirmed)
    return Mode.TRACKING.value if is_used else Mode.RIDING.value


@routine
def _believe_voltage(state: Record, machine: Record, time: float) -> None:
    """Stop taking an offset off the voltage, after moving the tracks to meet it."""
    offset, voltage = state.account.voltage.held, state.voltage
    factor = math.exp(offset.real)
    scale = factor if state.voltage_test.scales_powers else 1.0
    for track in (state.track, state.reference):
        meet_offset(track, machine, variances(state.noise), offset, scale, voltage.roughness)
    voltage.u, voltage.phi = voltage.u * factor, voltage.phi + offset.imag
    state.power_test.trend.power *= scale
    forget_moves(state.response)
    is_lone = state.place.cause & SUSPECTS == SUSPECT_U
    counted = SUSPECT_PHI * known(state.place.zero) | SUSPECT_U * is_lone
    notice = end_hold(state.voltage_test, state.account, time, counted)
    if notice:
        raise_alarm(state.alarms, TimedAlarm.NOTICE.value, time, notice)


@routine
def _without_zeros(state: Record, step: Step, innovation: Innovation) -> Sample:
    sample, noise, time = step.sample, step.noise, step.leg.time
    if (sample.p != 0 and sample.q != 0) or state.run.is_offline:
        return sample
    if state.trust.state == Trust.DOUBTED:
        innovation = compare(state.reference, noise, sample.p, sample.q)
    is_event = is_stepping(state.event, time) and not is_raised(
        state.alarms, TimedAlarm.ZEROS.value, time
    )
    before = state.power_test.trend.power if is_event else 0j
    zeros = zero_filled(complex(sample.p, sample.q), innovation, noise.p + noise.q, before)
    # A bolted fault beyond a pure reactance really takes no active power.
    zeros &= ~SUSPECT_P if sample.u < 1.5 * t.LOW_VOLTAGE and sample.q > 0 else SUSPECTS
    if zeros:
        raise_alarm(state.alarms, TimedAlarm.ZEROS.value, time, Kind.ZEROS.value | zeros)
    return without(sample, zeros)


@routine
def _weigh_powers(state: Record, step: Step) -> bool:
    """Correct the tracks with the powers, as far as they are trusted. Say if they were used."""
    run, trust, test, sample, leg = state.run, state.trust, state.power_test, step.sample, step.leg
    was_offline, has_no_current, time = run.is_offline, _is_idle(state, sample), leg.time
    # A leg may hold what no model follows: a whole fault, or a breaker beyond the PMU.
    hides_event = is_stepping(state.event, time) and (has_no_current or leg.dt > t.HIDDEN_FAULT)
    if was_offline or (leg.dt > shared.SWING_TIME if leg.is_gap else hides_event):
        unsettle(trust, time + shared.SWING_TIME)
    if not (known(sample.p) or known(sample.q)):
        return False
    tracks, allowed = (
        Tracks(state.track, state.reference),
        event_variance(state.event, step.machine),
    )
    is_used = weigh_powers(test, trust, state.account, tracks, step, allowed)
    if trust.state == Trust.DOUBTED:
        trust.is_still = (
            trust.is_still and state.reference.process_noise.activity < (2 * t.LEAST_FORGERY) ** 2
        )
        reference = compare(state.reference, step.noise, sample.p, sample.q)
        notice = review(trust, state.account, time, leg.dt, complex(sample.p, sample.q), reference)
        if notice:
            raise_alarm(state.alarms, TimedAlarm.NOTICE.value, time, notice)
        is_used = trust.state != Trust.DOUBTED
        forget_moves(state.response)
    elif time >= trust.settled_at:
        trust.state = Trust.TRUSTED.value
    # A fault nearby takes the powers to zero too, but the voltage with them.
    is_told = leg.u > (shared.DEAD_VOLTAGE if was_offline else t.LOW_VOLTAGE)
    if trust.state != Trust.DOUBTED and not test.trial.count and is_told:
        run.is_offline = has_no_current
    has_switched = run.is_offline != was_offline
    watch_breaker(
        state.disturbances, time, leg.dt, sample.p, has_switched, is_stepping(state.event, time)
    )
    return is_used


@routine
def _weigh_response(state: Record, step: Step) -> bool:
    """Doubt a move of the powers that the grid did not answer. Say if they are still trusted."""
    response, entry, finding, leg = state.response, state.account.power, step.work.finding, step.leg
    power = complex(step.sample.p, step.sample.q)
    gather(
        response, state.history, step.noise, leg.time, leg.u, leg.phi, power, inputs(state.track)[0]
    )
    if response.evidence > step.threshold:
        kind, move = Kind.STILL_VOLTAGE.value, response.offset
    elif finding.cause & ~SUSPECTS == Kind.UNANSWERED and finding.since > entry.cleared_at:
        kind, move = Kind.UNANSWERED.value, complex(finding.offset)
    else:
        return True
    if state.trust.state == Trust.DOUBTED or not norm(power) < math.inf:
        return True
    state.run.evidence = response.evidence
    forget_moves(response)
    if is_way_back(entry, power, move):
        entry.cleared_at = leg.time
        return True
    entry.recent = power - move
    in_p, in_q = 4 * abs(move.real) > abs(move), 4 * abs(move.imag) > abs(move)
    doubt(
        state.trust,
        state.account,
        leg.time,
        kind | SUSPECT_P * in_p | SUSPECT_Q * in_q,
        move,
        power,
    )
    _start_track(state, state.reference, step.machine, power - move)
    return False


@routine
def _learn(state: Record, step: Step, doubted: int) -> None:
    """Learn from the channels of a sample that are not among the `doubted`."""
    run, trust, track, account = state.run, state.trust, state.track, state.account
    machine, work, noise, sample, leg, threshold = step
    time, power, last = leg.time, complex(sample.p, sample.q), state.power_test.trend.power
    is_broken = leg.is_gap or is_stepping(state.event, time)
    values = (sample.u, leg.phi if known(sample.phi) else math.nan, sample.p, sample.q)
    is_noisy = is_raised(state.alarms, TimedAlarm.NOISY_VOLTAGE.value, time)
    for k in range(len(values)):
        is_suspect = (doubted >> k & 1 and not is_noisy) or (k > 1 and trust.state == Trust.DOUBTED)
        if is_broken:
            learn_noise(state.noise, k, time, math.nan)
        learn_noise(state.noise, k, time, math.nan if is_suspect else values[k])
    # It may have begun in mid-swing, unless it was still until a step came.
    was_still = run.first_swing == 0 and track.process_noise.samples > 3 and state.event.size > 0
    if time - leg.dt - run.started_at < shared.WARM_UP and not was_still:
        swing = excess(norm(power - last), 2 * (noise.p + noise.q))
        if swing > 0:
            run.first_swing += swing
            allow_for_swing(track, math.sqrt(swing))
    tm, age = inputs(track)[0], time - run.started_at
    if trust.state != Trust.TRUSTED or time - trust.troubled_at < 1 or age < t.USUAL_MEMORY:
        state.ramp.usual_tm = tm
    state.ramp.evidence = ramp_evidence(
        state.ramp, tm, track.cov[TM, TM], track.process_noise.speed_activity, leg.dt
    )
    if state.ramp.evidence > threshold:
        raise_alarm(state.alarms, TimedAlarm.RAMP.value, time, Kind.DRIFT.value | SUSPECT_P)
    change = power * (1 / leg.u) - last * (1 / state.voltage.u)
    # At its second sample a track has no speed yet to tell a step from a frequency.
    is_event = (
        state.event.stepped_at == time
        and state.voltage.interval > 0
        and is_from_grid(machine, leg, change)
    )
    is_sound = not (doubted or run.is_offline)
    if is_event and is_sound:
        note_disturbance(state.disturbances, time, Disturbance.GRID.value)
    run.grid_event_at = time if is_event and trust.state != Trust.DOUBTED else run.grid_event_at
    watch_inputs(state.disturbances, track, time, leg.dt, noise.u, is_sound)
    if is_sound and leg.dt <= t.HIDDEN_FAULT:
        keep_sample(state.excerpt, sample, is_event)
    else:
        end_excerpt(state.excerpt)
    is_believed = trust.state != Trust.DOUBTED and not (
        state.place.cause or is_held(account.voltage)
    )
    if (
        is_believed
        and state.power_test.trial.count == 0
        and leg.u > t.LOW_VOLTAGE
        and known(sample.u + sample.phi)
    ):
        level = level_of(state.place, account.voltage, leg.u, leg.phi, work.finding.angle)
        is_settling = time - run.grid_event_at < t.NOISE_MEMORY
        note_levels(
            account, leg.dt, complex(tm, track.mean[Q]), level, track.mean[OMEGA], is_settling
        )
    if run.is_offline:
        forget_drift(account)
        forget_moves(state.response)


@routine
def _start_track(state: Record, track: Record, machine: Record, power: complex) -> None:
    start_track(track, machine, variances(state.noise), state.voltage, power)
    hold_controllers(track, state.voltage.time, state.voltage.phi)


@routine
def _start(state: Record, machine: Record, sample: Sample) -> None:
    """Start the tracks from one sample. δ goes on from where it was, and so does any doubt."""
    run, voltage, trust, time, phi = state.run, state.voltage, state.trust, sample.time, sample.phi
    last, entry, speed = kept_row(state.last), state.account.power, start_speed(machine, sample)
    if run.is_started:
        expected = voltage.phi + voltage.drift * (time - voltage.time)
        phi = expected + wrap(phi - expected)
        entry.until += time - voltage.time
        speed = (
            1 + voltage.drift / machine.omega_base
            if run.wants_restart and run.is_offline
            else speed
        )
    p = sample.p if known(sample.p) else last.p_predicted
    power = complex(p, sample.q if known(sample.q) else last.q_predicted)
    start_voltage(voltage, time, sample.u, phi, machine.omega_base * (speed - 1))
    _start_track(state, state.track, machine, power)
    if trust.state == Trust.DOUBTED:
        offset = false_offset(entry)
        if norm(power - entry.before) < norm(power - entry.before - offset):  # it ended unseen
            release(entry)
        _start_track(state, state.reference, machine, power - offset if is_held(entry) else power)
        trust.troubled_at, trust.clean_samples = time, 0
    else:
        trust.state, trust.settled_at = Trust.SETTLING.value, time + shared.WARM_UP
    start_power_test(state.power_test, time, power)
    start_disturbances(state.disturbances, time, p)
    forget_event(state.event)
    end_excerpt(state.excerpt)
    state.ramp.usual_tm = inputs(state.track)[0]
    run.is_started, run.wants_restart, run.started_at, run.first_swing = True, False, time, 0.0


@routine
def _forget_times(state: Record) -> None:
    """After a clock has gone back, start afresh. What is held then runs out at once."""
    account, never = state.account, -math.inf
    state.run.is_started, state.run.grid_event_at, account.wary_until = False, never, never
    state.trust.state, state.trust.troubled_at, state.place.cause = Trust.SETTLING.value, never, 0
    state.alarms.until = never
    for k in range(len(state.alarms.timed)):
        state.alarms.timed[k].until = never
    for entry in (account.power, account.voltage):
        entry.accepted += entry.held
        release(entry)


@routine
def _keep_estimate(state: Record, machine: Record) -> bool:
    """Store the estimate of the track that is trusted, unless that has run away."""
    run, held = state.run, state.account.voltage.held
    track = state.reference if state.trust.state == Trust.DOUBTED else state.track
    if not (
        abs(track.mean[OMEGA] - 1) < t.LARGEST_OVERSPEED and track.cov[DELTA, DELTA] < math.inf
    ):
        return False
    row, run.load_angle = row_of_track(track, machine), track.mean[DELTA] - track.mean[PHI]
    extra = shared.BEND_DOUBT * (abs(held.real) + abs(held.imag))  # a step is measured roughly
    extra += start_doubt(state.voltage.time - run.started_at, run.first_swing)
    keep_row(
        state.last, revised(row, row.delta, row.omega, math.sqrt(row.delta_std**2 + extra**2), 0.0)
    )
    return True


@routine
def _carried(
    state: Record, machine: Record, finding: Record, last: Row, time: float, is_lost: bool
) -> Row:
    """Return the estimate for a sample whose angle is lost or doubted, from the others if any."""
    voltage, place = state.voltage, state.place
    row = coast(last, machine, voltage, time) if is_lost else last
    delta = carried_angle(place, state.account.voltage, finding.angle) + state.run.load_angle
    band = carried_doubt(finding, time - (place.left_at if place.cause else voltage.time))
    swing = voltage.motion * shared.SWING_TIME**2 * t.NOISE_CLIP if is_lost else 0.0
    band = math.sqrt(last.delta_std**2 + band**2 + swing)
    if math.isnan(delta) or (band > row.delta_std and not place.cause):
        return row
    omega = (
        1 + finding.slope / machine.omega_base
        if is_lost
        else row.omega - finding.rate / machine.omega_base
    )
    return revised(row, state.run.carried + wrap(delta - state.run.carried), omega, band, 0.0)


@inline
def _uncorrected_offset(state: Record, finding: Record) -> complex:
    """Return the offset of the voltage that is in alarm, and that the estimate still holds."""
    if finding.cause == Kind.DISAGREE:
        return complex(finding.offset)
    entry = state.account.voltage
    is_carried = state.place.cause & SUSPECT_PHI and not math.isnan(finding.angle)
    if not state.place.cause or is_carried:
        return 0j
    return entry.peak * (1j if state.place.cause & SUSPECT_PHI else 1 + 0j)


@routine
def _standing_cause(state: Record, time: float) -> int:
    """Return the cause of the alarms that outlast the sample that raised them, or 0."""
    cause = graver(power_cause(state.trust, state.account), timed_cause(state.alarms, time))
    cause = graver(cause, step_cause(state.voltage_test, state.account.voltage))
    return cause if cause or not state.place.cause else state.place.cause


@routine
def _outcome(
    state: Record, finding: Record, row: Row, cause: int, mode: int, time: float
) -> Outcome:
    """Give an estimate its score: −log₁₀ of the chance that clean data looks as bad."""
    run, threshold, account = state.run, state.alarm_threshold, state.account
    is_news = finding.since > max(account.power.cleared_at, account.voltage.cleared_at)
    evidence = max(
        state.power_test.evidence,
        state.voltage_test.added_noise.evidence,
        state.response.evidence,
        state.ramp.evidence,
        state.repeats.evidence,
        state.replay.evidence,
        finding.evidence if is_news else 0.0,
    )
    if finding.cause == Kind.DISAGREE and cause in (0, state.place.cause):
        cause = Kind.DISAGREE.value
    if (
        not cause
        and threshold <= evidence
        and threshold < state.threshold
        and mode != Mode.COASTING
    ):
        cause = Kind.INCONSISTENT.value | PHASORS
    run.evidence = max(run.evidence, evidence, threshold) if cause else 0.0
    score = _DECADES * (run.evidence if cause else min(evidence, 0.999 * threshold))
    run.carried, is_plain = row.delta, cause == 0 and mode != Mode.COASTING and run.is_started
    disturbance = disturbance_at(state.disturbances, time) if is_plain else _CALM
    return Outcome(
        revised(row, row.delta, row.omega, row.delta_std, score), cause, mode, disturbance
    )
