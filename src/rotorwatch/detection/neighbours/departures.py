"""Test whether a unit has left the consensus by more than chance and the physics allow.

Over each span, a unit's honest move against the consensus is taken as Gaussian, and half its χ² is
the evidence. The variance adds up what turns an angle: the loads' wander, the unit's own current
across the grid's reactance, and whatever moves the other units just now.
"""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours.groups import has_departed, select
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    HISTORY,
    REACTIVE,
    SHARED,
    SIGNALS,
    SPAN_COUNT,
    SPANS,
    TICK,
    VOLTAGE,
    moved,
    slot,
)
from rotorwatch.estimation.causes import PHASORS, SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind
from rotorwatch.estimation.guard import tuning as t

_ANGLE_NOISE = math.radians(0.16)  # a typical real unit's largest move in 4 s is 0.6°
_ANGLE_WANDER = math.radians(0.08)  # each √s, as governors and dispatch shift the flows
_VOLTAGE_NOISE = 0.0025  # pu; a step of a tap changer is no departure
_ANSWER_NOISE = math.radians(0.05)  # the least that the angle's answer to a current is known to
_TIE = math.radians(0.01)  # for each MW, for a unit that stands for an area and hangs on its ties
_SKEW = 0.02  # s between two PMUs' filters, which a change of frequency makes an angle
_LEARNING = TICK / 20.0  # a unit's usual move is learned over 20 s
_MOST_POLLED = 256  # units for a median; more would only cost time
_STEADY = 0.25  # share by which a drifting clock's rate may vary

DRIFTING = -1  # stands for the cause that has the rate in it


@routine
def measure_ranges(unit: Record, tick: int) -> None:
    """Find the range of the unit's own currents over each span."""
    for signal in range(ACTIVE, SIGNALS):
        at, back = slot(tick), 0
        low = high = unit.history[signal, at]
        for span in range(SPAN_COUNT):
            while back < SPANS[span]:
                back, at = back + 1, (at if at else HISTORY) - 1
                value = unit.history[signal, at]
                low, high = (value if value < low else low), (value if value > high else high)
            unit.range[signal, span] = high - low


@routine
def measure_moves(unit: Record, group: Record, tick: int) -> None:
    """Find the unit's move over each span, and learn how far its angle usually moves."""
    for signal in range(SHARED):
        for span in range(SPAN_COUNT):
            unit.move[signal, span] = moved(unit, group, signal, tick, SPANS[span])
    end = tick - SPANS[2]  # so far back that a forgery cannot raise its own limit in time
    explained = t.GREATEST_REACTANCE * abs(moved(unit, group, ACTIVE, end, SPANS[0]))
    excess = abs(moved(unit, group, ANGLE, end, SPANS[0])) - explained
    if not (math.isnan(excess) or unit.departed > end - SPANS[0] or end - SPANS[0] < unit.since):
        unit.scatter += _LEARNING * (excess * excess * (excess > 0) - unit.scatter)


