"""The demonstration: a fault and two attacks on the 9-bus system, seen by PMUs alone."""

from typing import NamedTuple

import pandas as pd

from rotorwatch.attacks.apply import attack
from rotorwatch.grid.cases import load_case
from rotorwatch.grid.pmu import measure
from rotorwatch.grid.simulation import simulate
from rotorwatch.study.paper import SYSTEMS

CASE, FAULT = SYSTEMS[0].case, SYSTEMS[0].fault
VICTIM = "G2"  # the most heavily loaded machine, whose swings show best
DURATION = 14.0  # s


class Episode(NamedTuple):
    """One of the attacks."""

    title: str
    kind: str
    strength: float
    window: tuple[float, float]


EPISODES = (
    Episode("false data", "fdi", 0.1, (4.0, 7.0)),
    Episode("denial of service", "dos", 0.85, (9.0, 12.0)),
)


def demonstration_data(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the truth and the attacked recording."""
    case = load_case(CASE)
    truth = simulate(case, faults=[FAULT], duration=DURATION)
    recording = measure(truth, channels=(), seed=seed)
    for _, kind, strength, window in EPISODES:
        recording = attack(
            recording,
            case.machines(),
            kind,
            strength=strength,
            window=window,
            generator=VICTIM,
            seed=seed,
        )
    return truth, recording
