"""Name what really happens to the machine, for a person to read. No decision rests on it."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.tracker.track import EF_FAST, TM, inputs
from rotorwatch.estimation.rows import Disturbance
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.records import floats

DISTURBANCES = np.dtype(
    [("kind", np.int64), *floats("until break_at busy_until usual_tm usual_ef ef")]
)


@inline
def start_disturbances(log: Record, time: float) -> None:
    """Begin with none, while the inputs are still being found."""
    log.kind, log.until, log.busy_until = Disturbance.NONE.value, -math.inf, time + t.USUAL_MEMORY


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
def watch_inputs(
    log: Record, track: Record, time: float, dt: float, u_noise: float, is_trusted: bool
) -> None:
    """Look for a change of Tm or Ef that nothing in the grid has called for."""
    tm, ef = inputs(track)
    if time < log.busy_until or not is_trusted:
        log.usual_tm, log.usual_ef, log.ef = tm, ef, ef
        log.busy_until = log.busy_until if is_trusted else max(log.busy_until, time + 1)
        return
    log.ef += blend(dt, shared.SWING_TIME) * (ef - log.ef)
    log.usual_ef += blend(dt, t.USUAL_MEMORY) * (ef - log.usual_ef)
    log.usual_tm += blend(dt, t.NOISE_MEMORY) * (tm - log.usual_tm)
    cov = track.cov
    doubt = cov[EF_FAST, EF_FAST] + track.set_points.gain**2 * u_noise
    if (log.ef - log.usual_ef) ** 2 > (0.5 * t.MOVED_EF) ** 2 + t.ORDINARY * doubt:
        note_disturbance(log, time, Disturbance.FIELD.value)
    elif (tm - log.usual_tm) ** 2 > t.MOVED_TM**2 + t.SURPRISE * cov[TM, TM]:
        note_disturbance(log, time, Disturbance.POWER.value)


@inline
def disturbance_at(log: Record, time: float) -> int:
    """Return the disturbance that is under way, if any."""
    return log.kind if time < log.until and time != log.break_at else Disturbance.NONE.value
