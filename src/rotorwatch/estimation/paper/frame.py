"""What every filter on the paper's model does around its own step: start, coast, report, alarm.

z = [δ, ω, Pe], or without shaft channels [P, Q]. A zero is a real reading, as in the paper.
"""

import math
from typing import Any, NamedTuple

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.coasting import coast, load_angle, no_estimate, row_of
from rotorwatch.estimation.cubature import DELTA, OMEGA
from rotorwatch.estimation.estimates import PAPER_COLUMNS, store, unguarded_mode
from rotorwatch.estimation.paper.drive import Drive, is_full, measurement_noise, state_count
from rotorwatch.estimation.paper.inputs import start_inputs
from rotorwatch.estimation.paper.state import CHANNELS, mean_rotor
from rotorwatch.estimation.rows import Disturbance, Outcome, Row, Sample, keep_row, kept_row, known
from rotorwatch.models.angles import wrap
from rotorwatch.models.generator import Rotor, powers, stator

_CHI2 = PAPER_COLUMNS.index("chi2")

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
def measured_components(state: Record) -> tuple[int, int, int, int]:
    """Return the component of a belief that each channel measures."""
    n = state_count(state.mean)
    return DELTA, OMEGA, n, n + 1


@inline
def read(state: Record, machine: Record, work: Record, sample: Sample, drive: Drive) -> Reading:
    """Read a sample, and count it toward the model's fit. The belief holds the prediction."""
    prior, cov = mean_rotor(state), state.cov
    components = measured_components(state)
    p, q = components[2], components[3]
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
        cov[p, p] + r[2],
        cov[q, q] + r[3],
    )
    for z in range(CHANNELS):
        if known(measured[z]):
            state.updates += 1
            misfit = (measured[z] - state.mean[components[z]]) ** 2 / spread[z]
            state.misfit += min(misfit, t.FIT_CEILING)
    state.chi2 = _chi2(state, work.innovation, measured, r)
    return Reading(measured, r, spread, prior, state.mean[p], state.mean[q])


@inline
def _chi2(state: Record, innovation: Record, measured: Channels, noise: Channels) -> float:
    """Return νᵀ S⁻¹ ν over the number of channels, whose mean is 1 if the filter is right."""
    k, off, cov = measured_components(state), innovation.mean, innovation.cov
    for i in range(CHANNELS):
        off[i] = measured[i] - state.mean[k[i]]
        for j in range(CHANNELS):
            cov[i, j] = state.cov[k[i], k[j]]
    total = count = 0.0
    for z in range(CHANNELS):
        if known(measured[z]):
            inverse = 1 / (cov[z, z] + noise[z])
            total, count = total + off[z] ** 2 * inverse, count + 1
            for i in range(z + 1, CHANNELS):
                off[i] -= cov[i, z] * inverse * off[z]
                for j in range(z + 1, CHANNELS):
                    cov[i, j] -= cov[i, z] * inverse * cov[z, j]
    return total / max(count, 1.0)


@inline
def report(state: Record, machine: Record, drive: Drive, reading: Reading) -> Row:
    """Return the updated belief as a row, with the statistics of the paper's two detectors."""
    x, measured = mean_rotor(state), reading.measured
    s = stator(machine, x, drive.u_end, drive.phi_end, is_full(state.mean))
    fitted = (x.delta, x.omega, *powers(s))
    correction = residual = 0.0
    for k in range(CHANNELS):  # and the paper's four states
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
        row, state.chi2 = _without_step(state, machine, sample), 0.0
    return Outcome(row, cause, unguarded_mode(sample), Disturbance.NONE.value)


@inline
def write(out: Any, row: int, state: Record, machine: Record, sample: Sample, got: Outcome) -> None:
    """Write one row of an `Estimates`, with χ² if it has room for that."""
    store(out, row, state, machine, sample, got)
    if len(out[0]) > _CHI2:
        out[0][_CHI2, row] = state.chi2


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
