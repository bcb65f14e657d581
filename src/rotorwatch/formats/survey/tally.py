"""The span, gaps and range of values of each generator, as a recording's chunks go by."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.formats.channels.bindings import Terminal
from rotorwatch.recording.columns import CHANNELS, INVALID
from rotorwatch.recording.coverage import CoverageLog

NATIVE_UNITS = dict.fromkeys(CHANNELS, "pu") | {"phi": "rad", "delta": "rad", "frequency": "Hz"}
_RANGED = ("u", "i", "p", "q", "omega", "tm", "ef", "frequency")  # angles only go round


class Tally:
    """Takes frames with `time`, `generator` and any channels."""

    def __init__(self) -> None:
        self.spans: dict[str, list[Any]] = {}
        self._coverage = CoverageLog()
        self._ranges: dict[str, dict[str, dict[str, float]]] = {}
        self._incomplete: Counter[str] = Counter()
        self._marked_bad: Counter[str] = Counter()

    def add(self, frame: pd.DataFrame) -> None:
        """Take the next rows."""
        self._coverage.add(frame.reindex(columns=["time", "generator", *CHANNELS]))
        needed = [channel for channel in ("u", "phi", "i", "p", "q") if channel in frame]
        for name, rows in frame.groupby("generator", observed=True, sort=False):
            self.spans.setdefault(name, [rows["time"].iloc[0], None])[1] = rows["time"].iloc[-1]
            self._incomplete[name] += int(rows[needed].isna().any(axis=1).sum())
            self._marked_bad[name] += int(np.sum(rows.get(INVALID, 0)))
            ranges = self._ranges.setdefault(name, {})
            for channel in (channel for channel in _RANGED if channel in rows):
                values = rows[channel].to_numpy()
                if (values := values[np.isfinite(values)]).size:
                    first = float(values[0])
                    seen = ranges.setdefault(channel, dict.fromkeys(("first", "min", "max"), first))
                    seen["min"] = min(seen["min"], float(values.min()))
                    seen["max"] = max(seen["max"], float(values.max()))

    def describe(self, name: str, terminal: Terminal, units: Mapping[str, str]) -> dict[str, Any]:
        """Return what is known of one generator."""
        found = self._coverage.generators[name]
        start, end = (
            t.isoformat() if isinstance(t, pd.Timestamp) else float(t) for t in self.spans[name]
        )
        return {
            "name": name,
            "channels": {q: b.label for q, b in terminal.bindings.items() if q != "present"},
            "samples": found.samples,
            "start": start,
            "end": end,
            "rate": found.interval and round(1 / found.interval, 2),
            "lost_frames": found.lost_frames,
            "longest_gap": found.longest_gap,
            "incomplete_samples": self._incomplete[name],
            "marked_bad": self._marked_bad[name],
            "values": {
                channel: {**seen, "unit": units.get(channel, "")}
                for channel, seen in self._ranges[name].items()
            },
        }
