"""Gaussian random numbers for a Vector of nodes, or of runs, from a counter and a key.

The generator is Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). The seed is its key, and the
node's number and the step are its counter. Box and Muller's rule makes its words Gaussian.
"""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import types

from sgmpi.jit.compiling import inline
from sgmpi.jit.sine import sine
from sgmpi.jit.vectors import Vector, _widened, intrinsic

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10

_WHOLE, _REAL = Vector(types.int64), Vector(types.float64)
_BITS, _DOUBLES = (ir.VectorType(kind, _REAL.lanes) for kind in (ir.IntType(64), ir.DoubleType()))
_BITS_OF_2_TO_52, _BITS_OF_ROOT_HALF = 0x4330000000000000, 0x3FE6A09E667F3BCD
# log((1 + s)/(1 - s)) = s Σ_k 2 s^2k/(2k + 1). These terms reach round-off for |s| < 0.172.
_LOG = tuple(2 / (2 * k + 1) for k in range(10))


def _whole_numbers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [_widened(context, builder, *pair, _WHOLE) for pair in pairs]


def _as_double(builder: Any, small: Any) -> Any:
    """Convert whole numbers below 2^52. Only the newest processors have an instruction for it."""
    shifted = builder.bitcast(builder.or_(small, _BITS(_BITS_OF_2_TO_52)), _DOUBLES)
    return builder.fsub(shifted, _DOUBLES(2.0**52))


@intrinsic
def whole_sum(typing: Any, a: Any, b: Any) -> Any:
    """Add two Vectors of int64, or one and a number. The operator + is for floats alone."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(*_whole_numbers(context, builder, signature, arguments))

    return _WHOLE(a, b), build


def _rounds(builder: Any, key: Any, first: Any, second: Any) -> list[Any]:
    """Only the low half of each lane counts. The rest is cleared where it would matter."""
    whole = key.type

    def low(word: Any) -> Any:
        return builder.and_(word, whole(0xFFFFFFFF))

    def high(word: Any) -> Any:
        return builder.lshr(word, whole(32))

    keys, (a, b, c, d) = [key, high(key)], (first, high(first), second, high(second))
    for _ in range(ROUNDS):
        p, q = (builder.mul(low(w), whole(m)) for w, m in zip((a, c), MULTIPLIERS, strict=True))
        a = builder.xor(high(q), builder.xor(b, keys[0]))
        b, c, d = q, builder.xor(high(p), builder.xor(d, keys[1])), p
        keys = [builder.add(k, whole(more)) for k, more in zip(keys, KEY_STEPS, strict=True)]
    return [low(word) for word in (a, b, c, d)]


@intrinsic
def philox(typing: Any, seed: Any, node: Any, step: Any) -> Any:
    """Return four 32-bit words, as Vectors of doubles. Each argument is an int64 or a Vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def picked(a: Any, b: Any, lanes: range) -> Any:
            mask = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
            return builder.shuffle_vector(a, b, mask)

        # A half at a time, since the counters and keys of a whole Vector outgrow the registers.
        given, lanes = _whole_numbers(context, builder, signature, arguments), range(_REAL.lanes)
        halves = lanes[: len(lanes) // 2], lanes[len(lanes) // 2 :]
        low, high = (_rounds(builder, *(picked(x, x, half) for x in given)) for half in halves)
        words = [_as_double(builder, picked(a, b, lanes)) for a, b in zip(low, high, strict=True)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(_REAL, 4)(seed, node, step), build


@intrinsic
def _fraction_and_exponent(typing: Any, x: Any) -> Any:
    """Return m between √½ and √2, and e, with x = m 2^e. x must be above √½."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _BITS)
        exponent = builder.lshr(builder.sub(bits, _BITS(_BITS_OF_ROOT_HALF)), _BITS(52))
        fraction = builder.bitcast(builder.sub(bits, builder.shl(exponent, _BITS(52))), _DOUBLES)
        pair = fraction, _as_double(builder, exponent)
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_REAL, 2)(_REAL), build


@intrinsic
def square_root(typing: Any, x: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, kind = f"llvm.sqrt.v{_REAL.lanes}f64", ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments)

    return _REAL(_REAL), build


@inline
def _minus_log(word: Any) -> Any:
    """Return -log((word + ½)/2^32)."""
    fraction, exponent = _fraction_and_exponent(2.0 * word + 1.0)
    s = (fraction - 1.0) / (fraction + 1.0)
    z = s * s
    zz = z * z
    high = (_LOG[4] + z * _LOG[5]) + zz * ((_LOG[6] + z * _LOG[7]) + zz * (_LOG[8] + z * _LOG[9]))
    series = (_LOG[0] + z * _LOG[1]) + zz * ((_LOG[2] + z * _LOG[3]) + zz * high)
    return (33.0 - exponent) * math.log(2.0) - s * series


@inline
def normal(variance: Any, radius: Any, angle: Any, turn: float) -> Any:
    """Return Gaussians of this variance from two words. A `turn` of ¼ gives independent ones."""
    cosine = sine((2 * math.pi / 2**32) * (angle + (turn + 0.25) * 2**32))
    return square_root((2.0 * variance) * _minus_log(radius)) * cosine
