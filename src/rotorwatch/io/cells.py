"""Turn a raw column's cells into numbers or text."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.io.raw import RawChunk, RawTable
from rotorwatch.io.units import UNITS, Unit, find_unit, prefixed_unit

Floats = NDArray[np.float64]

# The states that a historian such as PI writes in place of a value, in lower case.
_STATES = (
    *("bad", "bad input", "bad data", "bad value", "bad total", "bad quality", "bad lab data"),
    *("no data", "no sample", "no result", "no value", "no lab data", "not available"),
    *("i/o timeout", "timeout", "comm fail", "comm failure", "not connect", "not connected"),
    *("shutdown", "intf shut", "unit down", "out of serv", "out of service", "offline"),
    *("pt created", "configure", "scan off", "scan timeout", "arc off-line", "set to bad"),
    *("calc failed", "calc off", "calc overflow", "calc timeout", "failed", "error", "equip fail"),
    *("over range", "under range", "inp outrange", "overflow", "overflow st", "dcs failed"),
    *("invalid", "invalid data", "invalid float", "doubtful", "uncertain", "questionable"),
    *("tag not found", "access denied", "future data unsupported", "filtered", "snapfix"),
)
# Also in other spacings, as OPC's Bad_NotConnected, and with PI's error numbers.
_STATE = re.compile(
    "|".join(re.sub("[ -]", "[ _-]?", state) for state in _STATES)
    + r"|(?:bad|uncertain)[ _:(,-]*[a-z][a-z _()-]*|\[-\d+\] .*",
    re.I,
)
# What exporters, historians and spreadsheets write for a lost value, in lower case.
MISSING = frozenset(
    (
        *("", ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat"),
        *("null", "none", "\\n", "missing", "#n/a", "#nv", "#value!", "#wert!", "#num!"),
        *("#div/0!", "#ref!", "#null!", "-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)"),
        *_STATES,
    )
)
_MISSING_ARRAY = pa.array(sorted(MISSING))
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or thousands
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "D": "e"})
_WITH_UNIT = re.compile(r"([+−-]?\d[\d.,' ]{0,30}?(?:e[+-]?\d+)?)(\s?)([^\d\s.,][^\d\s]{0,9})")
_CLEAR_LEAD = 200  # cells by which one decimal mark must lead, for the rest to go unread
_SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"


def is_state(cell: str) -> bool:
    """Whether a cell is a historian's word for why it has no value."""
    return cell[:1] > "9" and bool(_STATE.fullmatch(cell))


def parse_number(cell: str, decimal_comma: bool) -> float | None:
    """Read one cell: NaN for a lost value, None if it is no number or could be two."""
    if _NUMBER.fullmatch(cell) and not (decimal_comma and "." in cell):
        return float(cell)
    text = cell.strip(_SPACES)
    if text.lower() in MISSING or is_state(text):
        return math.nan
    text = text.translate(_PLAIN).removeprefix("'").removeprefix("=").strip('"')
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if _EITHER_MARK.fullmatch(text):
        if ("," in text) != decimal_comma:
            return None
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as `8.05 kV` into its number and its unit. Any other has no unit."""
    match = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell.strip(_SPACES))
    if not match or not prefixed_unit(match[3]):
        return cell, ""
    is_status_word = match[1].isdigit() and not match[2] and match[3] in "aAhH"  # 2000h, 20A
    return (cell, "") if is_status_word else (match[1], match[3])


def unit_in_cells(cells: Iterable[str]) -> str:
    """Return the unit into which a column is read, if most of its cells end in one."""
    written = Counter(
        split_unit(cell)[1] for cell in cells if cell[:1] in "+−- 0123456789" and cell
    )
    commonest = max(written, key=written.__getitem__, default="")
    unit = prefixed_unit(commonest)
    if not unit or not unit.family:
        return ""
    if commonest in ("mw", "mvar") or UNITS.get(find_unit(commonest)) == unit:
        return commonest
    return next(key for key, known in UNITS.items() if known.family == unit.family)


def _parse_with_unit(cell: str, column_unit: str, decimal_comma: bool) -> float | None:
    """Read a cell in its column's unit. Grafana chooses a prefix for each cell by itself."""
    number, written = split_unit(cell)
    value = parse_number(number, decimal_comma)
    if value is None or written in ("", column_unit):
        return value
    own, wanted = prefixed_unit(written), UNITS.get(find_unit(column_unit), Unit("", 1.0))
    return value * own.size / wanted.size if own and own.family == wanted.family else None


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    """Tell the decimal mark from the cells that can be read in only one way."""
    lead = 0.0
    for cell in cells:
        if "," in cell or "." in cell:
            cell = split_unit(cell)[0]
            readings = [parse_number(cell, comma) for comma in (False, True)]
            if any(value is not None and not math.isnan(value) for value in readings):
                weight = 1e-6 if None in readings else 1.0
                lead += weight if cell.rfind(",") > cell.rfind(".") else -weight
                if abs(lead) > _CLEAR_LEAD:
                    break
    return lead > 0


