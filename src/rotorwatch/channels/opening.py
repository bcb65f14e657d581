"""Tell a recording's format from its first bytes and its name."""

from collections.abc import Sequence
from pathlib import Path

from rotorwatch._base.errors import InputError
from rotorwatch.channels.header import read_names
from rotorwatch.channels.tagged import with_tags_as_columns
from rotorwatch.io import limits
from rotorwatch.io.c37118.capture import is_capture, open_capture
from rotorwatch.io.comtrade.record import open_comtrade, sibling
from rotorwatch.io.raw import RawColumn, RawTable
from rotorwatch.io.tables.columnar import PARQUET_MARK, open_parquet
from rotorwatch.io.tables.delimited import open_delimited
from rotorwatch.io.tables.workbook import open_workbook

_HEAD_BYTES = 4096
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as plain XLSX or CSV",
    b"MATLAB": "a MATLAB file. Export it as CSV",
    b"\x89HDF": "an HDF5 file. Export it as CSV or Parquet",
    b"BZh": "packed with bzip2. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pack it with gzip",
}


def is_machine_data(path: Path) -> bool:
    """Whether a file is for `read_machines`. A .raw is a power flow, unless it holds frames."""
    if path.suffix.lower() == ".raw":
        return not (path.is_file() and is_capture(_head(path)))
    return path.suffix.lower() in (".toml", ".dyr", ".dyd", ".rawx", ".m")


def open_raw(path: Path) -> RawTable:
    """Open a table, a COMTRADE record or a C37.118 capture."""
    return with_tags_as_columns(_open(path))


def _open(path: Path) -> RawTable:
    limits.check_size(path)
    suffix = path.suffix.lower()
    if is_machine_data(path):
        raise InputError(f"{path}: this is machine data, where a recording is needed.")
    if suffix in (".cfg", ".cff"):
        return open_comtrade(path)
    if suffix in (".dat", ".hdr", ".inf") and (config := sibling(path, ".cfg")):
        return open_comtrade(config)
    head = _head(path)
    if head.startswith(PARQUET_MARK):
        return open_parquet(path)
    if head.startswith(b"PK\x03\x04"):
        return open_workbook(path, _recognised)
    if is_capture(head):
        return open_capture(path)
    for mark, problem in _REFUSED.items():
        if head.startswith(mark):
            raise InputError(f"{path}: this is {problem}.")
    try:
        return open_delimited(path)
    except InputError as error:
        if suffix == ".dat":
            raise InputError(f"{error} If it is COMTRADE, put {path.stem}.cfg beside it.") from None
        raise


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _recognised(columns: Sequence[RawColumn]) -> int:
    return len({meaning.quantity for meaning in read_names(columns) if meaning})
