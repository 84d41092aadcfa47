"""A study's rows as a CSV file."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from sgmpi.machine.parallel import Comm, on_root
from sgmpi.output.claim import Target, claim
from sgmpi.output.files import check_not_an_input, encodable, write_text

Row = dict[str, Any]

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_AT_ONCE = 4096


@contextmanager
def claim_table(target: Target | None, inputs: Iterable[Path], comm: Comm) -> Iterator[Path | None]:
    """The locked path of the table, which is none of the study's `inputs`. Collective."""
    if target is None:
        yield None
        return
    if target.named:
        on_root(comm, lambda: check_not_an_input(target.path, [target.path], inputs))
    with claim(target, comm) as path:
        yield path


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Replaces the file at once, so that a reader never meets half of it. Not collective."""
    write_text(path, _lines(columns, iter(rows)))


def _lines(columns: Sequence[str], rows: Iterator[Row]) -> Iterator[str]:
    """Yield the table in pieces, so that a long one is never in memory whole."""
    some: list[Any] = [map(_cell, columns)]
    while some:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(some)
        yield text.getvalue()
        some = [[_cell(row[name]) for name in columns] for row in islice(rows, _AT_ONCE)]


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    return _text(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


@lru_cache(64)
def _text(text: str) -> str:
    text = " ".join(encodable(text).split())
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
