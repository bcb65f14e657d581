"""What the machines did, as the summary's data and in words."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from rotorwatch._base.wording import how_many
from rotorwatch.analysis.conclusions import ConclusionLog
from rotorwatch.analysis.conditions import in_words
from rotorwatch.analysis.oscillations import oscillation_in_words

_MOST_LISTED = 5
Row = dict[str, Any]


def plain_rows(table: pd.DataFrame) -> list[Row]:
    """Return a table as JSON holds it."""
    return [{k: _plain(value) for k, value in row.items()} for row in table.to_dict("records")]


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_conclusions(summary: Row, log: ConclusionLog) -> Row:
    """Return a summary with the conditions, margins, oscillations and ring-downs."""
    own = {g["name"]: g | {"conditions": [], "margins": []} for g in summary["generators"]}
    for key, table in (("conditions", log.conditions), ("margins", log.margins)):
        for row in plain_rows(table):
            own[row.pop("generator")][key].append(row)
    return summary | {
        "generators": list(own.values()),
        "analysed": log.is_analysed,
        "oscillations": plain_rows(log.oscillations),
        "ring_downs": plain_rows(log.ring_downs),
    }


def margin_in_words(row: Mapping[str, Any]) -> str:
    """Word one unit's swing."""
    if row["margin"] is None:
        return "too little sound data for a margin"
    if row["peak_angle"] is None:
        return "no margin: it slipped"
    peak, band = math.degrees(row["peak_angle"]), 1.96 * math.degrees(row["peak_angle_std"])
    return f"margin {row['margin']:.0%}; peak {peak:.0f}° ± {band:.0f}° against the system"


def ring_down_in_words(row: Mapping[str, Any]) -> str:
    """Word one mode."""
    return (
        f"{row['frequency']:.2f} Hz, damped by {row['damping']:.1%}; {row['mw']:g} MW and "
        f"{row['mvar']:g} Mvar, largest at '{row['largest_at']}'"
    )


def machine_lines(g: Row) -> Iterator[tuple[str, str]]:
    """Yield the labelled lines about what one generator did."""
    for place, row in enumerate(g["conditions"][:_MOST_LISTED]):
        yield "" if place else "Machine", f"{_span(row)}  {in_words(row['kind'], row['slips'])}"
    if len(g["conditions"]) > _MOST_LISTED:
        yield "", _more(g["conditions"])
    if margins := g["margins"]:
        least = min(margins, key=lambda row: math.inf if row["margin"] is None else row["margin"])
        among = f", the least of {len(margins)}" * (len(margins) > 1)
        yield "Swing", f"{_time(least['start'])}  {margin_in_words(least)}{among}"


def oscillations_text(summary: Row, width: int) -> str:
    """Word the oscillations and the ring-downs for a terminal."""
    lines = []
    for noun, rows, words in (
        (
            "sustained oscillation",
            summary["oscillations"],
            lambda row: f"{_span(row)}  {oscillation_in_words(row)}. {row['reason']}",
        ),
        (
            "ring-down",
            summary["ring_downs"],
            lambda row: f"{_time(row['start'])}  {ring_down_in_words(row)}",
        ),
    ):
        if rows:
            texts = [*map(words, rows[:_MOST_LISTED]), *[_more(rows)] * (len(rows) > _MOST_LISTED)]
            lines.append(how_many(len(rows), noun))
            lines += [
                textwrap.fill(text, width, initial_indent="  ", subsequent_indent="    ")
                for text in texts
            ]
    return "\n".join(lines)


def _more(rows: list[Row]) -> str:
    return f"and {len(rows) - _MOST_LISTED} more; --json and --report list them"


def _span(row: Row) -> str:
    return f"{_time(row['start'])} to {'the end' if row['ongoing'] else _time(row['end'])}"


def _time(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:.3f} s"
