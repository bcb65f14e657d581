"""From a unit's departure to its return: when the alarm starts, what it says, and when it ends."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.detection.neighbours.moves import departure
from rotorwatch.detection.neighbours.state import (
    ACTIVE,
    ANGLE,
    NEVER,
    SHARED,
    SIGNALS,
    SPAN_COUNT,
    Diagnosis,
    relative,
    slot,
)
from rotorwatch.models.angles import wrap


@inline
def _is_way_back(unit: Record, group: Record, span: int, tick: int) -> bool:
    """Whether the angle has only jumped back to an older place: the end of an unseen forgery."""
    now, near = relative(unit, group, ANGLE, tick), t.RETURNED * abs(unit.move[ANGLE, span])
    back = abs(wrap(now - unit.former)) < near
    for longer in range(span + 1, SPAN_COUNT):
        back |= abs(unit.move[ANGLE, longer]) < near and tick - t.SPANS[longer] >= unit.since
    jump = wrap(now - relative(unit, group, ANGLE, tick - t.STRIKES - 1))
    return bool(back and abs(jump) > (1 - t.LARGEST_STEP) * abs(unit.move[ANGLE, span]))


@routine
def _forget_absence(unit: Record, group: Record, tick: int) -> None:
    """Rewrite the unit's history as if it had always been where it now is."""
    for signal in range(SIGNALS):
        for past in range(tick - t.HISTORY + 1, tick):
            moved = 0.0
            if signal < SHARED:
                moved = group.history[signal, slot(past)] - group.history[signal, slot(tick)]
            unit.history[signal, slot(past)] = unit.history[signal, slot(tick)] + moved
    for signal in range(SHARED):
        unit.place[signal] = relative(unit, group, signal, tick)
    unit.suspicion.open, unit.strikes, unit.unsettled = False, 0, 0


@inline
def _angle_noise(unit: Record, group: Record) -> float:
    """Return how far the angle of a unit that is at rest still moves."""
    own = t.JITTERS * unit.jitter + math.sqrt(unit.scatter)
    return float(t.REST_FLOOR + t.SPREADS * group.spread[ANGLE, 0] + own)


@routine
def watch(unit: Record, group: Record, tick: int) -> None:
    """Open a suspicion of a trusted unit that has departed."""
    suspicion = unit.suspicion
    if tick < suspicion.probation and not unit.unsettled:
        away = relative(unit, group, ANGLE, tick) - suspicion.anchor[ANGLE] - suspicion.rest
        if abs(wrap(away)) > t.JUMP * _angle_noise(unit, group):
            suspicion.open, suspicion.probation = True, NEVER
            return
    signal, span = departure(unit, group, tick)
    unit.strikes = unit.strikes + 1 if signal >= 0 else 0
    if unit.strikes < t.STRIKES:
        return
    if signal == ANGLE and _is_way_back(unit, group, span, tick):
        _forget_absence(unit, group, tick)
        unit.shift, unit.finding.vouched = 0.0, True
        return
    # A gradual forgery began before the span that first shows it.
    longer = span + (span + 1 < SPAN_COUNT)
    if tick - t.SPANS[longer] >= unit.since and not math.isnan(unit.move[signal, longer]):
        span = longer
    suspicion.open, suspicion.signal, suspicion.start = True, signal, tick - t.SPANS[span]
    for each in range(SHARED):
        suspicion.anchor[each] = relative(unit, group, each, suspicion.start)
    last = relative(unit, group, signal, tick - 1) - suspicion.anchor[signal]
    suspicion.offset = suspicion.rest = unit.move[signal, span] if math.isnan(last) else wrap(last)
    suspicion.slack = t.ANGLE_FLOOR
    suspicion.peak, suspicion.rate, suspicion.step = 0.0, 0.0, math.nan
    suspicion.jumped = suspicion.probation = NEVER
    suspicion.rested = suspicion.calm = suspicion.wandered = 0
    suspicion.verdict = Diagnosis.POWER.value if signal == ACTIVE else Diagnosis.VOLTAGE.value
    if signal == ANGLE:
        suspicion.verdict = Diagnosis.APART.value


