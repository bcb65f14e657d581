"""Name the unit and the loop that drive an oscillation, or nobody.

Size misleads, since healthy controls answer strongly and a mode may swing most far from its
source. So each test asks who supplies what the other units absorb. With phasors at the line:

    terminals   ½ Re(ΔP conj(jΩ Δφ) + ΔQ conj(jΩ ΔU) / U), the dissipating energy flow
    shaft       ½ Re(ΔTm conj(jΩ Δδ)), which is what the governor puts in
    voltage     ½ Re(ΔQ conj ΔU), above 0 where a unit pushes the voltage's swing

ΔTm is ΔP + (2H jΩ + D) Δω. The filter's own Tm lags by tens of degrees, which would spoil the sum.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.analysis.history import DRIFT, LOAD_ANGLE, P, Q, U
from rotorwatch.analysis.lines import LEAST_SIZE
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

LEAD = 3.0  # times what the next unit supplies
# Shares of what the other units absorb. A sole source would supply all of it, but the network's
# resistance and its loads are not passive. Less will do where the unit's own signs are plain.
MOST, SOME = 0.5, 0.25
LEAST_ABSORBED = 0.05  # of what a unit supplies; with less, the others confirm nothing
FEWEST_OTHERS = 2  # units that must take part, for one to stand out among them
TAKES_PART = 0.05  # of the largest swing, per unit of each rating
GOVERNOR_GAIN = 25.0  # pu of torque for one of speed; a droop of 4 % gives no more at any frequency
LAGGING_GOVERNOR = 3.0  # pu of negative damping that a healthy one's lags can give
BY_SHAFT, BY_FIELD = 0.75, 0.5  # of the terminals' energy, above and below which the loop is plain
# A regulator that is stable on open circuit cannot answer a swing of U with Q in phase. A swing of
# the rotor can, so Q must be the larger, or else the unit must supply the energy too.
IN_PHASE, NEARLY_IN_PHASE = math.radians(22), math.radians(35)
MOSTLY_REACTIVE = (3.0, 1.5)  # Q over P: for a unit alone, and among others
VOLTAGE_LEAD = 1.5  # times the next unit's swing of U

OUTSIDE = "The measured units absorb it, so its source lies outside them."
UNDECIDED = "No unit stands out clearly enough to be named."


class Evidence(NamedTuple):
    """For each unit, the mean over the windows so far, per unit of its rating. NaN is no data."""

    terminals: Floats
    shaft: Floats
    voltage: Floats
    # Squared amplitudes.
    u: Floats
    p: Floats
    q: Floats
    torque: Floats
    speed: Floats
    inertial: Floats  # of the torque that accelerates the rotor


class Verdict(NamedTuple):
    """The source's position among the units, its loop, and why."""

    source: int | None
    loop: str | None
    reason: str


