"""Write machines as PSS/E records, or put new values into the user's own .dyr or .dyd file."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import whole_file
from rotorwatch._base.text import UTF8, decode, detect_encoding, read_text
from rotorwatch._base.wording import listed
from rotorwatch.io.dynamics.orders import Model, pslf_models, psse_models
from rotorwatch.io.dynamics.records import Record, fortran_number, read_dyd, read_dyr
from rotorwatch.io.machines import read_machines
from rotorwatch.models.library import ROLES, Controller
from rotorwatch.models.parameters import Machine, Machines, Origin

SUFFIXES = (".dyr", ".dyd")

_LINE = re.compile(r"[^\r\n]*(?:\r\r?\n|\r|\n)|[^\r\n]+")
_UNIT = re.compile(r"(\d+):(\w{1,2})")
_MARKER = "987654321"  # stands in for a number, to see which value the reader takes it for
_DIGITS = 6
_SAME = 1e-5  # relative difference that writing so many digits may leave
_IDLE_DAMPER = 0.03  # s; the time constant of a damper winding that has no effect
_NUMBERS_A_LINE = 8  # keeps a line within the 132 characters that old programs read


def check_writable(path: Path, machines: Machines) -> None:
    """Refuse at once a .dyr or .dyd that these machines cannot be written as."""
    if _own_file(path, machines):
        return
    if path.suffix.lower() == ".dyd":
        raise InputError(
            f"{path}: a .dyd is written only as a copy of your own, with new values. "
            "Start from a .dyd, or end the name in .dyr or .toml."
        )
    _units(path, machines)


def write_dynamics(
    path: Path, given: Machines, new: Mapping[str, Machine], inputs: Iterable[Path | None] = ()
) -> list[str]:
    """Write the `new` machines, and return remarks on what the file cannot hold.

    If those `given` came from a file of the same kind, it is copied with only the changed numbers
    replaced.
    """
    check_writable(path, given)
    if not (origin := _own_file(path, given)):
        return write_dyr(path, given, new, inputs)
    with whole_file(path, (*inputs, origin.path, origin.raw)) as scratch:
        _patch(origin, [m for name, m in new.items() if _changes(given[name], m)], scratch)
    return []


def write_dyr(
    path: Path, given: Machines, new: Mapping[str, Machine], inputs: Iterable[Path | None] = ()
) -> list[str]:
    """Write fresh records of the `new` machines, at the buses of those `given`. Return remarks."""
    units, remarks = _units(path, given), list[str]()
    records = [text for name, m in new.items() for text in _records(m, units[name], remarks)]
    with whole_file(path, inputs) as scratch:
        scratch.write_text("".join(records), encoding="ascii", errors="replace")
    return [
        *remarks,
        "A .dyr holds no ratings, Ra, transformers or tolerances. Check that the power flow has "
        f"{listed([f'{units[name][0]}:{units[name][1]}' for name in new])}, with the same ratings.",
    ]


def _own_file(path: Path, machines: Machines) -> Origin | None:
    origin = machines.origin
    return origin if origin and origin.path.suffix.lower() == path.suffix.lower() else None


def _number(value: float) -> str:
    return f"{value:.{_DIGITS}g}".upper()


def _changes(old: Machine, new: Machine) -> list[tuple[str, str, float, float]]:
    """Return the role, key, old value and new value of each number that differs."""
    tables = [("generator", old, new), *((r, getattr(old, r), getattr(new, r)) for r in ROLES)]
    return [
        (role, key, value, getattr(after, key))
        for role, before, after in tables
        if before and after
        for key, value in vars(before).items()
        if isinstance(value, float) and not math.isclose(value, getattr(after, key), rel_tol=_SAME)
    ]


def _patch(origin: Origin, machines: list[Machine], out: Path) -> None:
    """Copy a file with the numbers of these machines, and prove it by reading the copy."""
    file = _OwnFile(origin.path, out)
    # The reader limits X″ to X′, so a new X′ can uncover an X″ that needs replacing too.
    for is_last in (False, False, True):
        out.write_bytes(file.data())
        read = read_machines(out, raw=origin.raw, aliases=origin.aliases)
        left = [(m.name, c) for m in machines for c in _changes(read[m.name], m)]
        if not left:
            return
        for name, (role, key, old, new) in left:
            unit = origin.aliases.get(name, name)
            key = "xd_subtransient" if key == "xq_subtransient" and file.has_one(unit) else key
            if is_last or not file.replace(unit, role, key, old, new):
                raise InputError(
                    f"{origin.path.name}: the {role} record of '{unit}' cannot hold the new "
                    f"{key} = {new:g}. Write a machine file instead, with --out FILE.toml."
                )


class _OwnFile:
    """The lines of a user's file, with their own encoding and line ends."""

    def __init__(self, path: Path, scratch: Path) -> None:
        read_text(path)  # for its refusals
        data, self._scratch = path.read_bytes(), scratch
        self._encoding = _exact_encoding(data)
        self._lines = _LINE.findall(data.decode(self._encoding, "surrogateescape"))
        is_psse = path.suffix.lower() == ".dyr"
        self._read, self._models = (
            (read_dyr, psse_models()) if is_psse else (read_dyd, pslf_models())
        )
        records = list(self._read(path))
        ends = [*(record.line - 1 for record in records[1:]), len(self._lines)]
        # As in the reader, the last record of a role counts.
        self._spans = {
            (record.unit, self._models[record.model].role): slice(record.line - 1, end)
            for record, end in zip(records, ends, strict=True)
            if record.model in self._models
        }

    def data(self) -> bytes:
        return "".join(self._lines).encode(self._encoding, "surrogateescape")

    def has_one(self, unit: str) -> bool:
        """Whether the unit's record has one subtransient reactance for both axes."""
        return "xq_subtransient" not in self._texts(self._lines[self._spans[unit, "generator"]])

    def replace(self, unit: str, role: str, key: str, old: float, new: float) -> bool:
        """Put a new value in the place of one that was read as `old`, if the record has it."""
        span = self._spans.get((unit, role), slice(0))
        text = self._texts(self._lines[span]).get(key)
        if not text:
            return False
        # A governor's record may be on the turbine's rating.
        number = _number(new if role == "generator" else fortran_number(text) * new / old)
        whole = "".join(self._lines[span])
        # The same digits may stand elsewhere too. The reader itself says which are this value's.
        for found in re.finditer(rf"(?<![\w.+-]){re.escape(text)}(?![\w.])", whole):
            before, after = whole[: found.start()], whole[found.end() :]
            if self._texts([before, _MARKER, after]).get(key) == _MARKER:
                self._lines[span] = _LINE.findall(before + number + after)
                return True
        return False

    def _texts(self, lines: list[str]) -> dict[str, str]:
        """Return the values of the first record in these lines, as they are written."""
        text = decode("".join(lines).encode(self._encoding, "surrogateescape"))
        self._scratch.write_text(text, encoding="utf-8")
        try:
            record: Record = next(self._read(self._scratch))
            model = self._models[record.model]
        except (InputError, StopIteration, KeyError):
            return {}
        order = [key for key in model.keys + model.extra if key not in record.named]
        return dict(zip(order, record.values, strict=False)) | record.named


