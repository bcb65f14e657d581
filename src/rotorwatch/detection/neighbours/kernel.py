"""The compiled entry point: gather rows into ticks, judge each tick, and mark the rows after it."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch._base.compiled.intrinsics import prefetch
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.consensus import agree
from rotorwatch.detection.neighbours.events import has_parted, is_off_line, note_events
from rotorwatch.detection.neighbours.groups import leave, list_members, regroup
from rotorwatch.detection.neighbours.moves import measure_moves, measure_spreads, measure_swings
from rotorwatch.detection.neighbours.state import ANGLE, NEVER, Diagnosis, relative
from rotorwatch.detection.neighbours.suspicion import follow, watch
from rotorwatch.detection.neighbours.ticks import close, compiled_tick_of, gather
from rotorwatch.models.angles import wrap


@inline
def _publish(unit: Record, group: Record, tick: int, disputed: bool) -> None:
    finding, suspicion = unit.finding, unit.suspicion
    finding.apart = wrap(relative(unit, group, ANGLE, tick) - unit.usual)
    finding.rate = finding.correction = finding.level_error = 0.0
    finding.angle_error = unit.shift
    if not suspicion.open:
        unit.usual += t.USUAL * finding.apart
        if finding.verdict == Diagnosis.NONE.value and unit.shift:
            finding.verdict = Diagnosis.SHIFTED.value
    elif suspicion.signal == ANGLE:
        finding.verdict, finding.rate = suspicion.verdict, suspicion.rate
        finding.angle_error += suspicion.peak
        steady = tick - suspicion.jumped > t.RATE_SPAN
        if suspicion.verdict == Diagnosis.DRIFT.value and steady and not disputed:
            finding.correction = suspicion.offset
    else:
        finding.verdict, finding.level_error = suspicion.verdict, suspicion.peak
    if disputed:
        finding.verdict = Diagnosis.DISAGREE.value


@routine
def _judge_group(group: Record, units: Any, members: Any, scratch: Any, tick: int) -> None:
    least = agree(group, units, members, scratch, tick)
    if not least:
        return
    note_events(group, units, members, tick)
    witnesses = suspects = 0
    for member in members:
        unit = units[member]
        if unit.present:
            measure_moves(unit, group, tick)
            witnesses += unit.proven
            suspects += unit.suspicion.open
    measure_spreads(group, units, members, scratch, least)
    disputed, error = suspects > 0 and 2 * suspects >= witnesses, 0.0
    for member in members:
        unit = units[member]
        if not unit.present:
            continue
        unit.finding.verdict, unit.finding.apart = Diagnosis.NONE.value, math.nan
        checked = unit.proven and group.proven >= t.LEAST_GROUP
        suspicion, idle = unit.suspicion, is_off_line(unit, tick)
        if suspicion.open:
            # A ramp may be forged down to no current at all, but an idle unit's angle is free.
            gone = idle and suspicion.signal == ANGLE
        else:
            gone = idle or has_parted(unit, group, tick)
        if gone:
            suspicion.open, checked, unit.former = False, False, unit.usual
            leave(unit, group)
        elif checked and not suspicion.open and not (unit.unsettled and unit.direction == 0):
            watch(unit, group, tick)
        if suspicion.open:
            follow(unit, group, tick, disputed)
        if checked or suspicion.open:
            _publish(unit, group, tick, disputed)
            error = unit.finding.angle_error if unit.finding.angle_error > error else error
    for member in members[: len(members) * disputed]:
        units[member].finding.angle_error = error


@routine
def _judge(units: Any, groups: Any, members: Any, scratch: Any, clock: Record, tick: int) -> None:
    for number, unit in enumerate(units):
        prefetch(units[min(number + 1, len(units) - 1)])
        close(unit, tick)
        if unit.present:
            measure_swings(unit, tick)
        if unit.group < 0 or tick - groups[unit.group].heard > t.LONGEST_GAP:
            unit.finding.verdict, unit.finding.apart = Diagnosis.NONE.value, math.nan
    for group in groups:
        if group.size:
            own = members[group.first : group.first + group.size]
            _judge_group(group, units, own, scratch, tick)
    if tick % t.TICKS_A_SECOND == 0:
        regroup(units, groups, members, clock, tick)
    list_members(units, groups, members)


@kernel
def run_check(memory: Any, rows: Any, horizon: int, is_tick_over: bool, findings: Any) -> None:
    """Take rows in the order of their times, and give each the finding of the ticks before it.

    Ticks from `horizon` on are left open, since more rows may come for them. If the open tick
    is known to be over, it is judged first.
    """
    units, groups, members, scratch, clocks = memory
    order, index, time, u, phi, p, q = rows
    clock = clocks[0]
    if is_tick_over:
        _judge(units, groups, members, scratch, clock, clock.next)
        clock.next += 1
    for position in range(len(index)):
        row = order[position] if len(order) else position
        tick = compiled_tick_of(time[row])
        due = tick if tick < horizon else horizon
        if clock.next == NEVER:
            clock.next = due
        # Beyond this many empty ticks, there is nothing left to forget.
        stop = clock.next + t.PENDING + t.HISTORY
        while clock.next < due:
            _judge(units, groups, members, scratch, clock, clock.next)
            clock.next = clock.next + 1 if clock.next < stop else due
        unit, finding = units[index[row]], findings[row]
        if not 0 <= tick - clock.next < t.PENDING:
            clock.late += 1
            finding.apart = math.nan
            continue
        gather(unit, tick, time[row], u[row], phi[row], p[row], q[row])
        findings[row] = unit.finding
        unit.finding.vouched = False
        if finding.correction:
            finding.correction += finding.rate * (time[row] - (unit.heard + 0.5) * t.TICK)
