"""Check a recording that comes in chunks, whatever the order of its generators.

A generator's time never runs backwards. So once every generator has reached the latest tick of
the chunks in hand, no row can follow that belongs before them. Until then they are held.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rotorwatch.detection.neighbours.check import Findings, Floats, NeighbourCheck
from rotorwatch.detection.neighbours.ticks import tick_of
from rotorwatch.detection.neighbours.tuning import LEAST_GROUP
from rotorwatch.recording.columns import REQUIRED_CHANNELS

MOST_HELD = 1_500_000  # rows, which take about 200 MB
LATE_ROWS = (
    "{:,} rows were not checked against the other generators: they come after rows of a later "
    f"time, and only {MOST_HELD:,} rows are held in memory. Sort the file by time"
)
ChunkT = TypeVar("ChunkT")


class Piece(NamedTuple, Generic[ChunkT]):
    """A chunk, and its rows as the check takes them."""

    chunk: ChunkT
    generator: NDArray[np.int32]
    time: Floats
    channels: dict[str, Floats]


def checked_pieces(
    check: NeighbourCheck, pieces: Iterable[Piece[ChunkT]]
) -> Iterator[tuple[Piece[ChunkT], Findings | None]]:
    """Yield each piece with its findings, or with None while there are too few generators."""
    held: list[Piece[ChunkT]] = []
    latest = np.full(check.size, -np.inf)
    for piece in pieces:
        held.append(piece)
        latest[piece.generator] = piece.time
        complete = latest.min() > -np.inf and tick_of(latest.min()) >= tick_of(latest.max())
        if complete or sum(len(each.time) for each in held) >= MOST_HELD:
            yield from _release(check, held, latest)
    yield from _release(check, held, latest)


def _release(
    check: NeighbourCheck, held: list[Piece[ChunkT]], latest: Floats
) -> Iterator[tuple[Piece[ChunkT], Findings | None]]:
    findings = None
    if held and np.isfinite(latest).sum() >= LEAST_GROUP:
        findings = check.take_recorded(
            _joined([piece.generator for piece in held]),
            _joined([piece.time for piece in held]),
            {name: _joined([p.channels[name] for p in held]) for name in REQUIRED_CHANNELS},
        )
    elif held:
        check.skip_to(latest.max())
    start = 0
    while held:
        piece = held.pop(0)
        yield piece, None if findings is None else findings[start : start + len(piece.time)]
        start += len(piece.time)


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
