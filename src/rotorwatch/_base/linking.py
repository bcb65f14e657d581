"""Optimise a kernel once, as a whole, which makes the first run about twice as quick.

Numba optimises each function and makes machine code for it, then does both again inside every
caller. Here a function that only compiled code calls stays as it was lowered, until a kernel
links it. That reaches into Numba, so other releases of it take its own, slower way.
"""

import gc
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler
from numba.core.types.misc import unliteral

_IS_KNOWN = numba.version_info.short == (0, 68)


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


def jit(function: Any, **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, compiled in the quicker way."""
    if not _IS_KNOWN:
        return numba.njit(**options)(function)
    dispatcher = numba.njit(pipeline_class=_Compiler, **options)(function)
    template = dispatcher.get_call_template

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        """Numba would compile the function anew for each constant that it is passed."""
        return template(tuple(map(unliteral, arguments)), keywords)

    dispatcher.get_call_template = for_any_value
    return dispatcher
