"""Widen an estimate's bands by the tolerances of the machine data and the instruments.

This is a consider analysis: the filter's gain is left alone. The rotor's angle is where the
d-axis voltage balances, v_d = Xq i_q in a steady state, so an error in that balance turns the
estimate by that error over E_Q, the voltage behind Xq. `docs/method.md` lists each term.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.rows import Row
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.angles import sin_cos
from rotorwatch.models.generator import saturation
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

# What the band of δ is made of, in the order in which `total_band` adds it up.
SOURCES = (
    "xq",
    "saturation",
    "xq_prime",
    "tq0_prime",
    "the instrument transformers",
    "the step-up's tap",
    "the auxiliary load",
)
_USUAL_SATURATION = 0.1  # S(1.0) of an ordinary machine; all of it is an error if none is given
_LEAST_VOLTAGE = 0.1  # pu; with less behind Xq the angle is unknown anyway
_AUXILIARY_Q = (0.5, 0.25)  # Q over P of a plant's motors, and its standard deviation

TOTAL_BAND = np.dtype(
    [
        ("tolerance", floats("h xq xq_prime xd_prime tq0_prime saturation missing ratio phase")),
        *floats("tap_error auxiliary_error"),
        *floats("time u i_d i_q omega"),  # the operating point, lagged as the q axis lags it
        ("variances", np.float64, (len(SOURCES),)),  # each summed over the samples
    ]
)


class TotalBand(NamedTuple):
    """Standard deviations that include the tolerances."""

    delta_total_std: float
    omega_total_std: float
    eq_prime_total_std: float
    ed_prime_total_std: float
    load_angle_total_std: float


def initialise_bands(bands: NDArray[np.void], machines: Sequence[Machine], detailed: bool) -> None:
    """Fill zeroed `TOTAL_BAND` records with each machine's tolerances."""
    bands["time"], bands["u"] = -math.inf, 1.0
    bands["tolerance"] = [_tolerances(machine, detailed) for machine in machines]
    bands["tap_error"], bands["auxiliary_error"] = np.transpose(
        [m.step_up_errors for m in machines]
    )


def _tolerances(machine: Machine, detailed: bool) -> tuple[float, ...]:
    known = machine.tolerances
    # A salient pole's one q-axis winding is its damper.
    q_axis = "subtransient" if machine.is_salient else "prime"
    is_left_out = not (detailed and machine.s12 > 0) and not machine.is_salient and known["s10"] > 0
    return (
        known["h"],
        known["xq"],
        known[f"xq_{q_axis}"],
        known["xd_prime"],
        known[f"tq0_{q_axis}"],
        known["s10"],
        (machine.s10 or _USUAL_SATURATION) * is_left_out,
        known["ratio_error"],
        math.radians(known["phase_error"]),
    )


def widest_source(band: np.void) -> str | None:
    """Return what has contributed most to the total band of δ, if anything has."""
    return SOURCES[band["variances"].argmax()] if band["variances"].any() else None


@inline
def _follow(band: Record, machine: Record, time: float, u: float, row: Row) -> float:
    """Move the lagged operating point on, and return how far i_q is ahead of it."""
    u = u if u > t.DEAD_VOLTAGE else band.u
    # The load angle is at the machine's terminals, so the voltage and powers are taken there.
    active, reactive = row.p_predicted / u, row.q_predicted / u
    along, across = u + machine.x_transformer * reactive, machine.x_transformer * active
    terminal = max(math.sqrt(along * along + across * across), t.DEAD_VOLTAGE)
    p = row.p_predicted / terminal
    q = (row.q_predicted + machine.x_transformer * (active**2 + reactive**2)) / terminal
    sin, cos = sin_cos(row.load_angle)
    i_d, i_q = p * sin + q * cos, p * cos - q * sin
    elapsed = time - band.time
    weight = blend(elapsed, machine.tq0_prime) if 0 <= elapsed < math.inf else 1.0
    if abs(i_d + i_q) < t.LARGEST_POWER:
        band.time = time
        band.u += weight * (terminal - band.u)
        band.i_d += weight * (i_d - band.i_d)
        band.i_q += weight * (i_q - band.i_q)
        band.omega += weight * (row.omega - band.omega)
        return i_q - band.i_q
    return 0.0


