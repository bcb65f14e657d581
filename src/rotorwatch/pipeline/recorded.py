"""A recording as a source of blocks."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.estimation.block import Block
from rotorwatch.recording.columns import CHANNELS, INVALID
from rotorwatch.recording.table import concatenated, seconds

MOST_HELD = 1_500_000  # rows, which take about 200 MB


def recorded_blocks(
    chunks: Iterable[pd.DataFrame], names: Sequence[str], *, in_step: bool
) -> Iterator[Block]:
    """Yield a recording's rows, in its own order.

    Stages that compare generators need them `in_step`: every row of a block is then earlier than
    all rows of the next, as far as `MOST_HELD` allows.
    """
    positions = {name: position for position, name in enumerate(names)}
    dtype, origin, fraction = pd.CategoricalDtype(names), None, 0.0
    for table in _in_step(chunks, positions) if in_step else chunks:
        time = table["time"]
        if origin is None and time.dtype.kind == "M" and len(time):
            origin = time.iloc[0]
            fraction = origin.microsecond / 1e6 + origin.nanosecond / 1e9
        channels = {name: table[name].to_numpy() for name in CHANNELS if name in table}
        invalid = table[INVALID].to_numpy() > 0 if INVALID in table else np.empty(0, bool)
        generator, elapsed = _numbered(table, positions), seconds(time, origin)
        yield Block(generator, time.array, channels, invalid, elapsed, fraction, dtype, table)


def _numbered(table: pd.DataFrame, positions: dict[str, int]) -> NDArray[np.int32]:
    generators = table["generator"].astype("category").array
    known = [positions.get(name, -1) for name in generators.categories.tolist()]
    return np.array(known, np.int32).take(generators.codes)


def _in_step(chunks: Iterable[pd.DataFrame], positions: dict[str, int]) -> Iterator[pd.DataFrame]:
    """Hold rows until every generator has passed them, since none's time runs backwards."""
    latest, origin = np.full(len(positions), -np.inf), None
    held: list[pd.DataFrame] = []
    for chunk in chunks:
        if held:
            origin = held[0]["time"].iloc[0] if origin is None else origin
            latest[_numbered(held[-1], positions)] = seconds(held[-1]["time"], origin)
            is_full = sum(map(len, held)) >= MOST_HELD
            if is_full or latest.min() > seconds(held[0]["time"][:1], origin)[0]:
                table = concatenated(held)
                time = seconds(table["time"], origin)
                count = _rows_before(time, latest.min())
                if is_full and 2 * count < len(time):  # some generator has ended, or never began
                    count = max(count, _rows_before(time, time[-1]))
                    count = count if 2 * count >= len(time) else len(time)
                if count:
                    yield table.iloc[:count]
                held = [table.iloc[count:]] if count < len(table) else []
        held.append(chunk)
    if held:
        yield concatenated(held)


def _rows_before(time: NDArray[np.float64], limit: float) -> int:
    """Return the most leading rows that are earlier than the limit and than all the others."""
    rest = np.minimum.accumulate(np.append(time, limit)[::-1])[::-1]
    return int(np.flatnonzero(np.r_[True, np.maximum.accumulate(time) < rest[1:]])[-1])
