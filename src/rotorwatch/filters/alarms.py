"""Gather the samples in alarm into episodes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.filters import causes
from rotorwatch.recording.columns import CHANNELS

EPISODE_COLUMNS = ("generator", "start", "end", "samples", "channels", "cause")
_ACCEPTED = causes.describe(causes.Kind.ACCEPTED)


@dataclass
class _Episode:
    generator: str
    start: Any
    end: Any = None
    causes: Counter[str] = field(default_factory=Counter)

    def as_row(self) -> tuple[Any, ...]:
        suspects: set[str] = set()
        kinds: Counter[str] = Counter()
        for cause, count in self.causes.items():
            channels, words = causes.parse(cause)
            suspects.update(channels)
            kinds[words] += count
        accepted = kinds.pop(_ACCEPTED, 0)
        story = [words for words, _ in kinds.most_common(1)] + [_ACCEPTED] * bool(accepted)
        named = ", ".join(channel for channel in CHANNELS if channel in suspects)
        return self.generator, self.start, self.end, self.causes.total(), named, "; ".join(story)


class EpisodeLog:
    """Finds each generator's unbroken runs of alarms in estimates that may come in pieces."""

    def __init__(self) -> None:
        self._episodes: list[_Episode] = []
        self._open: dict[str, _Episode] = {}

    def add(self, estimates: pd.DataFrame) -> None:
        """Take the next rows."""
        alarm = estimates["alarm"].to_numpy() != 0
        if not self._open and not alarm.any():
            return
        cause = estimates["cause"].astype("category").array
        words = [*cause.categories.tolist(), ""]  # code −1, no cause, reads the last
        time = estimates["time"].array
        for name, rows in estimates.groupby("generator", observed=True).indices.items():
            edges = np.flatnonzero(np.diff(alarm[rows], prepend=False, append=False))
            carried = self._open.pop(name, None)
            for first, stop in edges.reshape(-1, 2).tolist():
                episode = carried if first == 0 else None
                if episode is None:
                    episode = _Episode(name, time[rows[first]])
                    self._episodes.append(episode)
                episode.end = time[rows[stop - 1]]
                codes, counts = np.unique(cause.codes[rows[first:stop]], return_counts=True)
                for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
                    episode.causes[words[code]] += count
                if stop == len(rows):
                    self._open[name] = episode

    def table(self) -> pd.DataFrame:
        """Return a row for each episode so far, in order of their starts."""
        rows = [episode.as_row() for episode in self._episodes]
        table = pd.DataFrame(rows, columns=list(EPISODE_COLUMNS))
        return table.sort_values(["start", "generator"], kind="stable", ignore_index=True)


def episodes(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the alarm episodes of a table of estimates, each with its commonest cause."""
    log = EpisodeLog()
    log.add(estimates)
    return log.table()
