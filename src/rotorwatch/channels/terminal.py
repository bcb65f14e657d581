"""One generator's columns, as their names show them, and the advice when some are missing.

An offered `channels` table never holds a guess. What is in doubt is a blank or a comment, so the
table is refused again until it has been edited.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.wording import listed
from rotorwatch.channels.candidates import (
    POWER_FORMS,
    POWERS,
    VOLTAGE_FORMS,
    Binding,
    Candidate,
    propose,
)
from rotorwatch.channels.meaning import FLAGS, IN_WORDS, PHASOR_PARTS, Found, Mark, Role
from rotorwatch.models.parameters import Machine, Machines, Meter
from rotorwatch.recording.columns import REQUIRED_CHANNELS

PROPOSED = (*PHASOR_PARTS, *POWERS)  # the quantities among which the numbers choose

_LONGEST_QUOTED = 100  # characters of a name
_MOST_CHOICES = 12


@dataclass(eq=False)
class Terminal:
    """One generator's channels.

    `bindings` are the columns that are certain: named by hand, or alone of their kind. The `offers`
    make the candidates for `voltages` and `powers`. `alternatives` fit an optional quantity
    equally, and `unrelated` are voltages and currents that are named for something else.
    """

    source: str
    name: str
    machine: Machine | None
    bindings: dict[str, Binding] = field(default_factory=dict)
    offers: list[Found] = field(default_factory=list)
    voltages: list[Candidate] = field(default_factory=list)
    powers: list[Candidate] = field(default_factory=list)
    alternatives: dict[str, list[Found]] = field(default_factory=dict)
    unrelated: list[Found] = field(default_factory=list)
    unnamed_columns: set[str] = field(default_factory=set)  # offers that do not name this generator

    def has(self, *quantities: str) -> bool:
        """Whether all these quantities have certain columns."""
        return all(quantity in self.bindings for quantity in quantities)

    def error(self, problem: str, kind: type[InputError] = InputError) -> InputError:
        """Word a fault in these channels."""
        what = "PMU" if isinstance(self.machine, Meter) else "generator"
        return kind(f"{self.source}: {what} '{self.name}': {problem}")

    def offer(self, found: Iterable[Found], only: Iterable[str] | None = None) -> None:
        """Take columns as candidates, and for each optional quantity the one that clearly fits."""
        wanted, taken = set(IN_WORDS if only is None else only), set(self.column_names())
        taken.update(entry.column.name for entry in self.offers)
        by_quantity: dict[str, list[Found]] = {}
        for entry in found:
            quantity = entry.meaning.quantity
            if quantity not in wanted or entry.column.name in taken:
                continue
            if quantity in PROPOSED:
                self.offers.append(entry)
            elif quantity not in self.bindings and quantity not in self.alternatives:
                by_quantity.setdefault(quantity, []).append(entry)
        for quantity, entries in by_quantity.items():
            if quantity not in FLAGS:
                entries = [entry for entry in entries if entry.column.kind] or entries
            if quantity in FLAGS or len(entries) == 1:
                self.bindings[quantity] = Binding.of(entries)
            else:
                self.alternatives[quantity] = entries
        self.voltages = propose(VOLTAGE_FORMS, self.bindings, self.offers)
        if not self.is_voltage_alone:
            self.powers = propose(POWER_FORMS, self.bindings, self.offers)

    def within(self, configurations: frozenset[int]) -> "Terminal":
        """Return the terminal with just the columns that these configurations have."""
        offers = [e for e in self.offers if configurations.intersection(e.column.configurations)]
        return self.narrowed(offers) if configurations else self

    def narrowed(self, offers: Sequence[Found]) -> "Terminal":
        """Return the terminal with just these of its offers."""
        if len(offers) == len(self.offers):
            return self
        narrowed = replace(self, offers=[], voltages=[], powers=[])
        narrowed.offer(offers)
        return narrowed

    @property
    def is_on_branch(self) -> bool:
        """Whether this is a PMU of the grid, whose flow has no usual size or direction."""
        return isinstance(self.machine, Meter) and self.machine.is_on_branch

    @property
    def is_voltage_alone(self) -> bool:
        """Whether this is a PMU of the grid that measures no current."""
        return isinstance(self.machine, Meter) and not self.machine.has_current

    @property
    def has_voltage(self) -> bool:
        """Whether there is a phasor, or a set of phases that may be waveforms."""
        return _any_whole(self.voltages)

    @property
    def has_power(self) -> bool:
        """Whether there is a current or a power that may be the generator's."""
        return _any_whole([c for c in self.powers if c.first.role is not Role.AUXILIARY])

    @property
    def needs_integration(self) -> bool:
        """Whether the voltage has no angle, but the frequency can give it."""
        has_angle = any(candidate.second for candidate in self.voltages)
        has_powers = any(candidate.form == POWERS for candidate in self.powers)
        return bool(self.voltages) and not has_angle and has_powers and self.has("frequency")

    def missing(self) -> list[str]:
        """The quantities without which there is no estimate."""
        present = {entry.meaning.quantity for entry in self.offers} | {*self.bindings}
        wanted = []
        if not (self.needs_integration or any(candidate.second for candidate in self.voltages)):
            wanted += [q for q in ("u", "phi") if q not in present] or ["u", "phi"]
        has_flow = any(c.second and c.first.role is not Role.AUXILIARY for c in self.powers)
        if not (has_flow or self.is_voltage_alone):
            by_current = present & {"i", "i_angle"} and not present & {*POWERS}
            form = ("i", "i_angle") if by_current else POWERS
            wanted += [q for q in form if q not in present] or form
        return wanted

    def column_names(self) -> list[str]:
        """Every column that may be read for this generator."""
        proposed = (b for c in (*self.voltages, *self.powers) for b in c.bindings.values())
        return list(dict.fromkeys(n for b in (*self.bindings.values(), *proposed) for n in b.names))

    def doubts(self) -> list[str]:
        """Say which optional quantities are left out for having several columns."""
        return [
            f"Several columns could be the {IN_WORDS[quantity]} "
            f"({listed([entry.column.name for entry in alternatives])}), so none is used. "
            "Name one under `channels`."
            for quantity, alternatives in self.alternatives.items()
        ]


