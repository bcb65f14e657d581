"""Explain the relations that fail: by a switching if one fits, or else by the fewest sites."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.kernel import Standing, State
from rotorwatch.detection.witnesses.laws import BranchLaw
from rotorwatch.detection.witnesses.relations import Relations
from rotorwatch.detection.witnesses.switching import Switchings
from rotorwatch.recording.samples import Floats, Mask

_REVIEW_INTERVAL = 0.25  # s, while some relation fails and none changes its state
_CLEAR_DISPUTE = 4 * t.CHI2_GATE  # twice the gate's residual, which weaker relations need to see


class Finding(NamedTuple):
    """Any one of these sites would explain these relations. With no site, one of the laws does."""

    relations: frozenset[int]
    sites: frozenset[int] = frozenset()
    laws: frozenset[int] = frozenset()
    is_confirmed: bool = False
    is_lasting: bool = False
    is_from_start: bool = False  # its relations have never held
    score: float = 0.0  # the largest χ² of its relations, over the gate


class Diagnosis:
    """`review` sets which relations are barred, and the standing of each generator's own PMU."""

    def __init__(self, relations: Relations) -> None:
        self._relations, self._records = relations, relations.records
        self._site_count = len(relations.placement.sites)
        self.switchings = Switchings(relations)
        self.findings: list[Finding] = []
        self._time, self._next = 0.0, math.inf
        self._movements: tuple[Floats, float] | None = None  # at this review
        self._suspected: dict[int, float] = {}  # since when

    def review(self, time: float) -> float:
        """Renew the findings, and return when to do so again at the latest."""
        self._time, self._next, self._movements = time, time + _REVIEW_INTERVAL, None
        states, elements = self._records["state"], self._relations.elements
        failing = np.flatnonzero(states >= State.SUSPECT).tolist()
        # Sites that are named stay so, and a new cause is sought for the rest alone.
        named = {s for f in self.findings if f.is_confirmed and len(f.sites) == 1 for s in f.sites}
        rest = [r for r in failing if named.isdisjoint(elements[r])]
        found = [f for group in self._connected(rest) for f in self._explain(group, named)]
        accused = {site for f in found if len(f.sites) == 1 for site in f.sites}
        explained = accused.union(*(f.laws for f in found))
        theirs = [r for r in set(failing) - set(rest) if explained.isdisjoint(elements[r])]
        found += self._blame(theirs, sorted(named))
        suspects = {site for finding in found for site in finding.sites}
        disturbed = np.flatnonzero(states == State.DISTURBED).tolist()
        if disturbed := [r for r in disturbed if suspects.isdisjoint(elements[r])]:
            found.append(Finding(frozenset(disturbed), laws=self._mostly_failing(disturbed)))
        self.findings = found
        self._suspected = {site: self._suspected.get(site, time) for site in suspects}
        self._act()
        return self._next if found else math.inf

    def _explain(self, group: list[int], named: set[int]) -> Iterator[Finding]:
        """Yield the findings for relations that are linked by their sites and laws."""
        sites, laws = self._common(group)
        age = self._time - self._records["since"][group].min()
        if age < 2 * t.SETTLING and (fit := self.switchings.best(laws, named)):
            is_due = age >= (t.CONFIRMATION if fit.is_toggle else t.SETTLING)
            if not is_due or fit.is_step:
                if is_due:
                    self.switchings.apply(fit)
                self._next = self._time  # whether it still fits is seen at the next instant
                yield Finding(frozenset(group), laws=frozenset((fit.element,)))
                return
        if sites:
            yield self._finding(group, sites)
        elif not laws and (opened := self.switchings.opened(group, named)):
            for fit in opened if age >= t.CONFIRMATION else ():
                self.switchings.apply(fit)
            lines = frozenset(fit.element for fit in opened)
            yield Finding(frozenset(group), laws=lines)
            others = (r for r in group if lines.isdisjoint(self._relations.elements[r]))
            for part in self._connected(others):
                yield from self._explain(part, named)
        else:
            blamed = list(self._blame(group, self._fewest_sites(group, named)))
            # A plant forged with its substation looks like a fault of the one line to it.
            generators = len(self._relations.generators)
            has_plant = len(blamed) == 2 and any(min(f.sites) < generators for f in blamed)
            has_plant &= all(isinstance(self._relations.laws.laws[e], BranchLaw) for e in laws)
            yield from blamed if has_plant or not laws else [self._finding(group, laws=laws)]

    def _holding(self) -> Mask:
        records = self._records
        is_fresh = self._time - records["tested_at"] < t.CONFIRMATION
        holds = is_fresh & (records["state"] == State.HOLDS)
        return holds & (records["is_tested"] != 0) & (records["is_blind"] == 0)

    def _mostly_failing(self, group: list[int]) -> frozenset[int]:
        """Return the laws with more of these relations than of those that hold."""
        relations, holds = self._relations, self._holding()
        counts = Counter(e for r in group for e in relations.elements[r] if e >= self._site_count)
        return frozenset(e for e, count in counts.items() if count > holds[relations.of[e]].sum())

    def _fewest_sites(self, group: list[int], named: set[int]) -> list[int]:
        """Cover the relations greedily, first with the site that has the largest share failing."""
        elements, left = self._relations.elements, set(group)
        holds, chosen = self._holding(), list[int]()
        counts = Counter(e for r in left for e in elements[r] if e < self._site_count)
        holding = {site: {r for r in self._relations.of[site] if holds[r]} for site in counts}
        for site in counts:
            holding[site] = {r for r in holding[site] if named.isdisjoint(elements[r])}
        while left:
            best = max(counts, key=lambda s: (counts[s] / (counts[s] + len(holding[s]) + 1), -s))
            chosen.append(best)
            # Two sites that are forged together agree, which then speaks for neither.
            for relation in self._relations.of[best]:
                for site in elements[relation] & counts.keys():
                    counts[site] -= relation in left
                    holding[site].discard(relation)
                left.discard(relation)
        return chosen

    def _blame(self, group: list[int], cover: list[int]) -> Iterator[Finding]:
        """Drop the sites that are not needed. Each other one has relations that are its alone."""
        covering = {r: set(self._relations.elements[r]).intersection(cover) for r in group}
        of = {site: [r for r in self._relations.of[site] if r in covering] for site in cover}
        for site in reversed(cover):
            if all(len(covering[r]) > 1 for r in of[site]):
                for relation in of.pop(site):
                    covering[relation].remove(site)
        for own in of.values():
            alone = [r for r in own if len(covering[r]) == 1]
            yield self._finding(alone, self._common(alone)[0])

    def _finding(
        self,
        group: list[int],
        sites: frozenset[int] = frozenset(),
        laws: frozenset[int] = frozenset(),
    ) -> Finding:
        records = self._records[group]
        if len(sites) > 1:
            sites = self._break_tie(group, sites)
        is_confirmed = bool((records["state"] == State.FAILED).any())
        # While several causes unfold, the fewest sites can be the wrong ones for a moment.
        since = min((self._suspected.get(site, self._time) for site in sites), default=-math.inf)
        is_confirmed &= self._time - since >= t.CONFIRMATION / 2
        is_lasting = is_confirmed and self._time - records["since"].min() > t.LASTING_DISPUTE
        if len(sites) > 1 and not is_lasting:
            was = any(f.is_confirmed and f.sites & sites for f in self.findings)
            is_confirmed &= was or records["score"].max() > _CLEAR_DISPUTE
        is_from_start = not records["has_agreed"].any()
        verdict = (
            bool(is_confirmed),
            bool(is_lasting),
            is_from_start,
            records["score"].max() / t.CHI2_GATE,
        )
        return Finding(frozenset(group), sites, laws, *verdict)

    def _break_tie(self, group: list[int], sites: frozenset[int]) -> frozenset[int]:
        """Return the one site that was named already, is frozen or has missed a disturbance."""
        relations = self._relations
        pmus = {phasor // 2 for r in group for phasor in relations.phasors_of(r)}
        repeats = relations.phasors["repeats"][::2]
        named = {site for f in self.findings if len(f.sites) == 1 for site in f.sites}
        frozen = {relations.site_of[pmu] for pmu in pmus if repeats[pmu] >= t.FROZEN}
        moved, confirmed = self._movements = self._movements or self._find_movements()
        seen = min(moved[list(sites)].max(), confirmed)
        still = {site for site in sites if 0 < moved[site] < t.STILL * seen}
        if self._time - self._records["since"][group].min() < t.CONFIRMATION:
            self._next = self._time
        return next((sites & one for one in (named, frozen, still) if len(sites & one) == 1), sites)

    def _find_movements(self) -> tuple[Floats, float]:
        """Return each site's movement, and the largest that two sites bear out between them.

        PMUs that are forged at once move at once too, but their witnesses do not.
        """
        relations, records = self._relations, self._records
        site_of, voltages = np.array(relations.site_of), relations.phasors[::2]
        moved, is_heard = np.zeros(self._site_count), self._time - voltages["time"] < t.CONFIRMATION
        np.maximum.at(moved, site_of[is_heard], voltages["movement"][is_heard])
        one = site_of[records["pivot"] // 2].repeat(records["size"])
        other = site_of[relations.terms["phasor"] // 2]
        is_sound = (self._time - records["tested_at"] < t.CONFIRMATION) & (
            records["state"] < State.SUSPECT
        )
        both = np.minimum(moved[one], moved[other])[
            is_sound.repeat(records["size"]) & (one != other)
        ]
        return moved, float(both.max(initial=0))

    def _common(self, group: list[int]) -> tuple[frozenset[int], frozenset[int]]:
        """Return the sites and the laws that all these relations rest on."""
        common = frozenset.intersection(*(self._relations.elements[r] for r in group))
        sites = frozenset(element for element in common if element < self._site_count)
        return sites, common - sites

    def _connected(self, relations: Iterable[int]) -> Iterator[list[int]]:
        elements, left = self._relations.elements, dict.fromkeys(sorted(relations))
        sharing = defaultdict[int, list[int]](list)
        for relation in left:
            for element in elements[relation]:
                sharing[element].append(relation)
        while left:
            group = [left.popitem()[0]]
            for relation in group:
                for element in elements[relation]:
                    for other in sharing.pop(element, ()):
                        if other in left:
                            del left[other]
                            group.append(other)
            yield group

    def _act(self) -> None:
        barred, standings = self._records["is_barred"], self._relations.generators["standing"]
        paused, pivots = self._records["is_paused"], self._records["pivot"]
        barred[:], paused[:], standings[:] = False, False, Standing.TRUSTED
        for finding in self.findings:
            for element in finding.sites | finding.laws:
                own = self._relations.of[element]
                paused[own] = True
                # A generator's site and its PMU have the same number.
                barred[own] |= (pivots[own] // 2 != element) | (element >= len(standings))
            named = Standing.NAMED if finding.is_confirmed else Standing.SUSPECT
            standing = named if len(finding.sites) == 1 else Standing.TIED
            for site in finding.sites:
                if site < len(standings):
                    standings[site] = max(standings[site], standing)
