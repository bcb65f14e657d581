"""The baselines' entry point. They share most of their code, so they are compiled together."""

from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel
from rotorwatch.estimation.baselines import ensemble, gaussian
from rotorwatch.estimation.baselines.regression import robust_update
from rotorwatch.estimation.baselines.state import Method
from rotorwatch.estimation.coasting import no_estimate
from rotorwatch.estimation.estimates import note_order
from rotorwatch.estimation.paper.frame import admit, conclude, read, report, write
from rotorwatch.estimation.paper.inputs import next_drive
from rotorwatch.estimation.paper.step import update
from rotorwatch.estimation.rows import Columns, Row, Sample, sample_at


@kernel
def run_baseline(
    states: Any, machines: Any, scratch: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run a baseline, as `run_guard` describes."""
    work, owns, ensembles = scratch
    backwards = -1
    for line in range(len(index)):
        slot = slots[index[line]]
        if slot >= 0:
            state, machine, sample = states[slot], machines[slot], sample_at(columns, line)
            backwards = note_order(state, sample.time, line, backwards)
            stepping, estimate = admit(state, sample), no_estimate()
            if stepping:
                blocks = (ensembles[slot], ensembles[-1])
                estimate = _step(state, machine, work[0], owns[slot], sample, blocks)
            outcome = conclude(state, machine, sample, stepping, estimate)
            write(out, line, state, machine, sample, outcome)
    return backwards


@inline
def _step(
    state: Record, machine: Record, work: Record, own: Record, sample: Sample, members: Any
) -> Row:
    blocks, spare = members
    drive = next_drive(state, machine, work, sample)
    if len(blocks):
        ensemble.predict(state, machine, work, own, drive, blocks)
    else:
        gaussian.predict(state, machine, work, own, drive)
    reading = read(state, machine, work, sample, drive)
    if own.method == Method.GM_UKF.value:
        robust_update(state, own, reading)
    elif own.method == Method.ENKF.value:
        ensemble.shift_members(state, own, reading, blocks)
    elif own.method == Method.PF.value:
        ensemble.weigh_particles(state, own, reading, blocks, spare)
    else:
        update(state, work, reading)
    state.is_fresh = False
    return report(state, machine, drive, reading)
