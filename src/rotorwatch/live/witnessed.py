"""A watcher's other PMUs: which stream each is read from, and the alarms on their sites."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rotorwatch.detection.witnesses.sites import SiteAlarm
from rotorwatch.detection.witnesses.stage import Witnesses
from rotorwatch.detection.witnesses.tuning import LONGEST_WAIT
from rotorwatch.estimation.block import Block
from rotorwatch.live.events import ALARM, Event, EventLog, iso_time
from rotorwatch.live.fleet import Fleet

SITE = "site"  # the kind of alarm


class OtherPmus:
    """`pmus` follows every PMU's stream, where `fleet` follows the generators' estimates.

    `source` says what each generator's latest estimate rests on, and `started` counts the alarms.
    """

    def __init__(
        self, witnesses: Witnesses, fleet: Fleet, events: EventLog, remark: Callable[[str], None]
    ) -> None:
        self.witnesses, self._fleet, self._events, self._remark = witnesses, fleet, events, remark
        self.pmus = Fleet(len(witnesses.placement.meters), with_history=False)
        self.source = np.full(len(fleet.time), "", object)
        self.started = 0
        self._open: list[tuple[SiteAlarm, Event]] = []
        self._remarks = 0
        witnesses.sites.on_alarm = self._start
        witnesses.sites.on_switching = lambda at, words: remark(f"{iso_time(int(at))}: {words}.")

    def hear(self, rows: Block) -> None:
        """Take the rows of all PMUs, as they come."""
        self.pmus.time[rows.generator] = rows.time

    def is_quiet(self, now: float) -> bool:
        """Whether no PMU has been heard for as long as rows wait."""
        return bool(now - self.pmus.heard.max() > LONGEST_WAIT)

    def note(self, block: Block) -> None:
        """Take estimates. A generator counts as heard for as long as any PMU gives it a row."""
        assert block.testimony is not None and block.witnessed is not None
        fleet, pmus, index, source = self._fleet, self.pmus, block.generator, block.testimony.source
        is_own = ~block.witnessed & (pmus.source[index] >= 0)
        fleet.source[index] = np.where(is_own, pmus.source[index], pmus.source[pmus.heard.argmax()])
        fleet.heard[index] = time.monotonic()
        self.source[index] = np.array(source.categories, object)[source.codes]

    def announce(self) -> None:
        """Pass on new remarks, and the ends of the sites' alarms."""
        sites = self.witnesses.sites
        for generator, text in sites.remarks[self._remarks :]:
            self._remark(f"{generator}: " * bool(generator) + text)
        self._remarks = len(sites.remarks)
        for alarm, event in list(self._open):
            if sites.active.get(alarm.site) is not alarm:
                self._open.remove((alarm, event))
                self._events.end(event, int(alarm.end), cause=alarm.cause, samples=alarm.samples)

    def overview(self) -> dict[str, Any]:
        """Return the sites that are doubted now, as plain data. Any thread may ask."""
        doubted = [
            {"name": alarm.site, "since": iso_time(int(alarm.start)), "cause": alarm.cause}
            for alarm in list(self.witnesses.sites.active.values())
        ]
        return {"doubted_sites": doubted, "untimely_samples": self.witnesses.untimely}

    def _start(self, alarm: SiteAlarm) -> None:
        if alarm.site not in self.witnesses.placement.machines:  # a generator has its own alarm
            details = {"channels": (), "site": alarm.site}
            event = self._events.start(ALARM, SITE, None, int(alarm.start), alarm.cause, **details)
            self._open.append((alarm, event))
            self.started += 1
