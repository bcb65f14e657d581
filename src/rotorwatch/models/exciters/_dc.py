"""The DC commutator exciter, which most DC models share but for its limits.

e ─>(+)─>│(1+s tc)/(1+s tb)│─>│ka/(1+s ta)│[vrmin, vrmax]─>│1/(s te + ke + SE)│─┬─> Ef
     └──────────────────────── − <──│s kf/(1+s tf)│<────────────────────────────┘

As in PSS/E, a zero vrmax and a zero ke are worked out. The limits are then ± the VR that holds
the upper saturation point, and ke leaves VR at a tenth of vrmax at rest.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

from pydantic import NonNegativeFloat, PositiveFloat

from rotorwatch.models.blocks import widened
from rotorwatch.models.equations import Record, Sensed, equation
from rotorwatch.models.exciters._regulator import (
    REGULATOR_STATES,
    Line,
    amplifier_line,
    amplify,
    closed_gain,
    rate_feedback,
    settle_amplifier,
    voltage_error,
    watch,
)
from rotorwatch.models.exciters._rotating import (
    SATURATION,
    Saturating,
    field_load,
    move_voltage,
    response,
)
from rotorwatch.models.library import Base, Seconds

REGULATOR = "tr ka ta tb tc vrmax vrmin ke te kf"
ORDER = f"{REGULATOR} tf switch {SATURATION}"
_RESTING_SHARE = 0.1  # of vrmax, where the rheostat of a self-excited exciter leaves VR
_LEAST_FIELD = 0.5  # pu; an Ef below any running unit's, for which ke would have no bound


class DcExciter(Saturating):
    """The keys that the DC exciters share."""

    gains: ClassVar[tuple[str, ...]] = ("ka", "kf")
    limits = (("vrmin", "vrmax"),)
    states = f"{REGULATOR_STATES} ke floor voltage"

    tr: Seconds
    ka: PositiveFloat
    ta: Seconds
    vrmax: float
    vrmin: float
    ke: float
    te: PositiveFloat
    kf: NonNegativeFloat
    tf: Seconds
    switch: float = 0.0

    def derived(self, base: Base) -> dict[str, float]:
        values = {key: getattr(self, key, 0.0) for key in ("tb", "tc", "tf2")}
        forward = self.ka * (1 + values["tc"]) / (1 + values["tb"]) / (1 + self.te)
        values["voltage_gain"] = closed_gain(forward, self.kf, self.tf)
        if self.vrmax == 0:
            values["vrmax"] = self._ceiling() or math.inf
            values["vrmin"] = -values["vrmax"]
        return super().derived(base) | values

    def remarks(self) -> Iterator[str]:
        name = self.model.upper()
        if self.vrmax:
            yield from super().remarks()
        elif self._ceiling():
            yield f"{name} at {{units}} has vrmax = 0, so its limits come from its saturation."
        else:
            yield f"{name} at {{units}} has vrmax = 0 and no saturation, so it has no limits."
        if self.ke == 0:
            yield f"{name} at {{units}} has ke = 0, so that is worked out from the operating point."

    def _ceiling(self) -> float:
        voltage, saturation = max((self.e1, self.se1), (self.e2, self.se2))
        return (saturation + max(self.ke, 0.0)) * voltage if saturation else 0.0


class CompensatedDcExciter(DcExciter):
    """One with a lead-lag. Only PSLF has `tf2`, a second lag of the rate feedback."""

    tb: Seconds
    tc: Seconds
    tf2: Seconds = 0.0


@equation
def settle_dc(e: Record, state: Record, at: Sensed, ef: float, supply: float, floor: float) -> None:
    """Put the exciter at rest. `supply` scales the regulator's limits, and Ef is above `floor`."""
    state.ke = e.ke
    if e.ke == 0:
        resting = _RESTING_SHARE * e.vrmax if e.vrmax < math.inf else 0.0
        state.ke = (resting - field_load(e, 0.0, ef)[0]) / max(ef, _LEAST_FIELD)
    state.voltage, regulator = ef, field_load(e, state.ke, ef)[0]
    state.low, state.high = widened(state, e.vrmin, e.vrmax, regulator / supply)
    state.floor, _ = widened(state, floor, ef, ef)
    settle_amplifier(e, state, at, regulator, ef)


@equation
def step_dc(e: Record, state: Record, at: Sensed, vs: float, supply: float, h: float) -> float:
    """Return the exciter's voltage."""
    error = voltage_error(e, state, at, h) + vs
    low, high = supply * state.low, supply * state.high
    free = amplifier_line(e, state, (error, 1.0), h)
    error -= rate_feedback(e, state, free, low, high, commutator_line(e, state, h), h)
    voltage = commutator(e, state, amplify(e, state, error, low, high, h), h)
    watch(e, state, voltage, h)
    return voltage


@equation
def commutator_line(e: Record, state: Record, h: float) -> Line:
    """Return the exciter's voltage against VR."""
    load, stiffness = field_load(e, state.ke, state.voltage)
    reach = response(e, stiffness, h)
    return state.voltage - reach * load, reach


@equation
def commutator(e: Record, state: Record, regulator: float, h: float) -> float:
    """Advance the exciter's voltage, and return its mean."""
    load, stiffness = field_load(e, state.ke, state.voltage)
    move = response(e, stiffness, h) * (regulator - load)
    return move_voltage(state, move, state.floor, math.inf)
