"""The columns of a native recording.

A recording is a pandas DataFrame with a row for each generator and instant. `time` holds
seconds as floats, or timestamps. `generator` is categorical. The channels are floats, with NaN
for a lost value. `frame.attrs["remarks"]` lists what a reader inferred.
"""

import math
from typing import NamedTuple

REQUIRED_CHANNELS = ("u", "phi", "p", "q")
OPTIONAL_CHANNELS = ("delta", "omega", "tm", "ef", "frequency")
CHANNELS = REQUIRED_CHANNELS + OPTIONAL_CHANNELS
STATES = ("delta", "omega", "eq_prime", "ed_prime")

# Optional, 0 or 1: the device itself marked this row invalid or unsynchronised. Its values are
# then NaN, and every filter raises an alarm on it.
INVALID = "invalid"
# Optional, 0 or 1: an attack touched this row. No filter reads it.
TAMPERED = "tampered"

# The paper's section V, and 0.002 pu on each power channel.
PAPER_NOISE = {
    "u": 1e-3,
    "phi": math.radians(0.1),
    "p": 2e-3,
    "q": 2e-3,
    "delta": math.radians(2),
    "omega": 1e-3,
}


class Remark(NamedTuple):
    """Something that was inferred or assumed, about one generator or (None) about all."""

    generator: str | None
    text: str
