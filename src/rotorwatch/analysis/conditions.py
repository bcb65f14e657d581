"""What is wrong with a machine, from its sound samples so far. Alarms are about the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.analysis.envelope import capability, stated, system_reactance
from rotorwatch.analysis.history import Terminals
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.limits import MOST_CORNERS
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

KINDS = ("loss-of-field", "pole-slip", "beyond-capability", "near-stability-limit")
LOSS_OF_FIELD, POLE_SLIP, BEYOND_CAPABILITY, NEAR_LIMIT = range(len(KINDS))
# Seconds for which each sign must last, and for which it must then be gone. A healthy exciter
# stays at its floor for up to a second after a fault or a step, and may force the field for ten.
_PICK_UP = (1.15, 0.0, 10.0, 5.0)
_DROP_OUT = (3.0, 5.0, 2.0, 2.0)

USUAL_TIME = 10.0  # s over which the usual voltage, reactive power and speed are averaged
LEAST_CURRENT = 0.05  # pu, below which the breaker may be open

FIELD_TIME = 0.15  # s over which Ef is smoothed, as it holds a derivative
STARVED = 0.4  # of the field current; a T'd0 that is 30 % off puts a lost Ef at 0.3
NO_FIELD = 0.2  # pu of Ef, a fifth of what holds the voltage at no load
UNEXCITED = 0.85  # of the U² / Xd that a machine absorbs with no field at all
FLUX_FALL = 0.08  # of E'q, which is more than a test step of the set point takes
RESTORED = 0.7  # of the voltage, which E'q has regained once the field is back

REACH = 2.0  # times the system's reactance: how far out a swing's centre is looked for
BLINDER = 0.2  # rad past opposition, which a fault's resistance does not explain
RUN_AWAY = math.pi / 2  # rad that a rotor gains at the least on its way to a slip
SWING_TIME = 3.0  # s over which that gain is forgotten
SAME_TIME = 1.0  # s by which the units that are compared may lag
FAULTED = 0.25  # pu of voltage; below it the angle may be that of a fault, or of a filter's ringing

LEEWAY, TYPICAL_LEEWAY = 0.05, 0.1  # beyond a stated curve, and a derived one: the voltage's range
SYSTEM_BASE = 1.15  # pu of power at the first sample, which shows that `mva` is no nameplate
LEAST_STIFFNESS = 0.1  # dP/dδ over P, which is 84° against the system for a round rotor

CONDITIONS = np.dtype(
    [
        *floats("xd xq xd_prime td0_prime system_x leeway"),
        ("curve", np.float64, (3, MOST_CORNERS)),
        *floats("is_typical is_started usual_u usual_q usual_flux usual_speed"),
        *floats("flux field_current"),  # both smoothed
        *floats("time gain since_slip"),  # rad that the rotor has gained on its usual speed
        *floats("side load_angle is_upright"),  # the last sign of P, and the last angle
        ("slips", np.int64),
        ("active", np.int64),  # a bit for each kind
        ("timers", np.float64, (len(KINDS),)),  # s for which the sign has disagreed with that bit
    ],
    align=True,
)


@dataclass(eq=False)
class Condition:
    """`start` is when it was raised, and `end` when its sign was last seen, both in seconds."""

    generator: str
    kind: str
    start: float
    end: float
    slips: int = 0
    is_over: bool = False


def in_words(kind: str, slips: int = 0) -> str:
    """Say what a machine did, to follow its name."""
    return {
        "loss-of-field": "lost its field",
        "pole-slip": f"slipped {slips:,} poles" if slips > 1 else "slipped a pole",
        "beyond-capability": "ran beyond its capability",
        "near-stability-limit": "ran near its steady-state limit",
    }[kind]


def initialise_conditions(states: NDArray[np.void], machines: Sequence[Machine]) -> None:
    """Fill zeroed `CONDITIONS` records."""
    for key in ("xd", "xq", "xd_prime", "td0_prime"):
        states[key] = [getattr(machine, key) for machine in machines]
    states["system_x"] = [system_reactance(machine) for machine in machines]
    states["is_typical"] = [stated(machine).capability is None for machine in machines]
    states["leeway"] = np.where(states["is_typical"], TYPICAL_LEEWAY, LEEWAY)
    for curve, machine in zip(states["curve"], machines, strict=True):
        corners = capability(machine)
        curve[:] = corners[:, -1:]
        curve[:, : corners.shape[1]] = corners
    states["since_slip"] = states["time"] = math.inf


@inline
def _field_current(c: Record, now: Terminals, eq_prime: float) -> float:
    sin, cos = sin_cos(now.load_angle)
    return float(eq_prime + (c.xd - c.xd_prime) * (now.p * sin + now.q * cos) / now.u)


@routine
def resume(c: Record, now: Terminals, eq_prime: float, speed: float, is_fresh: bool) -> None:
    """Take a sample that follows no sound one. A `fresh` one has no usable past at all."""
    c.flux, c.field_current = eq_prime, _field_current(c, now, eq_prime)
    c.side, c.load_angle, c.is_upright = 0.0, now.load_angle, 0.0
    if is_fresh:
        c.usual_u, c.usual_q, c.usual_flux, c.usual_speed = now.u, now.q, eq_prime, speed
        c.gain = 0.0
        for kind in range(len(KINDS)):
            c.timers[kind] = 0.0
    if not c.is_started and c.is_typical and abs(now.p) > SYSTEM_BASE:
        c.leeway = math.inf
    c.is_started = 1.0


@inline
def _is_field_lost(c: Record, now: Terminals, eq_prime: float, dt: float) -> bool:
    """Ef = I_fd + T'd0 dE'q/dt is gone, and a regulator would be raising it.

    The filter's own Ef leans on the exciter's model, which is just what has failed.
    """
    weight = dt / (FIELD_TIME + dt)
    c.flux += weight * (eq_prime - c.flux)
    c.field_current += weight * (_field_current(c, now, eq_prime) - c.field_current)
    ef = c.field_current + c.td0_prime * (eq_prime - c.flux) * (1 / FIELD_TIME)
    is_starved = ef < max(STARVED * c.field_current, NO_FIELD)
    if c.active >> LOSS_OF_FIELD & 1:
        return bool(is_starved or abs(c.flux) < RESTORED * now.u)
    # In a fault Q rises, and where a regulator rightly lowers the field, the voltage is high.
    is_sinking = now.u < c.usual_u and now.q < c.usual_q + LEAST_CURRENT
    return bool(is_starved and (is_sinking or now.q * c.xd < -UNEXCITED * now.u * now.u))


@routine
def _is_pulled(fleet: Any, c: Record) -> bool:
    """Whether a unit has stayed with the others, while a runaway drags its power about."""
    calmest, farthest = c.gain, 0.0
    for unit in range(len(fleet)):
        if abs(fleet[unit].time - c.time) < SAME_TIME:
            gain = fleet[unit].gain
            calmest = gain if abs(gain) < abs(calmest) else calmest
            farthest = max(farthest, abs(gain) - abs(c.gain))
    return bool(abs(c.gain - calmest) < RUN_AWAY and farthest > math.pi)


@inline
def _has_slipped(fleet: Any, c: Record, now: Terminals, turn: float, dt: float) -> bool:
    """The rotor has passed opposition to its terminals, or its flux that to the system.

    The first is how a machine without field slips. In the second the impedance crosses the X axis
    near the machine, as an out-of-step relay sees it, in the direction that the rotor has run.
    """
    gained = turn - c.usual_speed * dt
    c.gain += gained - c.gain * dt / (SWING_TIME + dt)
    c.since_slip += gained
    squared = (now.p * now.p + now.q * now.q) / (now.u * now.u)
    reach = REACH * c.system_x * (1 + (c.active >> POLE_SLIP & 1))  # later slips need less proof
    # E' times the conjugate of the voltage that lies `reach` out in the grid.
    along = now.u * now.u + (c.xd_prime - reach) * now.q - c.xd_prime * reach * squared
    across = (c.xd_prime + reach) * now.p
    has_crossed = False
    if abs(across) > BLINDER * abs(along):
        side = math.copysign(1.0, now.p)
        is_running = c.side * c.gain > RUN_AWAY and c.side * gained > 0
        has_crossed = side != c.side and along < 0 and is_running and not _is_pulled(fleet, c)
        c.side = side
    if now.u < FAULTED:
        c.is_upright = 0.0
    elif abs(now.load_angle) < math.pi / 2:
        c.is_upright = 1.0
    elif c.is_upright and abs(now.load_angle - c.load_angle) > math.pi:
        c.is_upright = 0.0
        has_crossed |= now.q * c.xd < -0.5 * now.u * now.u  # or only the estimate has turned over
    c.load_angle = now.load_angle
    if not has_crossed or abs(c.since_slip) < math.pi:  # both signs may show one slip
        return False
    c.since_slip = 0.0
    return True


@inline
def _is_beyond_capability(c: Record, now: Terminals) -> bool:
    p = abs(now.p) if c.curve[0, 0] >= 0 else now.p  # a pump has the generator's curve
    if not c.curve[0, MOST_CORNERS - 1] + c.leeway > p:
        return True
    p, corner = min(max(p - c.leeway, c.curve[0, 0]), c.curve[0, MOST_CORNERS - 1]), 1
    while c.curve[0, corner] < p:
        corner += 1
    share = (c.curve[0, corner] - p) / (c.curve[0, corner] - c.curve[0, corner - 1])
    least = c.curve[1, corner] + share * (c.curve[1, corner - 1] - c.curve[1, corner])
    most = c.curve[2, corner] + share * (c.curve[2, corner - 1] - c.curve[2, corner])
    return bool(now.q < least - c.leeway or now.q > most + c.leeway)


@inline
def _is_near_limit(c: Record, now: Terminals) -> bool:
    """With the field held, little more angle would bring more power."""
    sin, cos = sin_cos(now.load_angle)
    i_d, i_q = (now.p * sin + now.q * cos) / now.u, (now.p * cos - now.q * sin) / now.u
    x = c.system_x
    v_d, v_q = now.u * sin + x * i_q, now.u * cos - x * i_d  # the system's voltage
    stiffness = v_q * i_d - v_d * i_q + v_q * v_q / (c.xq + x) + v_d * v_d / (c.xd + x)
    return bool(stiffness < LEAST_STIFFNESS * abs(now.p))


@inline
def _time(c: Record, kind: int, is_seen: bool, dt: float, may_start: bool = True) -> None:
    is_active = bool(c.active >> kind & 1)
    c.timers[kind] = 0.0 if is_seen == is_active else c.timers[kind] + dt
    if c.timers[kind] > (_DROP_OUT[kind] if is_active else _PICK_UP[kind]) and (
        is_active or may_start
    ):
        c.active ^= 1 << kind
        c.timers[kind] = 0.0


@inline
def judge(
    fleet: Any, unit: int, now: Terminals, eq_prime: float, turn: float, time: float, dt: float
) -> None:
    """Take a unit's sound sample, `dt` after the last. The rotor has turned by `turn` since."""
    c = fleet[unit]
    c.time = time
    is_loaded = now.p * now.p + now.q * now.q > (LEAST_CURRENT * now.u) ** 2
    is_lost = _is_field_lost(c, now, eq_prime, dt) and is_loaded
    has_fallen = c.flux < max((1 - FLUX_FALL) * c.usual_flux, RESTORED * now.u)
    _time(c, LOSS_OF_FIELD, is_lost, dt, has_fallen)
    has_slipped = _has_slipped(fleet, c, now, turn, dt)
    c.slips += has_slipped
    _time(c, POLE_SLIP, has_slipped, dt)
    # A failed machine is outside its limits too, which would be no news.
    is_whole = is_loaded and not c.active & (1 << LOSS_OF_FIELD | 1 << POLE_SLIP)
    _time(c, BEYOND_CAPABILITY, is_whole and _is_beyond_capability(c, now), dt)
    _time(c, NEAR_LIMIT, is_whole and _is_near_limit(c, now), dt)
    weight = dt / (USUAL_TIME + dt)
    c.usual_u += weight * (now.u - c.usual_u)
    c.usual_q += weight * (now.q - c.usual_q)
    c.usual_flux += weight * (eq_prime - c.usual_flux)
    if not c.active >> POLE_SLIP & 1:
        c.usual_speed += weight * (turn / dt - c.usual_speed)


@inline
def rest(c: Record, dt: float) -> None:
    """Pass time in which the machine is soundly known to be off the grid."""
    for kind in range(len(KINDS)):
        _time(c, kind, False, dt)


def last_seen(state: np.void, kind: int, time: float) -> float:
    """Return when a condition's sign was last seen, given the time of its unit's last sample."""
    is_active = state["active"] >> kind & 1
    return time - (float(state["timers"][kind]) if is_active else _DROP_OUT[kind])
