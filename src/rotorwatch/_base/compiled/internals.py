"""The parts of Numba that it does not promise to keep: its linker and its cache.

Numba optimises each function and makes machine code for it, then does both again inside every
caller. Here a function that only compiled code calls stays as it was lowered, until a kernel links
it, which halves the first run. Other releases of Numba than the known one take their slower way.
"""

import gc
import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen, compiler, registry, serialize
from numba.core.types.misc import unliteral

_IS_KNOWN = numba.version_info.short == (0, 68)
# Without Numba's runtime there is no reference counting, and code that allocates does not compile.
_BARE: dict[str, Any] = {"no_cfunc_wrapper": True, "_nrt": False}
_DIGEST_SIZE = hashlib.sha256().digest_size
# Looked up now, so that a missing one is found at import.
_reduce, _rebuild = compiler.CompileResult._reduce, compiler.CompileResult._rebuild


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of one function, not optimised, and with no machine code."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    @property
    def codegen(self) -> "_Part":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing: with no machine code, there is nowhere to put it."""


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel."""

    def finalize(self) -> None:
        _link_parts(self)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Numba's first round of passes serves reference counting, and kernels have none.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _link_parts(whole: Any) -> None:
    """Link in every part that a kernel reaches, and leave Numba its own libraries to link."""
    reached = list(dict.fromkeys(whole._linking_libraries))
    for library in reached:
        if isinstance(library, _Part):
            reached += [x for x in dict.fromkeys(library._linking_libraries) if x not in reached]
    parts = [library for library in reached if isinstance(library, _Part)]
    for part in parts:
        whole._final_module.link_in(part._final_module, preserve=True)
    for part in parts:
        for function in part._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                whole._final_module.get_function(function.name).linkage = "internal"
    whole._linking_libraries = [library for library in reached if library not in parts]


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _Part if state.flags.no_cpython_wrapper else _Whole
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        # Compiling makes millions of objects that stay alive, so collecting only wastes time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _jit(function: Any, **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, compiled in the quicker way."""
    if not _IS_KNOWN:
        return numba.njit(**options, **_BARE)(function)
    dispatcher = numba.njit(pipeline_class=_Compiler, **options, **_BARE)(function)
    template = dispatcher.get_call_template

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        """Numba would compile the function anew for each constant that it is passed."""
        return template(tuple(map(unliteral, arguments)), keywords)

    dispatcher.get_call_template = for_any_value
    return dispatcher


class _Internal(registry.CPUDispatcher):  # type: ignore[misc]
    """A function with no entry for Python, to which Numba's own class would jump all the same."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(
            f"{self.py_func.__qualname__} is private, and only compiled code can call it. "
            "From Python, use rotorwatch.Model."
        )


def jit_internal(function: Any, **options: Any) -> Any:
    """Compile a function that only compiled code calls."""
    dispatcher = _jit(function, no_cpython_wrapper=True, **options)
    dispatcher.__class__ = _Internal
    return dispatcher


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Keeps each signature's code in a file that starts with the digest of the rest.

    Damaged machine code would crash the process, so it is never loaded unchecked.
    """

    def __init__(
        self, function: Any, folder: Path, listeners: Sequence[Callable[[], None]]
    ) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._folder, self._listeners = folder, listeners

    def _path(self, arguments: Any, generator: Any) -> Path:
        """Name the file by the types, the processor and the Python that its code is for."""
        key = repr((arguments, generator.magic_tuple(), sys.version_info[:2], _IS_KNOWN))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged cache costs a compilation, never a result
            stored = self._path(signature, context.codegen()).read_bytes()
            digest, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
            if hashlib.sha256(content).digest() == digest:
                return _rebuild(context, *pickle.loads(content))
        for listener in self._listeners:
            listener()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        scratch = path.with_suffix(f".{secrets.token_hex(4)}")
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            content = serialize.dumps(_reduce(result))
            try:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)


def jit_cached(
    function: Any, folder: Path, listeners: Sequence[Callable[[], None]], **options: Any
) -> Any:
    """Compile an entry point, or load it from `folder`. The listeners hear of a compilation."""
    dispatcher = _jit(function, **options)
    dispatcher._cache = _Cache(function, folder, listeners)
    return dispatcher
