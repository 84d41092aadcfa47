"""`sgmpi converge`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome
from sgmpi.cli.study import finished_study

_FORMATS = {"error_u": ".7e", "error_v": ".7e", "order_u": ".4f", "order_v": ".4f"}
_FORMATS |= {"error_u_max": ".3e", "order_u_max": ".2f"}


def add_parser(commands: Any) -> None:
    summary = "measure errors and orders as h and dt are halved"
    example = "sgmpi converge standing-wave --set domain.h=0.1 --set time.dt=0.2 --levels 3"
    parser = options.add_command(commands, "converge", summary, example, execute, True)
    options.add_case(parser)
    options.add_device(parser)
    parser.add_argument(
        "--levels",
        type=options.count,
        default=3,
        metavar="N",
        help="how many, starting at the case's own h and dt (default: %(default)s)",
    )
    parser.add_argument(
        "--refine",
        choices=("both", "space", "time"),
        default="both",
        help="what to halve (default: %(default)s)",
    )
    options.add_output(parser, ".csv")


def execute(args: Args) -> Outcome:
    comm = options.start_job(args)
    case = options.read_case(args, comm)
    from sgmpi.running.devices import open_device
    from sgmpi.studies.convergence import COLUMNS, converge, plan_levels

    device = open_device(args.device, case, comm)
    cases = plan_levels(case, args.levels, args.refine)
    shown = dict.fromkeys(COLUMNS, ".10g") | _FORMATS
    del shown["scheme"]
    return finished_study(args, case, comm, lambda: converge(cases, comm, device=device), shown)
