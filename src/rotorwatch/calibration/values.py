"""The values that a calibration may move, and the machine that goes with any choice of them.

A value's *shift* is the logarithm of its new size over its old one, so a relative tolerance is
the standard deviation of its shift.
"""

import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from rotorwatch.models.library import ROLES, Controller, Seconds
from rotorwatch.models.parameters import Machine
from rotorwatch.models.tolerance import with_defaults
from rotorwatch.recording.samples import Floats

MACHINE = "machine"
PARTS = (MACHINE, "exciter", "governor")  # each gets a verdict; a stabilizer goes with its exciter
RATIO, PHASE, FIELD_SCALE = "ratio error", "phase error", "scale of ef"
TAP, AUXILIARY = "tap", "auxiliary load"  # beyond what is stated; the second's shift is in pu

_CONTROLLER_TOLERANCE = 0.2  # where the machine file states none
_DATA_SHEET = with_defaults(None, typical=False)
# No real machine is its model: a reactance, for one, changes with the load. This share of a data
# sheet's tolerance stays, however many events there are.
_MODEL_ERROR = 0.2
_SLIP = 2.5  # data-sheet tolerances; the size of an error that comes from a mistake
_SHORTEST_LAG = 0.1  # s; a PMU's own filter hides a controller's shorter ones
_SECONDS = get_args(Seconds)[1].metadata
_LIKE_THE_FIELD = ("xd", "td0_prime", "s10", "s12", "xq")  # Xq acts much as saturation does
# Data that gives a pair the same value describes a model in which they are one.
_ONE_IF_EQUAL = (("xd_subtransient", "xq_subtransient"), ("xq", "xq_prime"))
# Each larger value before its smaller ones, so that one pass puts them all in order.
_ORDERED = (
    ("xd", "xq"),
    ("xd", "xd_prime"),
    ("xq", "xq_prime"),
    ("xd_prime", "xd_subtransient"),
    ("xq", "xq_subtransient"),
    ("xq_prime", "xq_subtransient"),
    ("td0_prime", "td0_subtransient"),
)
_SHARE_OF_ROOM = 0.95  # of the gap within such a pair that may close; a winding needs some


@dataclass(frozen=True)
class Value:
    """One number to fit. It scales all its `keys`, which are those of `role` or of the machine.

    A value with no keys belongs to the instruments: it is fitted, and not kept.
    """

    name: str
    tolerance: float
    keys: tuple[str, ...] = ()
    role: str | None = None
    masked: bool = False  # an unknown field voltage can imitate much of its effect
    is_gain: bool = False

    @property
    def part(self) -> str | None:
        """The one of `PARTS` that it belongs to."""
        if not self.keys:
            return None
        return "exciter" if self.role == "stabilizer" else self.role or MACHINE

    @property
    def usual_tolerance(self) -> float:
        """That of a data sheet, whatever the machine file states."""
        return _CONTROLLER_TOLERANCE if self.role else _DATA_SHEET.get(self.name) or self.tolerance

    @property
    def model_error(self) -> float:
        """The standard deviation within which a value is as right as the model can be."""
        return _MODEL_ERROR * self.usual_tolerance

    @property
    def slip(self) -> float:
        """The standard deviation of its shift if it is plainly wrong."""
        return max(_SLIP * self.usual_tolerance, self.tolerance)


def machine_keys(machine: Machine) -> list[str]:
    """Return the machine's own parameters that have a tolerance above zero."""
    stated = vars(machine)
    return [k for k, share in machine.tolerances.items() if share and stated.get(k) is not None]


