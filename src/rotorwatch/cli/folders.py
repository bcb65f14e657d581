"""The folder that a command writes several files into."""

import os
from pathlib import Path

from rotorwatch._base.errors import InputError


def make_folder(path: Path) -> None:
    """Create the folder if need be, and refuse before any work one that cannot be written."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file. Give a folder for the results.")
    path.mkdir(parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot write in this folder. Choose another with --out.")
