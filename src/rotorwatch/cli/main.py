"""The `rotorwatch` command."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch.cli.attack import attack
from rotorwatch.cli.calibrate import calibrate
from rotorwatch.cli.demo import demo
from rotorwatch.cli.estimate import estimate
from rotorwatch.cli.files import convert, inspect, typical
from rotorwatch.cli.options import EXIT_BAD_INPUT
from rotorwatch.cli.score import score
from rotorwatch.cli.simulate import simulate
from rotorwatch.cli.studies import rank, reproduce, sweep
from rotorwatch.cli.terminal import remark
from rotorwatch.cli.watch import replay, watch

_COMMANDS = (
    *(demo, estimate, calibrate, inspect, convert, typical, watch, replay),
    *(simulate, attack, score, reproduce, sweep, rank),
)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rotorwatch {version('rotorwatch')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Estimate a generator's rotor angle, speed and internal voltages from its PMU.

    Start with: rotorwatch demo
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn bad input into one message and exit status 2."""
    # No command does large linear algebra, and idle BLAS threads slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every package
    if arguments is None:
        # The libraries make many objects that live to the end, and sweeping them wastes time.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    # A pipe on Windows, or an old locale, may not be able to spell δ or a generator's name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="rotorwatch")
    except InputError as error:
        remark(f"error: {error}")
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        remark(f"error: {error.filename or 'output'}: {error.strerror or error}.")
        sys.exit(EXIT_BAD_INPUT)
