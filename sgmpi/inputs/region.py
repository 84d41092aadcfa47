"""How much of each cell, face and side lies inside `domain.region`, from midpoint samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, ArrayFile, Axis, Case
from sgmpi.case.arrays.files import opened_on
from sgmpi.case.basics import SAMPLES

Inside = Callable[[Array, Array], Any]
"""From x and y, each indexed [place, sample], whether each point [y, x] of their grid is inside."""

_TILE = (1024, 128)
"""Samples along x and y that are evaluated at once: few enough to stay in the cache."""
_HAIR = 1e-6
"""In pixels. A face on the border of two pixels is open only if both are inside."""


class Region(NamedTuple):
    holds: Inside
    pixel: float = 0.0
    """The longer side of an array's pixels, in cells. 0 for a formula."""
    warning: str | None = None
    """About how its file was understood."""

    def on_grid(self, x: Array, y: Array) -> Any:
        """Return whether each point [y, x] is inside, for two rows of coordinates."""
        return np.broadcast_to(self.holds(x[None], y[None]), (y.size, x.size))


@contextmanager
def opened_region(case: Case) -> Iterator[Region]:
    region = case.domain.region
    if isinstance(region, ArrayFile):
        with opened_on(region, case.x, case.y) as (values, x, y, warning):
            pixel = max(x.h / case.x.h, y.h / case.y.h)
            yield Region(partial(_pixels, values, x, y), pixel, warning)
    else:
        formula: Any = getattr(region, "formula", region)  # Sampling averages it already.
        yield Region(lambda x, y: formula.bind(x.reshape(1, -1), y.reshape(-1, 1))(0.0) != 0)


@contextmanager
def region_of(case: Case) -> Iterator[Inside]:
    with opened_region(case) as region:
        yield region.holds


def cell_samples(axis: Axis, nodes: Array) -> Array:
    """The samples of the cell round each node, indexed [node, sample]."""
    return axis.within(nodes[:, None] + axis.h * SAMPLES)


def shares(inside: Inside, x: Array, y: Array) -> Array:
    """For samples that are indexed [place, sample], the share inside at each place [y, x]."""
    result = np.empty((len(y), len(x)))
    width, height = _TILE[0] // x.shape[1], _TILE[1] // y.shape[1]
    for j in range(0, len(y), height):
        for i in range(0, len(x), width):
            xs, ys = x[i : i + width], y[j : j + height]
            found = np.broadcast_to(inside(xs, ys), (ys.size, xs.size))
            if found.all() or not found.any():
                result[j : j + height, i : i + width] = found[0, 0]
            else:
                result[j : j + height, i : i + width] = found.reshape(*ys.shape, *xs.shape).mean(
                    (1, 3)
                )
    return result


def _pixels(source: Any, source_x: Axis, source_y: Axis, x: Array, y: Array) -> Any:
    """Each value holds over its node's cell. NaN is outside, as 0 is."""
    rows, columns = _nearest(source_y, y), _nearest(source_x, x)
    top, left = rows.min(), columns.min()
    window = np.asarray(source[top : rows.max() + 1, left : columns.max() + 1], np.float64)
    is_in = np.abs(window) > 0
    is_in = is_in[rows[0] - top] & is_in[rows[1] - top]
    return is_in[:, columns[0] - left] & is_in[:, columns[1] - left]


def _nearest(axis: Axis, points: Array) -> Any:
    """Two rows of nodes, which differ only for the single samples of faces."""
    sides = [[-_HAIR if points.shape[1] == 1 else _HAIR], [_HAIR]]
    return axis.node_at(np.rint((points.ravel() - axis.start) / axis.h + sides).astype(np.int64))
