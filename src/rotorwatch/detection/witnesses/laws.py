"""Ohm's and Kirchhoff's laws as rules, and the search for short chains of them.

A rule gives one voltage or current as a weighted sum of others. Each weight is an array: the
first entry is for the data as given, and the others for random draws of that data's errors.
"""

import cmath
import heapq
import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.network.cases import Branch

Variable = Hashable
Weights = NDArray[np.complex128]

_USUAL_REACTANCE = 0.1  # pu of a transformer's own rating, which its reactance thus reveals
_LEAST_REACTANCE = 2e-3  # pu; a branch with less is a switch, and no transformer
_HALF_OPEN = 0.3  # of a line's charging; all of it flows in the rare line that is open at one end
# What a step costs in the search. A current from two voltages magnifies their errors.
_STEP, _POOR_STEP = 1, 5


class Setting(NamedTuple):
    """How a branch or bus has been found to differ from its data."""

    is_open: bool = False
    ratio: complex = 1.0
    shunt: complex = 0.0


@dataclass(eq=False)
class Law:
    """A branch or a bus. `name` is how a message calls it."""

    name: str
    setting: Setting = field(default=Setting(), kw_only=True)

    def weights(self, form: int) -> Sequence[Weights]:
        """Return the weights of one of its rules."""
        raise NotImplementedError

    @cached_property
    def errors(self) -> NDArray[np.float64]:
        """Five standard errors for each draw. They follow from the name, so runs repeat."""
        errors = np.random.default_rng(zlib.crc32(self.name.encode())).normal(size=(5, t.DRAWS))
        errors[:, 0] = 0
        return errors


class Port(NamedTuple):
    """One end of a branch. `sign` times the current flows into the branch."""

    voltage: Variable
    current: Variable
    sign: int = 1


FAR_VOLTAGE, FAR_CURRENT, NEAR_VOLTAGE, ACROSS = range(4)


@dataclass(eq=False)
class BranchLaw(Law):
    """A π section behind an ideal ratio."""

    branch: Branch
    ports: tuple[Port, Port]
    tap_error: float = t.TAP_ERROR
    _known: dict[tuple[Setting, int], Sequence[Weights]] = field(default_factory=dict)

    @property
    def may_have_tap(self) -> bool:
        """A case does not mark its transformers, but they have no charging."""
        line = self.branch
        return line.tap != 1 or (line.b == 0 and abs(line.x) > _LEAST_REACTANCE)

    def weights(self, form: int) -> Sequence[Weights]:
        if (key := (self.setting, form)) not in self._known:
            self._known = {k: v for k, v in self._known.items() if k[0] == self.setting}
            self._known[key] = self._weights(*divmod(form, 2))
        return self._known[key]

    def _weights(self, kind: int, near: int) -> Sequence[Weights]:
        far, y = 1 - near, self._admittances()
        own, mutual = y[near][near], y[near][far]
        sign, far_sign = self.ports[near].sign, self.ports[far].sign
        if self.setting.is_open:
            charging = 1j * _HALF_OPEN * self.branch.b * self.errors[2]
            unknown = charging * math.nan
            return (charging, 0 * charging) if kind in (FAR_CURRENT, ACROSS) else (unknown, unknown)
        if kind == FAR_VOLTAGE:
            return -own / mutual, sign / mutual
        if kind == FAR_CURRENT:
            through = far_sign * y[far][far] / mutual
            return far_sign * y[far][near] - through * own, sign * through
        return (-mutual / own, sign / own) if kind == NEAR_VOLTAGE else (sign * own, sign * mutual)

    def _admittances(self) -> tuple[tuple[Weights, Weights], tuple[Weights, Weights]]:
        line, (r, x, b, tap, core) = self.branch, self.errors
        impedance = line.r * (1 + t.RESISTANCE_ERROR * r) + 1j * line.x * (
            1 + t.REACTANCE_ERROR * x
        )
        series = 1 / impedance
        own = series + 0.5j * line.b * (1 + t.SHUNT_ERROR * b)
        ratio = self.setting.ratio * cmath.rect(line.tap, math.radians(line.shift_deg))
        at_start, at_end = complex(line.g_from, line.b_from), complex(line.g_to, line.b_to)
        if self.may_have_tap:
            ratio = ratio * (1 + self.tap_error * tap)
            rating = _USUAL_REACTANCE / max(abs(line.x), _LEAST_REACTANCE)
            at_start = at_start + t.MAGNETISING_CURRENT * rating * (0.3 * b + 1j * core)
        return (
            (own / abs(ratio) ** 2 + at_start, -series / np.conj(ratio)),
            (-series / ratio, own + at_end),
        )


