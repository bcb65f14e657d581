"""Drive a machine and its controllers with the measured voltage.

An event is cut into segments. Whatever the recording does not tell, such as a change of set
point, enters as a kick: a number added to one of the states as a segment starts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.controllers import (
    CONTROLLER_STATE,
    sense,
    settle_controllers,
    step_controllers,
)
from rotorwatch.models.generator import (
    Rotor,
    Stator,
    current,
    internal_voltage,
    moved,
    powers,
    rates,
    runge_kutta_stage,
    steady_state,
)
from rotorwatch.models.records import floats
from rotorwatch.recording.samples import Floats

PLANT = np.dtype(
    [
        *floats(" ".join(Rotor._fields)),
        *floats("tm ef"),  # as the controllers last gave them
        # Added to Tm, and how far that grows over this segment.
        *floats("torque_offset torque_rise"),
        # Added to Ef / T'd0, in pu/s. As a field voltage, its cost would favour a short T'd0.
        *floats("flux_drift drift_rise"),
        # Bends the voltage between this segment's samples, as a step that comes early does.
        *floats("earliness"),
        ("controllers", CONTROLLER_STATE),
    ]
)
OUTPUTS = ("p", "q", "delta", "omega", "tm", "ef")
NUDGE = 1e-6  # of a state, to take a derivative

_OUTPUT_COUNT = len(OUTPUTS)

STATE_COUNT = PLANT.itemsize // 8

_NONE_NUDGED = np.empty(0, np.int64)


class Drive(NamedTuple):
    """What is played in, and how the samples of a segment are averaged."""

    start: NDArray[np.float64]  # u, phi, p, q and omega of the steady state to start from
    time: NDArray[np.float64]
    voltage: NDArray[np.complex128]
    voltage_slope: NDArray[np.complex128]
    tm: NDArray[np.float64]  # empty unless recorded; it then takes the governor's place
    ef: NDArray[np.float64]  # likewise for the exciter
    edges: NDArray[np.int64]  # segment k holds the samples from edges[k] up to edges[k + 1]
    weights: NDArray[np.float64]  # [sample, output]


class Played(NamedTuple):
    """A playback. Run 0 of a segment is the real one, and run j + 1 has state j nudged."""

    samples: NDArray[np.float64]  # [sample, output]
    means: NDArray[np.float64]  # [segment, run, output]
    ends: NDArray[np.float64]  # [segment, run, state]


@inline
def _rotor(plant: Record) -> Rotor:
    return Rotor(
        plant.delta, plant.omega, plant.eq_prime, plant.ed_prime, plant.psi_kd, plant.psi_kq
    )


@inline
def _store(plant: Record, x: Rotor) -> None:
    plant.delta, plant.omega, plant.eq_prime, plant.ed_prime, plant.psi_kd, plant.psi_kq = x


@routine
def _stator(machine: Record, x: Rotor, voltage: complex) -> Stator:
    sin, cos = sin_cos(x.delta)
    v = voltage * complex(sin, cos)
    e_d, e_q = internal_voltage(machine, x, True)
    i_d, i_q = current(machine, e_d - v.real, e_q - v.imag)
    return Stator(v.real, v.imag, i_d, i_q)


@routine
def _rates(machine: Record, x: Rotor, s: Stator, tm: float, ef: float) -> Rotor:
    return rates(machine, x, s, tm, ef, True)


@routine
def _voltage(drive: Drive, k: int, share: float, earliness: float) -> complex:
    """Return the voltage at a share of the way from sample k to the next, on a cubic."""
    span, change = drive.time[k + 1] - drive.time[k], drive.voltage[k + 1] - drive.voltage[k]
    rest = 1 - share
    leaving = drive.voltage_slope[k] * span - change
    arriving = drive.voltage_slope[k + 1] * span - change
    bend = rest * leaving - share * arriving + 6 * earliness * change
    return drive.voltage[k] + share * (change + rest * bend)


@inline
def _recorded_or(modelled: float, recorded: NDArray[np.float64], k: int, share: float) -> float:
    return recorded[k] + share * (recorded[k + 1] - recorded[k]) if len(recorded) else modelled


@routine
def _inputs(
    machine: Record, plant: Record, drive: Drive, k: int, share: float, risen: float
) -> tuple[float, float]:
    """Return the Tm and Ef that reach the machine."""
    offset = plant.torque_offset + risen * plant.torque_rise
    drift = plant.flux_drift + risen * plant.drift_rise
    return (
        _recorded_or(plant.tm, drive.tm, k, share) + offset,
        _recorded_or(plant.ef, drive.ef, k, share) + drift * machine.td0_prime,
    )


@routine
def _step(
    machine: Record, plant: Record, drive: Drive, k: int, share: float, part: float, risen: float
) -> None:
    """Take a Runge–Kutta step over a part of the interval after sample k, from a share of it."""
    h, middle = part * (drive.time[k + 1] - drive.time[k]), share + 0.5 * part
    x = _rotor(plant)
    s = _stator(machine, x, _voltage(drive, k, share, plant.earliness))
    midway = _voltage(drive, k, middle, plant.earliness)
    tm, ef = _inputs(machine, plant, drive, k, middle, risen)
    stage = moved(x, _rates(machine, x, s, tm, ef), 0.5 * h)
    sensed = sense(machine, stage, _stator(machine, stage, midway), True)
    plant.tm, plant.ef = step_controllers(machine, plant.controllers, sensed, h)
    tm, ef = _inputs(machine, plant, drive, k, middle, risen)
    at, end = runge_kutta_stage(0, x, x, _rates(machine, x, s, tm, ef), h)
    last = _voltage(drive, k, share + part, plant.earliness)
    for later in range(1, 4):
        s = _stator(machine, at, last if later == 3 else midway)
        at, end = runge_kutta_stage(later, x, end, _rates(machine, at, s, tm, ef), h)
    _store(plant, end)


@routine
def _cross(
    machine: Record,
    plant: Record,
    drive: Drive,
    segment: int,
    run: int,
    longest_step: float,
    out: Played,
) -> None:
    """Play one segment, and leave the plant at the start of the next."""
    first, end, time = drive.edges[segment], drive.edges[segment + 1], drive.time
    length = time[min(end, len(time) - 1)] - time[first]
    for k in range(first, end):
        x = _rotor(plant)
        p, q = powers(_stator(machine, x, drive.voltage[k]))
        outputs = (p, q, x.delta, x.omega, plant.tm, plant.ef)
        for j in range(_OUTPUT_COUNT):
            out.samples[k, j] = outputs[j]
            out.means[segment, run, j] += drive.weights[k, j] * outputs[j]
        if k + 1 < len(time):
            span = time[k + 1] - time[k]
            steps = math.ceil(span / longest_step)
            for step in range(steps):
                risen = (time[k] + span * (step + 0.5) / steps - time[first]) / length
                _step(machine, plant, drive, k, step / steps, 1 / steps, risen)
    plant.torque_offset += plant.torque_rise
    plant.flux_drift += plant.drift_rise
    plant.torque_rise = plant.drift_rise = plant.earliness = 0.0


@kernel
def play(
    machines: NDArray[np.void],
    drive: Drive,
    kicks: NDArray[np.float64],
    nudged: NDArray[np.int64],
    longest_step: float,
    plants: NDArray[np.void],
    state: NDArray[np.float64],
    out: Played,
) -> None:
    """Play an event into `machines[0]`. `state` is the memory of `plants[0]`, seen as floats."""
    machine, plant, at = machines[0], plants[0], drive.start
    x, s, plant.tm, plant.ef = steady_state(machine, at[0], at[1], at[2], at[3], at[4])
    _store(plant, x)
    settle_controllers(machine, plant.controllers, sense(machine, x, s, True), plant.tm, plant.ef)
    for segment in range(len(kicks)):
        for i in range(len(state)):
            out.ends[segment, 0, i] = state[i] + kicks[segment, i]
        # The real run comes last, so its samples and its state are the ones that are left.
        for run in range(len(nudged), -1, -1):
            for i in range(len(state)):
                state[i] = out.ends[segment, 0, i]
            if run > 0:
                state[nudged[run - 1]] += NUDGE
            _cross(machine, plant, drive, segment, run, longest_step, out)
            for i in range(len(state)):
                out.ends[segment, run, i] = state[i]


def _place(*path: str) -> int:
    plants = np.zeros(1, PLANT)
    field: Any = plants
    for name in path:
        field = field[name]
    field[0] = 1
    return int(plants.view(np.float64).argmax())


# Where each state that can be kicked lies among the plant's floats.
KICKED = {name: _place(name) for name in PLANT.names or () if name != "controllers"} | {
    role: _place("controllers", role, "set_point") for role in ("governor", "exciter")
}


def played(
    machine: NDArray[np.void],
    drive: Drive,
    kicks: Floats,
    step: float,
    nudged: NDArray[np.int64] = _NONE_NUDGED,
) -> Played:
    """Play an event into a machine's record, with kicks[segment, state]."""
    runs = (len(kicks), len(nudged) + 1)
    out = Played(
        np.empty((len(drive.time), len(OUTPUTS))),
        np.zeros((*runs, len(OUTPUTS))),
        np.empty((*runs, STATE_COUNT)),
    )
    plants = np.zeros(1, PLANT)
    play(machine, drive, kicks, nudged, step, plants, plants.view(np.float64), out)
    return out


