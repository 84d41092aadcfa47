"""`sgmpi static`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled


def add_parser(commands: Any) -> None:
    summary = "find a state at rest, with its energy, its lowest modes and its stability"
    example = "sgmpi static semifluxon --modes 3 -o state.h5"
    parser = options.add_command(commands, "static", summary, example, execute, True)
    options.add_case(parser)
    parser.add_argument(
        "--stable",
        action="store_true",
        help="go downhill to a stable state (default: the nearby one, which may be a saddle)",
    )
    parser.add_argument(
        "--modes", type=options.count, default=1, metavar="K", help="how many (default: 1)"
    )
    options.add_output(parser, ".h5")


def execute(args: Args) -> Outcome:
    comm = options.start_job(args)
    case = options.read_case(args, comm, at_rest=True)
    target = options.output_target(args, case, ".h5")
    from sgmpi.studies.at_rest.state import state_at_rest

    summary = state_at_rest(case, comm, target, args.stable, args.modes)
    return Outcome(summary, _describe(summary))


def _describe(summary: dict[str, Any]) -> str:
    state = "a stable state" if summary["stable"] else "an unstable state"
    lines = [
        (summary["status"], f"{state}, after {summary['iterations']} iterations"),
        ("residual", f"{summary['residual']:.1e}"),
        *((name, f"{summary[name]:.13g}") for name in ("energy", "free_energy", "mean_u")),
        *((name, f"{value:.10g}") for name, value in summary["measures"].items()),
        ("omega_squared", ", ".join(f"{value:.10g}" for value in summary["omega_squared"])),
    ]
    return labelled(lines + [("output", summary["output"])] * bool(summary["output"]))
