"""Values as coloured cells. Where cells outnumber pixels they are averaged, never skipped."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.image import AxesImage
from scipy.special import ndtr

from sgmpi.case import Array

_FEW = 120
"""This many cells along an axis have a pixel each in any figure that can be read."""
_FEW_ROWS = 100
"""So many rows can be shown as they are, also if they are unevenly spaced."""
_FINE = 500
"""At this many cells along an axis, a blur of half a cell cannot be seen."""
_SIGMA, _REACH = 0.8, 4
"""In rows: the Gaussian of `averaged_rows`, which keeps under 5% of what the rows cannot hold."""


def cell_edges(points: Array) -> Array:
    middles = (points[1:] + points[:-1]) / 2
    return np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])


def is_even(points: Array) -> bool:
    return bool(np.ptp(np.diff(points)) < 1e-6 * (points[1] - points[0]))


def draw_cells(axes: Any, x: Array, y: Array, values: Array, scale: ScalarMappable) -> None:
    """Each value fills the cell around its point. Points ascend, but need not be evenly spaced."""
    x_edges, y_edges = cell_edges(x), cell_edges(y)
    colours: dict[str, Any] = {"norm": scale.norm, "cmap": scale.cmap}
    if max(values.shape) <= _FEW:
        axes.pcolorfast(x_edges, y_edges, values, **colours)
        return
    # Only an image of equal cells can be filtered down to the pixels that it gets in the end.
    extent = (*x_edges[[0, -1]], *y_edges[[0, -1]])
    image = AxesImage(axes, interpolation="gaussian", origin="lower", resample=True, **colours)
    image.set_interpolation_stage("data")
    image.set_data(values[np.ix_(_equal_cells(y), _equal_cells(x))])
    image.set_extent(extent)
    axes.add_image(image)
    image.set_clip_path(axes.patch)


def _equal_cells(points: Array) -> Any:
    """The point that each shows, of at least `_FINE` equal cells over the same span."""
    edges = cell_edges(points)
    count = points.size * max(-(-_FINE // points.size), 1 if is_even(points) else 2)
    middles = np.linspace(edges[0], edges[-1], 2 * count + 1)[1::2]
    return np.searchsorted(edges, middles) - 1


def thinned_rows(points: Array, rows: Iterable[Array], most: int) -> tuple[Array, Array]:
    """Return the points with their rows, or `averaged_rows` if these could not all be shown."""
    if points.size <= min(most, _FEW_ROWS) or (points.size <= most and is_even(points)):
        return points, np.array(list(rows))
    return averaged_rows(points, rows, most)


def averaged_rows(points: Array, rows: Iterable[Array], count: int) -> tuple[Array, Array]:
    """`count` evenly spaced points over the same span, and smooth means of the rows around each.

    There is a row for each of `points`, and they are taken one at a time.
    """
    new, step = np.linspace(points[0], points[-1], count, retstep=True)
    edges = (cell_edges(points) - points[0]) / step
    sums, total = np.empty(0), np.zeros(count)
    for start, stop, row in zip(edges[:-1], edges[1:], rows, strict=True):
        if not sums.size:
            sums = np.zeros((count, row.size))
        near = slice(max(int(start) - _REACH, 0), min(int(stop) + _REACH + 1, count))
        places = np.arange(near.start, near.stop)
        weights = ndtr((stop - places) / _SIGMA) - ndtr((start - places) / _SIGMA)
        sums[near] += weights[:, None] * row
        total[near] += weights
    return new, sums / total[:, None]
