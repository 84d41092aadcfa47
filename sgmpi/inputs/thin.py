"""Finding the parts of `domain.region` that are too thin for the grid to get right.

A cell has one node, so waves cross a slit that leaves the inside on both its banks in one cell.
A hole or an island that is smaller than a cell has no edge. And a cell's samples miss a hairline,
or get its width wrong.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Axis, Case
from sgmpi.case.basics import SAMPLES
from sgmpi.grid.layout import Block, Indices
from sgmpi.inputs.region import Region, cell_samples

_TILE = 48
"""Cells along each axis that are looked at together."""
_SIDE = SAMPLES.size + 1
"""A cell in a picture: its lower face, and its samples."""
_WAY_ROUND = 3
"""In cells. Two banks that join within this distance belong to a corner, and not to a slit."""
_DEBRIS = 16
"""A sharp tip breaks up into pieces of fewer samples than this."""
_HAIRLINE = 0.25
"""In cells. The samples may get the width of anything thinner wrong by a quarter or more."""
_LINE_SAMPLES = 1 << 20
"""On all the grid lines along an axis, within the two limits below for each cell."""
_FEWEST, _MOST = 32, 512
_RAY = np.geomspace(1e-6, 4, 600)
"""In cells: the distances at which a width is measured. They are 2.6% apart."""
_MOST_PLACES = 400
"""The search of a block ends when it has found so many."""
_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


class ThinPart(NamedTuple):
    """The least of several is the thinnest."""

    width: float
    y: float
    x: float
    is_inside: bool


def thinnest_part(case: Case, region: Region, block: Block, is_cut: Any) -> ThinPart | None:
    """Search a block. `is_cut` marks its nodes whose cell or faces the region's edge cuts."""
    return min(islice(_thin_parts(case, region, block, is_cut), _MOST_PLACES), default=None)


def warning_about(part: ThinPart, case: Case) -> str:
    """Word a warning, with a spacing at which no cell reaches across the part at any angle."""
    diagonal = math.hypot(case.x.h, case.y.h)
    kind = "gap, strip or island" if part.is_inside else "slit, wall or hole"
    x, y = (round(at / axis.h, 2) * axis.h + 0 for at, axis in ((part.x, case.x), (part.y, case.y)))
    found, place = f"domain.region has a {kind}", f"x = {x:.6g}, y = {y:.6g}"
    harm = "which the grid cannot follow" if part.is_inside else "and waves cross it"
    if part.width < 10 * _RAY[0] * diagonal:
        return f"{found} of no width at {place}, {harm} at any h. Make it {_wider(diagonal)}"
    parts = max(2, math.ceil(1.05 * diagonal / part.width))
    hx, hy = (f"{axis.h / parts:.12g}" for axis in case.axes)
    spacing = hx if hx == hy else f"[{hx}, {hy}]"
    return (
        f"{found} about {part.width:.2g} wide at {place}, {harm}. "
        f"Set domain.h = {spacing} or less, or make it {_wider(diagonal)}"
    )


def _wider(diagonal: float) -> str:
    return f"at least {1.06 * diagonal:.2g} wide"


def _thin_parts(case: Case, region: Region, block: Block, is_cut: Any) -> Iterator[ThinPart]:
    rows, columns = (np.arange(part.start, part.stop) for part in block)
    for j, i in product(range(0, rows.size, _TILE), range(0, columns.size, _TILE)):
        tile = (slice(j, j + _TILE), slice(i, i + _TILE))
        nodes = columns[tile[1]], rows[tile[0]]
        if is_cut[tile].any():
            picture = _Picture(case, region, nodes)
            for x, y, is_inside in picture.thin_places(is_cut[tile]):
                yield ThinPart(_width(case, region, x, y, is_inside), y, x, is_inside)
        for along in (0, 1):
            yield from _hairlines(case, region, nodes, along)