def _exact_encoding(data: bytes) -> str:
    """Return a codec that gives the same bytes back, with any byte-order mark as a character."""
    encoding = detect_encoding(data)
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if data.startswith(b"\xff\xfe") else "-be")
    return encoding if encoding.startswith("utf") and encoding != UTF8 else "ascii"


def _units(path: Path, machines: Machines) -> dict[str, tuple[str, str]]:
    """Return each machine's bus and ID. One with no ID gets the first that is free at its bus."""
    aliases = machines.origin.aliases if machines.origin else {}
    matches = {name: _UNIT.fullmatch(aliases.get(name, name)) for name in machines}
    units = {name: (match[1], match[2]) for name, match in matches.items() if match}
    taken = set(units.values())
    for name, machine in machines.items():
        if name in units:
            continue
        if machine.bus is None:
            raise InputError(
                f"{path}: a .dyr record needs a bus number. Add 'bus' to generator '{name}'."
            )
        free = ((str(machine.bus), str(number)) for number in range(1, len(machines) + 1))
        units[name] = next(unit for unit in free if unit not in taken)
        taken.add(units[name])
    return units


def _records(machine: Machine, unit: tuple[str, str], remarks: list[str]) -> Iterator[str]:
    models = psse_models()
    name, values = _generator(machine, remarks)
    plain = "".join(c if c.isprintable() else " " for c in machine.name)
    yield _record(unit, name, models[name], values, f" {plain:.24}, {machine.mva:g} MVA")
    for role in ("exciter", "stabilizer", "governor"):
        controller: Controller | None = getattr(machine, role)
        if controller and controller.dyr:
            name = controller.model.upper()
            yield _record(unit, name, models[name], vars(controller))
            fields = type(controller).model_fields
            others = (key for key in fields if key not in models[name].keys)
            if lost := [key for key in others if getattr(controller, key) != fields[key].default]:
                remarks.append(f"{machine.name}: PSS/E's {name} has no {', '.join(lost)}.")
        elif controller:
            remarks.append(
                f"{machine.name}: PSS/E has no model like the {role} '{controller.model}', "
                "so it is left out."
            )


def _generator(machine: Machine, remarks: list[str]) -> tuple[str, dict[str, float]]:
    """Return the name of PSS/E's model for a machine, and its values."""
    values = dict(vars(machine))
    if machine.infinite_bus or machine.xd == machine.xq == machine.xd_prime == machine.xq_prime:
        return "GENCLS", values | {"h": 0.0 if machine.infinite_bus else machine.h}
    if not machine.has_dampers:
        values |= {"xd_subtransient": machine.xd_prime, "xq_subtransient": machine.xq_prime}
        values |= dict.fromkeys(("td0_subtransient", "tq0_subtransient"), _IDLE_DAMPER)
        remarks.append(
            f"{machine.name}: with no damper windings, X″ is written equal to X′. "
            "PSS/E itself may ask for a smaller one."
        )
    if values["xd_subtransient"] == values["xq_subtransient"]:
        is_exponential = machine.saturation == "exponential"
        return (("GENROU", "GENROE"), ("GENSAL", "GENSAE"))[machine.is_salient][
            is_exponential
        ], values
    remarks.append(
        f"{machine.name}: X″d and X″q differ, so it is written as GENTPJ1. PSS/E treats that "
        "model's saturation in another way."
    )
    return "GENTPJ1", values | (
        {"tq0_prime": 0.0, "xq_prime": machine.xq} if machine.is_salient else {}
    )


def _record(
    unit: tuple[str, str], name: str, model: Model, values: Mapping[str, float], comment: str = ""
) -> str:
    numbers = [repr(values.get(key, 0)).removesuffix(".0") for key in model.keys + model.extra]
    starts = range(0, len(numbers), _NUMBERS_A_LINE)
    lines = "\n    ".join(" ".join(numbers[k : k + _NUMBERS_A_LINE]) for k in starts)
    return f"{unit[0]} '{name}' {unit[1]} {lines} /{comment}\n"
