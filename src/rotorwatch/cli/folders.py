"""The folder that a command writes several files into."""

import os
from collections.abc import Iterable
from pathlib import Path

from rotorwatch._base.errors import InputError

_TOP = 512  # bytes


def make_folder(path: Path) -> None:
    """Create the folder if need be, and refuse before any work one that cannot be written."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file. Give a folder for the results.")
    path.mkdir(parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot write in this folder. Choose another with --out.")


def check_replaceable(folder: Path, names: Iterable[str], marked: str, mark: str) -> None:
    """Refuse to replace files with everyday names, unless an earlier run wrote them.

    That run left `mark` at the top of the file named `marked`.
    """
    if (folder / marked).is_file():
        with (folder / marked).open("rb") as file:
            if mark.encode() in file.read(_TOP):
                return
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: this would be replaced. Choose another --out.")
