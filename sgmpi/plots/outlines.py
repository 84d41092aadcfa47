"""The edge of a region on its maps: the contour at which half of a cell lies inside."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.inputs.region import region_of, shares
from sgmpi.plots.cells import cell_edges

Shares = tuple[Array, Array, Array]
"""Places across and up, and at each pair of them the share that lies inside the region."""

_PLACES, _SAMPLES = 300, 4
"""Along each axis, the share inside is found at so many places, from so many samples each."""


def draw_outline(axes: Any, inside: Shares) -> None:
    """Draw the region's edge, and blank what lies outside."""
    if inside[2].min() < 0.5 < inside[2].max():
        # The cells that the edge cuts reach beyond it.
        axes.contourf(*inside, [-1, 0.5], colors=[axes.get_facecolor()], zorder=2.1)
        axes.contour(*inside, [0.5], colors="black", linewidths=0.8, zorder=2.2)


def shares_of_formula(case: Case, ranges: Sequence[tuple[float, float]]) -> Shares:
    """Sample the region's formula within these ranges of x and y."""
    places, samples = [], []
    for ends, axis in zip(ranges, (case.x, case.y), strict=True):
        low, high = np.clip(ends, axis.start, axis.stop)
        offsets = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * (high - low) / _PLACES
        places.append(np.linspace(low, high, _PLACES + 1))
        samples.append(axis.within(places[-1][:, None] + offsets))
    with region_of(case) as inside:
        return places[0], places[1], shares(inside, *samples)


def shares_of_frame(x: Array, y: Array, values: Array) -> Shares:
    """Give each cell a point just inside each corner, so that the contour follows the cells."""
    x, y = (
        (edges[:-1, None] + np.diff(edges)[:, None] * [0.01, 0.99]).ravel()
        for edges in (cell_edges(x), cell_edges(y))
    )
    return x, y, np.where(np.isnan(values), 0.0, 1.0).repeat(2, 0).repeat(2, 1)
