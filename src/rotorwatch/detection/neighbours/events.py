"""Real events. After one, a unit may be in an island or out of step, and leave with no alarm.

An event is real if most of the group feels it at once, or if it is violent. A unit that alone
is jolted may leave only as the swing equation says: falling behind if it took on load.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.moves import angle_limit
from rotorwatch.detection.neighbours.state import ACTIVE, ANGLE, REACTIVE, slot
from rotorwatch.models.angles import wrap


@inline
def _usual(unit: Record, signal: int, change: float, most: float) -> float:
    """Return the usual size of a change, and then count this one toward it."""
    usual = unit.restlessness[signal]
    if not math.isnan(change):
        unit.restlessness[signal] += t.JOLT_LEARNING * ((change if change < most else most) - usual)
    return float(usual)


@inline
def _note_jolt(unit: Record, tick: int) -> None:
    """An event jolts the power of a unit nearby. A heavy one far away is only stirred."""
    now, then = slot(tick), slot(tick - t.JOLT_SPAN)
    jolt = unit.history[ACTIVE, now] - unit.history[ACTIVE, then]
    earlier = unit.history[ANGLE, slot(tick - 2 * t.JOLT_SPAN)]
    lurch = abs(wrap(unit.history[ANGLE, now] - 2 * unit.history[ANGLE, then] + earlier))
    usual_jolt = _usual(unit, ACTIVE, abs(jolt), t.LONE_JOLT)
    usual_lurch = _usual(unit, ANGLE, lurch, t.ANGLE_FLOOR)
    unit.jolt = 0.0
    if abs(jolt) > t.LEAST_JOLT + t.JOLT_RATIO * usual_jolt:
        unit.jolt, unit.jolted = jolt, tick
    if (
        abs(jolt) > t.LEAST_STIR + t.STIR_RATIO * usual_jolt
        or lurch > t.LEAST_LURCH + t.STIR_RATIO * usual_lurch
    ):
        unit.stirred = tick


@routine
def note_events(group: Record, units: Any, members: Any, tick: int) -> None:
    """Unsettle the units that a real event, or a silence, may have parted from the group."""
    present = jolted = 0
    for member in members:
        unit = units[member]
        if unit.present:
            _note_jolt(unit, tick)
            present += 1
            jolted += tick - unit.jolted <= t.SAME_EVENT
    shaken = 2 * jolted >= present
    # Once a unit has parted in an event that the group felt, there are islands.
    split = tick - group.split <= t.SAME_EVENT
    if shaken:
        group.shaken = tick
    for member in members:
        unit = units[member]
        if not unit.present:
            continue
        shared = split or (shaken and tick - unit.stirred <= t.SAME_EVENT)
        if shared or unit.swing[ACTIVE, 0] > t.VIOLENT or tick - unit.heard > t.LONGEST_GAP:
            unit.unsettled, unit.direction = t.SETTLING, 0.0
        elif abs(unit.jolt) > t.LONE_JOLT and not unit.unsettled:
            unit.unsettled, unit.direction = t.SETTLING, -unit.jolt
        unit.heard = tick


@inline
def is_off_line(unit: Record, tick: int) -> bool:
    """Whether the unit carries no current, so that nothing ties its angle to the others."""
    now = slot(tick)
    return bool(abs(unit.history[ACTIVE, now]) + abs(unit.history[REACTIVE, now]) < t.OFF_LINE)


@inline
def has_parted(unit: Record, group: Record, tick: int) -> bool:
    """Follow an unsettled unit until it keeps with the group again, or say that it has left."""
    if not unit.unsettled:
        return False
    move = unit.move[ANGLE, 0]
    if move * unit.direction < 0:
        move = 0.0
    explained = t.OWN_REACTANCE * unit.swing[ACTIVE, 0] + t.SCATTERS * math.sqrt(unit.scatter)
    slipping = abs(move) > t.ANGLE_FLOOR + explained
    if slipping or (unit.direction == 0 and unit.unsettled == t.SETTLING):
        unit.since = tick
    unit.unsettled = t.SETTLING if slipping else unit.unsettled - 1
    parted = slipping and abs(move) > angle_limit(unit, group, 0, tick)
    if parted and tick - group.shaken <= t.SETTLING:
        group.split = tick
    return bool(parted)
