"""Values that are listed point by point: `x value` in 1D, and `x y value` in 2D."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.case.arrays.coordinates import covers, is_comparable, is_monotonic, meant, spans
from sgmpi.case.arrays.data import MAX_VALUES, Lattice, Points, Reading, Request, View
from sgmpi.case.arrays.layers import as_values, has_layers
from sgmpi.case.basics import Array
from sgmpi.errors import CaseError

_ROUND_OFF = 1e-11
"""Coordinates are the same if they differ by less than this share of their range."""
_FEW_ROWS = 8
"""Three columns with no more rows than this are most likely a small matrix."""
_ALIKE = 0.9
"""Neighbouring columns of a smooth field correlate more than this; x and y of points do not."""


def from_bare_array(stored: Any, request: Request) -> Reading:
    """An array with no names: a list of points if it looks like one, and otherwise values."""
    return as_points(stored, request) or as_values(stored, request)


def as_points(stored: Any, request: Request) -> Lattice | Points | None:
    shape, width, said = tuple(stored.shape), 2 if request.flat else 3, request.array.coordinates
    is_list = len(shape) == 2 and width in shape and min(shape) >= width
    if said and not is_list:
        raise CaseError(
            f"coordinates = true, but an array of shape {shape} has none. "
            f"Give {width} columns, {'x' if request.flat else 'x, y'} and the values."
        )
    if not is_list or said is False:
        return None
    if not said and (shape == request.shape or has_layers(shape, request)):
        return None
    if max(shape) > MAX_VALUES // width:
        return None
    is_upright = shape[1] == width
    with np.errstate(all="ignore"):
        columns = np.asarray(View(stored, (1, 0) if is_upright else (0, 1))[:, :], np.float64)
        if request.flat:
            return _pairs(columns[0], columns[1], is_upright, request)
        is_meant = said or _are_triplets(columns[0], columns[1], is_upright, request)
    return from_points(columns[0], columns[1], columns[2], request) if is_meant else None


def _pairs(x: Array, values: Array, is_upright: bool, request: Request) -> Lattice | Points | None:
    if not (is_monotonic(x) or request.array.coordinates or (is_upright and np.ptp(x) > 0)):
        return None
    is_index = (x == x[0] + np.arange(x.size)).all() and x[0] in (0, 1)
    if is_index and meant(x.astype(np.int64), request.x, request) is None:
        return Lattice(values[None, :])
    return from_points(x, np.zeros(x.size), values, request)


def _are_triplets(x: Array, y: Array, is_upright: bool, request: Request) -> bool:
    """Whether the first two of three columns are coordinates, and not values as well."""
    if not np.isfinite([np.ptp(x), np.ptp(y)]).all():
        return False
    (along_x, i), (along_y, j) = _distinct(x), _distinct(y)
    places = np.unique(j * along_x.size + i).size
    if min(along_x.size, along_y.size) < 2:
        return False
    if places == x.size == along_x.size * along_y.size:
        return True
    pairs = ((x, request.x), (y, request.y))
    is_spanning = all(spans(values, axis) for values, axis in pairs)
    if not is_upright or not abs(np.corrcoef(x, y)[0, 1]) < _ALIKE:
        return False
    if 2 * places <= x.size and not (is_spanning and places > _FEW_ROWS):
        return False
    if is_spanning or not request.array.resample:
        return is_spanning or x.size > request.y.nodes + 1
    if x.size > _FEW_ROWS:
        if all(is_comparable(values, axis) for values, axis in pairs):
            return True
    elif not all(covers(values, axis) for values, axis in pairs):
        return False
    raise CaseError(
        "its three columns may be x, y and a value, or may all be values. "
        "Add coordinates = true for the first, or coordinates = false for the second."
    )


def from_points(x: Array, y: Array, values: Array, request: Request) -> Lattice | Points:
    """In any order. A 1D problem has one y throughout."""
    with np.errstate(all="ignore"):
        if not np.isfinite([np.ptp(x), np.ptp(y)]).all():
            raise CaseError("a coordinate is not finite. Give a number for each.")
        (along_x, i), (along_y, j) = _distinct(x), _distinct(y)
        _, first, group = np.unique(j * along_x.size + i, return_index=True, return_inverse=True)
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        differs = ~np.isclose(values, values[first][group], 0, 1e-9 * scale, equal_nan=True)
    if differs.any():
        k = differs.argmax()
        raise CaseError(
            f"{place(x[k], None if request.flat else y[k])} has two values, "
            f"{values[first[group[k]]]:.10g} and {values[k]:.10g}. Give each point once, "
            "or add coordinates = false if all its columns are values."
        )
    i, j, values = i[first], j[first], values[first]
    # Without `resample`, the lattice shows which nodes lack a value.
    if along_x.size * along_y.size > values.size * (1 if request.array.resample else 8):
        return Points(along_x[i], along_y[j], values)
    rows = np.full((along_y.size, along_x.size), np.nan)
    rows[j, i] = values
    return Lattice(rows, along_x, None if request.flat else along_y, is_listed=True)


def place(x: float, y: float | None) -> str:
    return f"x = {x:.6g}" + ("" if y is None else f", y = {y:.6g}")


def _distinct(coordinates: Array) -> tuple[Array, Any]:
    """Those that differ beyond round-off, rising, and where among them each given one is."""
    rising, index = np.unique(coordinates, return_inverse=True)
    is_new = np.r_[True, np.diff(rising) > _ROUND_OFF * (rising[-1] - rising[0])]
    return rising[is_new], (np.cumsum(is_new) - 1)[index]
