"""The ways of forging one generator's samples: false data, denial of service, and old samples.

The voltage and current phasors as channels, from which P and Q follow.

A PMU measures V and I and computes the powers, so an attack on an instrument transformer or on
a phasor in transit changes P and Q with it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, kernel, routine
from rotorwatch._base.errors import InputError
from rotorwatch.models.generator import Rotor, moved, powers, stator, steady_state
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import pack
from rotorwatch.recording.columns import REQUIRED_CHANNELS, STATES
from rotorwatch.recording.samples import Floats, Mask, Samples, wrapped

PHASOR_CHANNELS = ("v", "v_angle", "i", "i_angle")

_PROBE = 1e-4  # of each state; central differences over it are good to 1e-9

_ORDER = 4  # differences of this order hold the noise, and next to nothing of a swing
_MEDIAN_DIFFERENCE = 0.6745 * math.comb(2 * _ORDER, _ORDER) ** 0.5  # for white noise of 1


@dataclass(frozen=True)
class Target:
    """One generator under attack. An attack returns new values for the `window` rows."""

    machine: Machine
    samples: Samples  # the whole recording, which an attack leaves as it is
    window: slice
    start: float  # s
    channels: tuple[str, ...]
    strength: float
    random: np.random.Generator

    @property
    def time(self) -> Floats:
        """The instants under attack."""
        return self.samples["time"][self.window]

    def values(self) -> Samples:
        """Return the chosen channels within the window."""
        return {channel: self.samples[channel][self.window] for channel in self.channels}

    def replaced(self, hit: Mask, value: float) -> Samples:
        """Return the chosen channels with `value` in the rows that are hit."""
        return {name: np.where(hit, value, old) for name, old in self.values().items()}


def to_phasors(samples: Samples) -> Samples:
    """Return the four phasor channels. Where the voltage is zero the current is not known."""
    u, phi, p, q = samples["u"], samples["phi"], samples["p"], samples["q"]
    current = np.hypot(p, q) / np.where(u > 0, u, np.nan)
    return {"v": u, "v_angle": phi, "i": current, "i_angle": phi - np.arctan2(q, p)}


def from_phasors(phasors: Samples) -> Samples:
    """Return u, phi, p and q."""
    apparent, lag = phasors["v"] * phasors["i"], phasors["v_angle"] - phasors["i_angle"]
    return {
        "u": phasors["v"],
        "phi": phasors["v_angle"],
        "p": apparent * np.cos(lag),
        "q": apparent * np.sin(lag),
    }


def false_data(target: Target) -> Samples:
    """Add a = Hc, with c drawn afresh for each sample."""
    c = target.random.normal(0, target.strength, (len(target.time), len(STATES)))
    u, phi, p, q = (target.samples[name][target.window] for name in REQUIRED_CHANNELS)
    slopes = np.empty((len(c), 2, len(STATES)))
    _power_slopes(pack([target.machine], detailed=False), u, phi, p, q, slopes)
    # Where the voltage is lost or zero there is no H, and the powers are left as they are.
    to_p, to_q = np.einsum("kms,ks->mk", np.where(np.isfinite(slopes), slopes, 0.0), c)
    injected = {"delta": c[:, 0], "omega": c[:, 1], "p": to_p, "q": to_q}
    return {name: old + injected[name] for name, old in target.values().items()}


@routine
def _powers_at(machine: Record, x: Rotor, u: float, phi: float) -> tuple[float, float]:
    return powers(stator(machine, x, u, phi, False))


@kernel
def _power_slopes(
    machines: NDArray[np.void], u: Floats, phi: Floats, p: Floats, q: Floats, slopes: Floats
) -> None:
    """Fill in the rows of H for P and Q, at a state that explains each sample exactly."""
    machine = machines[0]
    for k in range(len(u)):
        x = steady_state(machine, u[k], phi[k], p[k], q[k], 1.0)[0]
        for s in range(slopes.shape[2]):
            axis = Rotor(1.0 * (s == 0), 1.0 * (s == 1), 1.0 * (s == 2), 1.0 * (s == 3), 0.0, 0.0)
            above = _powers_at(machine, moved(x, axis, _PROBE), u[k], phi[k])
            below = _powers_at(machine, moved(x, axis, -_PROBE), u[k], phi[k])
            slopes[k, 0, s] = (above[0] - below[0]) / (2 * _PROBE)
            slopes[k, 1, s] = (above[1] - below[1]) / (2 * _PROBE)


def noise(target: Target) -> Samples:
    """Add independent Gaussian noise: the crude injection, made with no model."""
    return {
        name: old + target.random.normal(0, target.strength, len(old))
        for name, old in target.values().items()
    }


def bias(target: Target) -> Samples:
    """Add a constant."""
    return {name: old + target.strength for name, old in target.values().items()}


def ramp(target: Target) -> Samples:
    """Add an offset that grows from zero."""
    offset = target.strength * (target.time - target.start)
    return {name: old + offset for name, old in target.values().items()}


def scale(target: Target) -> Samples:
    """Multiply by a constant."""
    return {name: old * target.strength for name, old in target.values().items()}


def clock_step(target: Target) -> Samples:
    """Turn every angle by the same amount, as a step of the PMU's clock does."""
    return {name: old + math.radians(target.strength) for name, old in target.values().items()}


