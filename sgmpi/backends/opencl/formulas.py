"""The operations of case/formulas/ in OpenCL C."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgmpi.backends.opencl.launch import Spread
from sgmpi.backends.opencl.tracer import Emitter, Traced
from sgmpi.case import Array
from sgmpi.case.formulas.evaluation import on_arrays, on_floats
from sgmpi.case.formulas.program import Program, part_of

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


class Leaves:
    """The parts of formulas that the host evaluates, as arguments of a kernel.

    A part of x and y alone is stored once, by `spread`. One without them is a number, which the
    kernel gets anew for each time, as `timed`.
    """

    def __init__(
        self, emitter: Emitter, x: Array, y: Array, spread: Callable[[Any], Spread]
    ) -> None:
        self._emitter, self._points, self._spread = emitter, {"x": x, "y": y}, spread
        self.arguments: dict[str, Spread] = {}
        self._names: dict[Program, str] = {}
        self._timed: dict[tuple[Program, int], int] = {}

    def at(self, program: Program, moment: int, position: int) -> Traced | None:
        """Return a step's value at the node [j, i] and at one of several times, if it is a leaf."""
        uses = program[position].uses
        if uses <= {"t"}:
            key = part_of(program, position), moment * bool(uses)
            place = self._timed.setdefault(key, len(self._timed))
            return Traced(self._emitter, f"a->timed.of[{place}]")
        if not uses <= {"x", "y"}:
            return None
        part = part_of(program, position)
        if (name := self._names.setdefault(part, f"leaf_{len(self._names)}")) not in self.arguments:
            self.arguments[name] = self._spread(on_arrays(part, self._points))
        return Traced(self._emitter, f"{name}_at(a, j, i)")

    def timed(self, times: Sequence[float]) -> Array:
        """Return the argument of that name. C has no empty array, so it ends with a 0."""
        return np.array([*(on_floats(part, {"t": times[k]}) for part, k in self._timed), 0.0])
