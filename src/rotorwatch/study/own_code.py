"""A researcher's functions, which a study file names as "FILE.py:FUNCTION".

The file's text travels with the study, so a worker on another computer needs no copy of it.
"""

import functools
import hashlib
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from typing import Any

from rotorwatch._base.errors import InputError, suggest


def file_of(reference: str) -> str | None:
    """Return the file that a reference names, or None if it is not a reference."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def own_function(reference: str, sources: Mapping[str, str]) -> Callable[..., Any]:
    """Run the file's text, once in each process, and return the function."""
    file, name = file_of(reference), reference.rpartition(":")[2]
    if file is None:
        raise InputError(f"'{reference}': name a function as in \"my_file.py:my_function\".")
    functions = {key: value for key, value in _run(file, sources[file]).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function '{name}'. {suggest(name, functions)}")
    function = functions[name]

    @functools.wraps(function)
    def reporting(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise _failure(file, f"{name} failed", error) from error

    return reporting


def _failure(file: str, what: str, error: Exception) -> InputError:
    """Name the user's own line, which a traceback from a worker would bury."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f"{file}, line {lines[-1]}" if lines else file
    return InputError(f"{place}: {what}: {type(error).__name__}: {str(error).rstrip('.')}.")


@functools.cache
def _run(file: str, source: str) -> dict[str, Any]:
    module = types.ModuleType(f"rotorwatch_own_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module  # dataclasses look their module up
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except Exception as error:
        raise _failure(file, "cannot run it", error) from error
    return vars(module)
