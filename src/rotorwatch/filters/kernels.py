"""The compiled entry points: run a filter over rows that may mix generators.

Files, streams, sweeps and the one-sample front end all come through here. A row belongs to the
generator `index[row]`, whose state is `states[slots[generator]]`; rows of generators with a
negative slot are left to another call. Each kernel returns the first row whose time runs
backwards, or −1; the filter starts afresh there.
"""

from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel
from rotorwatch.filters.guard.step import guard_step
from rotorwatch.filters.paper.step import paper_step
from rotorwatch.filters.rows import Columns, sample_at, store


@inline
def _note_order(state: Record, time: float, row: int, backwards: int) -> int:
    earlier, state.clock = state.clock, time
    return row if time < earlier and backwards < 0 else backwards


@kernel
def run_guard(
    states: Any, machines: Any, work: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run `guard`, and write each row's numbers and cause to the pair of arrays `out`."""
    backwards = -1
    for row in range(len(index)):
        slot = slots[index[row]]
        if slot >= 0:
            sample = sample_at(columns, row)
            backwards = _note_order(states[slot], sample.time, row, backwards)
            estimate, out[1][row] = guard_step(states[slot], machines[slot], work[0], sample)
            store(out[0], row, estimate)
    return backwards


@kernel
def run_paper(
    states: Any, machines: Any, work: Any, slots: Any, index: Any, columns: Columns, out: Any
) -> int:
    """Run `ckf` or `rckf` in the same way."""
    backwards = -1
    for row in range(len(index)):
        slot = slots[index[row]]
        if slot >= 0:
            sample = sample_at(columns, row)
            backwards = _note_order(states[slot], sample.time, row, backwards)
            estimate, out[1][row] = paper_step(states[slot], machines[slot], work[0], sample)
            store(out[0], row, estimate)
    return backwards
