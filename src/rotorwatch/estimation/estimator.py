"""The one-sample front end."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rotorwatch._base.compiled import compiled_for
from rotorwatch._base.errors import InputError
from rotorwatch.estimation import causes
from rotorwatch.estimation.bank import Shard
from rotorwatch.estimation.estimates import VALUE_COLUMNS, empty_estimates
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.rows import (
    DISTURBANCE_WORDS,
    MODE_WORDS,
    SHARED_VALUES,
    as_columns,
    read_only,
)
from rotorwatch.estimation.settings import Settings
from rotorwatch.estimation.step_up import NOTE, StepUps, is_referred
from rotorwatch.estimation.weights import UserWeight
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import CHANNELS
from rotorwatch.recording.table import backwards_error


class State(NamedTuple):
    """One estimate. The fields are the columns of the same names; read them by name."""

    delta: float
    omega: float
    eq_prime: float
    ed_prime: float
    delta_std: float
    omega_std: float
    eq_prime_std: float
    ed_prime_std: float
    load_angle: float
    tm: float
    ef: float
    p_predicted: float
    q_predicted: float
    time: float | datetime
    alarm: bool
    cause: str
    delta_total_std: float = math.nan
    omega_total_std: float = math.nan
    eq_prime_total_std: float = math.nan
    ed_prime_total_std: float = math.nan
    load_angle_total_std: float = math.nan
    mode: str = MODE_WORDS[0]
    disturbance: str = ""
    score: float = math.nan


class Estimator:
    """Estimate one generator's states a sample at a time, with the numbers of `estimate`.

    The options are those of `estimate`. Creating one loads the compiled filter, so that the
    first `step` is as quick as the rest.
    """

    def __init__(
        self,
        machine: Machine,
        filter: str = "guard",
        *,
        huber_c: float = Settings.huber_c,
        as_printed: bool = False,
        weight: Callable[[float], float] | None = None,
        threshold: float | None = None,
        calibration: float = Settings.calibration,
        process_noise: ArrayLike = Settings.process_noise,
        measurement_noise: ArrayLike = Settings.measurement_noise,
        members: int | None = None,
        seed: int = 0,
        model: str | None = None,
        false_alarm_rate: float = Settings.false_alarm_rate,
    ) -> None:
        if not isinstance(machine, Machine):
            raise InputError('an Estimator takes one machine, as in Estimator(machines["G1"]).')
        settings = Settings(
            filter, huber_c, as_printed, weight, threshold, calibration,
            process_noise, measurement_noise, members, seed, model=model,
            false_alarm_rate=false_alarm_rate,
        )  # fmt: skip
        self._name = machine.name
        self._weight = UserWeight(weight) if weight else None
        self._shard = Shard([machine], [0], settings, (self._weight and self._weight.address) or 0)
        self._clock = -math.inf
        self._origin: pd.Timestamp | None = None
        self._sample = np.full(1 + len(CHANNELS), math.nan)
        time, *channels = self._sample.reshape(-1, 1)
        self._invalid = np.zeros(1, np.bool_)
        self._out = empty_estimates(len(VALUE_COLUMNS), 1)
        self._values = self._out.values[:, 0]
        columns = as_columns(time, dict(zip(CHANNELS, channels, strict=True)), self._invalid)
        rest = (columns, tuple(self._out))
        shard = self._shard
        self._index = read_only([0], np.int32)
        self._arguments = (*shard.arguments, self._index, *rest)
        self._run = compiled_for(shard.kernel, self._arguments)
        self._step_up = StepUps([machine]) if is_referred(machine) else None
        self._notes = np.zeros(1, NOTE)
        self._phasors = (columns.time, self._sample[1:5].reshape(-1, 1), self._notes)
        if self._step_up:  # no rows, to load its kernels too
            self._step_up.refer_in_place(self._index[:0], *self._phasors)
            self._step_up.restore(self._index[:0], self._notes, self._out)

    def step(
        self,
        time: float | datetime,
        u: float | None,
        phi: float | None,
        p: float | None,
        q: float | None,
        *,
        delta: float | None = None,
        omega: float | None = None,
        tm: float | None = None,
        ef: float | None = None,
        frequency: float | None = None,
        invalid: bool = False,
    ) -> State:
        """Take the next sample, in the units of a recording. None or NaN is a lost value.

        `invalid` says that the device itself has marked the sample as bad.
        """
        instant = time if isinstance(time, float) else self._seconds(time)
        try:
            self._sample[:] = instant, u, phi, p, q, delta, omega, tm, ef, frequency
        except (TypeError, ValueError) as error:
            raise InputError(f"generator '{self._name}': a sample holds numbers: {error}") from None
        if not math.isfinite(instant):
            raise InputError(f"generator '{self._name}': a sample needs a time, not {time}.")
        if instant < self._clock:
            raise backwards_error("Estimator.step", self._name, self._clock, instant)
        self._clock, self._invalid[0] = instant, invalid
        if self._step_up:
            self._run_referred(self._step_up)
        else:
            self._run(*self._arguments)
        if self._weight:
            self._weight.raise_failure()
        out, fields = self._out, self._values.tolist()
        cause = out.cause.item()
        fields[SHARED_VALUES:SHARED_VALUES] = time, cause != 0, causes.describe(cause)
        fields[-1:-1] = MODE_WORDS[out.mode.item()], DISTURBANCE_WORDS[out.disturbance.item()]
        return tuple.__new__(State, fields)

    @property
    def fit(self) -> ModelFit:
        """How well the model has fitted the trusted samples so far."""
        found = self._shard.fits()[self._name]
        return self._step_up.qualified(0, found) if self._step_up else found

    def _run_referred(self, step_up: StepUps) -> None:
        step_up.refer_in_place(self._index, *self._phasors)
        if self._notes["restart"][0]:
            self._shard.reset(0)
        self._run(*self._arguments)
        step_up.restore(self._index, self._notes, self._out)

    def _seconds(self, time: Any) -> float:
        try:
            if not isinstance(time, datetime | np.datetime64 | str):
                return float(time)
            stamp = pd.Timestamp(time)
            if self._origin is None and stamp is not pd.NaT:
                self._origin = stamp
            return (stamp - self._origin).as_unit("ns").value / 1e9
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"generator '{self._name}': the time {time!r} is neither seconds nor a timestamp "
                "like the earlier ones."
            ) from None
