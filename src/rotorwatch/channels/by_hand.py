"""Find the columns that a `channels` table names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.channels.candidates import (
    LINES,
    PHASE_SEPARATOR,
    PHASES,
    POWER_FORMS,
    POWERS,
    VOLTAGE_FORMS,
    Binding,
)
from rotorwatch.channels.meaning import (
    FAMILIES,
    IN_WORDS,
    PHASOR_PARTS,
    Found,
    Mark,
    Meaning,
    Role,
)
from rotorwatch.channels.names import stated_unit
from rotorwatch.channels.owners import name_key
from rotorwatch.io.raw import RawColumn
from rotorwatch.io.units import UNITS, family, find_unit
from rotorwatch.models.parameters import Channel

# A stream's phasor is named without these, which its two columns add.
_ENDINGS = {"u": " magnitude", "i": " magnitude", "phi": " angle", "i_angle": " angle"}
_PARTNERS = {q: other for form in VOLTAGE_FORMS + POWER_FORMS for q, other in (form, form[::-1])}
_STATED_PHASES = ("+", *PHASES, *LINES, *(line[::-1] for line in LINES))


class NamedColumns:
    """A table's columns, by every name that a `channels` table may give them."""

    def __init__(
        self, source: str, columns: Sequence[RawColumn], meanings: Mapping[str, Meaning]
    ) -> None:
        self._source, self._columns, self._meanings = source, columns, meanings

    def find(self, quantity: str, text: str, station: str) -> list[RawColumn | None]:
        """Return the column for each name in an entry. A name may leave out its own `station`."""
        names = [text] if text in self._exact else text.split(PHASE_SEPARATOR.strip())
        return [self._find(name, _ENDINGS.get(quantity, ""), station) for name in names]

    def bind(self, name: str, channels: Mapping[str, Channel], station: str) -> dict[str, Binding]:
        """Bind a generator's entries, and with each phasor's part the part that belongs to it."""
        bindings = {
            quantity: self._bind(f"generator '{name}'", quantity, channel, station)
            for quantity, channel in channels.items()
        }
        for quantity, binding in list(bindings.items()):
            if quantity in _PARTNERS and _PARTNERS[quantity] not in bindings:
                partners = [self._partner(quantity, column) for column in binding.columns]
                if all(partners):
                    bindings[_PARTNERS[quantity]] = replace(
                        Binding.of([partner for partner in partners if partner]),
                        **{key: getattr(binding, key) for key in ("phases", "mark", "role")},
                    )
        return bindings

    @cached_property
    def _exact(self) -> dict[str, RawColumn]:
        return {column.name: column for column in self._columns}

    @cached_property
    def _loose(self) -> dict[tuple[str, str], list[RawColumn]]:
        """The columns by a kind of shorthand and a name in lower case."""
        index: dict[tuple[str, str], list[RawColumn]] = {}
        for column in self._columns:
            for key in (
                ("name", _plain(column.name)),
                ("owner", _plain(f"{column.owner} {column.name}")),
                ("tag", _plain(column.name).partition("] ")[2]),
                (f"at {name_key(column.owner)}", _plain(column.own_name)),
            ):
                index.setdefault(key, []).append(column)
        return index

    @cached_property
    def _circuits(self) -> dict[tuple[str, ...], list[RawColumn]]:
        index: dict[tuple[str, ...], list[RawColumn]] = {}
        for column in self._columns:
            if meaning := self._meanings.get(column.name):
                key = meaning.quantity, column.owner, meaning.circuit, meaning.phase
                index.setdefault(key, []).append(column)
        return index

    def _find(self, name: str, ending: str, station: str) -> RawColumn | None:
        if name in self._exact:
            return self._exact[name]
        for spelt in (_plain(name), _plain(name + ending)):
            for shorthand in ("name", "owner", "tag", f"at {name_key(station)}"):
                if spelt and len(columns := self._loose.get((shorthand, spelt), [])) == 1:
                    return columns[0]
        return None

    def _partner(self, quantity: str, column: RawColumn) -> Found | None:
        wanted, meaning = _PARTNERS[quantity], self._meanings.get(column.name)
        if column.kind and quantity in _ENDINGS and column.name.endswith(_ENDINGS[quantity]):
            name = column.name.removesuffix(_ENDINGS[quantity]) + _ENDINGS[wanted]
            if other := self._exact.get(name):
                return Found(other, Meaning(wanted, unit=stated_unit(other), usual=other.usual))
        if not meaning or meaning.quantity != quantity:
            return None
        ones, others = (
            self._circuits.get((q, column.owner, meaning.circuit, meaning.phase), [])
            for q in (quantity, wanted)
        )
        if len(ones) != len(others):
            return None
        other = others[ones.index(column)]
        return Found(other, self._meanings[other.name])

    def _bind(self, generator: str, quantity: str, channel: Channel, station: str) -> Binding:
        place = f"{self._source}: {generator}, channels, '{quantity}'"
        columns = self.find(quantity, channel.column, station)
        if None in columns:
            name = channel.column.split(PHASE_SEPARATOR.strip())[columns.index(None)].strip()
            raise InputError(
                f"{place}: the file has no column '{name}'. {suggest(name, self._exact)}"
            )
        found = [Found(c, self._meanings.get(c.name, Meaning(""))) for c in columns if c]
        named = Binding.of(found)
        is_scaled = abs(channel.scale) != 1
        unit = _unit(place, quantity, channel, "" if is_scaled else _named_unit(found[0]))
        is_as_named = found[0].meaning.quantity == quantity and (unit or not is_scaled)
        phases, mark = _phases(place, quantity, channel, named)
        return replace(
            named,
            phases=phases,
            mark=mark,
            unit=unit,
            usual=named.usual if is_as_named else "",
            scale=channel.scale if "scale" in channel.model_fields_set else None,
            by_hand=True,
            role=Role.UNKNOWN,
        )


