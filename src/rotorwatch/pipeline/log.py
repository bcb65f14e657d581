"""The sink that gathers what happened in a recording, for its summary and its report."""

from collections.abc import Iterable
from functools import cached_property

import pandas as pd

from rotorwatch.analysis.activity import ActivityLog
from rotorwatch.analysis.conclusions import ConclusionLog
from rotorwatch.analysis.episodes import EpisodeLog
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.pipeline.stages import Pipeline
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.coverage import CoverageLog


class RecordingLog:
    """Takes blocks with `add`. Read it once the last has come."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.activity, self.conclusions = ActivityLog(), ConclusionLog(pipeline.analysis)
        self._coverage, self._episodes = CoverageLog(), EpisodeLog()
        self.coverage = self._coverage.generators

    def add(self, block: Block) -> None:
        """Take the next block."""
        self._coverage.add(block.recording)
        self._episodes.add(block.shown)
        self.conclusions.add(block.conclusions)
        self.activity.add(block.shown, block.apart)

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """A row for each alarm episode."""
        return self._episodes.table()

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """A row for each stretch in which a generator has no complete sample."""
        return self._coverage.gaps()

    @cached_property
    def fits(self) -> dict[str, ModelFit]:
        """The fit of each generator that the recording has."""
        return {name: fit for name, fit in self.pipeline.fits().items() if name in self.coverage}

    def remarks(self, of_source: Iterable[Remark]) -> dict[str | None, list[str]]:
        """Return all remarks by generator. Those under None are about all."""
        about_machines = getattr(self.pipeline.machines, "remarks", ())
        said: dict[str | None, list[str]] = {None: list(about_machines)}
        for generator, text in (*of_source, *self.pipeline.remarks):
            said.setdefault(generator, []).append(text)
        return said
