"""Shorten a first run by compiling `guard` in a second process."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rotorwatch.filters.bank import FilterBank, usable_cores
from rotorwatch.filters.settings import Settings
from rotorwatch.grid.cases import load_case


@contextmanager
def guard_compiling_meanwhile() -> Iterator[None]:
    """Have the kernel in the cache by the end of the block, which does other work."""
    if usable_cores() < 2:
        yield
        return
    # If it fails, the kernel is compiled here when it is needed, and any error shows then.
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as other:
        try:
            yield
        except BaseException:
            other.kill()
            raise


if __name__ == "__main__":
    FilterBank(load_case("wscc9").machines(), Settings(), threads=1).compile()
