"""The estimate of one sample, with every doubt that the tracks do not hold added to its bands."""

import math
from typing import Any

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as shared
from rotorwatch.estimation.coasting import load_angle, row_of
from rotorwatch.estimation.cubature import DELTA
from rotorwatch.estimation.estimates import VALUE_COLUMNS
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.account import angle_error, beyond, drifts
from rotorwatch.estimation.guard.innovation import norm
from rotorwatch.estimation.guard.tracker.track import PHI, inputs, mean_stator
from rotorwatch.estimation.rows import Row
from rotorwatch.models.angles import wrap

_COVER = 0.6  # standard deviations for each unit of an offset, so that a 95 % band holds it
_BANDS = tuple(VALUE_COLUMNS.index(f"{name}_std") for name in ("delta", "eq_prime", "ed_prime"))
_TOTAL_BANDS = tuple(
    VALUE_COLUMNS.index(f"{name}_total_std")
    for name in ("delta", "eq_prime", "ed_prime", "load_angle")
)


@inline
def row_of_track(track: Record, machine: Record) -> Row:
    """Return a track's estimate."""
    angle = load_angle(machine, track.mean[DELTA], track.mean[PHI], mean_stator(track, machine))
    rest = (*inputs(track), track.predicted.real, track.predicted.imag, 0.0, 0.0)
    return row_of(track, angle, rest)


@inline
def start_doubt(age: float, first_swing: float) -> float:
    """Return what δ may be off by, so many seconds after a start that may have been in a swing."""
    if age >= t.USUAL_MEMORY:
        return 0.0
    swinging = min(2 * math.sqrt(first_swing), t.SWING_ANGLE)
    return max(
        t.SWING_ANGLE * (1 - age / shared.WARM_UP), swinging * (1 - age / t.USUAL_MEMORY) ** 4
    )


@inline
def revised(row: Row, delta: float, omega: float, delta_std: float, score: float) -> Row:
    """Return an estimate with these values in the place of its own."""
    r = row
    return Row(
        delta, omega, r.eq_prime, r.ed_prime, delta_std, r.omega_std, r.eq_prime_std,
        r.ed_prime_std, r.load_angle, r.tm, r.ef, r.p_predicted, r.q_predicted, score, 0.0,
    )  # fmt: skip


@inline
def carried_doubt(finding: Record, elapsed: float) -> float:
    """Return the standard deviation of an angle that the others have carried for so long."""
    return math.sqrt(t.PLACE_WANDER**2 * (1 + max(elapsed, 0.0)) + t.NOISE_CLIP * finding.spread**2)


@routine
def _widen(
    values: Any,
    row: int,
    columns: Any,
    machine: Record,
    level: tuple[float, complex],
    power: complex,
    voltage: complex,
) -> None:
    """Widen the bands of δ, E'q, E'd and the load angle to cover these false offsets."""
    turn = angle_error(machine, level[0], level[1], power, voltage.real)
    flux = machine.xq_prime * math.sqrt(norm(power)) + abs(voltage.real) + 0.5 * turn
    errors = (min(turn + abs(wrap(voltage.imag)), math.pi), flux, flux, turn)
    for k in range(len(columns)):
        values[columns[k], row] = math.sqrt(
            values[columns[k], row] ** 2 + (_COVER * errors[k]) ** 2
        )


@inline
def _notable(drift: complex) -> complex:
    return complex(beyond(drift.real, t.LEAST_FORGERY), beyond(drift.imag, t.LEAST_FORGERY))


@inline
def cover_account(
    values: Any,
    row: int,
    account: Record,
    machine: Record,
    u: float,
    power: complex,
    doubted: complex,
) -> None:
    """Widen a stored row's bands by the account. `doubted` is an offset of the voltage in alarm.

    An offset that was seen widens every band. Drift that is merely unproven widens the total ones.
    """
    false_power, false_voltage = account.power.accepted, account.voltage.accepted + doubted
    if false_power != 0 or false_voltage != 0:
        _widen(values, row, _BANDS, machine, (u, power), false_power, false_voltage)
    power_drift, voltage_drift = drifts(account)
    false_power, false_voltage = (
        false_power + _notable(power_drift),
        false_voltage + _notable(voltage_drift),
    )
    if false_power != 0 or false_voltage != 0:
        _widen(values, row, _TOTAL_BANDS, machine, (u, power), false_power, false_voltage)
