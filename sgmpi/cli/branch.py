"""`sgmpi branch`"""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome
from sgmpi.cli.study import add_vary, initial_settings, table_outcome

if TYPE_CHECKING:
    from sgmpi.studies.at_rest.branch_table import Followed
    from sgmpi.studies.sweep.plan import Plan

_MOST_TOLD = 5
"""So many branches have their ending told on stderr. The table has them all."""


def add_parser(commands: Any) -> None:
    summary = "follow a state at rest as a parameter changes, round its folds"
    example = "sgmpi branch semifluxon --along gamma=0:1"
    parser = options.add_command(commands, "branch", summary, example, execute, True)
    options.add_case(parser)
    parser.add_argument(
        "--along",
        required=True,
        metavar="NAME=A:B",
        help="a parameter or a dotted key, which starts at A and goes toward B",
    )
    parser.add_argument("--stable", action="store_true", help="start from a stable state")
    parser.add_argument("--folds", type=options.count, metavar="N", help="end at the N-th fold")
    parser.add_argument(
        "--max-points",
        type=options.count,
        default=500,
        metavar="N",
        help="end after so many rows (default: %(default)s)",
    )
    add_vary(parser)
    options.add_output(parser, ".csv")


def execute(args: Args) -> Outcome:
    comm = options.start_job(args, catch_signals=True)
    case = options.read_case(args, comm, at_rest=True)
    from sgmpi.studies.at_rest.branch_rows import Branches
    from sgmpi.studies.at_rest.branch_table import follow_branches
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.search import Search
    from sgmpi.studies.sweep.vary import parse_find, parse_vary

    search = Search(parse_find(args.along, case, "--along"), is_static=True, flag="--along")
    varied = tuple(parse_vary(text, case) for text in args.vary)
    plan = Plan(case, varied, search=search, settings=initial_settings(args))
    branches = Branches(plan, args.stable, args.folds, args.max_points)
    followed = follow_branches(branches, comm, options.output_target(args, case, ".csv"), args.stop)
    shown = dict.fromkeys(branches.columns[:-2], ".7g") | dict.fromkeys(branches.names, ".10g")
    failure = _failure(followed, plan)
    status = "failed" if failure else "complete"
    outcome = table_outcome(followed.rows, shown, followed.path, status, int(bool(failure)))
    if failure:
        outcome.data["message"] = failure
    if comm.rank == 0:
        log, ends = logging.getLogger("sgmpi"), [row for row in followed.rows if row["message"]]
        for row in ends if len(ends) <= _MOST_TOLD else ():
            if row["status"] == "complete":
                log.info(_told(row, plan))
        if failure:
            log.error(failure)
    return outcome


def _failure(followed: Followed, plan: Plan) -> str | None:
    if followed.stopped_by:
        return f"stopped by {followed.stopped_by} after {len(followed.rows)} rows"
    failed = [row for row in followed.rows if row["status"] == "failed"]
    if len(failed) > 1:
        return f"{len(failed)} of {plan.points} branches failed; first {_told(failed[0], plan)}"
    return _told(failed[0], plan) if failed else None


def _told(row: dict[str, Any], plan: Plan) -> str:
    return f"{plan.describe(row['point'])}: " * (plan.points > 1) + row["message"]
