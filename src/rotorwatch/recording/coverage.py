"""Count what a recording holds and lacks, generator by generator, as its pieces go by."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS
from rotorwatch.recording.table import seconds

_MISSED_FRAME = 1.6  # usual intervals; jitter stays below, and one lost frame gives 2
_INTERVALS_KEPT = 500  # from which the usual one is taken


@dataclass
class Coverage:
    """One generator's samples so far."""

    first: float
    last: float
    samples: int = 0
    incomplete: int = 0  # samples that lack one of u, phi, p and q
    lost_frames: int = 0
    longest_gap: float = 0.0  # s
    channels: set[str] = field(default_factory=set)
    intervals: list[float] = field(default_factory=list)

    @property
    def interval(self) -> float | None:
        """The usual time between samples, in which rounded timestamps average out."""
        if not self.intervals:
            return None
        kept = np.array(self.intervals)
        return float(kept[kept < _MISSED_FRAME * np.median(kept)].mean())


class CoverageLog:
    """Gathers a `Coverage` for each generator."""

    def __init__(self) -> None:
        self.generators: dict[str, Coverage] = {}
        self._origin: pd.Timestamp | None = None

    def add(self, recording: pd.DataFrame) -> None:
        """Take the next rows."""
        if self._origin is None:
            self._origin = recording["time"].iloc[0]
        time = seconds(recording["time"], self._origin)
        lost = {name: recording[name].isna().to_numpy() for name in CHANNELS if name in recording}
        incomplete = np.logical_or.reduce([lost[name] for name in REQUIRED_CHANNELS])
        for name, rows in recording.groupby("generator", observed=True).indices.items():
            own = time[rows]
            found = self.generators.setdefault(name, Coverage(own[0], own[0]))
            steps = np.diff(own, prepend=found.last)
            found.intervals += steps[steps > 0][: _INTERVALS_KEPT - len(found.intervals)].tolist()
            if usual := found.interval:
                gaps = steps[steps > _MISSED_FRAME * usual]
                found.lost_frames += int(np.rint(gaps / usual - 1).sum())
                found.longest_gap = float(gaps.max(initial=found.longest_gap))
            found.last = own[-1]
            found.samples += len(rows)
            found.incomplete += int(incomplete[rows].sum())
            found.channels.update(
                c for c in lost.keys() - found.channels if not lost[c][rows].all()
            )
