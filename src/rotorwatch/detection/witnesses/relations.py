"""The relations among the PMUs' phasors, as arrays for the kernel.

A relation predicts one phasor, its pivot, as a weighted sum of a few others. It holds in any state
of the grid. Errors of instruments and line data change only its weights, so what there is to learn
is linear. Each phasor gets several relations that rest on different sites and laws, since a liar
is found as what all the failed relations have in common.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.kernel import GENERATOR, MATRIX, PHASOR, RELATION, TERM
from rotorwatch.detection.witnesses.laws import Derivation, Laws, Variable, Weights
from rotorwatch.detection.witnesses.placement import Placement

_SIGNIFICANT = 0.5  # a voltage with less weight only scales a charging current


class Reach(NamedTuple):
    """Limits on the search for one phasor, which keep the work in proportion to the grid."""

    cost: int  # a measured phasor costs 1, and so does a step over a branch or a bus
    relations: int
    searches: int


OF_GENERATOR = Reach(48, 8, 20)  # enough for the far ends of a substation's lines
_OF_WITNESS = Reach(20, 5, 10)


def alternatives(
    laws: Laws, variable: Variable, phasor: int, site: int, reach: Reach
) -> Iterator[Derivation]:
    """Yield derivations of a phasor from others, each avoiding something that one before used."""
    waiting = deque([frozenset((~phasor, site)), frozenset((~phasor,))])
    tried, found = set(waiting), dict[frozenset[int], Derivation]()
    hopeless, searches = list[frozenset[int]](), 0
    while waiting and len(found) < reach.relations and searches < reach.searches:
        avoided = waiting.popleft()
        if any(less <= avoided for less in hopeless):
            continue
        searches += 1
        if not (derivation := laws.derive(variable, avoided, reach.cost)):
            hopeless.append(avoided)
            continue
        if found.setdefault(derivation.uses, derivation) is derivation:
            yield derivation
        for element in sorted(derivation.uses):
            if element >= 0 and (more := avoided | {element}) not in tried:
                tried.add(more)
                waiting.append(more)


class Relations:
    """`elements` holds the sites and laws of each relation, and `of` the relations of each."""

    def __init__(self, placement: Placement) -> None:
        self.placement, self.laws = placement, placement.laws()
        numbers = {site: number for number, site in enumerate(placement.sites)}
        self.site_of = [numbers[point.site] for point in placement.points]
        self.generators = np.zeros(len(placement.machines), GENERATOR)
        self.phasors = np.zeros((len(placement.points), 2), PHASOR).ravel()
        self.phasors["rating"][::2] = 1.0
        self.phasors["rating"][1::2] = [point.power_factor for point in placement.points]
        self.derivations: list[Derivation] = []
        self.elements: list[frozenset[int]] = []
        self.of = defaultdict[int, list[int]](list)
        self._lay_out(list(self._find()))

    def _find(self) -> Iterator[tuple[int, bool, bool]]:
        """Yield each relation's pivot, whether it is tested, and whether it is a route."""
        seen = set[tuple[int, frozenset[int]]]()
        for pmu, point in enumerate(self.placement.points):
            is_generator, site = pmu < len(self.generators), self.site_of[pmu]
            reach = OF_GENERATOR if is_generator else _OF_WITNESS
            for kind, variable in enumerate((point.voltage, point.current)):
                pivot, first = 2 * pmu + kind, len(self.elements)
                if variable is None:
                    continue
                found = alternatives(self.laws, variable, pivot, site, reach)
                for derivation in sorted(found, key=lambda d: (site in d.uses, d.cost)):
                    uses = derivation.uses | self.laws.rests_on(pivot)
                    if (is_new := (kind, uses) not in seen) or is_generator:
                        seen.add((kind, uses))
                        self.derivations.append(derivation)
                        self.elements.append(frozenset(each for each in uses if each >= 0))
                        yield pivot, is_new, is_generator and site not in derivation.uses
                if is_generator:
                    own = self.generators["supply"][pmu, kind]
                    own["first"], own["end"] = first, len(self.elements)

    def _lay_out(self, found: list[tuple[int, bool, bool]]) -> None:
        members = [sorted(~each for each in d.uses if each < 0) for d in self.derivations]
        self._members, self._pivots = members, [pivot for pivot, *_ in found]
        terms = [
            own + sorted({p - p % 2 for p in own} - {pivot - pivot % 2})
            for own, pivot in zip(members, self._pivots, strict=True)
        ]
        sizes = np.array([len(own) for own in terms], int)
        self.records = records = np.zeros(len(found), RELATION)
        records["pivot"], records["is_tested"], records["is_route"] = np.reshape(found, (-1, 3)).T
        records["count"], records["size"] = [len(own) for own in members], sizes
        records["first"], records["corner"] = (
            np.cumsum(sizes) - sizes,
            np.cumsum(sizes**2) - sizes**2,
        )
        self.terms, self.matrices = np.zeros(sizes.sum(), TERM), np.zeros(sizes @ sizes, MATRIX)
        self.terms["phasor"] = [phasor for own in terms for phasor in own]
        self._places = records[["first", "corner", "count", "size"]].tolist()
        for number, elements in enumerate(self.elements):
            self._weigh(number, self.weights(number))
            for element in elements:
                self.of[element].append(number)
        self.restart()

    def restart(self) -> None:
        """Forget all that was seen and learned."""
        records, rating = self.records, self.phasors["rating"]
        self.matrices["covariance"], self.terms["learned"] = self.matrices["prior"], 0
        for name in ("state", "samples", "is_barred", "is_paused", "has_agreed"):
            records[name] = 0
        for name in ("predicted_at", "tested_at", "learned_at"):
            records[name] = -np.inf
        if len(records):
            sizes = np.abs(self.terms["weight"] * rating[self.terms["phasor"]]) ** 2
            total = np.add.reduceat(sizes, records["first"]) + rating[records["pivot"]] ** 2
            records["noise"] = t.FIRST_NOISE**2 * total
        self.phasors["time"] = self.phasors["jolted_at"] = self.phasors["alive_at"] = -np.inf
        self.phasors["repeats"] = 0
        self.generators["standing"] = self.generators["cause"] = 0
        self.generators["interval"] = t.RECOVERY
        self.generators["heard_at"] = self.generators["supplied_at"] = -np.inf

    def terms_of(self, relation: int) -> np.ndarray:
        """Return a view of the terms of a relation that are phasors."""
        first, _, count, _ = self._places[relation]
        return self.terms[first : first + count]

    def phasors_of(self, relation: int) -> list[int]:
        """Return a relation's pivot, and then the phasors of its terms."""
        return [self._pivots[relation], *self._members[relation]]

    def sites_of(self, relation: int) -> list[str]:
        """Return the sites that a relation's prediction rests on."""
        points = self.placement.points
        return list(dict.fromkeys(points[phasor // 2].site for phasor in self._members[relation]))

    def prior_variance(self, relation: int) -> float:
        """Return the variance of a relation's last residual, had it learned nothing."""
        (terms, matrices, _), record = self._parts(relation), self.records[relation]
        prior = terms["value"] @ matrices["prior"] @ terms["value"].conj()
        return float(prior.real + record["variance"] - record["uncertainty"])

    def weights(self, relation: int) -> Weights:
        """Return a relation's weights by term and draw. They are NaN if it does not hold now."""
        by_phasor, members = self.laws.weights(self.derivations[relation]), self._members[relation]
        weights = np.array([by_phasor[phasor] for phasor in members])
        needed = [p for p in members if abs(by_phasor[p][0]) > _SIGNIFICANT]
        is_dead = any(self.laws.is_dead(p) for p in (self._pivots[relation], *needed))
        return weights * np.nan if is_dead else weights

    def _parts(self, relation: int) -> tuple[np.ndarray, np.ndarray, int]:
        """Return views of all its terms and of its matrices, and how many terms are phasors."""
        first, corner, count, size = self._places[relation]
        matrices = self.matrices[corner : corner + size**2].reshape(size, size)
        return self.terms[first : first + size], matrices, count

    def _weigh(self, relation: int, weights: Weights) -> None:
        """Set a relation's weights, and the prior of their errors."""
        (terms, matrices, count), given = self._parts(relation), weights[:, 0]
        self.records["is_dead"][relation] = is_dead = np.isnan(given.sum())
        if not is_dead:
            errors = weights - given[:, None]
            # Each term's own instrument scales it, and the pivot's scales them all.
            instruments = t.INSTRUMENT_ERROR**2 * given[:, None] * given.conj()
            instruments.flat[:: count + 1] *= 2
            prior = t.DELAY_ERROR**2 * np.eye(len(terms), dtype=complex)
            prior[:count, :count] = errors @ errors.conj().T / t.DRAWS + instruments
            terms["weight"][:count], matrices["prior"] = given, prior
            matrices["pseudo"][:count, :count] = errors @ errors.T / t.DRAWS

    def change(self, relation: int, before: Weights) -> None:
        """Take up a new setting of a law, keeping what was learned if that still applies."""
        (terms, matrices, count), weights = self._parts(relation), self.weights(relation)
        self._weigh(relation, weights)
        changes, values = weights - before, terms["value"][:count]
        size = np.sum(np.abs(values * weights[:, 0]) ** 2)
        # What was learned of a line's impedance is void once the line is out of the relation.
        if np.var(values @ changes) < t.INSTRUMENT_ERROR**2 * min(size, 1.0):
            doubt = t.SHUNT_ERROR**2 * changes[:, :1] * changes[:, 0].conj()
            matrices["covariance"][:count, :count] += doubt + np.cov(changes)
        else:
            terms["learned"], matrices["covariance"] = 0, matrices["prior"]
