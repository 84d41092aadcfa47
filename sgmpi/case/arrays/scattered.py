"""Linear interpolation between scattered points, over the triangles that they span."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sgmpi.case.arrays.coordinates import slack
from sgmpi.case.arrays.data import Points, Request
from sgmpi.case.arrays.points import place
from sgmpi.case.basics import Array, Axis
from sgmpi.errors import CaseError

MAX_POINTS = 1_000_000
"""Every rank triangulates all of them."""

_NO_WEIGHT = 1e-9
_SEAM = 4
"""In mean spacings: the widest gap that a periodic seam may bridge."""
_CURE = (
    "Give points over the whole domain, in its units, "
    "or add coordinates = false if all its columns are values."
)


class Scattered:
    """The values at the nodes of the axes x and y, worked out as they are sliced [y, x]."""

    def __init__(self, points: Points, request: Request, x: Axis, y: Axis, nearest: bool) -> None:
        from scipy.spatial import Delaunay, QhullError

        if not request.array.resample:
            raise CaseError("its points are scattered. Add resample = true to interpolate them.")
        if points.x.size > MAX_POINTS:
            raise CaseError(f"it has over {MAX_POINTS:,} scattered points. Put them on a grid.")
        self.shape = (y.nodes, x.nodes)
        self._axes, self._request, self._nearest = (x, y), request, nearest
        # From the domain's corner, so that no digits are lost on a domain far from 0.
        places = np.column_stack([points.x - x.start, points.y - y.start])
        places, self._values = _across_seams(places, points.values, self._axes)
        try:
            self._mesh = Delaunay(places)
        except (QhullError, ValueError):
            raise CaseError(f"its points do not span an area. {_CURE}") from None

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        (x, y), mesh = self._axes, self._mesh
        i, j = np.meshgrid(
            np.arange(*window[1].indices(x.nodes)), np.arange(*window[0].indices(y.nodes))
        )
        nodes = np.column_stack([i.ravel() * x.h, j.ravel() * y.h])
        triangles = mesh.find_simplex(nodes, tol=1e-12)
        # Rounded coordinates may leave the domain's edge just outside.
        out = triangles < 0
        inward = np.sign((mesh.min_bound + mesh.max_bound) / 2 - nodes[out])
        nodes[out] += inward * [slack(x), slack(y)]
        triangles[out] = mesh.find_simplex(nodes[out], tol=1e-12)
        out = triangles < 0
        if out.any() and self._request.must_cover:
            where = self._place(i, j, out)
            raise CaseError(f"its points do not cover the domain: {where} lies outside. {_CURE}")
        values = np.full(len(nodes), np.nan)
        values[~out] = self._within(np.sort(mesh.simplices[triangles[~out]]), nodes[~out])
        is_bad = np.isinf(values) if self._request.gaps else ~np.isfinite(values)
        if is_bad.any():
            where = self._place(i, j, is_bad)
            raise CaseError(f"a value next to {where} is not finite. Give a number at every point.")
        return values.reshape(i.shape)

    def _within(self, corners: Any, nodes: Array) -> Array:
        """A node on an edge gets the same bits from either triangle, and so on any rank count."""
        arms = self._mesh.points[corners] - nodes[:, None, :]
        after, before = np.roll(arms, -1, axis=1), np.roll(arms, 1, axis=1)
        with np.errstate(all="ignore"):
            areas = np.abs(after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0])
            is_used = areas > _NO_WEIGHT * areas.sum(axis=1, keepdims=True)
            lengths = np.where(is_used, np.hypot(arms[..., 0], arms[..., 1]), 0.0)
            opposite = np.roll(lengths, -1, axis=1) + np.roll(lengths, 1, axis=1)
            used = is_used.sum(axis=1, keepdims=True)
            weights = np.select([used == 3, used == 2], [areas, opposite], 1.0) * is_used
            weights /= weights.sum(axis=1, keepdims=True)
            values = np.where(is_used, self._values[corners], 0.0)
            if self._nearest:
                return values[np.arange(len(nodes)), weights.argmax(axis=1)]
            return (weights * values).sum(axis=1)

    def _place(self, i: Any, j: Any, is_meant: Any) -> str:
        k, (x, y) = is_meant.argmax(), self._axes
        return place(x.start + i.flat[k] * x.h, y.start + j.flat[k] * y.h)


def _across_seams(places: Array, values: Array, axes: tuple[Axis, Axis]) -> tuple[Array, Array]:
    """With copies of the points next to a periodic seam on its other side."""
    share = _SEAM / math.sqrt(len(values))
    for k, axis in enumerate(axes):
        length, along = axis.stop - axis.start, places[:, k]
        width = min(share, 0.5) * length
        if axis.periodic and slack(axis) < length - np.ptp(along) <= width:
            low, high = along <= along.min() + width, along >= along.max() - width
            shift = length * np.eye(2)[k]
            places = np.concatenate([places, places[low] + shift, places[high] - shift])
            values = np.concatenate([values, values[low] + axis.jump, values[high] - axis.jump])
    return places, values
