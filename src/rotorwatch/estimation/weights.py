"""The robust filter's weights: Huber's, or a function of the user's."""

import ctypes
import math
from collections.abc import Callable

from rotorwatch._base.compiled import Record, inline
from rotorwatch._base.compiled.intrinsics import call_c
from rotorwatch._base.errors import InputError


@inline
def weight(options: Record, residual: float, variance: float) -> float:
    """Return the weight of a residual with this predicted variance: equations 37 and 39 to 41."""
    standardised = residual / (variance if options.as_printed else math.sqrt(variance))
    if options.weight_address:
        return call_c(options.weight_address, standardised)
    return options.huber_c / max(abs(standardised), options.huber_c)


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
