"""Powers that a concentrator or an attacker has filled with zeros."""

from rotorwatch._base.compiled import inline
from rotorwatch.estimation.causes import SUSPECT_P, SUSPECT_Q
from rotorwatch.estimation.guard import tuning as t
from rotorwatch.estimation.guard.innovation import Innovation
from rotorwatch.estimation.guard.phasors import norm


@inline
def zero_filled(power: complex, seen: Innovation, noise: float, before: complex) -> int:
    """Return the powers that are exactly zero where the machine's are not.

    A breaker that opens gives zeros too, but the voltage then steps so that most of the power
    `before` is predicted to go.
    """
    zeros = (SUSPECT_P if power.real == 0 else 0) | (SUSPECT_Q if power.imag == 0 else 0)
    expected = seen.miss.real**2 * (power.real == 0) + seen.miss.imag**2 * (power.imag == 0)
    is_opening = power == 0 and expected < t.UNDONE**2 * norm(before)
    return zeros if expected > t.SURPRISE * noise + t.NO_CURRENT**2 and not is_opening else 0
