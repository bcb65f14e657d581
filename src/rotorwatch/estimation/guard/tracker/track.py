"""A track: one belief about the machine, with the models and the wander that go with it."""

import functools

import numpy as np

from rotorwatch._base.compiled import Record, inline
from rotorwatch.estimation.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA, belief_fields
from rotorwatch.estimation.guard.tracker.process_noise import PROCESS_NOISE
from rotorwatch.models.controllers import CONTROLLER_STATE
from rotorwatch.models.generator import Rotor, Stator, stator
from rotorwatch.models.records import floats

# The components of a belief, after δ, ω, E'q and E'd.
TM, EF_SLOW, EF_FAST = 4, 5, 6  # what the controller models, if any, leave unexplained
EF_CREEP = 7  # pu/s; an integrating regulator's model ramps while its set point is off
DAMPER_D, DAMPER_Q = 8, 9  # fast current that the model lacks, as a share of what it has
U, PHI = 10, 11  # the true voltage at the last sample
P, Q = 12, 13  # the powers that it gives; during a prediction, the next U and φ
PSI_KD, PSI_KQ = 14, 15  # in the detailed model only
TWO_AXIS_SIZE, DETAILED_SIZE = 14, 16

_INPUT = np.dtype(floats("value is_recorded"))  # Tm or Ef, as its model or its record gives it
# The recent fast change of the current, and the variance that the dampers' picture leaves over.
_DAMPERS = np.dtype(floats("fast_d fast_q echo"))
_SET_POINTS = np.dtype(
    [
        *floats("are_set set_at gain creep"),
        *floats(
            "governor_widened exciter_widened"
        ),  # pu; the most that the unit lay outside limits
        *floats("count time phi time_square time_phi"),  # a line through φ, while at rest
    ]
)


@functools.cache
def track_dtype(detailed: bool) -> np.dtype[np.void]:
    """Return the record type of a track."""
    return np.dtype(
        [
            *belief_fields(DETAILED_SIZE if detailed else TWO_AXIS_SIZE),
            ("controllers", CONTROLLER_STATE),
            ("tm", _INPUT),
            ("ef", _INPUT),
            ("dampers", _DAMPERS),
            ("set_points", _SET_POINTS),
            ("process_noise", PROCESS_NOISE),
            ("predicted", np.complex128),
            # The speed as predicted, and the corrections that the controllers have yet to hear.
            *floats("omega_predicted omega_unheard"),
        ]
    )


@inline
def is_detailed(track: Record) -> bool:
    """Whether the track has damper states. The compiler knows, and drops the other branch."""
    return len(track.mean) == DETAILED_SIZE


@inline
def rotor_rows(track: Record) -> tuple[int, int, int, int, int, int]:
    """Return the components that make up a `Rotor`. With no dampers the last two are unread."""
    kd, kq = (PSI_KD, PSI_KQ) if is_detailed(track) else (EQ_PRIME, ED_PRIME)
    return DELTA, OMEGA, EQ_PRIME, ED_PRIME, kd, kq


@inline
def mean_rotor(track: Record) -> Rotor:
    """Return the estimated states."""
    mean, k = track.mean, rotor_rows(track)
    return Rotor(mean[k[0]], mean[k[1]], mean[k[2]], mean[k[3]], mean[k[4]], mean[k[5]])


@inline
def mean_stator(track: Record, machine: Record) -> Stator:
    """Return the stator at the estimated states and voltage."""
    return stator(machine, mean_rotor(track), track.mean[U], track.mean[PHI], is_detailed(track))


@inline
def inputs(track: Record) -> tuple[float, float]:
    """Return the estimated Tm and Ef."""
    mean = track.mean
    return track.tm.value + mean[TM], track.ef.value + mean[EF_SLOW] + mean[EF_FAST]


@inline
def rotor_slope(track: Record, machine: Record) -> float:
    """Return the estimated dδ/dt."""
    return machine.omega_base * (track.mean[OMEGA] - 1)
