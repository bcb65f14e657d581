"""The tables of a study file: cases × faults × attacks × strengths × filters × seeds."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    JsonValue,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from rotorwatch._base.errors import suggest
from rotorwatch._base.schema import Table, validate
from rotorwatch.estimation.own_code import file_of
from rotorwatch.lab.scoring import OWN_ALARM
from rotorwatch.network.placement import LAYOUTS
from rotorwatch.network.pmu import (
    GAUSSIAN,
    IDEAL,
    PAPER_CHANNELS,
    Device,
    noise_distribution_of,
    pmu_class,
)

MOST_RUNS = 5_000_000  # their results take about 1 GB when they are put together
MOST_RUNS_WITH_ROC = 200_000  # each also has up to 27 points of its curves
NO_ATTACK = "none"

_MOST_IN_GRID = 1000  # each is a filter of its own in the tables and plots
_GRID_OPTIONS = (
    "huber_c",
    "process_noise",
    "measurement_noise",
    "members",
    "model",
    "witnesses",
    "detector",
    "threshold",
)

_EVENT_WORDS = {"fault": "", "trip": "trip ", "load_step": "load "}
_EVENT_WORDS |= {"voltage_step": "voltage ", "power_step": "power ", "unit_trip": "unit trip "}


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_pair(value: Any) -> Any:
    pair = value.split(":") if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ValueError("write it as [START, END], in seconds")
    return pair


def _word(value: Any) -> Any:
    """Return one of our own words in its usual spelling. A user's function is left as written."""
    if not isinstance(value, str):
        return value
    return value.strip() if file_of(value.strip()) else value.strip().lower()


def _layout(value: Any) -> Any:
    """Return a layout of `place_pmus`, or None."""
    value = ("grid" if value else None) if isinstance(value, bool) else _word(value)
    if value is not None and value not in LAYOUTS:
        raise ValueError(f"unknown layout of PMUs. {suggest(str(value), LAYOUTS)}")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"it must be a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Word = Annotated[str, BeforeValidator(_word)]
EntryT = TypeVar("EntryT")
Several = Annotated[tuple[EntryT, ...], BeforeValidator(_as_list)]  # one entry, or a list
Span = Annotated[tuple[Number, Number], BeforeValidator(_as_pair)]


class Disturbance(Table):
    """The events of one simulation, as on the command line. Plain text is one fault."""

    fault: Several[str] = ()
    trip: Several[str] = ()
    load_step: Several[str] = ()
    voltage_step: Several[str] = ()
    power_step: Several[str] = ()
    unit_trip: Several[str] = ()

    @property
    def events(self) -> dict[str, tuple[str, ...]]:
        """The events as the keywords of `simulate`."""
        return {f"{kind}s": written for kind, written in self}

    @property
    def label(self) -> str:
        """How it is named in the results."""
        words = (_EVENT_WORDS[kind] + event for kind, written in self for event in written)
        return ", ".join(words) or "none"


def _as_disturbance(value: Any) -> Any:
    if isinstance(value, dict | Disturbance):
        return value
    if not isinstance(value, str):
        raise ValueError('write each as text, such as "4:1.2:1.5", or as a table of events')
    return {"fault": [] if _word(value) == "none" else value}


class CaseTable(Table):
    """A `[[case]]`: what to simulate, and what its PMUs and filters are given."""

    name: str
    raw: str | None = None  # the power flow, where `name` is dynamics data
    label: str | None = None
    duration: PositiveFloat
    rate: PositiveFloat = 50.0
    faults: Several[Annotated[Disturbance, BeforeValidator(_as_disturbance)]] = Field(
        (Disturbance(),), min_length=1
    )
    generators: Several[str] = ()  # all, if none is named
    channels: Several[str] = PAPER_CHANNELS
    noise: NonNegativeFloat = 1.0
    controllers: bool = True
    pmu: Annotated[str, AfterValidator(pmu_class)] = IDEAL
    noise_correlation: float = 0.0
    ratio_error: float = 0.0
    phase_error: float = 0.0
    rough: float = 0.0
    noise_distribution: Annotated[str, AfterValidator(noise_distribution_of)] = GAUSSIAN

    @property
    def device(self) -> Device:
        """The PMU at each generator."""
        rate = None if self.pmu == IDEAL else self.rate
        errors = (self.noise_correlation, self.ratio_error, self.phase_error)
        return Device(self.pmu, rate, *errors, self.noise_distribution)

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        _refuse_repeats("fault", (fault.label for fault in self.faults))
        _refuse_repeats("generator", self.generators)
        return self

    @property
    def title(self) -> str:
        """How it is named in the results."""
        return self.label or self.name


class AttackTable(Table):
    """An `[[attack]]`. `kind` is a kind's name, "none", or "FILE.py:FUNCTION"."""

    kind: Word
    label: str | None = None
    strengths: Several[Number] = ()
    window: Span | None = None
    channels: Several[str] | None = None
    fill: Word | None = None
    limit: int | None = None
    burst: float | None = None
    gap: float = 0.0
    ease: float = 0.0
    fade: float = 0.0
    forged: Several[Annotated[PositiveInt, BeforeValidator(_number)]] = ()
    site: Several[str] = ()  # forged in place of the run's generator, or with `forged` as well

    @model_validator(mode="after")
    def _check_attack(self) -> Self:
        _refuse_repeats("strength", self.strengths)
        _refuse_repeats("number forged", self.forged)
        for key in ("strengths", "forged", "site"):
            if getattr(self, key) and self.kind == NO_ATTACK:
                raise ValueError(f"the kind '{NO_ATTACK}' has no '{key}'. Leave them out")
        if self.window is None and self.kind != NO_ATTACK:
            raise ValueError("the key 'window' is missing. Add it, as [START, END]")
        return self

    @property
    def variants(self) -> list[Self]:
        """A copy for each number of generators forged, or else the table itself."""
        return [self.model_copy(update={"forged": (count,)}) for count in self.forged] or [self]

    @property
    def title(self) -> str:
        """How it is named in the results."""
        kind = self.kind.rpartition(":")[2]
        return self.label or (f"{kind} on {', '.join(self.channels)}" if self.channels else kind)