class _Picture:
    """The samples of a tile's cells and faces, with a margin. Nothing lies beyond a wall."""

    def __init__(self, case: Case, region: Region, nodes: tuple[Indices, Indices]) -> None:
        self._has_flux = has_flux_through_edge(case)
        (self._x, in_x), (self._y, in_y) = map(self._points, case.axes, nodes)
        inside = np.empty((*self._y.shape, *self._x.shape), bool)
        # The samples of a face go by themselves, as they do when the cells are cut.
        for j, i in product((slice(0, 1), slice(1, None)), repeat=2):
            part, x, y = inside[:, j, :, i], self._x[:, i], self._y[:, j]
            part[...] = np.broadcast_to(region.holds(x, y), (y.size, x.size)).reshape(part.shape)
        self._in_box = in_y.reshape(-1, 1) & in_x.ravel()
        self._inside = inside.reshape(self._in_box.shape) & self._in_box

    @staticmethod
    def _points(axis: Axis, nodes: Indices) -> tuple[Array, Any]:
        """Return the points [cell, sample] along an axis, and which of them lie in the box."""
        cells = np.arange(nodes[0] - _WAY_ROUND, nodes[-1] + _WAY_ROUND + 2)
        samples = cell_samples(axis, axis.coordinates(axis.node_at(cells)))
        position = cells[:, None] + np.r_[-0.5, SAMPLES]
        is_in_box = axis.periodic | ((position > 0) & (position < axis.cells))
        return np.column_stack([axis.middles(cells - 1), samples]), is_in_box

    def thin_places(self, is_cut: Any) -> Iterator[tuple[float, float, bool]]:
        """Yield a point of each thin part in the marked cells, and whether the part is inside."""
        cells, outside = np.argwhere(is_cut) + _WAY_ROUND, ~self._inside
        found = [(point, False) for point in _slits(self._inside, cells)]
        if self._has_flux:  # A thin strip conducts rightly, but its two edges cancel in a cell.
            found += [(point, True) for point in _slits(outside & self._in_box, cells)]
        for is_inside, mask in ((True, self._inside), (False, outside)):
            found += [(point, is_inside) for point in _specks(mask, is_cut)]
        for (j, i), is_inside in found:
            yield float(self._x.flat[i]), float(self._y.flat[j]), is_inside


def has_flux_through_edge(case: Case) -> bool:
    """Return whether the length of the region's edge matters."""
    return bool(case.edge and not case.edge.is_gradient and case.edge.values[0].constant != 0)


def _slits(banks: Any, cells: Indices) -> Iterator[tuple[int, int]]:
    """Yield a sample between two banks, for each of these cells that holds both."""
    windows = np.lib.stride_tricks.sliding_window_view(banks, (_SIDE + 1, _SIDE + 1))
    box = windows[tuple(cells.T * _SIDE)]
    rim = np.hstack([box[:, 0], box[:, :, -1], box[:, -1, ::-1], box[:, ::-1, 0]])
    has_two_banks = (rim & ~np.roll(rim, 1, axis=1)).sum(axis=1) > 1
    if not has_two_banks.any():
        return
    from scipy import ndimage

    margin = _WAY_ROUND * _SIDE
    own = slice(margin, margin + _SIDE + 1)
    for j, i in cells[has_two_banks] * _SIDE:
        around = banks[j - margin : j + own.stop, i - margin : i + own.stop]
        labels, _ = ndimage.label(around, _EIGHT_NEIGHBOURS)
        sizes, cell = np.bincount(labels.ravel()), labels[own, own]
        cell[::_SIDE, ::_SIDE] = 0  # A corner belongs neither to the cell nor to a face.
        pieces = [k for k in np.unique(cell) if k and sizes[k] >= _DEBRIS]
        if len(pieces) > 1:
            a, b = (ndimage.distance_transform_edt(cell != k) for k in pieces[:2])
            between = np.where(~around[own, own], a * a + b * b, np.inf)
            down, across = np.unravel_index(between.argmin(), between.shape)
            yield j + down, i + across


def _specks(mask: Any, is_owned: Any) -> Iterator[tuple[int, int]]:
    """Yield the middle sample of each piece that is smaller than a cell both ways."""
    if not (_has_short_stretch(mask) and _has_short_stretch(mask.T)):
        return
    from scipy import ndimage

    for rows, columns in ndimage.find_objects(ndimage.label(mask, _EIGHT_NEIGHBOURS)[0]):
        piece = mask[rows, columns]
        if min(piece.shape) > 2 and max(piece.shape) < SAMPLES.size:
            samples = np.argwhere(piece)
            nearest = np.square(samples - samples.mean(axis=0)).sum(axis=1).argmin()
            point = samples[nearest] + (rows.start, columns.start)
            cell = point // _SIDE - _WAY_ROUND
            if (cell >= 0).all() and (cell < is_owned.shape).all():
                yield tuple(point)


def _has_short_stretch(mask: Any) -> bool:
    """Look along every third row for a stretch that is shorter than a cell, and ends within it."""
    line = np.pad(mask[::3], [(0, 0), (1, 1)]).ravel()
    changes = np.flatnonzero(line[1:] != line[:-1]).reshape(-1, 2)
    is_within = ((changes % (mask.shape[1] + 2)) % mask.shape[1] != 0).all(axis=1)
    return bool((np.diff(changes[is_within]) < SAMPLES.size).any())


