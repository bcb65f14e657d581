"""Set aside the values that need no model to be seen as false: stale, impossible, or marked."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.causes import (
    PHASORS,
    SUSPECT_P,
    SUSPECT_PHI,
    SUSPECT_Q,
    SUSPECT_U,
    SUSPECTS,
    Kind,
    graver,
)
from rotorwatch.estimation.guard.explanations.stale import find_repeats, is_replayed
from rotorwatch.estimation.guard.holds import release
from rotorwatch.estimation.guard.trust import Brief, be_wary, is_raised, raise_brief
from rotorwatch.estimation.rows import Sample


@routine
def screen(state: Record, raw: Sample, is_idle: bool) -> tuple[Sample, int]:
    """Return the sample with such values made NaN, and the cause of any alarm.

    The instruments of a unit that `is_idle` read zero or stand still without being false.
    """
    if raw.invalid:
        return without(raw, SUSPECTS), Kind.INVALID.value
    dropped = (
        (SUSPECT_U if raw.u < -shared.DEAD_VOLTAGE or raw.u > shared.LARGEST_VOLTAGE else 0)
        | (SUSPECT_P if abs(raw.p) > shared.LARGEST_POWER else 0)
        | (SUSPECT_Q if abs(raw.q) > shared.LARGEST_POWER else 0)
    )
    cause = Kind.IMPOSSIBLE.value | dropped if dropped else 0
    dropped |= SUSPECT_PHI if raw.u < shared.DEAD_VOLTAGE else 0
    if is_idle:
        return without(raw, dropped), cause
    if raw.u == 0:
        zeros, values = 0, (raw.u, raw.phi, raw.p, raw.q, raw.delta, raw.omega)
        for k in range(len(values)):
            zeros |= 1 << k if values[k] == 0 else 0
        cause, dropped = graver(cause, Kind.ZEROS.value | zeros), dropped | zeros
    frozen, copied = find_repeats(state.repeats, state.noise, raw)
    cause = graver(cause, Kind.FROZEN.value | frozen) if frozen else cause
    trust = state.trust
    if is_replayed(state.replay, state.noise, raw):
        raise_brief(trust, Brief.REPLAY.value, raw.time, Kind.REPLAYED.value | PHASORS)
        # Its joins were jumps, and the live data will come back with another.
        be_wary(trust, raw.time)
        trust.voltage.until = -math.inf
        release(trust.power, False)
    dropped |= PHASORS if is_raised(trust, Brief.REPLAY.value, raw.time) else 0
    return without(raw, dropped | frozen | copied), cause


@inline
def without(sample: Sample, suspects: int) -> Sample:
    """Return the sample with these channels lost."""
    s, lost = sample, math.nan
    return Sample(
        s.time,
        lost if suspects & SUSPECT_U else s.u,
        lost if suspects & SUSPECT_PHI else s.phi,
        lost if suspects & SUSPECT_P else s.p,
        lost if suspects & SUSPECT_Q else s.q,
        lost if suspects & SUSPECT_Q << 1 else s.delta,
        lost if suspects & SUSPECT_Q << 2 else s.omega,
        s.tm,
        s.ef,
        s.frequency,
        s.invalid,
    )
