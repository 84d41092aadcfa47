"""Reading a study's CSV table, also after a spreadsheet has saved it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.case.arrays.cells import NUMBER, SHEET_ERROR, Line, as_float, content_lines
from sgmpi.case.messages import show, suggest
from sgmpi.case.textfile import read_text
from sgmpi.errors import CaseError

STUDIES = {
    "spectrum": ("omega", "power"),
    "spectrum --field": ("k", "power"),
    "converge": ("hx", "dt", "time", "error_u"),
    "scale": ("ranks", "seconds_per_step", "speedup", "efficiency"),
    "threshold": ("point", "holds_at", "switches_at", "status"),
    "sweep": ("point", "direction", "status", "mean_v"),
    "branch": ("point", "step", "omega_squared", "stable", "event"),
}
"""The columns by which each study's table is known."""

_KNOWN = "; ".join(f"{study}: {', '.join(names)}" for study, names in STUDIES.items())
_NULL = re.compile(rf"|-+|nan|n/?a|null|none|#{SHEET_ERROR}", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"{NUMBER.pattern} +\w+")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}$")


@dataclass(frozen=True)
class StudyTable:
    study: str
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_mark: str

    def has(self, name: str) -> bool:
        return name in self.names or name in map(column_key, self.names)

    def index(self, name: str) -> int:
        """Varied parameters may differ only in letter case, so the exact spelling comes first."""
        return (self.names if name in self.names else list(map(column_key, self.names))).index(name)

    def column(self, name: str, known: Sequence[str]) -> str:
        """The one of the `known` columns that --of means by `name`."""
        known = [column for column in known if self.has(column)]
        alike = [column for column in known if column_key(column) == column_key(name)]
        if not alike:
            raise CaseError(
                f"--of: there is no column {show(name)} to draw. {suggest(name, known)}"
            )
        return name if name in alike else alike[0]

    def texts(self, name: str) -> list[str]:
        """Empty if there is no such column."""
        if not self.has(name):
            return [""] * len(self.rows)
        place = self.index(name)
        return [row[place] for row in self.rows]

    def words(self, name: str, allowed: tuple[str, ...]) -> list[str]:
        words = [text.lower() for text in self.texts(name)]
        for line, word in zip(self.lines, words, strict=True):
            if word not in allowed:
                cure = " or ".join(filter(None, allowed))
                raise CaseError(f"line {line}: {name} is {show(word)}. Write {cure}")
        return words

    def is_numeric(self, name: str) -> bool:
        """True also if a cell is a number gone wrong, which must be reported, not drawn as text."""
        texts = self.texts(name)
        return all(_number(text) is not None or _WITH_UNIT.fullmatch(text) for text in texts)

    def numbers(self, name: str, above: float | None = None) -> Array:
        """NaN stands for an empty cell. With `above`, every cell must hold a larger number."""
        values = []
        for line, text in zip(self.lines, self.texts(name), strict=True):
            value, grouped = _number(text), _GROUPED.match(text)
            if grouped and grouped[1] != self.decimal_mark:
                raise CaseError(
                    f"line {line}: the {grouped[1]!r} in {text} may mark decimals or thousands. "
                    "Use one decimal mark throughout, and do not group thousands"
                )
            if value is None or math.isinf(value) or not (above is None or value > above):
                raise CaseError(
                    f"line {line}: {name} is {show(text) if text else 'empty'}. Give a plain "
                    f"number{' above 0' * (above == 0)}, with no unit or thousands mark"
                )
            values.append(value)
        return np.array(values)


def read_study(path: Path) -> StudyTable:
    lines = list(content_lines(read_text(path, 50, "Give a results file or a study's table.")))
    place, separator, study = _find_header(lines)
    names = lines[place].cells(separator)
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise CaseError(f"line {lines[place].number}: two columns are named {twice}. Remove one")
    rows, numbers = [], []
    for line in lines[place + 1 :]:
        cells = line.cells(separator)
        if len(cells) > len(names):
            raise CaseError(
                f"line {line.number} has {len(cells)} cells, but the header has {len(names)}. "
                "Use decimal points, or put quotes around a cell that holds the separator"
            )
        # Joined tables repeat their header, and a row without a digit holds units or a rule.
        if cells != names and re.search("[0-9]", line.text):
            rows.append(cells + [""] * (len(names) - len(cells)))
            numbers.append(line.number)
    if not rows:
        raise CaseError("the table has no rows yet. Wait for its study, or run it again")
    return StudyTable(study, names, rows, numbers, _decimal_mark(rows, separator))


def table_of_rows(rows: Sequence[Mapping[str, Any]]) -> StudyTable:
    """From the rows that a study returns. Its "lines" count them from 1."""
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise CaseError("give a list of one or more dicts, as sweep and threshold return it")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    names = [str(key) for key in keys]
    if not (study := _study_of(names)):
        raise CaseError(f"they lack the columns of a study ({_KNOWN})")
    cells = [["" if row.get(key) is None else str(row[key]) for key in keys] for row in rows]
    return StudyTable(study, names, cells, list(range(1, len(rows) + 1)), ".")


def _find_header(lines: list[Line]) -> tuple[int, str, str]:
    for place, line in enumerate(lines[:100]):
        for separator in ",;\t|":
            if separator in line.text and (study := _study_of(line.cells(separator))):
                return place, separator, study
    raise CaseError(
        "this is neither a results file nor a study's table. Give the .h5 file of a run, "
        f"or a CSV file with the columns of a study ({_KNOWN})"
    )


def _study_of(names: Iterable[str]) -> str | None:
    """The later studies come first, since they may vary names that mark an earlier one."""
    keys = set(map(column_key, names))
    return next((study for study in reversed(STUDIES) if keys.issuperset(STUDIES[study])), None)


def column_key(name: str) -> str:
    """A column's name as its study spells it, whatever a spreadsheet has made of it."""
    return re.sub(r"[\s_-]+", "_", name.lower())


def _number(text: str) -> float | None:
    digits = text.removesuffix("%").strip()
    if NUMBER.fullmatch(digits):
        return as_float(digits) / (100 if text.endswith("%") else 1)
    return math.nan if _NULL.fullmatch(text) else None


def _decimal_mark(rows: list[list[str]], separator: str) -> str:
    """As the cells that leave no doubt have it. Empty if they disagree."""
    clear = "".join(
        cell for row in rows for cell in row if NUMBER.fullmatch(cell) and not _GROUPED.match(cell)
    )
    marks = [mark for mark in ".," if mark in clear] or ["," if separator == ";" else "."]
    return marks[0] if len(marks) == 1 else ""
