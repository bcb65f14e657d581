"""How well a machine's model has fitted the data that was trusted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rotorwatch.machine.parameters import Machine
from rotorwatch.recording.columns import PAPER_NOISE

_FEWEST_SAMPLES = 20
_GOOD, _FAIR = 1.3, 2.0  # times the noise


@dataclass(frozen=True)
class ModelFit:
    """`verdict` is "good", "fair", "poor" or "unknown", and `text` says why in a sentence.

    `noise` holds the standard deviation in use for each channel, given or learned.
    """

    verdict: str
    text: str
    noise: dict[str, float]


def guard_fits(states: NDArray[np.void], machines: Sequence[Machine]) -> Iterator[ModelFit]:
    """Judge each generator from what `guard` has gathered."""
    for state in states:
        noise = dict(zip(PAPER_NOISE, np.sqrt(state["channels"]["measured"]).tolist(), strict=True))
        yield _judge(state["fit_sum"], state["fit_count"], noise)


def paper_fits(states: NDArray[np.void], machines: Sequence[Machine]) -> Iterator[ModelFit]:
    """Judge each generator from the residuals of `ckf` or `rckf`, forged samples included."""
    for state in states:
        noise = {name: math.sqrt(state["noise"][name]) for name in PAPER_NOISE}
        yield _judge(state["misfit"], state["updates"], noise)


def _judge(total: float, count: float, noise: dict[str, float]) -> ModelFit:
    if count < _FEWEST_SAMPLES:
        return ModelFit("unknown", "There is too little trusted data to judge the model.", noise)
    ratio = math.sqrt(total / count)
    verdict = "good" if ratio < _GOOD else "fair" if ratio < _FAIR else "poor"
    return ModelFit(verdict, f"The residuals are {ratio:.1f} times the noise.", noise)
