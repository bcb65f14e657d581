"""Shorten a first run by compiling `guard`, the largest kernel, in a second process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rotorwatch._base.compiled import cache_root, compile_listeners
from rotorwatch.estimation.bank import usable_cores
from rotorwatch.estimation.settings import Settings
from rotorwatch.network.cases import load_case
from rotorwatch.pipeline.stages import Pipeline


@contextmanager
def guard_compiling_meanwhile() -> Iterator[None]:
    """If the block has to compile a kernel, have `guard`'s in the cache too by its end.

    Should the other process fail, `guard` is compiled here when it is needed, as usual.
    """
    others: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not others and usable_cores() > 1:
            with suppress(OSError):
                others.append(_start_compiler())

    compile_listeners.insert(0, start)
    try:
        yield
        for other in others:
            other.wait()
    finally:
        with suppress(ValueError):  # another listener may have cleared the list
            compile_listeners.remove(start)
        for other in others:
            other.kill()
            other.wait()


def compile_filter(name: str) -> None:
    """Load or compile a filter's kernel for the two-axis model."""
    Pipeline(load_case("wscc9").machines(), Settings(filter=name), threads=1).compile()


def _start_compiler() -> "subprocess.Popen[bytes]":
    # Where the usual cache cannot be written, this process has one of its own.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"ROTORWATCH_CACHE": str(cache_root())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    compile_filter("guard")
