"""The path that a group's units share: the median of where each of them says that it is."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.state import ANGLE, SHARED, slot
from rotorwatch.models.angles import wrap


@routine
def select(values: Any, count: int, rank: int) -> float:
    """Return the one of the first values that has this rank, in linear time. It reorders them."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low = left if right < rank else low
        high = right if rank < left else high
    return float(values[rank]) if count else 0.0


@inline
def standing(unit: Record) -> int:
    """Rank a unit as a witness: 3 if proven, 2 if not yet, 1 if suspect and 0 if silent."""
    if not unit.present:
        return 0
    return 1 if unit.suspicion.open else 2 + int(unit.proven)


@routine
def agree(group: Record, units: Any, members: Any, scratch: Any, tick: int) -> int:
    """Extend the group's path by a tick. Return the least standing that had a say, or 0."""
    best = second = 0
    for member in members:
        rank = standing(units[member])
        best, second = (rank, best) if rank > best else (best, rank if rank > second else second)
    now = slot(tick)
    for signal in range(SHARED):
        group.history[signal, now] = math.nan
        if not second:
            continue
        expected = group.level[signal] + group.advance * (signal == ANGLE)
        count = 0
        for member in members:
            unit = units[member]
            if standing(unit) >= second:
                scratch[count] = wrap(unit.history[signal, now] - unit.place[signal] - expected)
                count += 1
        below, above = select(scratch, count, (count - 1) // 2), select(scratch, count, count // 2)
        # Of two middle values, one is taken: their mean would halve the gap between two camps.
        level = expected + (below if abs(below) < abs(above) else above)
        if signal == ANGLE:
            group.advance = wrap(level - group.level[signal])
        group.level[signal] = group.history[signal, now] = level
        for member in members:
            unit = units[member]
            if unit.present:
                away = wrap(unit.history[signal, now] - unit.place[signal] - level)
                unit.place[signal] += t.FOLLOWING * away
    if second:
        group.heard = tick
    return second
