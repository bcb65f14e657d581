"""Refer a PMU's samples to the machine, through the step-up, the auxiliaries and other units.

The filters know a machine behind the series impedance z alone. With the ratio t = tap ∠shift, the
auxiliaries' admittance y, and the share s of the units that runs, the PMU's V and I become

    I₁ = t* I,    V_t = V / t + z I₁ / s,    I_m = I₁ / s + y V_t,    V_m = V_t − z I_m.

Units that share one transformer have z I₁ in V_t. A filter is given V_m and I_m, and its predicted
powers are referred back to the PMU.

A unit's trip is told from the power. It falls at once, the voltage answers, and it stays down by
more than inertia and droop explain. A fault's dip is paid back within a swing, a turbine is too
slow, and a forged current leaves the voltage alone.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch.estimation import tuning as t
from rotorwatch.estimation.estimates import VALUE_COLUMNS, Estimates
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.rows import Columns, Disturbance, as_columns, known, read_only
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.angles import wrap
from rotorwatch.models.parameters import AuxiliaryLoad, Machine, Transformer
from rotorwatch.models.records import floats
from rotorwatch.recording.columns import REQUIRED_CHANNELS
from rotorwatch.recording.samples import Floats
from rotorwatch.recording.table import seconds

SUDDEN = 0.05  # s; a turbine's valves take several times as long, and a PMU's filter does not
USUAL_MEMORY = 3.0  # s over which the usual power and frequency are averaged: several swings
TRIP_TIME = 2.0  # s for which a fall must last; the swings average out over it
LEAST_FALL = 0.35  # of one unit's part of the power, as the loads may be unequal
LEAST_POWER = 0.1  # pu; with less the count hardly matters
LEAST_ANSWER = 0.01  # pu of voltage for one of current; no grid is stiffer
HEALTHY_VOLTAGE = 0.85  # pu; below it a fault explains the fall
LEAST_DROOP = 0.03  # the steepest that governors are set to
MOST_SWING = (
    0.5  # RMS over the mean power; more is a slipping rotor, or a fault that hides the mean
)
OVERLOAD = 1.15  # pu of the running units' rating, which none carries for long

_LIKE_A_TAP = ("xd_prime", "xq_prime", "xd_subtransient", "mva")
_DELTA, _P, _Q = map(VALUE_COLUMNS.index, ("delta", "p_predicted", "q_predicted"))
_TURNED_BANDS = tuple(
    VALUE_COLUMNS.index(f"{name}_total_std")
    for name in ("delta", "load_angle", "eq_prime", "ed_prime")
)

STEP_UP = np.dtype(
    [
        *((name, np.complex128) for name in ("impedance", "admittance")),
        *floats("tap shift shared h xq omega_base"),
        *floats("units running"),  # 0 units are an unstated number, and count as one running
        *floats("is_used is_watched"),
        # The last samples: as they came, as they were referred, and their current.
        *floats("u phi p q u_out phi_out p_out q_out"),
        ("current", np.complex128),
        *floats("time angle"),  # of the last whole sample
        *floats(
            "recent_p recent_q usual_p usual_u usual_drift age"
        ),  # the drift is that of φ, in rad/s
        # A fall that is being timed: its start, and sums over the time since.
        *floats("fell_at energy squares turned answer"),
        *floats("changed_at level_before level_after"),  # the last change, and its powers
        *floats("first_trip"),  # on the recording's clock
        *floats("delta turns"),  # the last δ given out, and what keeps it whole over a restart
    ],
    align=True,
)
# For each row: the share of the units that it was referred with, and what is in doubt.
NOTE = np.dtype([*floats("share doubt u"), ("restart", np.bool_)], align=True)


def is_referred(machine: Machine) -> bool:
    """Whether anything lies between the machine and its PMU."""
    return bool(machine.transformer or machine.auxiliary_load or (machine.units or 1) > 1)


class StepUps:
    """What lies between each machine and its PMU. Rows may come in pieces."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self._machines = machines
        self.states = np.zeros(len(machines), STEP_UP)
        for state, machine in zip(self.states, machines, strict=True):
            for key, value in _fields(machine).items():
                state[key] = value

    def refer(self, index: NDArray[np.int32], columns: Columns) -> tuple[Columns, NDArray[np.void]]:
        """Return the columns as the filters take them, and a `NOTE` for each row.

        A filter must start afresh at a row whose note says `restart`.
        """
        phasors = np.full((len(REQUIRED_CHANNELS), len(index)), math.nan)
        for row, name in zip(phasors, REQUIRED_CHANNELS, strict=True):
            if len(getattr(columns, name)):
                row[:] = getattr(columns, name)
        notes = np.zeros(len(index), NOTE)
        self.refer_in_place(index, columns.time, phasors, notes)
        u, phi, p, q = read_only(phasors, np.float64)
        return columns._replace(u=u, phi=phi, p=p, q=q), notes

    def refer_in_place(self, index: Any, time: Any, phasors: Floats, notes: Any) -> None:
        """The same on arrays that are kept. `phasors` has a row for each of u, φ, p and q."""
        _refer_rows(self.states, index, time, phasors, notes)

    def restore(self, index: Any, notes: NDArray[np.void], estimates: Estimates) -> None:
        """Refer the predicted powers back, and widen the total bands by what is in doubt."""
        _restore_rows(self.states, index, notes, estimates.values, estimates.disturbance)

    def qualified(self, position: int, fit: ModelFit) -> ModelFit:
        """Return a filter's verdict on a machine, with what the filter cannot know."""
        machine, state = self._machines[position], self.states[position]
        if fit.suspect in _LIKE_A_TAP and machine.step_up_errors[0]:
            text = f"{fit.text} A wrong or unstated tap of the step-up looks the same."
            fit = replace(fit, text=text, suspect="transformer.tap")
        if math.isnan(state["changed_at"]):
            return fit
        change = (
            f"{state['changed_at']:.1f} s into the data, the power went from "
            f"{state['level_before']:.2f} to {state['level_after']:.2f} pu"
        )
        if state["units"]:
            said = f"{change}. From then on, the estimates are those of a running unit,"
            said += f" with {state['running']:g} of the {state['units']:g} units on line."
            return replace(fit, remarks=(*fit.remarks, said))
        text = (
            f"The model no longer fits: {change} at once, as when one of several units trips. "
            "The total bands cover that. State 'units' to carry on with the rest."
        )
        return replace(fit, verdict="poor", text=text, suspect="units")


