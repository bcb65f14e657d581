"""Where a command's words go: results to standard output, remarks and progress to error."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console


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
