"""Read machine data: a machine file, PSS/E dynamics data or PSLF dynamics data."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from rotorwatch._base.schema import read_toml
from rotorwatch.machine.parameters import MachineFile, Machines


def read_machines(
    path: str | PathLike[str],
    *,
    raw: str | PathLike[str] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Machines:
    """Read generators from a machine file."""
    return read_toml(Path(path), MachineFile).machines()
