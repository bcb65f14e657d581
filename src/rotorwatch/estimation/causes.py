"""Why a sample is not trusted. A cause is one `Kind` plus a bit for each suspect channel."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled import inline

SUSPECT_U, SUSPECT_PHI, SUSPECT_P, SUSPECT_Q = (1 << bit for bit in range(4))  # then δ and ω
PHASORS = SUSPECT_U | SUSPECT_PHI | SUSPECT_P | SUSPECT_Q
SUSPECTS = 63
_CHANNELS = ("u", "phi", "p", "q", "delta", "omega")


class Kind(IntEnum):
    """The kinds of cause. Where several apply, the larger is reported."""

    CORRECTION = 1 << 6
    DIVERGED = 2 << 6
    DRIFT = 3 << 6
    INCONSISTENT = 4 << 6
    NO_VOLTAGE = 5 << 6
    POWER_OFFSET = 6 << 6
    VOLTAGE_OFFSET = 7 << 6
    CLOCK_STEP = 8 << 6
    IMPOSSIBLE = 9 << 6
    ZEROS = 10 << 6
    FROZEN = 11 << 6
    INVALID = 12 << 6
    ACCEPTED = 13 << 6
    REPLAYED = 14 << 6
    STILL_VOLTAGE = 15 << 6
    # From the check across generators.
    DISAGREE = 20 << 6
    APART = 21 << 6
    OTHER_TIME = 22 << 6
    UNANSWERED = 23 << 6
    LONE_VOLTAGE = 24 << 6
    # From the witnesses.
    UNSUPPORTED = 40 << 6
    SILENT = 41 << 6
    DISPUTED = 42 << 6
    MISPLACED = 43 << 6
    CONTRADICTED = 44 << 6


_WORDS = {
    Kind.CORRECTION: "the filter's correction is above the threshold D_J",
    Kind.DIVERGED: "the filter diverged and was started again",
    Kind.DRIFT: "drifting faster than the governor explains, as in a ramp attack or a runback",
    Kind.INCONSISTENT: "not consistent with the machine's physics",
    Kind.NO_VOLTAGE: "lost for over a second, so the estimate is coasting",
    Kind.POWER_OFFSET: "jumped while the voltage did not, and stayed offset",
    Kind.VOLTAGE_OFFSET: "jumped while the current did not",
    Kind.CLOCK_STEP: "jumped while the power did not, as in a clock step or a replay",
    Kind.IMPOSSIBLE: "outside any physical range",
    Kind.ZEROS: "zero-filled, or disconnected",
    Kind.FROZEN: "frozen at one value",
    Kind.INVALID: "the device marks its data invalid or unsynchronised",
    Kind.ACCEPTED: "a lasting offset is now taken as the new level; check the measurement",
    Kind.REPLAYED: "an exact repeat of earlier samples, as in a replay",
    Kind.STILL_VOLTAGE: "moved while the voltage stood still, which no grid allows",
    Kind.DISAGREE: "the generators disagree, and there is no majority to say which are wrong",
    Kind.APART: "left the other generators' angle with no change of power, as a wrong clock does",
    Kind.OTHER_TIME: "data of another time, which does not follow the grid's frequency",
    Kind.UNANSWERED: "power that the grid does not answer, as in a forged ramp of the current",
    Kind.LONE_VOLTAGE: "left the other generators' voltage while the current did not change",
    Kind.UNSUPPORTED: "the other PMUs that it rests on are doubted, so the estimate is coasting",
    Kind.SILENT: "its own PMU is silent, so the estimate rests on other PMUs",
    Kind.DISPUTED: "this PMU and another disagree, and nothing shows which is right",
    Kind.MISPLACED: "never agreed with the other PMUs, so the data or the placement may be wrong",
    Kind.CONTRADICTED: "contradicted by the other PMUs, and set aside",
}

# A drifting clock's cause has this bit, and in place of a kind the position of its rate here.
_DRIFTING = 1 << 14
_SPEEDS = np.r_[np.arange(1, 50) / 10, np.arange(10, 40) / 2, 20:100:2, 100:550:50]  # degrees/s
_RATES = np.r_[-_SPEEDS[::-1], _SPEEDS]


def drift_codes(rates: NDArray[np.floating]) -> NDArray[np.intp]:
    """Return the causes for clocks that drift at these rates, in degrees a second."""
    nearest = np.searchsorted(0.5 * (_RATES[1:] + _RATES[:-1]), rates)
    return _DRIFTING | nearest << 6 | SUSPECT_PHI


@inline
def graver(one: int, other: int) -> int:
    """Combine two causes: the graver kind, and the suspects of both."""
    return max(one, other) | (one | other) & SUSPECTS


def channels(code: int) -> tuple[str, ...]:
    """Return the suspect channels of a cause."""
    return tuple(name for bit, name in enumerate(_CHANNELS) if code >> bit & 1)


def describe(code: int) -> str:
    """Word a cause, as in "p, q: frozen at one value". No cause is the empty string."""
    if not code:
        return ""
    if code & _DRIFTING:
        rate = _RATES[(code ^ _DRIFTING) >> 6]
        return f"phi: the clock drifts by {rate:+g}° a second against the other generators"
    words, suspects = _WORDS[Kind(code & ~SUSPECTS)], channels(code)
    return f"{', '.join(suspects)}: {words}" if suspects else words


def parse(cause: str) -> tuple[tuple[str, ...], str]:
    """Split the words of a cause into its suspect channels and the rest."""
    suspects, _, words = cause.rpartition(": ")
    return tuple(filter(None, suspects.split(", "))), words
