"""The paper's filters, written plainly in NumPy from the equations, to check the kernels against.

It covers a two-axis machine with no resistance or controllers, recorded Tm and Ef, shaft
channels, an even rate, and one Runge-Kutta step a sample.
"""

import math
from typing import NamedTuple

import numpy as np

from rotorwatch.estimation import tuning as t
from rotorwatch.recording.columns import PAPER_NOISE

VARIANCE = {channel: deviation**2 for channel, deviation in PAPER_NOISE.items()}


class Drive(NamedTuple):
    """What drives the machine from one sample to the next: U and φ at its start, middle and end."""

    dt: float
    u0: float
    u1: float
    u2: float
    phi0: float
    phi1: float
    phi2: float
    tm: float
    ef: float


class Model:
    """The machine. `lib` supplies sin and cos, so that floats, arrays and JAX can all use it."""

    def __init__(self, machine, lib=math):
        self.sin, self.cos, self.base = lib.sin, lib.cos, 2 * math.pi * machine.frequency
        self.h, self.d, self.td, self.tq = (
            machine.h,
            machine.d,
            machine.td0_prime,
            machine.tq0_prime,
        )
        self.xd, self.xq, self.xdp, self.xqp = (
            machine.xd, machine.xq, machine.xd_prime, machine.xq_prime,
        )  # fmt: skip

    def axes(self, delta, u, phi):
        return u * self.sin(delta - phi), u * self.cos(delta - phi)

    def power(self, x, v_d, v_q):
        return v_d * (x[2] - v_q) / self.xdp + v_q * (v_d - x[3]) / self.xqp

    def rates(self, x, v_d, v_q, tm, ef):
        i_d, i_q = (x[2] - v_q) / self.xdp, (v_d - x[3]) / self.xqp
        return (
            self.base * (x[1] - 1),
            (tm - v_d * i_d - v_q * i_q - self.d * (x[1] - 1)) / (2 * self.h),
            (ef - x[2] - (self.xd - self.xdp) * i_d) / self.td,
            ((self.xq - self.xqp) * i_q - x[3]) / self.tq,
        )

    def advance(self, x, drive):
        dt, u0, u1, u2, phi0, phi1, phi2, tm, ef = drive

        def slope(k, h, u, phi):
            at = x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3]
            return self.rates(at, *self.axes(at[0], u, phi), tm, ef)

        a = slope(x, 0.0, u0, phi0)
        b = slope(a, dt / 2, u1, phi1)
        c = slope(b, dt / 2, u1, phi1)
        d = slope(c, dt, u2, phi2)
        return [x[i] + dt / 6 * (a[i] + 2 * (b[i] + c[i]) + d[i]) for i in range(4)]

    def measure(self, x, drive):
        return [x[0], x[1], self.power(x, *self.axes(x[0], drive[3], drive[6]))]

    def start(self, sample):
        voltage = sample.u * np.exp(1j * sample.phi)
        current = np.conj(complex(sample.p, sample.q) / voltage)
        delta = sample.phi + np.angle((voltage + 1j * self.xq * current) / voltage)
        i, v = (phasor * 1j * np.exp(-1j * delta) for phasor in (current, voltage))
        x = np.array([delta, 1.0, v.imag + self.xdp * i.real, v.real - self.xqp * i.imag])
        return x, sample.p, x[2] + (self.xd - self.xdp) * i.real

    def nudged(self, x, drive, share, angle):
        v_d, v_q = self.axes(x[0], drive.u2, drive.phi2)
        return v_d + share * v_d - angle * v_q, v_q + share * v_q + angle * v_d

    def effect(self, x, drive, share, angle):
        """How the states move over the interval if the voltage is off."""
        after, before = (
            np.array(self.rates(x, *self.nudged(x, drive, *off), 0, 0))
            for off in ((share, angle), (0, 0))
        )
        effect = (after - before) * drive.dt
        effect[0] = self.base * drive.dt / 2 * effect[1]
        return effect

    def process_noise(self, x, drive, doubt):
        share, dt = t.PAPER_INPUT_SHARE, drive.dt
        path = self.effect(x, drive, doubt[0] / drive.u2, doubt[1])
        directions = [
            self.effect(x, drive, share * PAPER_NOISE["u"], 0),
            self.effect(x, drive, 0, share * PAPER_NOISE["phi"]),
            path,
            *np.diag(t.PATH_LOOSENESS * path * [2, 0, 1, 1]),
        ]
        accelerating = t.PAPER_INERTIA_ERROR * (drive.tm - self.measure(x, drive)[2])
        torque = math.hypot(t.PAPER_TM_ERROR, accelerating) / (2 * self.h)
        own = np.array([0, torque, t.PAPER_EF_ERROR / self.td, t.PAPER_ED_ERROR])
        return sum(np.outer(d, d) for d in directions) + np.diag(own**2 * dt)

    def measurement_noise(self, x, drive):
        """Equation 5."""
        small = 1e-6
        p, by_u, by_phi = (
            self.power(x, *self.nudged(x, drive, *off)) for off in ((0, 0), (small, 0), (0, small))
        )
        power = ((by_u - p) / (small * drive.u2)) ** 2 * VARIANCE["u"]
        power += ((by_phi - p) / small) ** 2 * VARIANCE["phi"] + VARIANCE["p"]
        return np.diag([VARIANCE["delta"], VARIANCE["omega"], power])


