"""Carrying (f(u + d) - f(u))/d through a potential's tree, so that nothing cancels as d → 0.

A jet is f(u), f(u + d) and that quotient. The compiler drops the parts that nothing uses.
"""

from __future__ import annotations

import math
from typing import Any

from numba import types

from sgmpi.jit import LANES
from sgmpi.jit.compiling import by_type, inline, outline
from sgmpi.jit.sine import sinc_of_half, sine, sine_and_rough_cosine
from sgmpi.jit.vectors import filled, lane, magnitude, where_above, with_lane
from sgmpi.model.potential_tree import FUNCTIONS

_EPS = 2.0**-52
_GAUSS = math.sqrt(0.15)
"""From the middle of an interval to the outer points of Gauss's three, in its lengths."""
_J0: Any = types.ExternalFunction("j0", types.float64(types.float64))
_J1: Any = types.ExternalFunction("j1", types.float64(types.float64))
(
    _EXP, _LOG, _SQRT, _POWER, _ABS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH,
    _SECH, _ASINH, _ACOSH, _ATANH, _ERF, _ERFC, _BESSEL_0, _BESSEL_1, _SINC,
    _FLOOR, _SIGN, _IS_POSITIVE,
) = range(len(FUNCTIONS))  # fmt: skip


@by_type
def jet(node: Any, u: Any, d: Any) -> Any:
    return globals()[f"_{node.instance_class.__name__.lower()}"]


def _variable(node: Any, u: Any, d: Any) -> Any:
    return u, u + d, 1.0


def _constant(node: Any, u: Any, d: Any) -> Any:
    value = where_above(u, 0.0, node.value, node.value)
    return value, value, 0.0


def _scaled(node: Any, u: Any, d: Any) -> Any:
    before, after, change = jet(node.a, u, d)
    return node.factor * before, node.factor * after, node.factor * change


def _shifted(node: Any, u: Any, d: Any) -> Any:
    # Adding to the value after the step would round it to steps that are coarse beside a small sum.
    before, _, change = jet(node.a, u, d)
    return before + node.term, (before + node.term) + change * d, change


def _sum(node: Any, u: Any, d: Any) -> Any:
    a, b = jet(node.a, u, d), jet(node.b, u, d)
    return a[0] + b[0], (a[0] + b[0]) + (a[2] + b[2]) * d, a[2] + b[2]


def _product(node: Any, u: Any, d: Any) -> Any:
    a, b = jet(node.a, u, d), jet(node.b, u, d)
    return a[0] * b[0], a[1] * b[1], a[0] * b[2] + a[2] * b[1]


def _square(node: Any, u: Any, d: Any) -> Any:
    before, after, change = jet(node.a, u, d)
    return before * before, after * after, (before + after) * change


def _inverse(node: Any, u: Any, d: Any) -> Any:
    before, after, change = jet(node.a, u, d)
    return 1.0 / before, 1.0 / after, (-1.0 * change) / (before * after)


def _sine(node: Any, u: Any, d: Any) -> Any:
    before, after, change = jet(node.a, u, d)
    middle = sine_and_rough_cosine(before, 0.5 * (change * d) + math.pi / 2)[0]
    return sine(before), sine(after), middle * sinc_of_half(change * d) * change


def _cosine(node: Any, u: Any, d: Any) -> Any:
    before, after, change = jet(node.a, u, d)
    middle = sine_and_rough_cosine(before, 0.5 * (change * d))[0]
    return _cos(before), _cos(after), middle * sinc_of_half(change * d) * (-1.0 * change)


@inline
def _cos(a: Any) -> Any:
    return sine_and_rough_cosine(a, math.pi / 2)[0]


def _choice(node: Any, u: Any, d: Any) -> Any:
    condition, a, b = jet(node.condition, u, d), jet(node.a, u, d), jet(node.b, u, d)
    was, will = magnitude(condition[0]), magnitude(condition[1])
    before, after = where_above(was, 0.0, a[0], b[0]), where_above(will, 0.0, a[1], b[1])
    across = (after - before) / d
    from_a, from_b = where_above(will, 0.0, a[2], across), where_above(will, 0.0, across, b[2])
    return before, after, where_above(was, 0.0, from_a, from_b)


