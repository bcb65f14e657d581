"""What one event says about the values, once its unknowns are allowed for.

Near the present playback, the segments' means are linear in the shifts θ and the unknowns:

    residual = J θ + Σ size · A · weights,    so its covariance is C = Σ size² A Aᵀ.
"""

import cmath
import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from rotorwatch.calibration.events import LEAST_MOVEMENT, Event
from rotorwatch.calibration.hypotheses import Diverged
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
from rotorwatch.calibration.values import (
    AUXILIARY,
    FIELD_SCALE,
    PHASE,
    RATIO,
    TAP,
    Value,
    shifted,
    without,
)
from rotorwatch.models.library import ROLES
from rotorwatch.models.parameters import Machine
from rotorwatch.models.records import pack
from rotorwatch.recording.samples import Floats

CLOCK, CURRENT = "delta", "current"  # a step of the clock looks like a kick to the rotor's angle
# The least steps that count as damage, in rad and as a share. Smaller ones do little harm.
_DAMAGE = {CLOCK: math.radians(1.5), CURRENT: 0.03}
_BRIEF = 0.3  # s; over a longer segment, the swing after a step of the clock averages out
_SUSPECTED = 5.0  # times those, at which the size of a suspected step starts

_SET_POINTS = [KICKED["governor"], KICKED["exciter"]]
_LONGEST_STEP = 1 / 110  # s of the playback; regulators with lags of 20 ms need about this
_SHORTEST_STEP = 5e-4  # s; a winding that needs less is no winding of a machine
_LARGEST_RESIZING = 4.0  # factor in one round, so that the values can keep up
_STEP_SIGMAS = 5.5  # among some hundred instants, chance reaches about 3.5
_MOST_STEPS = 12
_STANDS_OUT = 0.9  # share of a move's variance that the event removes; 1 − 1/σ² at 3 σ
_ONE_MOVE = 1.0  # s within which steps of one set point are told as one
_FOLLOWING = 0.3  # s by which a first guess of the set point lags the voltage
_RUNAWAY = 2.0  # factor on the misfit with that guess
_AFTER_SWITCHING = 1.0  # s in which a misfit is the model's, and no set point is blamed
_SHOWING_ROUNDS = 2  # the few unknowns that are left act almost linearly
_AUXILIARY_POWER = 1 + 0.5j  # for each unit of its active part, as motors draw it
_JITTER = 1e-13  # of the covariance's diagonal, against rounding


class Candidate(NamedTuple):
    """One choice of the values, as the playback takes it."""

    record: NDArray[np.void]  # one packed machine
    power_gain: complex  # P + jQ as measured, over the true one
    field_scale: float
    step: float
    tap: float = 1.0  # the voltage as measured, over the true one
    auxiliary: complex = 0j  # the power that does not reach the PMU

    def behind_step_up(self, drive: Drive) -> Drive:
        """Return what the machine itself sees."""
        start = drive.start + np.array([0, 0, self.auxiliary.real, self.auxiliary.imag, 0])
        start[0] /= self.tap
        voltage, slope = drive.voltage / self.tap, drive.voltage_slope / self.tap
        return drive._replace(start=start, voltage=voltage, voltage_slope=slope)

    def at_pmu(self, outputs: Floats) -> Floats:
        """Return the outputs, less the auxiliaries' power."""
        return outputs - np.pad([self.auxiliary.real, self.auxiliary.imag], (0, len(OUTPUTS) - 2))


def candidates(machine: Machine, values: list[Value], choices: list[Floats]) -> list[Candidate]:
    """Pack each choice of shifts. All take the first one's time step, so they compare."""
    records = pack((shifted(machine, values, shifts) for shifts in choices), detailed=True)
    step = min(float(records["longest_step"][0]), _LONGEST_STEP)
    if not step >= _SHORTEST_STEP:
        raise Diverged
    names = [value.name for value in values]
    named = (dict(zip(names, shifts.tolist(), strict=True)) for shifts in choices)
    return [
        Candidate(
            records[k : k + 1],
            cmath.exp(complex(own.get(RATIO, 0), own.get(PHASE, 0))),
            math.exp(own.get(FIELD_SCALE, 0)),
            step,
            math.exp(own.get(TAP, 0)),
            own.get(AUXILIARY, 0) * _AUXILIARY_POWER,
        )
        for k, own in enumerate(named)
    ]


