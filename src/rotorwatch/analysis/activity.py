"""What a filter did with each generator's samples, and the real disturbances that it saw."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.estimation.rows import DISTURBANCE_WORDS, MODE_WORDS, Mode
from rotorwatch.recording.table import seconds

SAME_DISTURBANCE = 1.0  # s; a fault and its clearing, or a reclosure, are one event
DISTURBANCE_COLUMNS = ("generator", "start", "end", "samples", "disturbance")
MODE_MEANINGS = {
    "tracking": "corrected by the data",
    "riding": "data set aside",
    "offline": "no current flows",
    "coasting": "no voltage to follow",
}


@dataclass
class _Disturbance:
    start: Any
    end: Any
    last_second: float
    samples: int = 0
    code: int = 0


@dataclass
class _Generator:
    modes: Counter[str] = field(default_factory=Counter)
    disturbances: list[_Disturbance] = field(default_factory=list)
    is_checked: bool | None = None  # against its neighbours; None where that check is off


class ActivityLog:
    """Takes estimates that may come in pieces."""

    def __init__(self) -> None:
        self._generators: dict[str, _Generator] = {}
        self._origin: Any = None

    def add(self, estimates: pd.DataFrame, apart: NDArray[np.float32] | None = None) -> None:
        """Take the next rows, and their angles against the neighbours if those were checked."""
        if estimates.empty:
            return
        time = estimates["time"]
        if self._origin is None and time.dtype.kind == "M":
            self._origin = time.iloc[0]
        names = estimates["generator"].astype("category").array
        cells = len(MODE_WORDS) * names.codes.astype(np.int64) + mode_codes(estimates)
        counts = np.bincount(cells)
        checked = None if apart is None else np.bincount(names.codes, np.isfinite(apart))
        for cell in np.flatnonzero(counts).tolist():
            name, mode = divmod(cell, len(MODE_WORDS))
            own = self._generators.setdefault(names.categories[name], _Generator())
            own.modes[MODE_WORDS[mode]] += int(counts[cell])
            own.is_checked = None if checked is None else own.is_checked or bool(checked[name])
        codes = disturbance_codes(estimates)
        disturbed = estimates.iloc[np.flatnonzero(codes)][["time", "generator"]]
        codes, second = codes[codes > 0], seconds(disturbed["time"], self._origin)
        for name, rows in disturbed.groupby("generator", observed=True).indices.items():
            found = self._generators[name].disturbances
            for run in np.split(rows, np.flatnonzero(np.diff(second[rows]) > SAME_DISTURBANCE) + 1):
                start, end = disturbed["time"].array[run[[0, -1]]]
                if not found or second[run[0]] - found[-1].last_second > SAME_DISTURBANCE:
                    found.append(_Disturbance(start, end, 0.0))
                last = found[-1]
                last.end, last.last_second = end, second[run[-1]]
                last.samples, last.code = last.samples + len(run), max(last.code, codes[run].max())

    def modes(self, generator: str) -> dict[str, int]:
        """Return the number of samples in each mode that occurred."""
        counts = self._generators.get(generator, _Generator()).modes
        return {mode: counts[mode] for mode in MODE_WORDS if counts[mode]}

    def is_checked(self, generator: str) -> bool | None:
        """Return whether its neighbours ever checked a generator, or None if none could."""
        return self._generators.get(generator, _Generator()).is_checked

    def disturbances(self) -> pd.DataFrame:
        """Return a row for each disturbance at each generator, in order of their starts."""
        rows = [
            (name, found.start, found.end, found.samples, DISTURBANCE_WORDS[found.code])
            for name, own in self._generators.items()
            for found in own.disturbances
        ]
        table = pd.DataFrame(rows, columns=list(DISTURBANCE_COLUMNS))
        return table.sort_values(["start", "generator"], kind="stable", ignore_index=True)


def mode_codes(estimates: pd.DataFrame) -> NDArray[np.int8]:
    """Return each row's `Mode`. A filter that states none is tracking."""
    return _codes(estimates, "mode", MODE_WORDS, Mode.TRACKING)


def disturbance_codes(estimates: pd.DataFrame) -> NDArray[np.int8]:
    """Return each row's `Disturbance`."""
    return _codes(estimates, "disturbance", DISTURBANCE_WORDS, 0)


def _codes(
    estimates: pd.DataFrame, column: str, words: tuple[str, ...], otherwise: int
) -> NDArray[np.int8]:
    if column not in estimates:
        return np.full(len(estimates), otherwise, np.int8)
    cells = estimates[column].astype("category").array
    known = [words.index(word) if word in words else otherwise for word in cells.categories]
    return np.array([*known, otherwise], np.int8)[cells.codes]  # code −1, empty, reads the last


def modes_in_words(modes: dict[str, int]) -> str:
    """Word the shares of the modes, as in "tracking 97 %, riding 3 % (data set aside)"."""
    total = sum(modes.values())
    if list(modes) == ["tracking"]:
        return "tracking throughout"
    return ", ".join(
        f"{mode} {_share(count / total)}" + f" ({MODE_MEANINGS[mode]})" * (mode != "tracking")
        for mode, count in modes.items()
    )


def _share(share: float) -> str:
    return "under 0.1 %" if share < 0.001 else f"{min(100 * share, 99.9 + (share == 1) / 10):.1f} %"
