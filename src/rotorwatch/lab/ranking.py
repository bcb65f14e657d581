"""Rank every filter on one fixed study. A row is one attack under one condition."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.schema import validate
from rotorwatch.estimation.catalogue import FILTERS
from rotorwatch.lab.design import Study, load_study
from rotorwatch.lab.study_file import StudyFile
from rotorwatch.lab.sweep import half_width

ROW = ["condition", "attack"]
# In rad and pu. A filter this far off is lost, and how far it then runs must not decide a rank.
LOST = {"delta": np.pi, "omega": 0.1}
_LEAST_ERROR = 1e-12  # keeps the logarithm finite for a filter that is given the truth
_SHARES = ["detection_rate", "false_alarm_rate"]


class Ranking(NamedTuple):
    """Each figure has its confidence interval in the columns `_low` and `_high`.

    `rows` has each filter's errors `delta` and `omega` in each row, its `delta_ratio` and
    `omega_ratio` to the row's best filter, which `delta_best` and `omega_best` name, and its
    shares of samples in alarm. `overall` has the means of those over the rows, best first.
    """

    overall: pd.DataFrame
    rows: pd.DataFrame

    def losses(self, filter: str) -> pd.DataFrame:
        """Return the rows and states in which a filter is worse than the best, beyond chance."""
        own = self.rows[self.rows["filter"] == filter]
        parts = [
            own[ROW].assign(
                state=state,
                best=own[f"{state}_best"],
                **{f"ratio{end}": own[f"{state}_ratio{end}"] for end in ("", "_low", "_high")},
            )
            for state in LOST
        ]
        both = pd.concat(parts).sort_index(kind="stable")
        return both[both["ratio_low"] > 1].reset_index(drop=True)


def ranking_study(own: Sequence[str], seeds: int) -> Study:
    """Return the fixed study, for all the listed filters and these "FILE.py:FUNCTION"."""
    for name in own:
        if ".py" not in name and name not in FILTERS:
            raise InputError(
                f"--filter {name}: name a filter of your own as FILE.py:FUNCTION. "
                f"These always run: {', '.join(FILTERS)}."
            )
    fixed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    filters = list(dict.fromkeys([*FILTERS, *own]))
    file = validate(StudyFile, fixed | {"seeds": seeds, "filters": filters}, "the ranking")
    return load_study(file, Path())


def rank(results: pd.DataFrame) -> Ranking:
    """Work the ranking out from a sweep's results.

    Errors span decades, so their means are geometric. The runs of a seed are averaged first, and
    a ratio is taken within each seed, since all filters met the same recordings.
    """
    runs = results.rename(columns={"case": "condition"}).assign(
        **{
            state: np.log(results[f"{state}_tau3"].fillna(most).clip(_LEAST_ERROR, most))
            for state, most in LOST.items()
        }
    )
    runs = runs.astype(dict.fromkeys([*ROW, "filter"], str))
    by_seed = runs.groupby([*ROW, "filter", "seed"], sort=False)[[*LOST, *_SHARES]].mean()
    best = {}
    for state in LOST:
        errors = by_seed[state].unstack("filter")
        best[f"{state}_best"] = winner = errors.groupby(ROW).mean().idxmin(axis=1)
        columns = errors.columns.get_indexer(winner[errors.index.droplevel("seed")])
        least = pd.Series(errors.to_numpy()[np.arange(len(errors)), columns], errors.index)
        by_seed[f"{state}_ratio"] = (
            by_seed[state] - least[by_seed.index.droplevel("filter")].to_numpy()
        )
    rows = _with_intervals(by_seed, [*ROW, "filter"]).join(pd.DataFrame(best), on=ROW)
    ratios = [f"{state}_ratio" for state in LOST]
    over_rows = by_seed.groupby(["filter", "seed"], sort=False)[[*ratios, *_SHARES]].mean()
    over_rows.insert(0, "ratio", over_rows[ratios].mean(axis=1))
    overall = _with_intervals(over_rows, ["filter"])
    overall = overall.sort_values("ratio", kind="stable", ignore_index=True)
    overall.insert(0, "rank", overall.index + 1)
    return Ranking(overall, rows)


def _with_intervals(by_seed: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the means over the seeds. All but the shares come in as logarithms."""
    groups = by_seed.groupby(keys, sort=False)
    mean, half = groups.mean(), half_width(groups)
    ends = {"": mean, "_low": mean - half, "_high": mean + half}
    columns = {
        name + end: table[name].clip(0, 1) if name in _SHARES else np.exp(table[name])
        for name in mean
        for end, table in ends.items()
    }
    return pd.DataFrame(columns).reset_index()
