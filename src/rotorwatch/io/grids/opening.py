"""Open a power flow in whichever form it has, and read its buses and its units' ratings."""

import bisect
import json
import json.decoder
import json.scanner
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rotorwatch._base.errors import InputError
from rotorwatch._base.text import read_text
from rotorwatch._base.wording import listed
from rotorwatch.io.dynamics.records import Rating, unit_name
from rotorwatch.io.grids.matpower import read_matpower
from rotorwatch.io.grids.raw import read_raw
from rotorwatch.io.grids.tables import PowerFlowFile, Row, noun

# The converters' buses, under the names that other links have.
_TERMINALS = {"ipr": "ibus", "ipi": "jbus", "ibus1": "ibus", "ibus2": "jbus", "ib": "ibus"}
_OWN_NAMES = {"ntermdc": "ntermdcconv"}  # a multi-terminal line is known by its converters
_DEFAULT_BASE = 100.0  # MVA

POWER_FLOW_SUFFIXES = (".raw", ".rawx", ".m")

_OTHER_FORMS = {
    ".sav": "PSS/E's binary form. Save the case as a .raw or .rawx file.",
    ".mat": "MATLAB's binary form. Write the case as a .m file, with MATPOWER's savecase.",
    ".epc": "a PSLF power flow. Export it as a PSS/E .raw file.",
    ".dyr": "dynamics data, where a power flow is needed. Are the two swapped?",
}
_BUS_TYPES = range(1, 5)


class _Array(list[Any]):
    """A JSON array that knows its line."""

    line: int


def read_rawx(path: Path, text: str) -> PowerFlowFile:
    """Read the tables under `network`, each of which has `fields` and `data`."""
    network = _lowered(_lowered(_parse(path, text)).get("network"))
    if "bus" not in network:
        raise InputError(
            f"{path}: there is no 'network' with a table 'bus'. "
            "Save the case from PSS/E as a .rawx or .raw file."
        )

    def rows(table: str) -> Iterator[Row]:
        content = _lowered(network.get(_OWN_NAMES.get(table, table)))
        names, data = content.get("fields"), content.get("data")
        if not data:
            return
        if not isinstance(names, _Array) or not isinstance(data, _Array):
            raise InputError(f"{path}: the table '{table}' needs the lists 'fields' and 'data'.")
        keys = [_TERMINALS.get(key, key) for key in (str(name).lower() for name in names)]
        for values in data if isinstance(data[0], _Array) else [data]:
            if not isinstance(values, _Array) or len(values) > len(keys):
                raise InputError(
                    f"{path}: line {getattr(values, 'line', data.line)}, {noun(table)}: a row "
                    f"must be a list of at most {len(keys)} values, one for each of 'fields'."
                )
            texts = ("" if value is None else str(value) for value in values)
            yield Row(path, table, values.line, dict(zip(keys, texts, strict=False)))

    case = next(rows("caseid"), Row(path, "case", 1, {}))
    base_mva = case.number("sbase", _DEFAULT_BASE)
    if base_mva <= 0:
        raise case.error(f"the system's base must be above 0 MVA, not {base_mva:g}.")
    return PowerFlowFile(path, base_mva, case.number("basfrq", 0.0) or None, rows)


def _lowered(table: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()} if isinstance(table, dict) else {}


def _parse(path: Path, text: str) -> Any:
    line_ends = [match.start() for match in re.finditer("\n", text)]

    def array(text_and_start: tuple[str, int], scan: Any) -> tuple[_Array, int]:
        values, end = json.decoder.JSONArray(text_and_start, scan)  # type: ignore[attr-defined]
        placed = _Array(values)
        placed.line = bisect.bisect_left(line_ends, text_and_start[1]) + 1
        return placed, end

    # Only the scanner written in Python lets an array be told where it starts.
    decoder: Any = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)
    decoder.parse_array = array
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: line {error.lineno}: not valid JSON: {error.msg.removesuffix(' at')}. "
            "Is the file cut, or does it hold a comment, or a comma too few or too many?"
        ) from error
    except RecursionError as error:
        raise InputError(f"{path}: its lists are nested too deeply for a power flow.") from error


class Ratings(NamedTuple):
    """What machine data needs of a power flow."""

    frequency: float | None
    base_mva: float
    ratings: dict[str, Rating]
    remarks: tuple[str, ...] = ()


def open_power_flow(path: Path) -> PowerFlowFile:
    """Open a PSS/E .raw or .rawx file, or a MATPOWER .m file."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMS:
        raise InputError(f"{path}: this is {_OTHER_FORMS[suffix]}")
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    if "\0" in text:
        raise InputError(f"{path}: this is not text. Save the case as a .raw, .rawx or .m file.")
    if suffix == ".rawx" or text.lstrip().startswith("{"):
        return read_rawx(path, text)
    if suffix == ".m" or re.search(r"(?m)^mpc\.bus *=", text):
        return read_matpower(path, text)
    return read_raw(path, text)


def read_ratings(path: Path) -> Ratings:
    """Read a power flow as far as its generators. A fault in its network does not matter here."""
    file = open_power_flow(path)
    units = list(rated_units(file))
    tapped = [name for name, _, unit in units if unit_tap(unit) != 1]
    remark = (
        f"The step-up of {listed(tapped)} has a tap, so 'kv' is the bus's base times GTAP, and a "
        "voltage in per unit is taken to be on that."
    )
    ratings = {name: rating for name, rating, _ in units}
    return Ratings(file.frequency, file.base_mva, ratings, (remark,) if tapped else ())


def bus_type(bus: Row) -> int:
    """Return 1 for a load bus, 2 for a generator's, 3 for the slack and 4 for an isolated one."""
    return bus.whole("ide", 1, _BUS_TYPES)


def unit_tap(unit: Row) -> float:
    """Return the ratio of a step-up that is part of the unit's record. It counts only with XT."""
    if not unit.number("xt", 0.0):
        return 1.0
    tap = unit.number("gtap", 1.0) or 1.0
    if not 0.5 <= tap <= 2:
        raise unit.error(f"GTAP is a ratio near 1, not {tap:g}. Is a field missing?")
    return tap


def rated_units(file: PowerFlowFile) -> Iterator[tuple[str, Rating, Row]]:
    """Yield each unit's name, its rating and its record."""
    kv = {}
    for bus in file.rows("bus"):
        bus_type(bus)
        kv[abs(bus.whole("ibus"))] = max(bus.number("baskv", 0.0), 0.0)
    for unit in file.rows("generator"):
        bus_number = unit.whole("ibus")
        unit.whole("ireg", 0)  # a fraction here shows that the fields after it have shifted
        # Behind a tap, the unit's rated voltage appears at the bus as that much more.
        rated_kv = round(kv.get(bus_number, 0.0) * unit_tap(unit), 9)
        rating = Rating(
            unit.number("mbase", 0.0) or file.base_mva,
            rated_kv or None,
            unit.number("zr", 0.0),
            (unit.number("rt", 0.0), unit.number("xt", 0.0)),
            unit.number_or("zx", 1.0),
        )
        yield unit_name(str(bus_number), unit.text("machid")), rating, unit
