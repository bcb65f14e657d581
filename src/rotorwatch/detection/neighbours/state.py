"""What the check remembers of each generator (a unit) and of each group that moves together."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline
from rotorwatch.detection.neighbours import tuning as t
from rotorwatch.models.angles import wrap
from rotorwatch.models.parameters import Machine

# The signals. Currents stand in for P and Q, so that a forged voltage does not move them.
ANGLE, VOLTAGE, ACTIVE, REACTIVE = range(4)
SIGNALS = 4
SHARED = 3  # the first three have a consensus
COUNT, TIME = SIGNALS, SIGNALS + 1  # further sums of a pending tick
SPAN_COUNT = len(t.SPANS)
NO_GROUP = -1
NEVER = -(2**62)  # a tick


class Diagnosis(IntEnum):
    """What the check says of a unit. All after `SHIFTED` are alarms."""

    NONE = 0
    SHIFTED = 1  # its angle kept an offset that has been accepted
    ACCEPTED = 2
    DISAGREE = 3
    APART = 4
    DRIFT = 5
    OTHER_TIME = 6
    POWER = 7
    VOLTAGE = 8


_F, _I = np.float64, np.int64

# What holds for a unit's samples until the next tick is judged.
FINDING = np.dtype(
    [
        ("verdict", np.int8),
        ("vouched", np.bool_),  # its data has just become true again
        ("apart", np.float32),  # rad from its usual place in the consensus; NaN if unchecked
        ("rate", np.float32),  # rad/s
        ("correction", np.float32),  # rad to take from the angle, where the fault is that plain
        ("angle_error", np.float32),  # rad that the angle may be wrong by
        ("level_error", np.float32),  # pu that the current or voltage may be wrong by
    ],
    align=True,
)

_SUSPICION = np.dtype(
    [
        ("open", np.bool_),
        ("signal", _I),
        ("verdict", _I),
        ("start", _I),  # the tick of the anchor
        ("anchor", _F, (SHARED,)),  # its place in the consensus before it left
        ("slack", _F),  # how near to that counts as back
        ("offset", _F),
        ("peak", _F),
        ("rest", _F),
        ("rested", _I),
        ("step", _F),
        ("jumped", _I),
        ("probation", _I),  # until this tick
        ("calm", _I),
        ("rate", _F),
        ("wandered", _I),
    ],
    align=True,
)

UNIT = np.dtype(
    [
        ("mva", _F),
        ("least_reactance", _F),
        # ticks.py
        ("phi", _F),  # unwrapped
        ("mean_time", _F),
        ("mean_phi", _F),
        ("heard", _I),
        ("present", np.bool_),
        # groups.py
        ("proven", np.bool_),
        ("group", _I),
        ("proofs", _F),
        ("doubt", _F),
        # consensus.py
        ("place", _F, (SHARED,)),
        ("usual", _F),
        # moves.py
        ("move", _F, (SHARED, SPAN_COUNT)),
        ("swing", _F, (SIGNALS, SPAN_COUNT)),  # the range of each signal
        ("step", _F, (SIGNALS, SPAN_COUNT)),  # and its largest change in a tick
        ("jitter", _F),  # rad; the usual second difference of its angle from tick to tick
        ("scatter", _F),  # rad²
        # events.py
        ("restlessness", _F, (SHARED,)),
        ("jolt", _F),
        ("jolted", _I),
        ("stirred", _I),
        ("unsettled", _I),
        ("direction", _F),  # in which its angle may leave; 0 for either
        ("since", _I),  # no move is measured from before this tick
        # suspicion.py
        ("strikes", _I),
        ("former", _F),  # an angle that it left, and may come back to
        ("shift", _F),  # rad of offset that have been accepted
        ("suspicion", _SUSPICION),
        ("finding", FINDING),
        ("history", _F, (SIGNALS, t.HISTORY)),
        ("pending", _F, (t.PENDING, SIGNALS + 2)),
    ],
    align=True,
)

GROUP = np.dtype(
    [
        ("first", _I),  # its units are members[first : first + size]
        ("size", _I),
        ("proven", _I),
        ("heard", _I),
        ("shaken", _I),
        ("split", _I),
        ("proofs", _F),
        ("doubt", _F),
        ("level", _F, (SHARED,)),
        ("advance", _F),  # rad in the last tick
        ("spread", _F, (ACTIVE, SPAN_COUNT)),  # of the angle and the voltage
        ("reactive", _F, (SPAN_COUNT,)),  # the median swing of that current
        ("transfer", _F, (SPAN_COUNT,)),  # MW
        ("history", _F, (SHARED, t.HISTORY)),
    ],
    align=True,
)

CLOCK = np.dtype([("next", _I), ("seed", _I), ("late", _I)])


def fresh_units(machines: Sequence[Machine]) -> NDArray[np.void]:
    """Return units of which nothing is known yet."""
    units = np.zeros(len(machines), UNIT)
    units["mva"] = [machine.mva for machine in machines]
    units["least_reactance"] = [_least_reactance(machine) for machine in machines]
    units["group"] = NO_GROUP
    units["heard"] = units["jolted"] = units["stirred"] = units["since"] = units["suspicion"][
        "probation"
    ] = NEVER
    units["history"] = units["former"] = units["mean_time"] = math.nan
    units["finding"]["apart"] = math.nan
    return units


def _least_reactance(machine: Machine) -> float:
    """Return the least reactance between the PMU and the grid. Past the transformer it is 0."""
    least = min(t.LEAST_REACTANCE, t.REACTANCE_PER_TRANSIENT * machine.xd_prime)
    return max(least - (machine.transformer.x if machine.transformer else 0.0), 0.0)


@inline
def slot(tick: int) -> int:
    """Return where a history holds a tick."""
    return tick % t.HISTORY


@inline
def relative(unit: Record, group: Record, signal: int, tick: int) -> float:
    """Return a unit's signal against the consensus at a tick, or NaN if either has none."""
    at = slot(tick)
    return wrap(unit.history[signal, at] - group.history[signal, at])
