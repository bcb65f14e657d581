"""Numba decorators, and a kernel cache that is never stale and needs no writable install.

Numba's own cache watches only the file of the outermost function, so it would keep serving a
kernel after an equation in another file had changed. This one is keyed by all the source
that a kernel can reach.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import platformdirs
from numba.core import caching

from rotorwatch._base.linking import jit

# An element of a NumPy structured array, which compiled code reads as `machine.xd_prime`.
Record: TypeAlias = Any
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Called with no arguments before a kernel is compiled, so that a command can say why it waits.
compile_listeners: list[Callable[[], None]] = []

_PACKAGE = Path(__file__).parent.parent
_SHARED_LAYERS = ("machine", "recording")
# NaN marks a lost value, so the flags that assume there is none stay off. Without Numba's
# runtime there is no reference counting, and code that allocates does not compile.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def inline(function: FunctionT) -> FunctionT:
    """Compile a small function into its callers. Python cannot call the result."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(FunctionT, jit(function, **options))


def routine(function: FunctionT) -> FunctionT:
    """Compile a larger function that kernels share. Python cannot call the result."""
    return cast(FunctionT, jit(function, no_cpython_wrapper=True, **_OPTIONS))


def kernel(function: FunctionT) -> FunctionT:
    """Compile an entry point that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = jit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _Cache(function)
    return cast(FunctionT, dispatcher)


def compiled_for(entry: Any, arguments: tuple[Any, ...]) -> Any:
    """Return a kernel's code for arguments of exactly these types, which skips checking them."""
    return entry.compile(tuple(map(numba.typeof, arguments)))


@functools.cache
def _fingerprint(folder: Path) -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for name in ("compiled.py", "lanes.py", "linking.py"):
        digest.update(Path(__file__).with_name(name).read_bytes())
    for layer in (*(_PACKAGE / name for name in _SHARED_LAYERS), folder):
        for source in sorted(layer.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


@functools.cache
def _cache_root() -> Path:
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


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file).parent)

    def get_cache_path(self) -> str:
        return str(_cache_root() / self.get_source_stamp())

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports its whole compiler, which a cached kernel never uses.
            loaded = self._load_overload(signature, context)
        except Exception:  # a damaged cache costs a compilation, never a result
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            for listener in compile_listeners:
                listener()
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)
