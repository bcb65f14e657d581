"""What the diagnosis means for a reader: each site's alarms, and remarks on the placement."""

import cmath
import math
from collections import Counter, deque
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.wording import listed
from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.diagnosis import Diagnosis, Finding
from rotorwatch.detection.witnesses.kernel import Standing, State
from rotorwatch.detection.witnesses.relations import Relations
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.causes import PHASORS, Kind, describe
from rotorwatch.recording.columns import Remark
from rotorwatch.recording.samples import Mask

_MOST_KEPT = 10_000  # alarms or switchings; a watcher runs for years
_SILENT_FRAMES = 2.5  # of its own rate, that a PMU must miss
_CLOCK_HOUR = 30  # degrees; every winding shifts by a multiple of it
_NEAR = 0.06  # rad, or a share; what the errors of line data leave open of a factor
_USUAL_VOLTAGE, _USUAL_POWER = (0.75, 1.25), (-0.1, 1.5)  # pu, of a unit that generates
# What a mistake can scale, as the powers of one factor on the voltage and on the current.
_CURRENT, _BOTH, _VOLTAGE, _LEVEL = (0, 1), (1, 1), (1, 0), (1, -1)
_NO_COMMON_INSTANT = (
    "Its own PMU and its witnesses never report the same instant, to within a millisecond, so "
    "they have not checked it. Check their time stamps."
)


@dataclass
class SiteAlarm:
    """`start` and `end` are stamped as the samples are. `samples` counts the instants."""

    site: str
    start: Any
    end: Any
    samples: int
    cause: str


