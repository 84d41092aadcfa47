"""The operations of case/formulas/ in OpenCL C."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sgmpi.backends.opencl.tracer import Emitter
from sgmpi.case.formulas.program import Program

_ALIKE = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "exp", "log", "log10", "sqrt", "floor", "ceil", "erf", "erfc"),
)
TEMPLATES = {
    **{name: name + "({0})" for name in _ALIKE},
    **{op: f"{{0}} {op} {{1}}" for op in ("+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=")},
    "^": "pow({0}, {1})",
    "negate": "-{0}",
    "and": "{0} != 0 && {1} != 0",
    "or": "{0} != 0 || {1} != 0",
    "not": "{0} == 0",
    "atan2": "atan2({0}, {1})",
    "hypot": "hypot({0}, {1})",
    "abs": "fabs({0})",
    "sign": "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : fabs({0})",
    "heaviside": "{0} > 0 ? 1.0 : {0} < 0 ? 0.0 : 0.5 + {0}",
    "mod": "modulo({0}, {1})",
    "min": "{0} < {1} || isnan({0}) ? {0} : {1}",
    "max": "{0} > {1} || isnan({0}) ? {0} : {1}",
    "where": "{0} != 0 ? {1} : {2}",
    "sech": "1 / cosh({0})",
    "csch": "1 / sinh({0})",
    "coth": "1 / tanh({0})",
    "sinc": "{0} == 0 ? 1.0 : sin({0}) / {0}",
    "j0": "bessel_j0({0})",
    "j1": "bessel_j1({0})",
}
"""All operations but the random fields and the calls to Python. They need primitives.cl."""


def evaluated(emitter: Emitter, program: Program, given: Callable[[int], Any]) -> Any:
    """Write a program's operations, and return its value.

    `given` returns the value of the step at a position, or None if that is to be computed. What
    only a given step needs is left out.
    """
    values: dict[int, Any] = {}
    needed = {len(program) - 1}
    for position in reversed(range(len(program))):
        if position in needed:
            values[position] = given(position)
            needed.update(program[position].arguments if values[position] is None else ())
    for position in sorted(needed):
        if values[position] is None:
            step = program[position]
            values[position] = emitter.value(TEMPLATES[step.op], *map(values.get, step.arguments))
    return values[len(program) - 1]
