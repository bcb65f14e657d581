"""The tables of a study file: cases × faults × attacks × strengths × filters × seeds."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from rotorwatch._base.schema import Table
from rotorwatch.grid.pmu import PAPER_CHANNELS
from rotorwatch.study.detectors import OWN_ALARM

MOST_RUNS = 5_000_000  # their results take about 1 GB when they are put together
NO_ATTACK = "none"


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_pair(value: Any) -> Any:
    pair = value.split(":") if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ValueError("write it as [START, END], in seconds")
    return pair


EntryT = TypeVar("EntryT")
Several = Annotated[tuple[EntryT, ...], BeforeValidator(_as_list)]  # one entry, or a list
Span = Annotated[tuple[float, float], BeforeValidator(_as_pair)]


class Disturbance(Table):
    """The events of one simulation, as on the command line. Plain text is one fault."""

    fault: Several[str] = ()
    trip: Several[str] = ()
    load_step: Several[str] = ()

    @property
    def label(self) -> str:
        """How it is named in the results."""
        words = [*self.fault, *(f"trip {trip}" for trip in self.trip)]
        return ", ".join([*words, *(f"load {step}" for step in self.load_step)]) or "none"


def _as_disturbance(value: Any) -> Any:
    return {"fault": [] if value == "none" else value} if isinstance(value, str) else value


class CaseTable(Table):
    """A `[[case]]`: what to simulate, and what its PMUs and filters are given."""

    name: str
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

    kind: str
    label: str | None = None
    strengths: Several[float] = ()
    window: Span | None = None
    channels: Several[str] | None = None
    fill: str | None = None
    limit: int | None = None
    burst: float | None = None

    @model_validator(mode="after")
    def _check_attack(self) -> Self:
        _refuse_repeats("strength", self.strengths)
        if self.window is None and self.kind != NO_ATTACK:
            raise ValueError("the key 'window' is missing. Add it, as [START, END]")
        return self

    @property
    def title(self) -> str:
        """How it is named in the results."""
        kind = self.kind.rpartition(":")[2]
        return self.label or (f"{kind} on {', '.join(self.channels)}" if self.channels else kind)


class FilterTable(Table):
    """One of `filters`. Plain text is its `name`; `weight` is "FILE.py:FUNCTION"."""

    name: str
    label: str | None = None
    huber_c: PositiveFloat | None = None
    weight: str | None = None
    detector: str = OWN_ALARM
    threshold: NonNegativeFloat | None = None
    calibrate_on: Span | None = None

    @property
    def title(self) -> str:
        """How it is named in the results."""
        return self.label or self.name


def _as_filter(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class StudyFile(Table):
    """A study. `seeds` is how many, from 0, or a list of them."""

    title: str = ""
    seeds: tuple[NonNegativeInt, ...] = Field(min_length=1)
    filters: Several[Annotated[FilterTable, BeforeValidator(_as_filter)]] = Field(min_length=1)
    case: Several[CaseTable] = Field(min_length=1)
    attack: Several[AttackTable] = Field(min_length=1)

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_seeds(cls, seeds: Any) -> Any:
        if isinstance(seeds, list | tuple):
            return seeds
        if type(seeds) is not int or not 1 <= seeds <= MOST_RUNS:
            raise ValueError(f"give a whole number from 1 to {MOST_RUNS:,}, or a list of seeds")
        return tuple(range(seeds))

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        _refuse_repeats("seed", self.seeds)
        advice = "Give each its own 'label'"
        _refuse_repeats("case", (case.title for case in self.case), advice)
        _refuse_repeats("attack", (attack.title for attack in self.attack), advice)
        _refuse_repeats("filter", (entry.title for entry in self.filters), advice)
        return self


def _refuse_repeats(what: str, entries: Iterable[object], advice: str = "Keep one") -> None:
    for entry, count in Counter(entries).items():
        if count > 1:
            raise ValueError(f"the {what} '{entry}' appears {count} times. {advice}")
