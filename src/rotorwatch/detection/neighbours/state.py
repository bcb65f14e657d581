"""What the check remembers of each generator (a unit) and of each group that moves together.

Currents are per unit of the machine's rating, and times without a unit are in ticks.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard.response import least_reactance
from rotorwatch.estimation.rows import FINDING
from rotorwatch.models.angles import wrap
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

TICKS_A_SECOND = 5  # averages the noise down, and still follows an inter-area swing
TICK = 1 / TICKS_A_SECOND  # s
SPANS = (10, 20, 40, 80)  # a move is measured over each: short for steps, long for drifts
HISTORY = 96  # kept, which is more than the longest span
PENDING = 16  # gathered but not yet judged, while a delayed stream is awaited
LEAST_GROUP = 3  # with two, neither can be believed over the other
MOST_GROUPS = 16  # bounds the cost of finding a unit's group

# The signals. Currents stand in for P and Q, so that a forged voltage does not move them.
ANGLE, VOLTAGE, ACTIVE, REACTIVE = range(4)
SIGNALS = 4
SHARED = 3  # the first three have a consensus
COUNT, TIME = SIGNALS, SIGNALS + 1  # further sums of a pending tick
SPAN_COUNT = len(SPANS)
NO_GROUP = -1
NEVER = -(2**62)  # a tick

_F, _I = np.float64, np.int64
UNIT = np.dtype(
    [
        *floats("mva least_reactance"),
        *floats("phi mean_time mean_phi"),  # unwrapped, and at the last tick that had data
        ("present", np.bool_),
        ("group", _I),
        ("stated", _I),  # the group of its stated grid
        ("coherence", np.float32, (MOST_GROUPS,)),  # the log odds that it is in each group's grid
        ("place", _F, (SHARED,)),  # against the consensus, lately
        *floats("usual"),  # rad: its place over a longer time, for display
        ("move", _F, (SHARED, SPAN_COUNT)),  # against the consensus
        ("range", _F, (SIGNALS, SPAN_COUNT)),  # of its own signals
        *floats("scatter"),  # rad²: the mean square of its usual move
        ("evidence", _F, (3,)),  # of the last ticks; one bad sample spoils two
        ("departed", _I),  # the last tick at which it was found to have
        ("restlessness", _F, (SHARED,)),  # the usual sudden change of each signal
        *[(name, _I) for name in ("jolted", "stirred", "unsettled_until", "since")],
        *floats("direction"),  # in which its angle may leave while it is unsettled; 0 for either
        ("finding", FINDING),
        ("history", _F, (SIGNALS, HISTORY)),
        ("pending", _F, (PENDING, SIGNALS + 2)),
    ],
    align=True,
)
GROUP = np.dtype(
    [
        *[(name, _I) for name in ("first", "size")],  # its units are members[first : first + size]
        *[(name, _I) for name in ("founded", "heard", "split", "disputed")],  # when it last was
        ("level", _F, (SHARED,)),
        *floats("advance"),  # rad in the last tick
        ("spread", _F, (SHARED, SPAN_COUNT)),  # the median size of its units' moves
        ("history", _F, (SHARED, HISTORY)),
    ],
    align=True,
)
CLOCK = np.dtype([("next", _I), ("seed", _I), ("late", _I)])


def fresh_state(machines: Sequence[Machine]) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Return units of which only the stated grids are known, and their groups."""
    units, groups = np.zeros(len(machines), UNIT), np.zeros(MOST_GROUPS, GROUP)
    units["mva"] = [machine.mva for machine in machines]
    units["least_reactance"] = [least_reactance(machine) for machine in machines]
    grids = sorted({machine.grid for machine in machines if machine.grid})[: MOST_GROUPS // 2]
    numbers = {grid: number for number, grid in enumerate(grids)}
    units["group"] = units["stated"] = [numbers.get(m.grid or "", NO_GROUP) for m in machines]
    units["jolted"] = units["stirred"] = units["since"] = units["departed"] = units[
        "unsettled_until"
    ] = NEVER
    groups["heard"] = groups["split"] = groups["disputed"] = groups["founded"] = NEVER
    units["history"] = units["place"] = units["usual"] = units["mean_time"] = math.nan
    units["finding"]["apart"] = units["finding"]["angle"] = groups["history"] = math.nan
    return units, groups


@inline
def slot(tick: int) -> int:
    """Return where a history holds a tick."""
    return tick % HISTORY


@inline
def relative(unit: Record, group: Record, signal: int, tick: int) -> float:
    """Return a unit's signal against the consensus at a tick, or NaN if either has none."""
    return unit.history[signal, slot(tick)] - group.history[signal, slot(tick)]


@inline
def moved(unit: Record, group: Record, signal: int, tick: int, span: int) -> float:
    """Return how far a unit's signal has moved against the consensus over so many ticks."""
    move = relative(unit, group, signal, tick) - relative(unit, group, signal, tick - span)
    return wrap(move) if signal == ANGLE else move