def as_arrow(cells: Any) -> pa.Array:
    """Return a column as one plain Arrow array."""
    array = cells if isinstance(cells, pa.Array | pa.ChunkedArray) else pa.array(cells)
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    return array.cast(pa.string()) if array.type in (pa.large_string(), pa.string_view()) else array


def texts(table: RawTable, chunk: RawChunk, name: str) -> pa.Array:
    """Return a column as trimmed text, with nothing for a null."""
    array = as_arrow(chunk.columns[name])
    try:
        return pc.utf8_trim(array.cast(pa.string()), _SPACES).fill_null("")
    except pa.ArrowException:
        raise InputError(
            f"{table.source}: column '{name}' holds {array.type}, not numbers or text."
        ) from None


def numbers(table: RawTable, chunk: RawChunk, name: str) -> Floats:
    """Return a column as floats, with NaN for a lost value."""
    array = as_arrow(chunk.columns[name])
    if (values := _cast(array, table.decimal_comma)) is not None:
        return values
    array = texts(table, chunk, name)
    lost = pc.is_in(pc.ascii_lower(array), _MISSING_ARRAY)
    if (values := _cast(pc.if_else(lost, None, array), table.decimal_comma)) is not None:
        return values
    coded = array.dictionary_encode()
    rows = coded.indices.to_numpy()
    unit = next((column.unit for column in table.columns if column.name == name), "")
    parsed = [_parse_with_unit(c, unit, table.decimal_comma) for c in coded.dictionary.to_pylist()]
    if None in parsed:
        row = int(np.argmax(rows == parsed.index(None)))
        cell = array[row].as_py()
        problem = (
            "may have a decimal mark or a thousands separator. Use one decimal mark throughout"
            if _EITHER_MARK.fullmatch(split_unit(cell)[0])
            else "has another kind of unit than its column's first cells. Use one throughout"
            if split_unit(cell)[1]
            else "is not a number. Correct it, or leave the cell empty for a lost value"
        )
        raise cell_error(table, chunk, name, row, f"'{cell:.40}' {problem}.")
    return np.array(parsed, float)[rows]


def cell_error(table: RawTable, chunk: RawChunk, name: str, row: int, problem: str) -> InputError:
    """Word a fault in one cell."""
    place = ", ".join(filter(None, [chunk.place(row), f"column '{name}'"]))
    return InputError(f"{table.source}: {place}: {problem}")


def _cast(array: pa.Array, decimal_comma: bool) -> Floats | None:
    """The fast way, for a column of plain numbers."""
    if pa.types.is_temporal(array.type):
        return None
    if decimal_comma and array.type == pa.string():
        if pc.any(pc.match_substring(array, ".")).as_py():
            return None
        array = pc.replace_substring(array, ",", ".")
    try:
        # A failing cast is slow for each bad cell, so a few cells are tried first.
        array[:16].cast(pa.float64(), safe=False)
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        return None
