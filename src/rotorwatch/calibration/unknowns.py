"""What else can part a playback from its recording, besides a wrong value.

Each unknown is a sum of shapes with standard normal weights, times one size. The size is learned
from each event within stated bounds, so a plant that its models fit badly yields wide tolerances,
and not wrong values.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rotorwatch.calibration.events import GAP, Event
from rotorwatch.calibration.playback import OUTPUTS
from rotorwatch.calibration.signals import lagged, noise_of
from rotorwatch.models.generator import Rotor
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats, Mask

# How far each state may start from the steady one, in rad and pu: for the first samples' noise,
# and for each pu by which the power is then moving.
_START = {
    "delta": (1e-3, 1.0),
    "omega": (3e-5, 0.02),
    "eq_prime": (3e-4, 0.3),
    "ed_prime": (1e-3, 0.3),
    "psi_kd": (0.0, 0.3),
    "psi_kq": (0.0, 0.3),
    "torque_offset": (1e-3, 1.0),
    "flux_drift": (3e-4, 1.0),
    "exciter": (1e-4, 0.3),
}
_OFFSET_OF_RECORDED = 0.015  # pu, of a recorded Tm or Ef
_OFFSET_OF_ENCODER = 0.01  # rad, of a recorded δ

_STEP_OF_VOLTAGE = 0.004  # pu off the line through its neighbours, which marks a switching
_STEP_SIGMAS = 12.0  # the same in units of the noise, where that is more
_PLAYED_NOISE = 3.0  # times its true size, which leaves a ninth of its pull on X″
_SUBTRANSIENT = 0.1  # s; the mean of a longer segment hardly depends on the damper windings
_REGULATED_RANGE = 0.05  # pu of voltage error, beyond which an exciter is at its ceiling
_CEILING = 5.0  # pu by which a fault may have driven Ef from its steady value
_RECENT = 0.5  # s over which a controller goes on answering a movement
# Lags in seconds, whose outputs add up to any usual governor or exciter.
_SERVO_LAG, _TURBINE_LAGS = 0.25, (0.1, 0.5, 2.0, 8.0)
_EXCITER_LAGS, _STABILIZER_LAGS = (0.03, 0.15, 0.6, 2.5, 10.0), (0.03, 0.15, 0.6)
_STABILIZER_GAIN = 10.0  # pu of voltage for one of speed


@dataclass
class Unknown:
    """`shapes` has [segment, weight] for each state that is kicked, or output that is misread.

    `size` starts at a guess on the wide side. `shown` is the size in the playback that people
    see, which is 0 for whatever would hide an error of the model.
    """

    name: str
    shapes: dict[str, Floats]
    least: float
    size: float
    most: float
    shown: float = 0.0
    on_outputs: bool = False


def unknowns_of(event: Event, machine: Machine, slip: Floats) -> list[Unknown]:
    """Return the unknowns of an event in which the speed is about 1 + `slip`."""
    segments = _Segments(event)
    return [
        *_of_start(event, machine, segments),
        *_of_torque(event, machine, segments, slip - slip[0]),
        *_of_field(event, machine, segments, slip - slip[0]),
        *_of_switching(event, machine, segments),
        *_of_gaps(event, segments),
        *_of_instruments(event, machine, segments),
    ]


def is_known(event: Event, machine: Machine, channel: str) -> bool:
    """Whether Tm or Ef is recorded or has a model."""
    model = machine.governor if channel == "tm" else machine.exciter
    return model is not None or len(getattr(event.drive, channel)) > 0


def switchings(event: Event) -> Mask:
    """Return for each sample whether the voltage steps on the way to or from it."""
    drive = event.drive
    bends = abs(np.diff(np.diff(drive.voltage) / np.diff(drive.time))) * np.diff(drive.time)[1:]
    least = max(_STEP_OF_VOLTAGE, _STEP_SIGMAS * noise_of(np.abs(drive.voltage)))
    return np.pad(bends > least, 1)


class _Segments:
    """Turns signals by sample into shapes by segment."""

    def __init__(self, event: Event) -> None:
        self.time, self.edges = event.time, event.drive.edges
        self.counts = np.diff(self.edges)
        self.seconds = self.rises(self.time)

    def rises(self, signal: Floats) -> Floats:
        return np.diff(signal[np.minimum(self.edges, len(signal) - 1)])

    def means(self, signal: Floats) -> Floats:
        return np.add.reduceat(signal, self.edges[:-1]) / self.counts

    def first(self, size: float) -> Floats:
        return size * np.eye(len(self.counts), 1)

    def wander(self, pace: Floats | None = None) -> Floats:
        """Return independent kicks whose sum grows by 1, or by `pace`, in a second."""
        squares = 1.0 if pace is None else self.means(pace**2)
        return np.diag(np.sqrt(squares * self.seconds))

    def answers(self, signal: Floats, lags: tuple[float, ...]) -> Floats:
        return np.column_stack([self.rises(lagged(self.time, signal, lag)) for lag in lags])

    def activity(self, signal: Floats) -> Floats:
        """Return how much a signal has lately moved."""
        moved = signal - lagged(self.time, signal, 2 * _RECENT)
        return np.sqrt(lagged(self.time, moved**2, _RECENT))


def _of_start(event: Event, machine: Machine, segments: _Segments) -> Iterator[Unknown]:
    shapes = {
        state: segments.first(math.hypot(at_rest, per_unrest * event.unrest))
        for state, (at_rest, per_unrest) in _START.items()
    }
    yield Unknown("start", shapes, 1, 3, 100, shown=1)
    if not event.starts_at_rest:
        # The controllers are still answering what came before the first sample.
        elapsed = event.time - event.time[0]
        for name, state, lags, size in (
            ("governor", "torque_rise", _TURBINE_LAGS, event.unrest),
            ("exciter", "drift_rise", _EXCITER_LAGS, _CEILING / machine.td0_prime),
        ):
            fading = np.column_stack([segments.rises(np.exp(-elapsed / lag)) for lag in lags])
            yield Unknown(f"{name}'s memory", {state: size * fading}, 0.3, 1, 3, shown=1)
    for channel, state, scale in (
        ("tm", "torque_offset", 1.0),
        ("ef", "flux_drift", 1 / machine.td0_prime),
    ):
        if len(getattr(event.drive, channel)):
            shapes = {state: segments.first(_OFFSET_OF_RECORDED * scale)}
            yield Unknown(f"offset of {channel}", shapes, 1, 3, 30, shown=10)


def _of_torque(
    event: Event, machine: Machine, segments: _Segments, slip: Floats
) -> Iterator[Unknown]:
    known = is_known(event, machine, "tm")
    wander = segments.wander()
    yield Unknown("wander of tm", {"torque_rise": wander}, 1e-4, 1e-3, 0.1, 0 if known else 3e-3)
    yield Unknown("pulsing of tm", {"omega": wander / (2 * machine.h)}, 1e-5, 1e-4, 0.01)
    # Sizes are gains, in pu of torque for one of speed: a droop of 5 % is 20.
    answers = {"torque_rise": segments.answers(lagged(event.time, slip, _SERVO_LAG), _TURBINE_LAGS)}
    moving = {"torque_rise": segments.wander(segments.activity(slip))}
    if known:
        yield Unknown("governor's gain", answers, 0.1, 3, 30)
        yield Unknown("governor's movement", moving, 0.1, 1, 30)
    else:
        yield Unknown("governor's gain", answers, 20, 20, 60, shown=20)
        yield Unknown("governor's movement", moving, 1, 3, 30)
    if not machine.has_dampers:
        yield Unknown("damping", {"torque_rise": segments.rises(slip)[:, None]}, 1, 10, 100)


def _of_field(
    event: Event, machine: Machine, segments: _Segments, slip: Floats
) -> Iterator[Unknown]:
    known = is_known(event, machine, "ef")
    wander, per_ef = segments.wander(), 1 / machine.td0_prime
    shapes = {"drift_rise": wander * per_ef}
    yield Unknown("wander of ef", shapes, 1e-3, 0.03, 3, 0 if known else 0.03)
    yield Unknown("pulsing of ef", {"eq_prime": wander * per_ef}, 1e-4, 3e-3, 0.3)
    # Sizes are gains, in pu of Ef for one of voltage.
    u = abs(event.drive.voltage)
    error = np.clip(u - event.drive.start[0], -_REGULATED_RANGE, _REGULATED_RANGE)
    to_voltage = segments.answers(error, _EXCITER_LAGS)
    to_speed = segments.answers(_STABILIZER_GAIN * slip, _STABILIZER_LAGS)
    answers = {"drift_rise": np.hstack([to_voltage, to_speed]) * per_ef}
    moving = {"drift_rise": segments.wander(segments.activity(error)) * per_ef}
    if known:
        yield Unknown("exciter's gain", answers, 0.3, 3, 100)
        yield Unknown("exciter's movement", moving, 1, 10, 1000)
    else:
        yield Unknown("exciter's gain", answers, 100, 100, 300, shown=100)
        yield Unknown("exciter's movement", moving, 30, 100, 1000)
    # No rotor is quite two windings on an axis. The size is pu of E'd for one of power.
    swing = np.hypot(*(segments.activity(s - s[0]) for s in map(event.channel, "pq")))
    yield Unknown("q axis", {"ed_prime": segments.wander(swing)}, 1e-3, 0.03, 1)


def _of_switching(event: Event, machine: Machine, segments: _Segments) -> Iterator[Unknown]:
    # A step anywhere between two samples is 0.29 of the interval early or late, as an RMS.
    stepped = segments.means(switchings(event).astype(float)) > 0
    if stepped.any():
        shapes = {"earliness": np.eye(len(stepped))[:, stepped]}
        yield Unknown("instant of switching", shapes, 0.05, 0.3, 0.3, shown=0.3)
    # A PMU's filter, and the offset in a fault current, blur the samples around a step.
    power = event.channel("p") + 1j * event.channel("q")
    of_voltage = abs(np.diff(event.drive.voltage, 2)) / machine.xd_prime
    bends = np.pad(np.maximum(abs(np.diff(power, 2)), of_voltage), 1)
    blur = np.diag(np.sqrt(segments.means(bends**2) / segments.counts))
    yield Unknown("blur", {"p": blur, "q": blur}, 0.02, 0.1, 1, on_outputs=True)


def _of_gaps(event: Event, segments: _Segments) -> Iterator[Unknown]:
    """The voltage in a gap is a guess, and a worse one where the power moves around it."""
    intervals = np.diff(event.time, prepend=event.time[0])
    power = event.channel("p") + 1j * event.channel("q")
    changes = np.pad(abs(np.diff(power)), (2, 1))
    around = np.max([changes[:-2], changes[1:-1], changes[2:]], axis=0)
    around *= intervals > GAP * np.median(intervals)
    unrest = np.sqrt(segments.means(around**2) * segments.counts)
    if unrest.any():
        kicks = np.diag(unrest)[:, unrest > 0]
        yield Unknown(
            "gaps", {s: kicks * _START[s][1] for s in Rotor._fields}, 0.01, 1, 10, shown=1
        )
        # A regulator sums the voltage up, and so remembers the error. It is a pulse on its input.
        areas = np.sqrt(segments.means((around * intervals) ** 2) * segments.counts)
        pulses = np.diag(areas / np.maximum(segments.seconds, intervals[1]))[:, unrest > 0]
        shapes = {"exciter": np.diff(pulses, axis=0, prepend=0.0)}
        yield Unknown("gaps for the exciter", shapes, 0.1, 0.3, 3, shown=0.3)


def _of_instruments(event: Event, machine: Machine, segments: _Segments) -> Iterator[Unknown]:
    # The voltage's noise is played in too, and a larger X″ would let less of it through. Short
    # segments count as noisier than they are, so that this cannot pass for evidence.
    u = np.abs(event.drive.voltage)
    noise = max(noise_of(u), noise_of(u[::2]))  # a PMU's filter makes neighbours alike
    size = _PLAYED_NOISE * noise / (machine.xd_subtransient or machine.xd_prime)
    shape = np.diag(
        np.sqrt(_SUBTRANSIENT / np.maximum(segments.seconds, _SUBTRANSIENT) / segments.counts)
    )
    yield Unknown("played noise", {"p": shape, "q": shape}, size, size, size, on_outputs=True)
    for name in compared_outputs(event, machine):
        counts = np.add.reduceat(np.isfinite(event.channel(name)) * 1.0, segments.edges[:-1])
        # A segment with no value is as good as ignored.
        white = {name: np.diag(1 / np.sqrt(np.maximum(counts, 1e-9)))}
        level = noise_of(event.channel(name))
        yield Unknown(f"noise of {name}", white, level, 10 * level, 1, 0.02, on_outputs=True)
        constant = np.ones((len(counts), 1))
        if name == "delta":
            yield Unknown("zero of delta", {name: constant}, _OFFSET_OF_ENCODER, 0.1, 3, 0.1, True)
        if name in ("tm", "ef"):
            # The controller's model is compared with the recording, which drives the machine.
            astray = np.hstack([constant, np.cumsum(segments.wander(), axis=0)])
            yield Unknown(f"model of {name}", {name: astray}, 1e-3, 0.03, 3, 1, on_outputs=True)
            # Its transducer lags, and where it jumps, the sample may fall on either side.
            changes = np.nan_to_num(np.diff(event.channel(name), prepend=np.nan))
            around = np.maximum(abs(changes), abs(np.roll(changes, -1)))
            blur = np.diag(np.sqrt(segments.means(around**2) / segments.counts))
            shapes = {name: np.column_stack([segments.means(changes), blur])}
            yield Unknown(f"timing of {name}", shapes, 0.3, 1, 3, on_outputs=True)


def compared_outputs(event: Event, machine: Machine) -> list[str]:
    """Return the outputs that the event has values of, and that the model has a say in."""
    modelled = {"tm": machine.governor, "ef": machine.exciter}
    present = (name for name in OUTPUTS if np.isfinite(event.channel(name)).any())
    return [name for name in present if modelled.get(name, True)]
