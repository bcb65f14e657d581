"""Simulated grids whose loads wander, and the check's findings on them."""

from functools import cache

import numpy as np
import pandas as pd

import rotorwatch as rw
from rotorwatch.detection.neighbours.check import NeighbourCheck

CHANNELS = ("u", "phi", "p", "q")
WINDOW = (26, 36)


@cache
def machines(case="ne68"):
    return rw.load_case(case).machines()


def wandering(case, duration, seed):
    """Return load steps that swell and fade, all loads together, so that the frequency wanders."""
    random, loads = np.random.default_rng(seed), rw.load_case(case).loads
    times = np.arange(0.25, duration, 0.25)
    phases, periods = random.uniform(0, 6.3, (3, 1)), random.uniform(6, 16, (3, 1))
    level = 0.003 * np.sin(2 * np.pi * times / periods + phases).sum(axis=0)
    steps = np.diff(level, prepend=level[0]).tolist()
    return [(x.bus, t, s * x.p_mw) for t, s in zip(times, steps, strict=True) for x in loads]


@cache
def _truth(case, seed, duration, events):
    steps = wandering(case, duration, seed)
    return rw.simulate(case, duration=duration, rate=30, load_steps=steps, **dict(events))


def truth(case="ne68", seed=0, duration=40, **events):
    return _truth(case, seed, duration, tuple(events.items())).copy()


def recording(case="ne68", seed=0, duration=40, **events):
    return rw.measure(truth(case, seed, duration, **events), channels=(), noise=0.1, seed=seed)


def forged(rows, kind, strength, names, case="ne68", window=WINDOW, **options):
    known = machines(case)
    return rw.attack(
        rows, known, kind, strength=strength, window=window, generator=names, **options
    )


def arrays(rows, known):
    index = pd.Categorical(rows.generator, list(known)).codes.astype(np.int32)
    return index, rows.time.to_numpy(), {name: rows[name].to_numpy() for name in CHANNELS}


def with_findings(rows, found):
    return rows.assign(alarm=found["cause"] != 0, apart=found["apart"])


def checked(rows, known=None):
    known = known or machines()
    result = rw.estimate(rows, known)
    found = result.states.assign(
        apart=result._block.apart, cause=result.states.cause.astype(object)
    )
    return found.assign(generator=found.generator.astype(str), alarm=found.alarm > 0)


def departures(rows, known=None):
    """Return what the check alone says."""
    known = known or machines()
    return with_findings(rows, NeighbourCheck(known).take_recorded(*arrays(rows, known)))


def in_alarm(found):
    return set(found.generator[found.alarm > 0])


def under_check(found, time):
    """Return the generators that are being checked at a time."""
    return set(found.generator[found.time.between(time, time + 0.2) & found.apart.notna()])