def _function(node: Any, u: Any, d: Any) -> Any:
    """libm has no Vectors, so this goes lane by lane."""
    before, after, change = jet(node.a, u, d)
    mean, exponent = before, filled(-0.0) + node.exponent
    for k in range(LANES):
        values = _of_numbers(node.which, lane(exponent, k), lane(before, k), lane(after, k))
        before, after = with_lane(before, k, values[0]), with_lane(after, k, values[1])
        mean = with_lane(mean, k, values[2])
    return before, after, mean * change


@outline
def _of_numbers(which: int, exponent: float, a: float, b: float) -> tuple[float, float, float]:
    """f(a), f(b), and the mean of f' between them: by Gauss's rule where that gives the same
    difference to round-off, which is where the plain quotient would lose digits.
    """
    before, mean = _value_and_slope(which, exponent, a)
    after = before
    if b != a:
        after, middle, step = _value_and_slope(which, exponent, b)[0], (a + b) / 2, b - a
        mean = 4 / 9 * _value_and_slope(which, exponent, middle)[1]
        for side in (-_GAUSS, _GAUSS):
            mean += 5 / 18 * _value_and_slope(which, exponent, middle + side * step)[1]
        if not abs(mean * step - (after - before)) <= 4 * _EPS * (abs(before) + abs(after)):
            mean = (after - before) / step
    # At a cusp, such as that of sqrt(u^2) at 0, the slopes of the two sides cancel.
    return before, after, 0.0 if math.isinf(mean) and math.isfinite(before + after) else mean


@outline
def _value_and_slope(which: int, exponent: float, x: float) -> tuple[float, float]:
    if which == _EXP:
        return math.exp(x), math.exp(x)
    if which == _LOG:
        return math.log(x), 1 / x
    if which == _SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if which == _POWER:
        return x**exponent, exponent * x ** (exponent - 1) if exponent else 0.0
    if which in (_ABS, _SIGN):
        sign = 1.0 if x > 0 else -1.0 if x < 0 else x
        return (abs(x), sign) if which == _ABS else (sign, 0.0)
    if which == _TAN:
        return math.tan(x), 1 / math.cos(x) ** 2
    if which in (_ASIN, _ACOS):
        rate = 1 / math.sqrt((1 - x) * (1 + x))
        return (math.asin(x), rate) if which == _ASIN else (math.acos(x), -rate)
    if which == _ATAN:
        return math.atan(x), 1 / (1 + x * x)
    if which in (_SINH, _COSH):
        return (math.sinh(x), math.cosh(x)) if which == _SINH else (math.cosh(x), math.sinh(x))
    if which in (_TANH, _SECH):
        tanh, sech = math.tanh(x), 1 / math.cosh(x)
        return (tanh, sech * sech) if which == _TANH else (sech, -sech * tanh)
    if which == _ASINH:
        return math.asinh(x), 1 / math.hypot(1.0, x)
    if which == _ACOSH:
        return math.acosh(x), 1 / math.sqrt((x - 1) * (x + 1))
    if which == _ATANH:
        return math.atanh(x), 1 / ((1 - x) * (1 + x))
    if which in (_ERF, _ERFC):
        rate = 2 / math.sqrt(math.pi) * math.exp(-x * x)
        return (math.erf(x), rate) if which == _ERF else (math.erfc(x), -rate)
    if which == _BESSEL_0:
        return _J0(x), -_J1(x)
    if which == _BESSEL_1:
        return _J1(x), _J0(x) - _J1(x) / x if x else 0.5
    if which == _SINC:
        value, z = math.sin(x) / x if x else 1.0, x * x
        series = x * (-1 / 3 + z * (1 / 30 - z * (1 / 840 - z * (1 / 45360 - z / 3991680))))
        return value, series if z < 0.01 else (math.cos(x) - value) / x
    return (x // 1.0 if which == _FLOOR else 1.0 * (x > 0)), 0.0
