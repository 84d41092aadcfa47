"""`sgmpi sweep`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome
from sgmpi.cli.study import add_points, swept_study


def add_parser(commands: Any) -> None:
    summary = "run a case over parameter values, as for an I-V curve"
    example = "sgmpi sweep hysteresis --vary gamma=0:1.2:0.02 --carry --and-back"
    parser = options.add_command(commands, "sweep", summary, example, execute, True)
    options.add_case(parser)
    add_points(
        parser, "walk the last varied name in order, each point starting where the one before ended"
    )
    parser.add_argument("--and-back", action="store_true", help="with --carry: walk back again")
    parser.add_argument(
        "--average-from",
        metavar="T",
        help="where the averaging window starts (default: half of time.end)",
    )
    parser.add_argument(
        "--repeat", type=options.count, metavar="N", help="run each point N times, with new noise"
    )
    parser.add_argument(
        "--spectrum",
        metavar="SERIES",
        help="add line_omega and line_width: the strongest line of this series in the window",
    )
    parser.add_argument(
        "--keep-runs",
        type=Path,
        metavar="FOLDER",
        help="also save each run, as FOLDER/point-P.h5 or point-P-repeat-R.h5",
    )
    options.add_output(parser, ".csv", resumable=True)


def execute(args: Args) -> Outcome:
    comm = options.start_job(args, catch_signals=True)
    case = options.read_case(args, comm)
    from sgmpi.output.claim import Target
    from sgmpi.studies.sweep.plan import Plan
    from sgmpi.studies.sweep.vary import parse_vary

    varied = tuple(parse_vary(text, case) for text in args.vary)
    walk = args.carry, args.and_back, args.average_from, args.repeat, args.keep_time
    kept = args.keep_runs and Target(args.keep_runs, True, args.overwrite, args.resume)
    plan = Plan(case, varied, *walk, spectrum=args.spectrum, keep_runs=kept)
    shown = dict.fromkeys(plan.columns[: plan.columns.index("status") + 1], ".10g")
    return swept_study(
        args, plan, comm, shown | dict.fromkeys(["mean_v", "energy", *plan.figures], ".7g")
    )
