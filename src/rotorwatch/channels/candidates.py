"""The ways in which a generator's columns could give its voltage, or its power."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NamedTuple

from rotorwatch.channels.meaning import Found, Mark, Role
from rotorwatch.channels.names import bare_name, names_a_quantity
from rotorwatch.io.raw import RawColumn

PHASE_SEPARATOR = " | "  # between the columns of one quantity in a `channels` table
PHASES = ("A", "B", "C")
LINES = ("AB", "BC", "CA")

Form = tuple[str, str]
POWERS: Form = ("p", "q")
# Most wanted first.
VOLTAGE_FORMS: tuple[Form, ...] = (("u", "phi"), ("u_real", "u_imag"))
POWER_FORMS: tuple[Form, ...] = (POWERS, ("i", "i_angle"), ("i_real", "i_imag"))
_MOST_CROSSED = 64  # pairs of columns that nothing ties together; two already end in a refusal


@dataclass(frozen=True)
class Binding:
    """One column, or one for each phase, and how to read it. The rest is as in `Meaning`."""

    columns: tuple[RawColumn, ...]
    phases: tuple[str, ...] = ("",)
    unit: str = ""
    usual: str = ""
    scale: float | None = None  # where the machine file gives one, which also fixes the sign
    by_hand: bool = False
    owner: str = ""
    circuit: tuple[str, str] = ("", "")  # the stated owner, and what the name says
    mark: Mark = Mark.SURE
    role: Role = Role.UNKNOWN

    @classmethod
    def of(cls, found: Sequence[Found]) -> "Binding":
        """Bind columns as their names say."""
        column, meaning = found[0]
        return cls(
            tuple(entry.column for entry in found),
            tuple(entry.meaning.phase for entry in found),
            meaning.unit,
            meaning.usual,
            owner=meaning.owner,
            circuit=(column.owner, meaning.circuit),
            mark=meaning.mark,
            role=meaning.role,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(column.name for column in self.columns)

    @property
    def label(self) -> str:
        """The columns as a `channels` table names them."""
        return PHASE_SEPARATOR.join(self.names)

    @property
    def is_given(self) -> bool:
        """Whether the machine file or the format vouches for it, however odd its values are."""
        return self.by_hand or self.columns[0].is_native

    def members(self) -> list["Binding"]:
        """Return each column by itself, for marks that turn out to be no phases."""
        return [replace(self, columns=(column,), phases=("",)) for column in self.columns]


def bind_sets(found: Sequence[Found]) -> list[Binding]:
    """Gather one quantity's columns into sets of phases, and leave the rest single."""
    if len(found) == 1:
        return [Binding.of(found)]
    circuits: dict[tuple[str, ...], list[Found]] = {}
    for entry in found:
        key = entry.column.owner, entry.meaning.circuit, entry.meaning.unit
        circuits.setdefault(key, []).append(entry)
    sets = [members for entries in circuits.values() for members in _sets(entries)]
    used = {entry.column.name for members in sets for entry in members}
    # Phases whose names differ in more, as in `CH1 VA`, are a set if nothing else could be.
    rest = [entry for entry in found if entry.column.name not in used]
    for members in _sets(rest):
        phases = {entry.meaning.phase for entry in members}
        is_all = sum(entry.meaning.phase in phases for entry in rest) == len(members)
        if is_all and len({(entry.meaning.unit, entry.meaning.role) for entry in members}) == 1:
            sets.append(members)
            used.update(entry.column.name for entry in members)
    sets += [[entry] for entry in found if entry.column.name not in used]
    places = {entry.column.name: place for place, entry in enumerate(found)}
    return [Binding.of(members) for members in sorted(sets, key=lambda m: places[m[0].column.name])]


def _sets(found: Sequence[Found]) -> Iterator[Sequence[Found]]:
    by_phase: dict[frozenset[str], list[Found]] = {}
    for entry in found:
        by_phase.setdefault(frozenset(entry.meaning.phase), []).append(entry)
    phases, lines = ([by_phase.get(frozenset(p), []) for p in names] for names in (PHASES, LINES))
    yield from zip(*phases, strict=False)
    if len(lines := [entries for entries in lines if entries]) > 1:
        yield from zip(*lines, strict=False)


