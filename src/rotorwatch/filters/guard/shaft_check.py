"""Decide whether the shaft's angle and speed sensors are trusted, each on its own."""

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters.causes import Kind
from rotorwatch.filters.cubature import DELTA, observe
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.noise import forget_history, learn_noise
from rotorwatch.filters.guard.state import CH_DELTA
from rotorwatch.filters.rows import Sample, known
from rotorwatch.filters.voltage import blend
from rotorwatch.machine.angles import wrap

_FEWEST = 16  # samples before a sensor can be doubted; its noise is not known sooner


@routine
def check_shaft(
    state: Record, work: Record, sample: Sample, dt: float, others_doubted: bool
) -> int:
    """Correct the main track with the shaft channels that are trusted; return any cause."""
    values, suspects, zeros = (sample.delta, sample.omega), 0, False
    for k in range(len(values)):
        if not known(values[k]):
            continue
        if _is_doubted(state, work, k, sample.time, values[k], dt, others_doubted):
            suspects |= 1 << CH_DELTA + k
            zeros |= values[k] == 0
    return (Kind.ZEROS if zeros else Kind.INCONSISTENT).value | suspects if suspects else 0


@inline
def _is_doubted(
    state: Record, work: Record, k: int, time: float, value: float, dt: float, others_doubted: bool
) -> bool:
    main, sensor, channel = state.main, state.shafts[k], state.channels[CH_DELTA + k]
    residual = wrap(value - main.mean[k]) if k == DELTA else value - main.mean[k]
    variance = channel.variance + main.cov[k, k]
    # An estimate of the noise from few samples has long tails.
    caution = state.scale * (1 + t.NOISE_CAUTION / (sensor.count + 1))
    size = (residual - sensor.bias) ** 2 / (variance * caution + sensor.bias**2)
    doubted = time < sensor.doubted_until
    limit = t.RETURN_EVIDENCE if doubted or others_doubted else t.SHAFT_GATE
    evidence = max(sensor.evidence + size - t.SHAFT_DRIFT, 0.0)
    fails, sensor.evidence = evidence > limit, min(evidence, limit)
    absurd = k != DELTA and abs(value - 1) > t.SHAFT_RANGE
    if (fails and sensor.count > _FEWEST) or absurd or (value == 0 and others_doubted):
        sensor.doubted_until, doubted = time + t.PROBATION, True
    if doubted:
        if state.doubting:  # it is not cleared before the powers are
            sensor.doubted_until = max(sensor.doubted_until, time + 2 * dt)
        forget_history(channel)
        return True
    weight = max(blend(dt, t.SHAFT_BIAS_MEMORY), 1 / (sensor.count + 1))
    if not others_doubted:
        learn_noise(channel, time, value, k == DELTA)
        sensor.count += 1
        sensor.bias += weight * (residual - sensor.bias)
    # A bias that is more than chance would only pull the estimate against the powers.
    chance = t.NAMING_GATE * weight * channel.variance
    bias = sensor.bias * max(1 - chance / (sensor.bias**2 + 1e-30), 0.0)
    # An attack on the powers may have reached this sensor too, and not have shown yet.
    waiting = state.doubting and time - state.doubted_since < t.PROBATION
    if sensor.count > _FEWEST and not waiting:
        observe(main, work, k, residual - bias, channel.variance + bias**2)
    return False