@dataclass(eq=False)
class BusLaw(Law):
    """The currents that leave a bus, each times its sign, and that of its shunt add up to 0."""

    voltage: Variable
    currents: Sequence[tuple[Variable, int]]
    shunt: complex = 0j
    auxiliary_error: float = 0.0  # pu; above 0 where the shunt stands for a plant's own load
    has_generator: bool = False

    def weights(self, form: int) -> Sequence[Weights]:
        size, real, imaginary, *_ = self.errors
        shunt = (self.shunt + self.setting.shunt) * (1 + t.SHUNT_ERROR * size)
        shunt = shunt + self.auxiliary_error * (real + 1j * imaginary)
        signs = [sign for _, sign in self.currents]
        own = -signs.pop(form)
        return [own * shunt, *(np.full(t.DRAWS, own * sign, complex) for sign in signs)]


class Rule(NamedTuple):
    """`element` numbers the law, and `form` says which of its rules this is."""

    element: int
    form: int
    inputs: tuple[Variable, ...]
    cost: int


class Derivation(NamedTuple):
    """A variable from measured phasors: one itself, or a rule and how its inputs are derived.

    `uses` holds the sites and laws that it rests on, and ~n for each phasor n.
    """

    cost: int
    uses: frozenset[int]
    rule: Rule | None = None
    inputs: tuple["Derivation", ...] = ()
    phasor: int = -1


