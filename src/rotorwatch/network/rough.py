"""Machine data as a plant has it: each value somewhat off."""

import math
from collections.abc import Mapping

from pydantic import ValidationError

from rotorwatch._base.errors import InputError
from rotorwatch.models.parameters import Machine, Machines
from rotorwatch.recording.samples import random_stream
from rotorwatch.recording.table import as_machines

LARGEST_FACTOR = 5.0  # on the tolerances; a time constant is then often off fourfold

_MOST_DRAWS = 1000  # a machine whose values lie close together needs about ten
_DRAWN_WITH = {"s12": "s10"}  # the two points of one curve are off together


def roughen(
    machines: Mapping[str, Machine] | Machine, factor: float = 1.0, *, seed: int = 0
) -> Machines:
    """Return the machines with each parameter off by `factor` times its tolerance, at random.

    The errors are log-normal, and are drawn again until the values are physically possible. A
    machine's errors depend only on its name and the seed. Ratings and controllers stay exact.
    """
    given = as_machines(machines)
    check_roughness(factor)
    rough = (roughen_one(machine, factor, seed) for machine in given.values())
    return Machines(rough, given.remarks, given.base_mva)


def check_roughness(factor: float) -> None:
    """Refuse a factor that is out of range."""
    if not 0 <= factor <= LARGEST_FACTOR:
        raise InputError(
            f"the roughness is a factor on the tolerances, from 0 to {LARGEST_FACTOR:g}, "
            f"not {factor:g}. With 1, the values are as far off as a data sheet's."
        )


def roughen_one(machine: Machine, factor: float, seed: int) -> Machine:
    """Roughen one machine."""
    if not factor:
        return machine
    values = dict(machine)
    shares = {key: share for key, share in sorted(machine.tolerances.items()) if key in values}
    random = random_stream(seed, machine.name, "machine data")
    for _ in range(_MOST_DRAWS):
        draws = dict(zip(shares, random.standard_normal(len(shares)), strict=True))
        changed = {
            key: values[key] * math.exp(factor * share * draws[_DRAWN_WITH.get(key, key)])
            for key, share in shares.items()
            if values[key] and share
        }
        try:
            Machine.model_validate(values | changed)
        except ValidationError:
            continue
        return machine.model_copy(update=changed)
    raise InputError(
        f"generator '{machine.name}': {factor:g} times its tolerances gives no possible machine. "
        "Lower the roughness."
    )
