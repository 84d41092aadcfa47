"""A file of named arrays: which one is meant, how it lies, and which are its coordinates."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.arrays.coordinates import meant
from sgmpi.case.arrays.data import (
    Lattice,
    Points,
    Reading,
    Request,
    View,
    as_rows,
    limit_size,
    require_real,
)
from sgmpi.case.arrays.layers import OneLayer, each_layer, has_layers, is_layer
from sgmpi.case.arrays.points import from_bare_array, from_points
from sgmpi.case.messages import listing, shorten
from sgmpi.errors import CaseError

UNIT = re.compile(r" *(?:\([^()]*\)|\[[^][]*\])")
_WORD = r"(?:coord(?:inate)?s?|pos(?:ition)?|axis|grid|dim)"
_AXIS = re.compile(rf"(?:n|{_WORD})?[-_ ]?([xy])(?:\1|[-_ /]*(?:{_WORD}|s|(?:in )?[nuµμmc]?m))?")
_GEOGRAPHIC = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_NOT_VALUES = re.compile(r"(?:.*/)?(?:t|time|.*_bnds|.*_bounds)", re.IGNORECASE)


class Dimension(NamedTuple):
    name: str
    coordinates: Any = None


class Variables(NamedTuple):
    arrays: Mapping[str, Any]
    scales: frozenset[str] = frozenset()
    """Those that the file marks as coordinates."""
    dimensions_of: Callable[[str], Sequence[Dimension]] | None = None
    separator: str = "/"
    """What users write between a group and its member, for the / in the keys of `arrays`."""
    needs_name: bool = False
    """Whether `dataset` must name a member of a group, even if there is no other."""


def axis_named(name: str) -> str | None:
    """The axis that a name such as "X", "y_um" or "x (m)" stands for."""
    word = UNIT.sub("", name[-100:]).strip().lower()
    for spelling in (word, word.rpartition("/")[2]):
        if match := _AXIS.fullmatch(spelling):
            return match[1]
    return _GEOGRAPHIC.get(spelling)


def from_variables(variables: Variables, request: Request) -> Reading:
    name = _chosen(variables, request)
    require_real(stored := variables.arrays[name])
    dimensions = variables.dimensions_of(name) if variables.dimensions_of else ()
    beside = {axis: _beside(variables, name, axis) for axis in "xy"}
    along = _layer_dimension(stored, dimensions, beside, request)
    if along is None:
        return _by_names(stored, dimensions, beside, request) or from_bare_array(stored, request)
    count, others = stored.shape[along], [d for k, d in enumerate(dimensions) if k != along]

    def read(k: int) -> Lattice | Points:
        if len(stored.shape) == 1:
            return Lattice(np.reshape(stored[(slice(k, k + 1),)], (1, 1)))
        layer = OneLayer(stored, k, along)
        own = {
            axis: [OneLayer(a, k, along) if a.shape == stored.shape else a for a in arrays]
            for axis, arrays in beside.items()
        }
        return _by_names(layer, others, own, request) or Lattice(as_rows(layer, request))

    scales = [d.coordinates for d in dimensions if is_layer(d.name) and d.coordinates is not None]
    scales += [array for other, array in variables.arrays.items() if is_layer(other)]
    return each_layer(read, count, request, _vector(scales, count))


def _layer_dimension(
    stored: Any, dimensions: Sequence[Dimension], beside: Mapping[str, list[Any]], request: Request
) -> int | None:
    """Return the dimension that counts a stack's layers: the one of that name, or the first."""
    names, shape = [dimension.name for dimension in dimensions], tuple(stored.shape)
    if not (request.array.layers and shape):
        return None
    if named := [k for k, name in enumerate(names) if is_layer(name)]:
        return named[0]
    first = names[0] if names else ""
    if first and (axis_named(first) or _NOT_VALUES.fullmatch(first) or shape[0] == 1):
        return None
    has_x = bool(beside["x"]) or "x" in map(axis_named, names)
    if request.flat and len(shape) == 2 and has_x:  # So no row or column holds coordinates.
        is_column = shape[1] == 1 and _vector(beside["x"], shape[0]) is not None
        return None if shape[0] == 1 or is_column else 0
    is_list = len(shape) == 2 and request.array.coordinates
    return 0 if not is_list and has_layers(shape, request) else None


def _by_names(
    stored: Any, dimensions: Sequence[Dimension], beside: Mapping[str, list[Any]], request: Request
) -> Lattice | Points | None:
    """Place an array by its dimensions, or by its neighbours. None means that it is bare."""
    if not any(axis_named(dimension.name) for dimension in dimensions):
        found = _by_neighbours(stored, beside, request)
        if found or not any(dimension.name for dimension in dimensions):
            return found
    return _by_dimensions(stored, dimensions, beside, request)


def is_settled(variables: Variables, request: Request) -> bool:
    """Return whether `dataset` names one of these arrays, or else one is clearly the values."""
    try:
        name = _chosen(variables, request)
    except CaseError:
        return False
    is_field = math.prod(variables.arrays[name].shape) > 1 and axis_named(name) != "x"
    return is_field or request.array.dataset is not None


