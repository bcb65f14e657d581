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
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

LEAD = 3.0  # times what the next unit supplies
# Shares of what the other units absorb. A sole source supplies all of it, but for lines' losses.
SOME, ALL = 0.5, 1.0
GOVERNOR_GAIN = 25.0  # pu of torque for one of speed; a droop of 4 % gives no more at any frequency
LAGGING_GOVERNOR = 3.0  # pu of negative damping that a healthy one's lags can give
BY_SHAFT, BY_FIELD = 0.75, 0.25  # of the terminals' energy, above and below which the loop is plain
FEWEST_OTHERS = 2  # units that must take part, for one to stand out among them
TAKES_PART = 0.05  # of the largest swing, per unit of each rating
# A regulator that is stable on open circuit cannot answer a swing of U with Q in phase. Among
# other units, the angle may be wider and Q smaller against P.
IN_PHASE, IN_PHASE_ALONE = math.radians(45), math.radians(20)
MOSTLY_REACTIVE, MOSTLY_REACTIVE_ALONE = 0.7, 2.0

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
            *(abs(phasor) ** 2 for phasor in (u, p, q, torque, speed, inertial)),
        )

    def judge(self, evidence: Evidence) -> Verdict:
        """Try the tests from the surest to the least sure."""
        e = Evidence(*np.nan_to_num(evidence))
        swing = e.p + e.q
        is_among_others = (swing > TAKES_PART**2 * swing.max()).sum() > FEWEST_OTHERS
        terminals, shaft, voltage = (x * self.mva for x in (e.terminals, e.shaft, e.voltage))

        unit = int(shaft.argmax())
        if _leads(shaft, unit) and shaft[unit] > BY_SHAFT * terminals[unit]:
            answer = GOVERNOR_GAIN * math.sqrt(e.speed[unit])
            doubt = 2 * self._h_error[unit] * math.sqrt(e.inertial[unit])
            if math.sqrt(e.torque[unit]) > answer + doubt and _covers(terminals, unit, SOME):
                why = "Its torque swings more than any governor answers its speed, and it supplies"
                return Verdict(unit, "governor", f"{why} the energy.")
            lagging = 0.5 * LAGGING_GOVERNOR * e.speed[unit] * self._omega_base[unit]
            if is_among_others and e.shaft[unit] > lagging and _covers(terminals, unit, SOME):
                why = "Its shaft supplies the energy that the other units absorb."
                return Verdict(unit, "governor", why)

        unit = int(voltage.argmax())
        if _leads(voltage, unit) and _covers(voltage, unit, SOME) and e.u.argmax() == unit:
            angle = IN_PHASE if is_among_others else IN_PHASE_ALONE
            ratio = MOSTLY_REACTIVE if is_among_others else MOSTLY_REACTIVE_ALONE
            is_in_phase = 2 * e.voltage[unit] > math.cos(angle) * math.sqrt(e.q[unit] * e.u[unit])
            if is_in_phase and e.q[unit] > ratio**2 * e.p[unit]:
                why = "Its voltage swings most, and its reactive power drives that swing."
                return Verdict(unit, "exciter", why)

        unit = int(terminals.argmax())
        is_supplier = is_among_others and _leads(terminals, unit) and _covers(terminals, unit, ALL)
        if is_supplier and shaft[unit] < BY_FIELD * terminals[unit]:
            why = "It supplies the energy that the other units absorb, and not through its shaft."
            return Verdict(unit, "exciter", why)
        is_absorbed = terminals.clip(0).sum() < -SOME * terminals.clip(None, 0).sum()
        return Verdict(None, None, OUTSIDE if is_absorbed else UNDECIDED)


def _leads(supplied: Floats, unit: int) -> bool:
    return bool(supplied[unit] > LEAD * np.delete(supplied, unit).max(initial=0))


def _covers(supplied: Floats, unit: int, share: float) -> bool:
    return bool(supplied[unit] > -share * np.delete(supplied, unit).clip(None, 0).sum())
