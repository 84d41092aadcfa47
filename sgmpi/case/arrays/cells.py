"""Splitting the text of a table into lines and cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sgmpi.errors import CaseError

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
SHEET_ERROR = r"(?:N/A|NV|DIV/0!|VALUE!|WERT!|NUM!|REF!|NAME\?|NULL!)"

# A # inside a cell, as in the 1.#INF of Windows programs, starts no comment.
_COMMENT = re.compile(rf"^\s*\"?(?:[%!]|//).*|(?<![^\s,;|])\"?#(?!{SHEET_ERROR}).*")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_PLAIN = str.maketrans("−–\u00a0\u202f", "--  ", "\u200b") | _FULL_WIDTH
_AS_PYTHON = str.maketrans(",dD", ".ee")
_BETWEEN = re.compile(r"""[\s,;|"']+""")


class Line(NamedTuple):
    number: int
    text: str

    def is_numeric(self) -> bool:
        """Whether it holds only numbers, whatever separates them."""
        return all(NUMBER.fullmatch(part) for part in _BETWEEN.split(self.text) if part)

    def cells(self, separator: str) -> list[str]:
        """Without quotes, and without the empty cells at the end."""
        if separator == " ":
            cells = self.text.split()
        elif '"' in self.text:
            try:
                cells = next(csv.reader([self.text], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                raise CaseError(f"line {self.number}: a quote is not closed. Remove it.") from None
        else:
            cells = self.text.split(separator)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return cells


def as_float(cell: str) -> float:
    """For text that matches NUMBER."""
    return float(cell.translate(_AS_PYTHON))


def plain_text(text: str) -> str:
    """With the plain digits, signs and spaces for their look-alikes."""
    return text.translate(_PLAIN)


def content_lines(text: str) -> Iterator[Line]:
    """The lines that hold more than comments and separators."""
    for number, line in enumerate(plain_text(text).split("\n"), start=1):
        if any(mark in line for mark in "#%!/"):
            line = _COMMENT.sub("", line)
        # A lone "" is how CSV writers tell an empty cell of one column from an empty line.
        if line == '""' or (line and not _BETWEEN.fullmatch(line)):
            yield Line(number, line)


def typical_row(lines: Sequence[Line]) -> Line:
    """A row of numbers of middling length, so neither a title nor a row cut short."""
    sample = lines[:: 1 + len(lines) // 100]
    rows = sorted([line for line in sample if line.is_numeric()], key=lambda line: len(line.text))
    return rows[len(rows) // 2] if rows else lines[-1]


def separator_of(row: Line) -> str:
    """A space stands for any white space."""
    for separator in ";|":
        if separator in row.text:
            return separator
    text = re.sub(r'"[^"]*"', "0", row.text).strip()
    if "," in text and (len(text.split()) == 1 or re.search(r",\s|\s,", text)):
        return ","
    return "\t" if "\t" in text and all(len(c.split()) < 2 for c in text.split("\t")) else " "
