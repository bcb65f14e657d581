"""What a baseline keeps for each generator, beside the state that `ckf` has too."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from rotorwatch.estimation.paper.drive import FULL_STATES, POWERS, TWO_AXIS_STATES
from rotorwatch.estimation.paper.state import CHANNELS
from rotorwatch.estimation.settings import Settings
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import random_stream


class Method(IntEnum):
    """The baselines, by their names in the list of filters."""

    EKF = 0
    UKF = 1
    GM_UKF = 2
    ENKF = 3
    PF = 4


LANES = 8  # members of an ensemble in one block


def _own_dtype(n: int) -> np.dtype[np.void]:
    size, rows = n + POWERS, n + CHANNELS
    return np.dtype(
        [
            ("method", np.int64),
            ("seed", np.uint64),
            ("random", np.uint64),
            ("innovations", np.float64, (CHANNELS,)),  # gm-ukf's last, standardised
            # The rest is scratch space.
            ("centre", np.float64, (size, 2 * n)),  # the unscented rule's, in every lane
            ("factor", np.float64, (size, n)),
            ("normal", np.float64, (n, LANES)),  # standard normal numbers
            # The regression of gm-ukf, with a row for each state and each channel in use.
            ("design", np.float64, (rows, n)),
            ("pairs", np.float64, (CHANNELS, 2)),
            *[
                (name, np.float64, (rows,))
                for name in ("target", "trust", "weight", "values", "sorted")
            ],
            ("inverse", np.float64, (n, n)),
            ("solution", np.float64, (n,)),
        ]
    )


def _block_dtype(n: int) -> np.dtype[np.void]:
    """`cost` is minus the logarithm of a particle's weight, plus any sum."""
    return np.dtype(
        [
            ("points", np.float64, (n + POWERS, LANES)),
            ("weight", np.float64, (LANES,)),
            ("cost", np.float64, (LANES,)),
        ]
    )


def baseline_records(
    machines: Sequence[Machine], settings: Settings, full: bool
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Return each generator's own record and its ensemble, which a spare one follows."""
    n = FULL_STATES if full else TWO_AXIS_STATES
    owns = np.zeros(len(machines), _own_dtype(n))
    owns["method"] = Method[settings.filter.upper().replace("-", "_")]
    members = settings.members or settings.kind.members or 0
    if members:
        streams = (random_stream(settings.seed, machine.name, "filter") for machine in machines)
        owns["seed"] = [stream.integers(2**63) for stream in streams]
    return owns, np.zeros((len(machines) + 1, -(-members // LANES)), _block_dtype(n))
