"""At each instant: test and learn the relations, then supply each generator's phasors.

The errors of a relation's weights are the state of a small Kalman filter. Its innovation is tested
twice: against what has been learned, which sees a change near the noise, and against the prior,
which bounds what a forgery can hide by being slow or by being there from the start.
"""

import cmath
import math
from enum import IntEnum
from typing import Any

import numpy as np

from rotorwatch._base.compiled import Record, inline, kernel, routine
from rotorwatch.detection.witnesses import tuning as t


class State(IntEnum):
    """Of a relation."""

    HOLDS = 0
    DISTURBED = 1  # fails while all its PMUs see a fault or a switching
    SUSPECT = 2
    FAILED = 3


class Standing(IntEnum):
    """Of a generator's own PMU."""

    TRUSTED = 0
    TIED = 1  # it or another site is wrong
    SUSPECT = 2
    NAMED = 3


OWN, NOTHING = -1, -2  # sources other than a relation
_LOST = complex(math.nan, math.nan)
_FEW_SIGMA = 3.0
_HASH_SCALE = 2.0**44  # keeps a phasor's digits, and the largest within 63 bits
_LEAST_SIZE = 0.1  # of a phasor's rating squared, so that a current of 0 has an error too


def _record(complexes: str, floats: str, integers: str, *more: Any) -> np.dtype[np.void]:
    kinds = ((complexes, np.complex128), (floats, np.float64), (integers, np.int32))
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype([*fields, *more], align=True)


# `expected` continues the phasor's past, and `movement` is by how much that lately missed. A jolt
# is a voltage's movement far above the `usual`.
PHASOR = _record(
    "value expected level slope rate expected_rate",
    "time turning speed movement usual jolt jolted_at alive_at rating",
    "repeats novel",
)
TERM = _record("weight learned value expected gain", "", "phasor")
MATRIX = _record("covariance prior pseudo", "", "")
# A relation's first `count` terms are phasors. The rest, up to `size`, are the rates of change of
# what each other PMU contributes, so what they learn is that PMU's delay against the pivot's.
RELATION = _record(
    "predicted earlier residual",
    "predicted_at earlier_at tested_at learned_at onset since failed_at lagged before early "
    "noise tolerance uncertainty variance score evidence",
    "pivot first count size corner samples state is_blind is_tested is_route is_dead has_agreed "
    "is_barred is_paused",  # its terms are doubted; they or its pivot are, so it does not learn
)
_SUPPLY = _record("value offset", "conflict", "first end source")
GENERATOR = _record(
    "", "heard_at interval supplied_at score", "standing cause row", ("supply", _SUPPLY, (2,))
)
# `row` is the generator's own, or −1. `conflict` and `tolerance` are standard deviations.
OUTPUT = _record(
    "",
    "silence interval unsupplied score",
    "generator instant row standing cause is_barred is_stale is_frozen",
    ("value", np.complex128, (2,)),
    ("conflict", np.float64, (2,)),
    ("tolerance", np.float64, (2,)),
    ("source", np.int32, (2,)),
)
PROGRESS = _record("", "review_at", "instant written is_tested", ("instants", np.int64))


