"""Read machine data from a machine file, PSS/E or PSLF, and write it as a machine file."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from rotorwatch._base.errors import InputError, suggest
from rotorwatch._base.output import whole_file
from rotorwatch._base.schema import read_toml
from rotorwatch._base.text import UTF8, detect_encoding
from rotorwatch._base.wording import listed
from rotorwatch.io.dynamics import orders
from rotorwatch.io.dynamics.assembly import Assembly
from rotorwatch.io.dynamics.records import read_dyd, read_dyr
from rotorwatch.io.grids.opening import POWER_FLOW_SUFFIXES, Ratings, read_ratings
from rotorwatch.models.parameters import Machine, MachineFile, Machines, Origin, remarks_on

_USUAL_FREQUENCY = 60.0  # Hz, which PSS/E and PSLF both assume
_RECORDING_SUFFIXES = ".csv .tsv .gz .xlsx .parquet .cfg .cff .dat .pcap .pcapng"

_WIDTH = 96


def read_machines(
    path: str | PathLike[str],
    *,
    raw: str | PathLike[str] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Machines:
    """Read generators, by name, from a machine file (.toml), a PSS/E .dyr or a PSLF .dyd.

    Args:
        path: The file, or a packaged case such as `wscc9`. Generators of a .dyr or .dyd are
            named `BUS:ID`.
        raw: The power flow (.raw, .rawx or MATPOWER's .m) that gives a .dyr file's ratings.
        aliases: For each name in a recording or stream, the machine that is to have it, as in
            `{"G1": "1:1"}`.

    Returns:
        A mapping from name to machine. Its `remarks` list what was assumed or left out.

    Raises:
        InputError: If the file cannot be read, or holds no usable generator.
    """
    path, aliases = Path(path), aliases or {}
    suffix = path.suffix.lower()
    if suffix in (".dyr", ".dyd"):
        machines = _read_dynamics(path, Path(raw) if raw else None, aliases)
    elif suffix in POWER_FLOW_SUFFIXES:
        raise InputError(
            f"{path}: a power flow has no machine models. Give the .dyr, with --raw. For typical "
            f"machines, use what `rotorwatch convert {path.name} --out case.toml` writes."
        )
    elif suffix in _RECORDING_SUFFIXES.split():
        raise InputError(
            f"{path}: this is a recording, where machine data (.toml, .dyr or .dyd) is needed. "
            "Are the two swapped? `rotorwatch typical` writes machine data from a nameplate."
        )
    elif raw:
        raise InputError(f"{raw}: --raw goes with a .dyr file, and {path.name} is none.")
    else:
        machines = _read_machine_file(path)
    new_names = _new_names(path, machines, aliases)
    renamed = [m.model_copy(update={"name": new_names.get(n, n)}) for n, m in machines.items()]
    remarks = list(machines.remarks)
    if typical := [machine.name for machine in renamed if machine.typical]:
        remarks.append(
            f"Results for {listed(typical)} rest on typical values, not the machine's own: the "
            "angle, the internal voltages and the size of a swing in the speed are only indicative."
        )
    machines = Machines(renamed, remarks, machines.base_mva)
    machines.origin = Origin(path.absolute(), Path(raw).absolute() if raw else None, dict(aliases))
    return machines


def _read_machine_file(path: Path) -> Machines:
    if not path.suffix and not path.is_file():
        from rotorwatch.network.cases import case_path

        path = case_path(path)
    machines = read_toml(path, MachineFile).machines()
    names = [name for name in machines if not name.isascii()]
    encoding = detect_encoding(path.read_bytes()) if names else UTF8
    units_by_remark: dict[str, list[str]] = {}
    for machine in machines.values():
        for text in remarks_on(machine):
            units_by_remark.setdefault(text, []).append(machine.name)
    remarks = [text.replace("{units}", listed(units)) for text, units in units_by_remark.items()]
    if not encoding.startswith("utf") or any("\ufffd" in name for name in names):
        remarks.append(
            f"{path.name} is not all UTF-8, and was read as {encoding.removesuffix('-sig')}. If "
            f"{listed(names)} is not how you wrote it, save the file as UTF-8."
        )
    return Machines(machines.values(), remarks, machines.base_mva)


def _read_dynamics(path: Path, raw: Path | None, aliases: Mapping[str, str]) -> Machines:
    is_psse = path.suffix.lower() == ".dyr"
    records = list(read_dyr(path) if is_psse else read_dyd(path))
    if is_psse and raw is None:
        raise InputError(
            f"{path}: a .dyr file has no ratings. Add the power flow that goes with it, "
            f"as in --raw {path.with_suffix('.raw')}"
        )
    flow = read_ratings(raw) if raw else Ratings(None, 100.0, {})
    models = orders.psse_models() if is_psse else orders.pslf_models()
    assembly = Assembly(str(path), models, flow.frequency or _USUAL_FREQUENCY)
    assembly.add(records, flow.ratings)
    for unit, fault in assembly.faults.items():
        if unit in aliases.values() or not assembly.machines:
            raise InputError(fault)
    if not assembly.machines:
        raise InputError(f"{path}: no record is of a generator model. {assembly.offer()}")
    remarks = [*assembly.remarks(set(aliases.values())), *flow.remarks]
    if flow.frequency is None:
        remarks.append(
            f"The data states no frequency, so {_USUAL_FREQUENCY:g} Hz is assumed. For another, "
            "convert it to a machine file and change 'frequency' there."
        )
    shared = {"grid": raw.stem} if raw else {}  # one power flow is one grid
    return Machines(
        (m.model_copy(update=shared) for m in assembly.machines), remarks, flow.base_mva
    )


def _new_names(path: Path, machines: Machines, aliases: Mapping[str, str]) -> dict[str, str]:
    new_names: dict[str, str] = {}
    for new, old in aliases.items():
        place = f"{path}: --alias {new}={old}"
        if old not in machines:
            swapped = f"The recording's name comes first: --alias {old}={new}"
            advice = swapped if new in machines else suggest(old, machines)
            raise InputError(f"{place}: there is no generator '{old}'. {advice}")
        if old in new_names or (new in machines and new not in aliases.values()):
            raise InputError(f"{place}: each generator needs one name, and its own.")
        new_names[old] = new
    return new_names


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
    if isinstance(value, tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(own)}' for key, own in value.items())} }}"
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
