"""The model of `ckf` and the baselines, for a filter of the user's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch._base.compiled import kernel
from rotorwatch._base.compiled.intrinsics import as_tuple
from rotorwatch._base.errors import InputError
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.catalogue import FULL, TWO_AXIS
from rotorwatch.estimation.cubature import DELTA, OMEGA
from rotorwatch.estimation.own_code import note_model
from rotorwatch.estimation.paper.drive import (
    POWERS,
    Drive,
    advance_points,
    find_process_noise,
    gather_at,
    measure_points,
    measurement_noise,
    rotor_of,
    state_count,
)
from rotorwatch.estimation.paper.inputs import next_drive, start_inputs
from rotorwatch.estimation.paper.state import CHANNELS as MEASURED
from rotorwatch.estimation.paper.state import (
    choose_noise,
    initialise_paper,
    state_dtype,
    work_dtype,
)
from rotorwatch.estimation.rows import Sample
from rotorwatch.estimation.settings import Settings
from rotorwatch.models.generator import Rotor, steady_state
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import pack
from rotorwatch.recording.columns import CHANNELS, REQUIRED_CHANNELS
from rotorwatch.recording.columns import STATES as STATE_NAMES
from rotorwatch.recording.samples import Floats

_SAMPLE = ("time", *CHANNELS)

_DRIVE_FIELDS = len(Drive._fields)

_LONGEST_INTERVAL = 10.0  # s; the most Runge-Kutta steps of a sample cover this at 5 ms each
_NUDGE = 2.0**-17  # of a central difference: its two errors are then each about 1e-10


def real(values: ArrayLike, name: str) -> Floats:
    """Return an array of floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO" and values is not None:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be real numbers, not {values!r:.60}.")


def as_states(x: ArrayLike, names: Sequence[str]) -> Floats:
    """Return one state, or a batch of them along any leading axes."""
    states = real(x, "the states")
    if states.shape[-1:] != (len(names),):
        raise InputError(
            f"the last axis of the states holds {', '.join(names)}, so its length is {len(names)}. "
            f"This array has the shape {states.shape}."
        )
    return states


