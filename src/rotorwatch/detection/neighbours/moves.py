"""How far each unit has moved against the consensus, and how far it may."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.consensus import select, standing
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    REACTIVE,
    SHARED,
    SIGNALS,
    SPAN_COUNT,
    VOLTAGE,
    relative,
    slot,
)
from rotorwatch.models.angles import wrap


@routine
def measure_swings(unit: Record, tick: int) -> None:
    """Find the range and the largest step of the unit's own voltage and currents over each span."""
    for signal in range(VOLTAGE, SIGNALS):
        at = slot(tick)
        low = high = later = unit.history[signal, at]
        step, back = 0.0, 0
        for span in range(SPAN_COUNT):
            while back < t.SPANS[span]:
                back, at = back + 1, (at if at else t.HISTORY) - 1
                value = unit.history[signal, at]
                if not math.isnan(value):
                    low, high = (value if value < low else low), (value if value > high else high)
                    step = abs(value - later) if abs(value - later) > step else step
                    later = value
            unit.swing[signal, span], unit.step[signal, span] = high - low, step


@routine
def measure_moves(unit: Record, group: Record, tick: int) -> None:
    """Find the unit's move over each span, and learn how far its angle usually moves."""
    for signal in range(SHARED):
        now = relative(unit, group, signal, tick)
        for span in range(SPAN_COUNT):
            then = relative(unit, group, signal, tick - t.SPANS[span])
            unit.move[signal, span] = wrap(now - then)
    now, last = relative(unit, group, ANGLE, tick), relative(unit, group, ANGLE, tick - 1)
    bend = abs(wrap(now - 2 * last + relative(unit, group, ANGLE, tick - 2)))
    if bend < t.LARGEST_JITTER and not unit.suspicion.open:
        unit.jitter += t.JITTER_LEARNING * (bend - unit.jitter)
    end = tick - t.SCATTER_LAG
    start = end - t.SPANS[0]
    angle = wrap(relative(unit, group, ANGLE, end) - relative(unit, group, ANGLE, start))
    current = relative(unit, group, ACTIVE, end) - relative(unit, group, ACTIVE, start)
    excess = abs(angle) - t.OWN_REACTANCE * abs(current)
    if not (math.isnan(excess) or unit.suspicion.open or start < unit.since):
        unit.scatter += t.SCATTER_LEARNING * (excess * excess * (excess > 0) - unit.scatter)


@inline
def _ramp(unit: Record, signal: int, span: int) -> float:
    """Return the size of the unit's own gradual move against the consensus, or 0 for a jump."""
    size = abs(unit.move[signal, span])
    size = unit.swing[signal, span] if size > unit.swing[signal, span] else size
    return float(size) if unit.step[signal, span] < t.LARGEST_STEP * size else 0.0


@routine
def measure_spreads(group: Record, units: Any, members: Any, scratch: Any, least: int) -> None:
    """Find how loosely the group holds just now, and the most power that one unit is shifting.

    The spread is the median distance of the witnesses' moves from their median. Two halves that
    drift apart must not pass for one loose group: the spread is then that within one of them.
    """
    polled = members[:: 1 + len(members) // t.MOST_POLLED]
    for span in range(SPAN_COUNT):
        for signal in range(ACTIVE):
            count = 0
            for member in polled:
                unit = units[member]
                if standing(unit) >= least and not math.isnan(unit.move[signal, span]):
                    scratch[count] = unit.move[signal, span]
                    count += 1
            above = select(scratch, count, count // 2)
            middle = select(scratch, count, (count - 1) // 2)
            for position in range(count):
                scratch[position] = abs(scratch[position] - middle)
            spread = select(scratch, count, (count - 1) // 2)
            if above - middle > t.CAMPS * spread:
                spread = select(scratch, count, count // 4)
            group.spread[signal, span] = spread
        group.transfer[span], count = 0.0, 0
        for member in polled:
            if standing(units[member]) >= least:
                scratch[count] = units[member].swing[REACTIVE, span]
                count += 1
        group.reactive[span] = select(scratch, count, count // 2)
    for member in members:
        unit = units[member]
        for span in range(SPAN_COUNT):
            transfer = unit.mva * _ramp(unit, ACTIVE, span)
            if transfer > group.transfer[span] and standing(unit) > 1:
                group.transfer[span] = transfer


@inline
def _exposure(unit: Record, group: Record, span: int) -> float:
    """Return how much nearer than most a unit is to what moves the flows, by its reactive swing."""
    ratio = unit.swing[REACTIVE, span] / group.reactive[span]
    return float(t.MOST_EXPOSURE if ratio > t.MOST_EXPOSURE else ratio if ratio > 1 else 1.0)


@routine
def angle_limit(unit: Record, group: Record, span: int, tick: int) -> float:
    """Return how far a unit's angle may honestly move against the consensus over a span."""
    then = tick - t.SPANS[span]
    earlier = group.history[ANGLE, slot(then)] - group.history[ANGLE, slot(then - 1)]
    skew = t.TIME_SKEW * abs(group.advance - earlier) / t.TICK
    tie = t.ANGLE_PER_MEGAWATT * unit.mva  # a unit that stands for a whole area hangs on its ties
    return float(
        t.ANGLE_FLOOR
        + t.ANGLE_CREEP * t.SPANS[span]
        + (tie if tie > t.ANGLE_PER_CURRENT else t.ANGLE_PER_CURRENT) * unit.swing[ACTIVE, span]
        + t.ANGLE_PER_REACTIVE * unit.swing[REACTIVE, span]
        + t.ANGLE_PER_MEGAWATT * group.transfer[span]
        + t.SPREADS * group.spread[ANGLE, span] * _exposure(unit, group, span)
        + t.SCATTERS * math.sqrt(unit.scatter)
        + (0.0 if math.isnan(skew) else skew)
    )


@inline
def _is_unanswered(unit: Record, group: Record, span: int) -> bool:
    """Whether the current has moved, and the angle less than a step-up transformer demands."""
    ramp = _ramp(unit, ACTIVE, span)
    hidden = t.ANSWER_FLOOR + t.ANSWER_SPREADS * group.spread[ANGLE, span]
    answer = abs(unit.move[ANGLE, span]) + hidden
    return bool(ramp > t.LEAST_RAMP and answer < unit.least_reactance * ramp)


@inline
def _voltage_limit(unit: Record, group: Record, span: int) -> float:
    currents = unit.swing[ACTIVE, span] + unit.swing[REACTIVE, span]
    spread = group.spread[VOLTAGE, span]
    return float(t.VOLTAGE_FLOOR + t.VOLTAGE_PER_CURRENT * currents + t.SPREADS * spread)


@routine
def departure(unit: Record, group: Record, tick: int) -> tuple[int, int]:
    """Return the signal and the shortest span of a move that nothing explains, or −1 twice."""
    for span in range(SPAN_COUNT):
        if tick - t.SPANS[span] < unit.since:
            break
        angle = abs(unit.move[ANGLE, span])
        if angle > t.ANGLE_FLOOR and angle > angle_limit(unit, group, span, tick):
            return ANGLE, span
        if _is_unanswered(unit, group, span):
            return ACTIVE, span
        if _ramp(unit, VOLTAGE, span) > _voltage_limit(unit, group, span):
            return VOLTAGE, span
    return -1, -1