def referred(rows: pd.DataFrame, machine: Machine) -> tuple[pd.DataFrame, Machine]:
    """Return one generator's rows as the filters take them, and the machine that they then fit."""
    if not is_referred(machine):
        return rows, machine
    columns = _run_alone(rows, machine)[0]
    channels = {name: getattr(columns, name).copy() for name in REQUIRED_CHANNELS}
    series = (machine.transformer or Transformer()).model_copy(update={"tap": 1.0, "shift": 0.0})
    bare = {"transformer": series, "auxiliary_load": AuxiliaryLoad(), "units": 1, "unit_mva": None}
    return rows.assign(**channels), machine.model_copy(update=bare)


def first_change(rows: pd.DataFrame, machine: Machine) -> float:
    """Return the second at which the first of a generator's units trips, or infinity."""
    return _run_alone(rows, machine)[1] if is_referred(machine) else math.inf


def _run_alone(rows: pd.DataFrame, machine: Machine) -> tuple[Columns, float]:
    channels = {name: rows[name].to_numpy(np.float64) for name in REQUIRED_CHANNELS}
    index, step_up = read_only(np.zeros(len(rows)), np.int32), StepUps([machine])
    columns, _ = step_up.refer(index, as_columns(seconds(rows["time"]), channels, None))
    return columns, float(step_up.states["first_trip"][0])


def _fields(machine: Machine) -> dict[str, complex]:
    step_up, load = machine.transformer or Transformer(), machine.auxiliary_load or AuxiliaryLoad()
    return dict.fromkeys(("time", "fell_at", "changed_at", "delta"), math.nan) | {
        "first_trip": math.inf,
        "impedance": complex(step_up.r, step_up.x),
        "admittance": complex(load.p, -load.q),
        "tap": step_up.tap or 1.0,
        "shift": math.radians(step_up.shift or 0.0),
        "shared": step_up.shared,
        "h": machine.h,
        "xq": machine.xq,
        "omega_base": 2 * math.pi * machine.frequency,
        "units": machine.units or 0,
        "running": machine.units or 1,
        "is_used": is_referred(machine),
        "is_watched": machine.units > 1 if machine.units else machine.transformer is not None,
    }