@inline
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _observe(phasor: Record, value: complex, time: float, turning: float) -> None:
    """Follow a phasor with a straight line, in a frame that turns with the grid."""
    elapsed = time - phasor.time
    if elapsed > t.RECOVERY:
        phasor.expected, phasor.level, phasor.slope = value, value, 0j
        phasor.rate, phasor.expected_rate, phasor.speed = 0j, 0j, 0.0
        phasor.movement, phasor.turning, phasor.usual = 0.0, 0.0, t.FIRST_NOISE
    elif elapsed > 0:
        turn, kept = cmath.rect(1.0, turning * elapsed), math.exp(-elapsed / t.QUICK_TIME)
        phasor.expected = (phasor.level + phasor.slope * elapsed) * turn
        phasor.expected_rate = phasor.slope * turn + 1j * turning * phasor.expected
        miss = value - phasor.expected
        phasor.level = value - kept * kept * miss
        phasor.slope = phasor.slope * turn + miss * ((1 - kept) ** 2 / elapsed)
        fading = math.exp(-elapsed / t.MOVEMENT_MEMORY)
        phasor.movement = max(math.sqrt(_square(miss)), fading * phasor.movement)
        rate = (value - phasor.value) / elapsed
        speed = math.sqrt(_square(rate))
        fastest = t.FASTEST_TURN * max(phasor.rating, math.sqrt(_square(value)))
        phasor.rate = rate * (fastest / max(speed, fastest))
        phasor.speed = max(speed, fading * phasor.speed)
        spin = (phasor.slope * phasor.level.conjugate()).imag / max(_square(phasor.level), 1.0)
        phasor.turning += spin * elapsed / t.TURNING_MEMORY
    phasor.value, phasor.time = value, time


@inline
def _note_repeat(voltage: Record, current: Record, seen: Any, v: complex, i: complex) -> None:
    """Count the samples that repeat the last, or that follow it just as they did once before."""
    mixed = v.real + math.pi * v.imag + math.e * voltage.value.real + math.tau * voltage.value.imag
    tag, slot = divmod(int(abs(mixed) * _HASH_SCALE), len(seen))
    is_same = v == voltage.value and (i == current.value or math.isnan(i.real))
    if not is_same and (seen[slot] != tag or v == voltage.value):
        voltage.novel = min(voltage.novel + 1, t.SETTLING_SAMPLES)
        voltage.repeats = max(voltage.repeats - 2, 0)
    elif voltage.novel == t.SETTLING_SAMPLES:  # data with no noise repeats from the start
        voltage.repeats = min(voltage.repeats + 1, t.SETTLING_SAMPLES)
    seen[slot] = tag


@inline
def _observe_pmu(
    voltage: Record, current: Record, seen: Any, v: complex, i: complex, time: float
) -> None:
    if math.isnan(v.real):
        return
    _note_repeat(voltage, current, seen, v, i)
    turning, share = voltage.turning, min((time - voltage.time) / t.USUAL_MEMORY, 1.0)
    _observe(voltage, v, time, turning)
    jolt = t.JOLT * voltage.usual + t.NONLINEARITY
    if voltage.movement > jolt:
        is_same = time - voltage.jolted_at < t.LONGEST_FAULT
        voltage.jolt = max(voltage.movement, voltage.jolt if is_same else 0.0)
        voltage.jolted_at = time
    if share < 1:
        voltage.usual += share * (min(voltage.movement, jolt) - voltage.usual)
    if _square(v) > t.DEAD_VOLTAGE**2:
        voltage.alive_at = time
    else:
        i = 0j  # on a dead line; for a fault at this very bus, see `_is_blind`
    if not math.isnan(i.real):
        _observe(current, i, time, turning)


@inline
def _is_blind(phasors: Any, phasor: int, time: float) -> bool:
    """Whether this is a current at a bus that may be faulted, where no power can tell it."""
    return phasor % 2 == 1 and 0 < time - phasors[phasor - 1].alive_at < t.LONGEST_FAULT


