"""The rows of a text table, and the numbers in them."""

from __future__ import annotations

import array
import math
import re
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.arrays.cells import (
    NUMBER,
    SHEET_ERROR,
    Line,
    as_float,
    content_lines,
    separator_of,
    typical_row,
)
from sgmpi.case.arrays.coordinates import is_monotonic, spans
from sgmpi.case.arrays.data import Request
from sgmpi.case.arrays.headings import column_names, headings_above, is_corner
from sgmpi.case.basics import Array
from sgmpi.case.messages import show
from sgmpi.case.textfile import read_text
from sgmpi.errors import CaseError

MAX_MEGABYTES = 100

_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_FAILED_NUMBER = re.compile(
    rf"[-+(<>~]?(?:nan|inf|infinity|\.?[0-9]\S*)|n/?a|null|none|[-?*]+|#{SHEET_ERROR}",
    re.IGNORECASE,
)
_NUMBER_WITH_WORD = re.compile(r"\s*\S+\s+[-+]?[0-9]+[.,][0-9]+\s*")
_NAN = frozenset({"nan", "-nan", "+nan"})
_GNUPLOT_FLAG = re.compile(r"\s[io]\s*$")


class Table(NamedTuple):
    lines: list[Line]
    """From the first row of numbers on."""
    separator: str
    margin: int
    """The number of wholly empty columns at the left."""
    above: Line | None
    """The last line before `lines` that is not a comment."""
    headings: list[str]
    """The text above `lines`, comments included, from the nearest line up."""
    has_row_names: bool
    """Whether each row starts with a word."""
    first_gap: int | None
    """The number of the first empty line among `lines`."""
    columns: int = 0
    """If not 0, a header names so many, and rows whose last cells are empty are filled up to it."""

    @property
    def width(self) -> int:
        """Of the longer of the first and the last row, so that the other is found to be short."""
        return max(len(self.cells(line)) for line in (self.lines[0], self.lines[-1]))

    def cells(self, line: Line) -> list[str]:
        cells = line.cells(self.separator)[self.margin :]
        return cells + [""] * (self.columns - len(cells))

    def numbers(
        self, first_row: int = 0, first_column: int = 0, unread: Container[int] = ()
    ) -> Array:
        """The columns in `unread` hold NaN."""
        lines = self.lines[first_row:]
        if not lines or len(self.cells(lines[0])) <= first_column:
            raise CaseError("the table holds only labels. Give values next to them.")
        found, width = array.array("d"), len(self.cells(lines[0]))
        for line in lines:
            cells = self.cells(line)
            for k in range(first_column, len(cells)):
                is_read = k not in unread
                found.append(_number(cells[k], line, self.margin + k + 1) if is_read else math.nan)
            if len(cells) != width:
                raise CaseError(
                    f"line {line.number} has {len(cells)} values, but line "
                    f"{lines[0].number} has {width}. "
                    "Give every row the same number, with no empty cell."
                )
        if self.separator != "," or any('"' in line.text for line in lines):
            _check_commas(self._without(unread, lines) if unread else lines, self.separator)
        return np.array(found).reshape(len(lines), -1)

    def _without(self, columns: Container[int], lines: list[Line]) -> list[Line]:
        """Return the lines without these columns, whose notes may hold commas and points."""
        kept = ([c for k, c in enumerate(self.cells(line)) if k not in columns] for line in lines)
        texts = (self.separator.join(f'"{cell}"' for cell in cells) for cells in kept)
        return [Line(line.number, text) for line, text in zip(lines, texts, strict=True)]

    def holds_text(self, column: int) -> bool:
        """Whether no cell of a column is a number."""
        cells = (self.cells(line)[column : column + 1] for line in self.lines)
        return not any(_is_value(cell[0]) for cell in cells if cell)

    def refuse_nan(self, is_nan: Any, first_row: int = 0, first_column: int = 0) -> None:
        """`is_nan` is indexed like the result of `numbers`."""
        if is_nan.any():
            j, i = np.argwhere(is_nan)[0] + (first_row, first_column)
            line = self.lines[j]
            raise bad_cell(self.cells(line)[i], line, self.margin + i + 1)


def split_table(request: Request) -> Table:
    cure = "Every rank reads all of it, so save it as .npy or HDF5."
    text = read_text(request.array.path, MAX_MEGABYTES, cure)
    lines = list(content_lines(text))
    if not lines:
        raise CaseError("the file holds no numbers. Give one row of values for each y.")
    if all(_GNUPLOT_FLAG.search(line.text[-9:]) for line in lines):
        lines = [Line(line.number, line.text.rstrip()[:-1]) for line in lines]
    typical = typical_row(lines)
    is_column = request.flat and _is_decimal_comma_column(lines, text, request)
    separator = ";" if is_column else separator_of(typical)
    start = _first_named_row(lines, separator, request)
    if start is None and separator == " " and not typical.is_numeric():
        # The spaces may be those of labels such as "row 1".
        start = _first_named_row(lines, ",", request)
        separator = separator if start is None else ","
    has_row_names = start is not None
    if start is None:
        start = _first_row(lines, separator, len(typical.cells(separator)))
    above, rows = lines[start - 1] if start else None, lines[start:]
    headings = headings_above(text, rows[0].number)
    margin, gap = _margin(rows, separator), _first_gap(text, rows)
    return Table(rows, separator, margin, above, headings, has_row_names, gap)


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or cell.lower() in _NAN


