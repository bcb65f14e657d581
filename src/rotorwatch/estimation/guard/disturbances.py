"""Name what really happens to the machine, for a person to read. No decision rests on it."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.tracker.track import EF_FAST, TM, inputs
from rotorwatch.estimation.rows import Disturbance, known
from rotorwatch.estimation.voltage import Leg, blend
from rotorwatch.models.records import floats

_OPPOSED = 0.25  # share of the current that a step of the voltage should drive through X''

DISTURBANCES = np.dtype(
    [("kind", np.int64), *floats("until break_at busy_until usual_tm usual_ef tm ef usual_p")]
)


@inline
def start_disturbances(log: Record, time: float, p: float) -> None:
    """Begin with none, while the inputs are still being found."""
    log.kind, log.until, log.busy_until = Disturbance.NONE.value, -math.inf, time + t.USUAL_MEMORY
    log.usual_p = p


@inline
def note_disturbance(log: Record, time: float, kind: int) -> None:
    """Begin or prolong a disturbance."""
    is_sudden = kind >= Disturbance.GRID
    if is_sudden and time < log.until and log.kind < Disturbance.GRID:
        log.break_at = time  # one sample without a name keeps the two apart
    log.kind = max(kind, log.kind) if time < log.until else kind
    log.until = time + (2 * t.EVENT_MEMORY if is_sudden else t.USUAL_MEMORY)
    if is_sudden:  # what the controllers do in answer is part of it
        log.busy_until = time + t.NOISE_MEMORY


@inline
def is_from_grid(machine: Record, leg: Leg, current_change: complex) -> bool:
    """Whether a step of the voltage came from outside, so that the current moved against it.

    When the field moves the voltage, the reactive current goes with it.
    """
    along = current_change.real * leg.jump_phi + current_change.imag * leg.jump_u
    is_opposed = -along * machine.xd_series > _OPPOSED * leg.jump
    return (is_opposed or leg.jump > t.SWING_ANGLE**2) and leg.jump > t.LEAST_FORGERY**2


@inline
def watch_breaker(
    log: Record, time: float, dt: float, p: float, has_switched: bool, is_step: bool
) -> None:
    """Take a sample at which the current `has_switched` on or off, if it has.

    A condenser's current passes smoothly through zero, with P as it was and the breaker closed.
    """
    if has_switched and (is_step or abs(p - log.usual_p) > t.LEAST_FORGERY):
        note_disturbance(log, time, Disturbance.BREAKER.value)
    if known(p):
        log.usual_p += blend(dt, t.NOISE_MEMORY) * (p - log.usual_p)


@inline
def watch_inputs(
    log: Record, track: Record, time: float, dt: float, u_noise: float, is_trusted: bool
) -> None:
    """Look for a change of Tm or Ef that nothing in the grid has called for."""
    tm, ef = inputs(track)
    if time < log.busy_until or not is_trusted:
        log.usual_tm, log.usual_ef, log.tm, log.ef = tm, ef, tm, ef
        log.busy_until = log.busy_until if is_trusted else max(log.busy_until, time + 1)
        return
    log.ef += blend(dt, shared.SWING_TIME) * (ef - log.ef)
    log.tm += blend(dt, t.PROBATION) * (tm - log.tm)  # what noise does to it does not last
    log.usual_ef += blend(dt, t.USUAL_MEMORY) * (ef - log.usual_ef)
    log.usual_tm += blend(dt, t.NOISE_MEMORY) * (tm - log.usual_tm)
    cov = track.cov
    doubt = cov[EF_FAST, EF_FAST] + track.set_points.gain**2 * u_noise
    if (log.ef - log.usual_ef) ** 2 > (0.5 * t.MOVED_EF) ** 2 + t.CHI2_95 * doubt:
        note_disturbance(log, time, Disturbance.FIELD.value)
    elif (log.tm - log.usual_tm) ** 2 > t.MOVED_TM**2 + t.CHI2_GATE * cov[TM, TM]:
        note_disturbance(log, time, Disturbance.POWER.value)


@inline
def disturbance_at(log: Record, time: float) -> int:
    """Return the disturbance that is under way, if any."""
    return log.kind if time < log.until and time != log.break_at else Disturbance.NONE.value
