"""The account of what the data may be off by: offsets in alarm, and all that was merely believed.

Forged data at a steady level is self-consistent. A jump proves that one of two levels is false,
and not which. So each change that nothing proved stays in the account: drift below the limits,
steps across gaps and faults, and offsets accepted with time. The bands cover the account, and a
jump that cancels it is the truth coming back. No gap or restart clears it.

One entry is for P + jQ. The other is for ln U + jφ, with φ taken against the other generators.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import norm
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.blocks import clip
from rotorwatch.models.records import floats

_ENTRY = np.dtype(
    [
        (name, np.complex128)
        for name in (
            "held",  # the sum of the false jumps that are in alarm, or 0
            "accepted",  # offsets that outlasted their alarm
            "slight",  # the largest step of the voltage that was too small to hold
            "recent",  # the trusted level now
            "usual",  # and over `LONG_MEMORY`
            "before",  # the level when the present doubt began
            "offset",  # how far the doubted data now is from that
        )
    ]
    + floats("peak jumped_at until cleared_at is_relevelled")
)
ACCOUNT = np.dtype(
    [
        ("power", _ENTRY),
        ("voltage", _ENTRY),
        *floats("recent_speed usual_speed trusted_time wary_until"),
    ]
)

_FORGOTTEN = 0.65  # share of a jump that the drift which it cancels may have faded by, or missed
_SETTLING = 0.004, 0.01  # pu/s of U and rad/s of φ by which a real event moves the usual level


@inline
def is_held(entry: Record) -> bool:
    """Whether an offset is in alarm."""
    return entry.held != 0


@inline
def undoes(offset: complex, jump: complex) -> bool:
    """Whether a jump takes away most of an offset."""
    return norm(offset + jump) < t.LEFT_OVER**2 * norm(offset)


@inline
def add_jump(entry: Record, time: float, jump: complex, span: float) -> None:
    """Hold a jump against the data. The first is held for `span` seconds."""
    if not is_held(entry):
        entry.until = time + span
    elif time - entry.jumped_at < t.PROBATION:  # jumps in a row are noise, and lead to no level
        entry.until = min(entry.until, time + t.PROBATION)
    entry.held += jump
    entry.jumped_at = time


@inline
def release(entry: Record) -> None:
    """Stop holding an offset."""
    entry.held, entry.jumped_at = 0j, -math.inf


@inline
def accept(entry: Record, offset: complex) -> None:
    """Take an offset for the new level, and keep it in the account for good."""
    entry.accepted += offset
    entry.is_relevelled = True


@inline
def note_slight(entry: Record, step: complex) -> None:
    """Remember a step that was believed, if it is the largest lately."""
    entry.slight = step if norm(step) > norm(entry.slight) else entry.slight


@inline
def beyond(value: float, explained: float) -> float:
    """Return what is left of a value once so much of its size is explained."""
    return math.copysign(max(abs(value) - max(explained, 0.0), 0.0), value)


@inline
def drifts(account: Record) -> tuple[complex, complex]:
    """Return the drift of the powers and of the voltage, less what the grid's answer proves.

    A governor answers the speed, and a real current moves the voltage across the step-up.
    """
    power = account.power.recent - account.power.usual
    voltage = account.voltage.recent - account.voltage.usual
    sign, slowing = math.copysign(1.0, power.real), account.usual_speed - account.recent_speed
    answered = max(sign * slowing / t.LEAST_DROOP, sign * voltage.imag / t.LEAST_REACTANCE)
    return (
        complex(
            beyond(power.real, answered),
            beyond(power.imag, abs(voltage.real) / t.LEAST_REACTANCE),
        ),
        complex(voltage.real, beyond(voltage.imag, t.GREATEST_REACTANCE * abs(power.real))),
    )


@routine
def hold_span(account: Record, is_power: bool, time: float, jump: complex) -> float:
    """Return for how long the level before a jump is defended: not at all, if that is a return."""
    entry, unproven = account.power, drifts(account)[0]
    if not is_power:
        entry, unproven = account.voltage, drifts(account)[1]
    if undoes(entry.accepted, jump) or undoes(entry.accepted + unproven, jump):
        entry.accepted, entry.is_relevelled, entry.cleared_at = 0j, True, time
        return 0.0
    for believed in (unproven, entry.recent - entry.usual):
        if norm(believed + jump) < _FORGOTTEN**2 * norm(jump) or undoes(entry.slight, jump):
            # The level that is left may have been the true one, so the band covers that now.
            entry.usual, entry.slight, entry.cleared_at = entry.recent, 0j, time
            return 0.0
    return (
        0.0 if time < account.wary_until else min(t.HOLD_PER_TRUST * account.trusted_time, t.HOLD)
    )


@inline
def is_way_back(entry: Record, level: complex, move: complex) -> bool:
    """Whether a gradual move, which has reached `level`, only takes away what was believed."""
    for left in (level - entry.usual, level - entry.usual + entry.accepted):
        if abs(left) < abs(left - move) - t.LEFT_OVER * abs(move):
            return True
    return False


@inline
def _follow(entry: Record, level: complex, quick: float, slow: float) -> None:
    if entry.is_relevelled:
        entry.usual += level - entry.recent
        entry.recent, entry.is_relevelled = level, False
    entry.recent += quick * (level - entry.recent)
    entry.usual += slow * (level - entry.usual)
    entry.slight *= 1 - slow


@inline
def note_levels(
    account: Record, dt: float, power: complex, voltage: complex, speed: float, is_settling: bool
) -> None:
    """Take the levels of a trusted sample. `is_settling` holds for a while after a real event."""
    dt = min(dt, shared.GAP)  # a gap proves nothing
    account.trusted_time += dt
    young = dt / account.trusted_time if account.trusted_time < t.USUAL_MEMORY else 0.0
    quick, slow = max(blend(dt, t.PROBATION), young), max(blend(dt, t.LONG_MEMORY), young)
    _follow(account.power, power, quick, slow)
    _follow(account.voltage, voltage, quick, slow)
    account.recent_speed += quick * (speed - account.recent_speed)
    account.usual_speed += slow * (speed - account.usual_speed)
    if is_settling:
        left, (most_u, most_phi) = voltage - account.voltage.usual, _SETTLING
        account.voltage.usual += complex(
            clip(left.real, -most_u * dt, most_u * dt),
            clip(left.imag, -most_phi * dt, most_phi * dt),
        )


@inline
def forget_drift(account: Record) -> None:
    """Take the recent levels as proved, which they are while no current flows."""
    account.power.usual, account.voltage.usual = account.power.recent, account.voltage.recent
    account.usual_speed = account.recent_speed


@routine
def angle_error(machine: Record, u: float, power: complex, false: complex, scale: float) -> float:
    """Return how far the load angle is off if the powers are, and U by a share `scale`."""
    xq, true, true_u = machine.xq + machine.x_transformer, power - false, u * (1 - scale)
    behind = complex(u * u + xq * power.imag, xq * power.real)
    ratio = behind * complex(true_u * true_u + xq * true.imag, -xq * true.real)
    return abs(math.atan2(ratio.imag, ratio.real))
