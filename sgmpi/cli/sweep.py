"""`sgmpi sweep`"""

from __future__ import annotations

import logging
import shlex
from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import STOPPED, Outcome
from sgmpi.cli.study import table_outcome


def add_parser(commands: Any) -> None:
    summary = "run a case over parameter values, as for an I-V curve"
    example = "sgmpi sweep hysteresis --vary gamma=0:1.2:0.02 --carry --and-back"
    parser = options.add_command(commands, "sweep", summary, example, execute, True)
    options.add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a parameter or a dotted key, over START:STOP:STEP (STOP included) or A,B,C; repeats",
    )
    parser.add_argument(
        "--carry",
        action="store_true",
        help="walk the last varied name in order, each point starting where the one before ended",
    )
    parser.add_argument("--and-back", action="store_true", help="with --carry: walk back again")
    parser.add_argument(
        "--average-from", metavar="T", help="where mean_v starts (default: half of time.end)"
    )
    options.add_output(parser, ".csv", resumable=True)


def execute(args: Args) -> Outcome:
    comm = options.start_job(args, catch_signals=True)
    case = options.read_case(args, comm)
    target = options.output_target(args, case, ".csv")
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.sweeping import run_sweep
    from sgmpi.studies.sweep.vary import parse_vary

    varied = tuple(parse_vary(text, case) for text in args.vary)
    plan = Plan(case, varied, args.carry, args.and_back, args.average_from)
    swept = run_sweep(plan, comm, target, args.stop)

    status, code, message = "complete", 0, ""
    if swept.stopped_by:
        message = f"stopped by {swept.stopped_by} after {len(swept.rows)} of {plan.points} points"
        if swept.path:
            status, code = "stopped", STOPPED
            message += f"; -o {shlex.quote(str(swept.path))} --resume continues from there"
        else:
            status, code, message = "failed", 1, f"{message}, with no output"
    elif failed := sum(row["status"] == "failed" for row in swept.rows):
        status, code, message = "failed", 1, f"{failed} of {plan.points} points failed"
    shown = dict.fromkeys(["point", *plan.names, "direction", "status"], ".10g")
    shown |= {"mean_v": ".7g", "energy": ".7g"}
    outcome = table_outcome(swept.rows, shown, swept.path, status, code)
    if message:
        outcome.data["message"] = message
        if comm.rank == 0:
            logging.getLogger("sgmpi").log(logging.ERROR if code == 1 else logging.INFO, message)
    return outcome
