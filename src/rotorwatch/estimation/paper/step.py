"""The paper's cubature Kalman filter and its robust form, with the errata applied."""

from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel
from rotorwatch.estimation.coasting import no_estimate
from rotorwatch.estimation.cubature import draw_points, observe, take_moments
from rotorwatch.estimation.estimates import note_order
from rotorwatch.estimation.paper.drive import (
    Drive,
    advance_points,
    find_process_noise,
    measure_points,
    state_count,
)
from rotorwatch.estimation.paper.frame import (
    Reading,
    admit,
    conclude,
    measured_components,
    read,
    report,
    write,
)
from rotorwatch.estimation.paper.inputs import next_drive
from rotorwatch.estimation.paper.state import CHANNELS, mean_rotor
from rotorwatch.estimation.rows import Columns, Row, Sample, known, sample_at
from rotorwatch.estimation.weights import weight


@kernel
def run_paper(
    states: Any, machines: Any, work: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run `ckf` or `rckf`, as `run_guard` describes."""
    backwards = -1
    for line in range(len(index)):
        slot = slots[index[line]]
        if slot >= 0:
            state, machine, sample = states[slot], machines[slot], sample_at(columns, line)
            backwards = note_order(state, sample.time, line, backwards)
            stepping = admit(state, sample)
            estimate = _step(state, machine, work[0], sample) if stepping else no_estimate()
            outcome = conclude(state, machine, sample, stepping, estimate)
            write(out, line, state, machine, sample, outcome)
    return backwards


@inline
def _step(state: Record, machine: Record, work: Record, sample: Sample) -> Row:
    drive = next_drive(state, machine, work, sample)
    # Equations 22 to 26.
    draw_points(state, work)
    advance_points(machine, work.points, drive)
    take_moments(state, work, state_count(state.mean))
    add_process_noise(state, machine, work, drive)
    # Equations 27 to 41, from fresh points.
    draw_points(state, work)
    measure_points(machine, work.points, drive)
    take_moments(state, work, len(state.mean))
    reading = read(state, machine, work, sample, drive)
    update(state, work, reading)
    return report(state, machine, drive, reading)


@inline
def add_process_noise(state: Record, machine: Record, work: Record, drive: Drive) -> None:
    """Add Q to the predicted belief."""
    find_process_noise(state.noise, machine, work, mean_rotor(state), drive)
    for i in range(state_count(state.mean)):
        for j in range(state_count(state.mean)):
            state.cov[i, j] += work.process.cov[i, j]


@inline
def update(state: Record, work: Record, reading: Reading) -> None:
    """Make the Kalman update. For `rckf`, each channel's noise is first divided by its weight."""
    predicted = (reading.prior.delta, reading.prior.omega, reading.p_predicted, reading.q_predicted)
    for z in range(CHANNELS):
        k, measured = measured_components(state)[z], reading.measured[z]
        if known(measured):
            trust = (
                weight(state, measured - predicted[z], reading.spread[z]) if state.robust else 1.0
            )
            if trust > 0:
                observe(state, work, k, measured - state.mean[k], reading.noise[z] / trust)
