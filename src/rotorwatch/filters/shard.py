"""The filter states of the generators that one thread runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.filters import fit
from rotorwatch.filters.catalogue import Family
from rotorwatch.filters.guard.state import guard_dtypes, initialise_guard
from rotorwatch.filters.guard.verdict import guard_fits
from rotorwatch.filters.kernels import run_guard
from rotorwatch.filters.settings import Settings
from rotorwatch.filters.total_band import initialise_bands, widest_source
from rotorwatch.machine.parameters import Machine
from rotorwatch.machine.records import is_detailed, pack

_CACHE_LINE = 64  # bytes
_Parts = tuple[Any, NDArray[np.void], Any]  # a kernel, its states and its scratch space


class Shard:
    """Some of a bank's generators, all with the same machine model."""

    def __init__(
        self, bank: Sequence[Machine], members: Sequence[int], settings: Settings, weight: int
    ) -> None:
        self.members = members
        self._machines = [bank[member] for member in members]
        self._guarded = settings.kind.family is Family.GUARD
        detailed = self._guarded and is_detailed(self._machines[0])
        self.kernel, self.states, work = (
            _guard_parts(self._machines, detailed)
            if self._guarded
            else _paper_parts(self._machines, settings, weight)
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


def _guard_parts(machines: Sequence[Machine], detailed: bool) -> _Parts:
    state, work = guard_dtypes(detailed)
    states = np.zeros(len(machines), state)
    initialise_guard(states, machines)
    return run_guard, states, _aligned(work)


def _paper_parts(machines: Sequence[Machine], settings: Settings, weight: int) -> _Parts:
    # These take a twentieth of a second to import, which `guard` is spared.
    from rotorwatch.filters.baselines.kernel import run_baseline
    from rotorwatch.filters.baselines.state import baseline_records
    from rotorwatch.filters.paper.state import (
        PAPER_STATE,
        PAPER_WORK,
        choose_noise,
        initialise_paper,
    )
    from rotorwatch.filters.paper.step import run_paper

    states, work = np.zeros(len(machines), PAPER_STATE), _aligned(PAPER_WORK)
    initialise_paper(states, machines, settings, weight)
    choose_noise(work, settings)
    if settings.kind.family is Family.BASELINE:
        return run_baseline, states, (work, *baseline_records(machines, settings))
    return run_paper, states, work


def _aligned(dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """Return one record on cache lines of its own, so that threads do not share any."""
    memory = np.zeros(dtype.itemsize + 2 * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + dtype.itemsize].view(dtype)
