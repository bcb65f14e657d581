"""What a calibration found about one generator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from rotorwatch.calibration.events import Event
from rotorwatch.calibration.evidence import Step
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

_LEAST_SHARE = 0.5  # of the movement of P and Q together

Component = Callable[[np.ndarray], np.ndarray]  # of P + jQ: its real or imaginary part, or both


class Outcome(StrEnum):
    """How a generator's calibration, or its check, ended."""

    CALIBRATED = "calibrated"
    CONFIRMED = "confirmed"  # a check found every modelled part to match
    CONTRADICTED = "contradicted"  # a check found a part not to match
    UNDETERMINED = "undetermined"  # the events were played back, and tell too little
    FAILED = "failed"  # the events were played back, and the fit cannot be believed
    NO_EVENT = "no event"


class Match(StrEnum):
    """The verdict on one part of a model."""

    MATCHES = "matches"
    DIFFERS = "does not match"
    UNTESTED = "not tested"
    ABSENT = "not modelled"


class PartFinding(NamedTuple):
    """The verdicts on a part as it was given and with the new values, and the first's reason."""

    part: str
    given: Match
    new: Match
    reason: str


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
    """One event, played back with different values. Each curve is [sample, output], in per unit.

    "before" has the given values. Where there was a fit, "after" has the new ones, and "left_out"
    those from the other events alone. These allow for what the recording does not tell, such as
    the instant of a switching. "plain_before" and "plain_after" allow for nothing.
    """

    name: str
    event: Event
    mva: float
    curves: dict[str, Floats]
    set_point_moves: list[Step]

    def power(self, curve: str | None = None) -> np.ndarray:
        """Return P + jQ in MW and Mvar: a curve's, or else the measured one."""
        samples = self.curves[curve] if curve else self.event.measured
        return self.mva * (samples[:, 0] + 1j * samples[:, 1])

    def error(self, curve: str) -> complex:
        """Return the RMS error of P, plus j times that of Q."""
        return _rms(self.power(curve) - self.power())

    def misfit(self, curve: str | None, of: Component = np.asarray) -> float:
        """Return the RMS error of a curve, or of a constant power, with the noise averaged out."""
        measured, edges = self.power(), self.event.drive.edges
        errors = of((self.power(curve) if curve else measured.mean()) - measured)
        sums = np.add.reduceat(errors, edges[:-1])
        return float(np.sqrt((abs(sums) ** 2 / np.diff(edges)).sum() / len(errors)))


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
    parts: list[PartFinding] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """The outcome in sentences."""
        return " ".join([self.summary, *self.warnings])


def overall(errors: list[complex]) -> complex:
    """Return the RMS of the events' errors, of P and of Q."""
    return _rms(np.array(errors))


def unexplained(playbacks: list[Playback], curve: str, of: Component = np.asarray) -> float:
    """Return a curve's misfit as a share of the power's movement, over all events.

    Where one of P and Q hardly moves, its misfit counts against a part of the other's movement.
    """
    misfit, own = (np.linalg.norm([p.misfit(c, of) for p in playbacks]) for c in (curve, None))
    both = np.linalg.norm([playback.misfit(None) for playback in playbacks])
    return float(misfit / max(own, _LEAST_SHARE * both))


def _rms(power: np.ndarray) -> complex:
    return complex(np.sqrt(np.mean(power.real**2)), np.sqrt(np.mean(power.imag**2)))
