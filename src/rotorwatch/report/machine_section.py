"""The report's headline and sections on what the machines did."""

import cmath
import math
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rotorwatch._base.wording import how_many, listed
from rotorwatch.analysis.conclusions import ConclusionLog
from rotorwatch.analysis.conditions import KINDS, LOSS_OF_FIELD, POLE_SLIP, Condition, in_words
from rotorwatch.analysis.stage import Change
from rotorwatch.estimation.block import Block
from rotorwatch.models.parameters import Machine
from rotorwatch.report.conclusions import margin_in_words, plain_rows
from rotorwatch.report.event_verdict import Headline, shown_time
from rotorwatch.report.loci import Locus, impedance_plot, power_plot

if TYPE_CHECKING:
    import jinja2

NARROW_MARGIN = 0.25  # about a twentieth short of the critical clearing time
_FAILURES = (KINDS[LOSS_OF_FIELD], KINDS[POLE_SLIP])
_MOST_DRAWN = 24  # generators, at about 25 kB each
_MOST_LISTED = 100  # rows of a table
_MOST_TOLD = 3  # sentences of a kind under the headline, and oscillations with their evidence
_FARTHEST_POWER = 60.0  # pu, which even a unit on a system's base stays within
_MOST_ARROWS, _LINE = 8, 14  # of a mode's shape, and the pixels between their labels


class MachineSection:
    """Gathers each unit's paths, block by block."""

    def __init__(self, machines: Mapping[str, Machine], log: ConclusionLog) -> None:
        self._machines, self._log = machines, log
        self._loci: dict[str, tuple[Locus, Locus]] = {}

    @np.errstate(all="ignore")
    def add(self, block: Block) -> None:
        """Take the next block. Doubted samples are not drawn."""
        is_sound = block.shown["alarm"].to_numpy() == 0
        is_sound |= False if block.witnessed is None else block.witnessed
        u, p, q = (np.asarray((block.referred or block.recording)[name], float) for name in "upq")
        current = np.where(is_sound, (p - 1j * q) / u, np.nan)
        raised = [
            found.what
            for found in block.conclusions
            if isinstance(found, Change)
            and isinstance(found.what, Condition)
            and not found.has_ended
        ]
        for name, rows in block.recording.groupby("generator", observed=True).indices.items():
            step_up = self._machines[name].transformer
            voltage = u[rows] + (complex(step_up.r, step_up.x) if step_up else 0) * current[rows]
            paths = voltage * current[rows].conj(), voltage / current[rows]
            if name not in self._loci:
                self._loci[name] = (
                    Locus(_FARTHEST_POWER),
                    Locus(3 * max(self._machines[name].xd, 1)),
                )
            for locus, path in zip(self._loci[name], paths, strict=True):
                locus.add(path)
                for condition in (each for each in raised if each.generator == name):
                    point = path[abs(block.seconds[rows] - condition.start).argmin()]
                    if cmath.isfinite(point):
                        locus.marks.setdefault(condition.kind.replace("-", " ").capitalize(), point)

    def troubled(self) -> list[str]:
        """Return the generators with a condition, or that drive an oscillation; gravest first."""
        conditions = self._log.conditions
        gravest = conditions.sort_values("kind", key=lambda k: k.map(KINDS.index), kind="stable")
        return list(
            dict.fromkeys([*gravest["generator"], *self._log.oscillations["source"].dropna()])
        )

    def headline(self, data: Headline) -> Headline:
        """Put the most important thing first, given what is to be said of the data.

        That is a failed machine, then data that cannot be trusted, an oscillation, a machine near
        a limit, and last all else about the data.
        """
        conditions = self._log.conditions
        is_failure = conditions["kind"].isin(_FAILURES)
        failed = _about_conditions(conditions[is_failure], "alarm")
        lesser = [
            *_about_oscillations(self._log.oscillations),
            *_about_margins(self._log.margins, set(conditions["generator"][is_failure])),
            *_about_conditions(conditions[~is_failure], "caution"),
        ]
        first, *rest = failed + ([data, *lesser] if data.tone == "alarm" else [*lesser, data])
        told = list(first.sentences)
        for _, headline, sentences in rest:
            told += [" ".join([headline, *sentences[:1]]), *sentences[1:]]
        return first._replace(sentences=told)

    def render(
        self, jinja: "jinja2.Environment", shown: list[str], seconds: Callable[[pd.Series], Any]
    ) -> Any:
        """Return the template, whose `events`, `swings`, `planes` and `style` go in the page.

        `shown` names the generators that have plots against time, on an axis of `seconds`.
        """

        def rows(table: pd.DataFrame, name: str) -> list[dict[str, Any]]:
            table = table[:_MOST_LISTED]
            start, end = table["start"], table.get("end", table["start"])
            return [
                row
                | {"start": shown_time(times[0]), "end": shown_time(times[1])}
                | {"first": times[2], "last": times[3]}
                | {"plot": shown.index(row[name]) if row[name] in shown else None}
                for row, *times in zip(
                    plain_rows(table), start, end, seconds(start), seconds(end), strict=True
                )
            ]

        log, troubled = self._log, self.troubled()
        margins = log.margins.sort_values("margin", kind="stable")
        drawn = list(dict.fromkeys([*troubled, *margins["generator"], *shown]))[:_MOST_DRAWN]
        oscillations = log.oscillations.sort_values("mw", ascending=False, kind="stable")
        text = files("rotorwatch.report").joinpath("machine_section.html").read_text("utf-8")
        return jinja.from_string(text).make_module(
            {
                "log": log,
                "conditions": rows(log.conditions, "generator"),
                "margins": rows(margins, "generator"),
                "ring_downs": rows(log.ring_downs, "largest_at"),
                "oscillations": rows(oscillations, "largest_at"),
                "most_told": _MOST_TOLD,
                "drawn": [
                    (name, power_plot(machine, power), impedance_plot(machine, impedance))
                    for name in drawn
                    for machine, (power, impedance) in [(self._machines[name], self._loci[name])]
                ],
                "opened": min(max(len(troubled), 1), _MOST_TOLD),
                "generators": len(self._loci),
                "in_words": in_words,
                "arrows": _arrows,
                "degrees": math.degrees,
            }
        )


