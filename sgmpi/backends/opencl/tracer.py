"""Turning the functions of model/ into OpenCL C, by running them on values that write C.

A function that is marked for the CPU's compiler runs here as plain Python. Only its primitives,
such as `where_above`, are replaced. Where it branches on a value, it is run once for each outcome.
The text holds names of the tracer's own and numbers, and nothing that a user wrote.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numba import types

_LIBRARY = (
    *("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "hypot", "erf", "erfc"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "isinf", "isfinite"),
)
"""The functions of `math` that OpenCL has under the same names."""
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}


def text_of(value: Any) -> str:
    """Return the C for a Traced or for a number."""
    if isinstance(value, Traced):
        return value.text
    if math.isfinite(value):
        return f"({float(value).hex()})"
    return "(double)NAN" if math.isnan(value) else f"({'-' * (value < 0)}(double)INFINITY)"


def _operator(symbol: str, is_reversed: bool = False) -> Any:
    def applied(self: Traced, other: Any) -> Traced:
        return self.emitter.binary(symbol, *((other, self) if is_reversed else (self, other)))

    return applied


class Traced:
    """A double in the function that is being written. A product remembers its `factors`."""

    def __init__(self, emitter: Emitter, text: str, factors: tuple[str, str] | None = None) -> None:
        self.emitter, self.text, self.factors = emitter, text, factors

    __add__, __sub__, __mul__, __truediv__ = map(_operator, "+-*/")
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operator(symbol, True) for symbol in "+-*/")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_operator, ("==", "!="))

    def __neg__(self) -> Traced:
        return self.emitter.value("-{}", self)

    def __abs__(self) -> Traced:
        return self.emitter.value("fabs({})", self)

    def __pow__(self, exponent: Any) -> Traced:
        is_square = isinstance(exponent, int) and exponent == 2
        return self * self if is_square else self.emitter.call("pow", self, exponent)

    def __floordiv__(self, divisor: Any) -> Traced:
        return self.emitter.value("floor({} / {})", self, divisor)

    def __bool__(self) -> bool:
        return self.emitter.decide(self)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Traced:
        """NumPy's arithmetic, and those of its functions that OpenCL names alike."""
        if symbol := _OPERATORS.get(function.__name__):
            return self.emitter.binary(symbol, *operands)
        return self.emitter.call(function.__name__, *operands)

    def __array_function__(self, function: Any, kinds: Any, operands: Any, options: Any) -> Any:
        return (
            self.emitter.value("{} != 0 ? {} : {}", *operands)
            if function is np.where
            else NotImplemented
        )


class _BranchError(Exception):
    """The function has asked for a condition whose outcome is not yet chosen."""


