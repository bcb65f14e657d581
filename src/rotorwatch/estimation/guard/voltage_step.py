"""A step of the measured voltage alone: a wrong scale, or a clock that has jumped.

Flux cannot jump, so when the voltage really steps the current must answer. Here it stays on its
trend instead.
"""

import math

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation, log_density, norm
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.estimation.voltage import Leg
from rotorwatch.models.records import floats

_SLIGHT = 0.1  # share of a step, or of its answer, that counts as none

# The last power, its slope, and the recent mean square of its departures from that line.
POWER_TREND = np.dtype([("power", np.complex128), ("slope", np.complex128), *floats("roughness")])


@inline
def start_trend(trend: Record, power: complex) -> None:
    """Begin at one sample."""
    trend.power, trend.slope, trend.roughness = power, 0j, 0.0


@inline
def departure(trend: Record, power: complex, dt: float) -> float:
    """Return the squared distance of a power from its trend, or NaN if either is lost."""
    return norm(power - trend.power - trend.slope * dt)


@inline
def follow_trend(trend: Record, power: complex, leg: Leg) -> None:
    """Move on to a sample's power, which may be lost."""
    change, turn = power - trend.power, departure(trend, power, leg.dt)
    if turn < math.inf:
        trend.roughness += shared.ROUGHNESS_WEIGHT * (turn - trend.roughness)
    is_smooth = turn < math.inf and not (leg.is_step or leg.is_gap)
    trend.power, trend.slope = power, change * (1 / leg.dt) if is_smooth else 0j


@inline
def jump_size(leg: Leg, noise: Variances) -> float:
    """Return the log-likelihood ratio of a jump of the voltage against its noise."""
    least = t.LEAST_FORGERY**2 / t.CHI2_GATE
    size = leg.jump_u**2 / (4 * noise.u + least) + leg.jump_phi**2 / (4 * noise.phi + least)
    return 0.0 if leg.is_gap else size


@routine
def measure_step(voltage: Record, noise: Variances, leg: Leg) -> complex:
    """Return a leg's jump: the logarithm of the factor on U, and the angle added to φ."""
    # In a swing it is measured from the voltage's trend, and else from its last value.
    swinging = voltage.motion * leg.dt**2 > leg.noise
    jump_u, jump_phi = (leg.turn_u, leg.turn_phi) if swinging else (leg.jump_u, leg.jump_phi)
    slight = _SLIGHT**2 * leg.jump
    in_u = min(leg.jump_u**2, leg.turn_u**2) > max(2 * t.NOISE_CLIP * noise.u, slight)
    in_phi = min(leg.jump_phi**2, leg.turn_phi**2) > max(2 * t.NOISE_CLIP * noise.phi, slight)
    is_alive = min(leg.u, leg.u - jump_u) > shared.DEAD_VOLTAGE
    growth = math.log(leg.u / (leg.u - jump_u)) if in_u and is_alive else 0.0
    return complex(growth, jump_phi if in_phi and is_alive else 0.0)


@routine
def is_current_still(
    trend: Record, noise: Variances, leg: Leg, innovation: Innovation, power: complex, step: complex
) -> tuple[bool, bool]:
    """Weigh a still current against a real event, for a leg whose voltage made this step.

    Also say whether the powers grew with U, as they do if they were computed from it.
    """
    kept = trend.power + trend.slope * leg.dt
    scaled = kept * math.exp(step.real)
    scales_powers = norm(power - scaled) < norm(power - kept)
    moved = power - (scaled if scales_powers else kept)
    spread = max(trend.roughness, 3 * (noise.p + noise.q)) + t.LEAST_FORGERY**2 / t.CHI2_GATE
    still = log_density(Innovation(moved, spread, 0.0, spread), moved, 0.0)
    answer = norm(
        power - innovation.residual - trend.power
    )  # what the model expects of a real step
    real = log_density(innovation, innovation.residual, 0.5 * t.DAMPER_DOUBT**2 * answer)
    # Over a long leg the flux may really have moved, so the powers must not have at all.
    share = t.LEFT_OVER if leg.dt < t.HIDDEN_FAULT else _SLIGHT
    return still - real > t.DECISIVE_ODDS and norm(moved) < share**2 * answer, scales_powers
