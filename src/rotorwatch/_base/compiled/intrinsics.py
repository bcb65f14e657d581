"""What compiled code cannot say in Python: prefetch, raw copies, and calls to an address."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple

from rotorwatch._base.compiled import kernel

as_tuple = to_fixed_tuple  # the first so many values of an array

CACHE_LINE = 64  # bytes
_WORD = ir.IntType(32)
_TO_READ, _SECOND_LEVEL, _DATA = _WORD(0), _WORD(2), _WORD(1)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, record: Any) -> Any:
    """Start to load a record, or its fields before one that is called `seldom_read`."""
    size = record.offset("seldom_read") if "seldom_read" in record.fields else record.size

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, size, CACHE_LINE):
            line = builder.gep(start, [_WORD(offset)])
            builder.call(hint, [line, _TO_READ, _SECOND_LEVEL, _DATA])
        return context.get_dummy_value()

    return types.none(record), emit


@intrinsic  # type: ignore[untyped-decorator]
def copy_record(typing: Any, target: Any, source: Any) -> Any:
    """Overwrite one record with another of the same type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.raw_memcpy(builder, *values, context.get_constant(types.intp, target.size), 1)
        return context.get_dummy_value()

    return (types.none(target, source), emit) if target == source else None


@intrinsic  # type: ignore[untyped-decorator]
def call_c(typing: Any, address: Any, argument: Any) -> Any:
    """Call the C function from a double to a double that is at an address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.float64(types.int64, types.float64), emit


_linked: list[Any] = []  # keeps the code behind the addresses alive


def address_of(function: Any, *like: Any) -> int:
    """Compile a function that returns a float or nothing, and return its address.

    Each argument is like the value given, or is a record of the dtype given.
    """
    arguments = tuple(
        numba.from_dtype(one) if isinstance(one, np.dtype) else numba.typeof(one) for one in like
    )
    entry = kernel(function)
    result = types.none if function.__annotations__["return"] is None else types.float64
    entry.compile(result(*arguments))
    _linked.append(entry)
    code = entry.overloads[arguments]
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def _call(result: Any, arguments: Any) -> Any:
    """Return the signature and the code of a call to an address, in Numba's own convention."""
    kinds = tuple(arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.call_conv.get_function_type(result, kinds).as_pointer()
        function, given = (
            builder.inttoptr(values[0], pointer),
            cgutils.unpack_tuple(builder, values[1]),
        )
        return context.call_conv.call_function(builder, function, result, kinds, given)[1]

    return result(types.uint64, arguments), emit


@intrinsic  # type: ignore[untyped-decorator]
def call_procedure(typing: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` compiled, if it returns nothing."""
    return _call(types.none, arguments)


@intrinsic  # type: ignore[untyped-decorator]
def call_function(typing: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` compiled, if it returns a float."""
    return _call(types.float64, arguments)
