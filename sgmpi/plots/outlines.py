"""The edge of a region on its maps: the contour at which half of a cell lies inside."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile, Case
from sgmpi.errors import CaseError
from sgmpi.inputs.region import region_of, shares
from sgmpi.plots.cells import cell_edges
from sgmpi.plots.planes import Plane

_PLACES, _SAMPLES = 300, 4
"""Along each axis, the share inside is found at so many places, from so many samples each."""


class Outline:
    """Draws a region's edge and blanks what lies outside. Without a region, it draws nothing."""

    def __init__(self, case: Case, plane: Plane, values: Array) -> None:
        """`values` are a frame as the plane shows it, with NaN outside."""
        self._inside: tuple[Array, Array, Array] | None = None
        if case.domain.region is None:
            return
        self._inside = _share_from_frame(plane, values)
        # A results file keeps a formula, but only the name of an array or of a Python function.
        if not isinstance(case.domain.region, ArrayFile):
            with suppress(CaseError):
                self._inside = _share_from_formula(case, plane)

    def draw(self, axes: Any) -> None:
        if self._inside and self._inside[2].min() < 0.5 < self._inside[2].max():
            # The cells that the edge cuts reach beyond it.
            axes.contourf(*self._inside, [-1, 0.5], colors=[axes.get_facecolor()], zorder=2.1)
            look = {"colors": "black", "linewidths": 0.8, "zorder": 2.2}
            axes.contour(*self._inside, [0.5], **look)


def _share_from_formula(case: Case, plane: Plane) -> tuple[Array, Array, Array]:
    windows = (plane.y, plane.x) if plane.is_swapped else (plane.x, plane.y)
    places, samples = [], []
    for window, axis in zip(windows, (case.x, case.y), strict=True):
        low, high = np.clip(window.ends, axis.start, axis.stop)
        offsets = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * (high - low) / _PLACES
        places.append(np.linspace(low, high, _PLACES + 1))
        samples.append(axis.within(places[-1][:, None] + offsets))
    with region_of(case) as inside:
        share = shares(inside, *samples)
    return (places[1], places[0], share.T) if plane.is_swapped else (places[0], places[1], share)


def _share_from_frame(plane: Plane, values: Array) -> tuple[Array, Array, Array]:
    """Give each cell a point just inside each corner, so that the contour follows the cells."""
    x, y = (
        (edges[:-1, None] + np.diff(edges)[:, None] * [0.01, 0.99]).ravel()
        for edges in (cell_edges(plane.x.points), cell_edges(plane.y.points))
    )
    return x, y, np.where(np.isnan(values), 0.0, 1.0).repeat(2, 0).repeat(2, 1)
