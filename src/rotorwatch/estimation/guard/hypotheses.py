"""What may lie behind a large residual: an event in the grid, added noise, a ramp, or zeros.

Rough reactances, a PMU's filter, unbalance, and channels a sample out of step all leave errors in
proportion to the step. Only the voltage is heard here, so forged powers cannot excuse themselves.

Noise added to the powers or to the voltage, too weak for any one sample to show it.

A wrong model and a real jump both leave residuals that keep their direction for a while, so only
changes that turn away from the last one count. Their log-likelihood ratios are summed as in
Page's test.

Powers that ramp faster than a unit is loaded.

Smooth forged powers fit the machine, so the tracker follows them and puts them down to Tm.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation, excess, is_aligned, norm
from rotorwatch.estimation.voltage import Leg, blend, is_clear_step
from rotorwatch.models.records import floats

GRID_EVENT = np.dtype(floats("size stepped_at"))  # pu², fading; and the time of the last step

ADDED_NOISE = np.dtype([*floats("evidence"), ("last_change", np.complex128)])

RAMP = np.dtype(floats("usual_tm evidence"))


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


@inline
def is_noisy(added: Record, change: complex, size: float, threshold: float) -> bool:
    """Take a change and its χ², and say whether the sum convicts."""
    if not is_aligned(change, added.last_change) or size < t.CHI2_95:
        ratio = 0.5 * min(size, t.CHI2_GATE) * (1 - 1 / t.ADDED_NOISE) - math.log(t.ADDED_NOISE)
        added.evidence = min(max(added.evidence + ratio, 0.0), threshold)
    added.last_change = change
    return added.evidence >= threshold


@inline
def ramp_evidence(
    ramp: Record, tm: float, variance: float, speed_activity: float, dt: float
) -> float:
    """Take the estimated Tm, and weigh its move against what loading or a governor would give."""
    moved = tm - ramp.usual_tm
    ramp.usual_tm += blend(dt, t.USUAL_MEMORY) * moved
    allowed = (t.FASTEST_LOADING * max(abs(ramp.usual_tm), 1.0)) ** 2
    return (
        t.CHI2_GATE
        * moved
        * moved
        / (allowed + speed_activity / t.LEAST_DROOP**2 + t.CHI2_GATE * variance)
    )


@inline
def zero_filled(power: complex, innovation: Innovation, noise: float, before: complex) -> int:
    """Return the powers that are exactly zero where the machine's are not.

    A breaker that opens gives zeros too, but the voltage then steps so that most of the power
    `before` is predicted to go.
    """
    zeros = (SUSPECT_P if power.real == 0 else 0) | (SUSPECT_Q if power.imag == 0 else 0)
    expected = innovation.residual.real**2 * (power.real == 0) + innovation.residual.imag**2 * (
        power.imag == 0
    )
    is_opening = power == 0 and expected < t.LEFT_OVER**2 * norm(before)
    return zeros if expected > t.CHI2_GATE * noise + t.NO_CURRENT**2 and not is_opening else 0