def _any_whole(candidates: Sequence[Candidate]) -> bool:
    return any(candidate.second or len(candidate.first.columns) > 1 for candidate in candidates)


def incomplete_error(terminal: Terminal, unknown: list[str]) -> InputError:
    """Say which quantity has no column. `unknown` are the unrecognised names."""
    missing = terminal.missing()
    lone = [c.title for c in terminal.voltages + terminal.powers if c.form[1] == missing[0]]
    auxiliaries = [c.title for c in terminal.powers if c.first.role is Role.AUXILIARY]
    if auxiliaries and missing[0] not in ("u", "phi"):
        problem = (
            f"{listed(auxiliaries)} is named for the auxiliaries, and nothing else gives power"
        )
    elif missing == ["p", "q"]:
        problem = (
            "there is a voltage, but no current phasor, and the columns 'p' and 'q' are missing"
        )
    else:
        problem = f"the column '{missing[0]}' ({IN_WORDS[missing[0]]}) is missing"
        problem += f": there is no angle beside {listed(lone)}" if lone else ""
        problem += ". A current phasor can stand in for P and Q" * ({*POWERS} <= {*missing})
        problem += ". With P and Q, the frequency can stand in for it" * (missing[0] == "phi")
    problem += f". These names are not recognised: {listed(unknown)}" if unknown else ""
    return terminal.error(
        f"{problem}. To name the columns, {_paste(terminal.machine, 'fill it in')}"
        + _table(terminal.machine, _blanks(missing))
    )


def choice_error(terminal: Terminal, what: str, alternatives: Sequence[Candidate]) -> InputError:
    """Say that several candidates fit the generator and differ, and offer each."""
    alternatives, choices, quantities = alternatives[:_MOST_CHOICES], [], []
    for alternative in alternatives:
        is_shared = sum(other.first.names == alternative.first.names for other in alternatives) > 1
        named = (
            alternative.bindings
            if is_shared or alternative.form == POWERS
            else [alternative.form[0]]
        )
        quantities.append(list(named))
        choices.append([f"# {entry(terminal.machine, q, alternative.bindings[q])}" for q in named])
    owners = list(dict.fromkeys(alternative.first.owner for alternative in alternatives))
    alias = f" If it is '{owners[0]}', --alias '{owners[0]}={terminal.name}' will also do."
    has_own_voltage = any(voltage.first.owner == owners[0] for voltage in terminal.voltages)
    is_named = len(owners) == len(alternatives) and all(owners) and has_own_voltage
    gap = "\n\n" if any(len(lines) > 1 for lines in choices) else "\n"
    return terminal.error(
        f"several columns could be its {what}: {listed([c.title for c in alternatives])}."
        f"{alias * is_named} To choose, {_paste(terminal.machine, 'take the # off one choice')}"
        + _table(terminal.machine, {}, {q for named in quantities for q in named})
        + "\n"
        + gap.join("\n".join(lines) for lines in choices)
    )


