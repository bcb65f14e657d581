"""The state machine that decides what is trusted, and words the alarm.

    SETTLING ──time──▶ TRUSTED ──a forgery is found──▶ DOUBTED
        ▲                 │  ▲                            │
        └──start or gap───┘  └───no offset is held, and───┘
                                 the probation is over

It hears findings and times, and knows nothing of machines or filters.
"""

import math
from enum import IntEnum

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind, graver
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.holds import (
    HOLD,
    add_jump,
    is_held,
    is_return,
    note_believed,
    release,
    undoes,
)
from rotorwatch.estimation.guard.innovation import Innovation, distance
from rotorwatch.estimation.guard.phasors import norm
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats


class Trust(IntEnum):
    """How the powers stand."""

    SETTLING = 0  # there is nothing yet to judge them by
    TRUSTED = 1
    DOUBTED = 2


class Brief(IntEnum):
    """The alarms that need no second track, and end one probation after their last sign."""

    ZEROS = 0
    REPLAY = 1
    DRIFT = 2
    NOTICE = 3
    NOISY_VOLTAGE = 4
    SHAFT_ANGLE = 5
    SHAFT_SPEED = 6


TRUST = np.dtype(
    [
        *[(name, np.int64) for name in ("state", "suspects", "clean_samples", "voltage_jumps")],
        *floats("settled_at doubted_at troubled_at trusted_time wary_until briefs_until"),
        ("briefs", [("until", np.float64), ("cause", np.int64)], (len(Brief),)),
        ("power", HOLD),
        ("voltage", HOLD),  # the logarithm of the factor on U, and the angle added to φ
        ("power_before", np.complex128),  # the trusted power from which the held offset jumped
        *[(name, np.complex128) for name in ("recent_power", "usual_power")],
        *floats("disagreement"),  # pu²: how far the data has lately been from the reference track
        *floats("scales_powers is_confirmed"),  # of the voltage's offset
    ]
)

_BRIEFS = len(Brief)


@routine
def start_trust(trust: Record, time: float) -> None:
    """Begin with nothing held against the data, and nothing yet in its favour."""
    trust.state, trust.settled_at = Trust.SETTLING.value, time + shared.WARM_UP
    trust.trusted_time, trust.wary_until, trust.briefs_until = 0.0, -math.inf, -math.inf
    for k in range(_BRIEFS):
        trust.briefs[k].until = -math.inf
    release(trust.power, False)
    release(trust.voltage, False)


@inline
def unsettle(trust: Record, time: float) -> None:
    """Stop judging for a moment, since anything may have happened while the tracker was blind."""
    if trust.state != Trust.DOUBTED:
        trust.state = Trust.SETTLING.value
        trust.settled_at = max(trust.settled_at, time + shared.SWING_TIME)


@inline
def be_wary(trust: Record, time: float) -> None:
    """Note that the present level may be false, so that no jump away from it is held."""
    trust.wary_until = time + t.HOLD


@routine
def raise_brief(trust: Record, which: int, time: float, cause: int) -> None:
    """Raise or prolong one of the brief alarms."""
    brief = trust.briefs[which]
    brief.cause = graver(brief.cause, cause) if time < brief.until else cause
    brief.until = trust.briefs_until = time + t.PROBATION


@inline
def is_raised(trust: Record, which: int, time: float) -> bool:
    """Whether one of the brief alarms is on."""
    return time < trust.briefs[which].until


@inline
def _span(trust: Record, hold: Record, time: float, jump: complex) -> float:
    """Return how long the level before a jump is defended."""
    if time < trust.wary_until or is_return(hold, time, jump):
        return 0.0
    return min(t.HOLD_PER_TRUST * trust.trusted_time, t.HOLD)


@routine
def convict(trust: Record, time: float, suspects: int, jump: complex, power: complex) -> None:
    """Doubt the powers, which reached `power` by a false `jump`, or are noise if that is 0."""
    hold, was_doubted = trust.power, trust.state == Trust.DOUBTED
    trust.suspects = suspects | trust.suspects if was_doubted else suspects
    if not was_doubted:
        trust.state, trust.doubted_at = Trust.DOUBTED.value, time
    trust.troubled_at, trust.clean_samples = time, 0
    if is_held(hold):
        # A wrong scale makes an offset that grows and shrinks with the power.
        scaled = hold.offset * power * trust.power_before.conjugate()
        scaled *= 1 / (norm(trust.power_before) + 1e-12)
        is_over = undoes(hold.offset, jump) or undoes(scaled, jump)
        if is_over or jump == 0 or time - hold.jumped_at < t.PROBATION:
            release(hold, False)
        else:
            add_jump(hold, time, jump, 0.0)
    elif not was_doubted and jump != 0:
        ends_a_ramp = undoes(trust.recent_power - trust.usual_power, jump)
        span = 0.0 if ends_a_ramp else _span(trust, hold, time, jump)
        release(hold, False)
        if span > 0:
            add_jump(hold, time, jump, span)
            trust.power_before, trust.disagreement = power - jump, norm(jump)


