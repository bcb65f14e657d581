"""The one list of filters. It imports nothing heavy, so that `--help` can show it."""

from enum import Enum, auto
from typing import NamedTuple

# The paper's model of a machine, and the one with saturation and damper windings.
TWO_AXIS, FULL = MODELS = ("two-axis", "full")
FALSE_ALARM_RATE = 1e-9  # of guard, for each sample: once in half a year at 60 a second


class Family(Enum):
    """Filters that run in the same way."""

    GUARD = auto()
    PAPER = auto()
    BASELINE = auto()
    OWN = auto()  # a function of the user's


class Filter(NamedTuple):
    """What the rest of the package needs to know about a filter."""

    family: Family
    cost: float = 1.0  # the rough time of a sample, as a multiple of guard's; it sizes batches
    members: int | None = None  # the default size of its random ensemble, if it has one

    @property
    def on_paper_model(self) -> bool:
        """Whether it has the paper's inputs, Q, R and detectors."""
        return self.family in (Family.PAPER, Family.BASELINE)


FILTERS = {
    "guard": Filter(Family.GUARD),
    "ckf": Filter(Family.PAPER),
    "rckf": Filter(Family.PAPER),
    "ekf": Filter(Family.BASELINE),
    "ukf": Filter(Family.BASELINE),
    "gm-ukf": Filter(Family.BASELINE, cost=2.0),
    "enkf": Filter(Family.BASELINE, cost=5.0, members=96),
    "pf": Filter(Family.BASELINE, cost=30.0, members=1000),
}
OWN_FILTER = Filter(Family.OWN, cost=100.0)