def fitted_values(machine: Machine, field_scale: float | None = None) -> list[Value]:
    """Return what there is to fit. `field_scale` is the tolerance of a recorded Ef's scale."""
    tolerances, stated = machine.tolerances, vars(machine)
    groups: dict[str, tuple[str, ...]] = {k: (k,) for k in machine_keys(machine) if stated[k] > 0}
    pairs = [pair for pair in _ONE_IF_EQUAL if stated[pair[0]] == stated[pair[1]]]
    # Events stay near rated flux, so they show the height of the saturation curve, not its shape.
    for first, second in (*pairs, ("s10", "s12")):
        if first in groups and second in groups:
            groups[first] += groups.pop(second)
    masked = () if field_scale or machine.exciter else _LIKE_THE_FIELD
    values = [Value(k, tolerances[k], keys, masked=k in masked) for k, keys in groups.items()]
    for role in ROLES:
        if controller := stated[role]:
            own = dict.fromkeys((*controller.gains, *_main_lags(controller)), _CONTROLLER_TOLERANCE)
            own |= getattr(machine.tolerance, role, None) or {}
            values += [
                Value(f"{role}.{key}", share, (key,), role, is_gain=key in controller.gains)
                for key, share in own.items()
                if share and isinstance(size := getattr(controller, key, None), float) and size
            ]
    # The power passes through two instrument transformers.
    errors = {RATIO: tolerances["ratio_error"], PHASE: math.radians(tolerances["phase_error"])}
    values += [Value(name, math.sqrt(2) * size) for name, size in errors.items() if size]
    unstated = zip((TAP, AUXILIARY), machine.step_up_errors, strict=True)
    values += [Value(name, size) for name, size in unstated if size]
    if field_scale:
        values.append(Value(FIELD_SCALE, field_scale))
    return values


def _main_lags(controller: Controller) -> list[str]:
    """Return the keys of the time constants that are long enough to show in a recording."""
    return [
        key
        for key, field in type(controller).model_fields.items()
        # An exciter's `te` and a dashpot's `tr` may not be zero, and so have another type.
        if (field.metadata == _SECONDS or key in ("te", "tr"))
        and getattr(controller, key) >= _SHORTEST_LAG
    ]


def shifted(machine: Machine, values: list[Value], shifts: Floats, digits: int = 17) -> Machine:
    """Return the machine with each value times exp(its shift), to so many digits."""
    own: dict[str, Any] = {}
    for value, shift in zip(values, shifts.tolist(), strict=True):
        if shift:
            table = own.get(value.role, getattr(machine, value.role)) if value.role else machine
            sizes = {key: getattr(table, key) * math.exp(shift) for key in value.keys}
            sizes = {key: float(f"{size:.{digits}g}") for key, size in sizes.items()}
            own |= {value.role: table.model_copy(update=sizes)} if value.role else sizes
    return machine.model_copy(update=own)


def without(machine: Machine, roles: tuple[str, ...]) -> Machine:
    """Return the machine with no model of these controllers."""
    return machine.model_copy(update=dict.fromkeys(roles))


def in_order(machine: Machine, values: list[Value], shifts: Floats) -> Floats:
    """Return the nearest shifts that leave a machine which can exist, with X'd below Xd and so on.

    A shift of zero stays zero, so a value that is left alone is not moved to make room.
    """
    shifts = shifts.copy()
    places = {k: i for i, value in enumerate(values) if not value.role for k in value.keys}
    leakage = [(key, "xl") for key in ("xd_prime", "xq", "xd_subtransient", "xq_subtransient")]
    for larger, smaller in (*_ORDERED, *leakage):
        high, low = getattr(machine, larger), getattr(machine, smaller)
        if not high or not low or low > high:
            continue
        room = _SHARE_OF_ROOM * math.log(high / low)
        up, down = (shifts[places[key]] if key in places else 0.0 for key in (larger, smaller))
        if (excess := down - up - room) > 0:
            share = abs(up) / (abs(up) + abs(down))
            for key, change in ((larger, share * excess), (smaller, (share - 1) * excess)):
                if change:
                    shifts[places[key]] += change
    return shifts


def tolerances_of(values: list[Value]) -> Floats:
    """Return the standard deviations of the shifts before any event is seen."""
    return np.array([value.tolerance for value in values])
