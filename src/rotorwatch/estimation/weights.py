"""The robust filter's weights: Huber's, or a function of the user's."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rotorwatch._base.compiled import Record, inline
from rotorwatch._base.errors import InputError


@inline
def weight(options: Record, residual: float, variance: float) -> float:
    """Return the weight of a residual with this predicted variance: equations 37 and 39 to 41."""
    standardised = residual / (variance if options.as_printed else math.sqrt(variance))
    if options.weight_address:
        return _call_address(options.weight_address, standardised)
    return options.huber_c / max(abs(standardised), options.huber_c)


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(typing: Any, address: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.float64(types.int64, types.float64), emit


class UserWeight:
    """Any Python function at an address that the cached kernel can call, with no compilation."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = function
        self._failure: BaseException | None = None
        self._callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(self._call)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _call(self, residual: float) -> float:
        if self._failure is None:
            try:
                value = float(self._function(residual))
                if 0 <= value < math.inf:
                    return value
                raise InputError(
                    f"the weight function gave {value} for a residual of {residual:g}. "
                    "A weight must be finite, and 0 or more."
                )
            except BaseException as failure:  # it cannot pass through compiled code
                self._failure = failure
        return 1.0

    def raise_failure(self) -> None:
        """Raise whatever the function raised while the kernel ran."""
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure
