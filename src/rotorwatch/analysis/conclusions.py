"""Gather what the analysis concludes from a recording into tables, with its own time stamps."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from rotorwatch.analysis.conditions import Condition
from rotorwatch.analysis.oscillations import Oscillation
from rotorwatch.analysis.stage import Analysis, Change
from rotorwatch.analysis.swings import RING_TIME, Margin

SAME_MODE = 0.05  # Hz

_CONDITIONS = ("generator", "kind", "start", "end", "slips", "ongoing")
_OSCILLATIONS = (
    *("start", "end", "frequency", "source", "loop", "reason", "mw", "mvar", "largest_at"),
    *("frequency_range", "harmonic_of", "raised", "ongoing", "units"),
)
_RING_DOWNS = ("start", "frequency", "damping", "mw", "mvar", "largest_at")


class ConclusionLog:
    """Takes each block's conclusions. Read it once the last has come."""

    def __init__(self, analysis: Analysis | None) -> None:
        self._analysis = analysis
        self._found: list[Any] = []

    @property
    def is_analysed(self) -> bool:
        """Whether anything was looked for. It is only in guard's estimates."""
        return self._analysis is not None

    def add(self, conclusions: Iterable[Any]) -> None:
        """Take the next ones. What has started is kept up to date by the analysis."""
        for found in conclusions:
            if not isinstance(found, Change):
                self._found.append(found)
            elif not found.has_ended:
                self._found.append(found.what)

    @cached_property
    def _all(self) -> list[Any]:
        return self._found + (self._analysis.finish() if self._analysis else [])

    def _of(self, kind: type) -> list[Any]:
        return [found for found in self._all if isinstance(found, kind)]

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """A row for each condition."""
        rows = [vars(found) | {"ongoing": not found.is_over} for found in self._of(Condition)]
        return self._table(rows, _CONDITIONS)

    @cached_property
    def oscillations(self) -> pd.DataFrame:
        """A row for each sustained oscillation."""
        rows = [
            {"start": round(found.start, 1), "end": round(found.end, 1), "raised": found.raised}
            | found.facts()
            | {"ongoing": not found.is_over, "units": found.units()}
            for found in self._of(Oscillation)
        ]
        return self._table(rows, _OSCILLATIONS)

    @cached_property
    def margins(self) -> pd.DataFrame:
        """A row for each disturbance at each unit."""
        return self._table([found._asdict() for found in self._of(Margin)], Margin._fields)

    @cached_property
    def ring_downs(self) -> pd.DataFrame:
        """A row for each mode that rang after a disturbance, and did not go on."""
        sustained = self._of(Oscillation)
        rows = [
            dict(mode)
            for mode in self._of(dict)
            if not any(
                abs(found.frequency - mode["frequency"]) < SAME_MODE
                and found.start - RING_TIME < mode["start"] < found.end
                for found in sustained
            )
        ]
        return self._table(rows, _RING_DOWNS)

    def _table(self, rows: list[dict[str, Any]], columns: Iterable[str]) -> pd.DataFrame:
        rows = sorted(rows, key=lambda row: (row["start"], row.get("generator", "")))
        for row in rows:
            assert self._analysis
            row |= {k: self._analysis.stamp(row[k]) for k in ("start", "end", "raised") if k in row}
        return pd.DataFrame(rows, columns=list(columns))
