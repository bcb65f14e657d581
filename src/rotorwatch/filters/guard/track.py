"""Read a track: one belief about the machine, with the controller models that it drives."""

from rotorwatch._base.compiled import Record, inline
from rotorwatch.filters.cubature import DELTA, ED_PRIME, EQ_PRIME, OMEGA
from rotorwatch.filters.guard.state import (
    DETAILED_SIZE,
    EF_FAST,
    EF_SLOW,
    PHI,
    PSI_KD,
    PSI_KQ,
    TM,
    U,
)
from rotorwatch.machine.generator import Rotor, Stator, stator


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
    return track.tm_model + mean[TM], track.ef_model + mean[EF_SLOW] + mean[EF_FAST]


@inline
def rotor_slope(track: Record, machine: Record) -> float:
    """Return the estimated dδ/dt."""
    return machine.omega_base * (track.mean[OMEGA] - 1)
