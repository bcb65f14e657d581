"""Correct a track with the shaft's sensors, as far as each agrees with the estimate."""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.causes import SUSPECT_Q, Kind
from rotorwatch.estimation.cubature import DELTA, observe
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.context import Step
from rotorwatch.estimation.guard.tracker.noise import learn_noise
from rotorwatch.estimation.guard.trust import TimedAlarm, Trust, is_raised, raise_alarm
from rotorwatch.estimation.rows import known
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.angles import wrap
from rotorwatch.models.records import floats

SHAFT = np.dtype(floats("bias count evidence"))

_LEEWAY = 0.5 * t.CHI2_95  # the χ² that a sample must exceed to add to the evidence

_FIRST_CHANNEL = 4  # the shaft's channels follow the four of the phasors


@inline
def is_disagreeing(
    sensor: Record, residual: float, variance: float, is_suspect: bool, threshold: float
) -> bool:
    """Sum the evidence of a sensor's residuals as in Page's test, and say whether it convicts."""
    # An estimate of the noise from few samples has long tails.
    caution = 1 + t.YOUNG / (sensor.count + 1)
    size = (residual - sensor.bias) ** 2 / (variance * caution + sensor.bias**2)
    limit = 2 * (t.CHI2_95 if is_suspect else max(threshold - _LEEWAY, t.CHI2_95))
    evidence = max(sensor.evidence + size - _LEEWAY, 0.0)
    sensor.evidence = min(evidence, limit)
    return evidence > limit and is_known(sensor)


@inline
def is_known(sensor: Record) -> bool:
    """Whether a sensor's noise and bias have been learned well enough to use."""
    return sensor.count > 2 * t.PROBATION_SAMPLES


@inline
def learn_bias(sensor: Record, residual: float, dt: float) -> None:
    """Take a trusted residual. A steady one is the model's error, or the mounting's."""
    sensor.count += 1
    sensor.bias += max(blend(dt, t.USUAL_MEMORY), 1 / sensor.count) * (residual - sensor.bias)


@inline
def lasting_bias(sensor: Record, variance: float, dt: float) -> float:
    """Return the part of the bias that is more than chance."""
    chance = t.NOISE_CLIP * max(blend(dt, t.USUAL_MEMORY), 1 / (sensor.count + 1)) * variance
    return sensor.bias * max(1 - chance / (sensor.bias**2 + 1e-30), 0.0)


@routine
def weigh_shafts(
    sensors: Record,
    noises: Record,
    alarms: Record,
    trust: Record,
    track: Record,
    step: Step,
    is_alarmed: bool,
    may_use: bool,
) -> None:
    """Take δ and ω of a sample. `is_alarmed` says that other channels are not trusted."""
    time, dt, values = step.leg.time, step.leg.dt, (step.sample.delta, step.sample.omega)
    # An attack on the powers may have reached these sensors too, and not have shown yet.
    is_fresh = trust.state == Trust.DOUBTED and time - trust.doubted_at < t.PROBATION
    for k in range(len(values)):
        if not known(values[k]):
            continue
        sensor, channel, which = (
            sensors[k],
            _FIRST_CHANNEL + k,
            TimedAlarm.SHAFT_ANGLE.value + k,
        )
        residual = wrap(values[k] - track.mean[k]) if k == DELTA else values[k] - track.mean[k]
        noise = noises.channels[channel].variance
        was_doubted = is_raised(alarms, which, time)
        is_false = is_disagreeing(
            sensor, residual, noise + track.cov[k, k], was_doubted or is_alarmed, step.threshold
        )
        is_false |= k != DELTA and abs(values[k] - 1) > t.LARGEST_OVERSPEED
        is_false |= values[k] == 0 and is_alarmed
        # It is not cleared before the powers are.
        if is_false or (was_doubted and trust.state == Trust.DOUBTED and trust.clean_samples == 0):
            kind = Kind.ZEROS if values[k] == 0 else Kind.INCONSISTENT
            raise_alarm(alarms, which, time, kind.value | SUSPECT_Q << 1 + k)
        is_doubted = is_false or was_doubted
        learn_noise(noises, channel, time, math.nan if is_doubted or is_alarmed else values[k])
        if not is_doubted and not is_alarmed:
            learn_bias(sensor, residual, dt)
        if may_use and not (is_doubted or is_fresh) and is_known(sensor):
            bias = lasting_bias(sensor, noise, dt)
            observe(track, step.work, k, residual - bias, noise + bias**2)
