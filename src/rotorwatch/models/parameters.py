"""A machine's data as the user gives it, per unit on the machine's own rating."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.schema import Table
from rotorwatch.models.library import ROLES, Exciter, Governor, Stabilizer
from rotorwatch.models.limits import Limits
from rotorwatch.models.tolerance import Tolerance, with_defaults

# The ranges are wide enough for any machine on any sensible base, and catch a slipped unit.
Reactance = Annotated[float, Field(ge=1e-4, le=20)]
TimeConstant = Annotated[float, Field(ge=1e-3, le=1e3)]
Frequency = Annotated[float, Field(ge=10, le=400)]

QUANTITIES = (
    *("time", "generator", "u", "phi", "p", "q", "delta", "omega", "tm", "ef", "frequency"),
    *("i", "i_angle", "u_real", "u_imag", "i_real", "i_imag", "status"),
)
_ORDERED = (
    ("xd_prime", "xd"),
    ("xq_prime", "xq"),
    ("xd_subtransient", "xd_prime"),
    ("xq_subtransient", "xq_prime"),
    ("xq_subtransient", "xq"),
    ("td0_subtransient", "td0_prime"),
    ("s10", "s12"),
)
_DAMPER_KEYS = ("xd_subtransient", "xq_subtransient", "td0_subtransient", "tq0_subtransient")

_USUAL_S10, _USUAL_S12 = 0.5, 2.0  # several times what data sheets show, 0.1 and 0.4
_LARGEST_AUXILIARY = 0.5  # pu; a coal unit's is about 0.1, so more is MW or per cent
_DISPATCH_KEYS = {"v_set", "p_mw", "q_mvar", "slack", "in_service"}
_UNKNOWN_TAP = 0.035  # taps span ±5 %, about a winding that is often rated 5 % above the grid
_UNKNOWN_AUXILIARY = 0.05  # pu; from 0.01 at a hydro unit to 0.1 at a coal unit
_AUXILIARY_SPREAD = 0.15  # share by which a stated one varies with the unit's output
_CLOCK_HOUR = 30.0  # degrees; every vector group shifts by a multiple of it


class Transformer(Table):
    """The step-up: from the machine, an impedance and then an ideal ratio to the PMU."""

    r: float = Field(default=0.0, ge=0, le=1)
    x: float = Field(default=0.0, ge=0, le=2)
    # With no load: the PMU's voltage over the machine's, and the degrees by which it leads.
    tap: float | None = Field(default=None, ge=0.7, le=1.3)
    shift: float | None = Field(default=None, ge=-360, le=360)
    shared: bool = False  # the `units` have this one between them, and not one each


class AuxiliaryLoad(Table):
    """What the terminals supply that does not pass the PMU, as the power at 1 pu."""

    p: float = 0.0
    q: float = 0.0

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.p < 0 or math.hypot(self.p, self.q) > _LARGEST_AUXILIARY:
            raise ValueError(
                f"give the power drawn in per unit of 'mva', from 0 to {_LARGEST_AUXILIARY:g}, "
                "as in { p = 0.07, q = 0.03 }"
            )
        return self


class Noise(Table):
    """Standard deviations of the channels, in the units of a native recording."""

    u: NonNegativeFloat | None = None
    phi: NonNegativeFloat | None = None
    p: NonNegativeFloat | None = None
    q: NonNegativeFloat | None = None
    delta: NonNegativeFloat | None = None
    omega: NonNegativeFloat | None = None
    tm: NonNegativeFloat | None = None
    ef: NonNegativeFloat | None = None
    frequency: NonNegativeFloat | None = None


class Channel(Table):
    """Where a quantity is in a file: the column's values times `scale` are in `unit`."""

    column: str
    unit: str | None = None
    scale: float = 1.0
    phase: str | None = None  # of a phasor, where its name does not say or misleads

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the channel")
        return scale