def side_by_side(values: Sequence[Any], name: str, batch: tuple[int, ...] = ()) -> Floats:
    """Broadcast numbers or arrays against each other and a batch, and stack them on a last axis."""
    if not batch and all(isinstance(value, float) for value in values):
        return np.array(values)
    arrays = [real(value, name) for value in values]
    try:
        shape = np.broadcast_shapes(batch, *(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(map(str, dict.fromkeys([batch, *(a.shape for a in arrays)])))
        raise InputError(f"{name} and the batch do not broadcast together: {shapes}.") from None
    stacked = np.empty((*shape, len(arrays)))
    for column, array in enumerate(arrays):
        stacked[..., column] = array
    return stacked


def as_rows(array: Floats) -> Floats:
    """Return a table of the one kind that the kernels are compiled for."""
    return np.array(array, order="C").reshape(-1, array.shape[-1])


def sample_values(sample: Any) -> Floats:
    """Return the time and the channels of a row, a Series or a dictionary. NaN is an absent one."""
    found = sample if isinstance(sample, Mapping) else _attributes(sample)
    for name in ("time", *REQUIRED_CHANNELS):
        if name not in found:
            raise InputError(
                f"the sample has no '{name}'. Give one row of a recording, as `itertuples` does."
            )
    values = real([found.get(name, math.nan) for name in _SAMPLE], "a sample's seconds and values")
    if values.ndim != 1:
        raise InputError("a sample holds one number for each channel. Give one row at a time.")
    return np.where(np.isfinite(values), values, math.nan)


def _attributes(sample: Any) -> dict[str, Any]:
    return {name: getattr(sample, name) for name in _SAMPLE if hasattr(sample, name)}


@kernel
def transform(
    machines: Any, works: Any, x: Any, drives: Any, stepping: bool, nudge: float, out: Any
) -> None:
    """Step each state, or give it its powers. Lanes k and k + n nudge state k up and down."""
    points = works[0].points
    states = state_count(points)
    for n in range(len(x)):
        drive = Drive(*as_tuple(drives[n], _DRIVE_FIELDS))
        gather_at(points, x[n])
        for k in range(states):
            points[k, k] += nudge
            points[k, k + states] -= nudge
        if stepping:
            advance_points(machines[0], points, drive)
        else:
            measure_points(machines[0], points, drive)
        for k in range(len(points)):
            for lane in range(2 * states):
                out[n, k, lane] = points[k, lane]


@kernel
def covariances(machines: Any, works: Any, noise: Any, x: Any, drives: Any, q: Any, r: Any) -> None:
    """Find Q and R at each state."""
    for n in range(len(x)):
        drive = Drive(*as_tuple(drives[n], _DRIVE_FIELDS))
        gather_at(works[0].points, x[n])
        rotor = rotor_of(works[0].points[:, 0])
        find_process_noise(noise[0].noise, machines[0], works[0], rotor, drive)
        variances = measurement_noise(noise[0].noise, machines[0], works[0], rotor, drive)
        for z in range(MEASURED):
            r[n, z, z] = variances[z]
        for i in range(x.shape[1]):
            for j in range(x.shape[1]):
                q[n, i, j] = works[0].process.cov[i, j]


@kernel
def settle(machines: Any, at: Any, out: Any) -> None:
    """From rows of U, φ, P, Q and ω, find the steady states, Tm and Ef."""
    for n in range(len(at)):
        x, _, tm, ef = steady_state(machines[0], at[n, 0], at[n, 1], at[n, 2], at[n, 3], at[n, 4])
        out[n, -2], out[n, -1] = tm, ef
        for k in range(out.shape[1] - 2):
            out[n, k] = x[k]


@kernel
def take_sample(machines: Any, works: Any, states: Any, values: Any, drive: Any) -> None:
    """Start the inputs at a sample, or move them on to it and write the `drive`."""
    state, v = states[0], values
    sample = Sample(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], False)
    if state.started:
        found = next_drive(state, machines[0], works[0], sample)
        for field in range(_DRIVE_FIELDS):
            drive[field] = found[field]
    else:
        start_inputs(state, machines[0], sample)
        state.started = True


class Model:
    """One machine's equations, with the Q and R of `ckf`.

    A state x is [δ, ω, E'q, E'd], and a measurement is [δ, ω, P, Q]. With `model="full"` the
    machine has its saturation and damper windings, as in the simulator and `guard`, and x also
    holds ψkd and ψkq. `states` names the n entries of x. Each method takes one state or a batch
    with the shape (…, n), and its other numbers broadcast against the batch.
    `process_noise` and `measurement_noise` are the options of `estimate`.
    """

    def __init__(
        self,
        machine: Machine,
        *,
        model: str = TWO_AXIS,
        process_noise: ArrayLike = Settings.process_noise,
        measurement_noise: ArrayLike = Settings.measurement_noise,
    ) -> None:
        if not isinstance(machine, Machine):
            raise InputError('a Model takes one machine, as in Model(machines["G1"]).')
        settings = Settings(
            "ckf", model=model, process_noise=process_noise, measurement_noise=measurement_noise
        )
        self.__setstate__((machine, settings))

    def __getstate__(self) -> tuple[Machine, Settings]:
        """A packed machine holds addresses, which mean nothing in another process."""
        return self._source

    def __setstate__(self, source: tuple[Machine, Settings]) -> None:
        machine, settings = self._source = source
        full = settings.machine_model == FULL
        self.states: tuple[str, ...] = Rotor._fields if full else STATE_NAMES
        self._machine = pack([machine], detailed=full)
        self._state, self._work = np.zeros(1, state_dtype(full)), np.zeros(1, work_dtype(full))
        initialise_paper(self._state, [machine], settings, 0)
        choose_noise(self._work, settings)

    def steady_state(
        self, u: ArrayLike, phi: ArrayLike, p: ArrayLike, q: ArrayLike, omega: ArrayLike = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return x, Tm and Ef of the machine that steadily delivers P and Q at U∠φ."""
        at = side_by_side((u, phi, p, q, omega), "u, phi, p, q and omega")
        n = len(self.states)
        out = np.empty((*at.shape[:-1], n + 2))
        settle(self._machine, as_rows(at), out.reshape(-1, n + 2))
        return out[..., :n], out[..., n][()], out[..., n + 1][()]

    def step(self, x: ArrayLike, drive: Drive) -> Floats:
        """Return the states at the end of the drive's interval."""
        return self._transform(x, drive, True, 0.0)[..., 0]

    def step_jacobian(self, x: ArrayLike, drive: Drive) -> Floats:
        """Return F, the derivative of `step` by x, with the shape (…, n, n)."""
        return _differences(self._transform(x, drive, True, _NUDGE))

    def measure(self, x: ArrayLike, u: ArrayLike, phi: ArrayLike) -> Floats:
        """Return δ, ω, P and Q at the voltage U∠φ."""
        return self._transform(x, _at(u, phi), False, 0.0)[..., 0]

    def measure_jacobian(self, x: ArrayLike, u: ArrayLike, phi: ArrayLike) -> Floats:
        """Return H, the derivative of `measure` by x, with the shape (…, 4, n)."""
        return _differences(self._transform(x, _at(u, phi), False, _NUDGE))

    def process_noise(self, x: ArrayLike, drive: Drive) -> Floats:
        """Return Q for the interval that ends at the predicted x, with the shape (…, n, n)."""
        return self._covariances(x, drive)[0]

    def measurement_noise(self, x: ArrayLike, u: ArrayLike, phi: ArrayLike) -> Floats:
        """Return the diagonal R, with the shape (…, 4, 4)."""
        return self._covariances(x, _at(u, phi))[1]

    def start(self, sample: Any) -> tuple[Floats, Floats, "Inputs"]:
        """Return the first x and its covariance, and the `Inputs` that drive the later steps.

        `sample` is one row of a recording, with its `time` in seconds.
        """
        values = sample_values(sample)
        if math.isnan(values[:5].sum()) or values[1] <= t.DEAD_VOLTAGE:
            raise InputError("the first sample needs a time, a live voltage, p and q. Start later.")
        state, n = self._state.copy(), len(self.states)
        self._take(state, values)
        x, cov = state["mean"][0, :n].copy(), state["cov"][0, :n, :n].copy()
        return x, cov, Inputs(self, state)

    def _take(self, state: Any, values: Floats) -> Drive:
        drive = np.zeros(len(Drive._fields))
        take_sample(self._machine, self._work.copy(), state, values, drive)
        return Drive(*drive.tolist())

    # Each call has a scratch record of its own, so that threads may share a model.
    def _transform(self, x: ArrayLike, drive: Drive, stepping: bool, nudge: float) -> Floats:
        note_model(self._source[1].machine_model)
        batch, states, drives = _paired(as_states(x, self.states), drive)
        n = len(self.states)
        out = np.empty((len(states), n + POWERS, 2 * n))
        transform(self._machine, self._work.copy(), states, drives, stepping, nudge, out)
        wanted = out[:, :n] if stepping else out.take((DELTA, OMEGA, n, n + 1), axis=1)
        return wanted.reshape(*batch, *wanted.shape[1:])

    def _covariances(self, x: ArrayLike, drive: Drive) -> tuple[Floats, Floats]:
        batch, states, drives = _paired(as_states(x, self.states), drive)
        q, r = (np.zeros((len(states), size, size)) for size in (len(self.states), MEASURED))
        covariances(self._machine, self._work.copy(), self._state, states, drives, q, r)
        return q.reshape(*batch, *q.shape[1:]), r.reshape(*batch, *r.shape[1:])


class Inputs:
    """Follows a recording's voltage and runs the controllers. `Model.start` makes one."""

    def __init__(self, model: Model, state: Any) -> None:
        self._model, self._state, self._has_shaft = model, state, False

    def advance(self, sample: Any, x: ArrayLike, cov: ArrayLike | None = None) -> Drive:
        """Return the drive from the last sample to this one, given the estimate at the last.

        Tm and Ef come from the sample where it has them, and else from the controllers. Their
        set points are averaged in the first seconds, for which `cov` says how well ω is known.
        """
        n = len(self._model.states)
        values, state, last = sample_values(sample), self._state, _one(x, (n,), "x")
        if math.isnan(values[:3].sum()):
            raise InputError("a sample needs a time, u and phi to drive the model. Skip this one.")
        if values[0] < state["voltage"]["time"][0]:
            raise InputError(f"time runs backwards, to {values[0]:g} s. Sort the samples.")
        if values[0] - state["voltage"]["time"][0] > _LONGEST_INTERVAL:
            raise InputError(f"the gap before {values[0]:g} s is too long. Start the model again.")
        state["mean"][0, :n] = last
        if cov is not None:
            state["cov"][0, :n, :n] = _one(cov, (n, n), "cov")
        return self._model._take(state, values)

    def reading(self, sample: Any, x: ArrayLike) -> Floats:
        """Return z as `ckf` reads it, with δ on the same turn as x.

        A lost value is NaN. So is Q, once a sample has had δ or ω.
        """
        p, q, delta, omega = sample_values(sample)[3:7].tolist()
        self._has_shaft |= not (math.isnan(delta) and math.isnan(omega))
        turns = np.round((delta - _one(x, (len(self._model.states),), "x")[DELTA]) / math.tau)
        return np.array([delta - math.tau * turns, omega, p, math.nan if self._has_shaft else q])


def _at(u: Any, phi: Any) -> Drive:
    return Drive(0.0, u, u, phi, phi, 0.0, 0.0)


def _one(values: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    array = real(values, name)
    if array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}.")
    return array


def _paired(states: Floats, drive: Drive) -> tuple[tuple[int, ...], Floats, Floats]:
    """Return the batch's shape, and a row of states and a row of inputs for each of its entries."""
    if not isinstance(drive, Drive):
        raise InputError(f"the inputs must be a Drive, not a {type(drive).__name__}.")
    drives = side_by_side(drive, "the inputs", states.shape[:-1])
    batch, rows = drives.shape[:-1], as_rows(drives)
    if not ((rows[:, 0] >= 0) & (rows[:, 0] <= _LONGEST_INTERVAL)).all():
        raise InputError(f"dt must be from 0 to {_LONGEST_INTERVAL:g} s. After a gap, start again.")
    if batch != states.shape[:-1]:
        states = np.broadcast_to(states, (*batch, states.shape[-1]))
    return batch, as_rows(states), rows


def _differences(nudged: Floats) -> Floats:
    n = nudged.shape[-1] // 2
    return (nudged[..., :n] - nudged[..., n:]) / (2 * _NUDGE)
