"""The header row and the index column round a matrix, as pandas and spreadsheets save them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sgmpi.case.arrays.cells import NUMBER, as_float
from sgmpi.case.arrays.coordinates import (
    counts,
    covers,
    is_comparable,
    is_monotonic,
    may_only_count,
    meant,
    spans,
)
from sgmpi.case.arrays.data import Lattice, Reading, Request, as_rows
from sgmpi.case.arrays.headings import corner_axes, is_corner
from sgmpi.case.arrays.layers import as_values, has_layers, is_layer
from sgmpi.case.arrays.points import as_points
from sgmpi.case.arrays.tables import Table
from sgmpi.case.arrays.variables import axis_named
from sgmpi.case.basics import Array, Axis
from sgmpi.case.messages import show
from sgmpi.errors import CaseError

_LABEL = re.compile(rf"(?:[xy] *[=:] *)?({NUMBER.pattern})(?: *[nuµμmc]?m)?", re.IGNORECASE)
_STANDS_OUT = 3
"""Labels differ from the next row by so many times more than any row of values from the next."""


def with_marked_labels(table: Table, request: Request) -> Reading | None:
    """For a header whose first cell shows that an index column stands below it."""
    if request.array.index is False:
        return None
    first, width = table.cells(table.lines[0]), table.width
    above = table.cells(table.above) if table.above else []
    if table.has_row_names:
        header = above if len(above) == width else None
        return _labelled(table, header, 0, 1, request)
    column = [table.cells(line)[0] for line in table.lines]
    is_short = len(first) == width - 1 and table.lines[0].text.rstrip()[-1] not in ",;|"
    header = ["", *first] if is_short else first
    if (
        len(header) == width
        and request.array.header is not False
        and not NUMBER.fullmatch(header[0])
    ):
        labels, index = _labels(header[1:]), _labels(column[1:])
        is_header = _are_labels(labels, request.x, 2) and _are_labels(index, request.y, 2)
        if is_corner(header[0]) and not is_short:
            # An empty corner could also be a value that is missing.
            is_header = labels is not None and len(column) > 1
            is_header &= bool(header[0]) or _are_orderly(labels, request)
        if is_header or request.array.header or _heads_layers(header, request):
            return _labelled(table, header, 1, 1, request)
    if len(above) == width and _heads_layers(above, request) and not request.array.header:
        return _labelled(table, above, 0, 1, request)
    is_marked = len(above) == width > 1 and is_corner(above[0]) and all(above[1:])
    if not is_marked or request.array.header:
        return None
    is_index = not above[0] or _are_orderly(_labels(column), request)
    return _labelled(table, above, 0, 1, request) if is_index else None


def _heads_layers(header: Sequence[str], request: Request) -> bool:
    """Return whether a header's first cell, such as "layer" or "layer\\x", names a stack's rows."""
    return bool(request.array.layers) and request.flat and is_layer(header[0].partition("\\")[0])


def _are_orderly(labels: Any, request: Request) -> bool:
    """Whether they rise or fall, or in any order reach across the domain."""
    if labels is None or np.unique(labels).size < labels.size:
        return False
    return is_monotonic(labels) or spans(labels, request.x) or spans(labels, request.y)


def without_marks(table: Table, request: Request) -> Reading:
    """For a table whose first row and first column are numbers like all the others."""
    array, numbers = request.array, table.numbers()
    row, column = int(bool(array.header)), int(bool(array.index))
    if array.header is None and array.index is None and (found := as_points(numbers, request)):
        is_inside = (request.x.start <= numbers[:, :1]) & (numbers[:, :1] <= request.x.stop)
        if request.flat and numbers.shape[1] == 2 and not request.gaps:
            table.refuse_nan(np.isnan(numbers) & is_inside)
        return found
    if array.resample and array.index is None:
        _refuse_moved_index(table, numbers)
    if not request.flat and (array.resample or numbers[row:, column:].shape != request.shape):
        row, column = _hidden_labels(table, numbers, request) or (row, column)
    elif array.resample and numbers.shape[1] == 1 and len(numbers) != request.x.nodes:
        _refuse_empty_rows(table)
    return _labelled(table, table.cells(table.lines[0]) if row else None, row, column, request)


def _hidden_labels(table: Table, numbers: Array, request: Request) -> tuple[int, int] | None:
    """How many first rows and columns are labels, if their numbers betray that there are any."""
    array = request.array
    for row, column in ((1, 1), (1, 0), (0, 1)):
        if array.header not in (None, row) or array.index not in (None, column):
            continue
        header, index = numbers[0, column:], numbers[row:, 0]
        asks_header, asks_index = row and array.header is None, column and array.index is None
        if asks_header and not _are_labels(header, request.x, 3):
            continue
        if asks_index and not _are_labels(index, request.y, 3):
            continue
        is_odd_header = _stands_out(numbers[:, column:]) or _is_bare_count(table, column)
        is_odd_index = _stands_out(numbers[row:].T) or _has_own_heading(table, numbers.shape[1])
        is_odd_corner = row and column and not is_monotonic(numbers[0])
        is_odd = (asks_header and is_odd_header, asks_index and is_odd_index)
        if not (is_odd_corner or any(is_odd)) or not (asks_header or asks_index):
            continue
        if not array.resample:
            if (index.size, header.size) == request.shape:
                return row, column
        elif row and column and spans(header, request.x) and spans(index, request.y):
            return row, column
        else:
            raise _doubt(table, bool(asks_header), bool(asks_index))
    return None


def _doubt(table: Table, header: bool, index: bool) -> CaseError:
    line = table.lines[0]
    parts = [f"line {line.number}, {show(line.text)}, may be a header"] * header
    parts += ["the first column may be an index"] * index
    keys = ["header"] * header + ["index"] * index
    labels, values = (", ".join(f"{key} = {word}" for key in keys) for word in ("true", "false"))
    return CaseError(f"{' and '.join(parts)}. Add {labels} if so, or else {values}.")


def _are_labels(numbers: Any, axis: Axis, fewest: int) -> bool:
    """Whether they count, or could be the coordinates of this axis."""
    if numbers is None or numbers.size < fewest or not is_monotonic(numbers):
        return False
    steps = np.diff(numbers.astype(np.float64))
    is_near = is_comparable(numbers, axis)
    is_even = np.allclose(steps, steps[0], rtol=0.02, atol=0)
    return (
        counts(numbers) or spans(numbers, axis) or (is_even and is_near and covers(numbers, axis))
    )


def _stands_out(rows: Array) -> bool:
    """Whether the first row, which rises or falls, does not go on from the others."""
    if len(rows) < 3:
        return False
    steps, bends = (np.nanmax(np.abs(np.diff(rows, n, 0)), axis=1, initial=0) for n in (1, 2))
    rounding = 0.01 * steps.max()
    return bool(
        steps[0] > _STANDS_OUT * steps[1:].max()
        or (bends.size > 1 and bends[0] > _STANDS_OUT * bends[1:].max() + rounding)
        or (not is_monotonic(rows[1]) and steps[0] > np.ptp(rows[0]) / _STANDS_OUT)
    )


def _is_bare_count(table: Table, column: int) -> bool:
    """Whether the first row counts in integers, above values that have decimals."""
    labels = _labels(table.cells(table.lines[0])[column:])
    is_count = labels is not None and labels.dtype.kind == "i" and counts(labels)
    return is_count and any("." in line.text for line in table.lines[1:])


def _has_own_heading(table: Table, width: int) -> bool:
    """Whether a header of words sets the first column apart, or leaves it out."""
    names = table.cells(table.above) if table.above else []
    kinds = [re.sub(r"^\w$", "a", re.sub(r"[-+.0-9]+", "", name)) for name in names]
    if len(names) == width - 1:
        return len(set(kinds)) == 1
    return len(names) == width > 1 and kinds[0] != kinds[1]


def _refuse_moved_index(table: Table, numbers: Array) -> None:
    """A column that counts under an empty cell of the header is an index, wherever it stands."""
    width = numbers.shape[1]
    names = table.above.text.split(table.separator)[table.margin :] if table.above else []
    blanks = [k for k, name in enumerate(names) if not name.strip(' "')]
    if len(names) == width > 2 and len(blanks) == 1 and counts(numbers[:, blanks[0]]):
        raise CaseError(
            f"column {table.margin + blanks[0] + 1} has no name and counts, like an index. "
            "Remove it, or add index = false if it holds values."
        )


def _refuse_empty_rows(table: Table) -> None:
    """In a single column an empty cell is an empty row, and the rest would be stretched over it."""
    is_double_spaced = all(b.number - a.number == 2 for a, b in pairwise(table.lines))
    if table.first_gap and not is_double_spaced:
        raise CaseError(
            f"line {table.first_gap} is empty, so a value may be missing. "
            "Give a number there, or remove the line."
        )


def _labelled(
    table: Table, header: Sequence[str] | None, row: int, column: int, request: Request
) -> Reading:
    """The values from `row` and `column` on, placed by the labels that are coordinates."""
    values = table.numbers(row, column)
    if not request.gaps:
        table.refuse_nan(np.isnan(values), row, column)
    if header and len(header) != column + values.shape[1]:
        raise CaseError(
            f"the header has {len(header) - column} labels, but line {table.lines[row].number} has "
            f"{values.shape[1]} values. Give one for each, with no empty cell."
        )
    across = _whole_labels(header[column:], "header") if header else None
    index = [table.cells(line)[0] for line in table.lines[row:]] if column else []
    down = _whole_labels(index, "first column")
    named = corner_axes(header[0]) if header and column else []
    if has_layers(values.shape, request) and not any(map(axis_named, index)) and named[:1] != ["x"]:
        return as_values(values, request, meant(across, request.x, request, bool(named)), down)
    if not named and request.array.coordinates is None:
        _refuse_counts_with_points(across, down, request)
    if request.flat:
        labels = across if len(values) == 1 else down
        rows = as_rows(values, request)
        return Lattice(rows, meant(labels, request.x, request, bool(named)))
    is_turned = named[:1] == ["x"] or bool(header and header[-1].lower().startswith("y="))
    turned, straight = _fit(down, across, request), _fit(across, down, request)
    if turned != straight:
        is_turned = turned
    x, y, values = (down, across, values.T) if is_turned else (across, down, values)
    x, y = meant(x, request.x, request, "x" in named), meant(y, request.y, request, "y" in named)
    return Lattice(values, x, y)


def _whole_labels(cells: Sequence[str], place: str) -> Any:
    """As `_labels`, but one word among numbers is a fault, and must not hide the coordinates."""
    words = [cell for cell in cells if not _LABEL.fullmatch(cell)]
    if words and 2 * len(words) < len(cells):
        raise CaseError(f"the {place} has {show(words[0])} among its numbers. Give a number there.")
    return _labels(cells)


def _refuse_counts_with_points(across: Any, down: Any, request: Request) -> None:
    """0.0, 1.0, 2.0 may be coordinates, or an index that a spreadsheet has given decimals."""
    axes = ((across, request.x), (down, request.x if request.flat else request.y))
    given = [(labels, axis) for labels, axis in axes if labels is not None and labels.size > 1]
    for labels, axis in given if all(counts(labels) for labels, _ in given) else ():
        if labels.dtype.kind == "f" and covers(labels, axis) and not spans(labels, axis):
            raise may_only_count(labels)


def _fit(x: Any, y: Any, request: Request) -> bool:
    """Whether these labels are just the domain's coordinates."""
    return x is not None and y is not None and spans(x, request.x) and spans(y, request.y)


def _labels(cells: Sequence[str]) -> Any:
    """The numbers in labels such as 0.5 or x=0.5, as integers if so written. None for words."""
    matches = [_LABEL.fullmatch(cell) for cell in cells]
    texts = [match[1] for match in matches if match]
    if not texts or len(texts) < len(cells):
        return None
    is_whole = all(text.isdecimal() and len(text) < 10 for text in cells)
    return np.array([as_float(text) for text in texts], np.int64 if is_whole else np.float64)
