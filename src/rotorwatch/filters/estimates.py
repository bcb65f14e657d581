"""The table of estimates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch.filters import causes
from rotorwatch.filters.rows import Row

# Every filter gives these; ckf and rckf add the statistics of the paper's two detectors.
VALUE_COLUMNS = Row._fields[: Row._fields.index("correction")]
PAPER_COLUMNS = Row._fields
_BEFORE_ALARM = Row._fields.index("p_predicted")


class Estimates(NamedTuple):
    """Estimates as arrays: `values[column, row]`, and a cause for each row, 0 for no alarm."""

    values: NDArray[np.float64]
    cause: NDArray[np.int16]


def to_frame(recording: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
    """Return the table of estimates for these rows of a recording, without copying them."""
    numbers = list(zip(Row._fields, estimates.values, strict=False))
    alarm = estimates.cause != 0
    columns = {
        "time": recording["time"].array,
        "generator": recording["generator"].array,
        **dict(numbers[:_BEFORE_ALARM]),
        "alarm": alarm.view(np.int8),
        "cause": _in_words(estimates.cause, alarm),
        **dict(numbers[_BEFORE_ALARM:]),
    }
    return pd.DataFrame(columns, index=recording.index, copy=False)


def _in_words(cause: NDArray[np.int16], alarm: NDArray[np.bool_]) -> pd.Categorical:
    present, positions = np.unique(cause[alarm], return_inverse=True)
    codes = np.full(len(cause), -1, np.int16)
    codes[alarm] = positions
    words = pd.Index([causes.describe(code) for code in present.tolist()], dtype=str)
    return pd.Categorical.from_codes(codes, words, validate=False)
