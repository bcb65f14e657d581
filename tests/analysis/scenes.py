"""Simulated events that the tests of the analysis share."""

from functools import cache

import rotorwatch as rw

CHANNELS = ("u", "phi", "p", "q")


@cache
def machines(case="wscc9"):
    return rw.load_case(case).machines()


@cache
def truth(duration, case="wscc9", rate=30, **events):
    """Each event is a text, or several set apart by spaces."""
    listed = {kind: texts.split() for kind, texts in events.items()}
    return rw.simulate(case, duration=duration, rate=rate, **listed)


def recording(duration, case="wscc9", **events):
    return rw.measure(truth(duration, case, **events), machines(case), channels=CHANNELS, noise=0.1)


def found(table, *columns):
    return [tuple(row) for row in table[list(columns)].to_numpy().tolist()]
