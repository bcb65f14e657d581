"""Rank every filter on one fixed study. A row is one attack under one condition."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch._base.schema import validate
from rotorwatch.estimation.catalogue import FILTERS, FULL
from rotorwatch.io.grids.cases import load_case
from rotorwatch.lab.design import Study, load_study
from rotorwatch.lab.study_file import StudyFile
from rotorwatch.lab.sweep import half_width, models_run
from rotorwatch.network.cases import Case

ROW = ["condition", "attack"]
# In rad and pu. A filter this far off is lost, and how far it then runs must not decide a rank.
LOST = {"delta": np.pi, "omega": 0.1}
_LEAST_ERROR = 1e-12  # keeps the logarithm finite for a filter that is given the truth
EQUAL_RATE = 0.01  # of false alarms, at which the detectors are compared
_GENERATORS = 3
_FAULT = "1:1.08"  # s; five cycles, which a transmission grid is planned to survive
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


class Grid(NamedTuple):
    """A case to rank on. A fault and generators are chosen where none are given."""

    case: str
    raw: Path | None = None
    fault: str | None = None
    generators: Sequence[str] = ()


def ranking_study(own: Sequence[str], seeds: int, grid: Grid | None = None) -> Study:
    """Return the fixed study, for all the listed filters and these "FILE.py:FUNCTION"."""
    for name in own:
        if ".py" not in name and name not in FILTERS:
            raise InputError(
                f"--filter {name}: name a filter of your own as FILE.py:FUNCTION. "
                f"These always run: {', '.join(FILTERS)}."
            )
    fixed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    if grid:
        fixed = _moved_to(grid, fixed)
    filters = list(dict.fromkeys([*FILTERS, *own]))
    file = validate(StudyFile, fixed | {"seeds": seeds, "filters": filters}, "the ranking")
    return load_study(file, Path())


def _moved_to(grid: Grid, fixed: dict[str, Any]) -> dict[str, Any]:
    """Return the study on another case, with the whole machine for every filter."""
    case = load_case(grid.case, raw=grid.raw)
    machines = case.machines()
    chosen = [machines[name] for name in grid.generators or _spread_over(case)]
    bus = chosen[0].bus
    beside = (line for line in case.branches if bus in (line.from_bus, line.to_bus))
    far_end = next((line.to_bus if line.from_bus == bus else line.from_bus for line in beside), bus)
    fault = grid.fault or f"{far_end}:{_FAULT}"
    regulated = [machine.name for machine in chosen if machine.exciter]
    moves = {
        "voltage_step": [f"{name}:{at}:0.02" for name, at in zip(regulated, (2, 5), strict=False)],
        "power_step": [f"{chosen[-1].name}:2:0.05:5"],
    }
    names = [machine.name for machine in chosen]
    place = {"name": grid.case, "raw": grid.raw and str(grid.raw), "generators": names}
    conditions = [
        table | place | {"faults": fault if isinstance(table["faults"], str) else moves}
        for table in fixed["case"]
    ]
    title = f"The ranking on {grid.case}: generators {', '.join(names)}, fault {fault}"
    return fixed | {"title": title, "model": FULL, "case": conditions}


def _spread_over(case: Case) -> list[str]:
    """Return the first, the middle and the last of the generators whose rotors move."""
    names = [machine.name for machine in case.running if not machine.infinite_bus]
    if not names:
        raise InputError("the case has only infinite buses, so there is nothing to estimate.")
    places = np.linspace(0, len(names) - 1, _GENERATORS).astype(int)
    return list(dict.fromkeys(names[place] for place in places))


def rank_detectors(curves: pd.DataFrame) -> pd.DataFrame:
    """Return each detector's means over the rows at `EQUAL_RATE`, the largest area first."""
    figures = ["auc", "detection_rate", "false_alarm_rate", "event_alarm_rate", "delay"]
    if curves.empty:
        return pd.DataFrame(columns=["filter", "detector", *figures])
    points = curves[curves["rate"] == EQUAL_RATE]
    means = points.groupby(["filter", "detector"], observed=True)[figures].mean().reset_index()
    return means.sort_values("auc", ascending=False, kind="stable", ignore_index=True)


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
    if "model" in results:
        overall = overall.merge(models_run(runs, ("filter",)), "left", "filter")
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