@inline
def _share(s: Record) -> float:
    return float(s.running / max(s.units, 1.0))


@inline
def _to_machine(s: Record, u: float, current: complex, share: float) -> tuple[complex, complex]:
    """Return V_m and I_m against the angle of the PMU's voltage. `current` is I₁."""
    terminal = u / s.tap + s.impedance * current * (1.0 if s.shared else 1 / share)
    own = current * (1 / share) + s.admittance * terminal
    return terminal - s.impedance * own, own


@routine
def _refer(s: Record, u: float, phi: float, p: float, q: float) -> None:
    """Refer one sample. What is lost, zero or frozen stays so, for the filter to see."""
    share = _share(s)
    if (s.admittance == 0 and share == 1) or u < t.DEAD_VOLTAGE:
        s.u_out, s.phi_out, s.p_out, s.q_out = u / s.tap, phi - s.shift, p / share, q / share
        return
    level = u if known(u) else s.usual_u
    if known(p + q + level):
        s.current = complex(p, -q) * (s.tap / level)
    voltage, current = _to_machine(s, level, s.current, share)
    power = voltage * current.conjugate()
    s.u_out = s.u_out if u == s.u else abs(voltage) + 0 * u
    s.phi_out = s.phi_out if phi == s.phi else phi - s.shift + cmath.phase(voltage)
    if not known(p + q) or p == q == 0:
        s.p_out = s.q_out = p + q
    elif p != s.p or q != s.q:
        s.p_out, s.q_out = power.real, power.imag


@routine
def _count_units(s: Record, dt: float, u: float, turn: float, p: float, q: float) -> bool:
    """Follow the power with one more whole sample. Return whether the count has changed."""
    s.recent_p += blend(dt, SUDDEN) * (p - s.recent_p)
    s.recent_q += blend(dt, TRIP_TIME / 2) * (q - s.recent_q)
    if not known(s.fell_at):
        is_sudden = s.recent_p - p > 0.5 * _least_fall(s)
        if not (is_sudden and s.usual_p > LEAST_POWER and s.age > t.WARM_UP):
            weight = blend(dt, min(s.age, USUAL_MEMORY))
            s.usual_p += weight * (p - s.usual_p)
            s.usual_u += weight * (u - s.usual_u)
            s.usual_drift += weight * (turn / dt - s.usual_drift)
            return _has_unit_returned(s)
        s.fell_at, s.energy, s.squares, s.turned, s.answer = s.age - dt, 0.0, 0.0, 0.0, 0.0
    elapsed = s.age - s.fell_at
    s.energy += p * dt
    s.squares += p * p * dt
    s.turned += turn - s.usual_drift * dt
    if elapsed < t.WARM_UP + dt:
        s.answer = max(s.answer, math.hypot(u - s.usual_u, s.turned))
    return elapsed >= TRIP_TIME and _has_unit_tripped(s, elapsed)


@inline
def _least_fall(s: Record) -> float:
    return float(LEAST_FALL * s.usual_p / s.running)


@inline
def _has_unit_tripped(s: Record, elapsed: float) -> bool:
    """Judge a fall that has been timed, and take the new count."""
    least, level = _least_fall(s), s.energy / elapsed
    s.fell_at, fall = math.nan, s.usual_p - level
    # With no power left, the whole plant is off line, which the filters see for themselves.
    if s.answer < LEAST_ANSWER * max(fall, least) or not 0.5 * least < s.recent_p < s.usual_p:
        return False
    overspeed = max(s.turned, 0.0) / (s.omega_base * elapsed)
    # The speed at the end of a steady rise is twice its mean.
    explained = overspeed * (1 / LEAST_DROOP + 4 * s.h / elapsed) * _share(s)
    # A rotor that is out of step swings widely, or absorbs more than a machine with no field.
    is_in_step = s.squares / elapsed - level**2 < (MOST_SWING * level) ** 2
    is_in_step &= s.recent_q > -_share(s) * s.usual_u**2 / (s.xq + s.impedance.imag)
    if fall - explained < least or level < 0.5 * least or not is_in_step:
        if s.usual_p - s.recent_p - explained > least:  # it may have tripped during a swing
            s.fell_at, s.energy, s.squares, s.turned = s.age, 0.0, 0.0, 0.0
        return False
    before = s.running
    s.running = max(min(math.floor(before * level / s.usual_p + 0.5), before - 1), 1.0)
    s.changed_at, s.level_before, s.level_after = s.age - elapsed, s.usual_p, level
    s.usual_p, s.first_trip = level, min(s.first_trip, s.time - elapsed)
    return bool(s.running != before)


