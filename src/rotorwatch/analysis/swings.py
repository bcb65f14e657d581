"""After a disturbance: how near a unit came to slipping, and how the swings died away."""

import math
from typing import Any, NamedTuple

import numpy as np

from rotorwatch.analysis.envelope import stated, system_reactance
from rotorwatch.analysis.history import BAND, LOAD_ANGLE, RATE, P, Past, Q, U
from rotorwatch.analysis.lines import LEAST_SIZE
from rotorwatch.analysis.oscillations import significant
from rotorwatch.analysis.sources import Fleet
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

BEFORE = 1.0  # s before a disturbance, which give the power that the turbine keeps up
SWITCHING = 0.1  # s on each side of a switching, which a PMU's filter smears
LEAST_DIP = 0.1  # pu of voltage or power, in a fault
CLEARING = 0.15  # of that dip, regained within a bin; a PMU's filter rings by less
FIRST_SWING = 1.0  # s
VOLTAGE_WANDER = 0.01  # of the system's voltage about its trend, which the other units cause anyway
INDEPENDENT = 10  # values in the first swing: every second bin
TYPICAL_SPREAD, STATED_SPREAD = 0.5, 0.1  # of the logarithm of the system's reactance
_TRIALS = np.linspace(-3, 3, 31)  # of that reactance, in those spreads
_FAR = 10  # bins in which the rotor is furthest out, and so nearest to slipping

SETTLING = 1.0  # s after a disturbance, in which limiters act and the swing is not yet linear
RING_TIME, SHORTEST_RING = 10.0, 4.0  # s that are fitted
MOST_SIGNALS, MOST_POLES = 8, 20
LEAST_SINGULAR = 0.003  # of the largest singular value, below which there is only nonlinearity
ABOVE_NOISE = 3.0  # times the median singular value
WORST_FIT = 0.3  # of a mode's RMS that the fit may leave over
MODE_BAND = (0.1, 3.0)  # Hz
MOST_DAMPING = 0.3  # above it, there is hardly a cycle to see
LEAST_SHARE = 0.25  # of the strongest mode's RMS


class Margin(NamedTuple):
    """One unit's swing after a disturbance that began at `start`. NaN is not known."""

    generator: str
    start: float
    peak_angle: float  # rad, of the rotor against the system's voltage
    peak_angle_std: float
    margin: float  # the share of the energy needed to slip that the swing lacked
    system_x: float  # pu, from the terminals to that voltage


def margin(machine: Machine, past: Past, unit: int, start: float, end: float) -> Margin:
    """Apply the equal-area criterion to the swing as it was measured.

    The system is a voltage behind a reactance. Each trial reactance is weighed by how steady it
    leaves that voltage through the first swing, so a large swing measures it, and a small one
    leaves it typical. The band holds what doubt remains.
    """
    time, values = past.read([unit], start - BEFORE, end)
    u, p, q, load_angle, band = values[[U, P, Q, LOAD_ANGLE, BAND], 0]
    before = p[(time < start - SWITCHING) & np.isfinite(p)]
    sound = np.flatnonzero(np.isfinite(u))
    power = before.mean() if len(before) else math.nan
    sign = math.copysign(1.0, power)  # a motor falls behind
    levels = np.array([u, sign * p])[:, sound]
    rises = np.diff(levels, prepend=levels[:, :1])
    dips = np.maximum.accumulate(levels, axis=1) - levels + rises
    jumps = time[sound[((rises > CLEARING * dips) & (dips > LEAST_DIP)).any(axis=0)]]
    cleared = min(jumps[(jumps > start) & (jumps < start + FIRST_SWING)], default=start)
    after = sound[time[sound] > cleared + 0.75 * SWITCHING]
    first = time[after] < cleared + FIRST_SWING
    if not len(before) or first.sum() < FIRST_SWING * RATE / 2:
        return Margin(machine.name, start, *[math.nan] * 4)
    u, current = u[after], (p - 1j * q)[after] / u[after]
    spread = STATED_SPREAD if stated(machine).system_x else TYPICAL_SPREAD
    x = system_reactance(machine) * np.exp(spread * _TRIALS)[:, None]
    level = abs(u[first] - 1j * x * current[first])
    ramp, mean = time[after][first] - time[after][first].mean(), level.mean(axis=1)
    variance = (level**2).mean(axis=1) - mean**2 - (level @ ramp) ** 2 / (ramp @ ramp) / len(ramp)
    misfit = INDEPENDENT * np.log(variance / mean**2 + VOLTAGE_WANDER**2) + _TRIALS**2
    weights = np.exp(-0.5 * (misfit - misfit.min()))
    weights /= weights.sum()
    reactance = weights @ x[:, 0]

    far = np.argsort(-sign * (load_angle[after] - np.angle(u - 1j * reactance * current)))[:_FAR]
    system = u[far] - 1j * x * current[far]
    inner = u[far] + 1j * machine.xd_prime * current[far]
    lag = np.angle(system)
    peaks = (sign * (load_angle[after[far]] - lag)).max(axis=1)
    peak = weights @ peaks
    doubt = math.sqrt(weights @ (peaks - peak) ** 2 + band[after[far[0]]] ** 2)
    load = abs(power) * (machine.xd_prime + x) / abs(inner * system)
    left = _area_left(sign * (np.angle(inner) - lag), load).min(axis=1)
    return Margin(machine.name, start, *map(float, (sign * peak, doubt, weights @ left, reactance)))


