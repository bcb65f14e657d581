"""Count what a recording holds and lacks, generator by generator, as its pieces go by."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS
from rotorwatch.recording.table import seconds

_MISSED_FRAME = 1.6  # usual intervals; jitter stays below, and one lost frame gives 2
_INTERVALS_KEPT = 500  # from which the usual one is taken
_GAPS_KEPT = 1000  # of each generator, the longest, so that a lossy link cannot fill the memory
GAP_COLUMNS = ("generator", "start", "end", "samples", "duration")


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
    whole: tuple[float, float] | None = None  # times of the first and last complete samples
    gaps: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))  # between such

    @property
    def interval(self) -> float | None:
        """The usual time between samples, in which rounded timestamps average out."""
        if not self.intervals:
            return None
        kept = np.array(self.intervals)
        return float(kept[kept < _MISSED_FRAME * np.median(kept)].mean())

    def add_complete(self, time: NDArray[np.float64]) -> None:
        """Take the times of the next complete samples, and note the gaps before them."""
        first, last = self.whole or (time[0], time[0])
        self.whole, before = (first, time[-1]), np.r_[last, time[:-1]]
        is_gap = time - before > _MISSED_FRAME * (self.interval or np.inf)
        if is_gap.any():
            gaps = np.vstack([self.gaps, np.column_stack([before[is_gap], time[is_gap]])])
            self.gaps = gaps[np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")[:_GAPS_KEPT]]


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
            if len(complete := own[~incomplete[rows]]):
                found.add_complete(complete)
            found.last = own[-1]
            found.samples += len(rows)
            found.incomplete += int(incomplete[rows].sum())
            found.channels.update(
                c for c in lost.keys() - found.channels if not lost[c][rows].all()
            )

    def gaps(self) -> pd.DataFrame:
        """Return a row for each stretch in which a generator has no complete sample.

        `start` and `end` are the times of the samples on either side, or the recording's own first
        and last. `samples` is the number that are missing.
        """
        everyone, rows = self.generators.values(), []
        began = min((found.first for found in everyone), default=0.0)
        ended = max((found.last for found in everyone), default=0.0)
        shortest = min(filter(None, (found.interval for found in everyone)), default=np.inf)
        for name, found in self.generators.items():
            usual = found.interval or shortest
            first, last = found.whole or (ended, ended)
            # With each stretch go the number of its two ends at which a sample is missing too.
            stretches = [(began, first, 1 if found.whole else 2), (last, ended, 1)]
            stretches += [(start, end, 0) for start, end in found.gaps.tolist()]
            rows += [
                (name, start, end, round((end - start) / usual) - 1 + ends, round(end - start, 6))
                for start, end, ends in stretches
                if end - start > _MISSED_FRAME * usual
            ]
        table = pd.DataFrame(rows, columns=list(GAP_COLUMNS))
        if isinstance(self._origin, pd.Timestamp):
            for key in ("start", "end"):
                table[key] = self._origin + pd.to_timedelta(table[key], "s").dt.round("us")
        return table.sort_values(["start", "generator"], kind="stable", ignore_index=True)