class Candidate(NamedTuple):
    """Columns for both quantities of a form, or for a magnitude that has no angle."""

    form: Form
    first: Binding
    second: Binding | None = None

    @property
    def bindings(self) -> dict[str, Binding]:
        """Its columns by quantity."""
        return {q: b for q, b in zip(self.form, (self.first, self.second), strict=True) if b}

    @property
    def phases(self) -> tuple[str, ...]:
        """The phase of each column. One that is likelier a bus's letter counts as none."""
        if len(self.first.columns) > 1:
            return self.first.phases
        named = self.first if any(self.first.phases) else self.second or self.first
        return ("",) if named.mark is Mark.PLACE else named.phases

    @property
    def is_one_phase(self) -> bool:
        """Whether one phase or line voltage has to stand for all three."""
        return len(self.phases) == 1 and self.phases[0].isalpha()

    @property
    def is_minor_sequence(self) -> bool:
        """Whether it is named as the negative or the zero sequence, as V2 and V0 may be."""
        return self.phases[0] in ("-", "0")

    @property
    def title(self) -> str:
        """Its first quantity's columns, without their station."""
        return PHASE_SEPARATOR.join(column.own_name for column in self.first.columns)

    def members(self) -> list["Candidate"]:
        """Return each phase by itself, if the marks may be those of buses or units."""
        count = len(self.first.columns)
        if count == 1 or self.first.mark is Mark.SURE or self.first.by_hand:
            return []
        seconds = self.second.members() if self.second else [None] * count
        return [Candidate(self.form, *p) for p in zip(self.first.members(), seconds, strict=False)]


def propose(
    forms: Sequence[Form], given: Mapping[str, Binding], offers: Sequence[Found]
) -> list[Candidate]:
    """Return the candidates, the likeliest first. Columns in `given` leave no others."""

    def named(quantity: str) -> list[Binding]:
        found = [entry for entry in offers if entry.meaning.quantity == quantity]
        bindings = bind_sets(found) if found else []
        if quantity in POWERS:  # one phase's power is not the generator's
            return [b for b in bindings if len(b.columns) == 3 or b.phases == ("",)]
        return _with_auxiliaries_marked(bindings) if quantity == "u" else bindings

    chosen = [form for form in forms if any(quantity in given for quantity in form)]
    chosen.sort(key=lambda form: -sum(q in given and given[q].by_hand for q in form))
    by_form = [
        list(_paired(form, *([given[q]] if q in given else named(q) for q in form)))
        for form in chosen or forms
    ]
    if chosen:
        whole = (found for found in by_form if any(candidate.second for candidate in found))
        by_form = [next(whole, by_form[0])]
    return sorted((candidate for found in by_form for candidate in found), key=_rank)


def _with_auxiliaries_marked(voltages: list[Binding]) -> list[Binding]:
    """Beside named phases, a column that only its unit makes a voltage is an auxiliary one."""
    if len(voltages) == 1 or not any(any(voltage.phases) for voltage in voltages):
        return voltages
    return [
        voltage
        if any(voltage.phases) or column.kind or names_a_quantity(bare_name(column))
        else replace(voltage, role=Role.AUXILIARY)
        for voltage in voltages
        for column in voltage.columns[:1]
    ]


def _paired(form: Form, firsts: list[Binding], seconds: list[Binding]) -> Iterator[Candidate]:
    """Pair the columns of one circuit and phase, and then whatever is left and could fit."""
    circuits: dict[object, tuple[list[Binding], list[Binding]]] = {}
    for side, bindings in enumerate((firsts, seconds)):
        for binding in bindings:
            circuits.setdefault((binding.circuit, binding.phases), ([], []))[side].append(binding)
    left: tuple[list[Binding], list[Binding]] = [], []
    for ones, others in circuits.values():
        if len(ones) == len(others):
            yield from (Candidate(form, *pair) for pair in zip(ones, others, strict=True))
        else:
            left[0].extend(ones)
            left[1].extend(others)
    crossed = product(*(bindings[:_MOST_CROSSED] for bindings in left))
    pairs = list(islice((pair for pair in crossed if _could_pair(form, *pair)), _MOST_CROSSED))
    yield from (Candidate(form, *pair) for pair in pairs)
    if form[0] in ("u", "i"):
        yield from (Candidate(form, one) for one in left[0] if all(one is not p for p, _ in pairs))


def _could_pair(form: Form, one: Binding, other: Binding) -> bool:
    if one.by_hand and other.by_hand:
        return form == POWERS or len(one.columns) == len(other.columns)
    if (one.role is Role.AUXILIARY) != (other.role is Role.AUXILIARY):
        return False
    if form == POWERS or one.phases == other.phases:
        return True
    phases = {*one.phases, *other.phases}
    return len(one.columns) == len(other.columns) == 1 and "" in phases and not phases & {"-", "0"}


def _rank(candidate: Candidate) -> tuple[object, ...]:
    phases = candidate.phases
    fullness = {"+": 0, "": 1}.get(phases[0], 5 - len(phases))
    return (
        candidate.second is None,
        candidate.first.role is Role.AUXILIARY,
        candidate.is_minor_sequence,
        candidate.form != POWERS,
        fullness,
        len(phases[0]),
        phases if candidate.is_one_phase else (),
    )
