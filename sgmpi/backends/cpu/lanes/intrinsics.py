"""What the loops of a batch need of a Vector, besides jit/vectors.py."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import extending, types

from sgmpi.jit.vectors import Vector, _widened, intrinsic, where_above

_REAL, _WHOLE = Vector(types.float64), Vector(types.int64)
_DOUBLE = ir.DoubleType()
_DOUBLES = ir.VectorType(_DOUBLE, _REAL.lanes)


def _choice(compare: str, relation: str) -> Any:
    def choose(typing: Any, a: Any, b: Any, chosen: Any, otherwise: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            a, b, yes, no = (_widened(context, builder, *pair, _REAL) for pair in pairs)
            return builder.select(getattr(builder, compare)(relation, a, b), yes, no)

        return _REAL(a, b, chosen, otherwise), build

    return intrinsic(choose)


where_equal = _choice("fcmp_ordered", "==")
"""(a, b, chosen, otherwise), as `where_above` takes them."""
where_not_below = _choice("fcmp_ordered", ">=")
where_above_or_nan = _choice("fcmp_unordered", ">")


@intrinsic
def rounded_down(typing: Any, x: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, kind = f"llvm.floor.v{_REAL.lanes}f64", ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments)

    return _REAL(_REAL), build


@intrinsic
def as_whole(typing: Any, x: Any) -> Any:
    """Convert whole numbers from 0 to 2^52 to int64. Any other value gives some number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), _REAL.lanes)
        shifted = builder.bitcast(builder.fadd(arguments[0], _DOUBLES(2.0**52)), bits)
        return builder.and_(shifted, bits(2**52 - 1))

    return _WHOLE(_REAL), build


@intrinsic
def library_call(typing: Any, address: Any, a: Any, b: Any, count: Any) -> Any:
    """Call a C function of `count` doubles, which is 1 or 2."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def called(*values: Any) -> Any:
            kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(values))
            return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

        results = []
        with builder.if_else(builder.icmp_signed("==", arguments[3], arguments[3].type(1))) as ways:
            for way, values in zip(ways, (arguments[1:2], arguments[1:3]), strict=True):
                with way:
                    results.append((called(*values), builder.block))
        result = builder.phi(_DOUBLE)
        for value, block in results:
            result.add_incoming(value, block)
        return result

    return types.float64(types.intp, types.float64, types.float64, types.intp), build


@extending.overload(max, strict=False)
def _greater(a: Any, b: Any) -> Any:
    return (lambda a, b: where_above(a, b, a, b)) if a == b == _REAL else None


@extending.overload(min, strict=False)
def _lesser(a: Any, b: Any) -> Any:
    return (lambda a, b: where_above(a, b, b, a)) if a == b == _REAL else None