def plain_playback(
    event: Event, machine: Machine, values: list[Value], shifts: Floats, inputs: Floats
) -> Floats:
    """Play the voltage into the whole model, as a planner would, and return [sample, output].

    A recorded Tm or Ef is played in only where its controller has no model.
    """
    machine = machine if event.starts_at_rest else without(machine, ROLES)
    (candidate,) = candidates(machine, values, [shifts])
    record, step, drive = candidate.record, candidate.step, event.left_to(machine).drive
    drive = candidate.behind_step_up(drive)
    at_rest = played(record, drive._replace(edges=np.arange(2)), 0 * inputs[:1], step).samples[0]
    for name, scale in (("tm", 1.0), ("ef", candidate.field_scale)):
        if len(recorded := getattr(drive, name) * scale):
            offset = at_rest[OUTPUTS.index(name)] - recorded[: drive.edges[1]].mean()
            drive = drive._replace(**{name: recorded + offset * event.starts_at_rest})
    samples = candidate.at_pmu(played(record, drive, inputs, step).samples)
    return samples / np.where(np.array(OUTPUTS) == "ef", candidate.field_scale, 1.0)


class Step(NamedTuple):
    """A step that was found in a set point, or in the PMU's `CLOCK` or `CURRENT`."""

    of: str
    time: float
    size: float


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
        # Damage that comes with a disturbance gets past the alarms. Unless it is suspected from
        # the start, the values and the other unknowns cover for it before it can stand out.
        for sample in np.flatnonzero(switchings(event))[:1]:
            for state, least in _DAMAGE.items():
                self._add_step(state, int(np.searchsorted(edges, sample + 1)), _SUSPECTED * least)

    def samples(self, candidate: Candidate) -> Floats:
        """Return the playback as the instruments would read it: [sample, output]."""
        samples = played(*self._setting(candidate), self.kicks, candidate.step).samples
        return _misread(candidate.at_pmu(samples), candidate.power_gain)

    def shown(self, candidate: Candidate) -> Floats:
        """Return the playback with no unknown that could hide a model's error."""
        return self._aligned(candidate, self._set_point_unknowns()).samples(candidate)

    def inputs(self, candidate: Candidate) -> Floats:
        """Return the kicks of a plain playback: a test's steps, and a start that is not at rest."""
        kicks, event = np.zeros_like(self.kicks), self.event
        if not event.starts_at_rest:
            kicks[0] = self._aligned(candidate, []).kicks[0]
        elif steps := [u for u in self._set_point_unknowns() if u.shapes.keys() <= set(ROLES)]:
            # Their sizes must suit the controllers' models, which a recorded Tm or Ef bypasses.
            alone = Evidence(event.left_to(self._machine), self._machine, candidate)
            alone.kicks = self.kicks * np.isin(range(STATE_COUNT), _SET_POINTS)
            kicks[1:, _SET_POINTS] = alone._aligned(candidate, steps).kicks[1:, _SET_POINTS]
        return kicks

    def _set_point_unknowns(self) -> list[Unknown]:
        moves = (move for move in self._real_moves() if move[0] not in _DAMAGE)
        return [self.unknowns[self._moves[move]] for move in moves]

    def _aligned(self, candidate: Candidate, steps: list[Unknown]) -> "Evidence":
        plain = copy.copy(self)
        gain = abs(candidate.power_gain)
        plain.unknowns = [
            replace(u, size=u.shown * (gain if u.on_outputs else 1))
            for u in self.unknowns
            if u.shown
        ]
        plain.unknowns += steps
        for _ in range(_SHOWING_ROUNDS):
            plain.linearise(candidate, [], 1.0)
            plain.kicks = plain.likeliest_kicks(np.empty(0))
        return plain

    def set_point_moves(self) -> list[Step]:
        """Return the steps that were found in the controllers' set points."""
        return [step for step in self._steps() if step.of in ROLES]

    def damage(self) -> Step | None:
        """Return the first step of the clock or the current that no machine can have made."""
        # At a low load, a share of the current can be less than the model's own error.
        power = float(np.hypot(*self.event.drive.start[2:4]))
        least = _DAMAGE | {
            CURRENT: max(_DAMAGE[CURRENT], LEAST_MOVEMENT / max(power, LEAST_MOVEMENT))
        }
        found = (s for s in self._steps() if abs(s.size) > least.get(s.of, math.inf))
        return min(found, key=lambda step: step.time, default=None)

    def linearise(self, at: Candidate, nudged: list[Candidate], nudge: float) -> None:
        """Build the linear model at a candidate, given one more for each value, nudged."""
        self._responses = kick_responses(*self._setting(at), self.kicks, at.step, self._outputs)
        powers = (self._means * np.isin(OUTPUTS, ("p", "q")))[:, self._outputs]
        later = np.repeat(np.tri(len(powers)), powers.shape[1], axis=0)
        self._responses[CURRENT] = powers.reshape(-1, 1) * later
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
        pull = self._last_pull = self._pull(change)
        for unknown, spread in zip(self.unknowns, self._spreads, strict=True):
            expected = float(np.vdot(self._precision, spread))
            factor = (
                math.sqrt(max(float(pull @ spread @ pull), 0) / expected) if expected > 0 else 1.0
            )
            factor = min(max(factor, 1 / _LARGEST_RESIZING), _LARGEST_RESIZING)
            unknown.size = min(max(unknown.size * factor, unknown.least), unknown.most)
        self._invert()

    def find_step(self, change: Floats) -> bool:
        """Add the step that best explains what is left, if one stands out."""
        if len(self._moves) >= _MOST_STEPS:
            return False
        pull, calm = self._pull(change), self._away_from_switching()
        best = (_STEP_SIGMAS, "", 0, 0.0)
        for state in (*self._set_points(), *_DAMAGE):
            response = self._responses[state]
            precision = np.maximum(((self._precision @ response) * response).sum(axis=0), 1e-30)
            sigmas = abs(pull @ response) / np.sqrt(precision)
            sigmas *= sigmas / np.sqrt(precision) > _DAMAGE[state] if state in _DAMAGE else calm
            sigmas *= self._can_step(state)
            sigmas[[k for moved, k in self._moves if moved == state]] = 0
            k = int(sigmas.argmax())
            found = (float(sigmas[k]), state, k, float(sigmas[k] / math.sqrt(precision[k])))
            best = found if found[0] > best[0] else best
        _, state, k, size = best
        if not state:
            return False
        self._add_step(state, k, size)
        self._spreads.append(self._spread(self.unknowns[-1]))
        self._invert()
        return True

    def likeliest_kicks(self, change: Floats) -> Floats:
        """Return the kicks that best explain what is left, if the shifts change so."""
        pull, kicks = self._pull(change), np.zeros_like(self.kicks)
        for unknown in self.unknowns:
            for state in () if unknown.on_outputs else unknown.shapes:
                if state in KICKED:
                    kicks[:, KICKED[state]] += self._likeliest(unknown, state, pull)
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

    def _add_step(self, state: str, k: int, size: float) -> None:
        # The step falls between the starts of two segments, and is shared among them.
        shapes = {state: np.diag(self._can_step(state))[:, max(k - 1, 0) : k + 2]}
        self._moves[state, k] = len(self.unknowns)
        self.unknowns.append(Unknown("step", shapes, size / 1e3, size, size * 30))

    def _can_step(self, state: str) -> Floats:
        """Return 1 for each segment at whose start this state may step, or else 0."""
        time, edges = self.event.time, self.event.drive.edges
        possible = np.ones(len(self.kicks), bool)
        if state in _DAMAGE:  # before any switching, the alarms would have caught it
            possible &= np.cumsum(switchings(self.event))[edges[1:] - 1] > 0
        if state == CLOCK:
            possible &= time[edges[1:] - 1] - time[edges[:-1]] < _BRIEF
        return possible.astype(float)

    def _likeliest(self, unknown: Unknown, state: str, pull: Floats) -> Floats:
        shape = unknown.shapes[state]
        return unknown.size**2 * shape @ (pull @ self._responses[state] @ shape)

    def _steps(self) -> list[Step]:
        """Return the real moves, with those that follow each other closely told as one."""
        starts, steps = self.event.time[self.event.drive.edges[:-1]], list[Step]()
        for state, k in self._real_moves():
            unknown = self.unknowns[self._moves[state, k]]
            size = float(self._likeliest(unknown, state, self._last_pull).sum())
            if steps and steps[-1].of == state and starts[k] - steps[-1].time <= _ONE_MOVE:
                steps[-1] = steps[-1]._replace(size=steps[-1].size + size)
            else:
                steps.append(Step(state, float(starts[k]), size))
        return steps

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
        drive = drive._replace(start=start, ef=drive.ef * candidate.field_scale)
        return record, candidate.behind_step_up(drive)

    def _misfit(self, candidate: Candidate, kicks: Floats) -> Floats:
        means = played(*self._setting(candidate), kicks, candidate.step).means[:, 0]
        means[:, OUTPUTS.index("ef")] /= candidate.field_scale
        return (self._means - _misread(candidate.at_pmu(means), candidate.power_gain))[
            :, self._outputs
        ].ravel()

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
