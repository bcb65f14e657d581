"""The signals that a stabilizer may listen to, by the vendors' codes."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from rotorwatch.models.blocks import lag, washout
from rotorwatch.models.equations import Sensed, equation

_SPEED, _FREQUENCY, _ELECTRICAL_POWER, _ACCELERATING_POWER, _VOLTAGE, _VOLTAGE_RATE = range(1, 7)


def _modelled(code: int) -> int:
    if code == _VOLTAGE_RATE:
        raise ValueError("input 6, the rate of the voltage, is not modelled")
    return code


Input = Annotated[int, Field(ge=0, le=_VOLTAGE_RATE), AfterValidator(_modelled)]  # 0 is none


def input_remarks(model: str, codes: Iterable[int], buses: Iterable[int]) -> Iterator[str]:
    """Say which inputs have another standing in for them."""
    if _FREQUENCY in codes:
        yield f"Speed stands in for {model.upper()}'s frequency input at {{units}}."
    if any(buses):
        yield f"The unit's own bus stands in for {model.upper()}'s remote one at {{units}}."


@equation
def listen(code: float, at: Sensed, tm: float) -> float:
    """Return the signal of this code."""
    if _SPEED <= code <= _FREQUENCY:
        return at.omega - 1
    if code == _ELECTRICAL_POWER:
        return at.te
    if code == _ACCELERATING_POWER:
        return tm - at.te
    return at.u if code == _VOLTAGE else 0.0


@equation
def washout_or_lag(
    state: float, signal: float, lead: float, t: float, h: float
) -> tuple[float, float]:
    """s lead / (1 + sT), where a zero `lead` makes the numerator 1, as in PSS/E."""
    return washout(state, signal, lead, t, h) if lead > 0 else lag(state, signal, t, h)
