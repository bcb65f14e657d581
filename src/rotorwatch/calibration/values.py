"""The values that a calibration may move, and the machine that goes with any choice of them.

A value's *shift* is the logarithm of its new size over its old one, so a relative tolerance is
the standard deviation of its shift.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.models.parameters import Machine
from rotorwatch.recording.samples import Floats

ROLES = ("governor", "exciter", "stabilizer")
GAIN_TOLERANCE = 0.2  # a machine file states none for its controllers
RATIO, PHASE, FIELD_SCALE = "ratio error", "phase error", "scale of ef"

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
        gains = (key for key in getattr(stated[role], "gains", ()) if getattr(stated[role], key))
        values += [Value(f"{role}.{key}", GAIN_TOLERANCE, (key,), role) for key in gains]
    # The power passes through two instrument transformers.
    errors = {RATIO: tolerances["ratio_error"], PHASE: math.radians(tolerances["phase_error"])}
    values += [Value(name, math.sqrt(2) * size) for name, size in errors.items() if size]
    if field_scale:
        values.append(Value(FIELD_SCALE, field_scale))
    return values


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
