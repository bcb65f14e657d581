"""What `guard` remembers about one generator: a record for each of its parts."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.estimation.cubature import workspace_fields
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import ACCOUNT
from rotorwatch.estimation.guard.disturbances import DISTURBANCES
from rotorwatch.estimation.guard.excerpt import EXCERPT
from rotorwatch.estimation.guard.hypotheses import GRID_EVENT, RAMP
from rotorwatch.estimation.guard.place import PLACE
from rotorwatch.estimation.guard.powers import POWER_TEST
from rotorwatch.estimation.guard.response import HISTORY, RESPONSE, initialise_response
from rotorwatch.estimation.guard.screening import REPEATS, REPLAY, initialise_repeats
from rotorwatch.estimation.guard.shafts import SHAFT
from rotorwatch.estimation.guard.tracker.noise import NOISE, initialise_noise
from rotorwatch.estimation.guard.tracker.track import track_dtype
from rotorwatch.estimation.guard.trust import ALARMS, TRUST
from rotorwatch.estimation.guard.voltages import VOLTAGE_TEST
from rotorwatch.estimation.rows import FINDING, LAST_ROW
from rotorwatch.estimation.total_band import TOTAL_BAND
from rotorwatch.estimation.voltage import VOLTAGE
from rotorwatch.models.controllers import CONTROLLER_STATE
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

# The run since the last start, which `step.py` owns.
_RUN = np.dtype(
    floats(
        "is_started wants_restart started_at voltage_at is_offline first_swing "
        "grid_event_at "  # s: the last real event in the grid
        "load_angle "  # rad: δ − φ at the PMU, as last estimated
        "carried "  # rad: δ as last reported
        "evidence"  # the largest of the present alarm
    )
)


@functools.cache
def guard_dtypes(detailed: bool) -> tuple[np.dtype[np.void], np.dtype[np.void]]:
    """Return the record types of a generator's state and of a thread's scratch space."""
    track = track_dtype(detailed)
    state = np.dtype(
        [
            ("track", track),  # believes the data
            *floats("clock"),
            # The evidence that raises an alarm, and that which also sets data aside. `fit.py` makes
            # both infinite, and sums the likelihood of an event.
            *floats("alarm_threshold threshold likelihood"),
            ("run", _RUN),
            ("last", LAST_ROW),
            ("band", TOTAL_BAND),
            ("voltage", VOLTAGE),
            ("noise", NOISE),
            ("trust", TRUST),
            ("alarms", ALARMS),
            ("account", ACCOUNT),
            ("place", PLACE),
            ("event", GRID_EVENT),
            ("power_test", POWER_TEST),
            ("voltage_test", VOLTAGE_TEST),
            ("response", RESPONSE),
            ("ramp", RAMP),
            ("shafts", SHAFT, (2,)),
            ("repeats", REPEATS),
            ("disturbances", DISTURBANCES),
            *floats("seldom_read"),  # marks where `prefetch` stops
            ("reference", track),  # while the powers are in doubt, goes on without them
            ("history", HISTORY),
            ("replay", REPLAY),
            ("excerpt", EXCERPT),
        ]
    )
    size = track["mean"].shape[0]
    work = np.dtype(
        [
            *workspace_fields(size, size),
            ("before", track),
            ("probe", CONTROLLER_STATE),
            ("finding", FINDING),
        ]
    )
    # The same points again, with a row for each side of each component.
    fields: Any = {**dict(work.fields or {}), "sides": ((np.float64, (2 * size, size)), 0)}
    return state, np.dtype(fields)


def initialise_guard(
    states: NDArray[np.void], machines: Sequence[Machine], threshold: float
) -> None:
    """Fill zeroed states with what is known before the first sample."""
    initialise_noise(states["noise"], machines)
    initialise_repeats(states["repeats"])
    initialise_response(states["response"], machines)
    states["alarm_threshold"], states["threshold"] = threshold, max(threshold, t.LEAST_THRESHOLD)
    states["run"]["voltage_at"] = states["place"]["zero"] = math.nan
    states["run"]["is_offline"] = True
    states["run"]["grid_event_at"] = states["account"]["wary_until"] = -math.inf
    states["alarms"]["until"] = states["alarms"]["timed"]["until"] = -math.inf
    for entry in ("power", "voltage"):
        states["account"][entry]["cleared_at"] = -math.inf
