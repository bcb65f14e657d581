"""Amend a filter's estimates by what the check across generators has found."""

import numpy as np
from numpy.typing import NDArray

from rotorwatch.detection.neighbours.check import Findings
from rotorwatch.detection.neighbours.state import Diagnosis
from rotorwatch.detection.neighbours.tuning import ANGLE_FLOOR
from rotorwatch.estimation import causes
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_PHI, SUSPECT_Q, SUSPECT_U, Kind
from rotorwatch.estimation.estimates import VALUE_COLUMNS, Estimates

_ALL = SUSPECT_U | SUSPECT_PHI | SUSPECT_P | SUSPECT_Q
_CAUSES = {
    Diagnosis.ACCEPTED: Kind.ACCEPTED,
    Diagnosis.DISAGREE: Kind.DISAGREE,
    Diagnosis.APART: Kind.APART | SUSPECT_PHI,
    Diagnosis.OTHER_TIME: Kind.OTHER_TIME | _ALL,
    Diagnosis.POWER: Kind.UNANSWERED | SUSPECT_P | SUSPECT_Q,
    Diagnosis.VOLTAGE: Kind.LONE_VOLTAGE | SUSPECT_U,
}
_CAUSE_OF = np.array([_CAUSES.get(verdict, 0) for verdict in Diagnosis], np.int16)
_CORRECTED = 0.5 * ANGLE_FLOOR  # rad; the true angle's own move, which a correction takes out too
# The most that each estimate moves, in rad or pu, for 1 pu of false current or voltage.
_PER_LEVEL = {"delta": 1.0, "load_angle": 1.0, "eq_prime": 1.0, "ed_prime": 0.5}


def amend(estimates: Estimates, findings: Findings, omega_base: NDArray[np.float64]) -> None:
    """Add the alarms, correct for a drifting clock, and widen the bands to cover the rest.

    `omega_base` is the rated speed of each row's machine. The filter's own cause is kept where
    it has one, and δ is then not corrected, since the filter may have done so.
    """
    rows = np.flatnonzero(findings["verdict"])
    found, own = findings[rows], estimates.cause[rows]
    cause = _CAUSE_OF[found["verdict"]]
    drifting = found["verdict"] == Diagnosis.DRIFT
    cause[drifting] = causes.drift_codes(np.degrees(found["rate"][drifting]))
    estimates.cause[rows] = np.where(own, own, cause)

    columns = dict(zip(VALUE_COLUMNS, estimates.values, strict=False))
    corrected = (found["correction"] != 0) & (own == 0)
    slip = found["rate"] / omega_base[rows]
    columns["delta"][rows] -= found["correction"] * corrected
    columns["omega"][rows] -= slip * corrected
    errors = {name: share * found["level_error"] for name, share in _PER_LEVEL.items()}
    errors["delta"] += np.where(corrected, _CORRECTED, found["angle_error"])
    errors["omega"] = slip * ~corrected
    for name, error in errors.items():
        for band in (f"{name}_std", f"{name}_total_std"):
            if band in columns:
                columns[band][rows] = np.hypot(columns[band][rows], error)
