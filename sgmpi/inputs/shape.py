"""The shares of the cells, faces and sides that a `width` or a `region` leaves on one block."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, Expression
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.doubts import doubts_of
from sgmpi.inputs.region import cell_samples, opened_region, shares
from sgmpi.model.medium import PLACES, cut


class Shape(NamedTuple):
    """Each is relative to the plain box."""

    cells: Any = 1.0
    faces: tuple[Any, Any] = (1.0, 1.0)
    """Those that the edges along x and along y cross, into each node and out of the last."""
    sides: Any = None
    """By name, for each node along the side."""
    probes: Any = None
    """Whether each lies inside."""


def middles(inputs: Inputs) -> tuple[Array, Array]:
    """x and y of the edges into each node and out of the last."""
    case, places = inputs.case, (inputs.columns, inputs.rows)
    x, y = (
        a.middles(np.append(p[0] - 1, p)) for a, p in zip((case.x, case.y), places, strict=True)
    )
    return x, y


def shape_of(inputs: Inputs) -> Shape:
    domain = inputs.case.domain
    if domain.region is not None:
        return _cut_cells(inputs)
    return Shape() if domain.width is None else _strip(inputs, domain.width)


def _strip(inputs: Inputs, width: Expression) -> Shape:
    axis = inputs.case.x

    def at(x: Array) -> Array:
        values = width.bind(x, np.zeros(1))(0.0) + 0 * x
        # A formula such as sin(pi*x) misses 0 at an end by its rounding.
        may_vanish = (not axis.periodic) & ((x == axis.start) | (x == axis.stop))
        is_bad = np.where(may_vanish, values < -1e-12 * values.max(), values <= 0)
        if is_bad.any():
            k = int(is_bad.argmax())
            raise CaseError(
                f"domain.width is {values[k]:.6g} at x = {x[k]:.6g}. "
                "It must be positive, and may be 0 only at an end"
            )
        return np.maximum(values, 0.0)

    halves = [at(axis.within(inputs.x + sign * axis.h / 4)) for sign in (-1, 1)]
    nodes = at(inputs.x)
    sides = {"left": nodes[inputs.x == axis.start][:1], "right": nodes[inputs.x == axis.stop][:1]}
    return Shape((halves[0] + halves[1])[None] / 2, (at(middles(inputs)[0])[None], 1.0), sides)


def _cut_cells(inputs: Inputs) -> Shape:
    case: Case = inputs.case
    x, y = cell_samples(case.x, inputs.x), cell_samples(case.y, inputs.y)
    between_x, between_y = (points[:, None] for points in middles(inputs))
    with opened_region(case) as region:
        inside = region.holds
        cells = shares(inside, x, y)
        along_x, along_y = shares(inside, between_x, y), shares(inside, x, between_y)
        sides = {}
        for name in case.sides:
            axis, end = PLACES[name]
            wall = np.array([[case.axes[axis].ends[end]]])
            sides[name] = shares(inside, *((x, wall) if axis else (wall, y))).ravel()
        probes = [
            bool(np.all(inside(*np.reshape(point, (2, 1, 1))))) for point in case.output.probes
        ]
        own_cells, own_x, own_y = (cut(part, inputs.depth) for part in (cells, along_x, along_y))
        inputs.doubts = doubts_of(case, region, inputs.block, own_cells, (own_x, own_y), sides)
    # A sliver with open faces would be far stiffer than any whole cell.
    per_x, per_y = case.x.h**-2, case.y.h**-2
    faces = (along_x[:, :-1] + along_x[:, 1:]) * per_x + (along_y[:-1] + along_y[1:]) * per_y
    return Shape(
        np.maximum(cells, faces / (8 * (per_x + per_y))), (along_x, along_y), sides, probes
    )
