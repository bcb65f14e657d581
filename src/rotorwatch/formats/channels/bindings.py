"""Which columns give each quantity of one generator."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.formats.channels.meaning import (
    CURRENT,
    FAMILIES,
    FLAGS,
    IN_WORDS,
    PHASOR_PARTS,
    VOLTAGE,
    Found,
    Meaning,
)
from rotorwatch.formats.channels.names import names_a_quantity, stated_unit
from rotorwatch.formats.raw import RawColumn, RawTable
from rotorwatch.formats.units import UNITS, family, find_unit
from rotorwatch.machine.parameters import Channel, Machine

PHASE_SEPARATOR = " | "  # between the three columns of one quantity in a `channels` table
# Most wanted first. Two line voltages give the third.
_PHASE_SETS = (
    *(("+",), ("",), ("A", "B", "C"), ("AB", "BC", "CA"), ("AB", "BC"), ("BC", "CA")),
    *(("AB", "CA"), ("A",), ("B",), ("C",), ("AB",), ("BC",), ("CA",)),
)


@dataclass(frozen=True)
class Binding:
    """One column, or one for each phase, and how to read it."""

    columns: tuple[RawColumn, ...]
    phases: tuple[str, ...] = ("",)
    unit: str = ""
    usual: str = ""
    scale: float | None = None  # where the machine file gives one, which also fixes the sign
    by_hand: bool = False

    @property
    def label(self) -> str:
        """The columns as a `channels` table names them."""
        return PHASE_SEPARATOR.join(column.name for column in self.columns)


@dataclass
class Terminal:
    """The channels of one generator. `rivals` lists the columns that fit a quantity equally."""

    name: str
    machine: Machine | None
    bindings: dict[str, Binding] = field(default_factory=dict)
    rivals: dict[str, list[Found]] = field(default_factory=dict)

    def has(self, *quantities: str) -> bool:
        """Whether all these quantities have columns."""
        return all(quantity in self.bindings for quantity in quantities)

    def has_phasor(self, parts: Mapping[str, str]) -> bool:
        """Whether the voltage or the current is there. Lone magnitudes may be waveforms."""
        magnitude = self.bindings.get(parts["magnitude"])
        waveforms = magnitude and len(magnitude.columns) > 1 and parts["angle"] not in self.rivals
        return bool(
            waveforms
            or self.has(parts["magnitude"], parts["angle"])
            or self.has(parts["real"], parts["imaginary"])
        )

    def missing(self) -> list[str]:
        """The quantities without which there is no estimate."""
        wanted = [] if self.has_phasor(VOLTAGE) else ["u", "phi"]
        if not self.has("p", "q") and not self.has_phasor(CURRENT):
            by_current = {"i", "i_angle"} & {*self.bindings, *self.rivals}
            by_power = {"p", "q"} & {*self.bindings, *self.rivals}
            wanted += ["i", "i_angle"] if by_current and not by_power else ["p", "q"]
        return [quantity for quantity in wanted if quantity not in self.bindings]

    def column_names(self) -> list[str]:
        """Every column that is read for this generator."""
        return [column.name for binding in self.bindings.values() for column in binding.columns]

    def bind(self, found: Iterable[Found], only: Iterable[str] | None = None) -> None:
        """Give each quantity that has no columns yet the ones that clearly fit it."""
        by_quantity: dict[str, list[Found]] = {}
        taken = set(self.column_names())
        for entry in found:
            if entry.column.name not in taken:
                by_quantity.setdefault(entry.meaning.quantity, []).append(entry)
        for quantity in list(by_quantity if only is None else only):
            if quantity in by_quantity and quantity not in self.bindings | self.rivals:
                if binding := _choose(quantity, by_quantity[quantity]):
                    self.bindings[quantity] = binding
                else:
                    self.rivals[quantity] = by_quantity[quantity]

    def drop_unused(self) -> None:
        """Keep one form of the voltage and one of the power: by hand first, then the simplest."""
        voltages = [("u", "phi"), ("u_real", "u_imag")]
        powers = [("p", "q"), ("i", "i_angle"), ("i_real", "i_imag")]
        for forms, waveform in ((voltages, "u"), (powers, "i")):
            whole: list[tuple[str, ...]] = [form for form in forms if self.has(*form)]
            whole = whole or [(waveform,)]
            if waveform == "i" and self.has("i") and not self.has("phi") and self.has("u"):
                whole = [("i",)]
            kept = max(
                whole, key=lambda form: sum(self.has(q) and self.bindings[q].by_hand for q in form)
            )
            for quantity in {q for form in forms for q in form} - set(kept):
                self.bindings.pop(quantity, None)
                self.rivals.pop(quantity, None)


def _choose(quantity: str, found: Sequence[Found]) -> Binding | None:
    if any(entry.meaning.phase for entry in found):
        # Beside named phases, a column that only its unit makes a voltage is an auxiliary one.
        found = [
            e for e in found if e.meaning.phase or e.column.kind or names_a_quantity(e.column.name)
        ]
    chosen = list(found)
    if quantity not in FLAGS:
        present = {entry.meaning.phase for entry in found}
        phases = next((phases for phases in _PHASE_SETS if present >= set(phases)), ())
        chosen = [entry for phase in phases for entry in found if entry.meaning.phase == phase]
        if len(chosen) != len(phases) or len({entry.meaning.unit for entry in chosen}) != 1:
            return None
    return Binding(
        tuple(entry.column for entry in chosen),
        tuple(entry.meaning.phase for entry in chosen),
        chosen[0].meaning.unit,
        chosen[0].meaning.usual,
    )


def bind_by_hand(table: RawTable, machine: Machine, meanings: Mapping[str, Meaning]) -> Terminal:
    """Start a generator's terminal from its `channels` table."""
    terminal = Terminal(machine.name, machine)
    for quantity, channel in machine.channels.items():
        place = f"{table.source}: generator '{machine.name}', channels, '{quantity}'"
        terminal.bindings[quantity] = _by_hand(table, place, quantity, channel, meanings)
    return terminal


