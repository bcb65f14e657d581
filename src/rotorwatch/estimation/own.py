"""Run a filter of the user's: `function(recording, machine) -> DataFrame`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, failure
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.estimates import PAPER_COLUMNS
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.step_up import referred
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import CHANNELS, INVALID, REQUIRED_CHANNELS, Remark
from rotorwatch.recording.table import check_time_order, seconds

REQUIRED = ("delta", "omega")
_SHOWN = ("time", "generator", *CHANNELS, INVALID)  # never the marks of an attack, or the truth
_PASSED_THROUGH = ["time", "generator", *REQUIRED_CHANNELS, INVALID]  # by `recording.assign(…)`
_NUMERIC = (*PAPER_COLUMNS, "alarm")
_NO_CAUSE = "the filter's own test"
NO_ALARM = "The filter gives no column 'alarm', so nothing checked the data."
_NOT_JUDGED = ModelFit("unknown", "The fit of a filter of your own is not judged.", {})


def call_filter(function: Callable[..., Any], rows: pd.DataFrame, machine: Machine) -> pd.DataFrame:
    """Return one generator's checked estimates."""
    rows, machine = referred(rows, machine)
    try:
        returned = function(rows.copy(), machine)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        code = getattr(function, "__code__", None)
        raise failure(code.co_filename if code else "", "it failed", error) from error
    table = _in_order(returned, rows.index).drop(columns=_PASSED_THROUGH, errors="ignore")
    table = table.assign(**{name: _numbers(table[name]) for name in _NUMERIC if name in table})
    empty = [name for name in table if name not in REQUIRED and table[name].isna().all()]
    return table.drop(columns=empty)


def _in_order(returned: object, index: pd.Index) -> pd.DataFrame:
    if not isinstance(returned, pd.DataFrame):
        what = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise InputError(f"it returned {what}. Return a DataFrame with delta and omega.")
    table: pd.DataFrame = returned.rename(columns=str)
    if not table.columns.is_unique:
        raise InputError("it returned two columns with one name. Keep one.")
    for name in REQUIRED:
        if name not in table:
            raise InputError(f"it returned no column '{name}'. Return at least delta and omega.")
    if len(table) != len(index):
        raise InputError(
            f"it returned {len(table):,} rows for {len(index):,} samples. "
            "Return a row for each, with NaN where there is no estimate."
        )
    if table.index.equals(index):
        return table
    if table.index.is_unique and table.index.isin(index).all():
        return table.loc[index]
    raise InputError("it returned rows on another index. Give its table index=recording.index.")


def _numbers(column: pd.Series) -> Any:
    try:
        if column.dtype.kind not in "cmM":
            return column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        pass
    raise InputError(f"its column '{column.name}' must hold one real number in each row.")


class OwnBank:
    """Runs the user's function on each generator. It takes a whole recording at once."""

    def __init__(
        self, machines: Mapping[str, Machine], function: Callable[..., Any], name: str, source: str
    ) -> None:
        self._machines, self._function, self._name = machines, function, name
        self._source = source
        self.remarks: list[Remark] = []

    def process(self, block: Block) -> Block:
        """Give a block its states. The function starts afresh on each."""
        block.states = self._run(block.recording, self._source)
        self.remarks = [] if "alarm" in block.states else [Remark(None, NO_ALARM)]
        return block

    def _run(self, recording: pd.DataFrame, source: str) -> pd.DataFrame:
        """Return `time`, `generator` and the columns that the function gave."""
        check_time_order(recording, source)
        shown = recording[[name for name in _SHOWN if name in recording]]
        shown = shown.assign(time=seconds(recording["time"]))
        parts = []
        for generator, rows in recording.groupby("generator", observed=True).indices.items():
            try:
                part = call_filter(self._function, shown.iloc[rows], self._machines[generator])
            except InputError as error:
                place = f"filter '{self._name}', on generator '{generator}' of {source}"
                raise InputError(f"{place}: {error}") from error.__cause__
            parts.append(part.set_axis(rows))
        states = pd.concat(parts).sort_index().set_axis(recording.index)
        states.insert(0, "generator", recording["generator"].array)
        states.insert(0, "time", recording["time"].array)
        return _with_causes(states) if "alarm" in states else states

    def fits(self) -> dict[str, ModelFit]:
        """Say that nothing is known of the fit."""
        return dict.fromkeys(self._machines, _NOT_JUDGED)


def _with_causes(states: pd.DataFrame) -> pd.DataFrame:
    alarm = states["alarm"].to_numpy() > 0
    given = states["cause"].astype(object).fillna("").astype(str) if "cause" in states else ""
    words = np.where(given == "", _NO_CAUSE, given)
    words = pd.Series(np.broadcast_to(words, len(alarm))).where(alarm)
    return states.assign(alarm=alarm.view(np.int8), cause=pd.Categorical(words))
