"""Why a sample is not trusted. A cause is one `Kind` plus a bit for each suspect channel."""

from enum import IntEnum

SUSPECT_U, SUSPECT_PHI, SUSPECT_P, SUSPECT_Q = (1 << bit for bit in range(4))  # then δ and ω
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
}


def channels(code: int) -> tuple[str, ...]:
    """Return the suspect channels of a cause."""
    return tuple(name for bit, name in enumerate(_CHANNELS) if code >> bit & 1)


def describe(code: int) -> str:
    """Word a cause, as in "p, q: frozen at one value". No cause is the empty string."""
    if not code:
        return ""
    words, suspects = _WORDS[Kind(code & ~SUSPECTS)], channels(code)
    return f"{', '.join(suspects)}: {words}" if suspects else words


def parse(cause: str) -> tuple[tuple[str, ...], str]:
    """Split the words of a cause into its suspect channels and the rest."""
    suspects, _, words = cause.rpartition(": ")
    return tuple(filter(None, suspects.split(", "))), words
