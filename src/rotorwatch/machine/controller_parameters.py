"""The governor, exciter and stabilizer tables of a machine file.

Times are in seconds, and a zero time constant bypasses its block.
"""

from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from rotorwatch._base.errors import suggest
from rotorwatch._base.schema import Table

Seconds = Annotated[float, Field(ge=0, le=1e4)]


class Controller(Table):
    """What all controller tables share."""

    limits: ClassVar[tuple[tuple[str, str], ...]] = ()

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for low, high in self.limits:
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"'{low}' is above '{high}'. Swap or correct them")
        return self


class PstGovernor(Controller):
    """The paper's governor: type 1 of the Power System Toolbox."""

    model: Literal["pst"] = "pst"
    r: PositiveFloat
    t_max: PositiveFloat
    ts: Seconds
    tc: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds


class Tgov1(Controller):
    """The simple steam turbine governor."""

    limits = (("vmin", "vmax"),)
    model: Literal["tgov1"] = "tgov1"
    r: PositiveFloat
    t1: Seconds
    vmax: float
    vmin: float
    t2: Seconds
    t3: Seconds
    dt: float = 0.0


class Ieeeg1(Controller):
    """The IEEE steam turbine governor, with all its stages on one shaft."""

    limits = (("pmin", "pmax"), ("uc", "uo"))
    model: Literal["ieeeg1"] = "ieeeg1"
    jbus: int = 0
    m: int = 0
    k: NonNegativeFloat
    t1: Seconds
    t2: Seconds
    t3: Seconds
    uo: float
    uc: float
    pmax: float
    pmin: float
    t4: Seconds
    k1: float
    k2: float = 0.0
    t5: Seconds = 0.0
    k3: float = 0.0
    k4: float = 0.0
    t6: Seconds = 0.0
    k5: float = 0.0
    k6: float = 0.0
    t7: Seconds = 0.0
    k7: float = 0.0
    k8: float = 0.0

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        if sum(getattr(self, f"k{stage}") for stage in range(1, 9)) <= 0:
            raise ValueError("the stage fractions 'k1' to 'k8' must add up to more than 0")
        return self


class PstExciter(Controller):
    """The paper's exciter: ST3 of the Power System Toolbox."""

    limits = (("vr_min", "vr_max"),)
    model: Literal["pst"] = "pst"
    kj: PositiveFloat
    ka: PositiveFloat
    ta: Seconds
    kg: NonNegativeFloat
    kp: PositiveFloat
    vr_min: float
    vr_max: float


class Sexs(Controller):
    """The simplified excitation system."""

    limits = (("emin", "emax"),)
    model: Literal["sexs"] = "sexs"
    ta_tb: NonNegativeFloat = Field(alias="ta/tb")
    tb: Seconds
    k: PositiveFloat
    te: Seconds
    emin: float
    emax: float


class _RotatingExciter(Controller):
    limits = (("vrmin", "vrmax"),)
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
    e1: NonNegativeFloat = 0.0
    se1: NonNegativeFloat = 0.0
    e2: NonNegativeFloat = 0.0
    se2: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_saturation(self) -> Self:
        rising = (self.e2 - self.e1) * (self.se2 * self.e2 - self.se1 * self.e1) > 0
        if self.e1 and self.se1 and not rising:
            raise ValueError("saturation must rise with the voltage. Check e1, se1, e2 and se2")
        return self


class Ieeet1(_RotatingExciter):
    """The IEEE type 1 rotating exciter."""

    model: Literal["ieeet1"] = "ieeet1"


class Exdc2(_RotatingExciter):
    """The IEEE type DC2 rotating exciter."""

    model: Literal["exdc2"] = "exdc2"
    tb: Seconds
    tc: Seconds


class Exst1(Controller):
    """The IEEE type ST1 static exciter."""

    limits = (("vimin", "vimax"), ("vrmin", "vrmax"))
    model: Literal["exst1"] = "exst1"
    tr: Seconds
    vimax: float
    vimin: float
    tc: Seconds
    tb: Seconds
    ka: PositiveFloat
    ta: Seconds
    vrmax: float
    vrmin: float
    kc: NonNegativeFloat
    kf: NonNegativeFloat
    tf: Seconds


class PstStabilizer(Controller):
    """The speed-input stabilizer of the Power System Toolbox."""

    limits = (("v_min", "v_max"),)
    model: Literal["pst"] = "pst"
    k: float
    tw: Seconds
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    v_min: float
    v_max: float


class Ieeest(Controller):
    """The IEEE stabilizer.

    Its input, by `mode`: 1 speed, 2 frequency (for which speed stands in), 3 electrical power,
    4 accelerating power, 5 voltage. A remote `bus` is not measured, so the machine's own serves.
    """

    limits = (("lsmin", "lsmax"),)
    model: Literal["ieeest"] = "ieeest"
    mode: int = Field(1, ge=1, le=5)
    bus: int = 0
    a1: NonNegativeFloat = 0.0
    a2: NonNegativeFloat = 0.0
    a3: NonNegativeFloat = 0.0
    a4: NonNegativeFloat = 0.0
    a5: float = 0.0
    a6: float = 0.0
    t1: Seconds
    t2: Seconds
    t3: Seconds
    t4: Seconds
    t5: Seconds
    t6: Seconds
    ks: float
    lsmax: float
    lsmin: float
    vcu: float = 0.0
    vcl: float = 0.0


AnyGovernor = PstGovernor | Tgov1 | Ieeeg1
AnyExciter = PstExciter | Sexs | Exdc2 | Ieeet1 | Exst1
AnyStabilizer = PstStabilizer | Ieeest


def _by_model(union: Any) -> BeforeValidator:
    """Validate a table as the member of the union that its `model` key names."""
    members = {member.model_fields["model"].default: member for member in get_args(union)}

    def choose(data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        rest = {key: value for key, value in data.items() if key.lower() != "model"}
        written = next((data[key] for key in data.keys() - rest.keys()), "pst")
        model = str(written).strip().lower()
        if model not in members:
            raise ValueError(f"unknown model '{written}'. {suggest(model, members)}")
        return members[model].model_validate(rest)

    return BeforeValidator(choose)


Governor = Annotated[AnyGovernor, _by_model(AnyGovernor)]
Exciter = Annotated[AnyExciter, _by_model(AnyExciter)]
Stabilizer = Annotated[AnyStabilizer, _by_model(AnyStabilizer)]