def voltage_paths(recording):
    """Yield the voltage halfway through each interval, and how far off its mean may be."""
    voltages = np.column_stack([recording.u, np.unwrap(recording.phi)])
    noise = 2 * (VARIANCE["u"] + VARIANCE["phi"])
    slope, drift, roughness, interval = np.zeros(2), 0.0, 0.0, 0.0
    for dt, before, now in zip(np.diff(recording.time), voltages, voltages[1:], strict=False):
        turn, level = now - before - slope * dt, np.array([1, now[0] * before[0]])
        jump = min(now - before - [0, drift * dt], turn, key=lambda off, w=level: off**2 @ w)
        size, ceiling = jump**2 @ level, t.STEP_CONTRAST**2 * max(roughness, noise)
        middle = (before + now) / 2
        if size > ceiling:
            doubt, slope = t.STEP_TIMING * jump, np.array([0, drift])
        else:
            doubt = (
                t.BEND_DOUBT * math.sqrt(max(1 - t.QUIET**2 * 3 * noise / (turn @ turn), 0)) * turn
            )
            middle -= turn * dt / (dt + interval) / 4 if interval else 0
            slope = (now - before) / dt
            drift += (slope[1] - drift) * dt / (dt + t.DRIFT_MEMORY)
        roughness += t.ROUGHNESS_WEIGHT * (min(size, ceiling) - roughness)
        interval = dt
        yield dt, *np.column_stack([before, middle, now]).ravel().tolist(), doubt


class Step(NamedTuple):
    drive: Drive
    z: np.ndarray
    q: np.ndarray
    r: np.ndarray
    mean: np.ndarray
    cov: np.ndarray


def transform(mean, cov, function):
    """Return the mean, covariance and cross-covariance of a function, by the cubature rule."""
    spread = math.sqrt(len(mean)) * np.linalg.cholesky(cov).T
    offsets = np.vstack([spread, -spread])
    images = np.array([function(mean + offset) for offset in offsets])
    centred = images - images.mean(axis=0)
    return images.mean(axis=0), centred.T @ centred / len(images), offsets.T @ centred / len(images)


def run(recording, machine, weight=lambda residual, variance: 1.0):
    """Return the first mean and covariance, and all that each later step used and found."""
    model, samples = Model(machine), list(recording.itertuples())
    mean, tm, ef = model.start(samples[0])
    cov = np.diag(np.square(t.PAPER_START_STD[:4]))
    first, steps = (mean, cov), []
    for sample, (*path, doubt) in zip(samples[1:], voltage_paths(recording), strict=True):
        drive = Drive(*path, (tm + sample.tm) / 2, (ef + sample.ef) / 2)
        tm, ef, z = sample.tm, sample.ef, np.array([sample.delta, sample.omega, sample.p])
        mean, cov, _ = transform(mean, cov, lambda x, drive=drive: model.advance(x, drive))
        q, r = model.process_noise(mean, drive, doubt), model.measurement_noise(mean, drive)
        cov = cov + q
        expected, spread, cross = transform(mean, cov, lambda x, d=drive: model.measure(x, d))
        r = r / list(map(weight, z - expected, np.diag(spread + r)))
        gain = cross @ np.linalg.inv(spread + r)
        mean, cov = mean + gain @ (z - expected), cov - gain @ cross.T
        steps.append(Step(drive, z, q, r, mean, cov))
    return first, steps
