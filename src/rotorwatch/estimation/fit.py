"""How well a machine's model has fitted the data that was trusted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import PAPER_NOISE

_FEWEST_SAMPLES = 20
_PAPER_GOOD, _PAPER_POOR = 1.3, 2.0  # times the expected residuals
_TOO_LITTLE = "There is too little trusted data to judge the model."
_CALIBRATED_ON_STEP = (
    "The voltage stepped, as in a fault, while the threshold D_J was being learned, so the alarm "
    "may miss attacks. Calibrate on a stretch with no fault, or give the threshold."
)


@dataclass(frozen=True)
class ModelFit:
    """`verdict` is "good", "fair", "poor" or "unknown", and `text` says why in a sentence.

    `noise` holds the standard deviation in use for each channel, given or learned. `suspect` is
    the value that is likeliest to be wrong, and `widest` the one whose tolerance contributes most
    to the total band of δ. `remarks` says what the filter had to assume.
    """

    verdict: str
    text: str
    noise: dict[str, float]
    suspect: str | None = None
    widest: str | None = None
    remarks: tuple[str, ...] = ()


def paper_fits(states: NDArray[np.void], machines: Sequence[Machine]) -> Iterator[ModelFit]:
    """Judge each generator from the residuals of `ckf` or `rckf`, forged samples included."""
    for state in states:
        noise = {name: math.sqrt(state["noise"][name]) for name in PAPER_NOISE}
        if state["updates"] < _FEWEST_SAMPLES:
            yield ModelFit("unknown", _TOO_LITTLE, noise)
            continue
        ratio = math.sqrt(state["misfit"] / state["updates"])
        verdict = "good" if ratio < _PAPER_GOOD else "fair" if ratio < _PAPER_POOR else "poor"
        text = f"The residuals, of forged samples too, are {ratio:.1f} times the expected size."
        remarks = (_CALIBRATED_ON_STEP,) if state["calibrated_on_step"] else ()
        yield ModelFit(verdict, text, noise, remarks=remarks)
