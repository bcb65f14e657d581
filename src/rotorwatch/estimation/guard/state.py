"""What `guard` remembers about one generator: a record for each of its parts."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.estimation.cubature import workspace_fields
from rotorwatch.estimation.guard.disturbances import DISTURBANCES
from rotorwatch.estimation.guard.excerpt import EXCERPT
from rotorwatch.estimation.guard.explanations.added_noise import ADDED_NOISE
from rotorwatch.estimation.guard.explanations.drift import DRIFT
from rotorwatch.estimation.guard.explanations.grid_event import GRID_EVENT
from rotorwatch.estimation.guard.explanations.power_jump import TRIAL
from rotorwatch.estimation.guard.explanations.shaft import SHAFT
from rotorwatch.estimation.guard.explanations.stale import REPEATS, REPLAY, initialise_repeats
from rotorwatch.estimation.guard.explanations.voltage_step import COURSE
from rotorwatch.estimation.guard.tracker.noise import NOISE, initialise_noise
from rotorwatch.estimation.guard.tracker.track import track_dtype
from rotorwatch.estimation.guard.trust import TRUST
from rotorwatch.estimation.rows import LAST_ROW
from rotorwatch.estimation.total_band import TOTAL_BAND
from rotorwatch.estimation.voltage import VOLTAGE
from rotorwatch.models.controllers import CONTROLLER_STATE
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

# The run since the last start, which `step.py` owns.
_RUN = np.dtype(floats("is_started started_at voltage_at is_offline first_swing"))
# The judging of the powers, which `powers.py` owns.
_JUDGE = np.dtype(
    [("last_miss", np.complex128), *floats("corrected_at forked_at forked_until spread")]
)


@functools.cache
def guard_dtypes(detailed: bool) -> tuple[np.dtype[np.void], np.dtype[np.void]]:
    """Return the record types of a generator's state and of a thread's scratch space."""
    track = track_dtype(detailed)
    state = np.dtype(
        [
            ("track", track),  # believes the data
            *floats("clock"),
            # For `verdict`, which has the samples of an event tracked unjudged, and scores that.
            *floats("is_credulous likelihood"),
            ("run", _RUN),
            ("last", LAST_ROW),
            ("band", TOTAL_BAND),
            ("voltage", VOLTAGE),
            ("noise", NOISE),
            ("trust", TRUST),
            ("judge", _JUDGE),
            ("event", GRID_EVENT),
            ("course", COURSE),
            ("trial", TRIAL),
            ("power_noise", ADDED_NOISE),
            ("voltage_noise", ADDED_NOISE),
            ("drift", DRIFT),
            ("shafts", SHAFT, (2,)),
            ("repeats", REPEATS),
            ("disturbances", DISTURBANCES),
            *floats("seldom_read"),  # marks where `prefetch` stops
            ("reference", track),  # while the powers are in doubt, goes on without them
            ("replay", REPLAY),
            ("excerpt", EXCERPT),
        ]
    )
    size = track["mean"].shape[0]
    work = np.dtype([*workspace_fields(size, size), ("before", track), ("probe", CONTROLLER_STATE)])
    # The same points again, with a row for each side of each component.
    fields: Any = {**dict(work.fields or {}), "sides": ((np.float64, (2 * size, size)), 0)}
    return state, np.dtype(fields)


def initialise_guard(states: NDArray[np.void], machines: Sequence[Machine]) -> None:
    """Fill zeroed states with what is known before the first sample."""
    initialise_noise(states["noise"], machines)
    initialise_repeats(states["repeats"])
    states["run"]["voltage_at"] = math.nan
    states["run"]["is_offline"] = True
    states["trust"]["briefs_until"] = states["trust"]["briefs"]["until"] = -math.inf