@routine
def measure_spreads(group: Record, units: Any, members: Any, scratch: Any, tick: int) -> None:
    """Find how loosely the group holds just now: the lower median of its units' moves."""
    for span in range(SPAN_COUNT):
        for signal in range(SHARED):
            count = 0
            for member in members[:: 1 + len(members) // _MOST_POLLED]:
                unit = units[member]
                scratch[count] = abs(unit.move[signal, span])
                count += unit.present and not (
                    math.isnan(scratch[count]) or has_departed(unit, tick)
                )
            group.spread[signal, span] = select(scratch, count, (count - 1) // 2)


@inline
def angle_evidence(unit: Record, group: Record, span: int, tick: int) -> float:
    """Return the evidence in the angle's move over a span."""
    then = tick - SPANS[span]
    earlier = group.history[ANGLE, slot(then)] - group.history[ANGLE, slot(then - 1)]
    skew = _SKEW * (group.advance - earlier) / TICK
    reactance = max(0.8 * t.GREATEST_REACTANCE, _TIE * unit.mva)
    variance = (
        _ANGLE_NOISE**2 + _ANGLE_WANDER**2 * SPANS[span] * TICK + unit.scatter
        + (reactance * unit.range[ACTIVE, span]) ** 2
        + (t.LEAST_REACTANCE * unit.range[REACTIVE, span]) ** 2
        + (1.5 * group.spread[ANGLE, span]) ** 2  # the median size of a Gaussian is 0.67 σ
        + (0.0 if math.isnan(skew) else skew**2)
    )  # fmt: skip
    return float(0.5 * unit.move[ANGLE, span] ** 2 / variance)


@inline
def _voltage_evidence(unit: Record, group: Record, span: int) -> float:
    currents = unit.range[ACTIVE, span] + unit.range[REACTIVE, span]
    variance = _VOLTAGE_NOISE**2 + (0.8 * t.GREATEST_REACTANCE * currents) ** 2
    return float(
        0.5 * unit.move[VOLTAGE, span] ** 2 / (variance + (1.5 * group.spread[VOLTAGE, span]) ** 2)
    )


@inline
def _power_evidence(unit: Record, group: Record, span: int, tick: int) -> float:
    """Weigh a current that has moved, and an angle that has not answered, as `response` does."""
    move = min(abs(unit.move[ACTIVE, span]), unit.range[ACTIVE, span])
    if not move > t.LEAST_MOVE:
        return 0.0
    answer, largest = unit.least_reactance * move, 0.0
    for back in range(1, SPANS[span] + 1):
        turn = abs(moved(unit, group, ANGLE, tick, back))
        largest = turn if turn > largest else largest
    variance = _ANSWER_NOISE**2 + (1.5 * group.spread[ANGLE, span]) ** 2
    return float(answer * (0.5 * answer - largest) / variance)


@routine
def weigh_departure(unit: Record, group: Record, tick: int, threshold: float) -> None:
    """Put the evidence against a unit in its finding, with a cause if that passes the threshold."""
    finding, strongest, signal, longest, shortest = unit.finding, 0.0, -1, 0, 0
    for span in range(SPAN_COUNT):
        if tick - SPANS[span] < unit.since:
            break
        is_excused = tick < unit.unsettled_until and unit.move[ANGLE, span] * unit.direction >= 0
        found = (
            0.0 if is_excused else angle_evidence(unit, group, span, tick),
            _voltage_evidence(unit, group, span),
            _power_evidence(unit, group, span, tick),
        )
        for each in range(SHARED):
            strongest = found[each] if found[each] > strongest else strongest
            if found[each] > threshold and signal in (-1, each):
                shortest, signal, longest = span if signal < 0 else shortest, each, span
    unit.evidence[tick % len(unit.evidence)] = strongest
    finding.evidence = min(unit.evidence[0], unit.evidence[1], unit.evidence[2])
    finding.since = (tick - SPANS[shortest]) * TICK
    if not finding.evidence > threshold:
        return
    # A gradual forgery began before the span that first shows it.
    if longest == shortest and longest + 1 < SPAN_COUNT and tick - SPANS[longest + 1] >= unit.since:
        longest += abs(unit.move[signal, longest + 1]) > abs(unit.move[signal, longest])
    unit.departed, now, then = tick, slot(tick), slot(tick - SPANS[longest])
    if signal == ACTIVE:
        reactive = unit.history[REACTIVE, now] - unit.history[REACTIVE, then]
        active = unit.history[ACTIVE, now] - unit.history[ACTIVE, then]
        finding.offset = complex(active, reactive) * unit.history[VOLTAGE, now]
        finding.cause = Kind.UNANSWERED.value | SUSPECT_P | SUSPECT_Q
    elif signal == VOLTAGE:
        finding.offset = unit.move[VOLTAGE, longest] / unit.history[VOLTAGE, now]
        finding.cause = Kind.LONE_VOLTAGE.value | SUSPECT_U
    else:
        since_tick = moved(unit, group, ANGLE, tick, 1)  # the rows are a tick ahead of the check
        since_tick = 0.0 if math.isnan(since_tick) else since_tick
        finding.offset = 1j * (unit.move[ANGLE, longest] + since_tick)
        finding.cause = _angle_cause(unit, group, tick)


@inline
def _angle_cause(unit: Record, group: Record, tick: int) -> int:
    """A clock drifts in a straight line, a step stays, and data of another time wanders."""
    half = SPANS[0] // 2
    late, early = (
        moved(unit, group, ANGLE, tick, half),
        moved(unit, group, ANGLE, tick - half, half),
    )
    if not abs(late) > 0.5 * _ANGLE_NOISE:
        return Kind.APART.value | SUSPECT_PHI
    is_straight = abs(late - early) < _STEADY * abs(late) + _ANSWER_NOISE
    is_steady = (
        not abs(unit.move[ANGLE, 1]) > abs(2 * (late + early)) * (1 + _STEADY)
        and unit.move[ANGLE, 1] * late > 0
    )
    return DRIFTING if is_straight and is_steady else Kind.OTHER_TIME.value | PHASORS
