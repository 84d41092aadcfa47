"""What the commands that make a table have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, columns
from sgmpi.machine.parallel import Comm, on_root

if TYPE_CHECKING:
    from sgmpi.case import Case

Row = dict[str, Any]


def finished_study(
    args: Args, case: Case, comm: Comm, study: Callable[[], list[Row]], shown: Mapping[str, str]
) -> Outcome:
    """Run a study that gives all its rows at once, and save them. Collective."""
    from sgmpi.inputs.block import input_paths
    from sgmpi.studies.table import claim_table, write_table

    with claim_table(options.output_target(args, case, ".csv"), input_paths(case), comm) as path:
        rows = study()
        if path:
            on_root(comm, lambda: write_table(path, list(rows[0]), rows))
    return table_outcome(rows, shown, path)


def table_outcome(
    rows: Sequence[Row],
    shown: Mapping[str, str],
    path: Path | None,
    status: str = "complete",
    exit_code: int = 0,
) -> Outcome:
    """`shown` has the columns of the text, each with the format of its floats."""
    cells = [[_cell(row[name], spec) for name, spec in shown.items()] for row in rows]
    text = columns([list(shown), *cells]) + (f"\n\noutput: {path}" if path else "")
    data = {"status": status, "output": str(path) if path else None, "rows": rows}
    return Outcome(data, text, exit_code)


def _cell(value: Any, spec: str) -> str:
    if value is None:
        return "-"
    return format(value, spec) if isinstance(value, float) else " ".join(str(value).split())