class Emitter:
    """Collects C functions. `source` has them all, each after those that it calls."""

    def __init__(self) -> None:
        self._definitions: list[str] = []
        self._helpers: dict[Any, tuple[str, int]] = {}
        self._lines: list[str] = []
        self._outcomes: list[bool] = []
        self._written = 0
        """The lines up to the last chosen branch, which an earlier run has written."""
        library = {name: partial(self._from_math, name) for name in _LIBRARY}
        self._primitives = {
            "LANES": 1,
            "math": SimpleNamespace(**library, pi=math.pi),
            "filled": partial(self.value, "{}"),
            "lane": lambda vector, k: vector,
            "with_lane": lambda vector, k, number: number,
            "magnitude": abs,
            "any_above": lambda value, limit: value > limit,
            "where_above": partial(self.value, "{} > {} ? {} : {}"),
            "negated_if_odd": partial(self.call, "negated_if_odd"),
            "square_root": partial(self.call, "sqrt"),
            "_fraction_and_exponent": lambda x: self._results(2, "fraction_and_exponent", [x]),
            "_J0": partial(self.call, "bessel_j0"),
            "_J1": partial(self.call, "bessel_j1"),
        }

    @property
    def source(self) -> str:
        return "\n".join(self._definitions)

    def define(self, name: str, function: Callable[..., Any], *names: str, before: str = "") -> int:
        """Write a C function of the doubles `names`, and return how many results it has.

        Several results make a vector, such as a double2. `before` declares further parameters.
        """
        outer = self._lines, self._outcomes, self._written
        body, count = self._paths(lambda: function(*(Traced(self, n) for n in names)), [])
        self._lines, self._outcomes, self._written = outer
        parameters = ", ".join(filter(None, [before, *(f"double {n}" for n in names)]))
        head = f"static inline {_vector(count)} {name}({parameters}) {{"
        self._definitions.append("\n    ".join([head, *body]) + "\n}")
        return count

    def traceable(self, function: Any) -> Callable[..., Any]:
        """Return a function that is marked `inline`, `pasted` or `by_type`, for Traced values."""
        if hasattr(function, "py_func"):
            return partial(self._called, function.py_func)
        return lambda *values: self._rebound(function(*map(_type_of, values)))(*values)

    def value(self, template: str, *operands: Any) -> Traced:
        """Return the value of a C expression, in which each {} stands for an operand."""
        return Traced(self, self._assigned("double", template.format(*map(text_of, operands))))

    def call(self, name: str, *operands: Any) -> Traced:
        return self._results(1, name, operands)

    def binary(self, symbol: str, a: Any, b: Any) -> Traced:
        """A product that meets a sum is fused with it, as in the CPU's loops."""
        first, second = text_of(a), text_of(b)
        minus = "-" * (symbol == "-")
        if symbol in "+-" and (factors := getattr(b, "factors", None)):
            return self.value(f"fma({minus}{factors[0]}, {factors[1]}, {first})")
        if symbol in "+-" and (factors := getattr(a, "factors", None)):
            return self.value(f"fma({factors[0]}, {factors[1]}, {minus}{second})")
        result = self.value(f"{first} {symbol} {second}")
        result.factors = (first, second) if symbol == "*" else None
        return result

    def decide(self, condition: Traced) -> bool:
        if not self._outcomes:
            raise _BranchError(condition.text)
        self._written = len(self._lines)
        return self._outcomes.pop(0)

    def _paths(self, run: Callable[[], Any], outcomes: list[bool]) -> tuple[list[str], int]:
        """Return the lines that follow these outcomes, and the number of results."""
        self._lines, self._outcomes, self._written = [], list(outcomes), 0
        try:
            result = run()
        except _BranchError as branch:
            lines = self._lines[self._written :]
            (yes, count), (no, _) = (self._paths(run, [*outcomes, o]) for o in (True, False))
            return [*lines, f"if ({branch} != 0) {{", *yes, "} else {", *no, "}"], count
        results = result if isinstance(result, tuple) else (result,)
        ending = f"return ({_vector(len(results))})({', '.join(map(text_of, results))});"
        return [*self._lines[self._written :], ending], len(results)

    def _called(self, function: FunctionType, *values: Any) -> Any:
        """A function of numbers alone becomes one in C, so that its branches stay inside it."""
        if any(isinstance(value, tuple) or value is None for value in values):
            return self._rebound(function)(*values)
        whole = tuple(value if isinstance(value, int) else None for value in values)
        doubles = [value for value in values if not isinstance(value, int)]

        def with_whole_numbers(*given: Traced) -> Any:
            rest = iter(given)
            return self._rebound(function)(*(next(rest) if k is None else k for k in whole))

        if (function, whole) not in self._helpers:
            name = "_".join(
                [f"model_{function.__name__}", *(str(k) for k in whole if k is not None)]
            )
            count = self.define(name, with_whole_numbers, *(f"p{k}" for k in range(len(doubles))))
            self._helpers[function, whole] = name, count
        name, count = self._helpers[function, whole]
        return self._results(count, name, doubles)

    def _results(self, count: int, name: str, operands: Sequence[Any]) -> Any:
        result = self._assigned(_vector(count), f"{name}({', '.join(map(text_of, operands))})")
        if count == 1:
            return Traced(self, result)
        return tuple(Traced(self, f"{result}.s{k}") for k in range(count))

    def _assigned(self, kind: str, expression: str) -> str:
        name = f"t{len(self._lines)}"
        self._lines.append(f"const {kind} {name} = {expression};")
        return name

    def _rebound(self, function: Any) -> Callable[..., Any]:
        """Return the function with C's primitives, and traceable helpers, among its globals."""
        known = dict(function.__globals__)
        for name in known.keys() & function.__code__.co_names:
            if name in self._primitives:
                known[name] = self._primitives[name]
            elif isinstance(known[name], FunctionType) or hasattr(known[name], "py_func"):
                known[name] = self.traceable(known[name])
        return FunctionType(function.__code__, known, None, None, function.__closure__)

    def _from_math(self, name: str, *operands: Any) -> Any:
        if any(isinstance(operand, Traced) for operand in operands):
            return self.call(name, *operands)
        return getattr(math, name)(*operands)


class _TupleType(tuple[Any, ...]):
    """What a function that is marked `by_type` asks of a named tuple's type."""

    instance_class: type


def _type_of(value: Any) -> Any:
    if not isinstance(value, tuple):
        return types.none if value is None else types.float64
    kind = _TupleType(map(_type_of, value))
    kind.instance_class = type(value)
    return kind


def _vector(count: int) -> str:
    return "double" if count == 1 else f"double{count}"
