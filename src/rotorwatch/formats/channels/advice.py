"""What to tell a user whose columns cannot be tied to a generator."""

import json

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.formats.channels.bindings import Binding, Terminal
from rotorwatch.formats.channels.meaning import IN_WORDS, Found
from rotorwatch.formats.wording import listed
from rotorwatch.machine.parameters import Machines

_LONGEST_QUOTED = 100  # characters of a name


def incomplete_error(source: str, terminal: Terminal, unknown: list[str]) -> InputError:
    """Say which quantity has no column, or several. `unknown` are the unrecognised names."""
    missing = terminal.missing()
    first = next((quantity for quantity in missing if quantity in terminal.rivals), missing[0])
    if first in terminal.rivals:
        names = listed([entry.column.name for entry in terminal.rivals[first]])
        problem = f"several columns could be its {IN_WORDS[first]}: {names}"
        owners = list(dict.fromkeys(entry.meaning.owner for entry in terminal.rivals[first]))
        if len(owners) > 1 and all(owners):
            problem += f". If it is '{owners[0]}', add --alias '{owners[0]}={terminal.name}'"
    elif missing == ["p", "q"]:
        problem = (
            "there is a voltage, but no current phasor, and the columns 'p' and 'q' are missing"
        )
        problem += f". These names are not recognised: {listed(unknown)}" if unknown else ""
    else:
        problem = f"the column '{first}' ({IN_WORDS[first]}) is missing"
        problem += f", or has a name that is not recognised: {listed(unknown)}" if unknown else ""
        problem += ". A current phasor can stand in for P and Q" * ({"p", "q"} <= {*missing})
    return InputError(
        f"{source}: generator '{terminal.name}': {problem}. "
        "To name the columns, paste this table under the generator in its machine file, and "
        "correct it:\n\n" + channels_table(terminal)
    )


def unknown_error(where: str, name: str, machines: Machines) -> InputError:
    """Say that a recording names a generator which the machine data lacks."""
    name = name[:_LONGEST_QUOTED]
    if why := next((r for r in machines.remarks if f"'{name}'" in r and "left out" in r), ""):
        return InputError(f"{where}: the machine data has no usable generator '{name}'. {why}")
    example = next((machine for machine in machines if ":" in machine), "MACHINE")
    return InputError(
        f"{where}: the machine data has no generator '{name}'. {suggest(name, machines)} To give "
        f"a machine this name, use --alias '{name}={example}'; to read one only, --generator."
    )


def unnamed_error(source: str, free: list[Found], machines: list[str]) -> InputError:
    """Say that no column names any of several generators."""
    owners = list(dict.fromkeys(filter(None, (entry.meaning.owner for entry in free))))
    text = f"{source}: the machine data has several generators, and the file "
    if not free:
        return InputError(
            f"{source}: no column is recognised as a voltage, a current or a power. Name each "
            "generator's columns in its machine file:\n\n" + channels_table(Terminal("", None))
        )
    if not owners:
        return InputError(
            f"{text}has no 'generator' column. Add one, or say which it is with --generator. "
            + suggest("", machines)
        )
    return InputError(
        f"{text}names none of them: it has {listed(owners)}, and the machine data "
        f"{listed(machines)}. Tie them together, as in "
        f"--alias '{owners[0]}={machines[0]}', or choose one with --generator."
    )


def paste(binding: Binding, quantity: str, setting: str) -> str:
    """End a message with the one entry of a `channels` table that settles a doubt."""
    entry = f"{quantity} = {{ column = {_quoted(binding.label)}, {setting} }}"
    return f"paste this under the generator in its machine file:\n\n[generator.channels]\n{entry}"


def channels_table(terminal: Terminal) -> str:
    """Return a `channels` table with what is known, and a choice or a blank for the rest."""
    draft = Terminal(terminal.name, None, dict(terminal.bindings))
    rivals = [entry for entries in terminal.rivals.values() for entry in entries]
    for quantity, entries in terminal.rivals.items():
        owner = rivals[0].meaning.owner
        fitting = [entry for entry in entries if entry.meaning.owner == owner] or entries
        # The first column of each phase makes one set.
        draft.bind({entry.meaning.phase: entry for entry in reversed(fitting)}.values(), [quantity])
    lines = {
        q: _quoted(b.label) for q, b in draft.bindings.items() if q in IN_WORDS and q != "present"
    }
    for quantity, entries in draft.rivals.items():
        lines[quantity] = _quoted(entries[0].column.name)
    for quantity, entries in terminal.rivals.items():
        others = [e.column.name for e in entries if e.column.name not in lines.get(quantity, "")]
        if quantity in lines and others:
            lines[quantity] += f"  # or {listed(others)}"
    for quantity in draft.missing():
        lines.setdefault(quantity, f'"COLUMN"  # {IN_WORDS[quantity]}')
    return "\n".join(
        ["[generator.channels]", *(f"{q} = {lines[q]}" for q in IN_WORDS if q in lines)]
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
