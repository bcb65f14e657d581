"""Put a controller of any model in a record of one size, and call its equations from there.

Each model is compiled by itself when a machine first has it, and a slot holds the addresses of
that code. So a kernel is compiled once for all models, and a user waits only for their own.
The addresses hold within one process: send another the machine, never its record.
"""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch._base.compiled.intrinsics import address_of
from rotorwatch.models.equations import Sensed
from rotorwatch.models.library import MODELS, Base, Controller

# Room for the largest models, WSIEG1 and PSS2B. A model that needs more raises an error.
_MOST_VALUES, _MOST_STATES = 40, 20

# `model` is 0 for none. `voltage_gain` is about how far an exciter moves Ef within a second for
# a unit of voltage error.
_HEAD = [
    ("model", np.int64),
    ("settle", np.uint64),
    ("step", np.uint64),
    ("voltage_gain", np.float64),
]
# `offset` is the part of the output at rest that the model cannot give, and `widened` how far
# the unit then lay outside a limit, in pu.
_STATE_HEAD = [("set_point", np.float64), ("offset", np.float64), ("widened", np.float64)]

SLOT = np.dtype([*_HEAD, ("values", np.float64, (_MOST_VALUES,))], align=True)
SLOT_STATE = np.dtype([*_STATE_HEAD, ("values", np.float64, (_MOST_STATES,))], align=True)

_SENSED = Sensed(*[0.0] * len(Sensed._fields))
_STEP_NUMBERS = {"governor": 1, "exciter": 2, "stabilizer": 2}  # h, after any input signal


def fill_slots(
    slots: NDArray[np.void], role: str, tables: Sequence[Controller | None], bases: Sequence[Base]
) -> None:
    """Write each machine's controller of one role into its slot."""
    for row, (table, base) in enumerate(zip(tables, bases, strict=True)):
        if table is not None:
            values = numbers(table, base)
            gain = values.pop("voltage_gain", 0.0)
            addresses = _addresses(role, type(table), tuple(values))
            padding = [0.0] * (_MOST_VALUES - len(values))
            model = 1 + MODELS[role].index(table.model)
            slots[row] = (model, *addresses, gain, [*values.values(), *padding])


def numbers(table: Controller, base: Base) -> dict[str, float]:
    """Return all that a model's equations read."""
    values = vars(table) | table.derived(base)
    del values["model"]
    return values


@functools.cache
def _addresses(role: str, table: type[Controller], keys: tuple[str, ...]) -> tuple[int, int]:
    """Compile a model's `settle` and `step`, or load them from the cache."""
    entries = (entry.partition("*") for entry in table.states.split())
    states = [(name, np.float64, (int(size),) if size else ()) for name, _, size in entries]
    values = [(key, np.float64) for key in keys]
    slot = _view(SLOT, [*_HEAD, *values], table)
    records = (slot, _view(SLOT_STATE, [*_STATE_HEAD, *states], table), _SENSED)
    module = sys.modules[table.__module__]
    return (
        address_of(module.settle, *records, 0.0),
        address_of(module.step, *records, *[0.0] * _STEP_NUMBERS[role]),
    )


def _view(slot: np.dtype[np.void], fields: list[Any], table: type[Controller]) -> Any:
    """Return the type as which a model sees a slot."""
    if np.dtype(fields).itemsize > slot.itemsize:
        raise TypeError(f"{table.__name__} does not fit a slot. Raise the sizes in {__name__}.")
    # Numba warns if one record type starts with all of another, so each ends in a field of its own.
    return np.dtype([*fields, (table.__module__, np.float64)], align=True)
