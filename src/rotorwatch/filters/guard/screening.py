"""Set aside the values that need no model to be seen as false: frozen, impossible, or marked."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.filters import tuning as shared
from rotorwatch.filters.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, SUSPECTS, Kind
from rotorwatch.filters.guard import tuning as t
from rotorwatch.filters.guard.state import CH_DELTA, CH_OMEGA, CH_P, CH_PHI, CH_Q, CH_U
from rotorwatch.filters.rows import Sample

_PHASORS = SUSPECT_U | SUSPECT_PHI | SUSPECT_P | SUSPECT_Q
_REPEAT_MEMORY = 200  # samples


@inline
def graver(one: int, other: int) -> int:
    """Combine two causes: the graver kind, and the suspects of both."""
    return max(one, other) | (one | other) & SUSPECTS


@routine
def screen(state: Record, raw: Sample) -> tuple[Sample, int]:
    """Return the sample with such values made NaN, and the cause of any alarm."""
    if raw.invalid:
        return without(raw, SUSPECTS), Kind.INVALID.value
    values = (raw.u, raw.phi, raw.p, raw.q, raw.delta, raw.omega)
    repeated = frozen = 0
    together, since = 1.0, -math.inf
    for k in range(len(values)):
        channel = state.channels[k]
        if _repeats(channel, raw.time, values[k]):
            repeated |= 1 << k
            lasted = raw.time - channel.repeating_since > t.FROZEN_TIME
            frozen |= 1 << k if lasted and channel.chance < t.FROZEN_CHANCE else 0
            together, since = together * channel.chance, max(since, channel.repeating_since)
    if together < t.FROZEN_CHANCE and raw.time - since > t.FROZEN_TIME:
        frozen = repeated
    copied = repeated if repeated & _PHASORS == _PHASORS and together < t.REPEAT_CHANCE else 0
    impossible = (
        (SUSPECT_U if raw.u < -shared.DEAD_VOLTAGE or raw.u > shared.LARGEST_VOLTAGE else 0)
        | (SUSPECT_P if abs(raw.p) > shared.LARGEST_POWER else 0)
        | (SUSPECT_Q if abs(raw.q) > shared.LARGEST_POWER else 0)
    )
    cause = Kind.IMPOSSIBLE.value | impossible if impossible else 0
    dropped = frozen | copied | impossible
    if raw.u == 0:
        zeros = 0
        for k in range(len(values)):
            zeros |= 1 << k if values[k] == 0 else 0
        cause, dropped = graver(cause, Kind.ZEROS.value | zeros), dropped | zeros | SUSPECT_PHI
    elif raw.u < shared.DEAD_VOLTAGE:
        dropped |= SUSPECT_PHI
    if frozen:
        cause = graver(cause, Kind.FROZEN.value | frozen)
    return (without(raw, dropped) if dropped else raw), cause


@inline
def _repeats(c: Record, time: float, value: float) -> bool:
    """Whether a value repeats the last, keeping the chance that the whole run is natural.

    Quantised and noise-free channels repeat all the time, so the chance is learned.
    """
    if math.isnan(value):
        return False
    change, c.previous = abs(value - c.previous), value
    repeats = change < t.ROUNDING and value != 0
    if repeats:
        c.chance *= min(max(c.repeat_rate, c.quantum / math.sqrt(c.measured + 1e-300)), 1.0)
    else:
        c.chance, c.repeating_since = 1.0, time
        c.quantum = change if t.ROUNDING < change < c.quantum else c.quantum
    if c.chance > t.REPEAT_CHANCE:
        c.seen = min(c.seen + 1, _REPEAT_MEMORY)
        rate = c.repeat_rate + ((1.0 if repeats else 0.0) - c.repeat_rate) / (c.seen + 1)
        c.repeat_rate = max(rate, t.LEAST_REPEAT_RATE)
    return repeats


@inline
def without(sample: Sample, suspects: int) -> Sample:
    """Return the sample with these channels lost."""
    s = sample
    return Sample(
        s.time,
        math.nan if suspects >> CH_U & 1 else s.u,
        math.nan if suspects >> CH_PHI & 1 else s.phi,
        math.nan if suspects >> CH_P & 1 else s.p,
        math.nan if suspects >> CH_Q & 1 else s.q,
        math.nan if suspects >> CH_DELTA & 1 else s.delta,
        math.nan if suspects >> CH_OMEGA & 1 else s.omega,
        s.tm,
        s.ef,
        s.frequency,
        s.invalid,
    )
