"""Functions that run both in Python and in compiled code, and import Numba only for the latter.

A controller's file holds its parameters beside its equations. Commands that only read machine
data would otherwise wait for the compiler to load.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

Record: TypeAlias = Any  # read by name, as in `exciter.ka`
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


class Sensed(NamedTuple):
    """What the controllers measure."""

    u: float  # at the machine's terminals
    omega: float
    te: float
    i_field: float
    q: float  # at the machine's terminals


class _Equation:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @functools.cached_property
    def _inlined(self) -> Any:  # kept here, since Numba's type refers to it only weakly
        from rotorwatch._base.compiled import inline

        return inline(self._function)

    @property
    def _numba_type_(self) -> Any:
        return self._inlined._numba_type_


def equation(function: FunctionT) -> FunctionT:
    """Let compiled code inline a function, which Python can still call."""
    return cast(FunctionT, _Equation(function))
