"""What the parts of one step share, and none of them changes."""

from typing import NamedTuple

from rotorwatch._base.compiled import Record
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.rows import Sample
from rotorwatch.estimation.voltage import Leg


class Step(NamedTuple):
    """One sample, and the way to it from the last."""

    machine: Record
    work: Record  # scratch space
    noise: Variances
    sample: Sample
    leg: Leg
    threshold: float  # the log-likelihood ratio at which an alarm is raised


class Tracks(NamedTuple):
    """Two cubature filters of one machine."""

    believing: Record  # takes the data as it comes
    reference: Record  # from the first surprise on, goes without the powers