class SiteLog:
    """`alarms` includes those that are `active`, and `switchings` holds a stamp and words."""

    def __init__(self, relations: Relations, diagnosis: Diagnosis) -> None:
        self._relations, self._diagnosis = relations, diagnosis
        self._names, self._meters = relations.placement.sites, list(relations.placement.meters)
        self.alarms = deque[SiteAlarm](maxlen=_MOST_KEPT)
        self.switchings = deque[tuple[Any, str]](maxlen=_MOST_KEPT)
        self.active: dict[str, SiteAlarm] = {}
        self.remarks = [Remark(None, text) for text in relations.placement.remarks]
        self.on_alarm: Callable[[SiteAlarm], None] = lambda alarm: None
        self.on_switching: Callable[[Any, str], None] = lambda stamp, words: None
        self._remarked, self._instants = set[int](), 0
        self.sources = [Counter[str]() for _ in relations.generators]  # rows, by what they rest on
        self._is_new = np.ones(len(relations.generators), bool)

    def reach(self, stamp: Any, instants: int) -> None:
        """Extend the active alarms to this instant, of which so many have now gone by."""
        for alarm in self.active.values():
            alarm.end, alarm.samples = stamp, alarm.samples + instants - self._instants
        self._instants = instants

    def note(self, time: float, stamp: Any, instants: int) -> None:
        """Take up the findings of a review."""
        self.reach(stamp, instants)
        news, causes = self._diagnosis.switchings.news, dict[str, Kind]()
        for at, words in news:
            self.switchings.append((_earlier(stamp, time - at), words))
            self.on_switching(*self.switchings[-1])
        news.clear()
        generators = self._relations.generators
        generators["cause"] = 0
        for finding in (f for f in self._diagnosis.findings if f.is_confirmed):
            is_named = len(finding.sites) == 1
            kind = Kind.CONTRADICTED if is_named else Kind.DISPUTED
            kind = Kind.MISPLACED if finding.is_from_start else kind
            for site in finding.sites:
                if site < len(generators):
                    generators["cause"][site] = kind
                    generators["score"][site] = finding.score
                # A generator's estimates are in doubt at once. Another site can wait for a verdict.
                if is_named or finding.is_lasting or site < len(generators):
                    causes[self._names[site]] = kind
            is_explained = not (finding.is_from_start or finding.laws)
            if not is_explained and self._remarked.isdisjoint(finding.sites | finding.laws):
                self.remarks.append(Remark(None, self._common_mistake() or self._about(finding)))
                self._remarked |= finding.sites | finding.laws
        self.active = {site: alarm for site, alarm in self.active.items() if site in causes}
        for name, kind in causes.items():
            if name not in self.active:
                self.active[name] = SiteAlarm(name, stamp, stamp, 0, describe(kind))
                self.alarms.append(self.active[name])
                self.on_alarm(self.active[name])
            self.active[name].cause = describe(kind)

    def causes(
        self, out: NDArray[np.void], is_supplied: Mask, is_missing: Mask, was_invalid: Mask
    ) -> NDArray[np.int16]:
        """Return the cause of the alarm on each of the kernel's rows, or 0."""
        least = np.maximum(_SILENT_FRAMES * out["interval"], t.CONFIRMATION)
        is_silent = is_supplied & (out["silence"] > least) & (out["silence"] < math.inf)
        is_unsupported = (
            is_missing & (out["is_barred"] != 0) & (out["standing"] == Standing.TRUSTED)
        )
        is_unsupported &= out["unsupplied"] > t.SETTLING
        is_stale = is_silent & (out["is_stale"] != 0)
        staleness = np.where(out["is_frozen"], Kind.FROZEN, Kind.REPLAYED) | PHASORS
        return np.select(
            [out["cause"] != 0, is_supplied & was_invalid, is_stale, is_silent, is_unsupported],
            [out["cause"], Kind.INVALID, staleness, Kind.SILENT, Kind.UNSUPPORTED],
        ).astype(np.int16)

    def remark_on_unchecked(self) -> None:
        """Name the generators that had both sources, but never at one instant."""
        records, generators = self._relations.records, self._relations.generators
        has_route, is_tested = np.zeros((2, len(self._meters)), bool)
        has_route[
            records["pivot"][(records["is_route"] != 0) & (records["predicted_at"] > -math.inf)]
            // 2
        ] = True
        is_tested[records["pivot"][records["tested_at"] > -math.inf] // 2] = True
        for number in np.flatnonzero(has_route & ~is_tested).tolist():
            if generators["heard_at"][number] > -math.inf:
                self.remarks.append(Remark(self._meters[number], _NO_COMMON_INSTANT))

    def look_at(self, block: Block) -> None:
        """Count a block's sources, and look at each generator's first row."""
        assert block.witnessed is not None and block.testimony is not None
        words = block.testimony.source.categories.tolist()
        keys = block.generator.astype(np.int64) * len(words) + block.testimony.source.codes
        for key, count in np.transpose(np.unique(keys, return_counts=True)).tolist():
            self.sources[key // len(words)][words[key % len(words)]] += count
        # With no second source, only a generator's usual values can show a wrong placement.
        rows = np.flatnonzero(self._is_new[block.generator] & ~np.isnan(block.channel("p")))
        rows = rows[np.unique(block.generator[rows], return_index=True)[1]]
        self._is_new[block.generator[rows]] = False
        for row in rows[block.witnessed[rows]].tolist():
            u, p = block.channel("u")[row], block.channel("p")[row]
            is_off = u > _USUAL_VOLTAGE[1] or (u < _USUAL_VOLTAGE[0] and abs(p) > -_USUAL_POWER[0])
            if is_off or not _USUAL_POWER[0] < p < _USUAL_POWER[1]:
                number = int(block.generator[row])
                routes = self._relations.generators["supply"]["first"][number].tolist()
                pmus = {int(p) // 2 for r in routes for p in self._relations.terms_of(r)["phasor"]}
                text = (
                    f"By {listed([self._meters[pmu] for pmu in sorted(pmus)])} it starts at "
                    f"{u:.2f} pu of voltage and delivers {p:.2f} pu, so the placement may be "
                    "wrong. Check that the current leaves the PMU's bus into the branch, its base, "
                    "and the ratio of the step-up."
                )
                self.remarks.append(Remark(self._meters[number], text))

    def _about(self, finding: Finding) -> str:
        if finding.is_from_start and (mistake := self._mistake(finding)):
            return mistake
        pmus = listed([self._meters[pmu] for pmu in self._pmus(finding)])
        if finding.laws:
            laws = " or ".join(self._relations.laws.laws[e].name for e in sorted(finding.laws))
            return (
                f"The PMUs {pmus} do not fit the data of {laws}, which is therefore not used. "
                "Check it in the grid file, with any winding shift, and their placement."
            )
        return (
            f"{pmus} disagreed with the other PMUs from the first sample, so the placement may be "
            "wrong. Check the bus, branch, direction, base and winding shift. If they are right, "
            "the data is false."
        )

    def _pmus(self, finding: Finding) -> list[int]:
        """Return the suspect PMUs of a finding, with the generators' own last."""
        relations = self._relations
        pmus = {phasor // 2 for r in finding.relations for phasor in relations.phasors_of(r)}
        suspects = (p for p in pmus if relations.site_of[p] in finding.sites or not finding.sites)
        return sorted(suspects, key=lambda pmu: (pmu < len(relations.generators), pmu))

    def _common_mistake(self) -> str:
        """At the first remark, word a convention that all the other PMUs' currents have wrong."""
        relations = self._relations
        others = range(len(relations.generators), len(self._meters))
        if self._remarked or sum(f.is_from_start for f in self._diagnosis.findings) < 2:
            return ""
        tested = np.flatnonzero(relations.records["tested_at"] > -math.inf).tolist()
        factor = self._factor(tested, others, _CURRENT)
        if not (words := factor and _in_words(_CURRENT, factor)):
            return ""
        self._remarked.update(relations.of)
        names = listed([self._meters[pmu] for pmu in others])
        return f"The placement of {names} may be wrong. For each of them, {words}."

    def _mistake(self, finding: Finding) -> str:
        """Word the one factor on one PMU that makes its relations hold, if there is one."""
        relations, records = self._relations, self._relations.records
        holds = (records["tested_at"] > -math.inf) & (records["state"] == State.HOLDS)
        for powers in (_CURRENT, _BOTH, _LEVEL, _VOLTAGE):
            for pmu in self._pmus(finding):
                holding = (r for r in relations.of[relations.site_of[pmu]] if holds[r])
                factor = self._factor([*finding.relations, *holding], (pmu,), powers)
                if factor and (words := _in_words(powers, factor)):
                    return (
                        f"PMU '{self._meters[pmu]}' disagreed with the others from the first "
                        f"sample, so the placement may be wrong: {words}."
                    )
        return ""

    @np.errstate(all="ignore")
    def _factor(
        self, numbers: list[int], pmus: Container[int], powers: tuple[int, int]
    ) -> complex | None:
        """Return by how much some PMUs read too much, if these relations would then hold."""
        relations, records = self._relations, self._relations.records
        shares, sizes = np.zeros((len(numbers), 2), complex), np.zeros(len(numbers))
        residual = np.zeros(len(numbers), complex)
        for row, number in enumerate(numbers):
            terms, record = relations.terms_of(number), records[number]
            parts = [record["predicted"] + record["residual"], *(-terms["weight"] * terms["value"])]
            sizes[row], residual[row] = relations.prior_variance(number), sum(parts)
            for phasor, part in zip(relations.phasors_of(number), parts, strict=True):
                shares[row, phasor % 2] += part * (phasor // 2 in pmus)
        gain = 1 + 0j
        for _ in range(t.SETTLING_SAMPLES):  # Gauss-Newton
            left = residual + shares @ (gain ** np.array(powers) - 1)
            slope = shares @ (powers * gain ** (np.array(powers) - 1.0))
            gain -= np.sum(slope.conj() * left / sizes) / np.sum(np.abs(slope) ** 2 / sizes)
        sizes += np.abs(shares @ gain ** np.array(powers) * _NEAR / 4) ** 2
        return complex(1 / gain) if np.max(np.abs(left) ** 2 / sizes) < t.CHI2_GATE else None


def _in_words(powers: tuple[int, int], factor: complex) -> str:
    size, angle = cmath.polar(factor)
    hours = round(math.degrees(angle) / _CLOCK_HOUR)
    if abs(angle - math.radians(hours * _CLOCK_HOUR)) > _NEAR:
        return ""
    if abs(size - 1) < _NEAR and hours:
        if powers == _CURRENT and abs(hours) == 180 // _CLOCK_HOUR:
            return (
                "its current is counted the wrong way. A generator's is what it delivers, and a "
                "branch's leaves the bus. Reverse it with scale = -1 under `channels`"
            )
        return (powers == _BOTH) * (
            f"it leads by {hours * _CLOCK_HOUR:+d}° more than the data says, as behind a winding "
            "shift that is not stated. Give the transformer its shift"
        )
    if hours or abs(size - 1) < _NEAR or powers == _BOTH:
        return ""
    if powers == _CURRENT:
        return (
            f"its current and power are {size:.3g} times what the others give. Check its base: a "
            "branch's is the grid's, and a generator's or its witness's is the machine's 'mva'"
        )
    return f"its voltage is {size:.3g} times what the others give. Check its 'kv', and the taps"


def _earlier(stamp: Any, seconds: float) -> Any:
    """A stamp is a date, a stream's µs, or seconds."""
    if isinstance(stamp, pd.Timestamp):
        return stamp - pd.Timedelta(round(seconds * 1e6), "us")
    return stamp - (round(seconds * 1e6) if isinstance(stamp, np.integer) else seconds)
