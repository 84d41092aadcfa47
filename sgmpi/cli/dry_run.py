"""`sgmpi run --dry-run`, which starts no MPI, and so works on a login node."""

from __future__ import annotations

import logging

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled
from sgmpi.machine.parallel import launcher_size
from sgmpi.output.files import format_bytes
from sgmpi.running.devices import check_for_device
from sgmpi.running.preview import preview


def execute(args: Args) -> Outcome:
    case = options.read_case(args, None)
    options.output_target(args, case, ".h5")
    if on_device := args.device != "cpu":  # A login node has no GPU, so none is looked for.
        check_for_device(case, args.petsc)
    ranks = 1 if case.is_point else args.ranks or launcher_size()
    plan = preview(case, ranks, on_device, args.petsc)
    for warning in plan["warnings"]:
        logging.getLogger("sgmpi").warning(warning)
    results, checkpoint = (format_bytes(plan[f"{n}_mb"] * 1e6) for n in ("results", "checkpoint"))
    grid = "{} x {} nodes, h = {:.6g} x {:.6g}".format(*plan["nodes"], *plan["h"])
    grid = "a point junction" if case.is_point else grid
    lines = [
        ("case", f"{case.name}: {case.title}" if case.title else case.name),
        ("grid", grid + f", in {case.layers} layer{'s' * (case.layers > 1)}" * bool(case.stack)),
        (
            "partition",
            "{} x {} ranks, up to {} x {} nodes each".format(*plan["partition"], *plan["block"]),
        ),
        ("steps", f"{case.steps} of dt = {case.dt:.6g}, to t = {case.end:.10g}"),
        ("scheme", case.scheme),
        ("solver", plan["solver"] or "none"),
        ("memory", f"about {format_bytes(plan['memory_per_rank_mb'] * 1e6)} per rank"),
        ("results", f"{results}: {plan['frames']} frames, {plan['rows']} rows"),
        ("checkpoint", f"{checkpoint}, and as much again while it is replaced"),
    ]
    if on_device:
        lines.insert(
            -2, ("device", f"about {format_bytes(plan['device_memory_mb'] * 1e6)} on each")
        )
    return Outcome(plan, labelled(lines))
