"""Explicit SIMD vectors for numba's hottest loops.

LLVM vectorises a plain loop one register at a time, which leaves a long chain of arithmetic waiting
on itself, and not at all if the loop prefetches. A Vector is several registers wide on any
processor, and works with +, - and * as a number does, so one formula serves both.

Offsets count elements from an array's start, whatever its shape, and are not checked.
numba's cache does not notice a change here: delete `__pycache__` after one.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

BYTES = 128

_INT32 = ir.IntType(32)
# It drops a function's first parameter, which mypy cannot follow.
intrinsic: Any = extending.intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _address(context: Any, builder: Any, kind: Any, arguments: Any, target: Any) -> Any:
    data = context.make_array(kind)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), target.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments, context.get_value_type(vector))
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return vector(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=array.dtype.bitwidth // 8)

    return types.void(array, types.intp, Vector(array.dtype)), build


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for a vector's worth of memory ahead of its use. An offset out of range does no harm."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for line in range(0, BYTES, 64):
            at = builder.gep(address, [_INT32(line)])
            builder.call(function, [at, _INT32(0), _INT32(2), _INT32(1)])  # Read, into L2, data.

    return types.void(array, types.intp), build


@intrinsic
def negated_if_odd(typing: Any, value: Any, other: Any) -> Any:
    """`value`, negated where the last bit of `other` is set. For doubles, or vectors of them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(64)
        if isinstance(value, Vector):
            bits = ir.VectorType(bits, value.lanes)
        a, b = (builder.bitcast(argument, bits) for argument in arguments)
        return builder.bitcast(builder.xor(a, builder.shl(b, bits(63))), arguments[0].type)

    return value(value, value), build


def _widened(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, vector.dtype), _INT32(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, vector.lanes)(None))


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [_widened(context, builder, *pair, vector) for pair in pairs]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return vector(a, b), build

    @overload(python_operator, jit_options={"forceinline": True})
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):

            def implementation(a: Any, b: Any) -> Any:
                return apply(a, b)

            return implementation
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
