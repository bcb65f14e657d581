"""Where a command's words go: results to standard output, remarks and progress to error."""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rotorwatch._base.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

_TOP = 512  # bytes


@cache
def console(*, stderr: bool) -> "Console":
    """Return a console that never reads users' text as markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Replace the control characters with which a name in a file could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)


def remark(text: str) -> None:
    """Print a line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    """Print a summary to standard output."""
    print(json.dumps(document, indent=2, default=str, allow_nan=False))


def announce_compilation() -> None:
    """Have the first compilation, if there is one, say why the command waits."""
    from rotorwatch._base.compiled import compile_listeners

    def announce() -> None:
        compile_listeners.clear()
        remark("Compiling for this computer. That takes up to a minute, and is done only once.")

    compile_listeners[:] = [announce]


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal while work runs. Yields a function that takes the share done."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on SIGINT or SIGTERM while the block runs."""
    may_handle = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if may_handle else ()
    earlier = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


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