class Laws:
    """Sites and laws are both elements, numbered with the sites first."""

    def __init__(self, sites: int) -> None:
        self._sites = sites
        self.laws: dict[int, Law] = {}
        self._leaves: dict[int, Derivation] = {}
        self.variable_of: dict[int, Variable] = {}
        self._rules = defaultdict[Variable, list[Rule]](list)
        self._measured = defaultdict[Variable, list[Derivation]](list)

    def add_branch(self, law: BranchLaw) -> int:
        """Add a branch, and return its element."""
        element = self._number(law)
        for side, (near, far) in enumerate((law.ports, law.ports[::-1])):
            for kind, result, inputs in (
                (FAR_VOLTAGE, far.voltage, (near.voltage, near.current)),
                (FAR_CURRENT, far.current, (near.voltage, near.current)),
                (NEAR_VOLTAGE, near.voltage, (far.voltage, near.current)),
                (ACROSS, near.current, (near.voltage, far.voltage)),
            ):
                cost = _POOR_STEP if kind == ACROSS else _STEP
                self._rules[result].append(Rule(element, 2 * kind + side, inputs, cost))
        return element

    def add_bus(self, law: BusLaw) -> None:
        """Add a bus at which every current is a variable."""
        element, currents = self._number(law), [current for current, _ in law.currents]
        for form, current in enumerate(currents):
            inputs = (law.voltage, *currents[:form], *currents[form + 1 :])
            self._rules[current].append(Rule(element, form, inputs, _STEP))

    def add_phasor(self, phasor: int, variable: Variable, *elements: int) -> None:
        """Say that a variable is measured, for as long as these elements are sound."""
        leaf = Derivation(_STEP, frozenset((~phasor, *elements)), phasor=phasor)
        self._measured[variable].append(leaf)
        self._leaves[phasor], self.variable_of[phasor] = leaf, variable

    def rests_on(self, phasor: int) -> frozenset[int]:
        """Return the `uses` of a phasor by itself."""
        return self._leaves[phasor].uses

    def is_dead(self, phasor: int) -> bool:
        """Whether a voltage is measured on a branch that is open."""
        return any(self.laws[e].setting.is_open for e in self.rests_on(phasor) if e in self.laws)

    def _number(self, law: Law) -> int:
        self.laws[element := self._sites + len(self.laws)] = law
        return element

    @cached_property
    def _cheapest(self) -> dict[Variable, Derivation]:
        """Each variable that can be derived at all, by Knuth's form of Dijkstra's search."""
        users = defaultdict[Variable, list[tuple[Variable, Rule]]](list)
        for result, rules in self._rules.items():
            for rule in rules:
                for variable in rule.inputs:
                    users[variable].append((result, rule))
        offers = [(variable, leaves[0]) for variable, leaves in self._measured.items()]
        queue, found = [(_STEP, n) for n in range(len(offers))], dict[Variable, Derivation]()
        while queue:
            variable, derivation = offers[heapq.heappop(queue)[1]]
            if found.setdefault(variable, derivation) is derivation:
                for result, rule in users[variable]:
                    if result not in found and all(each in found for each in rule.inputs):
                        offers.append((result, _applied(rule, [found[i] for i in rule.inputs])))
                        heapq.heappush(queue, (offers[-1][1].cost, len(offers) - 1))
        return found

    @cached_property
    def _ranked(self) -> dict[Variable, list[tuple[int, Rule]]]:
        """The rules that can be applied, each with the least that it can cost, cheapest first."""
        found = self._cheapest
        return {
            variable: sorted(
                (
                    (rule.cost + sum(found[each].cost for each in rule.inputs), rule)
                    for rule in self._rules[variable]
                    if all(each in found for each in rule.inputs)
                ),
                key=lambda entry: entry[0],
            )
            for variable in found
        }

    def derive(self, target: Variable, avoided: frozenset[int], budget: int) -> Derivation | None:
        """Return the cheapest derivation that uses nothing `avoided`, by branch and bound."""
        cheapest, ranked = self._cheapest, self._ranked
        solved: dict[Variable, Derivation] = {}
        too_little: dict[Variable, int] = {}

        def solve(variable: Variable, budget: int) -> Derivation | None:
            best: Derivation | None = solved.get(variable) or cheapest[variable]
            if best and avoided.isdisjoint(best.uses):
                return best if best.cost <= budget else None
            if budget <= too_little.get(variable, 0):
                return None
            for leaf in self._measured.get(variable, ()):
                if avoided.isdisjoint(leaf.uses):
                    return leaf
            # A chain that comes back to this variable is never the cheapest.
            best, too_little[variable] = None, budget
            for least, rule in ranked[variable]:
                if least > budget:
                    break
                if rule.element not in avoided and (inputs := solve_all(rule, budget - least)):
                    best = solved[variable] = _applied(rule, inputs)
                    budget = best.cost - 1
            return best

        def solve_all(rule: Rule, spare: int) -> list[Derivation]:
            inputs = []
            for variable in rule.inputs:
                least = cheapest[variable].cost
                if not (found := solve(variable, least + spare)):
                    return []
                inputs.append(found)
                spare -= found.cost - least
            return inputs

        found = solve(target, budget) if target in cheapest else None
        return found and self._with_fewest_pmus(found, avoided)

    def _with_fewest_pmus(self, whole: Derivation, avoided: frozenset[int]) -> Derivation:
        """Take each voltage from a PMU whose current is needed anyway, where there is one."""
        beside = (~each - 1 for each in sorted(whole.uses) if each < 0 and ~each % 2)
        allowed = (self._leaves[p] for p in beside if avoided.isdisjoint(self._leaves[p].uses))
        preferred = {self.variable_of[leaf.phasor]: leaf for leaf in allowed}

        def swapped(part: Derivation) -> Derivation:
            if part.rule:
                return _applied(part.rule, [swapped(each) for each in part.inputs])
            return preferred.get(self.variable_of[part.phasor], part)

        return swapped(whole) if preferred else whole

    def weights(self, derivation: Derivation) -> dict[int, Weights]:
        """Return the weight of each phasor, with the laws as they are set now."""
        total: dict[int, Weights] = {}

        def spread(part: Derivation, weight: Weights) -> None:
            if part.rule is None:
                total[part.phasor] = total[part.phasor] + weight if part.phasor in total else weight
                return
            own = self.laws[part.rule.element].weights(part.rule.form)
            for each, factor in zip(part.inputs, own, strict=True):
                spread(each, weight * factor)

        spread(derivation, np.ones(t.DRAWS, complex))
        return total


def _applied(rule: Rule, inputs: Sequence[Derivation]) -> Derivation:
    uses = frozenset((rule.element,)).union(*[each.uses for each in inputs])
    return Derivation(rule.cost + sum([each.cost for each in inputs]), uses, rule, tuple(inputs))