class FilterTable(Table):
    """One of `filters`. Plain text is its `name`. That and `weight` may be "FILE.py:FUNCTION"."""

    name: Word
    label: str | None = None
    huber_c: Annotated[PositiveFloat, BeforeValidator(_number)] | None = None
    weight: str | None = None
    detector: Word = OWN_ALARM
    threshold: float | None = None
    calibrate_on: Span | None = None
    process_noise: Any = None
    measurement_noise: Any = None
    members: int | None = None
    neighbours: bool = True  # for guard, under an attack with `forged`
    witnesses: Annotated[str | None, BeforeValidator(_layout)] = None  # where other PMUs are
    model: Word | None = None
    parameters: dict[str, JsonValue] = Field(default_factory=dict)  # keywords of a user's filter
    grid: dict[str, Several[JsonValue]] = Field(default_factory=dict)  # values to try, by key

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.parameters and not self.is_own:
            raise ValueError("'parameters' are for a filter of your own. Use this one's own keys")
        for key, values in self.grid.items():
            if not self.is_own and key.lower() not in _GRID_OPTIONS:
                raise ValueError(f"a grid cannot vary '{key}'. {suggest(key, _GRID_OPTIONS)}")
            if key in (self.parameters if self.is_own else self.model_fields_set):
                raise ValueError(f"'{key}' is both fixed and in the grid. Keep one")
            if not values:
                raise ValueError(f"the grid has no value for '{key}'. List at least one")
            _refuse_repeats(f"value of {key}", map(in_words, values))
        count = math.prod(map(len, self.grid.values()))
        if count > _MOST_IN_GRID:
            raise ValueError(f"the grid has {count:,} points. Keep it to {_MOST_IN_GRID:,}")
        return self

    @property
    def is_own(self) -> bool:
        """Whether it is a function of the user's."""
        return ".py" in self.name

    def points(self) -> list[tuple["FilterTable", dict[str, Any]]]:
        """Return the filter at each point of its grid, with the values there."""
        if not self.grid:
            return [(self, {})]
        keys, found = sorted(self.grid), []
        fixed = self.model_dump(exclude={"grid"}, exclude_unset=True)
        for values in itertools.product(*(self.grid[key] for key in keys)):
            point = dict(zip(keys, values, strict=True))
            label = " ".join([self.title, *(f"{k}={in_words(v)}" for k, v in point.items())])
            changes = {"parameters": self.parameters | point} if self.is_own else point
            data = fixed | changes | {"label": label}
            found.append((validate(FilterTable, data, f"filter '{label}'"), point))
        return found

    def options(self) -> dict[str, Any]:
        """Return the values given that are `Settings` of the same names."""
        keys = {"huber_c", "process_noise", "measurement_noise", "members", "model"}
        return self.model_dump(include=keys, exclude_none=True)

    @property
    def title(self) -> str:
        """How it is named in the results."""
        return self.label or self.name


def in_words(value: Any) -> str:
    """Write a value of a grid, in one way for 1 and 1.0."""
    if isinstance(value, list):
        return f"[{','.join(map(in_words, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _as_filter(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class StudyFile(Table):
    """A study. `seeds` is how many, from 0, or a list of them."""

    title: str = ""
    seeds: int | tuple[int, ...]
    filters: Several[Annotated[FilterTable, BeforeValidator(_as_filter)]] = Field(min_length=1)
    case: Several[CaseTable] = Field(min_length=1)
    attack: Several[AttackTable] = Field(min_length=1)
    model: Word | None = None  # for each of ckf, rckf and the baselines that names none
    roc: bool = False
    keep_recordings: bool = False

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_seeds(cls, seeds: Any) -> Any:
        if isinstance(seeds, str) and seeds.strip().isdecimal():
            seeds = int(seeds)
        if type(seeds) is int and 1 <= seeds <= MOST_RUNS:
            return seeds
        listed = seeds if isinstance(seeds, list | tuple) else ()
        if not listed or not all(type(seed) is int and 0 <= seed < 2**63 for seed in listed):
            raise ValueError(
                f"give a whole number from 1 to {MOST_RUNS:,}, or a list of whole numbers from 0"
            )
        _refuse_repeats("seed", listed)
        return len(listed) if list(listed) == list(range(len(listed))) else listed

    @property
    def each_seed(self) -> Sequence[int]:
        """The seeds. A count stays a count, as the study travels to a worker with every batch."""
        return range(self.seeds) if isinstance(self.seeds, int) else self.seeds

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        advice = "Give each its own 'label'"
        _refuse_repeats("case", (case.title for case in self.case), advice)
        _refuse_repeats("attack", (attack.title for attack in self.attack), advice)
        titles = (table.title for entry in self.filters for table, _ in entry.points())
        _refuse_repeats("filter", titles, advice)
        return self


def _refuse_repeats(what: str, entries: Iterable[object], advice: str = "Keep one") -> None:
    for entry, count in Counter(entries).items():
        if count > 1:
            raise ValueError(f"the {what} '{entry}' appears {count} times. {advice}")
