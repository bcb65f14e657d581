"""Run one filter for each of many generators, spread over the cores."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch._base.worker_pool import WorkerPool
from rotorwatch.estimation import fit
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.catalogue import FULL, Family
from rotorwatch.estimation.estimates import (
    PAPER_COLUMNS,
    VALUE_COLUMNS,
    Estimates,
    empty_estimates,
)
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.guard.fit import guard_fits
from rotorwatch.estimation.guard.state import guard_dtypes, initialise_guard
from rotorwatch.estimation.guard.step import run_guard
from rotorwatch.estimation.rows import Columns, as_columns, no_findings, read_only
from rotorwatch.estimation.settings import Settings
from rotorwatch.estimation.step_up import StepUps, is_referred
from rotorwatch.estimation.total_band import initialise_bands, widest_source
from rotorwatch.estimation.weights import UserWeight
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import is_detailed, pack
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.table import backwards_error

_CACHE_LINE = 64  # bytes
_Parts = tuple[Any, NDArray[np.void], Any]  # a kernel, its states and its scratch space

_ROWS_WORTH_THREADS = 4000  # starting threads costs about as much as a few hundred rows
_ROWS_WORTH_WAKING = 400  # for threads that are kept
_LEAST_IN_PIECE = 32  # generators; fewer would share cache lines of the output
_MOST_PIECES_A_THREAD = 4  # each piece looks through all the rows


class Shard:
    """Some of a bank's generators, all with the same machine model."""

    def __init__(
        self, bank: Sequence[Machine], members: Sequence[int], settings: Settings, weight: int
    ) -> None:
        self.members = members
        self._machines = [bank[member] for member in members]
        self._guarded = settings.kind.family is Family.GUARD
        detailed = settings.machine_model == FULL and is_detailed(self._machines[0])
        self.kernel, self.states, work = (
            _guard_parts(self._machines, detailed, settings.evidence_threshold)
            if self._guarded
            else _paper_parts(self._machines, settings, weight, detailed)
        )
        self.states["clock"] = -math.inf
        initialise_bands(self.states["band"], self._machines, detailed)
        self._fresh = self.states.copy()
        self.slots = np.full(len(bank), -1, np.int32)
        self.slots[list(members)] = np.arange(len(members))
        records = pack(self._machines, detailed=detailed)
        self.arguments = (self.states, records, work, self.slots)

    def reset(self, member: int) -> None:
        """Forget all about one generator."""
        self.states[self.slots[member]] = self._fresh[self.slots[member]]

    def fits(self, member: int | None = None) -> dict[str, fit.ModelFit]:
        """Return how well each machine's model has fitted so far, or only this member's."""
        own = slice(None) if member is None else slice(self.slots[member], self.slots[member] + 1)
        machines, states = self._machines[own], self.states[own]
        judge = guard_fits if self._guarded else fit.paper_fits
        return {
            machine.name: replace(found, widest=widest_source(state["band"]))
            for machine, found, state in zip(machines, judge(states, machines), states, strict=True)
        }


def _guard_parts(machines: Sequence[Machine], detailed: bool, threshold: float) -> _Parts:
    state, work = guard_dtypes(detailed)
    states = np.zeros(len(machines), state)
    initialise_guard(states, machines, threshold)
    return run_guard, states, _aligned(work)


def _paper_parts(
    machines: Sequence[Machine], settings: Settings, weight: int, full: bool
) -> _Parts:
    # These take a twentieth of a second to import, which `guard` is spared.
    from rotorwatch.estimation.baselines.kernel import run_baseline
    from rotorwatch.estimation.baselines.state import baseline_records
    from rotorwatch.estimation.paper.state import (
        choose_noise,
        initialise_paper,
        state_dtype,
        work_dtype,
    )
    from rotorwatch.estimation.paper.step import run_paper

    states, work = np.zeros(len(machines), state_dtype(full)), _aligned(work_dtype(full))
    initialise_paper(states, machines, settings, weight)
    choose_noise(work, settings)
    if settings.kind.family is Family.BASELINE:
        return run_baseline, states, (work, *baseline_records(machines, settings, full))
    return run_paper, states, work