def clock_drift(target: Target) -> Samples:
    """Turn every angle at a steady rate, which the measured frequency then shows too."""
    turned = math.radians(target.strength) * (target.time - target.start)
    return {
        name: old + (target.strength / 360 if name == "frequency" else turned)
        for name, old in target.values().items()
    }


def bernoulli_losses(count: int, rate: float, random: np.random.Generator) -> Mask:
    """Lose each sample independently, as in the paper's equation 19."""
    return random.random(count) < rate


def markov_losses(count: int, rate: float, burst: float, random: np.random.Generator) -> Mask:
    """Lose samples in bursts of mean length `burst`, and a share `rate` of them in the long run.

    This is Gilbert's two-state chain. A rate above burst / (burst + 1) lengthens the bursts,
    as at least one sample arrives between two of them.
    """
    if rate == 1:
        return np.ones(count, bool)
    fail = min(rate / (1 - rate) / burst, 1.0)
    recover = (1 - rate) / rate if fail == 1 else 1 / burst
    lost = np.empty(count, bool)
    chance = rate
    for k, draw in enumerate(random.random(count).tolist()):
        lost[k] = down = draw < chance
        chance = 1 - recover if down else fail
    return lost


def limited(lost: Mask, most_in_a_row: int) -> Mask:
    """Let a sample through after each `most_in_a_row` losses: the paper's d."""
    position = np.arange(len(lost))
    run = position - np.maximum.accumulate(np.where(lost, -1, position))
    return lost & (run % (min(most_in_a_row, len(lost)) + 1) != 0)


def freeze(target: Target) -> Samples:
    """Repeat each channel's last value from before the window, or else its first within it."""
    frozen = {}
    for name in target.channels:
        values = target.samples[name][: target.window.stop]
        known = np.flatnonzero(np.isfinite(values))
        last = max(int(np.searchsorted(known, target.window.start)) - 1, 0)
        frozen[name] = np.full(len(target.time), values[known[last]] if len(known) else np.nan)
    return frozen


def replay(target: Target) -> Samples:
    """Play the stretch just before the window, again and again."""
    return _recorded_at(target, target.time - _laps(target) * target.strength)


def smooth_replay(target: Target) -> Samples:
    """Replay with each lap shifted to join without a step, and with fresh noise to hide it."""
    forged, time, laps = replay(target), target.samples["time"], _laps(target)
    for name, replayed in forged.items():
        values = target.samples[name]
        known = np.flatnonzero(np.isfinite(values[: target.window.start + 1]))
        if len(known) <= _ORDER:
            continue
        first = known[abs(time[known] - (target.start - target.strength)).argmin()]
        # A speed is the slope of an angle, and shifting the angle leaves that as it was.
        shift = 0.0 if name in ("omega", "frequency") else values[known[-1]] - values[first]
        noise = np.median(abs(wrapped(np.diff(values[known], _ORDER)))) / _MEDIAN_DIFFERENCE
        forged[name] = replayed + laps * shift + target.random.normal(0, noise, len(laps))
    return forged


def _laps(target: Target) -> Floats:
    # The nudge keeps a sample that falls exactly on a join at the start of the new lap.
    return np.floor((target.time - target.start) / target.strength + 1e-6) + 1


def delay(target: Target) -> Samples:
    """Deliver each sample late, under the present time."""
    return _recorded_at(target, target.time - target.strength)


def _recorded_at(target: Target, instants: Floats) -> Samples:
    """Return the samples nearest to these instants."""
    time = target.samples["time"]
    half_step = 0.5 * np.median(np.diff(time)) if len(time) > 1 else 0.0
    if instants.min() < time[0] - half_step:
        raise InputError(
            f"going back {target.strength:g} s from {target.start:g} s passes the start of the "
            f"recording of '{target.machine.name}', at {time[0]:g} s. "
            "Lower the strength or start the window later."
        )
    rows = np.searchsorted(0.5 * (time[:-1] + time[1:]), instants)
    return {name: target.samples[name][rows] for name in target.channels}
