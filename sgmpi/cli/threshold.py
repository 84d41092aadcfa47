"""`sgmpi threshold`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome
from sgmpi.cli.study import add_points, swept_study


def add_parser(commands: Any) -> None:
    summary = "find the value at which a run starts to switch, such as a critical current"
    example = "sgmpi threshold fraunhofer --find gamma=0:1.5 --vary H=0:15:0.5"
    parser = options.add_command(commands, "threshold", summary, example, execute, True)
    options.add_case(parser)
    parser.add_argument(
        "--find",
        required=True,
        metavar="NAME=A:B",
        help="a parameter or a dotted key, and two values of which one switches",
    )
    parser.add_argument(
        "--when",
        metavar="FORMULA",
        help="what counts as a switch, written like time.stop_when (default: mean_u moves by 4 pi)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        metavar="WIDTH",
        help="of the final bracket (default: |B - A|/1000)",
    )
    parser.add_argument(
        "--static",
        action="store_true",
        help="take no time steps: follow the stable state at rest from A, until there is none",
    )
    add_points(parser, "start each trial from the state left by the last one that did not switch")
    options.add_output(parser, ".csv", resumable=True)


def execute(args: Args) -> Outcome:
    comm = options.start_job(args, catch_signals=True)
    case = options.read_case(args, comm, args.static)
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.search import Search
    from sgmpi.studies.sweep.vary import parse_find, parse_vary

    search = Search(parse_find(args.find, case), args.when, args.tolerance, args.static)
    varied = tuple(parse_vary(text, case) for text in args.vary)
    plan = Plan(case, varied, args.carry, keep_time=args.keep_time, search=search)
    return swept_study(args, plan, comm, dict.fromkeys(plan.columns[:-1], ".10g"))