@inline
def _predict(relation: Record, phasors: Any, terms: Any, time: float) -> bool:
    """Predict the pivot, if every term is of this instant."""
    first, end = relation.first, relation.first + relation.count
    for k in range(first, end):
        if phasors[terms[k].phasor].time != time:
            return False
    relation.is_blind = _is_blind(phasors, relation.pivot, time) and not relation.is_route
    total, slowest = 0j, phasors[relation.pivot - relation.pivot % 2].speed
    for k in range(first, end):
        term, phasor = terms[k], phasors[terms[k].phasor]
        relation.is_blind |= _is_blind(phasors, term.phasor, time)
        term.value, term.expected = phasor.value, phasor.expected
        total += (term.weight + term.learned) * term.value
        slowest = min(slowest, phasors[term.phasor - term.phasor % 2].speed)
    for j in range(end, first + relation.size):
        delay, rate, expected = terms[j], 0j, 0j
        for k in range(first, end):
            if terms[k].phasor // 2 == delay.phasor // 2:
                rate += terms[k].weight * phasors[terms[k].phasor].rate
                expected += terms[k].weight * phasors[terms[k].phasor].expected_rate
        # No delay explains that one PMU moves while another stands still.
        speed = phasors[delay.phasor].speed
        share = _FEW_SIGMA * slowest / speed if speed > _FEW_SIGMA * slowest else 1.0
        # The rate of a steady phasor is noise, from which any delay at all would be learned.
        voltage = phasors[delay.phasor]
        is_moving = _square(voltage.expected_rate * t.QUICK_TIME) > voltage.usual**2
        share *= is_moving or voltage.movement > t.JOLT * voltage.usual
        delay.value, delay.expected = share * rate, share * expected
        total += delay.learned * delay.value
    relation.earlier, relation.earlier_at = relation.predicted, relation.predicted_at
    relation.predicted, relation.predicted_at = total, time
    return True


@inline
def _weigh_errors(relation: Record, terms: Any, matrices: Any) -> None:
    """Set the prediction's variance: its `tolerance` without the delays, and its `uncertainty`."""
    first, size, total = relation.first, relation.size, 0.0
    for j in range(size):
        row, corner = 0j, relation.corner + j * size
        for k in range(j):
            row += matrices[corner + k].covariance * terms[first + k].value.conjugate()
        value = terms[first + j].value
        total += 2 * (value * row).real + matrices[corner + j].covariance.real * _square(value)
        if j < relation.count:
            relation.tolerance = max(total, 0.0)
    relation.uncertainty = max(total, 0.0)


@routine
def _prior_score(relation: Record, terms: Any, matrices: Any, other_variance: float) -> float:
    """Test the residual of the data as given. A wrong tap moves it one way only, so in 2D."""
    first, count = relation.first, relation.size
    residual, variance, pseudo = relation.residual, other_variance, 0j
    for j in range(count):
        residual += terms[first + j].learned * terms[first + j].value
    if _square(residual) < t.CHI2_GATE * other_variance:
        return 0.0
    for j in range(count):
        plain, unconjugated = 0j, 0j
        for k in range(count):
            cell, value = matrices[relation.corner + j * count + k], terms[first + k].value
            plain += cell.prior * value.conjugate()
            unconjugated += cell.pseudo * value
        variance += (terms[first + j].value * plain).real
        pseudo += terms[first + j].value * unconjugated
    spread = variance * _square(residual) - (pseudo.conjugate() * residual * residual).real
    return spread / (variance * variance - _square(pseudo))


@routine
def _learn(relation: Record, terms: Any, matrices: Any, rest: float) -> None:
    """One Kalman update. The gain takes the expected phasors, so their noise biases nothing."""
    first, count, variance = relation.first, relation.size, rest
    for j in range(count):
        gain = 0j
        for k in range(count):
            expected = terms[first + k].expected
            gain += matrices[relation.corner + j * count + k].covariance * expected.conjugate()
        terms[first + j].gain = gain
        variance += (terms[first + j].expected * gain).real
    step, inverse = relation.residual, 1 / variance
    for j in range(count):
        term = terms[first + j]
        gain = term.gain * inverse
        term.learned += gain * step
        relation.residual -= gain * step * term.value
        for k in range(count):
            cell = matrices[relation.corner + j * count + k]
            cell.covariance -= gain * terms[first + k].gain.conjugate()


