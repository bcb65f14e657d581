"""The grid must answer: a current that really moves takes the voltage with it.

From the terminals the grid is a source behind at least the step-up's reactance X. So a move ΔI
that the machine makes takes the voltage X ΔI with it, and one that the grid makes X'' ΔI. A still
voltage needs a second event that cancels the first.

The frequency turns the angle too, but smoothly. So over each window a line, or a parabola, is taken
out of both φ and the active current, and the mean out of U and the reactive current. With I and V
the RMS of what is left, and σ that of the voltage's ordinary wander, the log-likelihood ratio of a
forgery is

    ((X I − V)² − V²) / 2σ²

σ grows with the window, since regulators hold U and the frequency wanders. That ends the test's
reach at a few seconds.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import norm
from rotorwatch.estimation.guard.tracker.noise import Variances
from rotorwatch.models.blocks import clip
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import floats

_TICK = 0.1  # s over which samples are averaged
_WINDOWS = (8, 14, 24, 48)  # ticks
_KEPT = _WINDOWS[-1]
_FEWEST = 6  # ticks with data in a window, twice what a parabola takes up
_VOLTAGE_WANDER = 5e-4  # pu/√s that a regulator can hide
_REGULATED = 0.1  # and this share of the error that drives it, beyond the usual
_ANGLE_WANDER = 1.5e-4  # rad/s^1.5 off a smooth curve, as measured in a large grid
_ABOVE_STEP_UP = 0.2  # share of the least reactance that is left on the grid's side
_PRIOR_MOVES = 0.1  # pu² of the unit's own moves that the prior reactance counts for

_MEAN = np.dtype([*floats("time u phi tm count"), ("current", np.complex128)])
RESPONSE = np.dtype(
    [
        *[(name, np.int64) for name in ("tick", "first")],  # no move is measured before `first`
        *floats("origin prior products squares evidence last_evidence"),
        ("offset", np.complex128),
        ("open", _MEAN),
    ]
)
HISTORY = np.dtype([("means", _MEAN, (_KEPT,))])


def least_reactance(machine: Machine) -> float:
    """Return the least reactance that is likely between the PMU and the grid."""
    least = min(t.LEAST_REACTANCE, 0.5 * machine.xd_prime)  # for data on a larger base
    return least * (_ABOVE_STEP_UP if machine.transformer else 1.0)


def initialise_response(responses: NDArray[np.void], machines: Sequence[Machine]) -> None:
    """Fill zeroed `RESPONSE` records."""
    responses["origin"] = math.nan
    responses["prior"] = [least_reactance(machine) for machine in machines]


@inline
def forget_moves(response: Record) -> None:
    """Measure no move from the samples so far."""
    response.first, response.evidence, response.last_evidence = response.tick + 1, 0.0, 0.0


@inline
def gather(
    response: Record,
    history: Record,
    noise: Variances,
    time: float,
    u: float,
    phi: float,
    power: complex,
    tm: float,
) -> None:
    """Take a sample. At the end of a tick, `evidence` is renewed, for a false move by `offset`."""
    response.origin = time if math.isnan(response.origin) else response.origin
    tick, mean = int(clip((time - response.origin) / _TICK + 1e-4, -1e15, 1e15) // 1), response.open
    if tick != response.tick:
        _close(response, history.means, noise, tick)
    if u > t.LOW_VOLTAGE and norm(power) < math.inf:
        mean.time += time - response.origin
        mean.u, mean.phi, mean.tm = mean.u + u, mean.phi + phi, mean.tm + tm
        mean.current, mean.count = mean.current + power * (1 / u), mean.count + 1


@routine
def _close(response: Record, means: NDArray[np.void], noise: Variances, following: int) -> None:
    tick, sums = response.tick, response.open
    now, share = means[tick % _KEPT], 1 / sums.count if sums.count else math.nan
    now.u, now.phi, now.tm = sums.u * share, sums.phi * share, sums.tm * share
    now.time, now.current, now.count = sums.time * share, sums.current * share, sums.count
    sums.time = sums.tm = sums.u = sums.phi = sums.count = 0.0
    sums.current = 0j
    evidence = 0.0
    for window in _WINDOWS:
        start = max(tick - window + 1, response.first)
        found = _weigh(response, means, noise, start, tick) if tick - start >= _FEWEST else 0.0
        if found > t.DECISIVE_ODDS and not evidence > t.DECISIVE_ODDS:
            response.offset = _whole_move(means, start, tick, max(response.first, tick - _KEPT + 1))
        evidence = found if found > evidence else evidence
    # It takes two ticks in a row, since a swing passes through any one level.
    response.evidence, response.last_evidence = min(evidence, response.last_evidence), evidence
    if tick - _WINDOWS[0] >= response.first:
        _learn_reactance(response, now, means[(tick - _WINDOWS[0]) % _KEPT])
    for skipped in range(tick + 1, min(following, tick + 1 + _KEPT)):
        means[skipped % _KEPT].current, means[skipped % _KEPT].count = complex(math.nan, 0), 0
    response.tick = following
    if not 0 < following - tick < _KEPT:
        response.first = following


@inline
def _learn_reactance(response: Record, now: Record, then: Record) -> None:
    """When the unit moves its own reactive current, U goes with it."""
    reactive = (now.current - then.current).imag
    if reactive * (now.u - then.u) > 0 and abs(reactive) > t.NO_CURRENT:
        response.products += reactive * (now.u - then.u)
        response.squares += reactive * reactive


@routine
def _weigh(
    response: Record, means: NDArray[np.void], noise: Variances, start: int, end: int
) -> float:
    """Return the evidence in the ticks from `start` to `end`."""
    now, first = means[end % _KEPT], means[start % _KEPT]
    move = now.current - first.current
    if not norm(move) > (0.5 * t.LEAST_MOVE) ** 2:
        return 0.0
    # Sums of the powers of time, and of each pair of signals times those. The pairs are the active
    # current with φ, and the reactive current with U, each as the parts of a complex number.
    n = t1 = t2 = t3 = t4 = samples = 0.0
    active = active1 = active2 = active_square = reactive = reactive_square = 0j
    for tick in range(start, end + 1):
        at = means[tick % _KEPT]
        x = at.time / _TICK - 0.5 * (start + end)  # a gap can leave a tick's mean off its centre
        if at.count:
            a = complex((at.current - now.current).real, at.phi - now.phi)
            r = complex((at.current - now.current).imag, at.u - now.u)
            n, samples = n + 1, samples + at.count
            t1, t2, t3, t4 = t1 + x, t2 + x * x, t3 + x**3, t4 + x**4
            active, active1, active2 = active + a, active1 + a * x, active2 + a * (x * x)
            active_square += _squares(a)
            reactive, reactive_square = reactive + r, reactive_square + _squares(r)
    if n < _FEWEST:
        return 0.0
    # Take out the mean, the line and the parabola in turn, by Gram and Schmidt.
    line, cross = t2 - t1 * t1 / n, t3 - t1 * t2 / n
    along_line = active1 - active * (t1 / n)
    along_bend = active2 - active * (t2 / n) - along_line * (cross / line)
    off_line = active_square - _squares(active) * (1 / n) - _squares(along_line) * (1 / line)
    off_bend = off_line - _squares(along_bend) * (1 / (t4 - t2 * t2 / n - cross * cross / line))
    off_mean = (reactive_square - _squares(reactive) * (1 / n)) * (1 / n)
    learned = (response.products + _PRIOR_MOVES * response.prior) / (
        response.squares + _PRIOR_MOVES
    )
    reactance = min(max(learned, _ABOVE_STEP_UP * response.prior), t.LEAST_REACTANCE)
    # Units on one bus can swing against each other under a still voltage, but their Tm stays.
    has_tm_moved = abs(now.tm - first.tm) > 0.25 * abs(move.real)
    # The angle wanders far more than U, and has no part in the answer to a reactive move.
    turning = min(4 * move.real**2 / norm(move), 1.0)
    share, elapsed = n / samples, (end - start) * _TICK
    regulated = _VOLTAGE_WANDER**2 * elapsed + (_REGULATED * _voltage_error(means, now.u)) ** 2
    wander = (1 - turning) * regulated + turning * _ANGLE_WANDER**2 * elapsed**3
    scatter, evidence = (noise.u + turning * noise.phi) * share, 0.0
    for left in (off_line, off_bend):
        current = (
            off_mean.real + left.real / n * has_tm_moved - t.CHI2_95 * (noise.p + noise.q) * share
        )
        answer = reactance * math.sqrt(max(current, 0.0))
        voltage = math.sqrt(max(off_mean.imag + turning * left.imag / n - 0.5 * scatter, 0.0))
        evidence = max(evidence, answer * (0.5 * answer - voltage) / (wander + scatter / n))
    return evidence


@inline
def _voltage_error(means: NDArray[np.void], u: float) -> float:
    """Return how far U has lately been from here. A regulator may still be working against that."""
    error = 0.0
    for tick in range(_KEPT):
        error = max(error, abs(means[tick].u - u)) if means[tick].count else error
    return max(error - t.LEAST_FORGERY, 0.0)


@inline
def _squares(pair: complex) -> complex:
    return complex(pair.real**2, pair.imag**2)


@inline
def _whole_move(means: NDArray[np.void], start: int, end: int, oldest: int) -> complex:
    """Return the move of the powers since it began, which may be before the window."""
    now = means[end % _KEPT]
    move = now.current - means[start % _KEPT].current
    for past in range(start - 1, oldest - 1, -1):
        longer = now.current - means[past % _KEPT].current
        if not abs(longer) > 1.01 * abs(move):
            break
        move = longer
    return move * now.u
