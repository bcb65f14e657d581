"""All that the package needs of Numba. No other module imports it, and import-linter checks that.

Numba's own cache watches only the file of the outermost function, so it would keep serving a
kernel after an equation in another file had changed. Ours is keyed by all the source that a
kernel can reach. Should an internal of Numba be missing, kernels are compiled plainly at each run.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import platformdirs

from rotorwatch._base.errors import InputError

try:
    from rotorwatch._base.compiled import internals
except (ImportError, AttributeError):
    internals = None  # type: ignore[assignment]

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined,unused-ignore]
    raise InputError("NUMBA_DISABLE_JIT is set, but rotorwatch runs only compiled. Unset it.")

# An element of a NumPy structured array, which compiled code reads as `machine.xd_prime`.
Record: TypeAlias = Any
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Called with no arguments before a kernel is compiled, so that a command can say why it waits.
compile_listeners: list[Callable[[], None]] = []

_PACKAGE = Path(__file__).parents[2]
# Only what a module imports at its top can reach compiled code. Ruff forbids relative imports.
_IMPORT = re.compile(rb"^(?:from|import) rotorwatch([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
# NaN marks a lost value, so the flags that assume there is none stay off.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
}


def _internal(function: FunctionT, **options: Any) -> FunctionT:
    if internals is None:
        return cast(FunctionT, numba.njit(**options, **_OPTIONS)(function))
    return cast(FunctionT, internals.jit_internal(function, **options, **_OPTIONS))


def inline(function: FunctionT) -> FunctionT:
    """Compile a small function into its callers. Python cannot call the result."""
    return _internal(function, forceinline=True)


def routine(function: FunctionT) -> FunctionT:
    """Compile a larger function that kernels share. Python cannot call the result."""
    return _internal(function)


def kernel(function: FunctionT) -> FunctionT:
    """Compile an entry point that Python calls. It is cached on disk and releases the GIL."""
    if internals is None:
        return cast(FunctionT, numba.njit(nogil=True, **_OPTIONS)(function))
    folder = cache_root() / _fingerprint(Path(function.__code__.co_filename))
    entry = internals.jit_cached(function, folder, compile_listeners, nogil=True, **_OPTIONS)
    return cast(FunctionT, entry)


def compiled_for(entry: Any, arguments: tuple[Any, ...]) -> Any:
    """Return a kernel's code for arguments of exactly these types, which skips checking them."""
    return entry.compile(tuple(map(numba.typeof, arguments)))


@functools.cache
def _fingerprint(file: Path) -> str:
    """Digest a module and this folder, and the modules of the package that they import."""
    digest, reached = (
        hashlib.sha256(numba.__version__.encode()),
        [file, *sorted(Path(__file__).parent.glob("*.py"))],
    )
    for module in reached:
        source, imported = _read_module(module)
        digest.update(source)
        reached += [other for other in imported if other not in reached]
    return digest.hexdigest()[:20]


@functools.cache
def _read_module(file: Path) -> tuple[bytes, list[Path]]:
    """Return a module's source, and the files of the package that it imports."""
    source, files = file.read_bytes(), []
    for dotted, names in _IMPORT.findall(source):
        home = _PACKAGE.joinpath(*dotted.decode().split("."))
        inside = re.findall(r"\w+", names.decode()) if dotted and home.is_dir() else []
        for path in (home, *(home / name for name in inside)):
            files += [path / "__init__.py", path.with_suffix(".py")]
    return source, [path for path in dict.fromkeys(files) if path.is_file()]


@functools.cache
def cache_root() -> Path:
    """Return the folder of compiled kernels."""
    root = Path(os.environ.get("ROTORWATCH_CACHE") or platformdirs.user_cache_dir("rotorwatch"))
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    if os.access(root, os.W_OK):
        return root
    # A shared, guessable folder would let another user plant code, so this one is private.
    scratch = tempfile.TemporaryDirectory(prefix="rotorwatch-")
    _scratch_folders.append(scratch)
    return Path(scratch.name)


_scratch_folders: list[tempfile.TemporaryDirectory[str]] = []  # kept until the process ends