@inline
def _age(relation: Record, matrices: Any, time: float) -> None:
    """Let the covariance grow back toward the prior, as the errors drift."""
    share = min((time - relation.learned_at) / t.DRIFT_TIME, 1.0)
    for k in range(relation.corner, relation.corner + relation.size**2):
        matrices[k].covariance += share * (matrices[k].prior - matrices[k].covariance)
    relation.learned_at = time


@routine
def _test(
    relation: Record, phasors: Any, terms: Any, matrices: Any, value: complex, time: float
) -> None:
    """Compare a prediction with the pivot's value, and learn from it if they agree."""
    pivot = phasors[relation.pivot]
    size, moving = _square(value) + _LEAST_SIZE * pivot.rating**2, 0.0
    for k in range(relation.first, relation.first + relation.count):
        weight = _square(terms[k].weight)
        size += weight * _square(terms[k].value)
        moving += weight * phasors[terms[k].phasor].movement ** 2
    rest = relation.noise + t.NONLINEARITY**2 * size
    rest += t.CLASS_MISMATCH**2 * (moving + pivot.movement**2)
    for k in range(relation.first + relation.count, relation.first + relation.size):
        rest += t.DELAY_MISMATCH**2 * _square(terms[k].learned * terms[k].value)
    residual, elapsed = value - relation.predicted, time - relation.tested_at
    change = 0.5 * _square(residual - relation.residual)
    relation.residual, relation.tested_at = residual, time
    # The residual's size before it fails and soon after, which tell a step from a drift.
    if relation.state == State.HOLDS:
        relation.before = relation.lagged
    share = min(elapsed / t.MOVEMENT_MEMORY, 1.0)
    relation.lagged += share * (math.sqrt(_square(residual)) - relation.lagged)
    if time - relation.since < t.SETTLING / 2:
        relation.early = relation.lagged
    relation.variance = rest + relation.uncertainty
    is_settling = relation.samples < t.SETTLING_SAMPLES
    relation.score = _prior_score(relation, terms, matrices, rest)
    if not is_settling:
        relation.score = max(relation.score, _square(residual) / relation.variance)
    if relation.is_tested:
        _judge(relation, phasors, terms, time)
    is_sound = relation.score < t.CHI2_GATE and relation.state == State.HOLDS
    is_sound = is_sound and not relation.is_paused
    if is_sound:
        relation.samples = min(relation.samples + 1, t.NOISE_SAMPLES)
        relation.has_agreed = not is_settling
        if elapsed < t.RECOVERY:
            change = change if is_settling else min(change, _FEW_SIGMA**2 * relation.noise)
            relation.noise += (change - relation.noise) / relation.samples
    if is_settling or time - relation.learned_at > t.LEARNING_INTERVAL - t.SAME_INSTANT:
        _age(relation, matrices, time)
        if is_sound and (is_settling or not _is_disturbed(relation, phasors, terms, time)):
            _learn(relation, terms, matrices, rest)


@inline
def _is_disturbed(relation: Record, phasors: Any, terms: Any, time: float) -> bool:
    """Whether every PMU of a relation has just seen the same event. A lie shows at one alone."""
    oldest, lowest, least, most = math.inf, math.inf, math.inf, 0.0
    for k in range(relation.count + 1):
        phasor = terms[relation.first + k].phasor if k < relation.count else relation.pivot
        voltage = phasors[phasor - phasor % 2]
        oldest, lowest = min(oldest, voltage.jolted_at), min(lowest, _square(voltage.value))
        least, most = min(least, voltage.jolt), max(most, voltage.jolt)
    lasting = t.LONGEST_FAULT if lowest < t.FAULT_VOLTAGE**2 else t.MOVEMENT_MEMORY
    return time - oldest < lasting and least > t.STILL * most


