"""Announce conditions and oscillations, through the log that alarms go through."""

from collections import Counter

from rotorwatch.analysis.conditions import KINDS, Condition, in_words
from rotorwatch.analysis.oscillations import Oscillation, oscillation_in_words
from rotorwatch.analysis.stage import Analysis
from rotorwatch.estimation.block import Block
from rotorwatch.live.events import CONDITION, OSCILLATION, Event, EventLog, iso_time

_MOST_SAVED = 6  # generators whose samples are kept for an oscillation


class Conclusions:
    """Takes blocks. `started` counts the conditions by kind, and the oscillations."""

    def __init__(self, log: EventLog, analysis: Analysis | None) -> None:
        self._log, self._analysis = log, analysis
        self._numbers = {name: number for number, name in enumerate(log.names)}
        self._open: dict[Condition | Oscillation, Event] = {}
        self.started = Counter(dict.fromkeys((*KINDS, OSCILLATION), 0))

    def add(self, block: Block) -> None:
        """Take the next block."""
        for what, has_ended in block.conclusions:
            if has_ended:
                self._end(what, what.end)
            else:
                self._start(what, what.raised if isinstance(what, Oscillation) else what.start)
                self.started[self._open[what]["kind"]] += 1
        if block.conclusions or not self._analysis:
            return
        # A source may be named only later, which is too important to wait for the end.
        for found in self._analysis.oscillations:
            if not self._open[found]["source"] and found.verdict.source is not None:
                self._end(found, found.end)
                self._start(found, found.end)

    def _start(self, what: Condition | Oscillation, seconds: float) -> None:
        assert self._analysis
        time = self._analysis.stamp(seconds)
        if isinstance(what, Condition):
            number, cause = self._numbers[what.generator], f"it {in_words(what.kind)}"
            self._open[what] = self._log.start(CONDITION, what.kind, number, time, cause)
            return
        facts = what.facts()
        by_size = sorted(what.units(), key=lambda unit: -unit["mw"] - unit["mvar"])
        self._open[what] = self._log.start(
            *(OSCILLATION, OSCILLATION, what.verdict.source, time, oscillation_in_words(facts)),
            generators=[unit["generator"] for unit in by_size[:_MOST_SAVED]],
            began=iso_time(self._analysis.stamp(what.start)),
            **facts,
        )

    def _end(self, what: Condition | Oscillation, seconds: float) -> None:
        assert self._analysis
        if isinstance(what, Condition):
            details = {"slips": what.slips, "cause": f"it {in_words(what.kind, what.slips)}"}
        else:
            details, seconds = what.facts(), max(seconds, what.raised)
            details["cause"] = oscillation_in_words(details)
        self._log.end(self._open.pop(what), self._analysis.stamp(seconds), **details)
