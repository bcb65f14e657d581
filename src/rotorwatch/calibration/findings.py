"""What a calibration found about one generator."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats


class Outcome(StrEnum):
    """How a generator's calibration, or its check, ended."""

    CALIBRATED = "calibrated"
    CONFIRMED = "confirmed"  # a check found the values that the events determine to be right
    CONTRADICTED = "contradicted"  # a check found some to be wrong
    UNDETERMINED = "undetermined"  # the events were played back, and determine no value
    FAILED = "failed"  # the events were played back, and the fit cannot be believed
    NO_EVENT = "no event"


class ValueFinding(NamedTuple):
    """One value before and after. Tolerances are relative standard deviations."""

    parameter: str
    old: float
    new: float
    old_tolerance: float
    new_tolerance: float
    determined: bool


@dataclass(frozen=True)
class Playback:
    """One event's P + jQ in MW and Mvar: as measured, and as played back with different values.

    `curves` has "before", and where there was a fit "after" and perhaps "left_out", for which the
    values come from the other events alone.
    """

    name: str
    time: Floats
    measured: np.ndarray
    curves: dict[str, np.ndarray]
    edges: np.ndarray  # of the segments, which are short where the power moves
    set_point_moves: list[tuple[str, float]]  # the controller, and the time

    def error(self, curve: str) -> complex:
        """Return the RMS error of P, plus j times that of Q."""
        return _rms(self.curves[curve] - self.measured)

    def misfit(self, curve: str | None) -> float:
        """Return the RMS error of a curve, or of a constant power, with the noise averaged out."""
        errors = (self.curves[curve] if curve else self.measured.mean()) - self.measured
        sums = np.add.reduceat(errors, self.edges[:-1])
        return float(np.sqrt((abs(sums) ** 2 / np.diff(self.edges)).sum() / len(errors)))


@dataclass
class Findings:
    """`machine` has the new values if the outcome is `CALIBRATED`, and else the old ones."""

    machine: Machine
    outcome: Outcome
    summary: str
    values: list[ValueFinding] = field(default_factory=list)
    playbacks: list[Playback] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """The outcome in sentences."""
        return " ".join([self.summary, *self.warnings])


def overall(errors: list[complex]) -> complex:
    """Return the RMS of the events' errors, of P and of Q."""
    return _rms(np.array(errors))


def unexplained(playbacks: list[Playback], curve: str) -> float:
    """Return a curve's misfit as a share of the power's movement, over all events."""
    misfit, movement = (np.linalg.norm([p.misfit(c) for p in playbacks]) for c in (curve, None))
    return float(misfit / movement)


def _rms(power: np.ndarray) -> complex:
    return complex(np.sqrt(np.mean(power.real**2)), np.sqrt(np.mean(power.imag**2)))