@inline
def _judge(relation: Record, phasors: Any, terms: Any, time: float) -> None:
    """Move a relation's state on."""
    gate = t.CHI2_GATE / 2 if relation.state == State.FAILED else t.CHI2_GATE
    if relation.score > gate:
        if relation.state == State.HOLDS:
            relation.onset = time
        if relation.state < State.SUSPECT:
            relation.state, relation.since, relation.evidence = State.SUSPECT.value, time, 0.0
        relation.evidence += relation.score
        relation.failed_at = time
    if relation.state == State.SUSPECT:
        if _is_disturbed(relation, phasors, terms, time):
            relation.state = State.DISTURBED.value
        elif time - relation.since >= t.CONFIRMATION and relation.evidence > t.CHI2_ALARM:
            relation.state = State.FAILED.value
    held = t.MOVEMENT_MEMORY if relation.state == State.DISTURBED else t.RECOVERY
    if time - relation.failed_at > held:
        relation.state = State.HOLDS.value


@routine
def _test_all(memory: Any, time: float) -> bool:
    """Return whether the state of any relation has changed."""
    phasors, relations, terms, matrices = memory[:4]
    has_changed = False
    for number in range(len(relations)):
        relation = relations[number]
        before, pivot = relation.state, phasors[relation.pivot]
        is_wanted = not relation.is_dead and (relation.is_route or pivot.time == time)
        if is_wanted and _predict(relation, phasors, terms, time):
            _weigh_errors(relation, terms, matrices)
            if pivot.time == time:
                _test(relation, phasors, terms, matrices, pivot.value, time)
        if before != State.HOLDS and time - relation.tested_at > t.EXPIRY:
            relation.state = State.HOLDS.value
        has_changed |= relation.state != before
    return has_changed


@inline
def _route(supply: Record, relations: Any, rating: float, time: float) -> int:
    """Return the first relation that stands in for a phasor now, or NOTHING."""
    for number in range(supply.first, supply.end):
        relation = relations[number]
        is_sure = relation.tolerance < (t.LARGEST_ROUTE_ERROR * rating) ** 2
        is_ready = relation.is_route and relation.predicted_at == time
        if is_ready and is_sure and not (relation.is_barred or relation.is_blind):
            return number
    return NOTHING


@inline
def _has_withheld_route(supply: Record, relations: Any, time: float) -> bool:
    for number in range(supply.first, supply.end):
        relation = relations[number]
        is_withheld = relation.is_barred or relation.is_blind
        if relation.is_route and relation.predicted_at == time and is_withheld:
            return True
    return False


@inline
def _conflict(supply: Record, relations: Any, time: float) -> float:
    """Return how far an own phasor is from the best relation that tests it, if they differ."""
    for number in range(supply.first, supply.end):
        relation = relations[number]
        if time - relation.tested_at < t.CONFIRMATION and not relation.is_blind:
            differs = relation.score > t.CHI2_GATE or relation.is_paused
            return math.sqrt(_square(relation.residual)) if differs else 0.0
    return 0.0


@inline
def _is_stale(generator: Record, voltage: Record, relations: Any, time: float) -> bool:
    """Whether an own PMU repeats or replays itself exactly while its witnesses do not."""
    if voltage.repeats < t.FROZEN or voltage.alive_at != time:
        return False
    route = _route(generator.supply[0], relations, voltage.rating, time)
    return route >= 0 and abs(relations[route].predicted - relations[route].earlier) > t.NEGLIGIBLE


