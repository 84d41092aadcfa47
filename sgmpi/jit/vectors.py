"""Explicit SIMD vectors, in which the kernels are written.

LLVM vectorises a plain loop one register at a time, which leaves a long chain of arithmetic waiting
on itself, and not at all if the loop prefetches. A Vector is several registers wide on any
processor, and works with +, -, * and / as a number does.

Offsets count elements from an array's start, whatever its shape. NUMBA_BOUNDSCHECK=1 checks them.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import models, register_model

from sgmpi.jit import BYTES

_INT32 = ir.IntType(32)
# It drops a function's first parameter, which mypy cannot follow.
intrinsic: Any = extending.intrinsic
with_item: Any = tuple_setitem
"""A copy of a tuple, with the item at one index replaced."""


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


def _check(context: Any, builder: Any, kind: Any, arguments: Any, count: int = 0) -> None:
    if config.BOUNDSCHECK:  # type: ignore[attr-defined]
        size = context.make_array(kind)(context, builder, arguments[0]).nitems
        last = builder.add(arguments[1], size.type((count or Vector(kind.dtype).lanes) - 1))
        outside = (builder.icmp_unsigned(">=", end, size) for end in (arguments[1], last))
        with builder.if_then(builder.or_(*outside)):
            context.call_conv.return_user_exc(builder, IndexError, ())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _check(context, builder, array, arguments)
        address = _address(context, builder, array, arguments, context.get_value_type(vector))
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return vector(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _check(context, builder, array, arguments)
        address = _address(context, builder, array, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=array.dtype.bitwidth // 8)

    return types.void(array, types.intp, Vector(array.dtype)), build


@intrinsic
def load_one(typing: Any, array: Any, offset: Any) -> Any:
    """Read one number. This compiles far sooner than a slice of the array would."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _check(context, builder, array, arguments, 1)
        kind = context.get_value_type(array.dtype)
        return builder.load(_address(context, builder, array, arguments, kind))

    return array.dtype(array, types.intp), build


@intrinsic
def store_one(typing: Any, array: Any, offset: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _check(context, builder, array, arguments, 1)
        value = context.cast(builder, arguments[2], number, array.dtype)
        builder.store(value, _address(context, builder, array, arguments, value.type))

    return types.void(array, types.intp, number), build


@intrinsic
def load_beside(typing: Any, array: Any, offset: Any, like: Any) -> Any:
    """The Vectors at offset - k and at offset + k, as two tuples that are as long as `like`.

    Several are shuffled together from two loads, since loads across cache lines are slow.
    """
    vector = Vector(array.dtype)
    lanes, half = vector.lanes, vector.lanes // 2
    result = types.UniTuple(types.UniTuple(vector, len(like)), 2)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def loaded(shift: int) -> Any:
            place = (arguments[0], builder.add(arguments[1], arguments[1].type(shift)))
            _check(context, builder, array, place)
            address = _address(context, builder, array, place, context.get_value_type(vector))
            return builder.load(address, align=array.dtype.bitwidth // 8)

        def shifted(shift: int) -> Any:
            if len(like) == 1:
                return loaded(shift)
            mask = ir.VectorType(_INT32, lanes)(list(range(half + shift, half + shift + lanes)))
            return builder.shuffle_vector(loaded(-half), loaded(half), mask)

        sides = ([shifted(sign * (k + 1)) for k in range(len(like))] for sign in (-1, 1))
        pair = [context.make_tuple(builder, result.dtype, side) for side in sides]
        return context.make_tuple(builder, result, pair)

    return result(array, types.intp, like), build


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


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """A vector of doubles with this number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widened(context, builder, arguments[0], number, signature.return_type)

    return Vector(types.float64)(number), build


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), build


@intrinsic
def with_lane(typing: Any, vector: Any, index: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return vector(vector, types.intp, vector.dtype), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in an order that is the same on every processor."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, count = arguments[0], vector.lanes
        while count := count // 2:
            lanes = (ir.VectorType(_INT32, count)(list(range(k, k + count))) for k in (0, count))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in lanes))
        return builder.extract_element(value, _INT32(0))

    return vector.dtype(vector), build


@intrinsic
def any_above(typing: Any, vector: Any, limit: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bound = _widened(context, builder, arguments[1], limit, vector)
        bits = ir.IntType(vector.lanes)
        above = builder.bitcast(builder.fcmp_ordered(">", arguments[0], bound), bits)
        return builder.icmp_unsigned("!=", above, bits(0))

    return types.boolean(vector, limit), build


@intrinsic
def where_above(typing: Any, vector: Any, limit: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `vector` is above `limit`. The last three may be numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        value, bound, a, b = (_widened(context, builder, *pair, vector) for pair in pairs)
        return builder.select(builder.fcmp_ordered(">", value, bound), a, b)

    return vector(vector, limit, chosen, otherwise), build


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = vector.dtype.bitwidth
        bits = ir.VectorType(ir.IntType(width), vector.lanes)
        unsigned = builder.and_(builder.bitcast(arguments[0], bits), bits(2 ** (width - 1) - 1))
        return builder.bitcast(unsigned, arguments[0].type)

    return vector(vector), build


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c for doubles, where it matters that this product is the one to be fused."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = builder.module.declare_intrinsic("llvm.fmuladd.f64", fnty=kind)
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), build


def _define(instruction: str, *python_operators: Any) -> None:
    def typer(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, Vector)), None)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        operands = [_widened(context, builder, *pair, signature.return_type) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for python_operator in python_operators:
        extending.type_callable(python_operator)(lambda context: typer)
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            extending.lower_builtin(python_operator, *kinds)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
