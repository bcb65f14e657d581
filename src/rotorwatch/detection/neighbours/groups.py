"""Learn who moves with whom, and the path that each group shares: its consensus."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    HISTORY,
    MOST_GROUPS,
    NEVER,
    NO_GROUP,
    REACTIVE,
    SHARED,
    SPANS,
    TICK,
    TICKS_A_SECOND,
    moved,
    relative,
    slot,
)
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.models.angles import wrap

_FOLLOWING = TICK / 2.0  # a unit's place in the consensus follows it over 2 s
_COHERENT = math.radians(1.2)  # twice a typical real unit's largest move in 4 s
_PROOF = 2 * t.DECISIVE_ODDS  # the log odds that make a member
_MOST_A_SECOND = 2.0  # of those, since successive seconds are much alike
_MOST_DOUBT = -2 * _PROOF  # two grids that were seen apart do meet by chance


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
def is_off_line(unit: Record, tick: int) -> bool:
    """Whether the unit carries no current, so that nothing ties its angle to the others."""
    now = slot(tick)
    return bool(abs(unit.history[ACTIVE, now]) + abs(unit.history[REACTIVE, now]) < t.NO_CURRENT)


@inline
def has_departed(unit: Record, tick: int) -> bool:
    """Whether the last tick found the unit away from the others."""
    return bool(unit.departed >= tick - 1)


@routine
def find_consensus(group: Record, units: Any, members: Any, scratch: Any, tick: int) -> bool:
    """Extend the group's path by the median of where its units say that it is, if any say."""
    present = in_place = 0
    for member in members:
        present += units[member].present
        in_place += units[member].present and not has_departed(units[member], tick)
    for signal in range(SHARED):
        expected, count = group.level[signal] + group.advance * (signal == ANGLE), 0
        for member in members:
            unit = units[member]
            scratch[count] = wrap(unit.history[signal, slot(tick)] - unit.place[signal] - expected)
            votes = unit.present and (in_place < 2 or not has_departed(unit, tick))
            count += votes and not math.isnan(scratch[count])
        below, above = select(scratch, count, (count - 1) // 2), select(scratch, count, count // 2)
        # Of two middle values, one is taken: their mean would halve the gap between two camps.
        level = expected + (below if abs(below) < abs(above) else above)
        if signal == ANGLE:
            group.advance = (
                level - group.level[signal] if group.heard == tick - 1 else group.advance
            )
        group.level[signal] = level
        group.history[signal, slot(tick)] = level if count else math.nan
        for member in members:
            unit = units[member]
            away = unit.history[signal, slot(tick)] - level
            if unit.present and math.isnan(unit.place[signal]):
                unit.place[signal] = away
            elif unit.present:
                unit.place[signal] += _FOLLOWING * wrap(away - unit.place[signal])
    group.heard = tick if present else group.heard
    return not math.isnan(group.history[ANGLE, slot(tick)])


@inline
def leave(unit: Record) -> None:
    """Take a unit out of its group. It must show again that it belongs."""
    if unit.group != NO_GROUP:
        unit.coherence[unit.group] = 0.0
    unit.group, unit.usual, unit.departed = NO_GROUP, math.nan, NEVER
    unit.finding.angle = unit.finding.apart = math.nan
    unit.finding.cause = unit.finding.evidence = 0


@routine
def _join(unit: Record, groups: Any, number: int, tick: int) -> None:
    leave(unit)
    unit.group, unit.since = number, max(unit.since, tick - SPANS[1])
    for signal in range(SHARED):
        unit.place[signal] = relative(unit, groups[number], signal, tick)


@inline
def _weigh_coherence(unit: Record, group: Record, number: int, tick: int) -> bool:
    """Add a second to the odds that a unit is in a group's grid. Say if it kept with the group.

    Another grid's angle would leave the group's by about as much as that has itself left a straight
    line. So two grids that are merely both steady show nothing.
    """
    mismatch, path = abs(moved(unit, group, ANGLE, tick, SPANS[1])), group.history[ANGLE]
    for back in range(TICKS_A_SECOND, SPANS[1], TICKS_A_SECOND):
        meanwhile = abs(moved(unit, group, ANGLE, tick, back))
        mismatch = meanwhile if meanwhile > mismatch else mismatch
    bend = abs(path[slot(tick)] - 2 * path[slot(tick - SPANS[1])] + path[slot(tick - SPANS[2])])
    keeps_up = not mismatch > _COHERENT + t.GREATEST_REACTANCE * unit.range[ACTIVE, 1]
    if not keeps_up:
        unit.coherence[number] = max(unit.coherence[number] - _MOST_A_SECOND, _MOST_DOUBT)
    elif bend > mismatch:
        floor = 0.1 * _COHERENT
        odds, least = math.log(bend / (3 * mismatch + floor)), 0.5 * (bend > mismatch + floor)
        unit.coherence[number] += min(max(odds, least), _MOST_A_SECOND)
    return keeps_up


@routine
def _found(units: Any, number: int, groups: Any, tick: int) -> None:
    """Start a group around a unit, if there is room."""
    for vacant in range(MOST_GROUPS - 1, -1, -1):
        group = groups[vacant]
        if not group.size:
            for signal in range(SHARED):
                group.level[signal] = units[number].history[signal, slot(tick)]
                for at in range(HISTORY):
                    group.history[signal, at] = units[number].history[signal, at]
            group.advance = group.level[ANGLE] - group.history[ANGLE, slot(tick - 1)]
            group.size, group.founded, group.heard = 1, tick, tick
            for unit in units:
                unit.coherence[vacant] = 0.0
            _join(units[number], groups, vacant, tick)
            return


@routine
def regroup(units: Any, groups: Any, clock: Record, tick: int) -> None:
    """Once a second: move each unit to the largest group whose grid it has shown to be its own."""
    clock.seed += 1  # each has its turn to found a group
    for turn in range(len(units)):
        position = (turn + clock.seed) % len(units)
        unit = units[position]
        recent = unit.history[ANGLE, slot(tick)] + unit.history[ANGLE, slot(tick - 1)]
        if math.isnan(recent) or is_off_line(unit, tick) or has_departed(unit, tick):
            continue
        best, is_matched = unit.group, unit.group != NO_GROUP
        for number in range(MOST_GROUPS):
            group, size = groups[number], groups[best].size if best != NO_GROUP else 0
            if (
                number != best
                and group.heard == tick
                and group.size > size - (number < best)
                and group.size
            ):
                keeps_up = _weigh_coherence(unit, group, number, tick)
                is_shown = keeps_up and not math.isnan(moved(unit, group, ANGLE, tick, SPANS[1]))
                is_proven = unit.coherence[number] > _PROOF or number == unit.stated
                best = number if is_shown and is_proven else best
                is_matched |= keeps_up
        if best != unit.group:
            _join(unit, groups, best, tick)
        elif not is_matched:
            _found(units, position, groups, tick)
        elif (
            best not in (NO_GROUP, unit.stated)
            and groups[best].size == 1
            and tick - groups[best].founded > 3 * HISTORY
        ):
            leave(unit)  # nobody has joined it, so it makes room


@routine
def list_members(units: Any, groups: Any, members: Any) -> None:
    """Sort the units by group into `members`."""
    for group in groups:
        group.size = 0
    for unit in units:
        if unit.group != NO_GROUP:
            groups[unit.group].size += 1
    end = 0
    for group in groups:
        group.first = end = end + group.size
    for number in range(len(units)):
        if units[number].group != NO_GROUP:
            group = groups[units[number].group]
            group.first -= 1
            members[group.first] = number
