"""The check across generators as two stages: one before the filter, and one after it."""

import math
from collections.abc import Mapping

import numpy as np

from rotorwatch.detection.neighbours.amendments import amend
from rotorwatch.detection.neighbours.check import NeighbourCheck
from rotorwatch.detection.neighbours.tuning import LEAST_GROUP
from rotorwatch.estimation.block import Block
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import Remark

LATE_ROWS = (
    "{:,} rows were not checked against the other generators: they come after too many rows of a "
    "later time to be held in memory. Sort the file by time"
)


class Comparison:
    """Gives a block its findings."""

    def __init__(self, machines: Mapping[str, Machine], *, live: bool) -> None:
        self.check = NeighbourCheck(machines)
        self._take = self.check.take_live if live else self.check.take_recorded
        self._live, self._heard = live, np.zeros(len(machines), bool)

    def process(self, block: Block) -> Block:
        self._heard[block.generator] = True
        if self._live or self._heard.sum() >= LEAST_GROUP:
            block.findings = self._take(
                block.generator, block.seconds + block.origin, block.channels
            )
        elif len(block.seconds):
            self.check.skip_to(block.seconds.max() + block.origin)
        return block

    @property
    def remarks(self) -> list[Remark]:
        late = self.check.late_rows
        return [Remark(None, LATE_ROWS.format(late))] if late else []


class Amendment:
    """Applies a block's findings to its estimates."""

    def __init__(self, machines: Mapping[str, Machine]) -> None:
        self._omega_base = np.array([2 * math.pi * m.frequency for m in machines.values()])
        self.remarks: list[Remark] = []

    def process(self, block: Block) -> Block:
        if block.findings is not None and block.findings["verdict"].any():
            amend(block.estimates, block.findings, self._omega_base[block.generator])
        return block
