"""How far a recorded field voltage can be trusted: plants give it on many bases."""

import math

import numpy as np

from rotorwatch.calibration.events import Event
from rotorwatch.calibration.playback import OUTPUTS, STATE_COUNT, played
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import pack

MISSCALED = 0.06  # share by which a fitted scale is off, for the user to have to correct it

_ON_ITS_BASE = 0.03  # tolerance of the scale; the base comes from a measured air-gap line
_ROUGH_DATA = 0.12  # share by which ordinary errors of Xd and saturation move the steady Ef
_ON_NO_BASE = 1.6  # factor, beyond which the channel is something else


def field_ratio(event: Event, machine: Machine) -> float | None:
    """Return the recorded Ef over the model's at the first operating point, if it is recorded."""
    drive = event.drive
    if not len(drive.ef):
        return None
    start = drive._replace(edges=np.array([0, 1]))
    samples = played(pack([machine], detailed=True), start, np.zeros((1, STATE_COUNT)), 1.0).samples
    return float(drive.ef[: drive.edges[1]].mean() / samples[0, OUTPUTS.index("ef")])


def is_usable(ratio: float) -> bool:
    """Whether a channel with this ratio is the field voltage in per unit."""
    return 1 / _ON_NO_BASE < ratio < _ON_NO_BASE


def scale_tolerance(events: list[Event], machine: Machine) -> float | None:
    """Return the tolerance of the recorded Ef's scale, or None if no event has that channel."""
    ratios = [ratio for event in events if (ratio := field_ratio(event, machine))]
    if not ratios:
        return None
    off = abs(math.log(np.median(np.abs(ratios))))
    return off if off > _ROUGH_DATA else _ON_ITS_BASE
