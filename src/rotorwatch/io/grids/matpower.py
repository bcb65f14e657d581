"""Read a MATPOWER case (.m) whose matrices are written out as numbers. No code in it is run."""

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

Lines = Iterator[tuple[int, str]]
Matrix = list[tuple[int, list[str]]]  # each row's line, and its values


def read_matpower(path: Path, text: str) -> PowerFlowFile:
    """Read `baseMVA`, `bus`, `gen`, `branch`, and any `dcline` and `genfuel`."""
    matrices = _matrices(path, _code(text))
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


def _matrices(path: Path, lines: Lines) -> dict[str, Matrix]:
    matrices: dict[str, Matrix] = {}
    for number, code in lines:
        if matrices and _REPLACEMENT.match(code):
            raise _code_error(path, number, "changes the case")
        while match := _ASSIGNMENT.search(code):
            name, rest = match[1], code[match.end() :].strip()
            if match[2] != "=" or (rest[:1] not in _CLOSERS and name != "baseMVA"):
                if match[2] != "=" and not re.search(r"[)}]\s*=[^=]", rest):
                    break  # it only reads the matrix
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