class Fleet:
    """The data of the units that the tests need."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.names = [machine.name for machine in machines]
        rows = [(m.mva, m.h, m.d, m.frequency, m.tolerances["h"]) for m in machines]
        self.mva, self._h, self._d, hertz, self._h_error = np.array(rows).reshape(-1, 5).T
        self._omega_base = 2 * math.pi * hertz

    def speeds(self, phasors: NDArray[np.complex128], frequency: float) -> NDArray[np.complex128]:
        """Return each rotor's Δω, in pu."""
        return (phasors[DRIFT] + 2j * math.pi * frequency * phasors[LOAD_ANGLE]) / self._omega_base

    def weigh(self, phasors: NDArray[np.complex128], frequency: float, level: Floats) -> Evidence:
        """Return the evidence of one window. `level` is each unit's voltage."""
        s, u, p, q = 2j * math.pi * frequency, phasors[U], phasors[P], phasors[Q]
        speed = self.speeds(phasors, frequency)
        inertial = 2 * self._h * s * speed
        torque = p + inertial + self._d * speed
        return Evidence(
            0.5 * (p * phasors[DRIFT].conj() + q * (s * u / level).conj()).real,
            0.5 * (torque * speed.conj()).real * self._omega_base,
            0.5 * (q * u.conj()).real,
            *np.abs([u, p, q, torque, speed, inertial]) ** 2,
        )

    def judge(self, evidence: Evidence) -> Verdict:
        """Try the tests from the surest to the least sure."""
        e = Evidence(*np.nan_to_num(evidence))
        swing = np.sqrt(e.p + e.q)
        has_others = bool((swing > TAKES_PART * swing.max()).sum() > FEWEST_OTHERS)
        for loop, supplied, test in (
            ("governor", e.shaft * self.mva, self._by_governor),
            ("exciter", e.voltage * self.mva, self._by_exciter),
        ):
            unit = int(supplied.argmax())
            is_leading = supplied[unit] > LEAD * np.delete(supplied, unit).max(initial=0)
            if is_leading and swing[unit] > LEAST_SIZE and (why := test(e, unit, has_others)):
                return Verdict(unit, loop, why)
        terminals = e.terminals * self.mva
        is_absorbed = terminals.clip(0).sum() < -SOME * terminals.clip(None, 0).sum()
        # An exciter can drive a swing of the voltage and yet absorb energy.
        is_suspect = is_leading and e.u.argmax() == unit and 2 * swing[unit] > swing.max()
        is_suspect = is_suspect and _angle(e, unit) < NEARLY_IN_PHASE
        return Verdict(None, None, OUTSIDE if is_absorbed and not is_suspect else UNDECIDED)

    def _by_governor(self, e: Evidence, unit: int, has_others: bool) -> str:
        supplied, absorbed = self._balance(e.terminals, unit)
        if e.shaft[unit] < BY_SHAFT * e.terminals[unit] or supplied <= SOME * absorbed:
            return ""
        answer = GOVERNOR_GAIN * math.sqrt(e.speed[unit])
        doubt = 2 * self._h_error[unit] * math.sqrt(e.inertial[unit])
        if math.sqrt(e.torque[unit]) > answer + doubt:
            return "Its shaft supplies energy, with more torque than its speed could call for."
        # At a resonance a small torque does it, and only the other units can tell.
        lagging = 0.5 * LAGGING_GOVERNOR * e.speed[unit] * self._omega_base[unit]
        is_balanced = MOST * absorbed < supplied < absorbed / LEAST_ABSORBED
        if has_others and is_balanced and e.shaft[unit] > lagging:
            return "Its shaft supplies the energy that the other units absorb."
        return ""

    def _by_exciter(self, e: Evidence, unit: int, has_others: bool) -> str:
        driven, opposed = self._balance(e.voltage, unit)
        lead = math.sqrt(e.u[unit] / max(np.delete(e.u, unit).max(initial=0), 1e-30))
        if driven < MOST * opposed or lead < 1:
            return ""
        angle = _angle(e, unit)
        is_reactive = e.q[unit] > MOSTLY_REACTIVE[has_others] ** 2 * e.p[unit]
        if is_reactive and angle < IN_PHASE and lead > VOLTAGE_LEAD:
            return "Its voltage swings most, and its reactive power drives that swing."
        supplied, absorbed = self._balance(e.terminals, unit)
        is_by_field = supplied > SOME * absorbed and e.shaft[unit] < BY_FIELD * e.terminals[unit]
        if has_others and is_by_field and angle < NEARLY_IN_PHASE:
            return "It drives the voltage's swing, and supplies energy but not through its shaft."
        return ""

    def _balance(self, flows: Floats, unit: int) -> tuple[float, float]:
        """Return what a unit supplies, and what the others absorb."""
        flows = flows * self.mva
        return float(flows[unit]), float(-np.delete(flows, unit).clip(None, 0).sum())


def _angle(e: Evidence, unit: int) -> float:
    """Return the angle between the swings of Q and U, at a unit that drives the voltage."""
    return math.acos(min(2 * e.voltage[unit] / math.sqrt(e.q[unit] * e.u[unit]), 1.0))
