"""Learn who moves with whom.

A unit joins a group whose recent path its own does not contradict. It is proven, and only then
judged, once it has also shared that path's bends: the wander that no other grid has.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.events import is_off_line
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    NEVER,
    NO_GROUP,
    SHARED,
    relative,
    slot,
)
from rotorwatch.models.angles import wrap


@routine
def _mismatch(one: Any, other: Any, tick: int, span: int) -> float:
    """Return the range of the angle between two histories, or NaN if they overlap too little."""
    first, low, high, count = math.nan, 0.0, 0.0, 0
    for back in range(span):
        at = slot(tick - back)
        between = one[ANGLE, at] - other[ANGLE, at]
        if not math.isnan(between):
            first = between if count == 0 else first
            moved = wrap(between - first)
            low, high = (moved if moved < low else low), (moved if moved > high else high)
            count += 1
    return high - low if count >= t.LEAST_OVERLAP * span else math.nan


@routine
def _bend(path: Any, tick: int, span: int) -> float:
    """Return how far a path has lately been from a straight line."""
    end, bend = path[ANGLE, slot(tick)], 0.0
    slope = (end - path[ANGLE, slot(tick - span)]) / span
    for back in range(span):
        off = abs(path[ANGLE, slot(tick - back)] - end + slope * back)
        bend = off if off > bend else bend
    return bend


@routine
def _shares_bends(history: Any, group: Record, tick: int) -> bool:
    """Whether a history follows a group's bends. Over the longer stretch they outgrow swings."""
    for span in (t.COMPARED, t.COMPARED_LONG):
        bend = _bend(group.history, tick, span)
        mismatch = _mismatch(history, group.history, tick, span)
        if bend > t.LEAST_BEND and mismatch < t.CLOSENESS * bend:
            return True
    return False


@inline
def _allowance(unit: Record) -> float:
    return float(t.ANGLE_FLOOR + t.ANGLE_PER_CURRENT * unit.swing[ACTIVE, 1])


@inline
def _is_free(unit: Record, tick: int) -> bool:
    return bool(unit.group == NO_GROUP and unit.present and not is_off_line(unit, tick))


@inline
def _doubt_more(one: Record) -> None:
    one.proofs = 0.0
    one.doubt += t.DOUBT_A_SECOND * (one.doubt < t.MOST_DOUBT)


@inline
def leave(unit: Record, group: Record) -> None:
    """Take a unit out of its group."""
    group.proven -= unit.proven
    unit.group, unit.proven, unit.proofs = NO_GROUP, False, 0.0


@routine
def _join(unit: Record, groups: Any, number: int, tick: int) -> None:
    unit.group = number
    for signal in range(SHARED):
        unit.place[signal] = relative(unit, groups[number], signal, tick)


@routine
def _find_group(unit: Record, groups: Any, tick: int) -> None:
    """Put a free unit in the largest group that it does not contradict, if there is one."""
    best, size, apart = NO_GROUP, 0, False
    for number in range(t.MOST_GROUPS):
        group = groups[number]
        if group.size > size and group.heard == tick:
            mismatch = _mismatch(unit.history, group.history, tick, t.COMPARED)
            apart |= mismatch > _allowance(unit)
            if mismatch <= _allowance(unit):
                best, size = number, group.size
    if size:
        _join(unit, groups, best, tick)
    elif apart:
        _doubt_more(unit)


@routine
def _found_group(units: Any, groups: Any, clock: Record, tick: int) -> None:
    """Start a group around the next free unit in turn. It lapses if no other joins it."""
    vacant = 0
    while vacant < t.MOST_GROUPS and groups[vacant].size:
        vacant += 1
    for _ in range(len(units) * (vacant < t.MOST_GROUPS)):
        clock.seed = (clock.seed + 1) % len(units)
        seed, group = units[clock.seed], groups[vacant]
        if _is_free(seed, tick):
            for signal in range(SHARED):
                group.level[signal] = seed.history[signal, slot(tick)]
                for at in range(t.HISTORY):
                    group.history[signal, at] = seed.history[signal, at]
            group.advance = group.proofs = 0.0
            group.shaken = group.split = NEVER
            group.size, group.heard, group.doubt = 1, tick, seed.doubt
            return


@routine
def _should_merge(groups: Any, number: int, tick: int) -> bool:
    """Whether a group has shared the bends of a larger one for long enough to be part of it."""
    group, shared, apart = groups[number], False, False
    for other in range(t.MOST_GROUPS):
        if groups[other].size > group.size - (other < number):
            mismatch = _mismatch(group.history, groups[other].history, tick, t.COMPARED)
            if mismatch <= t.ANGLE_FLOOR:
                group.proofs += _shares_bends(group.history, groups[other], tick)
                shared = True
            apart |= mismatch > t.ANGLE_FLOOR
    if apart and not shared:
        _doubt_more(group)
    return bool(group.proofs >= t.PROOFS + group.doubt)


@routine
def regroup(units: Any, groups: Any, members: Any, clock: Record, tick: int) -> None:
    """Once a second: prove or drop the members on trial, merge groups, and place free units."""
    for number in range(t.MOST_GROUPS):
        group = groups[number]
        if not group.size:
            continue
        merging = _should_merge(groups, number, tick)
        for position in range(group.first, group.first + group.size):
            unit = units[members[position]]
            if unit.group != number or unit.suspicion.open:
                continue
            if merging:
                proofs = t.PROOFS * unit.proven  # its group has given them on its behalf
                leave(unit, group)
                unit.proofs, unit.doubt = proofs, 0.0
            elif not unit.proven:
                mismatch = _mismatch(unit.history, group.history, tick, t.COMPARED)
                unit.proofs += _shares_bends(unit.history, group, tick)
                if mismatch > _allowance(unit):
                    leave(unit, group)
                elif unit.proofs >= t.PROOFS + unit.doubt:
                    unit.proven, unit.doubt, unit.usual = True, 0.0, unit.place[ANGLE]
    _found_group(units, groups, clock, tick)
    for unit in units:
        if _is_free(unit, tick):
            _find_group(unit, groups, tick)


@routine
def list_members(units: Any, groups: Any, members: Any) -> None:
    """Sort the units by group into `members`. A group of one lapses."""
    for group in groups:
        group.size = group.proven = 0
    for unit in units:
        if unit.group != NO_GROUP:
            groups[unit.group].size += 1
    end = 0
    for group in groups:
        group.size *= group.size > 1
        group.first = end = end + group.size
    for number in range(len(units)):
        unit = units[number]
        if unit.group != NO_GROUP:
            group = groups[unit.group]
            group.proven += unit.proven
            if group.size:
                group.first -= 1
                members[group.first] = number
            else:
                unit.suspicion.open = False
                leave(unit, group)
