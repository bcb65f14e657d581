"""Read a MATPOWER case (.m) whose matrices are written out as numbers. No code in it is run."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from rotorwatch._base.errors import InputError
from rotorwatch.io.dynamics.records import fortran_number
from rotorwatch.io.grids.tables import PowerFlowFile, Row

# For each table: its matrix, and the columns that the matrix must have.
_MATRICES = {
    "bus": ("bus", "ibus ide pl ql gl bl - vm va baskv"),
    "generator": ("gen", "ibus pg qg qt qb vs mbase stat pt"),
    "acline": ("branch", "ibus jbus rpu xpu bpu - - - ratio angle stat"),
    "dcline": ("dcline", "ibus jbus stat pf pt qf qt"),
}
_NEEDED = ("baseMVA", "bus", "gen", "branch")
_READ = (*_NEEDED, "dcline", "genfuel")
_CODE = re.compile(r"(?:'[^']*+'|[^%#])*+")
_ASSIGNMENT = re.compile(rf"(?:^|[;,])\s*+(?:\w++\.)?({'|'.join(_READ)})\s*+([(={{])")
_REPLACEMENT = re.compile(r"\s*+mpc\s*+=")
_CLOSERS = {"[": "]", "{": "}"}

# Code may change the columns that are not read, such as ratings and limits of an optimal flow.
_UNREAD = {
    "bus": r"7|1[1-7]|BUS_AREA|ZONE|VM(AX|IN)|(LAM|MU)_\w+",
    "gen": r"9|1\d|2[0-5]|PM(AX|IN)|[PQ]C[12]\w*|RAMP_\w+|APF|MU_\w+",
    "branch": r"[678]|1[2-9]|2[01]|RATE_[ABC]|ANGM(AX|IN)|[PQ][FT]|MU_\w+",
}
_COLUMNS_SET = re.compile(r",\s*+(\[[\w\s,]++\]|\w++(?::\w++)?)\s*+\)\s*+=\s*+(?!\[\s*\])")
_INDEX_END = re.compile(r"[)}]\s*+[-+*/]?=(?!=)")

_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_KEYWORD = re.compile(rf"\b({'|'.join(_OPENERS)}|elseif|else|end(?:if|for|while)?)\b")
_VARIABLES_SET = re.compile(r"(?<![\w.])(\w++|\[[\w\s,]++\])(?:\([^()=]*+\))?\s*+[-+*/]?=(?!=)")
_TEST = re.compile(r"([~!]?)\(?([\w.]+)(?:(==|[~!]=|>|<)([\w.]+))?\)?")
_TRUTH = {"true": 1.0, "false": 0.0}

Lines = Iterator[tuple[int, str]]
Matrix = list[tuple[int, list[str]]]  # each row's line, and its values


def read_matpower(path: Path, text: str) -> PowerFlowFile:
    """Read `baseMVA`, `bus`, `gen`, `branch`, and any `dcline` and `genfuel`."""
    matrices = _matrices(path, _reached(path, _code(text)))
    for name in _NEEDED:
        if not matrices.get(name):
            raise InputError(
                f"{path}: there is no matrix 'mpc.{name}', which a MATPOWER case needs. "
                "Write the case with MATPOWER's savecase."
            )
    line, (base, *others) = matrices["baseMVA"][0]
    if others or not fortran_number(base) > 0:
        raise InputError(f"{path}: line {line}: baseMVA must be one plain number above 0.")
    fuels = [fuel for _, values in matrices.get("genfuel", []) for fuel in values]

    def rows(table: str) -> Iterator[Row]:
        if table not in _MATRICES:
            return
        name, columns = _MATRICES[table]
        keys, matrix = columns.split(), matrices.get(name, [])
        widths, at_bus = Counter(len(values) for _, values in matrix), Counter[float]()
        width = max([len(keys), *(usual for usual, _ in widths.most_common(1))])
        for at, (line, values) in enumerate(matrix):
            row = Row(path, table, line, fields := dict(zip(keys, values, strict=False)))
            if len(values) != width:
                raise row.error(
                    f"{len(values)} values, where a row of this matrix needs {width}. "
                    "Is one missing, or has a decimal comma split one?"
                )
            if table == "generator":
                at_bus[bus := row.number("ibus")] += 1
                fields |= {"machid": str(at_bus[bus]), "fuel": "".join(fuels[at : at + 1])}
            if "stat" in fields:
                fields["stat"] = str(int(row.number("stat") > 0))
            yield row

    return PowerFlowFile(path, fortran_number(base), None, rows, is_matpower=True)


def _code_error(path: Path, line: int, does: str) -> InputError:
    return InputError(
        f"{path}: line {line}: MATLAB code {does} here, and no code is run. "
        "Load the case in MATPOWER, and write it again with savecase."
    )


def _code(text: str) -> Lines:
    """Yield the lines without comments, each joined to those that continue it."""
    start, held, in_block = 0, list[str](), False
    for number, line in enumerate(text.replace("−", "-").split("\n"), 1):
        if line.strip() in ("%{", "%}"):
            in_block = line.strip() == "%{"
        elif not in_block:
            code, continued, _ = "".join(_CODE.findall(line)[:1]).partition("...")
            start = start if held else number
            held.append(code)
            if not continued:
                yield start, " ".join(held)
                held = []


def _reached(path: Path, lines: Lines) -> Lines:
    """Leave out the branches that a plain switch, such as `fixed = 0`, turns off."""
    switches = dict(_TRUTH)
    # For each open block: whether this branch runs and whether an earlier one did, if known.
    blocks: list[tuple[bool | None, bool | None]] = []
    for number, line in lines:
        is_code = bool(_KEYWORD.search(line) or "=" in line)
        for statement in _statements(line) if is_code else [line]:
            keyword = is_code and _KEYWORD.match(statement)
            word, rest = (keyword[1], statement[keyword.end() :]) if keyword else ("", statement)
            if word in _OPENERS:
                runs = _holds(rest, switches) if word == "if" else None
                blocks.append((runs, runs))
            elif word.startswith("else") and blocks:
                runs, ran = word == "else" or _holds(rest, switches), blocks[-1][1]
                blocks[-1] = (
                    (False, True) if ran else (runs, runs) if ran is False else (None, None)
                )
            elif word:
                del blocks[-1:]
            states = {runs for runs, _ in blocks}
            if False in states:
                continue
            for names in _VARIABLES_SET.findall(rest) if is_code else ():
                value = math.nan if None in states else _value(rest.partition("=")[2], switches)
                is_plain = re.match(rf"\s*{re.escape(names)}\s*=", rest)
                switches |= dict.fromkeys(
                    re.findall(r"\w+", names), value if is_plain else math.nan
                )
            if None in states and (whole := _ASSIGNMENT.search(rest)) and whole[2] == "=":
                raise _code_error(path, number, f"decides on '{whole[1]}'")
            yield number, rest


def _statements(line: str) -> Iterator[str]:
    """Split a line at the commas and semicolons that are outside brackets and quotes."""
    start = depth = 0
    for match in re.finditer(r"(?<![\w)\]}])'[^']*+'|[][(){},;]", line):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] in ",;" and depth <= 0:
            yield line[start : match.end()].strip()
            start, depth = match.end(), 0
    yield line[start:].strip()


def _value(text: str, switches: dict[str, float]) -> float:
    text = text.strip(" \t,;")
    return switches[text] if text in switches else fortran_number(text)


def _holds(test: str, switches: dict[str, float]) -> bool | None:
    """Work out a test of one switch or number. Any other gives None."""
    if not (match := _TEST.fullmatch(re.sub(r"[\s,;]", "", test).strip("()"))):
        return None
    left, right = _value(match[2], switches), _value(match[4] or "0", switches)
    if math.isnan(left + right) or (match[1] and match[3]):
        return None
    outcomes = {"==": left == right, ">": left > right, "<": left < right}
    return outcomes.get(match[3], left != right) != bool(match[1])


def _is_harmless(name: str, indexed: str) -> bool:
    """Whether code that indexes a matrix only reads it, or sets columns that are not read."""
    if not (end := _INDEX_END.search(indexed)):
        return True
    found = _COLUMNS_SET.search(indexed)
    if not found or found.start() > end.start() or name not in _UNREAD:
        return False
    columns = re.findall(r"\w+", found[1])
    if span := re.fullmatch(r"(\d\d?):(\d\d?)", found[1]):
        columns = [str(column) for column in range(int(span[1]), int(span[2]) + 1)]
    elif ":" in found[1]:
        return False
    return all(re.fullmatch(_UNREAD[name], column) for column in columns)


def _matrices(path: Path, lines: Lines) -> dict[str, Matrix]:
    matrices: dict[str, Matrix] = {}
    for number, code in lines:
        if matrices and _REPLACEMENT.match(code):
            raise _code_error(path, number, "changes the case")
        while match := _ASSIGNMENT.search(code):
            name, rest = match[1], code[match.end() :].strip()
            if match[2] != "=" or (rest[:1] not in _CLOSERS and name != "baseMVA"):
                if match[2] != "=" and _is_harmless(name, rest):
                    break
                raise _code_error(path, number, f"changes '{name}'")
            if rest[:1] in _CLOSERS:
                matrices[name], code = _matrix(path, name, number, rest, lines)
            else:
                value, _, code = rest.partition(";")
                matrices[name] = [(number, value.split() or [""])]
    return matrices


def _matrix(path: Path, name: str, start: int, code: str, lines: Lines) -> tuple[Matrix, str]:
    """Read a matrix from its opening bracket. Return it, and the code after it."""
    matrix: Matrix = []
    number, closer, code = start, _CLOSERS[code[0]], code[1:]
    while "=" not in (parts := code.partition(closer))[0]:
        inside, closed, after = parts
        matrix += [(number, v) for row in inside.split(";") if (v := re.findall(r"[^\s,]+", row))]
        if closed:
            if after.strip()[:1] not in ("", ";", ","):
                raise _code_error(path, number, f"follows the matrix '{name}'")
            return matrix, after
        number, code = next(lines, (number, "="))
    raise InputError(
        f"{path}: line {start}: the matrix '{name}' has no closing {closer}. Is the file cut?"
    )