def _is_decimal_comma_column(lines: list[Line], text: str, request: Request) -> bool:
    """Whether rows like 0,5 are one number each, and not x and a value."""
    numeric = [line for line in lines if line.is_numeric()]
    rows, said = [line.text.strip() for line in numeric], request.array.coordinates
    if not rows or not all(NUMBER.fullmatch(row) and "." not in row for row in rows):
        return False
    if said or any(row.endswith(",") for row in rows):
        return False
    headings = headings_above(text, numeric[0].number)
    if column_names(headings, ",", 2, flat=True) or rows[0] == ",0" or request.array.index:
        return False
    if said is False or not all("," in row for row in rows):
        return True
    if headings and is_corner(headings[0].partition(",")[0]) and "," in headings[0]:
        return False
    x = np.array([as_float(row.partition(",")[0].rstrip("+-") or "0") for row in rows])
    is_spanning = np.unique(x).size == x.size and spans(x, request.x)
    if len(rows) > 1 and is_monotonic(x) != is_spanning:
        raise CaseError(
            f"line {numeric[0].number}: {show(rows[0])} may be x and a value, or one number. "
            "Add coordinates = true for the first, or coordinates = false for the second."
        )
    return len(rows) > 1 and not is_spanning


def _first_named_row(lines: Sequence[Line], separator: str, request: Request) -> int | None:
    """Where rows that each start with a word begin, if a header shows that they are labels."""
    start = len(lines)
    while start:
        name, *cells = lines[start - 1].cells(separator) or [""]
        if _is_value(name) or is_corner(name) or not cells or not all(map(_is_value, cells)):
            break
        start -= 1
    if start == len(lines) or request.array.index is False:
        return None
    header = lines[start - 1].cells(separator) if start else []
    has_header = len(header) == len(lines[-1].cells(separator)) and is_corner(header[0])
    return start if has_header or request.array.index else None


def _first_row(lines: list[Line], separator: str, width: int) -> int:
    for index, line in enumerate(lines):
        is_rule_or_units = index > 0 and not re.search(r"[^-\s,;|]", line.text)
        if not is_rule_or_units and _is_data(line, separator, width):
            return index
    raise CaseError(
        f"no line is a row of numbers; line {lines[-1].number} is {show(lines[-1].text)}. "
        "Give numbers, separated by commas, semicolons, tabs or spaces."
    )


def _is_data(line: Line, separator: str, width: int) -> bool:
    """True also for a row with a bad cell, which must be reported and not skipped as a title."""
    if line.is_numeric() or (width == 1 and _NUMBER_WITH_WORD.fullmatch(line.text)):
        return True
    cells = line.cells(separator)
    filled = [cell for cell in cells if cell] or [""]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in filled)
    if NUMBER.fullmatch(filled[0]):
        return len(cells) == width or 2 * numbers >= len(filled)
    attempts = sum(bool(_FAILED_NUMBER.fullmatch(cell)) for cell in filled)
    return len(cells) == width and (2 * numbers > len(filled) or attempts == len(filled))


def _first_gap(text: str, rows: list[Line]) -> int | None:
    first, last = rows[0].number, rows[-1].number
    among = text.split("\n")[first:last] if last - first >= len(rows) else []
    return next((n for n, line in enumerate(among, first + 1) if not line.strip(' \t,;|"')), None)


def _margin(lines: list[Line], separator: str) -> int:
    margins = set()
    for line in lines:
        margins.add(next((i for i, cell in enumerate(line.cells(separator)) if cell), 0))
        if 0 in margins:
            break
    return min(margins)


def _number(cell: str, line: Line, column: int) -> float:
    if _is_value(cell) and not math.isinf(value := as_float(cell)):
        return value
    raise bad_cell(cell, line, column)


def bad_cell(cell: str, line: Line, column: int) -> CaseError:
    cause = f"{show(cell)} is not a finite number" if cell else "the cell is empty"
    return CaseError(
        f"line {line.number}, column {column}: {cause}. Give a plain number in every cell, "
        "with no label, unit or thousands mark, and start other lines with #."
    )


def _check_commas(lines: list[Line], separator: str) -> None:
    """Refuses commas that may group thousands rather than mark decimals."""
    commas = [
        (line.number, cell)
        for line in lines
        if "," in line.text
        for cell in line.cells(separator)
        if "," in cell
    ]
    if not commas:
        return
    number, cell = commas[0]
    if point := next((line.number for line in lines if "." in line.text), None):
        raise CaseError(
            f"line {number}: {show(cell)} has a comma, but line {point} has a decimal point. "
            "Use one decimal mark and one separator throughout, and do not group thousands."
        )
    has_semicolons = separator == ";" and any(";" in line.text for line in lines)
    if not has_semicolons and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise CaseError(
            f"line {number}: {show(cell)} may be {cell.replace(',', '.')} or "
            f"{cell.replace(',', '')}. Use decimal points, and do not group thousands."
        )
