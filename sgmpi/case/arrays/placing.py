"""Putting a file's values on the grid, by their coordinates if they have any."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sgmpi.case.arrays.coordinates import is_monotonic, slack
from sgmpi.case.arrays.data import Lattice, Points, Request, View, limit_size, shapes
from sgmpi.case.arrays.points import place
from sgmpi.case.arrays.resample import interpolated, stencil_at
from sgmpi.case.arrays.scattered import Scattered
from sgmpi.case.basics import HDF5_SUFFIXES, Array, Axis
from sgmpi.errors import CaseError

_ON_NODE = {False: 0.02, True: 1e-4}
"""How far rounding may have moved a coordinate, in spacings, without and with `resample`."""
_PIXELS_PER_CELL = {Lattice: 15, Points: 3}
"""Along each axis, for a region that is not even. Odd, so that each face is between two pixels."""


def placed(
    data: Lattice | Points, request: Request, as_pixels: bool = False
) -> tuple[Any, Axis, Axis]:
    """Values that are sliced [y, x], and the evenly spaced axes on which they lie.

    With `as_pixels` no values are mixed: each holds as far as it is the nearest.
    """
    fine = _PIXELS_PER_CELL[type(data)] if as_pixels and request.array.resample else 1
    x, y = (replace(axis, cells=axis.cells * fine) for axis in (request.x, request.y))
    if isinstance(data, Points):
        return Scattered(data, request, x, y, as_pixels), x, y
    lattice = _rising(data)
    ny, nx = shape = lattice.values.shape
    own_x, own_y = _spanning(request.x, nx), _spanning(request.y, ny)
    if request.array.coordinates is False or _is_node_for_node(lattice, request):
        lattice = Lattice(lattice.values)
    source = _Checked(lattice, request) if lattice.x is not None else lattice.values
    axes = ((lattice.x, own_x), (lattice.y, own_y))
    is_even = all(knots is None or _are_nodes(knots, own, request) for knots, own in axes)
    if is_even and (request.array.resample or shape == request.shape):
        return source, own_x, own_y
    sizes = ((lattice.x, nx, request.x), (lattice.y, ny, request.y))
    if not request.array.resample and any(k is None and n != a.nodes for k, n, a in sizes):
        raise _wrong_shape(shape, request)
    columns, rows = (
        _positions(own.coordinates() if knots is None else knots, axis, name, lattice, request)
        for name, (knots, own), axis in zip("xy", axes, (x, y), strict=True)
    )
    if as_pixels:
        columns, rows = np.rint(columns), np.rint(rows)
    return _Sampled(source, rows, columns, request), x, y


def _rising(lattice: Lattice) -> Lattice:
    """Turned, or else sorted, so that the coordinates rise."""
    values, is_listed = lattice.values, lattice.is_listed
    found = {"y": lattice.y, "x": lattice.x}
    for k, (name, knots) in enumerate(found.items()):
        if knots is None:
            continue
        found[name], order = np.unique(knots, return_index=True)
        if order.size < knots.size or not np.abs(knots).max() < 1e300:
            raise CaseError(f"its {name} coordinates repeat, or are not finite. Correct them.")
        if not is_monotonic(knots):
            limit_size(values.shape[0] * values.shape[1])
            values = np.take(values[:, :], order, axis=k)
        elif order[0] > 0:
            values = View(values, flipped=(k == 0, k == 1))
    return Lattice(values, found["x"], found["y"], is_listed)


def _is_node_for_node(lattice: Lattice, request: Request) -> bool:
    """An even HDF5 array of the grid's shape is taken as it lies, whatever its units.

    Cases have relied on that, so coordinates of another range earn only a warning.
    """
    array = request.array
    if array.path.suffix.lower() not in HDF5_SUFFIXES or array.resample or array.coordinates:
        return False
    if lattice.is_listed or lattice.values.shape != request.shape:
        return False
    axes = ((lattice.x, request.x), (lattice.y, request.y))
    others = [k for k, axis in axes if k is not None and not _are_nodes(k, axis, request)]
    if not others or not all(
        k.size == 1 or _are_nodes(k, Axis(k[0], k[-1], k.size - 1, False), request) for k in others
    ):
        return False
    if request.warns:
        _warn_once(
            f"{array.key}: {array.path} is taken node for node, though its coordinates are not "
            "the domain's. Add coordinates = false if that is meant, or else resample = true"
        )
    return True


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("sgmpi").warning(message)


def _spanning(axis: Axis, nodes: int) -> Axis:
    """The axis of `nodes` values that span the domain as the nodes of `axis` do."""
    if axis.periodic or nodes == 1:
        # One value between two walls is constant along the axis, as on a periodic cell.
        return replace(axis, cells=nodes, periodic=True)
    return replace(axis, cells=nodes - 1)


def _are_nodes(knots: Array, axis: Axis, request: Request) -> bool:
    is_near = np.abs(knots - axis.coordinates()) <= _ON_NODE[request.array.resample] * axis.h
    return knots.size > 1 and bool(is_near.all())


def _positions(knots: Array, axis: Axis, name: str, lattice: Lattice, request: Request) -> Array:
    """Where each node lies among the knots, as a fractional index; NaN beyond them."""
    if knots.size == 1 and getattr(lattice, name) is None:
        return np.zeros(axis.nodes)
    nodes, index, reach = axis.coordinates(), np.arange(knots.size), (knots[0], knots[-1])
    steps = np.diff(knots) if knots.size > 1 else np.array([axis.h])
    near = _ON_NODE[request.array.resample] * min(axis.h, float(np.median(steps)))
    length = axis.stop - axis.start
    if axis.periodic and 0 < knots[0] + length - knots[-1] <= steps.max() + slack(axis):
        knots = np.r_[knots[-1] - length, knots, knots[0] + length]
        index = np.arange(-1, index.size + 1)
    beyond = max(near, slack(axis))
    is_covered = (nodes >= knots[0] - beyond) & (nodes <= knots[-1] + beyond)
    if not (is_covered.all() if request.must_cover else is_covered.any()):
        raise _not_covered(name, reach, axis, lattice.is_listed, _is_strided(knots, axis))
    position = np.interp(nodes, knots, index)
    nearest = np.rint(position)
    is_off = is_covered & (np.abs(knots[nearest.astype(np.int64) - index[0]] - nodes) > near)
    if is_off.any() and not request.array.resample:
        raise CaseError(
            f"it has no value at the node {name} = {nodes[is_off.argmax()]:.6g}. Its {name} runs "
            f"from {reach[0]:.6g} to {reach[1]:.6g}; add resample = true to interpolate."
        )
    is_snapped = np.abs(position - nearest) <= (1e-9 if is_off.any() else 0.5)
    return np.where(is_covered, np.where(is_snapped, nearest, position), np.nan)


def _is_strided(knots: Array, axis: Axis) -> bool:
    """Return whether the knots go evenly from the start to less than one step before the end."""
    step = knots[1] - knots[0] if knots.size > 1 else np.inf
    is_even = np.allclose(np.diff(knots), step, rtol=0, atol=slack(axis))
    is_short = slack(axis) < axis.stop - knots[-1] < step - slack(axis)
    return is_even and is_short and abs(knots[0] - axis.start) <= slack(axis)


def _not_covered(
    name: str, reach: tuple[float, float], axis: Axis, is_listed: bool, is_strided: bool
) -> CaseError:
    other = "if all its columns are values" if is_listed else "to stretch the values over it"
    cure = f"Give values over the whole domain, in its units, or add coordinates = false {other}."
    if is_strided:
        cure = (
            "A frame ends so if output.stride does not divide the cells: save it with a stride "
            "that does, or start from its run with initial.from. If it is no frame, " + cure.lower()
        )
    return CaseError(
        f"its {name} runs from {reach[0]:.6g} to {reach[1]:.6g}, which does not cover "
        f"domain.{name} = [{axis.start:.6g}, {axis.stop:.6g}]. {cure}"
    )


def _wrong_shape(shape: tuple[int, ...], request: Request) -> CaseError:
    x, y = request.x, request.y
    if shape == (x.nodes, y.nodes):
        cure = "The order is [y, x], so transpose it."
    elif shape == (1 if request.flat else y.cells + 1, x.cells + 1):
        cure = "A periodic axis leaves out its repeated end node, so drop that."
    else:
        cure = "Give one value a node, or add resample = true to interpolate."
    if request.array.is_table and {shape[0] - y.nodes, shape[1] - x.nodes} <= {0, 1}:
        cure += " If the first row or column holds labels, add header = true or index = true."
    return CaseError(f"{shapes(shape, request)} {cure}")


@dataclass(frozen=True)
class _Checked:
    """Names a bad value by its coordinates, since the file may hold it at another index."""

    lattice: Lattice
    request: Request

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.lattice.values.shape)

    def __getitem__(self, window: tuple[slice, slice]) -> Any:
        stored, x, y, *_ = self.lattice
        values = stored[window]
        is_bad = np.isinf(values) if self.request.gaps else ~np.isfinite(values)
        if x is not None and is_bad.any():
            j, i = np.argwhere(is_bad)[0]
            cause = "missing, NaN or a fill value" if np.isnan(values[j, i]) else "not finite"
            where = place(x[window[1]][i], None if y is None else y[window[0]][j])
            raise CaseError(f"the value at {where} is {cause}. Give a number at every node.")
        return values


@dataclass(frozen=True)
class _Sampled:
    """A lattice at the nodes of another grid, worked out as it is sliced."""

    source: Any
    rows: Array
    columns: Array
    """As `_positions` gives them."""
    request: Request

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        rows, columns = self.rows[window[0]], self.columns[window[1]]
        values = np.full((rows.size, columns.size), np.nan)
        j, i = ~np.isnan(rows), ~np.isnan(columns)
        if j.any() and i.any():
            along_y = stencil_at(rows[j], self.source.shape[0], self.request.y.jump)
            along_x = stencil_at(columns[i], self.source.shape[1], self.request.x.jump)
            values[np.ix_(j, i)] = interpolated(self.source, along_x, along_y, self.request.gaps)
        return values
