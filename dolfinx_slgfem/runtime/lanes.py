"""Eight neighbours in a row of an array as one value, for compiled loops.

Numba vectorizes long loops alone, and a loop over a block's few columns is none. These values add,
subtract and multiply as numbers do, each in one instruction where the processor has it.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

__all__ = ["LANES", "load", "prefetch", "repeat", "store"]

LANES = 8
_DOUBLE_BYTES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    if kind.dtype != types.float64:
        raise TypeError("lanes are doubles")
    array = context.make_array(kind)(context, builder, arguments[0])
    if kind.layout != "C":
        stride = builder.extract_value(array.strides, 1)
        has_gaps = builder.icmp_signed("!=", stride, stride.type(_DOUBLE_BYTES))
        with builder.if_then(has_gaps, likely=False):
            context.call_conv.return_user_exc(builder, TypeError, ("lanes need contiguous rows",))
    first = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + LANES]`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=_DOUBLE_BYTES)

    return _LANES(array, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """`array[row, column : column + LANES] = value`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments)
        builder.store(arguments[3], address, align=_DOUBLE_BYTES)

    return types.void(array, types.intp, types.intp, _LANES), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Have `array[row, column]` on its way to the cache. It need not exist."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        place = builder.bitcast(_address(context, builder, array, arguments), cgutils.voidptr_t)
        hints = [ir.IntType(32)(n) for n in (0, 2, 1)]  # to read, into the second level, as data
        kind = ir.FunctionType(ir.VoidType(), [place.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, *hints])

    return types.void(array, types.intp, types.intp), emit


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """`number` in every lane."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        value = _VECTOR(ir.Undefined)
        for lane in range(LANES):
            value = builder.insert_element(value, arguments[0], ir.IntType(32)(lane))
        return value

    return _LANES(types.float64), emit


def _define(function: Any, instruction: str) -> None:
    """Make the operator `function` on two lanes the LLVM `instruction`."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    apply: Any = intrinsic(lambda _, a, b: (_LANES(a, b), emit))

    def apply_to(a: Any, b: Any) -> Any:
        return apply(a, b)

    @overload(function)
    def _on_lanes(a: Any, b: Any) -> Any:
        if a == b == _LANES:
            return apply_to
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
