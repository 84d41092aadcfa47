"""How a text table is laid out: bare values, a list of points, or values with labels round them."""

from __future__ import annotations

import numpy as np

from sgmpi.case.arrays.coordinates import counts
from sgmpi.case.arrays.data import Lattice, Points, Request
from sgmpi.case.arrays.headings import column_names, is_index
from sgmpi.case.arrays.labels import with_marked_labels, without_marks
from sgmpi.case.arrays.points import from_points
from sgmpi.case.arrays.tables import Table, bad_cell, split_table
from sgmpi.case.arrays.variables import axis_named
from sgmpi.case.basics import Array
from sgmpi.case.messages import listing, shorten
from sgmpi.errors import CaseError


def read_table(request: Request) -> Lattice | Points:
    table, array = split_table(request), request.array
    width = table.width
    names = column_names(table.headings, table.separator, table.margin + width, request.flat)
    names = names[table.margin :] or column_names(table.headings, " ", width, request.flat)
    is_plain = (len(table.lines), width) == request.shape and not array.resample
    is_listed = len(table.lines) > 1 and not (is_plain or array.header or table.has_row_names)
    with np.errstate(all="ignore"):
        if names and is_listed:
            return _named_columns(table, names, request)
        if array.resample:
            _refuse_empty_last_column(table, width, request)
        if array.dataset is not None:
            raise CaseError(
                f"dataset picks a column under a header that names x{' and y' * (not request.flat)}"
                ", and this table has none. Add such a header, or remove the key."
            )
        return with_marked_labels(table, request) or without_marks(table, request)


def _refuse_empty_last_column(table: Table, width: int, request: Request) -> None:
    """A header x, y, u above only two columns shows that they are coordinates, and not values."""
    line, size = table.lines[0], table.margin + width + 1
    is_open = line.text.rstrip(" ").endswith(table.separator)
    if is_open and column_names(table.headings, table.separator, size, request.flat):
        raise bad_cell("", line, size)


def _named_columns(table: Table, names: list[str], request: Request) -> Lattice | Points:
    numbers = table.numbers()
    axes = [axis_named(name) for name in names]
    used = ["x"] if request.flat else ["x", "y"]
    if not set(used) <= set(axes):
        raise CaseError("a column of coordinates is empty. Give a number in every cell.")
    x = numbers[:, axes.index("x")]
    y = np.zeros(x.size) if request.flat else numbers[:, axes.index("y")]
    k = _value_column(numbers, names, [k for k, a in enumerate(axes) if a not in used], request)
    is_inside = (request.x.start <= x) & (x <= request.x.stop)
    is_inside &= request.flat | ((request.y.start <= y) & (y <= request.y.stop))
    is_needed = np.zeros(numbers.shape, bool)
    is_needed[:, [axes.index(axis) for axis in used]] = True
    is_needed[:, k] = is_inside & (not request.gaps)
    table.refuse_nan(np.isnan(numbers) & is_needed)
    return from_points(x, y, numbers[:, k], request)


def _value_column(numbers: Array, names: list[str], others: list[int], request: Request) -> int:
    asked = request.array.dataset
    if asked is not None:
        found = [k for k in others if names[k] in (asked, asked.partition("(")[0].strip())]
    elif len(found := others) > 1:
        # An index, or a further coordinate that is the same throughout.
        found = [k for k in found if not (is_index(names[k]) and counts(numbers[:, k]))]
        idle = [k for k in found if names[k].lower() in ("y", "z", "t", "time")]
        found = [k for k in found if k not in idle or np.ptp(numbers[:, k]) != 0] or idle[-1:]
        if request.flat and any(axis_named(names[k]) for k in found) and len(found) > 1:
            raise CaseError("its y varies, but the problem is 1D. Give the values along one line.")
    if len(found) != 1:
        cause = "it has several columns" if asked is None else f"no column is {shorten(asked)}"
        known = listing(shorten(names[k]) for k in others if names[k])
        raise CaseError(f"{cause}. Set dataset to one of: {known}.")
    return found[0]