def _aligned(dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """Return one record on cache lines of its own, so that threads do not share any."""
    memory = np.zeros(dtype.itemsize + 2 * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + dtype.itemsize].view(dtype)


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class FilterBank:
    """Filters that keep their state, so a long recording may come in pieces."""

    def __init__(
        self,
        machines: Mapping[str, Machine],
        settings: Settings,
        threads: int | None = None,
        source: str = "the recording",
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"the number of threads must be 1 or more, not {threads}.")
        self._positions = {name: position for position, name in enumerate(machines)}
        self._columns = PAPER_COLUMNS if settings.kind.on_paper_model else VALUE_COLUMNS
        self._weight = UserWeight(settings.weight) if settings.weight else None
        self._threads = 1 if self._weight else threads or usable_cores()
        self._rows_worth_threads = _ROWS_WORTH_THREADS / settings.kind.cost
        self._kept: WorkerPool | None = None
        self._source = source
        is_any_referred = any(map(is_referred, machines.values()))
        self._step_ups = StepUps(list(machines.values())) if is_any_referred else None
        self.remarks: list[Remark] = []
        listed = list(machines.values())
        detailed = np.array([settings.machine_model == FULL and is_detailed(m) for m in listed])
        address = (self._weight and self._weight.address) or 0
        # With more pieces than threads, a slower core does not hold the others up.
        spare = len(listed) // (self._threads * _LEAST_IN_PIECE) if self._threads > 1 else 1
        pieces = self._threads * min(max(spare, 1), _MOST_PIECES_A_THREAD)
        self._shards = [
            Shard(listed, members.tolist(), settings, address)
            for kind in (False, True)
            for members in np.array_split(np.flatnonzero(detailed == kind), pieces)
            if len(members)
        ]

    def process(self, block: Block) -> Block:
        """Give a block its estimates.

        Where a generator's time runs backwards, a stream's filter starts afresh. A file is refused.
        """
        self._check_rows(block.generator, block.seconds, block.invalid, *block.channels.values())
        findings = block.findings
        if block.witnessed is not None:
            findings = no_findings(len(block.witnessed)) if findings is None else findings
            findings["is_witnessed"] = block.witnessed
        columns = as_columns(block.seconds, block.channels, block.invalid, findings)
        index = read_only(block.generator, np.int32)
        if self._step_ups:
            columns, notes = self._step_ups.refer(index, columns)
            block.referred = columns._asdict()
            block.estimates, row = self._advance_referred(index, columns, notes)
        else:
            block.estimates, row = self._advance(index, columns)
        if row is not None and block.table is not None:
            time, name = block.table["time"], block.table["generator"].iloc[row]
            earlier = time.iloc[:row][block.generator[:row] == block.generator[row]]
            before = earlier.iloc[-1] if len(earlier) else "an earlier row"
            raise backwards_error(self._source, name, before, time.iloc[row])
        return block

    def _check_rows(self, index: Any, time: Any, *columns: Any) -> None:
        """Check the bounds, as the kernels do not."""
        rows = len(index)
        if len(time) != rows or any(c is not None and len(c) not in (0, rows) for c in columns):
            raise ValueError("the columns differ in length")
        if rows and np.asarray(index, np.int32).view(np.uint32).max() >= len(self._positions):
            raise ValueError("a row is for a generator that the bank does not hold")

    def _advance_referred(
        self, index: NDArray[np.int32], columns: Columns, notes: NDArray[np.void]
    ) -> tuple[Estimates, int | None]:
        """Advance on the machines' side of their step-ups, afresh wherever a unit has tripped."""
        assert self._step_ups
        parts, backwards = list[Estimates](), None
        for start, end in itertools.pairwise([0, *np.flatnonzero(notes["restart"]), len(index)]):
            if parts:
                self.reset(index[start])
            part, row = self._advance(index[start:end], Columns(*(c[start:end] for c in columns)))
            parts.append(part)
            if backwards is None and row is not None:
                backwards = start + row
        out = Estimates(*map(np.hstack, zip(*parts, strict=True))) if parts[1:] else parts[0]
        self._step_ups.restore(index, notes, out)
        return out, backwards

    def _advance(self, index: NDArray[np.int32], columns: Columns) -> tuple[Estimates, int | None]:
        rows = len(index)
        out = empty_estimates(len(self._columns), rows)

        def work(shard: Shard) -> int:
            return shard.kernel(*shard.arguments, index, columns, tuple(out))

        if self._kept and rows >= _ROWS_WORTH_WAKING:
            found = self._kept.share(work, self._shards)
        elif self._threads > 1 and len(self._shards) > 1 and rows >= self._rows_worth_threads:
            with ThreadPoolExecutor(self._threads) as pool:
                found = list(pool.map(work, self._shards))
        else:
            found = [work(shard) for shard in self._shards]
        if self._weight:
            self._weight.raise_failure()
        return out, min((row for row in found if row >= 0), default=None)

    def keep_threads(self) -> None:
        """Keep threads between calls, so that even one frame of a large fleet is shared out."""
        self._kept = WorkerPool(self._threads - 1) if self._threads > 1 else None

    def reset(self, index: int) -> None:
        """Start one generator's filter afresh."""
        for shard in self._shards:
            if shard.slots[index] >= 0:
                shard.reset(index)

    def thresholds(self) -> dict[str, float]:
        """Return each generator's D_J, for the filters on the paper's model."""
        names = list(self._positions)
        return {
            names[member]: threshold
            for shard in self._shards
            for member, threshold in zip(
                shard.members, shard.states["threshold"].tolist(), strict=True
            )
        }

    def set_thresholds(self, thresholds: Mapping[str, float]) -> None:
        """Give some generators a D_J, in place of calibrating one."""
        for shard in self._shards:
            for name, threshold in thresholds.items():
                slot = shard.slots[self._positions[name]]
                if slot >= 0:
                    shard.states["threshold"][slot] = threshold
                    shard.states["calibration_end"][slot] = -np.inf

    def fit(self, name: str) -> ModelFit:
        """Return how well one machine's model has fitted the trusted data so far."""
        member = self._positions[name]
        found = next(s for s in self._shards if s.slots[member] >= 0).fits(member)[name]
        return self._qualified(name, found)

    def fits(self) -> dict[str, ModelFit]:
        """Return how well each machine's model has fitted the trusted data so far."""
        found = {name: fit for shard in self._shards for name, fit in shard.fits().items()}
        return {n: self._qualified(n, found[n]) for n in self._positions if n in found}

    def _qualified(self, name: str, found: ModelFit) -> ModelFit:
        return self._step_ups.qualified(self._positions[name], found) if self._step_ups else found
