"""A SIMD number for compiled code: one float for each cubature point.

Arithmetic on `Lanes` reads like arithmetic on floats, so the machine's equations serve both
unchanged, and all points go through them at once in vector registers. Leaving that to the
compiler's loop vectoriser fails for loops this short.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

Lanes: TypeAlias = Any

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_FLAGS = ("contract", "nsz")


def padded(width: int) -> int:
    """Return the next power of two. LLVM takes a vector of any other length apart at a branch."""
    return 1 << (width - 1).bit_length()


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        self.padded = padded(width)
        self.bitwidth = 64 * self.padded
        super().__init__(f"Lanes{width}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(_DOUBLE, lanes.padded))


@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
def _broadcast(context: Any, builder: Any, source: Any, lanes: LanesType, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(_DOUBLE, lanes.padded), ir.Undefined)
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, lanes.padded)(None))


@lower_cast(LanesType, LanesType)  # type: ignore[untyped-decorator]
def _refit(context: Any, builder: Any, source: LanesType, lanes: LanesType, value: Any) -> Any:
    return _resized(builder, value, lanes.padded)


def _call(builder: Any, name: str, *values: Any, returns: Any = None, flags: Any = ()) -> Any:
    kind = values[-1].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(returns or kind, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values, fastmath=flags)


def _define(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` for any mix of lanes and numbers."""

    def result(*operands: Any) -> Any:
        known = all(isinstance(operand, LanesType | types.Number) for operand in operands)
        return next((o for o in operands if known and isinstance(o, LanesType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        wide = (context.cast(builder, v, kind, signature.return_type) for v, kind in operands)
        return emit(builder, *wide)

    typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda context: typer)
    mixes = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for operands in mixes if arity == 2 else [(LanesType,)]:
        lower_builtin(function, *operands)(lower)


for _add, _subtract in ((operator.add, operator.sub), (operator.iadd, operator.isub)):
    _define(_add, 2, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
    _define(_subtract, 2, lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b, flags=("arcp",)))
_define(operator.pow, 2, lambda builder, a, b: _call(builder, "pow", a, b))
_define(max, 2, lambda builder, a, b: _call(builder, "maxnum", a, b))
_define(min, 2, lambda builder, a, b: _call(builder, "minnum", a, b))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a, flags=_FLAGS))
_define(abs, 1, lambda builder, a: _call(builder, "fabs", a))
_define(math.sqrt, 1, lambda builder, a: _call(builder, "sqrt", a))


def _resized(builder: Any, vector: Any, count: int) -> Any:
    """Cut a vector short, or fill it up with zeros."""
    picks = [min(lane, vector.type.count) for lane in range(count)]
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(_INDEX, count)(picks))


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = signature.args[0]
    width = table.shape[-1]
    data = context.make_array(table)(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(index, index.type(width))])
    return builder.bitcast(first, ir.VectorType(_DOUBLE, width).as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def row(typing: Any, table: Any, index: Any) -> Any:
    """Load a row of a record's table as lanes. A vector is a table with one row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_row_pointer(context, builder, signature, values), align=8)
        return _resized(builder, loaded, signature.return_type.padded)

    return LanesType(table.shape[-1])(table, index), emit


@intrinsic  # type: ignore[untyped-decorator]
def set_row(typing: Any, table: Any, index: Any, value: Any) -> Any:
    """Store lanes, or one number in every lane, as a row of a record's table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = context.cast(builder, values[2], value, LanesType(table.shape[-1]))
        lanes = _resized(builder, lanes, table.shape[-1])
        builder.store(lanes, _row_pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(table, index, value), emit


@intrinsic  # type: ignore[untyped-decorator]
def average(typing: Any, lanes: Any) -> Any:
    """Return the mean of the lanes, whose count is a multiple of four, and at least eight."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def part(vector: Any, first: int, count: int) -> Any:
            picks = ir.VectorType(_INDEX, count)(list(range(first, first + count)))
            return builder.shuffle_vector(vector, vector, picks)

        add = functools.partial(builder.fadd, flags=_FLAGS)
        whole = lanes.width // 8 * 8
        eight = functools.reduce(add, (part(values[0], first, 8) for first in range(0, whole, 8)))
        folded = add(part(eight, 0, 4), part(eight, 4, 4))
        if whole < lanes.width:
            folded = add(folded, part(values[0], whole, 4))
        zero, flags = _DOUBLE(0.0), ("reassoc", "nsz")
        total = _call(builder, "vector.reduce.fadd", zero, folded, returns=_DOUBLE, flags=flags)
        return builder.fmul(total, _DOUBLE(1 / lanes.width))

    return types.float64(lanes), emit


@intrinsic  # type: ignore[untyped-decorator]
def nearest_whole(typing: Any, value: Any) -> Any:
    """Round a float, or each lane, to a whole number."""
    return value(value), lambda context, builder, _, values: _call(builder, "rint", *values)


@intrinsic  # type: ignore[untyped-decorator]
def any_positive(typing: Any, value: Any) -> Any:
    """Whether a float, or any lane, is above zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], values[0].type(None))
        bits = builder.bitcast(above, ir.IntType(getattr(value, "padded", 1)))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value), emit
