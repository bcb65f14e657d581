"""Pack a machine's parameters into the record that compiled code reads."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rotorwatch.models.blocks import quadratic_through
from rotorwatch.models.library import ROLES, Base
from rotorwatch.models.parameters import Machine, Transformer
from rotorwatch.models.slots import SLOT, fill_slots


class Model(IntEnum):
    """The `model` of an empty slot. Any other number is a model's place in its list."""

    NONE = 0


def floats(names: str) -> list[tuple[Any, ...]]:
    """Return record fields of type float, from names set apart by spaces."""
    return [(name, np.float64) for name in names.split()]


MACHINE = np.dtype(
    [
        *floats("frequency omega_base h d xd xq xd_prime xq_prime xl td0_prime tq0_prime"),
        *floats("td0_subtransient tq0_subtransient gamma_d gamma_q kappa_d kappa_q"),
        *floats("r_transformer x_transformer"),
        # Between the internal voltage and the PMU: the stator and the transformer together.
        *floats("r_series xd_series xq_series"),
        *floats("saturation_start saturation_gain saturation_exponent saturation_q_share"),
        ("longest_step", np.float64),  # s, that RK4 takes accurately
        ("gensal", np.int64),  # only the d axis saturates, and with E'q
        *((role, SLOT) for role in ROLES),
    ],
    align=True,
)

_NO_TRANSFORMER = Transformer.model_construct(r=0.0, x=0.0)
_STEP_IN_TIME_CONSTANTS = 1.5  # RK4 is stable to 2.78, and within 5 % of the decay up to here
_STEP_IN_SWING_RADIANS = 0.5  # RK4 then loses 1e-4 of the swing's amplitude a step


def is_detailed(machine: Machine) -> bool:
    """Whether the data holds more than the two-axis model: damper windings or saturation."""
    return machine.has_dampers or machine.s12 > 0


def pack(machines: Iterable[Machine], *, detailed: bool) -> NDArray[np.void]:
    """Return a `MACHINE` record for each machine, reduced to two axes unless `detailed`.

    The records hold addresses of compiled code, so they serve this process only.
    """
    listed = list(machines)
    records = np.zeros(len(listed), MACHINE)
    fields = [_generator_fields(machine, detailed) for machine in listed]
    for key in set().union(*fields):
        records[key] = [own.get(key, 0) for own in fields]
    bases = [Base(machine.unit_mva or machine.mva, machine.frequency) for machine in listed]
    for role in ROLES:
        fill_slots(records[role], role, [getattr(machine, role) for machine in listed], bases)
    return records


def _generator_fields(machine: Machine, detailed: bool) -> dict[str, float]:
    m = machine
    transformer = m.transformer or _NO_TRANSFORMER
    # A salient pole's one q-axis winding obeys the two-axis equation for E'd.
    xq_prime = m.xq_prime or m.xq_subtransient or m.xq
    tq0_prime = m.tq0_prime or m.tq0_subtransient or math.inf
    dampers = detailed and m.has_dampers
    xd_inner = (dampers and m.xd_subtransient) or m.xd_prime
    xq_inner = (dampers and m.xq_subtransient) or xq_prime
    td0_inner = (dampers and m.td0_subtransient) or m.td0_prime
    tq0_inner = (dampers and m.tq0_subtransient) or tq0_prime
    xd_series, xq_series = xd_inner + transformer.x, xq_inner + transformer.x
    omega_base = 2 * math.pi * m.frequency
    saturation = _saturation_fields(m) if detailed and m.s12 > 0 else {}
    steepness = 1 + (1.2 * m.s12 - m.s10) / 0.2 if saturation else 1  # of field against flux
    gamma_d, kappa_d = _damper(m.xd_prime, xd_inner, m.xl)
    gamma_q, kappa_q = _damper(xq_prime, xq_inner, m.xl)
    fastest_winding = min(
        (m.td0_prime if _is_gensal(m) else min(m.td0_prime, tq0_prime)) / steepness,
        m.td0_prime * xd_series / (m.xd + transformer.x),
        tq0_prime * (xq_prime + transformer.x) / (m.xq + transformer.x),
        td0_inner * xd_series / (m.xd_prime + transformer.x),
        tq0_inner * xq_series / (xq_prime + transformer.x),
        2 * m.h / m.d if m.d else math.inf,
    )
    swing = math.sqrt(omega_base / (2 * m.h * min(xd_series, xq_series)))
    fields = {key: getattr(m, key) for key in ("frequency", "d", "xd", "xq", "xl")}
    fields |= {
        "omega_base": omega_base,
        "h": math.inf if m.infinite_bus else m.h,
        "xd_prime": m.xd_prime,
        "xq_prime": xq_prime,
        "td0_prime": m.td0_prime,
        "tq0_prime": tq0_prime,
        "td0_subtransient": td0_inner,
        "tq0_subtransient": tq0_inner,
        "gamma_d": gamma_d,
        "gamma_q": gamma_q,
        "kappa_d": kappa_d,
        "kappa_q": kappa_q,
        "r_transformer": transformer.r,
        "x_transformer": transformer.x,
        "r_series": m.ra + transformer.r,
        "xd_series": xd_series,
        "xq_series": xq_series,
        "gensal": _is_gensal(m),
        "longest_step": min(
            _STEP_IN_TIME_CONSTANTS * fastest_winding, _STEP_IN_SWING_RADIANS / swing
        ),
    }
    return fields | saturation


def _is_gensal(m: Machine) -> bool:
    """A salient pole with the exponential curve is GENSAE, which saturates as a round rotor."""
    return m.is_salient and m.saturation == "quadratic"


def _damper(x_prime: float, x_inner: float, xl: float) -> tuple[float, float]:
    """Return γ and κ of one axis."""
    if x_inner == x_prime:
        return 1.0, 0.0
    return (x_inner - xl) / (x_prime - xl), (x_prime - x_inner) / (x_prime - xl) ** 2


def _saturation_fields(m: Machine) -> dict[str, float]:
    fields = {"saturation_q_share": 0.0 if _is_gensal(m) else (m.xq - m.xl) / (m.xd - m.xl)}
    if m.saturation == "exponential":
        exponent = max(math.log(m.s12 / m.s10) / math.log(1.2), 1e-9)
        return fields | {"saturation_gain": m.s10, "saturation_exponent": exponent}
    return fields | quadratic_through(1.0, m.s10, 1.2, m.s12)