@routine
def review(trust: Record, time: float, dt: float, is_clean: bool, reference: Innovation) -> None:
    """Take a sample whose powers are in doubt, and trust them again if they have earned it.

    `is_clean` says that the track which believes them was not startled, and `reference` is how
    they compare with the track that does not.
    """
    hold = trust.power
    trust.clean_samples = trust.clean_samples + 1 if is_clean else 0
    trust.troubled_at = trust.troubled_at if is_clean else time
    if is_held(hold):
        recent = blend(dt, shared.SWING_TIME)
        trust.disagreement += recent * (norm(reference.miss) - trust.disagreement)
        # A wide band would agree with anything.
        spread = t.ORDINARY * (reference.pp + reference.qq)
        if max(trust.disagreement, spread) < t.UNDONE**3 * norm(hold.offset):
            release(hold, False)
        elif time > hold.until:
            release(hold, True)
            raise_brief(trust, Brief.NOTICE.value, time, Kind.ACCEPTED.value | trust.suspects)
        return
    # Short trouble is soon forgiven.
    share = min(3 * (trust.troubled_at - trust.doubted_at) / t.PROBATION, 1.0)
    has_served = time - trust.troubled_at >= share * t.PROBATION
    if has_served and trust.clean_samples >= max(share * t.PROBATION_SAMPLES, 3):
        trust.state = Trust.TRUSTED.value
        if distance(reference, reference.miss, 0.0) > t.ORDINARY * t.SURPRISE:
            note_believed(hold, time, reference.miss)
            raise_brief(trust, Brief.NOTICE.value, time, Kind.ACCEPTED.value | trust.suspects)


@inline
def note_trusted(trust: Record, time: float, dt: float, level: complex, is_calm: bool) -> None:
    """Take a sample that was believed, and the `level` about which its powers swing."""
    trust.trusted_time += dt
    young = dt / trust.trusted_time if trust.trusted_time < 1 else 0.0
    trust.recent_power += max(blend(dt, t.PROBATION), young) * (level - trust.recent_power)
    trust.usual_power += max(blend(dt, t.HOLD) * is_calm, young) * (level - trust.usual_power)
    if time >= trust.settled_at:
        trust.state = Trust.TRUSTED.value


@routine
def convict_voltage(trust: Record, time: float, jump: complex, scales_powers: bool) -> None:
    """Hold a false jump of the voltage. A small one is no alarm until the next confirms it."""
    hold = trust.voltage
    if is_held(hold):
        is_over = undoes(hold.offset, jump)
        add_jump(hold, time, jump, 0.0)
        hold.until = -math.inf if is_over else hold.until
        trust.voltage_jumps, trust.is_confirmed = trust.voltage_jumps + 1, True
    else:
        add_jump(hold, time, jump, max(_span(trust, hold, time, jump), t.PROBATION))
        trust.voltage_jumps, trust.scales_powers, trust.is_confirmed = 1, scales_powers, False
    hold.offset = complex(hold.offset.real, wrap(hold.offset.imag))


@inline
def end_voltage_hold(trust: Record, time: float) -> None:
    """Let go of the voltage's offset, with a notice unless it was undone."""
    is_accepted = trust.voltage.until > -math.inf
    if is_accepted:
        raise_brief(trust, Brief.NOTICE.value, time, Kind.ACCEPTED.value | _voltage_suspects(trust))
        if trust.voltage_jumps > 1:
            be_wary(trust, time)
    release(trust.voltage, is_accepted)


@inline
def _voltage_suspects(trust: Record) -> int:
    offset = trust.voltage.offset
    scaled = SUSPECT_U | (SUSPECT_P | SUSPECT_Q if trust.scales_powers else 0)
    return (scaled if offset.real else 0) | (SUSPECT_PHI if offset.imag else 0)


@inline
def _is_glaring(offset: complex) -> bool:
    """Whether a step is more than a PMU's filter lets through before the current answers."""
    return norm(offset) > t.SWING_ANGLE**2


@routine
def standing_cause(trust: Record, time: float) -> int:
    """Return the cause of the alarm that the present state amounts to, or 0."""
    cause = 0
    if trust.state == Trust.DOUBTED:
        is_offset = is_held(trust.power) and trust.clean_samples > 1
        cause = (Kind.POWER_OFFSET if is_offset else Kind.INCONSISTENT).value | trust.suspects
    if is_held(trust.voltage) and (trust.is_confirmed or _is_glaring(trust.voltage.offset)):
        is_clock = trust.voltage.offset.real == 0 and trust.voltage_jumps == 1
        kind = Kind.CLOCK_STEP if is_clock else Kind.VOLTAGE_OFFSET
        cause = graver(cause, kind.value | _voltage_suspects(trust))
    if time < trust.briefs_until:
        for k in range(_BRIEFS):
            cause = graver(cause, trust.briefs[k].cause) if is_raised(trust, k, time) else cause
    return cause
