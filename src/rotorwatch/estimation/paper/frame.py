"""What every filter on the paper's model does around its own step: start, coast, report, alarm.

z = [δ, ω, Pe], or without shaft channels [P, Q]. A zero is a real reading, as in the paper.
"""

import math
from typing import NamedTuple

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.coasting import coast, load_angle, no_estimate, row_of
from rotorwatch.estimation.cubature import DELTA, OMEGA
from rotorwatch.estimation.estimates import unguarded_mode
from rotorwatch.estimation.paper.drive import STATES, Drive, P, Q, measurement_noise
from rotorwatch.estimation.paper.inputs import start_inputs
from rotorwatch.estimation.paper.state import mean_rotor
from rotorwatch.estimation.rows import Disturbance, Outcome, Row, Sample, keep_row, kept_row, known
from rotorwatch.models.angles import wrap
from rotorwatch.models.generator import Rotor, powers, stator

MEASURED = (DELTA, OMEGA, P, Q)  # the component of a belief that each channel measures
CHANNELS = len(MEASURED)
Channels = tuple[float, float, float, float]


class Reading(NamedTuple):
    """A sample's channels and their variances, with the prediction. NaN is a channel left out."""

    measured: Channels
    noise: Channels
    spread: Channels  # the variance of each innovation
    prior: Rotor
    p_predicted: float
    q_predicted: float


@inline
def read(state: Record, machine: Record, work: Record, sample: Sample, drive: Drive) -> Reading:
    """Read a sample, and count it toward the model's fit. The belief holds the prediction."""
    prior, cov = mean_rotor(state), state.cov
    measured = (
        prior.delta + wrap(sample.delta - prior.delta),
        sample.omega,
        sample.p,
        math.nan if state.has_shaft else sample.q,
    )
    r = measurement_noise(state.noise, machine, work, prior, drive)
    spread = (
        cov[DELTA, DELTA] + r[0],
        cov[OMEGA, OMEGA] + r[1],
        cov[P, P] + r[2],
        cov[Q, Q] + r[3],
    )
    for z in range(CHANNELS):
        if known(measured[z]):
            state.updates += 1
            misfit = (measured[z] - state.mean[MEASURED[z]]) ** 2 / spread[z]
            state.misfit += min(misfit, t.FIT_CEILING)
    return Reading(measured, r, spread, prior, state.mean[P], state.mean[Q])


@inline
def report(state: Record, machine: Record, drive: Drive, reading: Reading) -> Row:
    """Return the updated belief as a row, with the statistics of the paper's two detectors."""
    x, measured = mean_rotor(state), reading.measured
    s = stator(machine, x, drive.u_end, drive.phi_end, False)
    fitted = (x.delta, x.omega, *powers(s))
    correction = residual = 0.0
    for k in range(STATES):
        correction += (x[k] - reading.prior[k]) ** 2
        residual += (measured[k] - fitted[k]) ** 2 if known(measured[k]) else 0.0
    predicted = (reading.p_predicted, reading.q_predicted)
    rest = (state.tm, state.ef, *predicted, math.sqrt(correction), math.sqrt(residual))
    return row_of(state, load_angle(machine, x.delta, drive.phi_end, s), rest)


@inline
def _is_usable(sample: Sample) -> bool:
    return known(sample.phi) and abs(sample.u) < t.LARGEST_VOLTAGE and not sample.invalid


@inline
def admit(state: Record, sample: Sample) -> bool:
    """Note a sample's channels, and return whether the filter can step to it."""
    state.has_shaft |= known(sample.delta) or known(sample.omega)
    running = state.started and 0 <= sample.time - state.voltage.time < t.RESTART_GAP
    return _is_usable(sample) and running


@inline
def conclude(state: Record, machine: Record, sample: Sample, stepped: bool, row: Row) -> Outcome:
    """Accept a step's estimate. With none, or one that has overflowed, start again or coast."""
    cause = Kind.INVALID.value if sample.invalid else 0
    if stepped and math.isfinite(sum(row)) and abs(row.delta) < t.LARGEST_ANGLE:
        keep_row(state.last, row)
        cause = _identify(state, sample.time, row.correction)
    else:
        if stepped:
            state.started, cause = False, Kind.DIVERGED.value
        row = _without_step(state, machine, sample)
    return Outcome(row, cause, unguarded_mode(sample), Disturbance.NONE.value)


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
def _without_step(state: Record, machine: Record, sample: Sample) -> Row:
    is_live = sample.u > t.DEAD_VOLTAGE and abs(sample.p) + abs(sample.q) < t.LARGEST_POWER
    if _is_usable(sample) and is_live:
        s = start_inputs(state, machine, sample)
        if math.isnan(state.calibration_end):
            state.calibration_end = sample.time + state.calibration
        state.started = state.is_fresh = True
        angle = load_angle(machine, state.mean[DELTA], sample.phi, s)
        keep_row(
            state.last, row_of(state, angle, (state.tm, state.ef, sample.p, sample.q, 0.0, 0.0))
        )
        return kept_row(state.last)
    if not state.started:
        return no_estimate()
    return coast(kept_row(state.last), machine, state.voltage, sample.time)
