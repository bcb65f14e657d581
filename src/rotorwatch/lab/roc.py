"""Compare detectors at equal rates of false alarms.

Each threshold is a quantile of the detector's statistic in runs with no attack, away from the
simulated events. A run is then scored at each threshold, and the curves are averaged rate by rate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rotorwatch.estimation.tuning import WARM_UP
from rotorwatch.lab import scoring
from rotorwatch.network.events import Events
from rotorwatch.recording.samples import Floats, Mask

RATES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)  # shares of clean samples in alarm
REFERENCE_SAMPLES = 5000  # so that five lie above the highest threshold
FEWEST_QUIET_SAMPLES = 50  # in one run; with fewer, the reference would take over 100 runs
FIGURES = ("auc", "detection_rate", "detected", "delay", "false_alarm_rate", "event_alarm_rate")

_REPORTS_AHEAD = 5  # an M-class PMU's centred filter shows an event this many reports early


class Stretches(NamedTuple):
    """The start and end of each stretch that holds a fault, a switching or a step."""

    spans: list[tuple[float, float]]

    @classmethod
    def of(cls, events: Events, rate: float) -> "Stretches":
        """Return those of a simulation. Each lasts until a filter has had time to recover."""
        spans = [(fault.start, fault.end) for fault in events.faults]
        spans += [(instant, instant) for instant in events.instants()]
        return cls(
            [(start - _REPORTS_AHEAD / rate, end + scoring.RECOVERY) for start, end in spans]
        )

    def hold(self, time: Floats) -> Mask:
        """Return which instants lie in one of them."""
        inside = np.zeros(len(time), bool)
        for start, end in self.spans:
            inside |= (start <= time) & (time <= end)
        return inside

    def quiet(self, time: Floats) -> Mask:
        """Return which instants lie outside them, and after a filter's start."""
        return ~self.hold(time) & (time > WARM_UP)


def curve(
    time: Floats, statistic: Floats, tampered: Mask, reference: Floats, stretches: Stretches
) -> list[dict[str, Any]]:
    """Return one run's `FIGURES` at each rate. `reference` is the clean statistic, sorted.

    False alarms are counted before the attack only, since a filter that it has thrown off is
    right to stay in alarm.
    """
    before = ~np.logical_or.accumulate(tampered)
    quiet, events = before & stretches.quiet(time), before & stretches.hold(time)
    area, points = scoring.area_under_roc(statistic[tampered], reference), []
    for rate in RATES:
        alarm = scoring.exceeds(statistic, reference[-1 - math.floor(rate * len(reference))])
        found = scoring.detection(time, alarm, tampered)
        found["detected"] = float(alarm[tampered].any()) if tampered.any() else math.nan
        found["false_alarm_rate"] = scoring.share(alarm[quiet])
        found["event_alarm_rate"] = scoring.share(alarm[events])
        points.append({"rate": rate, "auc": area} | found)
    return points
