"""A unit's place: its voltage against the other generators', from its departure to its return.

The check across generators says that a unit has left. The account remembers where it was. While
its angle is doubted or lost, the others carry it.
"""

import math
from enum import IntEnum

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.causes import SUSPECT_PHI, SUSPECT_U, SUSPECTS, Kind
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import accept, is_way_back
from rotorwatch.estimation.tuning import GAP
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats
from rotorwatch.recording.samples import SAME_INSTANT


class Ending(IntEnum):
    """How a departure ends."""

    NONE = 0
    BY_JUMP = 1  # the true data is back
    GRADUAL = 2
    ACCEPTED = 3  # it has lasted, and is the new level


PLACE = np.dtype(
    [
        ("cause", np.int64),  # why it is doubted, or 0
        *floats("zero"),  # rad: φ less the grid's angle, where the account's level is 0
        *floats("left_at until near_since by_jump seen_at cleared_at"),
        ("cleared", np.complex128),  # the level that was last found to be true
    ]
)

_RESTING = 3.0  # s near the old place that a return with no jump takes; a forgery may pass by
_NEAR = 0.1  # rad or pu; further than that, only a real event moves a place
_NEAR_GRADUALLY = 0.25  # share of the largest offset, and of `_NEAR`, for a return with no jump


@inline
def level_of(place: Record, entry: Record, u: float, phi: float, grid_angle: float) -> complex:
    """Return ln U + jφ, with φ against the grid. Without that, φ is taken to be in its place."""
    usual = entry.before.imag + entry.offset.imag if place.cause else entry.recent.imag
    if math.isnan(place.zero):
        place.zero = phi - grid_angle - usual
    turn = wrap(phi - grid_angle - place.zero - usual)
    return complex(math.log(u), usual if math.isnan(turn) else usual + turn)


@inline
def carried_angle(place: Record, entry: Record, grid_angle: float) -> float:
    """Return φ as the other generators have it, or NaN."""
    return grid_angle + place.zero + (entry.before.imag if place.cause else entry.recent.imag)


@inline
def _suspect_part(move: complex, cause: int) -> complex:
    """Return the part of a move of ln U + jφ that a cause is about."""
    return complex(move.real, 0.0) if cause & SUSPECTS == SUSPECT_U else complex(0.0, move.imag)


@routine
def review_place(
    place: Record,
    entry: Record,
    finding: Record,
    level: complex,
    time: float,
    is_rough: bool,
    has_moved: bool,
) -> Ending:
    """Take a sample's level, and say how its departure ends, if it does.

    The sample `is_rough` if it came by a step or after a gap. `has_moved` says that a real event
    came after the departure.
    """
    is_named = finding.cause & SUSPECTS != 0 and finding.cause & ~SUSPECTS != Kind.UNANSWERED
    if not place.cause:
        move = complex(finding.offset)
        if not is_named:
            return Ending.NONE
        if place.cleared_at != entry.cleared_at:
            place.cleared, place.cleared_at = level, entry.cleared_at
        if finding.since < entry.cleared_at:  # the others still see the return: only news counts
            since = _suspect_part(level - place.cleared, finding.cause)
            if not abs(since) > t.LEFT_OVER * abs(move):
                return Ending.NONE
            move = since
        if is_way_back(entry, level, move):
            entry.cleared_at = time
            return Ending.NONE
        entry.before = entry.recent = level - move
        entry.offset, entry.peak, place.left_at = move, 0.0, finding.since
        place.near_since, place.by_jump = math.nan, False
    if is_named:
        place.cause, place.until = finding.cause, time + 0.5 * t.HOLD
    elif place.cause & SUSPECT_PHI:
        place.cause = Kind.APART.value | SUSPECT_PHI
    moved, last = level - entry.before, entry.offset
    entry.offset = _suspect_part(complex(moved.real, wrap(moved.imag)), place.cause)
    entry.peak = max(entry.peak, abs(entry.offset))
    # A slow forgery began before it was found, so the usual place may be the true one.
    usual = _suspect_part(entry.usual - entry.before, place.cause)
    away = min(abs(entry.offset), abs(entry.offset - usual))
    was_away, least = min(abs(last), abs(last - usual)), _NEAR_GRADUALLY * min(entry.peak, _NEAR)
    near = min(t.LEFT_OVER * entry.peak, math.inf if has_moved else _NEAR)
    is_near, is_within = away < least, away < near
    is_step = is_rough and (abs(entry.offset - last) > 0.5 * least or time - place.seen_at > GAP)
    has_closed_in = was_away - away > min(_NEAR_GRADUALLY * near, t.LEFT_OVER * was_away)
    place.seen_at = time
    if is_step and is_within and (has_closed_in or (is_near and not has_moved)):
        place.near_since, place.by_jump = time, True
    elif not (is_within if place.by_jump else is_near):
        place.near_since, place.by_jump = math.nan, False
    elif math.isnan(place.near_since):
        place.near_since = time
    by_jump = place.by_jump
    if time - place.near_since + SAME_INSTANT > (t.PROBATION if by_jump else _RESTING):
        place.cause, entry.cleared_at, entry.recent = 0, time, entry.before + entry.offset
        return Ending.BY_JUMP if by_jump else Ending.GRADUAL
    if time > place.until:
        place.cause, entry.cleared_at = 0, time
        accept(entry, entry.offset)
        return Ending.ACCEPTED
    return Ending.NONE
