"""A researcher's functions, which a study file names as "FILE.py:FUNCTION".

The file's text travels with the study, so a worker on another computer needs no copy of it.
"""

import copy
import functools
import hashlib
import linecache
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from rotorwatch._base.errors import InputError, failure, suggest
from rotorwatch._base.text import read_text

_models_in_use: ContextVar[set[str]] = ContextVar("models_in_use")


@contextmanager
def noting_models() -> Iterator[set[str]]:
    """Collect the machine models that a filter runs through `Model`, for a study to report."""
    used: set[str] = set()
    token = _models_in_use.set(used)
    try:
        yield used
    finally:
        _models_in_use.reset(token)


def note_model(name: str) -> None:
    """Say that a machine model is in use."""
    _models_in_use.get(set()).add(name)


def file_of(reference: str) -> str | None:
    """Return the file that a reference names, or None if it is not a reference."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def own_function(
    reference: str, sources: Mapping[str, str], parameters: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    """Run the file's text, once in each process, and return the function with these keywords."""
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
            return function(*arguments, **copy.deepcopy(dict(parameters or {})))
        except (Exception, SystemExit) as error:
            raise failure(file, f"{name} failed", error) from error

    return reporting


def chosen_filter(filter: str | Callable[..., Any]) -> dict[str, Any]:
    """Return the `Settings` for a filter's name, a function, or "FILE.py:FUNCTION"."""
    if callable(filter):
        return {"filter": getattr(filter, "__name__", type(filter).__name__), "own": filter}
    return {
        "filter": filter,
        "own": _function_in_file(str(filter)) if ".py" in str(filter) else None,
    }


def _function_in_file(reference: str) -> Callable[..., Any]:
    """Return the function that a reference names, with its file found from the working folder."""
    file = file_of(reference)
    return own_function(reference, {file: read_text(Path(file))} if file else {})


@functools.cache
def _run(file: str, source: str) -> dict[str, Any]:
    module = types.ModuleType(f"rotorwatch_own_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses look their module up
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise failure(file, "cannot run it", error) from error
    return vars(module)
