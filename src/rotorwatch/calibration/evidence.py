"""What one event says about the values, once its unknowns are allowed for.

Near the present playback, the segments' means are linear in the shifts θ and the unknowns:

    residual = J θ + Σ size · A · weights,    so its covariance is C = Σ size² A Aᵀ.
"""

import copy
import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from rotorwatch.calibration.events import Event
from rotorwatch.calibration.playback import (
    KICKED,
    OUTPUTS,
    STATE_COUNT,
    Drive,
    kick_responses,
    played,
)
from rotorwatch.calibration.signals import lagged
from rotorwatch.calibration.unknowns import Unknown, compared_outputs, switchings, unknowns_of
from rotorwatch.calibration.values import ROLES, without
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

_LARGEST_RESIZING = 4.0  # factor in one round, so that the values can keep up
_SET_POINT_SIGMAS = 5.5  # among some hundred instants, chance reaches about 3.5
_MOST_SET_POINT_MOVES = 12
_STANDS_OUT = 0.9  # share of a move's variance that the event removes; 1 − 1/σ² at 3 σ
_ONE_MOVE = 1.0  # s within which steps of one set point are told as one
_FOLLOWING = 0.3  # s by which a first guess of the set point lags the voltage
_RUNAWAY = 2.0  # factor on the misfit with that guess
_AFTER_SWITCHING = 1.0  # s in which a misfit is the model's, and no set point is blamed
_SHOWING_ROUNDS = 2  # the few unknowns that are left act almost linearly
_JITTER = 1e-13  # of the covariance's diagonal, against rounding


class Diverged(ArithmeticError):
    """The playback has left the numbers that a machine can have."""


class Candidate(NamedTuple):
    """One choice of the values, as the playback takes it."""

    record: NDArray[np.void]  # one packed machine
    power_gain: complex  # P + jQ as measured, over the true one
    field_scale: float
    step: float


