"""All that a formula can do, once for Python floats and once for arrays. Truth is 1 or 0."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.formulas import random_fields, smooth_fields


class Operation(NamedTuple):
    arity: int
    scalar: Callable[..., float]
    """Fast, but raises where `array` gives inf or NaN."""
    array: Callable[..., Any]

    def on_floats(self, arguments: Sequence[float]) -> float:
        try:
            return self.scalar(*arguments)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(self.array(*arguments))


def _truth(scalar: Callable[[float, float], bool], array: Callable[..., Any]) -> Operation:
    return Operation(2, lambda a, b: float(scalar(a, b)), lambda a, b: array(a, b) * 1.0)


def _special(name: str) -> Operation:
    def function(a: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a)

    return Operation(1, lambda a: float(function(a)), function)


def _random(arity: int, draw: Callable[..., Any]) -> Operation:
    return Operation(arity, lambda *arguments: float(draw(*arguments)), draw)


def _sinc(a: Any) -> Any:
    return np.where(a == 0, 1.0, np.sin(a) / a)


OPERATORS = {
    "+": Operation(2, operator.add, np.add),
    "-": Operation(2, operator.sub, np.subtract),
    "*": Operation(2, operator.mul, np.multiply),
    "/": Operation(2, operator.truediv, np.divide),
    "^": Operation(2, math.pow, np.power),
    "negate": Operation(1, operator.neg, np.negative),
    "<": _truth(operator.lt, np.less),
    "<=": _truth(operator.le, np.less_equal),
    ">": _truth(operator.gt, np.greater),
    ">=": _truth(operator.ge, np.greater_equal),
    "==": _truth(operator.eq, np.equal),
    "!=": _truth(operator.ne, np.not_equal),
    "and": _truth(lambda a, b: a != 0 and b != 0, np.logical_and),
    "or": _truth(lambda a, b: a != 0 or b != 0, np.logical_or),
    "not": Operation(1, lambda a: float(a == 0), lambda a: np.logical_not(a) * 1.0),
    "normal": _random(3, random_fields.normal),
    "uniform": _random(3, random_fields.uniform),
    "smooth": _random(6, smooth_fields.smooth),
}

FUNCTIONS = {
    "sin": Operation(1, math.sin, np.sin),
    "cos": Operation(1, math.cos, np.cos),
    "tan": Operation(1, math.tan, np.tan),
    "asin": Operation(1, math.asin, np.arcsin),
    "acos": Operation(1, math.acos, np.arccos),
    "atan": Operation(1, math.atan, np.arctan),
    "atan2": Operation(2, math.atan2, np.arctan2),
    "sinh": Operation(1, math.sinh, np.sinh),
    "cosh": Operation(1, math.cosh, np.cosh),
    "tanh": Operation(1, math.tanh, np.tanh),
    "sech": Operation(1, lambda a: 1 / math.cosh(a), lambda a: 1 / np.cosh(a)),
    "asinh": Operation(1, math.asinh, np.arcsinh),
    "acosh": Operation(1, math.acosh, np.arccosh),
    "atanh": Operation(1, math.atanh, np.arctanh),
    "exp": Operation(1, math.exp, np.exp),
    "log": Operation(1, math.log, np.log),
    "log10": Operation(1, math.log10, np.log10),
    "sqrt": Operation(1, math.sqrt, np.sqrt),
    "abs": Operation(1, math.fabs, np.abs),
    "sign": Operation(1, lambda a: 1.0 if a > 0 else -1.0 if a < 0 else abs(a), np.sign),
    "floor": Operation(1, lambda a: float(math.floor(a)), np.floor),
    "ceil": Operation(1, lambda a: float(math.ceil(a)), np.ceil),
    "mod": Operation(2, operator.mod, np.mod),
    # Python's own min and max would hide a NaN in second place.
    "min": Operation(2, lambda a, b: a if a < b or math.isnan(a) else b, np.minimum),
    "max": Operation(2, lambda a, b: a if a > b or math.isnan(a) else b, np.maximum),
    "hypot": Operation(2, math.hypot, np.hypot),
    "where": Operation(3, lambda condition, a, b: a if condition else b, np.where),
}

RESERVED = frozenset(FUNCTIONS)
"""No parameter may have these names. It may have those below, which only a call tells apart."""
FUNCTIONS |= {
    **{name: _special(name) for name in ("erf", "erfc", "j0", "j1")},
    "coth": Operation(1, lambda a: 1 / math.tanh(a), lambda a: 1 / np.tanh(a)),
    "csch": Operation(1, lambda a: 1 / math.sinh(a), lambda a: 1 / np.sinh(a)),
    "sinc": Operation(1, lambda a: math.sin(a) / a, _sinc),
    "heaviside": Operation(
        1, lambda a: float(np.heaviside(a, 0.5)), lambda a: np.heaviside(a, 0.5)
    ),
}
COMPOSED = {"delta": 2, "normal": 1, "uniform": 1, "smooth": 2}
"""Functions that become several operations, with their numbers of arguments."""

OPERATIONS = OPERATORS | FUNCTIONS

SPELLINGS = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsinh": "asinh",
    "arccosh": "acosh",
    "arctanh": "atanh",
    "absolute": "abs",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "remainder": "mod",
    "ln": "log",
    "pow": "^",
    "power": "^",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
}

VARIADIC = frozenset({"min", "max", "hypot"})
COMMUTATIVE = frozenset({"+", "*", "==", "!=", "and", "or", "min", "max", "hypot"})