def unknown_error(where: str, name: str, machines: Machines) -> InputError:
    """Say that a recording names a generator which the machine data lacks."""
    name = name[:_LONGEST_QUOTED]
    if why := next((r for r in machines.remarks if f"'{name}'" in r and "left out" in r), ""):
        return InputError(f"{where}: the machine data has no usable generator '{name}'. {why}")
    example = "BUS:ID" if any(":" in machine for machine in machines) else "MACHINE"
    return InputError(
        f"{where}: the machine data has no generator '{name}'. {suggest(name, machines)} To give "
        f"a machine this name, use --alias '{name}={example}'; to read one only, --generator. "
        "If it is another PMU of the grid, place it with --grid and --pmus."
    )


def unnamed_error(source: str, free: list[Found], machines: list[str]) -> InputError:
    """Say that no column names any of several generators."""
    owners = list(dict.fromkeys(filter(None, (entry.meaning.owner for entry in free))))
    text = f"{source}: the machine data has several generators, and the file "
    if not free:
        return InputError(
            f"{source}: no column is recognised as a voltage, a current or a power. Name each "
            "generator's columns in its machine file:\n\n"
            + _table(None, _blanks(REQUIRED_CHANNELS))
        )
    if not owners:
        return InputError(
            f"{text}has no 'generator' column. Add one, or say which it is with --generator. "
            + suggest("", machines)
        )
    return InputError(
        f"{text}names none of them: it has {listed(owners)}, and the machine data "
        f"{listed(machines)}. Say which generator each is, as in "
        f"--alias '{owners[0]}=NAME', or choose one with --generator."
    )


def paste(
    machine: Machine | None, quantity: str, binding: Binding, key: str, choices: Iterable[str]
) -> str:
    """End a message with the entry that settles a doubt, with a blank for its `key`."""
    line = entry(machine, quantity, binding, **{key: key.upper()})
    written = (choice if key == "scale" else _toml(choice) for choice in choices)
    lines = {quantity: f"{line}  # {' or '.join(written)}"}
    return _paste(machine, f'replace "{key.upper()}"') + _table(machine, lines)


def entry(machine: Machine | None, quantity: str, binding: Binding, **settings: object) -> str:
    """Write a binding as a line of a `channels` table, keeping what the machine file says of it."""
    keys: dict[str, object] = {"column": binding.label}
    if machine and binding.by_hand and quantity in machine.channels:
        keys = machine.channels[quantity].model_dump(exclude_unset=True)
    elif binding.phases == ("",) and binding.mark is not Mark.SURE and quantity not in POWERS:
        keys["phase"] = "+"  # its mark turned out to be no phase
    return _line(quantity, keys | settings)


def _blanks(quantities: Iterable[str]) -> dict[str, str]:
    return {q: f'{q} = "COLUMN"  # {IN_WORDS[q]}' for q in quantities}


def _paste(machine: Machine | None, edit: str) -> str:
    replaces = ", in place of its table," if machine and machine.channels else ""
    return f"paste this under the generator in its machine file{replaces} and {edit}:\n\n"


def _table(machine: Machine | None, lines: Mapping[str, str], left_out: Iterable[str] = ()) -> str:
    """Write a `channels` table: the machine's own entries, and these lines."""
    entries = machine.channels.items() if machine else ()
    own = {q: _line(q, c.model_dump(exclude_unset=True)) for q, c in entries if q not in left_out}
    return "\n".join(["[generator.channels]", *(own | dict(lines)).values()])


def _line(quantity: str, keys: Mapping[str, object]) -> str:
    pairs = [f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None]
    value = f"{{ {', '.join(pairs)} }}" if len(pairs) > 1 else _toml(keys["column"])
    return f"{quantity} = {value}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
