"""`delta(z, width)`: a hat of area 1, which keeps that area at the ends of an axis.

If z is a straight function of x alone, or of y alone, the hat has a place on that axis. It then
wraps round a periodic seam. What hangs over a wall is folded back in, while the place is inside.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgmpi.case.basics import Axis
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.program import Graph, Program, constant_slope, without_open

_ROUND_OFF = 1e-9
"""In widths: how far beyond a wall a hat's place may lie and still be on it."""
_POINTS_OF_A_SIDE = 11


def hat(graph: Graph, z: int, width: int) -> int:
    """Add the plain hat to the graph, and return its position."""
    apply, number = graph.apply, graph.number
    height = apply("-", (number(1.0), apply("/", (apply("abs", (z,)), width))))
    return apply("/", (apply("max", (number(0.0), height)), width))


def whole_hat(graph: Graph, z: int, width: int, axes: Sequence[Axis]) -> int | None:
    """Add a hat that keeps its area and return its position, or None if it has no place."""
    while graph.steps[z].op == "abs" and graph.steps[z].arguments:
        z = graph.steps[z].arguments[0]
    names, program = without_open(graph.steps[z].uses) - {"t"}, graph.program(z)
    name = min(names)
    slope = constant_slope(program, name) if names in ({"x"}, {"y"}) else None
    if not slope or without_open(graph.steps[width].uses) - {"t"}:
        return None
    axis, apply, number = axes["xy".index(name)], graph.apply, graph.number
    plain, period = hat(graph, z, width), abs(slope) * (axis.stop - axis.start)
    at_ends = [graph.include(program, {name: graph.number(end)}) for end in axis.ends]
    slack = apply("*", (width, number(_ROUND_OFF)))
    # How far the place lies beyond the nearer end, which is negative inside.
    beyond = apply("max", (apply("min", at_ends), apply("negate", (apply("max", at_ends),))))
    overhangs = apply(">", (apply("+", (beyond, width)), slack))
    if axis.periodic:
        half = number(period / 2)
        wrapped = apply("-", (apply("mod", (apply("+", (z, half)), number(period))), half))
        whole, is_cut = hat(graph, wrapped, width), overhangs
    else:
        whole, is_cut = plain, apply("and", (overhangs, apply("<=", (beyond, slack))))
        for end in at_ends:
            mirrored = apply("-", (apply("+", (end, end)), z))
            whole = apply("+", (whole, hat(graph, mirrored, width)))
    # A hat that is wider than the domain is a shape, and marks no point.
    is_narrow = apply("<=", (apply("-", (width, slack)), number(period / 2)))
    return apply("where", (apply("and", (is_cut, is_narrow)), whole, plain))


def side_that_cuts(program: Program, axes: Sequence[Axis]) -> str | None:
    """Return a side over which a plain hat hangs all along, such as "x = 1"."""
    if not program[-1].uses <= {"x", "y"} or any(step.function for step in program):
        return None
    along = {n: np.linspace(*a.ends, _POINTS_OF_A_SIDE) for n, a in zip("xy", axes, strict=False)}
    if np.all(on_arrays(program, dict(zip(along, np.meshgrid(*along.values()), strict=True))) > 0):
        return None
    for name, axis in zip("xy", axes, strict=False):
        sides = [on_arrays(program, along | {name: np.float64(end)}) for end in axis.ends]
        if name not in program[-1].uses or (axis.periodic and np.allclose(*sides)):
            continue
        for end, heights in zip(axis.ends, sides, strict=True):
            if np.all(heights * axis.h > _ROUND_OFF):
                return f"{name} = {end:.6g}"
    return None