class Evidence:
    """An event's playback, its unknowns, and the linear model around them."""

    def __init__(self, event: Event, machine: Machine, start: Candidate) -> None:
        machine = machine if event.starts_at_rest else without(machine, ROLES)
        self.event, self._machine = event, machine
        self._names = compared_outputs(event, machine)
        self._outputs = [OUTPUTS.index(name) for name in self._names]
        edges = event.drive.edges
        weighted = np.nan_to_num(event.measured) * event.drive.weights
        self._means = np.add.reduceat(weighted, edges[:-1])
        self.kicks = np.zeros((len(edges) - 1, STATE_COUNT))
        if machine.exciter:
            self.kicks = self._first_kicks(start)
        slip = self.samples(start)[:, OUTPUTS.index("omega")] - 1
        if not np.isfinite(slip).all():
            raise Diverged
        self.unknowns = unknowns_of(event, machine, slip)
        self._moves: dict[tuple[str, int], int] = {}  # state and segment: its place in `unknowns`

    def samples(self, candidate: Candidate) -> Floats:
        """Return the playback as the instruments would read it: [sample, output]."""
        samples = played(*self._setting(candidate), self.kicks, candidate.step).samples
        return _misread(samples, candidate.power_gain)

    def shown(self, candidate: Candidate) -> Floats:
        """Return the playback that people see: with no unknown that could hide a model's error."""
        plain = copy.copy(self)
        gain = abs(candidate.power_gain)
        plain.unknowns = [
            replace(u, size=u.shown * (gain if u.on_outputs else 1))
            for u in self.unknowns
            if u.shown
        ]
        plain.unknowns += [self.unknowns[self._moves[move]] for move in self._real_moves()]
        for _ in range(_SHOWING_ROUNDS):
            plain.linearise(candidate, [], 1.0)
            plain.kicks = plain.likeliest_kicks(np.empty(0))
        return plain.samples(candidate)

    def set_point_moves(self) -> list[tuple[str, float]]:
        """Return the controller and the time of each step that was found in a set point."""
        starts = self.event.time[self.event.drive.edges[:-1]]
        moves = [(role, float(starts[k])) for role, k in self._real_moves() if role in ROLES]
        return [
            (role, time)
            for (before, earlier), (role, time) in pairwise([("", 0.0), *moves])
            if role != before or time - earlier > _ONE_MOVE
        ]

    def linearise(self, at: Candidate, nudged: list[Candidate], nudge: float) -> None:
        """Build the linear model at a candidate, given one more for each value, nudged."""
        self._responses = kick_responses(*self._setting(at), self.kicks, at.step, self._outputs)
        misfit = self._misfit(at, self.kicks)
        columns = [(misfit - self._misfit(other, self.kicks)) / nudge for other in nudged]
        self.jacobian = np.array(columns).reshape(len(nudged), len(misfit)).T
        self.residual = misfit + self._effect(self.kicks)
        self._spreads = [self._spread(unknown) for unknown in self.unknowns]
        self._invert()

    def information(self) -> tuple[Floats, Floats]:
        """Return Jᵀ C⁻¹ J and Jᵀ C⁻¹ residual."""
        weighted = self._precision @ self.jacobian
        return self.jacobian.T @ weighted, weighted.T @ self.residual

    def learn(self, change: Floats) -> None:
        """Move each size toward the likeliest, if the shifts change so (MacKay's update)."""
        pull = self._pull(change)
        for unknown, spread in zip(self.unknowns, self._spreads, strict=True):
            expected = float(np.vdot(self._precision, spread))
            factor = (
                math.sqrt(max(float(pull @ spread @ pull), 0) / expected) if expected > 0 else 1.0
            )
            factor = min(max(factor, 1 / _LARGEST_RESIZING), _LARGEST_RESIZING)
            unknown.size = min(max(unknown.size * factor, unknown.least), unknown.most)
        self._invert()

    def find_set_point_move(self, change: Floats) -> bool:
        """Add the step of a set point that best explains what is left, if one stands out."""
        if len(self._moves) >= _MOST_SET_POINT_MOVES:
            return False
        pull, allowed = self._pull(change), self._away_from_switching()
        best = (_SET_POINT_SIGMAS, "", 0, 0.0)
        for state in self._set_points():
            response = self._responses[state]
            precision = np.maximum(((self._precision @ response) * response).sum(axis=0), 1e-30)
            sigmas = abs(pull @ response) / np.sqrt(precision) * allowed
            sigmas[[k for moved, k in self._moves if moved == state]] = 0
            k = int(sigmas.argmax())
            found = (float(sigmas[k]), state, k, float(sigmas[k] / math.sqrt(precision[k])))
            best = found if found[0] > best[0] else best
        _, state, k, size = best
        if not state:
            return False
        # The step falls between the starts of two segments, and is shared among them.
        shapes = {state: np.eye(len(self.kicks))[:, max(k - 1, 0) : k + 2]}
        self._moves[state, k] = len(self.unknowns)
        self.unknowns.append(Unknown("set point", shapes, size / 1e3, size, size * 30))
        self._spreads.append(self._spread(self.unknowns[-1]))
        self._invert()
        return True

    def likeliest_kicks(self, change: Floats) -> Floats:
        """Return the kicks that best explain what is left, if the shifts change so."""
        pull, kicks = self._pull(change), np.zeros_like(self.kicks)
        for unknown in self.unknowns:
            for state, shape in () if unknown.on_outputs else unknown.shapes.items():
                weights = unknown.size**2 * (pull @ self._responses[state] @ shape)
                kicks[:, KICKED[state]] += shape @ weights
        return kicks

    def cost(self, candidate: Candidate, kicks: Floats) -> float:
        """Return residualᵀ C⁻¹ residual of another playback."""
        residual = self._misfit(candidate, kicks) + self._effect(kicks)
        return float(residual @ self._precision @ residual)

    def _first_kicks(self, start: Candidate) -> Floats:
        """Return no kicks, unless the exciter runs away because its set point has moved.

        It then sits at a limit, where no derivative points back. A set point that follows the
        voltage keeps it in range until the real move is found.
        """
        drive, following = self.event.drive, self.kicks.copy()
        set_point = lagged(drive.time, abs(drive.voltage) - drive.start[0], _FOLLOWING)
        following[:, KICKED["exciter"]] = np.diff(set_point[drive.edges[:-1]], prepend=0.0)
        misfits = [np.linalg.norm(self._misfit(start, k)) for k in (self.kicks, following)]
        return self.kicks if misfits[0] < _RUNAWAY * misfits[1] else following

    def _real_moves(self) -> list[tuple[str, int]]:
        """Return the moves that still stand out, now that the values have settled."""
        return [
            move
            for move, k in sorted(self._moves.items())
            if self.unknowns[k].size ** 2 * np.vdot(self._precision, self._spreads[k]) > _STANDS_OUT
        ]

    def _setting(self, candidate: Candidate) -> tuple[NDArray[np.void], Drive]:
        record, drive = candidate.record.copy(), self.event.drive
        for role in ROLES:
            record[role]["model"] *= getattr(self._machine, role) is not None
        start = drive.start.copy()
        start[2:4] = _misread(start[None, 2:4], 1 / candidate.power_gain)[0]
        return record, drive._replace(start=start, ef=drive.ef * candidate.field_scale)

    def _misfit(self, candidate: Candidate, kicks: Floats) -> Floats:
        means = played(*self._setting(candidate), kicks, candidate.step).means[:, 0]
        means[:, OUTPUTS.index("ef")] /= candidate.field_scale
        return (self._means - _misread(means, candidate.power_gain))[:, self._outputs].ravel()

    def _effect(self, kicks: Floats) -> Floats:
        return np.sum([self._responses[s] @ kicks[:, place] for s, place in KICKED.items()], axis=0)

    def _spread(self, unknown: Unknown) -> Floats:
        """Return A Aᵀ."""
        spread = np.zeros((len(self.residual), len(self.residual)))
        for name, shape in unknown.shapes.items():
            if unknown.on_outputs:
                own = slice(self._names.index(name), None, len(self._names))
                spread[own, own] += shape @ shape.T
            else:
                effects = self._responses[name] @ shape
                spread += effects @ effects.T
        return spread

    def _invert(self) -> None:
        covariance = sum(u.size**2 * s for u, s in zip(self.unknowns, self._spreads, strict=True))
        covariance = covariance + np.diag(np.diag(covariance) * _JITTER)
        factor, failed = lapack.dpotrf(covariance, lower=True)
        if failed or not all(np.isfinite(x).all() for x in (factor, self.residual, self.jacobian)):
            raise Diverged
        root = lapack.dtrtri(factor, lower=True)[0]
        self._precision = root.T @ root

    def _pull(self, change: Floats) -> Floats:
        return self._precision @ (self.residual - self.jacobian @ change)

    def _set_points(self) -> list[str]:
        """Return the states that an operator's order moves: a set point, or else Tm or Ef."""
        machine, drive = self._machine, self.event.drive
        states = ["governor" if machine.governor else "" if len(drive.tm) else "torque_offset"]
        states += ["exciter" if machine.exciter else "" if len(drive.ef) else "flux_drift"]
        return list(filter(None, states))

    def _away_from_switching(self) -> NDArray[np.bool_]:
        time = self.event.time
        starts, steps = time[self.event.drive.edges[:-1]], time[switchings(self.event)]
        before = np.searchsorted(steps, starts - _AFTER_SWITCHING)
        return before == np.searchsorted(steps, starts + _AFTER_SWITCHING / 4)


def _misread(outputs: Floats, gain: complex) -> Floats:
    """Apply the instruments' gain to P + jQ, the first two columns."""
    power = (outputs[:, 0] + 1j * outputs[:, 1]) * gain
    return np.column_stack([power.real, power.imag, outputs[:, 2:]])
