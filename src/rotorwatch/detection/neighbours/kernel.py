"""The compiled entry point: gather rows into ticks, judge each tick, and mark the rows after it."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch._base.compiled.intrinsics import prefetch
from rotorwatch.detection.neighbours.departures import (
    measure_moves,
    measure_ranges,
    measure_spreads,
    weigh_departure,
)
from rotorwatch.detection.neighbours.groups import (
    find_consensus,
    has_departed,
    is_off_line,
    leave,
    list_members,
    regroup,
)
from rotorwatch.detection.neighbours.islands import has_parted, note_events
from rotorwatch.detection.neighbours.state import (
    ANGLE,
    HISTORY,
    LEAST_GROUP,
    NEVER,
    PENDING,
    TICK,
    TICKS_A_SECOND,
    moved,
    relative,
)
from rotorwatch.detection.neighbours.ticks import close, compiled_tick_of, gather
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.models.angles import wrap


@inline
def _publish(unit: Record, group: Record, tick: int) -> None:
    """Say where the grid's angle is at the middle of the tick, and the unit's against it."""
    finding, place = unit.finding, relative(unit, group, ANGLE, tick)
    finding.angle, finding.slope = group.level[ANGLE], group.advance / TICK
    finding.spread = max(group.spread[ANGLE, 0], group.spread[ANGLE, 2])
    rate = moved(unit, group, ANGLE, tick, TICKS_A_SECOND)
    finding.rate = 0.0 if math.isnan(rate) else rate
    if not math.isnan(place):
        unit.usual = place if math.isnan(unit.usual) else unit.usual
        finding.apart = wrap(place - unit.usual)
        unit.usual += TICK / t.HOLD * finding.apart * (not has_departed(unit, tick))


@routine
def _judge_group(
    group: Record, units: Any, members: Any, scratch: Any, tick: int, threshold: float
) -> None:
    is_heard = find_consensus(group, units, members, scratch, tick)
    for member in members:
        unit = units[member]
        unit.finding.angle, unit.finding.cause, unit.finding.evidence = math.nan, 0, 0.0
        if unit.present and is_heard:
            measure_moves(unit, group, tick)
    if not is_heard:
        return
    note_events(group, units, members, tick)
    measure_spreads(group, units, members, scratch, tick)
    present, leaving, largest = 0, 0, 0.0
    for member in members:
        unit = units[member]
        # A ramp may be forged down to no current at all.
        if (
            unit.present
            and not has_departed(unit, tick)
            and (is_off_line(unit, tick) or has_parted(unit, group, tick))
        ):
            leave(unit)
        elif group.size < LEAST_GROUP:
            unit.finding.apart = math.nan
        else:
            _publish(unit, group, tick)
            if unit.present:
                weigh_departure(unit, group, tick, threshold)
                present += 1
                if unit.finding.cause and unit.finding.offset.real == 0:
                    # Count those that are on their way, and have not merely jumped.
                    leaving += 0.25 < unit.finding.rate / unit.move[ANGLE, 0] < 0.8
                    largest = max(largest, abs(unit.finding.apart))
    group.disputed = tick if leaving and 2 * leaving >= present else group.disputed
    for member in members[: len(members) * (tick - group.disputed < TICKS_A_SECOND)]:
        units[member].finding.cause, units[member].finding.offset = (
            Kind.DISAGREE.value,
            1j * largest,
        )


@routine
def _judge(memory: Any, tick: int) -> None:
    units, groups, members, scratch, clocks, threshold = memory
    list_members(units, groups, members)
    for number, unit in enumerate(units):
        prefetch(units[min(number + 1, len(units) - 1)])
        close(unit, tick)
        if unit.present:
            measure_ranges(unit, tick)
    for group in groups:
        if group.size:
            own = members[group.first : group.first + group.size]
            _judge_group(group, units, own, scratch, tick, threshold)
    if tick % TICKS_A_SECOND == 0:
        regroup(units, groups, clocks[0], tick)


@kernel
def run_check(memory: Any, rows: Any, horizon: int, is_tick_over: bool, findings: Any) -> None:
    """Take rows in the order of their times, and give each the finding of the ticks before it.

    Ticks from `horizon` on are left open, since more rows may come for them. If the open tick
    is known to be over, it is judged first.
    """
    units, clock = memory[0], memory[4][0]
    order, index, time, u, phi, p, q = rows
    if is_tick_over:
        _judge(memory, clock.next)
        clock.next += 1
    for position in range(len(index)):
        row = order[position] if len(order) else position
        tick = compiled_tick_of(time[row])
        due = tick if tick < horizon else horizon
        if clock.next == NEVER:
            clock.next = due
        # Beyond this many empty ticks, there is nothing left to forget.
        stop = clock.next + PENDING + HISTORY
        while clock.next < due:
            _judge(memory, clock.next)
            clock.next = clock.next + 1 if clock.next < stop else due
        unit, finding = units[index[row]], findings[row]
        if not 0 <= tick - clock.next < PENDING:
            clock.late += 1
            finding.apart = finding.angle = math.nan
            continue
        gather(unit, tick, time[row], u[row], phi[row], p[row], q[row])
        findings[row] = unit.finding
        finding.angle += finding.slope * (time[row] - (clock.next - 0.5) * TICK)
