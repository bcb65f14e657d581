"""Real events. After one, a unit may be in an island or out of step, and leave with no alarm.

An event is real if half of the group feels it at once, or if it is violent. A unit that alone is
jolted may leave only as the swing equation says: falling behind if it took on load.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours.departures import angle_evidence
from rotorwatch.detection.neighbours.groups import has_departed
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    NEVER,
    SPANS,
    TICK,
    TICKS_A_SECOND,
    VOLTAGE,
    moved,
    slot,
)
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.models.angles import wrap

_JOLT_SPAN = 3
_JOLTED, _STIRRED = 5.0, 3.0  # times the usual change, so that noise and oscillations are neither
_LEAST_CHANGE = 0.0006  # pu of active current, and rad of the angle off its course
_LONE_JOLT = 0.015  # pu; more than ambient power differs between two times
_VIOLENT = 0.2  # pu within the shortest span, as in a fault or a pole slip
_SLIPPING = math.radians(4) * TICK  # a tick, which is 11 mHz; an island is further off


@inline
def _suddenness(unit: Record, signal: int, change: float) -> float:
    """Return a change as a multiple of the usual one, which it then counts toward."""
    usual = unit.restlessness[signal]
    if not math.isnan(change):
        counted = min(abs(change), _LONE_JOLT + _STIRRED * usual)
        unit.restlessness[signal] += TICK / t.NOISE_MEMORY * (counted - usual)
    return float(abs(change) / (_LEAST_CHANGE + usual))


@inline
def _jolt(unit: Record, tick: int) -> float:
    return float(unit.history[ACTIVE, slot(tick)] - unit.history[ACTIVE, slot(tick - _JOLT_SPAN)])


@inline
def _is_violent(unit: Record, group: Record, tick: int) -> bool:
    """Whether the current has swung far, and the voltage moves with it."""
    turn, change = moved(unit, group, ANGLE, tick, 1), moved(unit, group, VOLTAGE, tick, 1)
    return bool(unit.range[ACTIVE, 0] > _VIOLENT and math.hypot(turn, change) > t.LEAST_FORGERY)


@routine
def note_events(group: Record, units: Any, members: Any, tick: int) -> None:
    """Unsettle the units that a real event may have parted from the group."""
    present, jolted, lately = 0, 0, tick - TICKS_A_SECOND
    for member in members:
        unit, angle = units[member], units[member].history[ANGLE]
        # An event jolts the power of a unit nearby. A heavy one far away only changes its speed.
        then = angle[slot(tick - _JOLT_SPAN)]
        lurch = wrap(angle[slot(tick)] - 2 * then + angle[slot(tick - 2 * _JOLT_SPAN)])
        of_power, of_angle = (
            _suddenness(unit, ACTIVE, _jolt(unit, tick)),
            _suddenness(unit, ANGLE, lurch),
        )
        unit.jolted = tick if of_power > _JOLTED else unit.jolted
        unit.stirred = tick if of_power > _STIRRED or of_angle > _STIRRED else unit.stirred
        present += unit.present
        jolted += unit.jolted >= lately
    for member in members:
        unit = units[member]
        if has_departed(unit, tick):
            continue
        has_felt = unit.stirred >= lately or not unit.present
        is_shared = (2 * jolted >= present and has_felt) or group.split >= lately
        is_jolted = unit.jolted == tick and abs(_jolt(unit, tick)) > _LONE_JOLT
        if is_shared or _is_violent(unit, group, tick) or unit.since == NEVER:
            unit.unsettled_until, unit.direction, unit.since = tick + SPANS[1], 0.0, tick
        elif is_jolted and tick >= unit.unsettled_until:
            unit.unsettled_until, unit.direction = tick + SPANS[0], -_jolt(unit, tick)


@inline
def has_parted(unit: Record, group: Record, tick: int) -> bool:
    """Whether an unsettled unit is slipping away as an island does, and has not merely jumped."""
    if tick >= unit.unsettled_until or unit.departed > tick - SPANS[-1]:
        return False
    now, before = moved(unit, group, ANGLE, tick, 1), moved(unit, group, ANGLE, tick - 2, 1)
    if not (abs(now) > _SLIPPING and now * before > _SLIPPING**2):
        return False
    if unit.direction and not (now * unit.direction > 0 and 1.2 < now / before < _JOLTED):
        return False  # one that is left with a load of its own gathers speed
    unit.unsettled_until = (
        tick + SPANS[0] if tick + SPANS[0] > unit.unsettled_until else unit.unsettled_until
    )
    if not angle_evidence(unit, group, 0, tick) > t.CHI2_95:
        return False
    group.split = tick if unit.direction == 0 else group.split  # there are islands now
    return True
