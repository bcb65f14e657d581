"""Powers that ramp faster than a unit is loaded.

Smooth forged powers fit the machine, so the tracker follows them and puts them down to Tm.
"""

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.voltage import blend
from rotorwatch.models.records import floats

DRIFT = np.dtype(floats("usual_tm"))


@inline
def is_drifting(drift: Record, tm: float, variance: float, speed_stir: float, dt: float) -> bool:
    """Take the estimated Tm, and say whether it has moved more than loading or a governor would."""
    moved = tm - drift.usual_tm
    drift.usual_tm += blend(dt, t.USUAL_MEMORY) * moved
    allowed = (t.FASTEST_LOADING * max(abs(drift.usual_tm), 1.0)) ** 2
    return moved * moved > allowed + speed_stir / t.LEAST_DROOP**2 + t.SURPRISE * variance
