"""A real event in the grid: the voltage steps, and the current answers roughly as modelled.

Rough reactances, a PMU's filter, unbalance, and channels a sample out of step all leave errors in
proportion to the step. Only the voltage is heard here, so forged powers cannot excuse themselves.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.phasors import excess
from rotorwatch.estimation.voltage import Leg, blend, is_clear_step
from rotorwatch.models.records import floats

GRID_EVENT = np.dtype(floats("size stepped_at"))  # pu², fading; and the time of the last step


@inline
def forget_event(event: Record) -> None:
    """Begin with a quiet grid."""
    event.size, event.stepped_at = 0.0, -math.inf


@inline
def is_stepping(event: Record, time: float) -> bool:
    """Whether the voltage has stepped so lately that this may be more of the same event."""
    return time - event.stepped_at < t.EVENT_MEMORY


@inline
def note_voltage(event: Record, leg: Leg) -> None:
    """Take in a leg whose voltage is believed."""
    if is_clear_step(leg):
        event.stepped_at = leg.time
    event.size *= 1 - blend(leg.dt, 0.5 * t.EVENT_MEMORY)
    if is_stepping(event, leg.time):
        event.size = max(event.size, excess(leg.jump, leg.noise))


@inline
def event_variance(event: Record, machine: Record) -> float:
    """Return the variance that the last steps may still give each power."""
    return event.size * (t.EVENT_ERROR / machine.xd_series) ** 2
