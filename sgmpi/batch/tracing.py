"""Values that note what is done to them, so that plain arithmetic becomes a list of operations.

A Value stands for one number of a run, or for one at each node. It works with +, -, *, /, the
comparisons of size and NumPy's usual functions, so the functions of model/ take it unchanged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from sgmpi.batch.code import ARITHMETIC, LIBRARY
from sgmpi.case.formulas.operations import OPERATIONS, SPELLINGS

_HIGHEST_POWER = 16
"""Whole powers up to this one are products."""
_TRUTHS = (">", ">=", "==")
_UFUNCS = {
    **SPELLINGS,
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "negative": "negate",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}


class Value:
    """A "constant", an "input", a "state", a "view" of some rows of another, or an operation."""

    def __init__(
        self, trace: Trace, op: str, operands: tuple[Value, ...], rows: int, detail: Any
    ) -> None:
        self.trace, self.op, self.operands, self.rows = trace, op, operands, rows
        self.detail, self.order = detail, len(trace.values)
        self.is_steady: bool = op != "state" and all(value.is_steady for value in operands)
        """Whether it stays the same throughout a run."""

    @property
    def number(self) -> float | None:
        """Its value, if that is one number for all runs."""
        return self.detail[0] if self.op == "constant" and self.rows == 1 else None

    def at(self, first: int, rows: int = 1) -> Value:
        """Return some of its rows. A single number serves every node."""
        if self.rows in (1, rows):
            return self
        if self.op == "constant":
            return self.trace.value(self.detail[first : first + rows])
        if self.op == "view":
            return self.operands[0].at(self.detail + first, rows)
        return self.trace.add("view", (self,), rows, first)

    def gather(self, nodes: Any) -> Value:
        if self.rows == 1:
            return self
        return self.trace.add("gather", (self,), len(nodes), tuple(map(int, nodes)))

    def peak(self) -> Value:
        return self if self.rows == 1 else self.trace.add("peak", (self,), 1)

    def equals(self, other: Any) -> Value:
        return self.trace.apply("==", self, other)

    def __add__(self, other: Any) -> Value:
        return self.trace.fused("+", self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Value:
        return self.trace.fused("-", self, other)

    def __rsub__(self, other: Any) -> Value:
        return self.trace.fused("-", other, self)

    def __mul__(self, other: Any) -> Value:
        return self.trace.apply("*", self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Value:
        return self.trace.apply("/", self, other)

    def __rtruediv__(self, other: Any) -> Value:
        return self.trace.apply("/", other, self)

    def __mod__(self, other: Any) -> Value:
        return self.trace.apply("mod", self, other)

    def __pow__(self, other: Any) -> Value:
        return self.trace.apply("^", self, other)

    def __neg__(self) -> Value:
        return self.trace.apply("negate", self)

    def __abs__(self) -> Value:
        return self.trace.apply("abs", self)

    def __gt__(self, other: Any) -> Value:
        return self.trace.apply(">", self, other)

    def __ge__(self, other: Any) -> Value:
        return self.trace.apply(">=", self, other)

    def __lt__(self, other: Any) -> Value:
        return self.trace.apply("<", self, other)

    def __le__(self, other: Any) -> Value:
        return self.trace.apply("<=", self, other)

    def __bool__(self) -> bool:
        """Return whether it may be other than 0, in any run."""
        return self.number != 0

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any) -> Value:
        return self.trace.apply(_UFUNCS.get(ufunc.__name__, ufunc.__name__), *operands)

    def __array_function__(self, function: Any, kinds: Any, operands: Any, options: Any) -> Value:
        return self.trace.apply("where", *operands) if function is np.where else NotImplemented


class Trace:
    """All Values of one batch. Equal operations give the same Value, and trivial ones none."""

    def __init__(self) -> None:
        self.values: dict[Hashable, Value] = {}

    def add(self, op: str, operands: tuple[Any, ...], rows: int, detail: Any = None) -> Value:
        operands = tuple(map(self.value, operands))
        key = (op, tuple(value.order for value in operands), rows, repr(detail))
        if key not in self.values:
            self.values[key] = Value(self, op, operands, rows, detail)
        return self.values[key]

    def value(self, given: Any) -> Value:
        """Return a Value as it is, and a number or an array of nodes as a constant."""
        if isinstance(given, Value):
            return given
        numbers = np.ravel(given).astype(float).tolist()
        numbers = numbers[:1] if len(set(numbers)) == 1 else numbers
        return self.add("constant", (), len(numbers), tuple(numbers))

    def input(self, name: str, rows: int = 1) -> Value:
        return self.add("input", (), rows, name)

    def state(self, name: str, rows: int = 1) -> Value:
        return self.add("state", (), rows, name)

    def sum(self, weights: Any, values: Any, nodes: int) -> Value:
        """Return Σ weights values over so many nodes."""
        a, b = self.value(weights), self.value(values)
        if a.rows == b.rows == 1:
            return (a * nodes) * b
        return self.add("sum", (a, b), 1) if a and b else self.value(0.0)

    def fused(self, op: str, first: Any, second: Any) -> Value:
        """Return a sum or a difference, in one operation with a product that is part of it."""
        a, b = self.value(first), self.value(second)
        for base, product in ((a, b), (b, a))[: 1 + (op == "+")]:
            if base and product.op == "*" and not product.is_steady:
                name = "add_product" if op == "+" else "subtract_product"
                return self.apply(name, base, *product.operands)
        return self.apply(op, a, b)

    def apply(self, op: str, *given: Any) -> Value:
        """Return the result of an operation of formulas, or of one that a Code may hold."""
        operands = tuple(map(self.value, given))
        if op in OPERATIONS and all(value.op == "constant" for value in operands):
            with np.errstate(all="ignore"):
                return self.value(OPERATIONS[op].array(*(np.array(v.detail) for v in operands)))
        if op not in ARITHMETIC and op not in LIBRARY:
            return _COMPOSED[op](*operands)
        if (simpler := _simplified(op, *operands)) is not None:
            return simpler
        return self.add(op, operands, max(value.rows for value in operands))


def _simplified(op: str, a: Value, b: Any = None, c: Any = None) -> Value | None:
    """A coefficient that a case does not have is 0 or 1, and so costs nothing."""
    if op in ("+", "-") and not b:
        return a
    if op == "+" and not a:
        return b
    if op in ("*", "/") and (b.number == 1 or not a):
        return a
    if op == "*" and (a.number == 1 or not b):
        return b
    if op == "where" and (a.number is not None or b is c):
        return b if a else c
    return None


def where(condition: Any, a: Any, b: Any) -> Value:
    """Return a where the condition is not 0, and else b. One of the three must be a Value."""
    trace = next(value.trace for value in (condition, a, b) if isinstance(value, Value))
    return trace.apply("where", condition, a, b)


def greater(a: Any, b: Any) -> Value:
    """Return the greater of the two, or NaN if one is. One of them must be a Value."""
    return np.maximum(a, b)


def lesser(a: Any, b: Any) -> Value:
    return np.minimum(a, b)


def is_true(value: Value) -> Value:
    """Return 1 where the value is not 0, and else 0."""
    return value if value.op in _TRUTHS else value.trace.apply("where", value, 1.0, 0.0)


def is_finite(*values: Any) -> Value:
    """Return 1 where all of the values are finite, and else 0."""
    total = reduce(Value.__add__, values)
    return total.trace.apply("-", total, total).equals(0.0)


def least(value: Value) -> Value:
    """Return the least of the rows."""
    return value if value.rows == 1 else -(-value).peak()


def _power(a: Value, b: Value) -> Value:
    exponent = b.number
    if exponent is None or not (exponent.is_integer() and 0 < abs(exponent) <= _HIGHEST_POWER):
        return a.trace.apply("pow", a, b)
    product = reduce(Value.__mul__, [a] * int(abs(exponent)))
    return product if exponent > 0 else 1.0 / product


def _modulo(a: Value, b: Value) -> Value:
    rest = a.trace.apply("fmod", a, b)
    return a.trace.apply("where", rest * b < 0.0, rest + b, rest)


_COMPOSED: Mapping[str, Callable[..., Any]] = {
    "negate": lambda a: a * -1.0,
    "^": _power,
    "<": lambda a, b: b > a,
    "<=": lambda a, b: b >= a,
    "!=": lambda a, b: 1.0 - a.equals(b),
    "not": lambda a: a.equals(0.0),
    "and": lambda a, b: is_true(a) * is_true(b),
    "or": lambda a, b: greater(is_true(a), is_true(b)),
    "sin": lambda a: a.trace.apply("sine", a, 0.0),
    "quick cos": lambda a: a.trace.apply("sine", a, math.pi / 2),
    "sech": lambda a: 1.0 / np.cosh(a),
    "coth": lambda a: 1.0 / np.tanh(a),
    "csch": lambda a: 1.0 / np.sinh(a),
    "sinc": lambda a: np.where(a, np.sin(a) / a, 1.0),
    "sign": lambda a: np.where(abs(a) > 0.0, (a > 0.0) - (a < 0.0), a),
    "heaviside": lambda a: 0.5 * np.sign(a) + 0.5,
    "ceil": lambda a: -np.floor(-a),
    "mod": _modulo,
}
"""The operations of formulas that a back end need not have."""
