"""Text tables of numbers, as scripts, instruments and spreadsheets write them."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgmpi.case.messages import show
from sgmpi.case.model import Array
from sgmpi.case.textfile import read_text
from sgmpi.errors import CaseError

MAX_MEGABYTES = 100

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SHEET_ERROR = r"(?:N/A|NV|DIV/0!|VALUE!|WERT!|NUM!|REF!|NAME\?|NULL!)"
_FAILED_NUMBER = re.compile(
    rf"[-+]?(?:nan|inf|infinity|\.?[0-9]\S*)|n/?a|null|none|[-?*]+|#{_SHEET_ERROR}", re.IGNORECASE
)
_COMMENT = re.compile(rf"^\s*\"?(?:[%!]|//).*|\"?#(?!{_SHEET_ERROR}).*")
_ONLY_NUMBERS = re.compile(r"""[-+0-9eEdD.,;|"'\s]*""")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_AS_PYTHON = str.maketrans(",dD", ".ee")


class _Line(NamedTuple):
    number: int
    text: str


def read_table(path: Path, any_shape: bool = False) -> Array:
    """The whole table, with its first row of numbers as row 0.

    With `any_shape` no check of the shape follows, so a doubtful first row is refused.
    """
    text = read_text(path, MAX_MEGABYTES, "Every rank reads all of it, so save it as .npy or HDF5.")
    lines = list(_lines(text))
    sample = [line for line in lines if _ONLY_NUMBERS.fullmatch(line.text)] or lines
    if not sample:
        raise CaseError("the file holds no numbers. Give one row of values for each y.")
    separator = _separator(sample[-1].text)
    lines = _without_headings(lines, separator, len(_cells(sample[-1], separator)))
    if any_shape:
        _refuse_numbered_columns(lines, separator)
    margin = min(_margin(line, separator) for line in lines)
    rows: list[Array] = []
    for line in lines:
        rows.append(_numbers(line, _cells(line, separator), margin))
        if len(rows[-1]) != len(rows[0]):
            raise CaseError(
                f"line {line.number} has {len(rows[-1])} values, but line {lines[0].number} has "
                f"{len(rows[0])}. Give every row the same number, with no empty cell."
            )
    if separator != "," or '"' in text:
        _check_commas(lines, separator)
    return np.array(rows)


def _lines(text: str) -> Iterator[_Line]:
    """The lines that hold more than comments and separators."""
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        if any(mark in line for mark in "#%!/"):
            line = _COMMENT.sub("", line)
        if re.search(r"""[^\s,;|"']""", line):
            yield _Line(number, line)


def _separator(row: str) -> str:
    """The separator in a row of numbers; a space stands for any white space."""
    for separator in ";|":
        if separator in row:
            return separator
    row = re.sub(r'"[^"]*"', "0", row).strip()
    if "," in row and (len(row.split()) == 1 or re.search(r",\s|\s,", row)):
        return ","
    return "\t" if "\t" in row and all(len(c.split()) < 2 for c in row.split("\t")) else " "


def _cells(line: _Line, separator: str) -> list[str]:
    if separator == " ":
        cells = line.text.split()
    elif '"' in line.text:
        try:
            cells = next(csv.reader([line.text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise CaseError(f"line {line.number}: a quote is not closed. Remove it.") from None
    else:
        cells = line.text.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_headings(lines: list[_Line], separator: str, width: int) -> list[_Line]:
    """Drops titles and headers, but not a first row of data with a bad cell, to be reported."""
    for index, line in enumerate(lines):
        cells = _cells(line, separator)
        filled = [cell for cell in cells if cell]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
        attempts = [bool(_NUMBER.fullmatch(c) or _FAILED_NUMBER.fullmatch(c)) for c in filled]
        if numbers == len(filled):
            return lines[index:]
        if len(cells) == width and (
            all(attempts) or 2 * numbers > width or 0 < numbers == attempts[0]
        ):
            return lines[index:]
    raise CaseError(
        f"no line is a row of numbers; line {lines[-1].number} is {show(lines[-1].text)}. "
        "Give values only, without labels, separated by commas, semicolons, tabs or spaces."
    )


def _refuse_numbered_columns(lines: list[_Line], separator: str) -> None:
    first = _cells(lines[0], separator)
    counts = [[str(i + start) for i in range(len(first))] for start in (0, 1)]
    if len(first) > 2 and first in counts and any("." in line.text for line in lines[1:]):
        raise CaseError(
            f"line {lines[0].number}: {show(lines[0].text)} may be a header or values. "
            f"Start a header with #; write values as {first[0]}.0 and so on."
        )


def _margin(line: _Line, separator: str) -> int:
    """The number of empty cells before the first value."""
    return next((i for i, cell in enumerate(_cells(line, separator)) if cell), 0)


def _numbers(line: _Line, cells: list[str], margin: int) -> Array:
    row = []
    for column, cell in enumerate(cells[margin:], start=margin + 1):
        value = float(cell.translate(_AS_PYTHON)) if _NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            cause = f"{show(cell)} is not a finite number" if cell else "the cell is empty"
            raise CaseError(
                f"line {line.number}, column {column}: {cause}. "
                "Give a plain number in every cell, and start other lines with #."
            )
        row.append(value)
    return np.array(row)


def _check_commas(lines: list[_Line], separator: str) -> None:
    """Refuses commas that may group thousands rather than mark decimals."""
    commas = [
        (line.number, cell)
        for line in lines
        if "," in line.text
        for cell in _cells(line, separator)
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
    if separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise CaseError(
            f"line {number}: {show(cell)} may be {cell.replace(',', '.')} or "
            f"{cell.replace(',', '')}. Use decimal points, and do not group thousands."
        )
