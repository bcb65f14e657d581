"""Write machines as a machine file."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import whole_file
from rotorwatch.machine.parameters import Machine, Machines

_WIDTH = 96


def machine_file_text(machines: Machines) -> str:
    """Return TOML that reads back as the same machines, with their remarks as comments."""
    lines = [line for remark in machines.remarks for line in comment(remark)]
    lines.append(f"frequency = {next(iter(machines.values())).frequency!r}")
    lines.append(f"base_mva = {machines.base_mva!r}")
    for machine in machines.values():
        lines += ["", "[[generator]]", *_generator_lines(machine)]
    return "\n".join(lines) + "\n"


def write_machine_file(text: str, path: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Write the text to a .toml file, or to standard output for None."""
    if path is None:
        sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's page is
        return
    with whole_file(path, inputs) as scratch:
        if path.suffix.lower() != ".toml":
            raise InputError(f"{path}: machine data is written as TOML. End the name in .toml.")
        scratch.write_text(text, encoding="utf-8")


def comment(text: str) -> list[str]:
    """Return text as comment lines."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(plain, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def toml_value(value: Any) -> str:
    """Write a number, truth value, text or table on one line."""
    if isinstance(value, BaseModel):
        return f"{{ {', '.join(_entries(value))} }}"
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()


def _generator_lines(machine: Machine) -> Iterator[str]:
    yield from _entries(machine, "frequency", "channels")
    if machine.channels:
        yield from ("", "[generator.channels]")
        yield from (f"{key} = {toml_value(channel)}" for key, channel in machine.channels.items())


def _entries(table: BaseModel, *left_out: str) -> Iterator[str]:
    for name, field in type(table).model_fields.items():
        value, key = getattr(table, name), field.alias or name
        stated = name in table.model_fields_set or name == "model"
        if stated and value is not None and name not in left_out:
            bare = re.fullmatch(r"[a-z0-9_]+", key)
            yield f"{key if bare else toml_value(key)} = {toml_value(value)}"