@inline
def _has_unit_returned(s: Record) -> bool:
    """A unit that comes on line makes no step, but in the end the others could not carry it."""
    most = OVERLOAD * max(_share(s), s.level_after)
    if s.running >= s.units or min(s.usual_p, s.recent_p) < most:
        return False
    s.running += 1
    s.changed_at, s.level_before, s.level_after = s.age, s.level_after, s.usual_p
    return True


@inline
def _doubt(s: Record, u: float, p: float) -> float:
    """Return by how much a running unit's power may be above that of the referred sample."""
    if s.age > s.fell_at and u > HEALTHY_VOLTAGE:
        fall = s.usual_p - max(p, s.energy / (s.age - s.fell_at))
        if fall > 0.5 * _least_fall(s) and p > 0.5 * LEAST_POWER:
            return float(fall / _share(s))
    if not known(s.changed_at) or s.running == s.units:
        return 0.0
    if s.units:  # whatever the power has gained since may be that of a unit that is back
        return float(min(s.level_after - s.usual_p, 0.0) / _share(s))
    return float(
        max(min(s.level_before - s.usual_p, s.usual_p * s.level_before / s.level_after), 0.0)
    )


@kernel
def _refer_rows(states: Any, index: Any, time: Any, phasors: Any, notes: Any) -> None:
    for row in range(len(index)):
        s, note = states[index[row]], notes[row]
        if not s.is_used:
            continue
        u, phi, p, q = phasors[0, row], phasors[1, row], phasors[2, row], phasors[3, row]
        note.restart = False
        if (
            abs(u) < t.LARGEST_VOLTAGE
            and abs(p) + abs(q) < t.LARGEST_POWER
            and abs(phi) < t.LARGEST_ANGLE
        ):
            dt = time[row] - s.time
            if not known(dt):
                s.recent_p, s.usual_p, s.usual_u = p, p, u
            elif s.is_watched and dt > 0:
                s.age += dt
                turn = s.usual_drift * dt + wrap(phi - s.angle - s.usual_drift * dt)
                note.restart = _count_units(s, dt, u, turn, p, q)
            s.time, s.angle = time[row], phi
        if note.restart:
            s.u = s.phi = s.p = math.nan
        _refer(s, u, phi, p, q)
        s.u, s.phi, s.p, s.q = u, phi, p, q
        phasors[0, row], phasors[1, row] = s.u_out, s.phi_out
        phasors[2, row], phasors[3, row] = s.p_out, s.q_out
        note.share, note.doubt = _share(s), _doubt(s, u, p)
        note.u = s.u_out if t.DEAD_VOLTAGE < s.u_out < t.LARGEST_VOLTAGE else 1.0


@kernel
def _restore_rows(states: Any, index: Any, notes: Any, values: Any, disturbance: Any) -> None:
    for row in range(len(index)):
        s, note = states[index[row]], notes[row]
        if not s.is_used:
            continue
        if note.restart:
            moved = s.delta - values[_DELTA, row]
            s.turns, disturbance[row] = moved - wrap(moved), Disturbance.BREAKER.value
        s.delta = values[_DELTA, row] = values[_DELTA, row] + s.turns
        own = complex(values[_P, row], -values[_Q, row]) * (1 / note.u)
        terminal = note.u + s.impedance * own
        if note.doubt:
            # The rotor lies along the voltage behind Xq, which that power would turn.
            behind = terminal + 1j * s.xq * own
            turn = wrap(cmath.phase(behind + 1j * s.xq * note.doubt) - cmath.phase(behind))
            for band in _TURNED_BANDS:  # E′ is about 1 pu, so it moves as far as the angle
                values[band, row] = math.hypot(values[band, row], turn)
        if (s.admittance != 0 or note.share != 1) and own != 0:
            current = (own - s.admittance * terminal) * note.share
            voltage = terminal - s.impedance * current * (1.0 if s.shared else 1 / note.share)
            power = voltage * current.conjugate()
            values[_P, row], values[_Q, row] = power.real, power.imag
