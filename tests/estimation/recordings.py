"""Recordings and measures of error that the tests of the filters share."""

import numpy as np
import pandas as pd

from rotorwatch.models.parameters import Machines
from rotorwatch.network.pmu import measure
from tests.support import reference_machines, reference_trace

STATES = ["delta", "omega", "eq_prime", "ed_prime"]
BARE = {"governor": None, "exciter": None, "stabilizer": None}


def changed(machines, **changes):
    return Machines(machine.model_copy(update=changes) for machine in machines.values())


def observed(case, generator=None, channels=(), seed=0):
    """Return a reference trace, a noisy recording of it in the same order, and its machines."""
    truth = reference_trace(case).sort_values("time", kind="stable")
    truth = truth[truth.generator == generator] if generator else truth
    truth = truth.reset_index(drop=True)
    return truth, measure(truth, channels=channels, seed=seed), reference_machines(case)


def steady(seconds, rate=50, p=0.7, q=0.2, speed=1.0):
    time = np.arange(round(seconds * rate)) / rate
    phi = 2 * np.pi * 60 * (speed - 1) * time
    return pd.DataFrame({"time": time, "generator": "G2", "u": 1.02, "phi": phi, "p": p, "q": q})


def noisy(clean, scale=1.0):
    random = np.random.default_rng(0)
    sizes = {"u": 1e-3, "phi": 1.7e-3, "p": 2e-3, "q": 2e-3}
    added = {c: clean[c] + random.normal(0, scale * size, len(clean)) for c, size in sizes.items()}
    return clean.assign(**added | {"phi": wrap(added["phi"])})


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def rms(states, truth, state, rows=slice(None)):
    """Return the RMS error of the worst generator."""
    squares = wrap(states[state] - truth[state])[rows] ** 2
    return squares.groupby(states.generator, observed=True).mean().max() ** 0.5


def coverage(states, truth, rows=slice(None)):
    return (wrap(states.delta - truth.delta).abs() < 1.96 * states.delta_std)[rows].mean()


def during(frame, start, end=np.inf):
    return frame.time.between(start, end, inclusive="left")
