"""The one pipeline, which files, streams and Python all run."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.analysis.stage import Analysis
from rotorwatch.detection.neighbours.check import NeighbourCheck
from rotorwatch.detection.neighbours.state import LEAST_GROUP
from rotorwatch.estimation.bank import FilterBank
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.own import OwnBank
from rotorwatch.estimation.settings import Settings
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.pipeline.recorded import recorded_blocks
from rotorwatch.recording.columns import Remark

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import GridSource, Placement, PmuSource
    from rotorwatch.detection.witnesses.stage import Witnesses

Sink = Callable[[Block], None]


def placed(
    machines: Machines, grid: "GridSource | None" = None, pmus: "PmuSource | None" = None
) -> "Placement | None":
    """Return where other PMUs are, or None if there are none. Only then is their code loaded."""
    if grid is None and pmus is None and not any(m.witness for m in machines.values()):
        return None
    from rotorwatch.detection.witnesses.placement import place

    return place(machines, grid, pmus)


class Stage(Protocol):
    """Owns its state, takes a block and returns a block. It never sees a later sample."""

    def process(self, block: Block) -> Block: ...

    @property
    def remarks(self) -> list[Remark]:
        """What a reader of the estimates should know about how they were made."""


class Pipeline:
    """The stages that these settings call for. `source` names a file in messages.

    With a `placement`, blocks come in with the rows of all its PMUs, and `only` may choose the one
    generator that is estimated.
    """

    def __init__(
        self,
        machines: Mapping[str, Machine],
        settings: Settings,
        *,
        source: str = "the recording",
        live: bool = False,
        threads: int | None = None,
        placement: "Placement | None" = None,
        only: str | None = None,
    ) -> None:
        self.machines, self.settings, self._threads = machines, settings, threads
        self.estimator = (
            OwnBank(machines, settings.own, settings.filter, source)
            if settings.own
            else FilterBank(machines, settings, threads, source)
        )
        self.stages: list[Stage] = [self.estimator]
        self.neighbours: NeighbourCheck | None = None
        if settings.neighbours and settings.filter == "guard" and len(machines) >= LEAST_GROUP:
            self.neighbours = NeighbourCheck(machines, settings.false_alarm_rate, live=live)
            self.stages = [self.neighbours, *self.stages]
        self.placement, self.meters = placement, placement.meters if placement else machines
        self.witnesses: Witnesses | None = None
        if placement:
            from rotorwatch.detection.witnesses import stage

            self.witnesses = stage.Witnesses(placement, source=source, live=live, only=only)
            self.stages = [self.witnesses, *self.stages, stage.Widening(list(machines.values()))]
        # The other filters follow a forgery as readily as a failure, so nothing is concluded there.
        self.analysis = Analysis(machines, live=live) if settings.filter == "guard" else None
        self.stages += [self.analysis] if self.analysis else []

    @property
    def bank(self) -> FilterBank:
        """The estimator, where it is one of the package's own."""
        assert isinstance(self.estimator, FilterBank)
        return self.estimator

    def run(self, blocks: Iterable[Block], sinks: Sequence[Sink] = ()) -> None:
        """Pass each block through the stages, and then to each sink."""
        for block in blocks:
            for stage in self.stages:
                block = stage.process(block)
            for sink in sinks if len(block.time) or not self.witnesses else ():
                sink(block)

    def run_recording(self, chunks: Iterable[pd.DataFrame], sinks: Sequence[Sink] = ()) -> None:
        """Run a recording, which is a source that ends."""
        in_step = len(self.stages) > 1 and len(self.meters) > 1
        self.run(recorded_blocks(chunks, list(self.meters), in_step=in_step), sinks)
        if self.witnesses:
            self.witnesses.check_end()

    def calibrate(self, clean: Iterable[pd.DataFrame]) -> None:
        """Take the thresholds D_J from a clean recording."""
        if not self.settings.kind.on_paper_model or self.settings.threshold is not None:
            raise InputError(
                "a clean recording calibrates D_J for ckf, rckf or a baseline, when none is given."
            )
        settings = replace(self.settings, calibration=math.inf)
        trial = Pipeline(
            self.machines,
            settings,
            source="the clean recording",
            threads=self._threads,
            placement=self.placement,
        )
        trial.run_recording(clean)
        self.bank.set_thresholds({g: d_j for g, d_j in trial.bank.thresholds().items() if d_j > 0})

    def empty_block(self) -> Block:
        """Return a block with no rows. It makes a stage give up the rows that it holds back."""
        block = Block(np.empty(0, np.int32), np.empty(0, np.int64), {}, np.empty(0, bool))
        block.names = pd.CategoricalDtype(list(self.machines))
        return block

    def compile(self) -> Block:
        """Load or compile the kernels now, by running a block with no rows. Return that."""
        block = self.empty_block()
        for stage in self.stages:
            block = stage.process(block)
        return block

    def fits(self) -> dict[str, ModelFit]:
        """Return how well each machine's model has fitted the trusted data so far."""
        return self.estimator.fits()

    @property
    def remarks(self) -> list[Remark]:
        """Those of all the stages."""
        return [remark for stage in self.stages for remark in stage.remarks]
