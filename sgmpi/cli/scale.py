"""`sgmpi scale`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, columns
from sgmpi.cli.study import finished_study

_SHOWN = {
    "ranks": "",
    "grid_points": "",
    "seconds_per_step": ".3e",
    "iterations": ".2f",
    "speedup": ".2f",
    "efficiency": ".2f",
    "efficiency_per_iteration": ".2f",
}
_PARTS = ("kernel", "exchange", "reduction", "ksp")
_COUNTS = ("inner_iterations", "exchanges", "reductions")


def add_parser(commands: Any) -> None:
    summary = "measure strong or weak scaling inside one MPI job"
    example = "mpiexec -n 4 python -m sgmpi scale ring --set domain.cells=512 --mode strong"
    parser = options.add_command(commands, "scale", summary, example, execute, True)
    options.add_case(parser)
    options.add_device(parser)
    parser.add_argument(
        "--mode",
        choices=("strong", "weak"),
        required=True,
        help="keep the grid, or refine h and dt to keep the nodes per rank",
    )
    parser.add_argument(
        "--ranks",
        type=lambda text: [options.count(part) for part in text.split(",")],
        metavar="1,2,4",
        help="default: the powers of two, and all of the job's ranks",
    )
    for name, default, meaning in (("steps", 20, "timed steps"), ("repeats", 5, "timings")):
        parser.add_argument(
            f"--{name}",
            type=options.count,
            default=default,
            metavar="N",
            help=f"{meaning} for each rank count (default: %(default)s)",
        )
    options.add_output(parser, ".csv")


def execute(args: Args) -> Outcome:
    comm = options.start_job(args)
    case = options.read_case(args, comm)
    from sgmpi.running.devices import open_device
    from sgmpi.studies.scaling import plan_counts, scale

    device = open_device(args.device, case, comm)
    plan = plan_counts(case, args.mode, args.ranks, comm.size)
    outcome = finished_study(
        args,
        case,
        comm,
        lambda: scale(plan, args.mode, args.steps, args.repeats, comm, device),
        _SHOWN,
    )
    return Outcome(outcome.data, f"{_where_time_goes(outcome.data['rows'])}\n\n{outcome.text}")


def _where_time_goes(rows: list[dict[str, Any]]) -> str:
    lines = [["ranks", "solver", "spread", *_PARTS, *_COUNTS]]
    for row in rows:
        seconds = [row["seconds_max"] - row["seconds_min"], *(row[f"{p}_seconds"] for p in _PARTS)]
        shares = (f"{part / row['seconds_per_step']:.0%}" for part in seconds)
        counts = (f"{row[name]:.1f}" for name in _COUNTS)
        lines.append([str(row["ranks"]), row["solver"] or row["scheme"], *shares, *counts])
    return columns(lines)
