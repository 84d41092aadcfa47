"""Text tables of numbers, as scripts, instruments and spreadsheets write them."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from sgmpi.case.arrays.cells import (
    NUMBER,
    SHEET_ERROR,
    Line,
    content_lines,
    separator_of,
    typical_row,
)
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
_AS_PYTHON = str.maketrans(",dD", ".ee")


def read_table(path: Path, any_shape: bool = False, flat: bool = False) -> Array:
    """The whole table, with its first row of numbers as row 0.

    With `any_shape` no check of the shape follows, so a doubtful first row is refused.
    With `flat` one row or one column is expected.
    """
    text = read_text(path, MAX_MEGABYTES, "Every rank reads all of it, so save it as .npy or HDF5.")
    lines = list(content_lines(text))
    if not lines:
        raise CaseError("the file holds no numbers. Give one row of values for each y.")
    typical = typical_row(lines)
    separator = ";" if flat and _is_decimal_comma_column(lines) else separator_of(typical)
    lines = _without_headings(lines, separator, len(typical.cells(separator)))
    if any_shape:
        _refuse_numbered_columns(lines, separator)
    table = _rows(lines, separator)
    if separator != "," or '"' in text:
        _check_commas(lines, separator)
    return table


def _is_decimal_comma_column(lines: list[Line]) -> bool:
    """Rows like 0,5 are one column, unless what precedes the commas could be a column of x."""
    rows = [line.text.strip() for line in lines if line.is_numeric()]
    if len(rows) < 3 or not all(NUMBER.fullmatch(row) and "." not in row for row in rows):
        return False
    steps = np.diff([float(row.partition(",")[0].translate(_AS_PYTHON) or 0) for row in rows])
    return not (all("," in row for row in rows) and (all(steps > 0) or all(steps < 0)))


def _without_headings(lines: list[Line], separator: str, width: int) -> list[Line]:
    for index, line in enumerate(lines):
        is_rule_or_units = index > 0 and not re.search(r"[^-\s,;|]", line.text)
        if not is_rule_or_units and _is_data(line, separator, width):
            return lines[index:]
    raise CaseError(
        f"no line is a row of numbers; line {lines[-1].number} is {show(lines[-1].text)}. "
        "Give values only, without labels, separated by commas, semicolons, tabs or spaces."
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


def _refuse_numbered_columns(lines: list[Line], separator: str) -> None:
    first = lines[0].cells(separator)
    counts = [[str(i + start) for i in range(len(first))] for start in (0, 1)]
    if len(first) > 2 and first in counts and any("." in line.text for line in lines[1:]):
        raise CaseError(
            f"line {lines[0].number}: {show(lines[0].text)} may be a header or values. "
            f"Start a header with #; write values as {first[0]}.0 and so on."
        )


def _rows(lines: list[Line], separator: str) -> Array:
    margin = _margin(lines, separator)
    rows: list[Array] = []
    for line in lines:
        cells = enumerate(line.cells(separator)[margin:], start=margin + 1)
        rows.append(np.array([_number(cell, line, column) for column, cell in cells]))
        if len(rows[-1]) != len(rows[0]):
            raise CaseError(
                f"line {line.number} has {len(rows[-1])} values, but line {lines[0].number} has "
                f"{len(rows[0])}. Give every row the same number, with no empty cell."
            )
    return np.array(rows)


def _margin(lines: list[Line], separator: str) -> int:
    """The number of wholly empty columns at the left."""
    margins = set()
    for line in lines:
        margins.add(next((i for i, cell in enumerate(line.cells(separator)) if cell), 0))
        if 0 in margins:
            break
    return min(margins)


def _number(cell: str, line: Line, column: int) -> float:
    if NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.translate(_AS_PYTHON))):
        return value
    cause = f"{show(cell)} is not a finite number" if cell else "the cell is empty"
    raise CaseError(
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
