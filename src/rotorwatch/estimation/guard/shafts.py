"""Correct a track with the shaft's sensors, as far as they are trusted."""

import math

from rotorwatch._base.compiled import Record, routine
from rotorwatch.estimation.causes import SUSPECT_Q, Kind
from rotorwatch.estimation.cubature import DELTA, observe
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.explanations.shaft import (
    is_disagreeing,
    is_known,
    lasting_bias,
    learn_bias,
)
from rotorwatch.estimation.guard.tracker.noise import learn_noise
from rotorwatch.estimation.guard.trust import Brief, Trust, is_raised, raise_brief
from rotorwatch.estimation.rows import Sample, known
from rotorwatch.models.angles import wrap

_FIRST_CHANNEL = 4  # the shaft's channels follow the four of the phasors


@routine
def weigh_shafts(
    state: Record, track: Record, work: Record, sample: Sample, dt: float, is_alarmed: bool
) -> None:
    """Take δ and ω of a sample. `is_alarmed` says that other channels are not trusted."""
    trust, time, values = state.trust, sample.time, (sample.delta, sample.omega)
    # An attack on the powers may have reached these sensors too, and not have shown yet.
    is_fresh = trust.state == Trust.DOUBTED and time - trust.doubted_at < t.PROBATION
    for k in range(len(values)):
        if not known(values[k]):
            continue
        sensor, channel, which = state.shafts[k], _FIRST_CHANNEL + k, Brief.SHAFT_ANGLE.value + k
        miss = wrap(values[k] - track.mean[k]) if k == DELTA else values[k] - track.mean[k]
        noise = state.noise.channels[channel].variance
        was_doubted = is_raised(trust, which, time)
        is_false = is_disagreeing(sensor, miss, noise + track.cov[k, k], was_doubted or is_alarmed)
        is_false |= k != DELTA and abs(values[k] - 1) > t.LARGEST_OVERSPEED
        is_false |= values[k] == 0 and is_alarmed
        # It is not cleared before the powers are.
        if is_false or (was_doubted and trust.state == Trust.DOUBTED and trust.clean_samples == 0):
            kind = Kind.ZEROS if values[k] == 0 else Kind.INCONSISTENT
            raise_brief(trust, which, time, kind.value | SUSPECT_Q << 1 + k)
        is_doubted = is_false or was_doubted
        learn_noise(state.noise, channel, time, math.nan if is_doubted or is_alarmed else values[k])
        if not is_doubted and not is_alarmed:
            learn_bias(sensor, miss, dt)
        if not (is_doubted or is_fresh or state.trial.count) and is_known(sensor):
            bias = lasting_bias(sensor, noise, dt)
            observe(track, work, k, miss - bias, noise + bias**2)
