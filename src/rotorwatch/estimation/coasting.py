"""The estimate for a sample that has no voltage to drive the machine with."""

import math

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA, deviation
from rotorwatch.estimation.rows import Row
from rotorwatch.models.angles import wrap
from rotorwatch.models.generator import Stator, terminal_voltage


@inline
def load_angle(machine: Record, delta: float, phi: float, s: Stator) -> float:
    """Return δ less the voltage angle at the machine's own terminals."""
    if machine.x_transformer == 0 and machine.r_transformer == 0:
        return wrap(delta - phi)
    return math.atan2(*terminal_voltage(machine, s))


@inline
def row_of(belief: Record, angle: float, rest: tuple[float, ...]) -> Row:
    """Return a belief's states, their bands and the load angle, then the `rest` of a row."""
    return Row(
        belief.mean[DELTA],
        belief.mean[OMEGA],
        belief.mean[EQ_PRIME],
        belief.mean[ED_PRIME],
        deviation(belief, DELTA),
        deviation(belief, OMEGA),
        deviation(belief, EQ_PRIME),
        deviation(belief, ED_PRIME),
        angle,
        *rest,
    )


@inline
def no_estimate() -> Row:
    """Return an idle machine with bands that admit anything, for before the first good sample."""
    return Row(0.0, 1.0, 1.0, 0.0, math.pi, 0.02, 0.5, 0.5, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)


@inline
def standstill() -> Row:
    """Return a machine with no voltage and no current, whose angle and speed cannot be known."""
    flux = t.DEAD_VOLTAGE
    return Row(0.0, 0.0, 0.0, 0.0, math.pi, 1.0, flux, flux, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@routine
def coast(last: Row, machine: Record, voltage: Record, time: float) -> Row:
    """Extend the last estimate: the rotor falls in with the grid, and the bands widen."""
    elapsed = max(time - voltage.time, 0.0)
    own_time = elapsed * t.SWING_TIME / math.hypot(elapsed, t.SWING_TIME)
    fading = t.SWING_TIME**2 / (t.SWING_TIME**2 + elapsed**2)
    grid_speed = 1 + voltage.drift / machine.omega_base
    ahead = last.omega - grid_speed
    swing = math.sqrt(voltage.motion) / machine.omega_base + abs(ahead)
    speed_doubt = (swing + t.GRID_WANDER * math.sqrt(1 + elapsed)) * math.sqrt(1 - fading)
    speed_std = math.hypot(last.omega_std, speed_doubt)
    flux_doubt = (t.FLUX_DRIFT + math.sqrt(voltage.motion) * t.SWING_TIME) * (1 - fading)
    return Row(
        last.delta + voltage.drift * elapsed + machine.omega_base * ahead * own_time,
        grid_speed + ahead * fading,
        last.eq_prime,
        last.ed_prime,
        math.hypot(last.delta_std, machine.omega_base * speed_std * elapsed),
        speed_std,
        math.hypot(last.eq_prime_std, flux_doubt),
        math.hypot(last.ed_prime_std, flux_doubt),
        last.load_angle,
        last.tm,
        last.ef,
        last.p_predicted,
        last.q_predicted,
        0.0,
        0.0,
    )