def kick_responses(
    machine: NDArray[np.void], drive: Drive, kicks: Floats, step: float, outputs: list[int]
) -> dict[str, Floats]:
    """Return for each of `KICKED` the derivative of the means: [segment × output, kicked segment].

    Nudging each state in each segment gives the linear model along the path, at the cost of one
    playback for each state. It needs no knowledge of what a controller's states mean.
    """
    moving = np.ptp(played(machine, drive, kicks, step).ends[:, 0], axis=0) > 0
    places = list(KICKED.values())
    states = np.array([*places, *np.setdiff1d(np.flatnonzero(moving), places)], np.int64)
    _, means, ends = played(machine, drive, kicks, step, states)
    effects = (means[:, 1:] - means[:, :1])[:, :, outputs] / NUDGE
    transitions = (ends[:, 1:] - ends[:, :1])[:, :, states] / NUDGE
    segments, width = len(kicks), len(outputs)
    responses = np.zeros((len(places), segments, segments * width))
    ahead = np.zeros((len(states), segments * width))  # of the state now, on all later means
    for k in reversed(range(segments)):
        later = slice((k + 1) * width, None)
        ahead[:, later] = transitions[k] @ ahead[:, later]
        ahead[:, k * width : later.start] = effects[k]
        responses[:, k] = ahead[: len(places)]
    return {name: response.T for name, response in zip(KICKED, responses, strict=True)}
