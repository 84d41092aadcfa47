"""How a text table is laid out: bare values, a list of points, or values with labels round them."""

from __future__ import annotations

import numpy as np

from sgmpi.case.arrays.cells import NUMBER
from sgmpi.case.arrays.coordinates import counts
from sgmpi.case.arrays.data import Lattice, Points, Reading, Request
from sgmpi.case.arrays.headings import column_names, is_index
from sgmpi.case.arrays.labels import with_marked_labels, without_marks
from sgmpi.case.arrays.layers import each_layer, is_layer
from sgmpi.case.arrays.points import from_points
from sgmpi.case.arrays.tables import Table, bad_cell, split_table
from sgmpi.case.arrays.variables import UNIT, axis_named
from sgmpi.case.basics import Array
from sgmpi.case.messages import listing, shorten, show
from sgmpi.errors import CaseError


def read_table(request: Request) -> Reading:
    table, array = split_table(request), request.array
    width = table.width
    names = column_names(table.headings, table.separator, table.margin + width, request.flat)
    names = names[table.margin :] or column_names(table.headings, " ", width, request.flat)
    is_plain = (len(table.lines), width) == request.shape and not array.resample
    is_listed = len(table.lines) > 1 and not (is_plain or array.header)
    with np.errstate(all="ignore"):
        if is_listed and (header := _header_of_cells(table, request)):
            return _named_columns(table._replace(columns=len(header)), header, request)
        if names and is_listed:
            return _named_columns(table, names, request)
        if array.resample and array.coordinates is not False:
            _refuse_lost_column(table, width, request)
        if array.dataset is not None:
            raise CaseError(
                f"dataset picks a column under a header that names x{' and y' * (not request.flat)}"
                ", and this table has none. Add such a header, or remove the key."
            )
        return with_marked_labels(table, request) or without_marks(table, request)


def _header_of_cells(table: Table, request: Request) -> list[str]:
    """Return the names in a header with spare columns, under which the last cells may be empty."""
    separator, filled = table.separator, table.margin + table.width
    for heading in table.headings if separator != " " else ():
        count = UNIT.sub("", heading).rstrip(" \t,;|").count(separator) + 1
        names = column_names([heading], separator, count, request.flat)[table.margin :]
        if len(names) > 3 - request.flat and count >= filled:
            # Otherwise a column before x, such as an index, could pass for the missing values.
            is_clear = count == filled or axis_named(names[0]) or request.array.dataset
            return names if is_clear else []
    return []


def _refuse_lost_column(table: Table, width: int, request: Request) -> None:
    """A header may show that the last column is empty, which no check of the shape will."""
    line, names = table.lines[0], table.cells(table.above) if table.above else []
    is_open = table.separator != " " and line.text.rstrip(" ").endswith(table.separator)
    if is_open and len(names) > width and all(names[1:]):
        raise bad_cell("", line, table.margin + width + 1)
    if not request.flat and width == 2 and list(map(axis_named, names)) == ["x", "y"]:
        raise CaseError("it has columns x and y, but none of values. Add that one.")


def _named_columns(table: Table, names: list[str], request: Request) -> Reading:
    above = table.cells(table.above) if table.above else []
    words = [k for k, cell in enumerate(above) if not NUMBER.fullmatch(cell)]
    is_row = 0 < len(words) < len(above) == len(names) and "x" not in map(axis_named, above)
    if table.above and is_row:  # With a bad cell, for which it has passed as a title.
        raise bad_cell(above[words[0]], table.above, table.margin + words[0] + 1)
    axes = [axis_named(name) for name in names]
    notes = [k for k, axis in enumerate(axes) if not axis and table.holds_text(k)]
    notes = notes if len(names) - len(notes) > 2 - request.flat else []
    if table.columns and (asked := request.array.dataset) is not None:
        notes += _columns_with_gaps(table, names, asked, notes)
    numbers = table.numbers(unread=notes)
    used = ["x"] if request.flat else ["x", "y"]
    if not set(used) <= set(axes):
        raise CaseError("a column of coordinates is empty. Give a number in every cell.")
    x = numbers[:, axes.index("x")]
    y = np.zeros(x.size) if request.flat else numbers[:, axes.index("y")]
    others = [k for k, axis in enumerate(axes) if axis not in used and k not in notes]
    layer = [k for k in others if is_layer(names[k])][: bool(request.array.layers)]
    k = _value_column(numbers, names, [k for k in others if k not in layer], request)
    is_inside = (request.x.start <= x) & (x <= request.x.stop)
    is_inside &= request.flat | ((request.y.start <= y) & (y <= request.y.stop))
    is_needed = np.zeros(numbers.shape, bool)
    is_needed[:, [axes.index(axis) for axis in used] + layer] = True
    is_needed[:, k] = is_inside & (not request.gaps)
    table.refuse_nan(np.isnan(numbers) & is_needed)
    if not layer:
        return from_points(x, y, numbers[:, k], request)
    labels, sizes = np.unique(numbers[:, layer[0]], return_counts=True)
    rows = np.split(np.argsort(numbers[:, layer[0]]), sizes.cumsum())

    def read(n: int) -> Lattice | Points:
        return from_points(x[rows[n]], y[rows[n]], numbers[rows[n], k], request)

    return each_layer(read, labels.size, request, labels)


def _columns_with_gaps(table: Table, names: list[str], asked: str, notes: list[int]) -> list[int]:
    """Return the columns of numbers that are not asked for, and have an empty cell or a word."""
    spare = [k for k, name in enumerate(names) if not (axis_named(name) or _is_named(name, asked))]
    rows = map(table.cells, table.lines)
    found = {k for row in rows for k in spare if not NUMBER.fullmatch(row[k])} - set(notes)
    for line in table.lines if found else ():
        # In a row that lacks a separator, any cell could be the one that is missing.
        if line.text.count(table.separator) < table.margin + table.columns - 1:
            raise CaseError(
                f"line {line.number}, {show(line.text)}, has fewer cells than the header. "
                "Give every row as many, if need be empty ones."
            )
    return sorted(found)


def _is_named(name: str, asked: str) -> bool:
    return name in (asked, asked.partition("(")[0].strip())


def _value_column(numbers: Array, names: list[str], others: list[int], request: Request) -> int:
    asked = request.array.dataset
    if not others:
        raise CaseError("it has columns of coordinates, but none of values. Add that one.")
    if asked is not None:
        found = [k for k in others if _is_named(names[k], asked)]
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