def _chosen(variables: Variables, request: Request) -> str:
    arrays, asked = variables.arrays, request.array.dataset
    for path in () if asked is None else (asked, asked.replace(variables.separator, "/")):
        if path.strip("/") in arrays:
            return path.strip("/")
    numbers = [n for n in arrays if arrays[n].dtype.kind in "biufc" and n not in variables.scales]
    others = [n for n in numbers if not _NOT_VALUES.fullmatch(n)]
    others = [n for n in others if not (request.array.layers and is_layer(n))]
    fields = [n for n in others if not axis_named(n)]
    large = [n for n in fields if math.prod(arrays[n].shape) > 1]
    curves = [n for n in others if request.flat and not large and axis_named(n) == "y"]
    for names in (
        list(arrays),
        large,
        [n for n in curves if math.prod(arrays[n].shape) > 1],
        fields,
    ):
        if asked is None and len(names) == 1:
            if variables.needs_name and "/" in names[0]:
                break
            return names[0]
    cause = "no dataset is named" if asked is None else f"there is no dataset {shorten(asked)}"
    names = [shorten(name.replace("/", variables.separator)) for name in large or arrays]
    cure = f"Set dataset to one of: {listing(names)}." if names else "The file holds no numbers."
    raise CaseError(f"{cause}. {cure}")


def _beside(variables: Variables, name: str, axis: str) -> list[Any]:
    """The other arrays that are named after an axis, those of the same group first."""
    group = name.rpartition("/")[0]
    names = [other for other in variables.arrays if other != name and axis_named(other) == axis]
    near = [other for other in names if other.rpartition("/")[0] == group]
    arrays = (variables.arrays[other] for other in near or names)
    return [array for array in arrays if array.dtype.kind in "iuf"]


def _by_dimensions(
    stored: Any, dimensions: Sequence[Dimension], beside: Mapping[str, list[Any]], request: Request
) -> Lattice | Points:
    """Others than x and y must have length 1, like the time of a single frame."""
    named = {axis_named(dimension.name): k for k, dimension in enumerate(dimensions)}
    spare = [k for k, size in enumerate(stored.shape) if size != 1]
    spare = [k for k in spare if k not in (named.get("x"), named.get("y"))]
    along_x, along_y = (
        named[axis] if axis in named else spare.pop() if spare else None for axis in "xy"
    )
    view = View(stored, (along_y, along_x))
    if spare or 0 in view.shape or (view.shape[0] > 1 if request.flat else along_y is None):
        return Lattice(as_rows(stored, request))
    found = []
    for axis, k, grid in (("x", along_x, request.x), ("y", along_y, request.y)):
        scale = None if k is None else dimensions[k].coordinates
        arrays = beside[axis] if scale is None else [scale]
        vector = None if k is None else _vector(arrays, stored.shape[k])
        is_idle = vector is None or (axis == "y" and request.flat)
        found.append(None if is_idle else meant(vector, grid, request, axis in named))
    return Lattice(view, found[0], found[1])


def _by_neighbours(
    stored: Any, beside: Mapping[str, list[Any]], request: Request
) -> Lattice | Points | None:
    """Placed by arrays x and y of the same file, if their shapes fit."""
    shape, size = stored.shape, math.prod(stored.shape)
    if not 1 <= len(shape) <= 2 or size == 0:
        return None
    if size == max(shape):
        x, y = (_vector(beside[axis], size) for axis in "xy")
        if request.flat and x is not None:
            return Lattice(as_rows(stored, request), meant(x, request.x, request))
        if x is not None and y is not None:
            return from_points(x, y, _whole(stored), request)
        return None
    if request.flat:
        return None
    meshes = [next((a for a in beside[axis] if a.shape == shape), None) for axis in "xy"]
    if all(mesh is not None for mesh in meshes):
        return _by_meshes(stored, meshes[0], meshes[1], request)
    for along_y, along_x in ((0, 1), (1, 0)):
        x, y = _vector(beside["x"], shape[along_x]), _vector(beside["y"], shape[along_y])
        fits = [found is not None for axis, found in (("x", x), ("y", y)) if beside[axis]]
        if fits and all(fits):
            x, y = meant(x, request.x, request), meant(y, request.y, request)
            return Lattice(View(stored, (along_y, along_x)), x, y)
    return None


def _by_meshes(stored: Any, x: Any, y: Any, request: Request) -> Lattice | Points:
    """For x and y at every node, as meshgrid makes them."""
    for order in ((0, 1), (1, 0)):
        rows, columns = _common_row(View(x, order)), _common_row(View(y, order[::-1]))
        if rows is not None and columns is not None:
            return Lattice(View(stored, order), rows, columns)
    return from_points(_whole(x), _whole(y), _whole(stored), request)


def _common_row(view: View) -> Any:
    """The first row, if some others, down to the last, are the same."""
    sample = np.linspace(0, view.shape[0] - 1, 8).astype(int)
    first, *others = (view[j : j + 1, :][0].astype(np.float64) for j in sample)
    return first if all(np.array_equal(first, row) for row in others) else None


def _vector(arrays: Sequence[Any], size: int) -> Any:
    """The first that is a row or a column of so many numbers, in its own type."""
    for array in arrays:
        if array.dtype.kind in "iuf" and math.prod(array.shape) == size == max((0, *array.shape)):
            values = _whole(array)
            is_whole = array.dtype.kind in "iu" and np.isfinite(values).all()
            return values.astype(np.int64) if is_whole else values
    return None


def _whole(array: Any) -> Any:
    limit_size(math.prod(array.shape))
    return np.asarray(array[(slice(None),) * len(array.shape)], np.float64).ravel()
