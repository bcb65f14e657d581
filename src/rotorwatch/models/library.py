"""What every controller's table shares, and the list of models. Each is imported when needed.

Times are in seconds, and a zero time constant bypasses its block.
"""

import importlib
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, model_validator

from rotorwatch._base.errors import suggest
from rotorwatch._base.schema import Table

Seconds = Annotated[float, Field(ge=0, le=1e4)]

# `ggov1` is the class `Ggov1` of `governors/ggov1.py`. A role's first model is its default.
MODELS = {
    "governor": ("pst", "gast", "ggov1", "hygov", "ieeeg1", "ieesgo", "tgov1", "wsieg1"),
    "exciter": (
        *("pst", "ac8b", "dc4b", "esac1a", "esac6a", "esdc1a", "esdc2a", "esst1a", "esst3a"),
        *("esst4b", "exac1", "exac2", "exdc2", "expic1", "exst1", "ieeet1", "ieeet2", "ieeex1"),
        *("scrx", "sexs"),
    ),
    "stabilizer": ("pst", "ieeest", "pss2a", "pss2b", "st2cut", "stab2a"),
}
ROLES = tuple(MODELS)

# The sizes that a value other than 0 has in real units, with a wide margin. Outside them a digit,
# an exponent or a unit has probably slipped.
_USUAL = (1e-4, 9999.0)
_USUAL_LIMIT = (1e-4, 99999.0)  # a row of nines is how "no limit" is written
_USUAL_GAIN = (1e-3, 5e3)
_USUAL_BY_KEY = {
    **dict.fromkeys(("r", "rperm"), (5e-3, 0.5)),  # droops, per unit: 5 would be in per cent
    **dict.fromkeys(("a2", "a4", "a6"), (2e-6, 9999.0)),  # a filter's terms in s², so T²
    **dict.fromkeys(("bus", "bus2", "jbus"), (1.0, math.inf)),
}


class Base(NamedTuple):
    """The machine's rating, for the few values that are not per unit on it."""

    mva: float
    frequency: float


class Controller(Table):
    """One model's parameters. The module that defines it also has its `settle` and `step`."""

    # The order of the keys in a PSS/E record.
    dyr: ClassVar[str] = ""
    # Likewise for each PSLF model that it stands for. `theirs=ours` gives a value's two names,
    # and the values after `|` may be absent. Those that are no key here get a remark.
    dyd: ClassVar[Mapping[str, str]] = {}
    # The power of the turbine's rating, over the machine's, that moves a key to the latter.
    rescaled: ClassVar[Mapping[str, int]] = {}
    # The keys that set the size of the response, which a calibration may fit.
    gains: ClassVar[tuple[str, ...]] = ()
    # Pairs of keys: a lower and an upper limit.
    limits: ClassVar[tuple[tuple[str, str], ...]] = ()
    # The names of its states. `name*3` is an array of three.
    states: ClassVar[str] = ""

    model: str

    def derived(self, base: Base) -> dict[str, float]:
        """Return what the equations read besides the keys, or in their place."""
        return {}

    def remarks(self) -> Iterator[str]:
        """Say what is not modelled as written. Each sentence has `{units}` for the units."""
        for low, high in self.limits:
            if getattr(self, low) == getattr(self, high):
                yield (
                    f"{self.model.upper()} at {{units}} has {low} equal to {high}, which leaves "
                    "it no room to move."
                )

    def implausible_values(self) -> Iterator[str]:
        """Name each value of a size that no real unit has, in a sentence with `{units}`."""
        usual = dict.fromkeys((key for pair in self.limits for key in pair), _USUAL_LIMIT)
        usual |= dict.fromkeys(self.gains, _USUAL_GAIN) | _USUAL_BY_KEY
        for key, value in self:
            least, most = usual.get(key, _USUAL)
            if key != "model" and value and not least <= abs(value) <= most:
                yield (
                    f"{self.model.upper()} at {{units}} has {key} = {value:g}, far from any real "
                    "unit's. It is used as given. Check it, since a wrong model raises alarms."
                )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for low, high in self.limits:
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"'{low}' is above '{high}'. Swap or correct them")
        return self


def table_of(role: str, model: str) -> type[Controller]:
    """Return the class that holds a model's parameters."""
    module = importlib.import_module(f"{__package__}.{role}s.{model}")
    return getattr(module, model.capitalize())


def _by_model(role: str) -> PlainValidator:
    """Validate a table as the model that its `model` key names."""

    def choose(data: Any) -> Controller:
        if isinstance(data, Controller) and f".{role}s." in type(data).__module__:
            return data
        if not isinstance(data, dict):
            raise ValueError(f'it must be a table, as in {role} = {{ model = "…", … }}')
        rest = {key: value for key, value in data.items() if key.lower() != "model"}
        written = next((data[key] for key in data.keys() - rest.keys()), MODELS[role][0])
        model = str(written).strip().lower()
        if model not in MODELS[role]:
            raise ValueError(f"unknown model '{written}'. {suggest(model, MODELS[role])}")
        return table_of(role, model).model_validate(rest)

    return PlainValidator(choose)


def _dump(table: Controller, info: SerializationInfo) -> dict[str, Any]:
    flags = ("mode", "by_alias", "exclude_unset", "exclude_defaults", "exclude_none")
    return table.model_dump(**{flag: getattr(info, flag) for flag in flags})


Governor = Annotated[Controller, _by_model("governor"), PlainSerializer(_dump)]
Exciter = Annotated[Controller, _by_model("exciter"), PlainSerializer(_dump)]
Stabilizer = Annotated[Controller, _by_model("stabilizer"), PlainSerializer(_dump)]
