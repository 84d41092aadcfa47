"""What the commands that make a table have in common."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import STOPPED, Outcome
from sgmpi.machine.parallel import Comm, on_root

if TYPE_CHECKING:
    from sgmpi.case import Case
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.table import Row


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


def add_vary(parser: options.Parser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a parameter or a dotted key, over START:STOP:STEP (STOP included) or A,B,C; repeats",
    )


def add_points(parser: options.Parser, carry: str) -> None:
    """The options of `sweep` and `threshold`. `carry` says what --carry does."""
    options.add_device(parser)
    add_vary(parser)
    parser.add_argument("--carry", action="store_true", help=carry)
    parser.add_argument(
        "--keep-time",
        action="store_true",
        help="with --carry: let the clock run on, so that a drive keeps its phase",
    )
    parser.add_argument(
        "--batch",
        type=options.count,
        metavar="N",
        help="step at most N small runs together on a rank; 1 runs them one by one",
    )


def initial_settings(args: Args) -> dict[str, Any]:
    """Return the overrides of [initial], which a varied key must not displace."""
    from sgmpi.case import parse_setting

    settings = dict(map(parse_setting, args.set))
    return {key: settings[key] for key in settings if key.lower().startswith("initial")}


def swept_study(args: Args, plan: Plan, comm: Comm, shown: Mapping[str, str]) -> Outcome:
    """Run a study whose rows are saved as they come. Collective."""
    from sgmpi.running.devices import open_device
    from sgmpi.studies.sweep.sweeping import run_sweep

    plan.check_device(args.device)
    device = open_device(args.device, plan.case, comm)
    plan = replace(plan, settings=initial_settings(args), batch=args.batch, device=device)
    swept = run_sweep(plan, comm, options.output_target(args, plan.case, ".csv"), args.stop)
    status, code, message = "complete", 0, ""
    if swept.stopped_by:
        message = swept.describe_stop(plan.points)
        if swept.path:
            status, code = "stopped", STOPPED
            message += f"; -o {shlex.quote(str(swept.path))} --resume continues from there"
        else:
            status, code, message = "failed", 1, f"{message}, with no output"
    elif failed := swept.rows.failed:
        status, code, message = "failed", 1, f"{failed} of {plan.points} points failed"
    written = swept.path if swept.is_checked else None
    outcome = table_outcome(swept.rows, {} if args.json else shown, written, status, code)
    if message:
        outcome.data["message"] = message
        if comm.rank == 0:
            logging.getLogger("sgmpi").log(logging.ERROR if code == 1 else logging.INFO, message)
    return outcome


def table_outcome(
    rows: Sequence[Row],
    shown: Mapping[str, str],
    path: Path | None,
    status: str = "complete",
    exit_code: int = 0,
) -> Outcome:
    """`shown` has the columns of the text, each with the format of its floats."""
    lines = [""] * (len(rows) + 1) * bool(shown)
    for number, (name, spec) in enumerate(shown.items()):  # A long table has no room for all cells.
        values = rows.column(name) if hasattr(rows, "column") else (row.get(name) for row in rows)
        cells = [name, *(_cell(value, spec) for value in values)]
        width = max(map(len, cells)) + 2 * bool(number)
        for k, cell in enumerate(cells):
            lines[k] += cell.rjust(width)
    text = "\n".join([*lines, *([f"\noutput: {path}"] if path else [])])
    data = {"status": status, "output": str(path) if path else None, "rows": rows}
    return Outcome(data, text, exit_code)


def _cell(value: Any, spec: str) -> str:
    if value is None:
        return "-"
    return format(value, spec) if isinstance(value, float) else " ".join(str(value).split())
