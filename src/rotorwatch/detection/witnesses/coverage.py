"""What each generator's estimate can rest on, and which one more PMU would help most."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from enum import IntEnum
from typing import Any

from rotorwatch.detection.witnesses.laws import Derivation, Laws
from rotorwatch.detection.witnesses.placement import Placement, Point
from rotorwatch.detection.witnesses.relations import OF_GENERATOR
from rotorwatch.network.placement import circuits

_HOPS = 2  # branches from a generator, within which a new PMU is tried


class Cover(IntEnum):
    """How well a generator is seen. Each grade includes those before it."""

    NONE = 0
    SINGLE = 1
    CHECKED = 2
    BACKED = 3
    PROTECTED = 4


_WORDS = {
    Cover.NONE: "not estimated",
    Cover.SINGLE: "estimated, and unchecked",
    Cover.CHECKED: "a lie is seen, and a loss is not bridged",
    Cover.BACKED: "a loss is bridged, and a lie is seen but not placed",
    Cover.PROTECTED: "a loss is bridged, and a liar is named",
}


class _Search:
    """Derives one generator's phasors from the PMUs that are not `absent`."""

    def __init__(self, laws: Laws, points: list[Point], generator: int, sites: int) -> None:
        self._laws, self._own, self._sites = laws, generator, sites
        self._variables = points[generator][1:3]

    def both(self, avoided: frozenset[int]) -> list[Derivation]:
        found = []
        for variable in self._variables:
            if not (derivation := self._laws.derive(variable, avoided, OF_GENERATOR.cost)):
                return []
            found.append(derivation)
        return found

    def _either(self, avoided: frozenset[int], besides: Collection[int]) -> Derivation | None:
        """Return some test of one of these phasors that does not use it."""
        for phasor in besides:
            variable = self._laws.variable_of[phasor]
            if found := self._laws.derive(variable, avoided | {~phasor}, OF_GENERATOR.cost):
                return found
        return None

    def cover(self, absent: frozenset[int]) -> tuple[Cover, set[int]]:
        """Return the grade, and the phasors of the best witnesses."""
        own = (2 * self._own, 2 * self._own + 1)
        has_own, route = ~own[0] not in absent, self.both(absent | {self._own})
        uses = frozenset[int]().union(*(derivation.uses for derivation in route))
        phasors = {~each for each in uses if each < 0}
        sites = frozenset(each for each in uses if 0 <= each < self._sites)
        if has_own and not route:
            check = self._either(absent, own)
            phasors = {~each for each in check.uses if each < 0} - set(own) if check else set()
            return Cover.CHECKED if check else Cover.SINGLE, phasors
        if has_own:
            is_placed = all(self._either(absent | {site}, own) for site in sites)
            return Cover.PROTECTED if is_placed else Cover.BACKED, phasors
        if not route:
            return Cover.NONE, phasors
        if all(self.both(absent | {site}) for site in sites):
            return Cover.BACKED, phasors
        is_checked = self._either(absent, [phasor for phasor in phasors if phasor % 2])
        return Cover.CHECKED if is_checked else Cover.SINGLE, phasors


def coverage(placement: Placement, present: Collection[str] | None = None) -> dict[str, Any]:
    """Return plain data on each generator, given the PMUs that report: by default all."""
    names, count = list(placement.meters), len(placement.machines)
    free = dict(_free_ends(placement))
    trial = replace(placement, points=[*placement.points, *free.values()])
    laws, sites = placement.laws(), len(placement.sites)
    trial_laws, trial_sites = trial.laws(), len(trial.sites)
    numbers = {end: number for number, end in enumerate(free, len(names))}
    silent = [n for n, name in enumerate(names) if present is not None and name not in present]
    absent = frozenset(~(2 * n + k) for n in silent for k in (0, 1))
    unbuilt = absent.union(~(2 * n + k) for n in numbers.values() for k in (0, 1))
    near = _ends_near(placement, free)
    rows, worth = [], Counter[str]()
    for number, (name, machine) in enumerate(placement.machines.items()):
        cover, phasors = _Search(laws, placement.points, number, sites).cover(absent)
        options = {_in_words(end): numbers[end] for end in near[name]}
        if ~(2 * number) in absent:
            options = {f"a PMU of {name}'s own": number} | options
        search, gains = _Search(trial_laws, trial.points, number, trial_sites), {}
        for words, pmu in options.items() if cover < Cover.PROTECTED else ():
            better, _ = search.cover(unbuilt - {~(2 * pmu), ~(2 * pmu + 1)})
            if better > cover:
                gains[words] = better
                # To be estimated at all counts for more than any further grade.
                worth[words] += round(machine.mva) * (better - cover + len(Cover) * (not cover))
        best = max(gains, key=gains.__getitem__, default=None)
        rows.append(
            {
                "name": name,
                "own_pmu": ~(2 * number) not in absent,
                "witnesses": [names[pmu] for pmu in sorted({p // 2 for p in phasors})],
                "cover": _WORDS[cover],
                "next_pmu": best,
                "cover_with_it": best and _WORDS[gains[best]],
            }
        )
    missing = [names[number] for number in silent if number >= count]
    return {
        "generators": rows,
        "next_pmu": max(worth, key=worth.__getitem__, default=None),
        "absent_pmus": missing,
    }


_End = tuple[int, int, str]  # a bus, the far bus and the circuit


def _in_words(end: _End) -> str:
    return f"a PMU at bus {end[0]} toward {end[1]}" + f" on circuit {end[2]}" * (end[2] != "1")


def _free_ends(placement: Placement) -> Iterator[tuple[_End, Point]]:
    """Yield the branch ends at which a PMU could be added, as one of the site at that bus."""
    grid, taken = placement.grid, {point.current for point in placement.points}
    if grid is None:
        return
    others = placement.points[len(placement.machines) :]
    site_at = {point.voltage: point.site for point in others}
    for number, (line, circuit) in enumerate(
        zip(grid.branches, circuits(grid.branches), strict=True)
    ):
        ends = (line.from_bus, line.to_bus)
        for side, (bus, far) in enumerate((ends, ends[::-1])):
            if ("i", number, side) not in taken and bus not in grid.stars:
                site = site_at.get(("v", bus), f"bus {bus}")
                yield (bus, far, circuit), Point(site, ("v", bus), ("i", number, side))


def _ends_near(placement: Placement, free: Collection[_End]) -> dict[str, list[_End]]:
    """Return each generator's candidates, the nearest first and those at its own bus last."""
    neighbours, at = defaultdict[int, list[int]](list), defaultdict[int, list[_End]](list)
    for line in placement.grid.branches if placement.grid else ():
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)
    for end in free:
        at[end[0]].append(end)
    near = defaultdict[str, list[_End]](list)
    for name, own in placement.buses.items():
        hops = {own: 0}
        for hop in range(1, _HOPS + 1):
            hops = {far: hop for bus in hops for far in neighbours[bus]} | hops
        ends = (end for bus in hops for end in at[bus] if hops.get(end[1], _HOPS + 1) <= _HOPS)
        near[name] = sorted(ends, key=lambda e: (hops[e[0]] or _HOPS + 1, hops[e[1]], e))
    return near