@inline
def _name_angle_fault(unit: Record, group: Record, tick: int, noise: float) -> None:
    """A clock drifts in a straight line, while data of another time wanders."""
    suspicion = unit.suspicion
    now = relative(unit, group, ANGLE, tick)
    half = wrap(now - relative(unit, group, ANGLE, tick - t.RATE_SPAN // 2))
    whole = half + wrap(now - half - relative(unit, group, ANGLE, tick - t.RATE_SPAN))
    if math.isnan(whole):
        return
    rate = whole / (t.RATE_SPAN * t.TICK)
    last = wrap(now - relative(unit, group, ANGLE, tick - 1))
    straight = abs(half - 0.5 * whole) < noise and not abs(last - rate * t.TICK) > 2 * noise
    if suspicion.verdict == Diagnosis.DRIFT.value:
        straight &= abs(rate - suspicion.rate) < t.SAME_RATE * abs(rate) + noise
    suspicion.wandered += not straight
    if suspicion.wandered > t.WANDERING:
        suspicion.verdict, suspicion.rate = Diagnosis.OTHER_TIME.value, rate
    elif straight and suspicion.verdict == Diagnosis.DRIFT.value:
        suspicion.rate += t.RATE_LEARNING * (rate - suspicion.rate)
        suspicion.wandered -= suspicion.wandered > 0
    elif straight and abs(rate) > t.LEAST_RATE:
        drifted = rate * (tick - suspicion.start) * t.TICK
        if 0 < suspicion.offset / drifted < 1 + t.SAME_RATE:
            suspicion.verdict, suspicion.rate = Diagnosis.DRIFT.value, rate


@routine
def follow(unit: Record, group: Record, tick: int, disputed: bool) -> None:
    """Follow a suspect, until it rests where it was or has kept a new level for long."""
    suspicion, signal = unit.suspicion, unit.suspicion.signal
    away = relative(unit, group, signal, tick) - suspicion.anchor[signal]
    step = wrap(away - suspicion.offset)
    suspicion.offset += step
    offset = wrap(suspicion.offset)
    suspicion.peak = abs(offset) if abs(offset) > suspicion.peak else suspicion.peak
    if signal == ANGLE:
        noise = _angle_noise(unit, group)
        _name_angle_fault(unit, group, tick, 0.5 * noise)
        # The true angle moves on meanwhile, with the grid and with the unit's power.
        moved = t.ANGLE_FLOOR + t.SPREADS * group.spread[ANGLE, SPAN_COUNT - 1]
        suspicion.slack = moved if moved > suspicion.slack else suspicion.slack
        current = relative(unit, group, ACTIVE, tick) - suspicion.anchor[ACTIVE]
        creep = 0.5 * t.ANGLE_CREEP * (tick - suspicion.start)
        slack = (suspicion.slack + creep + t.OWN_REACTANCE * abs(current)) * (1 + disputed)
        if unit.unsettled and unit.direction == 0:  # a real event has moved its place since
            slack = math.inf
    else:
        noise = t.REST_CURRENT if signal == ACTIVE else t.REST_VOLTAGE
        slack = math.inf
    if abs(step - suspicion.step) > t.JUMP * noise:
        suspicion.jumped = tick
    suspicion.step = step
    if abs(wrap(offset - suspicion.rest)) > noise:
        # True data comes back with a jump. A forgery may also pass by slowly, and linger.
        wait = t.PASSING if abs(offset) < t.JUMP * noise else t.LINGERING
        suspicion.rest, suspicion.rested = offset, 0 if tick - suspicion.jumped <= 1 else -wait
    else:
        suspicion.rested += 1
    suspicion.calm = suspicion.calm + 1 if departure(unit, group, tick)[0] < 0 else 0
    back = abs(offset) < slack and abs(offset) < t.RETURNED * suspicion.peak
    if back and suspicion.rested >= t.RESTED:
        _forget_absence(unit, group, tick)
        unit.finding.vouched = True
        if signal == ANGLE and tick - suspicion.jumped > t.RESTED + 1:
            suspicion.probation = tick + t.PROBATION
    elif suspicion.calm >= t.ACCEPTANCE and tick - suspicion.start > t.HISTORY + t.ACCEPTANCE:
        _forget_absence(unit, group, tick)
        if signal == ANGLE:
            unit.former, unit.shift = suspicion.anchor[ANGLE], unit.shift + abs(offset)
        unit.finding.verdict = Diagnosis.ACCEPTED.value