@routine
def _supply(generator: Record, number: int, memory: Any, time: float, out: Record) -> bool:
    """Fill a row with a generator's phasors, and return whether there is anything to give."""
    phasors, relations = memory[0], memory[1]
    elapsed, standing = time - generator.supplied_at, generator.standing
    out.is_stale = _is_stale(generator, phasors[2 * number], relations, time)
    out.is_frozen = phasors[2 * number].rate == 0
    if phasors[2 * number + 1].time == time and not out.is_stale:
        if time > generator.heard_at:
            generator.interval = min(time - generator.heard_at, 2 * generator.interval)
        generator.heard_at = time
    out.is_barred = False
    for kind in range(2):
        supply, own = generator.supply[kind], phasors[2 * number + kind]
        source = OWN if own.time == time else NOTHING
        if source == NOTHING or standing >= Standing.SUSPECT or out.is_stale:
            route = _route(supply, relations, own.rating, time)
            # Until it is named, an own PMU with no stand-in is better than nothing.
            is_replaced = supply.source >= 0 and elapsed < t.CONFIRMATION
            # Between the frames of a sound PMU, only what has been checked against it may come.
            is_between = (
                source == NOTHING
                and time - generator.heard_at < generator.interval - t.SAME_INSTANT
            )
            if route != NOTHING and is_between and relations[route].samples == 0:
                route = NOTHING
            if route != NOTHING or standing == Standing.NAMED or is_replaced:
                source = route
        out.source[kind] = source
        out.is_barred |= source == NOTHING and _has_withheld_route(supply, relations, time)
    out.generator, out.row, out.standing = number, generator.row, standing
    out.silence, out.interval = time - generator.heard_at, generator.interval
    out.cause, out.score, out.unsupplied = generator.cause, generator.score, elapsed
    if out.source[0] == NOTHING or out.source[1] == NOTHING:
        out.value[0] = out.value[1] = _LOST
        for kind in range(2):
            out.conflict[kind] = out.tolerance[kind] = 0.0
        return generator.row >= 0 or out.is_barred != 0
    for kind in range(2):
        supply, source = generator.supply[kind], out.source[kind]
        own = phasors[2 * number + kind]
        supply.conflict *= math.exp(-elapsed / t.CONFLICT_MEMORY) if supply.conflict else 0.0
        passing = 0.0
        if source == OWN:
            supply.value, supply.offset, out.tolerance[kind] = own.value, 0j, 0.0
            # While a fault or a switching may explain it, a conflict is not remembered.
            passing = _conflict(supply, relations, time)
            if standing != Standing.TRUSTED:
                supply.conflict = max(supply.conflict, passing)
        else:
            relation = relations[source]
            if source != supply.source:  # carry on from the last value, so that there is no step
                is_known = relation.earlier_at == generator.supplied_at > -math.inf
                supply.offset = supply.value - relation.earlier if is_known else 0j
            supply.offset *= math.exp(-elapsed / t.HANDOVER)
            supply.value = relation.predicted + supply.offset
            supply.conflict = max(supply.conflict, math.sqrt(_square(supply.offset)))
            out.tolerance[kind] = math.sqrt(relation.tolerance)
        supply.source, out.value[kind] = source, supply.value
        out.conflict[kind] = max(supply.conflict, passing)
    generator.supplied_at = time
    return True


@kernel
def run_witnesses(memory: Any, rows: Any, out: Any, progress: Any) -> None:
    """Go through instants until they end, `out` is full, or the relations need a review.

    `progress.is_tested` is set in the last case, and the next call goes on with that instant.
    """
    phasors, generators, at = memory[0], memory[4], progress[0]
    times, starts, pmus, voltages, currents = rows
    while at.instant < len(times) and at.written + len(generators) <= len(out):
        time = times[at.instant]
        if not at.is_tested:
            for number in range(len(generators)):
                generators[number].row = -1
            for row in range(starts[at.instant], starts[at.instant + 1]):
                pmu = pmus[row]
                voltage, current = phasors[2 * pmu], phasors[2 * pmu + 1]
                _observe_pmu(voltage, current, memory[5][pmu], voltages[row], currents[row], time)
                if pmu < len(generators):
                    generators[pmu].row = row
            if _test_all(memory, time) or time >= at.review_at:
                at.is_tested = True
                return
        for number in range(len(generators)):
            out[at.written].instant = at.instant
            at.written += _supply(generators[number], number, memory, time, out[at.written])
        at.instant, at.instants, at.is_tested = at.instant + 1, at.instants + 1, False