def _plain(text: str) -> str:
    return " ".join(text.split()).casefold()


def _named_unit(found: Found) -> str:
    return found.meaning.unit or stated_unit(found.column)


def _phases(
    place: str, quantity: str, channel: Channel, named: Binding
) -> tuple[tuple[str, ...], Mark]:
    count, is_phasor = len(named.columns), quantity in PHASOR_PARTS
    if channel.phase is not None:
        stated = tuple(p.strip().upper() for p in channel.phase.split(PHASE_SEPARATOR.strip()))
        if not is_phasor or len(stated) != count or not _is_set(stated):
            raise InputError(
                f"{place}: `phase` is for a phasor, and has one of {', '.join(_STATED_PHASES)} "
                'for each column, as in "B" or "AB | CB".'
            )
        return stated, Mark.SURE
    if is_phasor and count == 1:
        # Whoever names a lone VB by hand means phase B, and not the negative sequence by V2.
        if named.phases[0] in ("-", "0"):
            return ("",), Mark.SURE
        marks = {Mark.PLACE: Mark.PLACE, Mark.NUMBER: Mark.LETTER}
        return named.phases, marks.get(named.mark, Mark.SURE)
    if is_phasor and _is_set(named.phases):
        return named.phases, Mark.SURE
    if count == 3 and (is_phasor or quantity in POWERS):
        return PHASES, Mark.SURE
    if count == 2 and quantity in ("u", "phi", "u_real", "u_imag"):
        return LINES[:2], Mark.SURE
    if count > {"time": 2, "status": count}.get(quantity, 1):
        raise InputError(
            f"{place}: name one column, those of phases A, B and C, or for a voltage those of "
            "the lines AB and BC."
        )
    return ("",) * count, Mark.SURE


def _is_set(phases: tuple[str, ...]) -> bool:
    if not set(phases) <= set(_STATED_PHASES) or len(set(map(frozenset, phases))) < len(phases):
        return False
    return len(phases) == 1 or set(phases) == set(PHASES) or all(len(p) == 2 for p in phases)


def _unit(place: str, quantity: str, channel: Channel, named: str) -> str:
    families = FAMILIES.get(quantity, ())
    if channel.unit is None:
        return named if family(named) in families else ""
    unit = find_unit(channel.unit)
    if quantity == "status" or (quantity == "time" and not unit):
        return channel.unit  # a convention or a date's form, checked where it is used
    if family(unit) not in families:
        fitting = ", ".join(name for name in UNITS if family(name) in families) or "none"
        raise InputError(
            f"{place}: '{channel.unit}' is no unit of {IN_WORDS[quantity]}. Use one of: {fitting}."
        )
    return unit
