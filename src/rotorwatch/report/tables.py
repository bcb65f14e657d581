"""The tables of a ranking and of a reproduction, as text."""

import math
from typing import Any, NamedTuple

import pandas as pd

from rotorwatch.lab.ranking import LOST, Ranking
from rotorwatch.lab.reproduction import (
    COMPARED,
    GENERATOR,
    PUBLISHED_TIMES,
    SYSTEMS,
    TAUS,
    Reproduction,
    published_indices,
)

_NONE = "-"

Lines = list[list[str]]

_SYMBOLS = {"delta": "δ", "omega": "ω"}

_COLUMNS = ["paper ckf", "ckf", "paper rckf", *COMPARED[1:]]
_ATTACKS = {"fdi": "false data", "dos": "denial of service"}


def scientific(value: float) -> str:
    """Write an error or ratio with three digits."""
    return _NONE if math.isnan(value) else f"{value:.2e}"


def percent(share: float) -> str:
    """Write a share."""
    return _NONE if math.isnan(share) else f"{100 * share:.1f} %"


def duration(seconds: float) -> str:
    """Write a delay."""
    return _NONE if math.isnan(seconds) else f"{seconds:.2f} s"


def fixed(value: float) -> str:
    """Write an area under a ROC curve."""
    return _NONE if math.isnan(value) else f"{value:.3f}"


def detector_lines(detectors: pd.DataFrame) -> Lines:
    """List detectors at one rate of false alarms."""
    header = ["Filter", "Detector", "ROC area", "Caught", "False alarms", "Alarms in real events"]
    shares = ("detection_rate", "false_alarm_rate", "event_alarm_rate")
    return [
        header,
        *(
            [row["filter"], row["detector"], fixed(row["auc"]), *(percent(row[s]) for s in shares)]
            for row in detectors.to_dict("records")
        ),
    ]


def overall_lines(ranking: Ranking) -> Lines:
    """List the filters from best to worst."""
    header = ["Filter", "Both", "Error of δ", "Error of ω", "Caught", "False alarms", "Model"]
    return [
        header,
        *(
            [f"{row['rank']}. {row['filter']}"]
            + [_ratio(row, name) for name in ("ratio", "delta_ratio", "omega_ratio")]
            + [percent(row["detection_rate"]), percent(row["false_alarm_rate"])]
            + [row["model"] if isinstance(row.get("model"), str) else ""]
            for row in ranking.overall.to_dict("records")
        ),
    ]


def loss_lines(ranking: Ranking, filter: str) -> Lines:
    """List the rows in which a filter loses, with how many times the best error it has."""
    lost: dict[tuple[str, str], dict[str, str]] = {}
    for row in ranking.losses(filter).to_dict("records"):
        cells = lost.setdefault((row["condition"], row["attack"]), dict.fromkeys(LOST, ""))
        cells[row["state"]] = f"{_ratio(row, 'ratio')} × {row['best']}"
    header = ["Condition", "Attack", *(f"Its error of {_SYMBOLS[state]}" for state in LOST)]
    return [header, *([*key, *cells.values()] for key, cells in lost.items())]


def _ratio(row: dict[str, Any], name: str) -> str:
    mean, low, high = (row[name + end] for end in ("", "_low", "_high"))
    interval = "" if math.isnan(low) else f" ({_figure(low)}–{_figure(high)})"
    return _figure(mean) + interval


def _figure(value: float) -> str:
    """Write about three digits, with no exponent."""
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


class PaperTable(NamedTuple):
    """A table under the paper's number for it. The index of `figures` labels its rows."""

    number: str
    caption: str
    figures: pd.DataFrame
    unit: str = ""  # where all the figures have the same


def side_by_side(reproduction: Reproduction) -> pd.DataFrame:
    """Return the indices over the attack by system, scenario, state and index."""
    published = published_indices().add_prefix("paper ")
    attack = reproduction.indices[reproduction.indices["span"] == "attack"]
    long = attack.melt(["system", "scenario", "state", "filter"], list(TAUS), var_name="index")
    ours = long.pivot(index=published.index.names, columns="filter", values="value")
    return published.join(ours)[_COLUMNS]


def angle_errors(reproduction: Reproduction) -> pd.DataFrame:
    """Return τ3 of δ over the attack by system and scenario."""
    return side_by_side(reproduction).xs(("delta", "tau3"), level=("state", "index"))


def step_times(reproduction: Reproduction) -> pd.DataFrame:
    """Return milliseconds a sample by scenario, as the mean of the two systems."""
    ours = reproduction.times.pivot_table("milliseconds", "scenario", "filter")
    return PUBLISHED_TIMES.add_prefix("paper ").join(ours)[_COLUMNS].drop(columns="bound")


def paper_tables(reproduction: Reproduction) -> list[PaperTable]:
    """Return Tables II, IV, VI, VII and VIII."""
    both = side_by_side(reproduction)
    tables = []
    for system in SYSTEMS:
        own = both.xs(system.case).reorder_levels(["scenario", "index", "state"])
        for kind, number in system.tables.items():
            rows = own.index.get_level_values("scenario").str.startswith(kind)
            caption = f"{GENERATOR} of the {system.title} under {_ATTACKS[kind]}"
            tables.append(PaperTable(number, caption, own[rows]))
    return [
        *tables,
        PaperTable(
            "VIII", "the time for one sample, in milliseconds", step_times(reproduction), "ms"
        ),
    ]
