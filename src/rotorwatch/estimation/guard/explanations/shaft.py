"""A shaft's angle or speed sensor that disagrees with the estimate, each judged on its own."""

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.records import floats

SHAFT = np.dtype(floats("bias count evidence"))

_LEEWAY = 0.5 * t.ORDINARY  # the χ² that a sample must exceed to add to the evidence


@inline
def is_disagreeing(sensor: Record, miss: float, variance: float, is_suspect: bool) -> bool:
    """Sum the evidence of a sensor's misses as in Page's test, and say whether it convicts."""
    # An estimate of the noise from few samples has long tails.
    caution = 1 + t.YOUNG / (sensor.count + 1)
    size = (miss - sensor.bias) ** 2 / (variance * caution + sensor.bias**2)
    limit = 2 * (t.ORDINARY if is_suspect else t.CONVICTION - _LEEWAY)
    evidence = max(sensor.evidence + size - _LEEWAY, 0.0)
    sensor.evidence = min(evidence, limit)
    return evidence > limit and is_known(sensor)


@inline
def is_known(sensor: Record) -> bool:
    """Whether a sensor's noise and bias have been learned well enough to use."""
    return sensor.count > 2 * t.PROBATION_SAMPLES


@inline
def learn_bias(sensor: Record, miss: float, dt: float) -> None:
    """Take a trusted miss. A steady one is the model's error, or the mounting's."""
    sensor.count += 1
    sensor.bias += max(blend(dt, t.USUAL_MEMORY), 1 / sensor.count) * (miss - sensor.bias)


@inline
def lasting_bias(sensor: Record, variance: float, dt: float) -> float:
    """Return the part of the bias that is more than chance."""
    chance = t.NOISE_CLIP * max(blend(dt, t.USUAL_MEMORY), 1 / (sensor.count + 1)) * variance
    return sensor.bias * max(1 - chance / (sensor.bias**2 + 1e-30), 0.0)
