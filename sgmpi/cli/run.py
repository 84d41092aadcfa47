"""`sgmpi run`"""

from __future__ import annotations

from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import STOPPED, Outcome, labelled
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm
from sgmpi.machine.stopping import CHECKPOINT_EVERY, parse_checkpoint_interval


def add_parser(commands: Any) -> None:
    example = "mpiexec -n 4 python -m sgmpi run ring --set time.end=10 -o ring.h5"
    parser = options.add_command(commands, "run", "run one simulation", example, execute, True)
    options.add_case(parser)
    options.add_device(parser)
    options.add_output(parser, ".h5", resumable=True)
    parser.add_argument(
        "--checkpoint-every",
        type=options.checked(parse_checkpoint_interval),
        default=CHECKPOINT_EVERY,
        metavar="TIME",
        help="in wall time (default: %(default)s); never: only if the run is stopped early",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check the case, and print what it would need"
    )
    parser.add_argument("--ranks", type=options.count, metavar="P", help="for --dry-run")
    parser.set_defaults(is_parallel=lambda args: not args.dry_run)


def execute(args: Args) -> Outcome:
    if args.dry_run:
        from sgmpi.cli import dry_run

        return dry_run.execute(args)
    if args.ranks:
        raise CaseError(f"--ranks goes with --dry-run. To run, use mpiexec -n {args.ranks}")
    comm = options.start_job(args, catch_signals=True)
    case = options.read_case(args, comm)
    target = options.output_target(args, case, ".h5")
    from sgmpi.running.devices import open_device
    from sgmpi.running.job import run_case
    from sgmpi.studies.teams import run_on_usable_ranks

    def job(team: Comm) -> dict[str, Any]:
        device = open_device(args.device, case, team)
        return run_case(case, team, target, args.stop, args.checkpoint_every, device=device)

    summary = run_on_usable_ranks(case, comm, job)
    return Outcome(summary, _describe(summary), STOPPED * (summary["status"] == "stopped"))


def _describe(summary: dict[str, Any]) -> str:
    energy, iterations, seconds = summary["energy"], summary["iterations"], summary["seconds"]
    lines = [
        (summary["status"], f"t = {summary['time']:.10g} after {summary['steps']} steps"),
        ("energy", f"{energy['initial']:.13g} -> {energy['final']:.13g}"),
        ("budget error", f"{energy['budget_error']:.1e} (relative drift, net of work and losses)"),
    ]
    if "measures" in summary:
        values = (f"{name} = {value:.10g}" for name, value in summary["measures"].items())
        lines.append(("measures", ", ".join(values)))
    if "error" in summary:
        norms = (f"{name} = {value:.6e}" for name, value in summary["error"].items())
        lines.append(("error", ", ".join(norms)))
    if seconds["stepping"]:
        parts = ", ".join(f"{name} {value:.2f} s" for name, value in seconds.items())
        if summary["solver"]:
            counts = "{outer:.1f} outer and {inner:.1f} inner per step".format(**iterations)
            lines.append(("iterations", counts))
        lines.append(("cost", f"{summary['ns_per_node_step']:.1f} ns per node and step ({parts})"))
    if summary["device"] != "cpu":
        lines.append(("device", summary["device"]))
    if summary["output"]:
        lines.append(("output", summary["output"]))
    return labelled(lines)