@inline
def _auxiliary_variances(error: float, load_angle: float) -> tuple[float, float]:
    """Return the variances of i_d and i_q that an error in the auxiliary load leaves."""
    if error == 0:
        return 0.0, 0.0
    (sin, cos), (usual, spread) = sin_cos(load_angle), _AUXILIARY_Q
    return (
        error**2 * ((sin + usual * cos) ** 2 + (spread * cos) ** 2),
        error**2 * ((cos - usual * sin) ** 2 + (spread * sin) ** 2),
    )


@routine
def total_band(band: Record, machine: Record, time: float, u: float, row: Row) -> TotalBand:
    """Return the total bands of one estimate. `u` is NaN where it is lost or not trusted."""
    m, known = machine, band.tolerance
    surge = _follow(band, m, time, u, row)
    i_d, i_q, v_q = band.i_d, band.i_q, row.eq_prime - m.xd_prime * band.i_d
    s_q = saturation(m, row.eq_prime, row.eq_prime, row.ed_prime) * m.saturation_q_share
    relief = 1 / (1 + s_q)
    saturable = (m.xq - m.xq_series + m.x_transformer) * relief
    xq = m.xq_series - m.x_transformer + saturable
    per_error = 1 / max(abs(v_q + xq * i_d), _LEAST_VOLTAGE)
    per_surge = surge / max(abs(v_q + m.xq_prime * i_d), _LEAST_VOLTAGE)

    by_xq = (known.xq * m.xq * relief * i_q * per_error) ** 2
    unknown_saturation = known.saturation * s_q + known.missing
    by_saturation = (unknown_saturation * saturable * relief * i_q * per_error) ** 2
    by_xq_prime = (known.xq_prime * m.xq_prime * per_surge) ** 2
    by_tq0 = (known.tq0_prime * t.LAG_SENSITIVITY * (m.xq - m.xq_prime) * per_surge) ** 2
    by_ratio = 2 * (known.ratio * xq * i_q * per_error) ** 2
    by_current_phase = (known.phase * xq * i_d * per_error) ** 2
    by_voltage_phase = (known.phase * v_q * per_error) ** 2
    by_instruments = by_ratio + by_current_phase + by_voltage_phase
    # A tap lowers the voltage and raises the current, and both turn the angle the same way.
    by_tap = (2 * band.tap_error * (xq + m.x_transformer) * i_q * per_error) ** 2
    auxiliary_d, auxiliary_q = _auxiliary_variances(band.auxiliary_error, row.load_angle)
    by_auxiliary = (xq * per_error) ** 2 * auxiliary_q
    parts = (by_xq, by_saturation, by_xq_prime, by_tq0, by_instruments, by_tap, by_auxiliary)
    for source in range(len(parts)):
        band.variances[source] += parts[source]

    swinging = by_xq_prime + by_tq0
    turn = min(by_xq + by_saturation + swinging + by_ratio + by_current_phase, math.pi**2)
    by_inertia = (known.h * t.LAG_SENSITIVITY * (row.omega - band.omega)) ** 2
    eq_prime = turn * row.ed_prime**2 + (known.xd_prime * m.xd_prime * i_d) ** 2
    ed_prime = turn * row.eq_prime**2 + (known.xq_prime * m.xq_prime * i_q) ** 2
    if by_tap + by_auxiliary > 0:
        turn = min(turn + by_tap + by_auxiliary, math.pi**2)
        eq_prime += (by_tap + by_auxiliary) * row.ed_prime**2 + m.xd_prime**2 * auxiliary_d
        ed_prime += (by_tap + by_auxiliary) * row.eq_prime**2 + m.xq_prime**2 * auxiliary_q
        eq_prime += (band.tap_error * row.eq_prime) ** 2
    return TotalBand(
        math.sqrt(row.delta_std**2 + turn + by_voltage_phase),
        math.sqrt(row.omega_std**2 + swinging / (t.SWING_TIME * m.omega_base) ** 2 + by_inertia),
        math.sqrt(row.eq_prime_std**2 + eq_prime + (known.ratio * row.eq_prime) ** 2),
        math.sqrt(row.ed_prime_std**2 + ed_prime + (known.ratio * row.ed_prime) ** 2),
        math.sqrt(min(row.delta_std**2 + turn + by_current_phase, math.pi**2)),
    )
