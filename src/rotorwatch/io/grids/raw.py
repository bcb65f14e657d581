"""Read a PSS/E power flow in its text form (.raw), of revisions 23 to 36."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from rotorwatch._base.errors import InputError
from rotorwatch.io.dynamics.records import fortran_number
from rotorwatch.io.grids.raw_sections import (
    IMPEDANCE_LINE,
    LAYOUTS,
    NEWEST,
    OLDEST,
    Line,
    Section,
    best_layout,
    habits,
    misfits,
    name_sections,
    records,
)
from rotorwatch.io.grids.tables import PowerFlowFile, Row, noun

_STRAIGHT = str.maketrans("‘’“”−", "''\"\"-")
_NO_DATA = re.compile(r"[\s,]*+($|/|@!)")
_SECTION_END = re.compile(r"\s*+0[\s,]*+($|/|[A-Za-z]{2})")
_FILE_END = re.compile(r"\s*+[Qq][\s,]*+($|/)")
_NUMBERED = re.compile(r"\s*+\d++\s*+[,\s'\"]")
_TITLES = 2  # lines after the first, which may hold anything
_MOST_LINES_ABOVE = 10  # of notes that someone has put before the first line
_DEFAULT_BASE = 100.0  # MVA
_USUAL_REVISION = 33
_CONVERTER_FIELDS = 12  # no other line of a multi-terminal DC record has as many


def read_raw(path: Path, text: str) -> PowerFlowFile:
    """Find the sections. Their records are read only when they are asked for."""
    lines = [Line(*entry) for entry in enumerate(text.translate(_STRAIGHT).split("\n"), 1)]
    head, base_mva, stated, frequency = _first_line(path, lines)
    preamble = _preamble(lines[head.number :])
    body = [line for line in lines[head.number + len(preamble) :] if not _NO_DATA.match(line.text)]
    sections, unclosed, has_q = _split(body)
    if not sections:
        raise _cut(path, body, "bus")
    if not sections[0]:
        raise InputError(f"{path}: line {body[0].number}: the bus data is empty.")
    revision = stated or _likely_revision(sections[0], preamble)
    buses = {int(number[0]) for line in sections[0] if (number := re.search(r"\d{1,9}", line.text))}
    found = [*sections, unclosed] if unclosed else sections
    tables = ["bus", *name_sections(found[1:], revision, buses)]
    closed = tables[: len(sections)]
    if "generator" not in closed and not has_q:
        raise _cut(path, body, "generator")
    fault, remarks = "", []
    if unclosed and len(tables) == len(found):
        fault = str(_cut(path, body, tables[-1] or "last"))
    elif not has_q and not {"transformer" if revision >= 27 else "acline", "area"} & set(closed):
        fault = str(_cut(path, body, "transformer" if "acline" in closed else "acline"))
    elif not has_q and "swshunt" not in closed:
        remarks.append(f"{path.name} ends before its switched shunts, with no Q. Is it cut?")

    def rows(table: str) -> Iterator[Row]:
        for name, section in zip(closed, sections, strict=False):
            if name == table:
                yield from _rows(path, table, section, revision, buses)

    return PowerFlowFile(path, base_mva, frequency, rows, False, tuple(remarks), fault)


def _cut(path: Path, body: Section, table: str) -> InputError:
    place = f"line {body[-1].number}: " if body else ""
    return InputError(
        f"{path}: {place}the file ends before its {noun(table)} data does. Is it cut? "
        "Each section ends with a line that holds 0."
    )


def _first_line(path: Path, lines: Section) -> tuple[Line, float, int | None, float | None]:
    """Return the line `IC, SBASE, REV, XFRRAT, NXFRAT, BASFRQ`, and three of its values."""
    filled = (line for line in lines if not _NO_DATA.match(line.text))
    candidates = [line for line, _ in zip(filled, range(_MOST_LINES_ABOVE), strict=False)]
    for line in candidates:
        fields = [*line.fields(), *[""] * 5]
        if _is_bus(line):
            break
        if fields[0] not in ("0", "1") or not (fields[1] or line is candidates[0]):
            continue
        row = Row(path, "case", line.number, {"sbase": fields[1], "basfrq": fields[5]})
        base_mva, frequency = row.number("sbase", _DEFAULT_BASE), row.number("basfrq", 0.0)
        if base_mva <= 0:
            raise row.error(f"the system's base must be above 0 MVA, not {base_mva:g}.")
        if frequency and not 10 <= frequency <= 400:
            raise row.error(
                f"{frequency:g} Hz is no rated frequency. Write the line as "
                "'0, 100.0, 33, 0, 0, 60.0', with decimal points."
            )
        revision = fortran_number(fields[2])
        stated = int(min(revision, NEWEST)) if revision >= OLDEST else None
        return line, base_mva, stated, frequency or None
    place = f"line {candidates[0].number}: " if candidates else ""
    semicolons = candidates and ";" in candidates[0].text
    advice = "Fields are set apart by commas or spaces, not semicolons." if semicolons else ""
    raise InputError(
        f"{path}: {place}the first line must give the system's base, as in '0, 100.0, 33'. "
        + (advice or "Save the case from PSS/E as a .raw file.")
    )


def _is_bus(line: Line) -> bool:
    """Whether a line is a bus, and no title: a number, a name in quotes and a voltage."""
    fields = line._replace(text=line.text.rstrip(", \t")).fields()
    if len(fields) < 3 or not fields[0].isdecimal():
        return False
    kinds = "".join("n" if fortran_number(text or "0") >= -1e9 else text[0] for text in fields[1:])
    return bool(re.match(r"""['"]n|.n{6}""", kinds))


def _preamble(lines: Section) -> Section:
    """Return the titles and the system-wide data, either of which may be absent."""
    ends = 0
    for at, line in enumerate(lines):
        if at < _TITLES:
            if _is_bus(line):
                return lines[:at]
        elif _SECTION_END.match(line.text):
            if (ends := ends + 1) > 1:
                return lines[:at]
        elif _NUMBERED.match(line.text):
            return lines[:at]
    return lines


def _split(body: Section) -> tuple[list[Section], Section, bool]:
    """Return the sections, the lines that no 0 or Q closes, and whether a Q ends the file."""
    sections: list[Section] = []
    start = 0
    for at, line in enumerate(body):
        if _FILE_END.match(line.text):
            return [*sections, body[start:at]] if at > start else sections, [], True
        if _SECTION_END.match(line.text):
            sections.append(body[start:at])
            start = at + 1
    return sections, body[start:], False


def _likely_revision(buses: Section, preamble: Section) -> int:
    if any(_SECTION_END.match(line.text) for line in preamble):
        return 34  # the first with system-wide data
    return {23: 23, 24: 30}.get(best_layout("bus", buses, _USUAL_REVISION)[1], _USUAL_REVISION)


def _rows(
    path: Path, table: str, section: Section, revision: int, buses: set[int]
) -> Iterator[Row]:
    if table == "impcor":
        yield from _correction_points(path, section)
        return
    if table == "ntermdc":
        converters = (line for line in section if len(line.fields()) >= _CONVERTER_FIELDS)
        yield from (Row(path, table, c.number, {"ibus": c.fields()[0]}) for c in converters)
        return
    grouped = list(records(table, section))
    starts = [lines[0] for lines in grouped]
    layout = LAYOUTS[table][best_layout(table, starts, revision, buses)[1]]
    windings = [lines[2] for lines in grouped if table == "transformer" and len(lines) > 2]
    winding = LAYOUTS["winding"][best_layout("winding", windings, revision)[1]]
    usual = habits(layout, starts)
    for first, *others in grouped:
        texts = first.fields()
        fields = dict(zip(layout, texts, strict=False))
        odd = [at for at in misfits(layout, texts, None) if at not in usual]
        later: list[list[str]] = []
        if table == "transformer":
            count = 3 if fortran_number(fields.get("kbus", "")) ** 2 > 0 else 2
            later = [IMPEDANCE_LINE.split()]
            later += [[f"{name}{n}" for name in winding] for n in range(1, count + 1)]
        elif table in ("twotermdc", "vscdc"):
            later = [["ibus"], ["jbus"]]
        row = Row(path, table, first.number, fields, places := {}, _oddity(layout, texts, odd))
        if len(others) < len(later):
            raise row.error(f"it needs {len(later) + 1} lines, and has {len(others) + 1}.")
        for names, line in zip(later, others, strict=False):
            fields.update(zip(names, line.fields(), strict=False))
            places.update(dict.fromkeys(names, line.number))
        yield row


def _oddity(layout: list[str], texts: list[str], places: list[int]) -> str:
    if not places:
        return ""
    at = places[0]
    named = at < len(layout) and layout[at].isalpha()
    name, text = layout[at].upper() if named else f"field {at + 1}", texts[at].strip("'\"")
    if named and math.isnan(fortran_number(texts[at])):
        return f"'{text:.30}' for {name} is not a number. Correct it."
    return (
        f"{text:.30} for {name} is unlike the other lines. Is a field missing, or the 0 that ends "
        "the section before, or has a decimal comma split a number?"
    )


def _correction_points(path: Path, section: Section) -> Iterator[Row]:
    """Yield each point of each table: pairs on one line, or from revision 34 closed triples."""
    last = [fortran_number(text) for text in section[-1].fields()] if section else []
    in_triples = last[-3:] == [0, 0, 0] and len(last) % 3 < 2 and len(last) != 23
    names = ("tap", "refact", "imfact") if in_triples else ("tap", "refact")
    number = ""
    for line in section:
        fields = line.fields()
        number = number if number and in_triples else fields.pop(0)
        for at in range(0, len(fields), len(names)):
            point = dict(zip(names, fields[at:], strict=False)) | {"itable": number}
            row = Row(path, "impcor", line.number, point)
            if not row.number("refact", 0.0):
                number = ""
                break
            yield row