def _hairlines(
    case: Case, region: Region, nodes: tuple[Indices, Indices], along: int
) -> Iterator[ThinPart]:
    """Yield the hairlines that cross a tile's grid lines along one axis."""
    axis, other = case.axes[along], case.axes[1 - along]
    fine = 2 ** int(math.log2(np.clip(_LINE_SAMPLES / case.nodes, _FEWEST, _MOST)))
    first, last = nodes[along][0] * fine - fine // 2, nodes[along][-1] * fine + fine // 2
    samples = np.arange(first - 1, last + fine // 2)
    points = _in_box(axis, axis.start + samples / fine * axis.h)
    lines = other.coordinates(nodes[1 - along])
    if not other.periodic:  # On a wall itself, a disc that touches it would look like a speck.
        lines = lines.clip(other.start + other.h / 4, other.stop - other.h / 4)
    inside = region.on_grid(lines, points).T if along else region.on_grid(points, lines)
    is_change = inside[:, 1:] != inside[:, :-1]
    if not is_change.any():
        return
    line, start = np.nonzero(is_change)
    length = np.diff(start)
    is_short = (np.diff(line) == 0) & (length < _HAIRLINE * fine) & (start[:-1] < last - first)
    for k in np.flatnonzero(is_short):
        middle = start[k] + 1 + length[k] // 2
        at, across = float(points[middle]), float(lines[line[k]])
        x, y = (across, at) if along else (at, across)
        is_inside = bool(inside[line[k], middle])
        run = samples[start[k] + 1 : start[k + 1] + 1]
        if not is_inside and (run % fine == fine // 2).any():
            face = axis.middles(samples[[middle]] // fine)[:, None]
            ends = cell_samples(other, other.coordinates(nodes[1 - along][[line[k]]]))
            if not np.any(region.holds(*((ends, face) if along else (face, ends)))):
                continue  # The slit closes this face, and so does its job.
        width = _width(case, region, x, y, is_inside)
        arms = _arms(case, region, x, y, is_inside, fine)
        # A corner or a tangent has one arm. A wedge has a narrower one, and ends at any h.
        if (arms.size == 0 and length[k] > 1) or (arms >= 0.8 * width).sum() > 1:
            yield ThinPart(width, y, x, is_inside)


def _arms(case: Case, region: Region, x: float, y: float, is_inside: bool, fine: int) -> Array:
    """Return the lengths of the stretches, on a box round a point, that are of the point's kind."""
    steps = np.arange(-fine, fine + 1) / fine
    xs, ys = _in_box(case.x, x + steps * case.x.h), _in_box(case.y, y + steps * case.y.h)
    (bottom, top), (left, right) = (
        region.on_grid(xs, ys[[0, -1]]),
        region.on_grid(xs[[0, -1]], ys).T,
    )
    ring = np.concatenate([bottom, right, top[::-1], left[::-1]]) == is_inside
    spacings = np.repeat([case.x.h, case.y.h] * 2, steps.size) / fine
    stretches = np.cumsum(ring & ~np.roll(ring, 1))
    # The stretch in which the ring begins is its last.
    stretches = np.where(stretches == 0, max(1, stretches[-1]), stretches)
    return np.bincount(stretches[ring], spacings[ring])[1:].astype(np.float64)


def _width(case: Case, region: Region, x: float, y: float, is_inside: bool) -> float:
    """Return the width at a point from the chords along x and y, which is exact for a slit."""
    chords = np.zeros(2)
    for (k, axis), sign in product(enumerate(case.axes), (-1, 1)):
        point = [np.array([x]), np.array([y])]
        point[k] = _in_box(axis, point[k] + sign * axis.h * _RAY)
        has_left = region.on_grid(*point).ravel() != is_inside
        chords[k] += axis.h * _RAY[max(0, has_left.argmax() - 1)] if has_left.any() else np.inf
    return float(1 / max(np.hypot(*1 / chords), 1 / math.hypot(case.x.h, case.y.h)))


def _in_box(axis: Axis, points: Array) -> Array:
    """Wrap points round a periodic axis, or move them onto the wall that they lie beyond."""
    if not axis.periodic:
        return points.clip(*axis.ends)
    length = axis.stop - axis.start
    return points - length * np.floor((points - axis.start) / length)