def _expand_channels(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    for quantity in table:
        if quantity.lower() not in QUANTITIES:
            raise ValueError(f"unknown key '{quantity}'. {suggest(quantity, QUANTITIES)}")
    return {
        quantity.lower(): {"column": entry} if isinstance(entry, str) else entry
        for quantity, entry in table.items()
    }


Channels = Annotated[dict[str, Channel], BeforeValidator(_expand_channels)]


class Instrument(Table):
    """A PMU that is no generator's own. Those of one `site` may be forged together."""

    name: str = Field(min_length=1, coerce_numbers_to_str=True)
    kv: PositiveFloat | None = None
    site: str | None = Field(None, min_length=1, coerce_numbers_to_str=True)
    station: str | None = None
    channels: Channels = Field(default_factory=dict)


class Witness(Instrument):
    """Another PMU of what a generator delivers. Its keys mean what the generator's do."""

    transformer: Transformer | None = None
    auxiliary_load: AuxiliaryLoad | None = None


class Machine(Table):
    """One generator: ratings, model parameters, controllers, and how it is measured."""

    name: str = Field(min_length=1, coerce_numbers_to_str=True)
    frequency: Frequency = 60.0
    mva: PositiveFloat
    kv: PositiveFloat | None = None
    h: float = Field(ge=0.05, le=1e4)
    d: float = Field(0.0, ge=0, le=1e4)
    ra: float = Field(0.0, ge=0, le=1)
    xd: Reactance
    xq: Reactance
    xd_prime: Reactance
    xq_prime: Reactance | None = None
    td0_prime: TimeConstant
    tq0_prime: TimeConstant | None = None
    xl: NonNegativeFloat = 0.0
    xd_subtransient: Reactance | None = None
    xq_subtransient: Reactance | None = None
    td0_subtransient: TimeConstant | None = None
    tq0_subtransient: TimeConstant | None = None
    s10: float = Field(0.0, ge=0, le=10)
    s12: float = Field(0.0, ge=0, le=20)
    saturation: Literal["quadratic", "exponential"] = "quadratic"
    transformer: Transformer | None = None
    auxiliary_load: AuxiliaryLoad | None = None
    # Equal units behind the one PMU, and the rating of each. `mva` is then that of them all.
    units: int | None = Field(None, ge=1, le=100)
    unit_mva: PositiveFloat | None = None
    governor: Governor | None = None
    exciter: Exciter | None = None
    stabilizer: Stabilizer | None = None
    limits: Limits | None = None
    noise: Noise | None = None
    tolerance: Tolerance | None = None
    channels: Channels = Field(default_factory=dict)
    witness: tuple[Witness, ...] = ()
    station: str | None = None  # its name in a C37.118 stream
    grid: str | None = None  # units that name the same one share its frequency
    typical: bool = False  # the parameters are typical values, not this machine's
    bus: int | None = None
    v_set: PositiveFloat | None = None
    p_mw: float | None = None
    q_mvar: float | None = None
    tap: PositiveFloat = 1.0  # its bus's voltage in a case, over the unit's own, both per unit
    slack: bool = False
    in_service: bool = True
    infinite_bus: bool = False  # its rotor never moves, whatever `h` is

    @field_validator("witness", mode="before")
    @classmethod
    def _list_witnesses(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else given

    @property
    def has_dampers(self) -> bool:
        """Whether the data includes the subtransient windings."""
        return self.xd_subtransient is not None

    @property
    def is_salient(self) -> bool:
        """Whether the q axis has only its damper winding."""
        return self.tq0_prime is None

    @property
    def tolerances(self) -> dict[str, float]:
        """Every key of `tolerance`, with the default where none is stated."""
        return with_defaults(self.tolerance, self.typical)

    @property
    def step_up_errors(self) -> tuple[float, float]:
        """Standard deviations of the tap, as a share, and of the auxiliary load, in pu."""
        step_up, load, stated = self.transformer, self.auxiliary_load, self.tolerances
        tap = _UNKNOWN_TAP if step_up and step_up.tap is None else 0.0
        auxiliary = _AUXILIARY_SPREAD * load.p if load else _UNKNOWN_AUXILIARY * bool(step_up)
        return stated.get("tap_error", tap), stated.get("auxiliary_error", auxiliary)

    @model_validator(mode="before")
    @classmethod
    def _gather_plant_keys(cls, data: Any) -> Any:
        """Work out `mva` from the units, and take a loose `tap` or `shift` for the step-up's."""
        if not isinstance(data, dict):
            return data
        written = {str(key).strip().lower(): key for key in data}
        given = {key: data[spelling] for key, spelling in written.items()}
        if "mva" not in given and given.get("unit_mva") is not None:
            try:
                mva = float(given.get("units") or 1) * float(given["unit_mva"])
            except (TypeError, ValueError, OverflowError):
                mva = 0.0
            data = data | {"mva": mva if 0 < mva < math.inf else 1.0}  # the two then get the error
        # In a case, a generator's own `tap` lies between its PMU and its bus.
        loose = ("shift",) if _DISPATCH_KEYS & given.keys() else ("shift", "tap")
        moved = {written[key]: given[key] for key in loose if key in given}
        step_up = given.get("transformer") or {}
        if moved and isinstance(step_up, dict):
            if twice := moved.keys() & step_up.keys():
                raise ValueError(f"'{min(twice)}' is given in 'transformer' too. Keep that one")
            data = {key: value for key, value in data.items() if key not in moved}
            data[written.get("transformer", "transformer")] = step_up | moved
        return data

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        units = self.units or 1
        if units > 1 and self.unit_mva is None:
            raise ValueError(
                f"with units = {units}, 'mva' could be the rating of one or of all. "
                "Write the rating of one as 'unit_mva', in place of 'mva'"
            )
        if self.unit_mva and not math.isclose(self.mva, units * self.unit_mva, rel_tol=1e-3):
            raise ValueError(
                f"mva = {self.mva:g} is not units = {units} times unit_mva = {self.unit_mva:g}. "
                "Leave 'mva' out, and check the other two"
            )
        return self

    @model_validator(mode="after")
    def _check_physics(self) -> Self:
        absent = [key for key in _DAMPER_KEYS if getattr(self, key) is None]
        if 0 < len(absent) < len(_DAMPER_KEYS):
            raise ValueError(f"damper windings also need '{absent[0]}'. Add it")
        q_axis = [key for key in ("xq_prime", "tq0_prime") if getattr(self, key) is None]
        if q_axis and (absent or len(q_axis) == 1):
            raise ValueError(f"the key '{q_axis[0]}' is missing. Add it")
        is_damper_off = self.xd_subtransient == self.xd_prime  # so that its time has no effect
        for smaller, larger in _ORDERED:
            if smaller == "td0_subtransient" and is_damper_off:
                continue
            low, high = getattr(self, smaller), getattr(self, larger)
            if low is not None and high is not None and low > high:
                raise ValueError(
                    f"{smaller} = {low:g} is above {larger} = {high:g}, which no machine has. "
                    "Check both against the data sheet"
                )
        least = min(self.xd_subtransient or self.xd_prime, self.xq_subtransient or self.xq)
        if self.xl > least or self.xl >= self.xd:
            raise ValueError(f"xl = {self.xl:g} must be below every other reactance ({least:g})")
        if self.saturation == "exponential" and self.s10 == 0 < self.s12:
            raise ValueError("exponential saturation needs 's10' above 0")
        return self

    @model_validator(mode="after")
    def _check_controller_tolerances(self) -> Self:
        for role in ROLES:
            if controller := getattr(self, role):
                keys = vars(controller).keys() - {"model"}
                for key in getattr(self.tolerance, role, None) or ():
                    if key not in keys:
                        raise ValueError(
                            f"tolerance: the {role} has no key '{key}'. "
                            f"{suggest(key, sorted(keys))}"
                        )
        return self


class Meter(Machine):
    """An `Instrument` for the readers of channels, which need only a rating. It has no model."""

    has_current: bool = True
    is_on_branch: bool = False  # its power may flow either way, and has no usual size

    @classmethod
    def of(cls, instrument: Instrument, **rating: Any) -> Self:
        """Return the meter with this `mva`, `kv` and `frequency`."""
        keys = {key: getattr(instrument, key) for key in ("name", "station", "channels")}
        return cls.model_construct(**keys, **rating)


def generators_of(meters: Mapping[str, Machine]) -> list[str]:
    """Return the names that are of generators, and not of other PMUs."""
    return [name for name, meter in meters.items() if not isinstance(meter, Meter)]


def witness_meters(machine: Machine) -> Iterator[Meter]:
    """Yield the witnesses of a machine. One on the same side of the step-up has the same `kv`."""
    for witness in machine.witness:
        is_beside = bool(witness.transformer) == bool(machine.transformer)
        rating = {"mva": machine.mva, "kv": witness.kv or (machine.kv if is_beside else None)}
        yield Meter.of(
            witness, **rating, frequency=machine.frequency, transformer=witness.transformer
        )


class MachineFile(Table):
    """A machine file. A case file is one too; `grid` validates its network tables."""

    title: str = ""
    grid: str | None = None  # of every generator that names none
    frequency: Frequency
    generator: tuple[Machine, ...] = Field(min_length=1)
    base_mva: PositiveFloat = 100.0
    loads: tuple[Any, ...] = ()
    branches: tuple[Any, ...] = ()
    shunts: tuple[Any, ...] = ()
    voltages: tuple[Any, ...] = ()
    load_model: Any = None

    @model_validator(mode="after")
    def _check_generators(self) -> Self:
        seen = set()
        for machine in self.generator:
            if machine.name in seen:
                raise ValueError(f"two generators are named '{machine.name}'. Rename one")
            seen.add(machine.name)
            if "frequency" in machine.model_fields_set and machine.frequency != self.frequency:
                raise ValueError(f"generator '{machine.name}' and the file differ in 'frequency'")
        return self

    def machines(self) -> "Machines":
        """Return the generators, each carrying the file's frequency."""
        rated = {"frequency": self.frequency}
        machines = (
            machine.model_copy(
                update=rated | ({"grid": self.grid} if self.grid and not machine.grid else {})
            )
            for machine in self.generator
        )
        return Machines(machines, base_mva=self.base_mva)


class UnknownGenerator(InputError, KeyError):
    """A name is not in the machine data."""

    __str__ = InputError.__str__


class Origin(NamedTuple):
    """The files that machine data was read from, and the name there of each renamed machine."""

    path: Path
    raw: Path | None
    aliases: Mapping[str, str]


class Machines(Mapping[str, Machine]):
    """Machines by name.

    `remarks` holds what was assumed while reading them, and `base_mva` is the system's base.
    """

    origin: Origin | None = None  # set by `read_machines`

    def __init__(
        self, machines: Iterable[Machine], remarks: Iterable[str] = (), base_mva: float = 100.0
    ) -> None:
        self._by_name = {machine.name: machine for machine in machines}
        self.remarks = tuple(remarks)
        self.base_mva = base_mva

    def metered(self) -> "Machines":
        """Return the machines, and after them their witnesses: all that a recording may hold."""
        meters = [x for m in self.values() for x in witness_meters(m) if x.name not in self]
        return Machines([*self.values(), *meters], self.remarks, self.base_mva) if meters else self

    def __getitem__(self, name: str) -> Machine:
        if name not in self._by_name:
            raise UnknownGenerator(
                f"the machine data has no generator '{name}'. {suggest(str(name), self)}"
            )
        return self._by_name[name]

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"Machines({', '.join(self)})"


def _remarks_on_step_up(machine: Machine) -> Iterator[str]:
    if not (step_up := machine.transformer):
        return
    if step_up.shift is None:
        yield (
            "The transformer of {units} states no 'shift', so δ is in the phase of the PMU's side. "
            "A delta-star step-up turns that by 30°. The load angle does not depend on it."
        )
    elif step_up.shift % _CLOCK_HOUR:
        yield "The 'shift' of {units} is no multiple of 30°. It is used as given, in degrees."
    if step_up.tap is None:
        yield "The transformer of {units} states no 'tap'. The total bands allow for that."
    if machine.auxiliary_load is None:
        yield (
            "No 'auxiliary_load' is stated for {units}, so Tm leaves out any load at the "
            "terminals. The total bands allow for one."
        )


def remarks_on(machine: Machine) -> Iterator[str]:
    """Yield sentences that have `{units}` for the machine's name."""
    if machine.xl in (machine.xd_subtransient, machine.xq_subtransient, machine.xd_prime):
        yield (
            "The leakage reactance xl of {units} equals a transient or subtransient one, and is "
            "usually a fifth below. It is used as given."
        )
    if machine.s10 > _USUAL_S10 or machine.s12 > _USUAL_S12:
        yield (
            "The saturation of {units} is far above the usual 0.1 and 0.4. It is used as given; "
            "check that s10 and s12 are not in per cent."
        )
    yield from _remarks_on_step_up(machine)
    for role in ROLES:
        if controller := getattr(machine, role):
            yield from controller.remarks()
            yield from controller.implausible_values()