def _area_left(angle: Floats, load: Floats) -> Floats:
    """Return the share of the decelerating area of sin δ − `load` that lies beyond `angle`."""
    held = np.minimum(load, 1 - 1e-6)
    rest, cos_rest = np.arcsin(held), np.sqrt(1 - held**2)
    angle = np.clip(angle, rest, np.pi - rest)
    beyond = np.cos(angle) + cos_rest - held * (np.pi - rest - angle)
    return (load < 1) * np.clip(beyond / (2 * cos_rest - held * (np.pi - 2 * rest)), 0, 1)


def ring_down(fleet: Fleet, past: Past, start: float, end: float) -> list[dict[str, Any]]:
    """Return the modes in the units' P between two times, by the matrix pencil. Strongest first."""
    time, values = past.read(np.arange(len(fleet.names)), start, end)
    whole = np.flatnonzero(np.isfinite(values[P]).any(axis=0))
    if len(whole) < SHORTEST_RING * RATE:
        return []
    values = values[:, :, whole[0] : whole[-1] - 1]  # not every unit has the last bins yet
    units = np.flatnonzero(np.isfinite(values[P]).all(axis=1))
    powers = values[[P, Q]][:, units]
    swings = powers - powers.mean(axis=2, keepdims=True)
    if not len(units) or abs(swings[0]).max() < LEAST_SIZE:
        return []
    signals = swings[0, np.argsort(-swings[0].std(axis=1))[:MOST_SIGNALS]]
    poles, count = _poles(signals), signals.shape[1]
    basis = poles ** np.arange(count)[:, None]
    sizes = np.linalg.lstsq(basis, swings.reshape(-1, count).T, rcond=None)[0]
    of_p, of_q = np.split(sizes, 2, axis=1)
    rates = np.log(poles) * RATE
    hertz, damping = rates.imag / (2 * np.pi), -rates.real / np.maximum(abs(rates), 1e-9)
    is_mode = (hertz > MODE_BAND[0]) & (hertz < MODE_BAND[1]) & (abs(damping) < MOST_DAMPING)
    is_mode &= (hertz * count / RATE > 2) & (2 * abs(of_p).max(axis=1) > LEAST_SIZE)
    # By mode and unit, as root sums of squares. A mode is judged where it is plainest.
    shown = math.sqrt(2) * np.linalg.norm(basis, axis=0)[:, None] * abs(of_p)
    left_over = np.linalg.norm(swings[0] - (basis @ of_p).real.T, axis=1)
    is_mode &= (WORST_FIT * shown > left_over).any(axis=1)
    strength = is_mode * np.linalg.norm(shown * fleet.mva[units], axis=1)
    modes = []
    for k in np.argsort(-strength)[: (strength > LEAST_SHARE * strength.max(initial=0)).sum()]:
        mw, mvar = (2 * abs(part[k]) * fleet.mva[units] for part in (of_p, of_q))
        modes.append(
            {
                "start": float(time[whole[0]]),
                "frequency": round(float(hertz[k]), 4),
                "damping": round(float(damping[k]), 4),
                "mw": significant(mw.max()),
                "mvar": significant(mvar.max()),
                "largest_at": fleet.names[units[mw.argmax()]],
            }
        )
    return modes


def _poles(signals: Floats) -> Any:
    """Return the factors by which the signals' common modes change from one bin to the next."""
    width = signals.shape[1] // 3
    hankel = np.lib.stride_tricks.sliding_window_view(signals, width, axis=1).reshape(-1, width)
    squares, vectors = np.linalg.eigh(hankel.T @ hankel)
    least = max(LEAST_SINGULAR**2 * squares[-1], ABOVE_NOISE**2 * np.median(squares))
    space = vectors[:, -min(max((squares > least).sum(), 1), MOST_POLES) :]
    poles = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:], rcond=None)[0]).astype(complex)
    return poles[(abs(poles) > 1e-3) & (abs(poles) < 2)]
