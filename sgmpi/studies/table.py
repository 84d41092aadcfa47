"""A study's rows as a CSV file."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sgmpi.machine.parallel import Comm, on_root
from sgmpi.output.claim import Target, claim
from sgmpi.output.files import check_not_an_input, encodable, write_text

Row = dict[str, Any]

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row[name]) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return str(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = " ".join(encodable(text).split())
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
