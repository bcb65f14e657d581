"""What a filter on the paper's model remembers about one generator, and its scratch space."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.cubature import (
    belief_fields,
    workspace_fields,
)
from rotorwatch.estimation.paper.drive import FULL_STATES, POWERS, TWO_AXIS_STATES, rotor_of
from rotorwatch.estimation.rows import LAST_ROW
from rotorwatch.estimation.settings import Settings, is_unscaled, measurement_choice, process_choice
from rotorwatch.estimation.total_band import TOTAL_BAND
from rotorwatch.estimation.voltage import VOLTAGE
from rotorwatch.models.controllers import (
    CONTROLLER_STATE,
)
from rotorwatch.models.generator import Rotor
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats
from rotorwatch.recording.columns import PAPER_NOISE

_LEAST_VARIANCE = 1e-12  # a given noise of zero would leave nothing to divide by

CHANNELS = 4  # δ, ω, P and Q


def _counts(full: bool) -> tuple[int, int]:
    states = FULL_STATES if full else TWO_AXIS_STATES
    return states, states + POWERS


@functools.cache
def work_dtype(full: bool) -> np.dtype[np.void]:
    """Return the record type of the scratch space."""
    n, size = _counts(full)
    choice = [
        *floats("input_share regulator_share q_factor r_factor"),
        ("q_fixed", np.float64, (n, n)),
        ("r_fixed", np.float64, (CHANNELS,)),
    ]
    return np.dtype(
        [
            *workspace_fields(size, n),
            ("process", [("cov", np.float64, (n, n))]),  # Q of the sample at hand
            ("choice", choice),  # of Q and R
            (
                "innovation",
                [("mean", np.float64, (CHANNELS,)), ("cov", np.float64, (CHANNELS,) * 2)],
            ),
        ]
    )


@functools.cache
def state_dtype(full: bool) -> np.dtype[np.void]:
    """Return the record type of one generator's filter."""
    flags = "started robust as_printed is_fresh has_shaft tm_recorded ef_recorded"
    return np.dtype(
        [
            *belief_fields(_counts(full)[1]),
            ("voltage", VOLTAGE),
            ("controllers", CONTROLLER_STATE),
            ("last", LAST_ROW),
            ("band", TOTAL_BAND),
            ("noise", floats("u phi p q delta omega")),  # variances
            ("rest", floats("count u p q")),  # the mean operating point, while it stays steady
            *floats("clock first_time tm ef huber_c threshold calibration_end calibration"),
            *floats("updates misfit chi2"),
            *[(name, np.int64) for name in flags.split()],
            ("weight_address", np.int64),
            ("calibrated_on_step", np.int64),  # the voltage stepped while D_J was being learned
        ]
    )


@inline
def mean_rotor(state: Record) -> Rotor:
    """Return the estimated states."""
    return rotor_of(state.mean)


def choose_noise(work: NDArray[np.void], settings: Settings) -> None:
    """Put the user's choice of Q and R into the scratch record."""
    choice, whole = work["choice"], is_unscaled(settings.process_noise)
    choice["input_share"] = 1.0 if whole else t.PAPER_INPUT_SHARE
    choice["regulator_share"] = 1.0 if whole else t.PAPER_REGULATOR_SHARE
    choice["q_factor"], fixed = process_choice(settings.process_noise)
    choice["q_fixed"][:, :TWO_AXIS_STATES, :TWO_AXIS_STATES] = fixed
    choice["r_factor"], fixed = measurement_choice(settings.measurement_noise)
    choice["r_fixed"] = fixed.diagonal()


def initialise_paper(
    states: NDArray[np.void], machines: Sequence[Machine], settings: Settings, weight: int
) -> None:
    """Fill zeroed states with the noise and the options. `weight` is the address of the user's."""
    for channel, default in PAPER_NOISE.items():
        given = (getattr(machine.noise, channel, None) for machine in machines)
        deviations = np.array([default if value is None else value for value in given])
        states["noise"][channel] = np.maximum(deviations**2, _LEAST_VARIANCE)
    states["robust"] = settings.filter == "rckf"
    states["huber_c"] = settings.huber_c
    states["as_printed"] = settings.as_printed
    states["weight_address"] = weight
    states["calibration"] = settings.calibration
    states["threshold"] = settings.threshold or 0.0
    states["calibration_end"] = math.nan if settings.threshold is None else -math.inf
