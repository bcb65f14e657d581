"""The block of samples that passes from a source through the stages to the sinks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.estimation.estimates import Estimates, completed, empty_estimates, to_frame
from rotorwatch.recording.columns import CHANNELS, INVALID, REQUIRED_CHANNELS
from rotorwatch.recording.samples import Floats, Mask

_NO_ESTIMATES = empty_estimates(0, 0)


class Testimony(NamedTuple):
    """What other PMUs say of each row. Errors are of the voltage and the current, in pu."""

    source: pd.Categorical  # in words, what the row's phasors rest on
    cause: NDArray[np.int16]
    score: Floats
    conflict: Floats  # between sources that may each be right
    tolerance: Floats  # of the instruments and lines behind a row that they supply


@dataclass(eq=False)
class Block:
    """Rows of any generators, each generator's in time order. Every array has a value a row."""

    generator: NDArray[np.int32]  # its position in `names`
    time: Any  # as stamped: a file's own column, or a stream's µs from the start of 1970
    channels: Mapping[str, Floats]
    invalid: Mask  # the device marked the row as bad; empty if it marks none
    seconds: Floats = field(default_factory=lambda: np.empty(0))  # from the source's origin
    origin: float = 0.0  # s by which that lies after a whole second
    names: pd.CategoricalDtype | None = None
    table: pd.DataFrame | None = None  # a file's rows as they were read

    # What the stages add.
    witnessed: Mask | None = None  # other PMUs supply the row, so it is sound even in alarm
    testimony: Testimony | None = None
    findings: NDArray[np.void] | None = None  # of the check across generators
    estimates: Estimates = _NO_ESTIMATES
    referred: Mapping[str, Floats] | None = None  # the phasors on the machines' side of step-ups
    conclusions: list[Any] = field(default_factory=list)  # of `analysis/stage.py`

    def channel(self, name: str) -> Floats:
        """Return a channel, which is lost throughout if the source lacks it."""
        return self.channels[name] if name in self.channels else np.full(len(self.time), np.nan)

    def samples(self, rows: NDArray[np.intp] | slice = slice(None)) -> "Block":
        """Return some rows of a stream, without what the stages added."""
        channels = {name: values[rows] for name, values in self.channels.items()}
        return Block(
            self.generator[rows], self.time[rows], channels, self.invalid[rows], names=self.names
        )

    @property
    def apart(self) -> NDArray[np.float32] | None:
        """Each row's angle against the other generators' (rad), or NaN where it is unchecked."""
        return None if self.findings is None else self.findings["apart"]

    @cached_property
    def recording(self) -> pd.DataFrame:
        """The rows as a native recording."""
        if self.table is not None:
            return self.table
        columns = {
            "time": pd.DatetimeIndex(self.time.view("datetime64[us]"), tz="UTC"),
            "generator": pd.Categorical.from_codes(self.generator, dtype=self.names),
        }
        for name in CHANNELS:
            if name in REQUIRED_CHANNELS or not np.isnan(self.channel(name)).all():
                columns[name] = self.channel(name)
        return pd.DataFrame(columns | {INVALID: self.invalid.view(np.int8)}, copy=False)

    @cached_property
    def states(self) -> pd.DataFrame:
        """The estimates as a table, once the last stage is done. A user's filter sets its own."""
        states = to_frame(self.recording, self.estimates)
        return states.assign(source=self.testimony.source) if self.testimony else states

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The states with every column, even those that a user's filter leaves out."""
        return completed(self.states, self.recording)


def joined(parts: Sequence[Block]) -> Block:
    """Return the samples of several blocks of a stream, one after another."""
    if len(parts) == 1:
        return parts[0]
    names = {name for part in parts for name in part.channels}
    return Block(
        np.concatenate([part.generator for part in parts]),
        np.concatenate([part.time for part in parts]),
        {name: np.concatenate([part.channel(name) for part in parts]) for name in names},
        np.concatenate([part.invalid for part in parts]),
        names=parts[0].names,
    )
