"""Try the changes that a grid really undergoes on the relations that fail."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.kernel import State
from rotorwatch.detection.witnesses.laws import BranchLaw, BusLaw, Law, Setting, Weights
from rotorwatch.detection.witnesses.relations import Relations

_TRIAL = 0.01  # the change of a ratio or a shunt from which larger ones are scaled
_TAP_MOVES = (0.003, 0.15)  # half the finest step, and a tap changer's whole range
# Shares of a residual's final size: the most before it failed, and the least half-way since. A
# drift that is slow enough for the second has come too far for the first.
_STEP = (0.5, 0.85)
_MOST_REMEMBERED = 5000  # trials


class Fit(NamedTuple):
    """A new setting of one law that makes its relations hold."""

    score: float
    element: int
    setting: Setting
    is_toggle: bool  # the branch opens or closes
    is_step: bool  # it came at once, and has a size that such a change can have


class Switchings:
    """`news` gets the time and the words of each change that is applied."""

    def __init__(self, relations: Relations) -> None:
        self._relations, self._laws = relations, relations.laws.laws
        self._tried: dict[tuple[int, int, Setting], Weights] = {}
        self.news: list[tuple[float, str]] = []

    def best(self, elements: Iterable[int], named: set[int]) -> Fit | None:
        """Return the change of one of these laws that fits best, if any does."""
        fits = (f for e in sorted(elements) for f in self._fits(e, self._tested(e, named)) if f)
        return min(fits, key=lambda fit: (not fit.is_step, fit.score), default=None)

    def opened(self, group: list[int], named: set[int]) -> list[Fit]:
        """Return the branches that have each opened or closed, by relations of their own."""
        relations, fits = self._relations, []
        alone = {
            r: laws
            for r in group
            if len(laws := relations.elements[r] & self._laws.keys()) == 1
            and isinstance(self._laws[min(laws)], BranchLaw)
        }
        for element in sorted(set().union(*alone.values())):
            own = [r for r in self._tested(element, named) if self._law_count(r) == 1]
            fits.append(self._toggled(element, own))
        return [fit for fit in fits if fit]

    def apply(self, fit: Fit) -> None:
        """Change the network, and let its relations start again from what they had learned."""
        relations, law = self._relations, self._laws[fit.element]
        words, own = _in_words(law, fit.setting), relations.of[fit.element]
        failing = relations.records[own][relations.records["state"][own] != State.HOLDS]
        time = float(failing["onset"].min())
        before = [relations.weights(relation) for relation in own]
        law.setting = fit.setting
        for relation, weights in zip(own, before, strict=True):
            relations.change(relation, weights)
        relations.records["state"][own] = State.HOLDS
        self._tried.clear()
        self.news += [(time, words)] * bool(words)

    def _law_count(self, relation: int) -> int:
        return sum(element in self._laws for element in self._relations.elements[relation])

    def _tested(self, element: int, named: set[int]) -> list[int]:
        """Return a law's relations that have just been tested, with no site that is named."""
        relations, own = self._relations, self._relations.of[element]
        times = relations.records["tested_at"][own]
        is_fresh = (times >= times.max() - t.CONFIRMATION) & (
            relations.records["is_dead"][own] == 0
        )
        fresh = (relation for relation, keep in zip(own, is_fresh.tolist(), strict=True) if keep)
        return [relation for relation in fresh if named.isdisjoint(relations.elements[relation])]

    def _fits(self, element: int, own: list[int]) -> Iterator[Fit | None]:
        law = self._laws[element]
        now = law.setting
        if isinstance(law, BranchLaw):
            yield self._toggled(element, own)
            if law.may_have_tap and not now.is_open:
                trial = now._replace(ratio=now.ratio * (1 + _TRIAL))
                score, size, is_steady = self._scaled(element, own, trial)
                if score < t.CHI2_GATE and abs(size) < _TAP_MOVES[1]:
                    moved = now._replace(ratio=now.ratio * (1 + size.real))
                    yield Fit(score, element, moved, False, is_steady and abs(size) > _TAP_MOVES[0])
        elif isinstance(law, BusLaw) and (
            law.auxiliary_error or law.shunt or not law.has_generator
        ):
            # A plant's own load may creep. A shunt, or a load that the file lacks, steps.
            is_load, trial = law.auxiliary_error > 0, now._replace(shunt=now.shunt + 1j * _TRIAL)
            score, size, is_steady = self._scaled(element, own, trial, any_angle=True)
            if score < t.CHI2_GATE:
                switched = now._replace(shunt=now.shunt + 1j * size)
                yield Fit(score, element, switched, False, is_steady or is_load)

    def _toggled(self, element: int, own: list[int]) -> Fit | None:
        """Test the branch in its other state, for which nothing has been learned."""
        now, relations = self._laws[element].setting, self._relations
        setting, worst, mends = now._replace(is_open=not now.is_open), 0.0, False
        for relation, record in zip(own, relations.records[own], strict=True):
            values = relations.terms_of(relation)["value"]
            weights = self._weights(relation, element, setting)
            parts = values[:, None] * weights
            if np.isnan((predicted := parts.sum(axis=0))[0]):
                continue
            sizes = np.sum(np.abs(parts[:, 0]) ** 2) + abs(predicted[0]) ** 2
            variance = np.var(predicted) + t.INSTRUMENT_ERROR**2 * sizes
            phasors = relations.phasors[relations.phasors_of(relation)]
            errors = np.hypot(
                t.FIRST_NOISE * phasors["rating"], t.CLASS_MISMATCH * phasors["movement"]
            )
            variance += np.sum(np.abs(np.r_[1, weights[:, 0]] * errors) ** 2)
            residual = record["predicted"] + record["residual"] - predicted[0]
            if (worst := max(worst, abs(residual) ** 2 / variance)) > t.CHI2_GATE:
                return None
            # A change that a relation could not have seen is no explanation of its failure.
            mends |= record["state"] != State.HOLDS and abs(record["residual"]) > 2 * abs(residual)
        return Fit(worst, element, setting, True, True) if mends else None

    def _scaled(
        self, element: int, own: list[int], trial: Setting, *, any_angle: bool = False
    ) -> tuple[float, complex, bool]:
        """Fit the size of a change by least squares. Return the worst score with it too."""
        records, slope = self._relations.records[own], np.zeros(len(own), complex)
        for row, relation in enumerate(own):
            terms, weights = (
                self._relations.terms_of(relation),
                self._weights(relation, element, trial),
            )
            slope[row] = terms["value"] @ (weights[:, 0] - terms["weight"]) / _TRIAL
        residual, variance = records["residual"], records["variance"]
        if not (information := np.sum(np.abs(slope) ** 2 / variance)):
            return np.inf, 0j, False
        size = complex(np.sum(slope.conj() * residual / variance) / information)
        size = size if any_angle else complex(size.real)
        spread = np.abs(t.SHUNT_ERROR * size * slope) ** 2
        score = np.max(np.abs(residual - size * slope) ** 2 / (variance + spread))
        clearest = records[np.argmax(records["score"])]
        before, early = (clearest[name] / clearest["lagged"] for name in ("before", "early"))
        return float(score), size, bool(before < _STEP[0] and early > _STEP[1])

    def _weights(self, relation: int, element: int, setting: Setting) -> Weights:
        """Return the weights that a relation would have with this setting of one law."""
        if (key := (relation, element, setting)) not in self._tried:
            if len(self._tried) > _MOST_REMEMBERED:
                self._tried.clear()
            law = self._laws[element]
            kept, law.setting = law.setting, setting
            self._tried[key], law.setting = self._relations.weights(relation), kept
        return self._tried[key]


def _in_words(law: Law, new: Setting) -> str:
    if new.is_open != law.setting.is_open:
        return f"{law.name} is {'open' if new.is_open else 'closed again'}"
    if new.ratio != law.setting.ratio:
        return f"the ratio of {law.name} has moved by {abs(new.ratio / law.setting.ratio) - 1:+.1%}"
    if isinstance(law, BusLaw) and law.auxiliary_error:
        return ""
    change = new.shunt - law.setting.shunt
    if abs(change.real) > abs(change.imag):
        return f"a load of {change.real:+.3f} pu has switched at {law.name}"
    return f"a shunt of {change.imag:+.3f} pu has switched at {law.name}"
