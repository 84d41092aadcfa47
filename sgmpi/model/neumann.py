"""Neumann sides, with the outward derivative g.

The halo's ghosts are plain mirrors, so the part with g enters a step as a source near the side.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array, Case, Side, SideName
from sgmpi.grid.layout import Indices
from sgmpi.model.operator import Operator

_PLACES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}


class Inflow(NamedTuple):
    """Adds factors[depth] data(t)[node] to Δ_h u at offsets[depth, node]."""

    data: Callable[[Array], Array]
    moving: bool
    offsets: Indices
    factors: Array


def neumann_data(case: Case) -> dict[SideName, Side]:
    """The Neumann sides whose g is not simply 0."""
    sides = case.sides.items()
    return {name: s for name, s in sides if s.kind == "neumann" and s.value.constant != 0}


def inflows(case: Case, operator: Operator) -> list[Inflow]:
    """One for each side of `neumann_data` that reaches this rank's nodes."""
    grid, found = operator.grid, []
    for name, side in neumann_data(case).items():
        axis, end = _PLACES[name]
        across, along = (grid.x, grid.y)[axis], (grid.y, grid.x)[axis]
        factors = side.sign * np.array(operator.inflow(across.axis.h))
        depths = np.arange(factors.size)
        places = (across.axis.cells - depths if end else depths) - across.start
        is_here = (places >= 0) & (places < across.size)
        if is_here.any():
            wall = np.full(along.size, across.axis.stop if end else across.axis.start)
            points = (along.coordinates, wall) if axis else (wall, along.coordinates)
            nodes = places[is_here, None], np.arange(along.size)
            offsets = operator.layout.offsets(*(nodes if axis else nodes[::-1]))
            data, moving = side.value.bind_times(*points), "t" in side.value.uses
            found.append(Inflow(data, moving, offsets, factors[is_here]))
    return found
