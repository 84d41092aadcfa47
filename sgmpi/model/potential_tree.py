"""A potential's checked formula as a tree of named tuples, from which its kernels are built.

The tree's shape is its type, so numba compiles each shape once. Its leaves are data: a sweep over
a parameter of the potential compiles nothing again. A leaf is a number, or an array for a part that
varies in space, from which the loops load a Vector. No text of the user's gets this far.
"""

from __future__ import annotations

import math
from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.potential import Potential, by_name
from sgmpi.errors import CaseError

_MOST_NODES, _DEEPEST = 300, 30
"""Beyond these, compiling would take minutes."""
_HIGHEST_POWER = 16
"""Whole powers up to this one are products."""

FUNCTIONS = (
    *("exp", "log", "sqrt", "power", "abs", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("sech", "asinh", "acosh", "atanh", "erf", "erfc", "j0", "j1", "sinc"),
    *("floor", "sign", "is_positive"),
)
"""Those that a Function can be."""


# The kinds of node, and the value of each. a, b and condition are nodes, and the rest are leaves.
Variable = namedtuple("Variable", "unused", defaults=[0])  # u
Constant = namedtuple("Constant", "value")
Scaled = namedtuple("Scaled", "a factor")  # factor a
Shifted = namedtuple("Shifted", "a term")  # a + term
Sum = namedtuple("Sum", "a b")
Product = namedtuple("Product", "a b")
Square = namedtuple("Square", "a")
Inverse = namedtuple("Inverse", "a")  # 1/a
Sine = namedtuple("Sine", "a")
Cosine = namedtuple("Cosine", "a")
Choice = namedtuple("Choice", "condition a b")  # a where the condition is not 0, and else b
Function = namedtuple("Function", "a which exponent")  # FUNCTIONS[which] of a
ShiftedSine = namedtuple("ShiftedSine", "phase")  # 1 - cos(u + phase), only ever as the whole tree


def tree_of(potential: Potential | None, parts: Sequence[Array] | None = None) -> Any:
    """Return the tree with these values of the potential's parts. By default they are all 1."""
    if potential is None:
        return None
    parts = [np.ones((1, 1)) for _ in potential.parts] if parts is None else parts
    if potential.is_sine:
        return ShiftedSine(parts[0])
    leaves = {"u": Variable()} | {name: Constant(part) for name, part in by_name(parts).items()}
    nodes: list[Any] = []
    with np.errstate(all="ignore"):  # Outside a region a part is 0, and may be a divisor.
        for step in potential.body:
            if step.arguments:
                nodes.append(_node(step.op, *(nodes[i] for i in step.arguments)))
            else:
                nodes.append(leaves[step.op] if step.uses else Constant(step.number))
    pending, count = [(nodes[-1], 1)], 0
    while pending:
        (node, depth), count = pending.pop(), count + 1
        if count > _MOST_NODES or depth > _DEEPEST:
            raise CaseError(
                f"equation.potential is too long to compile: the limits are {_MOST_NODES} "
                f"operations, nested {_DEEPEST} deep. Put brackets round the parts of a long sum"
            )
        pending += [(child, depth + 1) for child in node if isinstance(child, tuple)]
    return nodes[-1]


def with_arrays(tree: Any, converted: Callable[[Array], Any]) -> Any:
    """Return the tree with each array converted, once however often it occurs."""
    done: dict[int, Any] = {}

    def rebuilt(node: Any) -> Any:
        if isinstance(node, np.ndarray) and id(node) not in done:
            done[id(node)] = converted(node)
        if isinstance(node, tuple):
            return type(node)(*map(rebuilt, node))
        return done.get(id(node), node)

    return rebuilt(tree)


def _node(op: str, a: Any, b: Any = None, c: Any = None) -> Any:
    if op in FUNCTIONS:
        return _function(op, a)
    match op:
        case "+" | "*":
            return (_plus if op == "+" else _times)(a, b)
        case "-":
            return _plus(a, _node("negate", b))
        case "negate":
            return _times(a, Constant(-1.0))
        case "/":
            return _times(a, _inverse(b))
        case "^":
            return _power(a, b)
        case "sin" | "cos":
            return Sine(a) if op == "sin" else Cosine(a)
        case "log10":
            return Scaled(_function("log", a), 1 / math.log(10))
        case "coth" | "csch":
            return Inverse(_function("tanh" if op == "coth" else "sinh", a))
        case "ceil":
            return Scaled(_function("floor", Scaled(a, -1.0)), -1.0)
        case "heaviside":
            return Shifted(Scaled(_function("sign", a), 0.5), 0.5)
        case "mod":
            return _node("-", a, _times(b, _function("floor", _node("/", a, b))))
        case "hypot":
            return _function("sqrt", _plus(_times(a, a), _times(b, b)))
        case "atan2":
            angle = Scaled(_function("atan", _node("/", a, _plus(_node("hypot", a, b), b))), 2.0)
            is_opposite = _node("and", _node("not", a), _node("<", b, Constant(0.0)))
            return Choice(is_opposite, Constant(math.pi), angle)
        case "min" | "max":
            return Choice(_node("<" if op == "min" else ">", a, b), a, b)
        case "where":
            return Choice(a, b, c)
    return _truth(op, a, b)


def _truth(op: str, a: Any, b: Any) -> Any:
    yes, no = Constant(1.0), Constant(0.0)
    if op in ("<", ">"):
        return _function("is_positive", _node("-", *((b, a) if op == "<" else (a, b))))
    if op in ("<=", ">="):
        return Choice(_truth(">" if op == "<=" else "<", a, b), no, yes)
    if op in ("==", "!="):
        return Choice(_node("-", a, b), *((no, yes) if op == "==" else (yes, no)))
    if op == "not":
        return Choice(a, no, yes)
    return Choice(a, Choice(b, yes, no), no) if op == "and" else Choice(a, yes, Choice(b, yes, no))


def _function(name: str, a: Any, exponent: Any = 0.0) -> Function:
    return Function(a, FUNCTIONS.index(name), exponent)


def _plus(a: Any, b: Any) -> Any:
    a, b = (b, a) if isinstance(a, Constant) else (a, b)
    return Shifted(a, b.value) if isinstance(b, Constant) else Sum(a, b)


def _times(a: Any, b: Any) -> Any:
    a, b = (b, a) if isinstance(a, Constant) else (a, b)
    if not isinstance(b, Constant):
        return Square(a) if a is b else Product(a, b)
    if isinstance(a, Constant):
        return Constant(a.value * b.value)
    return Scaled(a.a, a.factor * b.value) if isinstance(a, Scaled) else Scaled(a, b.value)


def _inverse(a: Any) -> Any:
    is_known = isinstance(a, Constant) and (isinstance(a.value, np.ndarray) or a.value)
    return Constant(1 / a.value) if is_known else Inverse(a)


def _power(a: Any, b: Any) -> Any:
    if not isinstance(b, Constant):
        return _function("exp", _times(b, _function("log", a)))
    is_whole = isinstance(b.value, float) and b.value.is_integer()
    if not (is_whole and 0 < abs(b.value) <= _HIGHEST_POWER):
        return _function("power", a, b.value)
    count = int(abs(b.value))
    result = a if count == 1 else Square(_power(a, Constant(float(count // 2))))
    result = Product(result, a) if count > 1 and count % 2 else result
    return Inverse(result) if b.value < 0 else result