def _arrows(units: list[dict[str, Any]]) -> list[tuple[str, int, int, int]]:
    """Return the largest arrows of a mode's shape: name, tip and the label's height, in pixels."""
    largest = sorted(units, key=lambda unit: -unit["shape"])[:_MOST_ARROWS]
    tips = {
        u["generator"]: cmath.rect(100 * u["shape"], -math.radians(u["phase"])) for u in largest
    }
    arrows, free = [], {True: -math.inf, False: -math.inf}  # the next line on each side
    for place, (name, tip) in enumerate(sorted(tips.items(), key=lambda item: item[1].imag)):
        height = max(min(tip.imag, 110 - _LINE * (len(tips) - 1 - place)), free[tip.real >= 0])
        free[tip.real >= 0] = height + _LINE
        arrows.append((name, round(tip.real), round(tip.imag), round(height)))
    return arrows


def _about_conditions(conditions: pd.DataFrame, tone: str) -> list[Headline]:
    if conditions.empty:
        return []
    names = list(dict.fromkeys(conditions["generator"]))
    slips = conditions[conditions["generator"] == names[0]].groupby("kind", sort=False)["slips"]
    deeds = " and ".join(in_words(kind, count) for kind, count in slips.sum().items())
    sentences = [
        f"At {shown_time(row.start)}, '{row.generator}' {in_words(row.kind)}."
        for row in conditions[:_MOST_TOLD].itertuples()
    ]
    if len(conditions) > _MOST_TOLD:
        sentences.append(f"The table has {len(conditions) - _MOST_TOLD:,} more.")
    others = f", and {listed(names[1:])} followed" if names[1:] else ""
    return [Headline(tone, f"'{names[0]}' {deeds}{others}.", [" ".join(sentences)])]


def _about_oscillations(oscillations: pd.DataFrame) -> list[Headline]:
    own = oscillations[oscillations["harmonic_of"].isna()]
    found = []
    for row in own.sort_values("mw", ascending=False)[:_MOST_TOLD].itertuples():
        what = f"an oscillation at {row.frequency:.2f} Hz"
        driven = f"The {row.loop} of '{row.source}' drove {what}."
        ending = "the end" if row.ongoing else shown_time(row.end)
        sentence = (
            f"It reached {row.mw:g} MW and {row.mvar:g} Mvar, and lasted from "
            f"{shown_time(row.start)} to {ending}. {row.reason}"
        )
        headline = f"There was {what}." if pd.isna(row.source) else driven
        found.append(Headline("caution", headline, [sentence]))
    return found


def _about_margins(margins: pd.DataFrame, failed: set[str]) -> list[Headline]:
    narrow = margins[(margins["margin"] < NARROW_MARGIN) & ~margins["generator"].isin(failed)]
    if narrow.empty:
        return []
    least = narrow.nsmallest(1, "margin")
    row, start = plain_rows(least)[0], shown_time(least["start"].iloc[0])
    sentence = f"After the disturbance at {start}: {margin_in_words(row)}."
    if len(narrow) > 1:
        sentence += f" The table has {how_many(len(narrow) - 1, 'more narrow margin')}."
    return [Headline("caution", f"'{row['generator']}' came close to slipping.", [sentence])]
