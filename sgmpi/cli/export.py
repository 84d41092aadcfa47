"""`sgmpi export`"""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled
from sgmpi.errors import CaseError

if TYPE_CHECKING:
    from sgmpi.case import Case


def add_parser(commands: Any) -> None:
    summary = "write the series, or one frame, for another program"
    example = "sgmpi export ring.h5 --field u --time 4 -o u.mat"
    parser = options.add_command(commands, "export", summary, example, execute, False)
    parser.add_argument("file", type=Path, metavar="FILE", help="a results file")
    parser.add_argument("--field", choices=("u", "v"), help="a frame of it, instead of the series")
    parser.add_argument("--time", metavar="T", help="take the nearest frame (default: the last)")
    parser.add_argument(
        "--layer", type=int, metavar="K", help="take one layer of a stack, from 0 (default: all)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="PATH",
        help=".csv; for a frame also .npy, .npz, .mat or .nc",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def execute(args: Args) -> Outcome:
    from sgmpi.output.export import export_frame, export_series
    from sgmpi.output.naming import check_output
    from sgmpi.output.results import StoredRun

    if args.time is not None and not args.field:
        raise CaseError("--time chooses a frame, so it needs --field u or --field v")
    if args.layer is not None and not args.field:
        raise CaseError(
            "--layer chooses a part of a frame, so it needs --field u or --field v. "
            "The series has a column for each layer"
        )
    with StoredRun(args.file) as run:
        check_output(args.output, args.file, args.overwrite)
        if args.field:
            time = options.time_option("--time", args.time, run.case)
            data = export_frame(run, args.field, time, args.layer, args.output)
            _warn_if_short(run.case, args.output)
            part = f" of layer {args.layer}" * (args.layer is not None)
            line = ("frame", f"{args.field}{part} at t = {data['time']:.10g}")
        else:
            data = export_series(run, args.output)
            line = ("series", f"{data['rows']} rows of {len(data['columns'])} columns")
    data = {"status": "complete", "output": str(args.output), **data}
    return Outcome(data, labelled([line, ("output", args.output)]))


def _warn_if_short(case: Case, output: Path) -> None:
    """A .npy file has no coordinates, so its reader cannot tell that a frame ends early."""
    stride, is_bare = case.output.stride, output.suffix.lower() == ".npy"
    if is_bare and not case.output.window and any(axis.cells % stride for axis in case.axes):
        logging.getLogger("sgmpi").warning(
            f"output.stride = {stride} does not divide the cells, so this frame does not span the "
            "domain evenly, and resample = true would distort it. Export a format with coordinates"
        )