def _by_hand(
    table: RawTable, place: str, quantity: str, channel: Channel, meanings: Mapping[str, Meaning]
) -> Binding:
    whole = any(column.name == channel.column for column in table.columns)
    names = [channel.column] if whole else channel.column.split(PHASE_SEPARATOR.strip())
    columns = tuple(_find_column(table, place, name) for name in names)
    known = [meanings.get(column.name, Meaning("")) for column in columns]
    phases = tuple(meaning.phase for meaning in known)
    most = 3 if quantity in PHASOR_PARTS else {"time": 2, "status": len(columns)}.get(quantity, 1)
    if quantity in PHASOR_PARTS and phases not in _PHASE_SETS and len(columns) == 3:
        phases = ("AB", "BC", "CA") if {*phases} == {"AB", "BC", "CA"} else ("A", "B", "C")
    if len(columns) > most or (quantity in PHASOR_PARTS and phases not in _PHASE_SETS):
        raise InputError(f"{place}: name one column, or for a phasor those of phases A, B and C.")
    scale = channel.scale if "scale" in channel.model_fields_set else None
    families = FAMILIES.get(quantity, ())
    if channel.unit is None:
        unit = (known[0].unit or stated_unit(columns[0])) if abs(channel.scale) == 1 else ""
        unit = unit if family(unit) in families else ""
    elif quantity == "status" or (quantity == "time" and not find_unit(channel.unit)):
        unit = channel.unit  # a convention or a date's form, checked where it is used
    elif family(unit := find_unit(channel.unit)) not in families:
        fitting = ", ".join(name for name in UNITS if family(name) in families) or "none"
        raise InputError(
            f"{place}: '{channel.unit}' is no unit of {IN_WORDS[quantity]}. Use one of: {fitting}."
        )
    usual = known[0].usual if known[0].quantity == quantity else ""
    return Binding(columns, phases, unit, usual, scale, by_hand=True)


def _find_column(table: RawTable, place: str, name: str) -> RawColumn:
    def plain(text: str) -> str:
        return " ".join(text.split()).casefold()

    for fits in (
        lambda column: column.name == name,
        lambda column: plain(column.name) == plain(name),
        lambda column: plain(f"{column.owner} {column.name}") == plain(name),
        lambda column: plain(column.name).endswith(f"] {plain(name)}"),
    ):
        if len(columns := list(filter(fits, table.columns))) == 1:
            return columns[0]
    offer = suggest(name.strip(), (column.name for column in table.columns))
    raise InputError(f"{place}: the file has no column '{name.strip()}'. {offer}")
