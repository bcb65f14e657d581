"""The state machine that decides whether the powers are trusted, and the alarms that time out.

    SETTLING ──time──▶ TRUSTED ──a forgery is found──▶ DOUBTED
        ▲                 │  ▲                            │
        └──start or gap───┘  └───the level is back, and───┘
                                 the probation is over

It hears findings and times, and knows nothing of machines or filters.
"""

import math
from enum import IntEnum

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECTS, Kind, graver
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import (
    accept,
    add_jump,
    hold_span,
    is_held,
    release,
    undoes,
)
from rotorwatch.estimation.guard.innovation import Innovation, chi2, norm
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.records import floats


class Trust(IntEnum):
    """How the powers stand."""

    SETTLING = 0  # there is nothing yet to judge them by
    TRUSTED = 1
    DOUBTED = 2


class TimedAlarm(IntEnum):
    """The alarms that need no second track, and end one probation after their last sign."""

    ZEROS = 0
    REPLAY = 1
    RAMP = 2
    NOTICE = 3
    NOISY_VOLTAGE = 4
    SHAFT_ANGLE = 5
    SHAFT_SPEED = 6


ALARMS = np.dtype(
    [*floats("until"), ("timed", [("until", np.float64), ("cause", np.int64)], (len(TimedAlarm),))]
)
TRUST = np.dtype(
    [
        *[(name, np.int64) for name in ("state", "suspects", "kind", "clean_samples")],
        *floats("settled_at doubted_at troubled_at"),
        *floats("disagreement"),  # pu²: how far the data has lately been from the reference track
        *floats("is_still"),  # the voltage has been, ever since the doubt began
    ]
)

_TIMED = len(TimedAlarm)
_FADED = 0.25  # share of its largest size at which an offset has died away


@routine
def raise_alarm(alarms: Record, which: int, time: float, cause: int) -> None:
    """Raise or prolong one of the timed alarms."""
    alarm = alarms.timed[which]
    alarm.cause = graver(alarm.cause, cause) if time < alarm.until else cause
    alarm.until = alarms.until = time + t.PROBATION


@inline
def is_raised(alarms: Record, which: int, time: float) -> bool:
    """Whether one of the timed alarms is on."""
    return time < alarms.timed[which].until


@inline
def timed_cause(alarms: Record, time: float) -> int:
    """Return the cause that the timed alarms amount to, or 0."""
    cause = 0
    for k in range(_TIMED if time < alarms.until else 0):
        cause = graver(cause, alarms.timed[k].cause) if is_raised(alarms, k, time) else cause
    return cause


@inline
def unsettle(trust: Record, until: float) -> None:
    """Stop judging for a moment, since anything may have happened while the tracker was blind."""
    if trust.state != Trust.DOUBTED:
        trust.state, trust.settled_at = Trust.SETTLING.value, max(trust.settled_at, until)


@routine
def doubt(
    trust: Record, account: Record, time: float, cause: int, jump: complex, power: complex
) -> None:
    """Doubt the powers, which reached `power` by a false `jump`, or are noise if that is 0."""
    entry, was_doubted, suspects = account.power, trust.state == Trust.DOUBTED, cause & SUSPECTS
    trust.suspects = suspects | trust.suspects if was_doubted else suspects
    trust.troubled_at, trust.clean_samples = time, 0
    if not was_doubted:
        trust.state, trust.kind, trust.doubted_at = Trust.DOUBTED.value, cause - suspects, time
        entry.before = power - jump if jump != 0 else entry.recent
        entry.offset, entry.peak, trust.disagreement, trust.is_still = jump, 0.0, norm(jump), True
        span = hold_span(account, True, time, jump) if jump != 0 else 0.0
        if span > 0:
            add_jump(entry, time, jump, span)
        elif jump != 0:
            entry.before = power
    elif is_held(entry):
        # A wrong scale makes an offset that grows and shrinks with the power.
        scaled = entry.held * power * entry.before.conjugate() * (1 / (norm(entry.before) + 1e-12))
        is_over = undoes(entry.held, jump) or undoes(scaled, jump)
        is_over |= abs(entry.offset) > t.LEAST_MOVE and undoes(entry.offset, jump)
        if is_over or jump == 0 or time - entry.jumped_at < t.PROBATION:
            release(entry)
        else:
            add_jump(entry, time, jump, 0.0)


@inline
def false_offset(entry: Record) -> complex:
    """Return the best figure for a held offset. A large one may have grown since it jumped."""
    return entry.offset if entry.peak > t.LEAST_MOVE else entry.held


@routine
def review(
    trust: Record, account: Record, time: float, dt: float, power: complex, reference: Innovation
) -> int:
    """Take a sample whose powers are in doubt, and trust them again if they have earned it.

    `reference` is how they compare with the track that does without them. Return the cause of a
    notice, if another level is believed from now on.
    """
    entry, notice = account.power, Kind.ACCEPTED.value | trust.suspects
    offset, weight = power - entry.before, blend(dt, shared.SWING_TIME)
    if not norm(offset) < math.inf:
        return 0
    if is_held(entry):
        entry.until += dt if dt > shared.GAP_SPACING * shared.GAP else 0.0
        trust.disagreement += weight * (norm(reference.residual) - trust.disagreement)
        # Under a still voltage the true powers are what they were, which no model tells as well.
        entry.offset += weight * ((offset if trust.is_still else reference.residual) - entry.offset)
        entry.peak = max(entry.peak, abs(entry.offset)) if trust.is_still else 0.0
        is_faded = entry.peak > t.LEAST_MOVE and abs(entry.offset) < _FADED * entry.peak
        # A wide band would agree with anything.
        spread = t.CHI2_95 * (reference.pp + reference.qq)
        if is_faded or max(trust.disagreement, spread) < 2 * _FADED**2 * norm(entry.held):
            release(entry)
        elif time > entry.until:
            accept(entry, false_offset(entry))
            release(entry)
            entry.before = power
            return notice
        return 0
    # Short trouble is soon forgiven.
    share = min(3 * (trust.troubled_at - trust.doubted_at) / t.PROBATION, 1.0)
    has_served = time - trust.troubled_at >= share * t.PROBATION
    if not (has_served and trust.clean_samples >= max(share * t.PROBATION_SAMPLES, 3)):
        return 0
    # Under a still voltage the current cannot have moved, whatever the noise in between hid.
    if trust.is_still and min(abs(offset), abs(reference.residual)) > max(
        t.LEAST_MOVE, _FADED * entry.peak
    ):
        span = hold_span(account, True, time, offset)
        if span > 0:
            add_jump(entry, time, offset, span)
            entry.offset, entry.peak, trust.disagreement = offset, 0.0, norm(offset)
            return 0
    trust.state, entry.cleared_at = Trust.TRUSTED.value, time
    return notice if chi2(reference, reference.residual, 0.0) > t.CHI2_95 * t.CHI2_GATE else 0


@inline
def power_cause(trust: Record, account: Record) -> int:
    """Return the cause of the alarm on the powers, or 0."""
    if trust.state != Trust.DOUBTED:
        return 0
    is_offset = is_held(account.power) and (
        trust.clean_samples > 1 or trust.kind > Kind.POWER_OFFSET
    )
    return (
        max(trust.kind, Kind.POWER_OFFSET.value) if is_offset else Kind.INCONSISTENT.value
    ) | trust.suspects
