"""`sgmpi spectrum`"""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled


def add_parser(commands: Any) -> None:
    summary = "give the power spectrum of a series, with its peak and linewidth"
    example = "sgmpi spectrum junction.h5 --of mean_v"
    parser = options.add_command(commands, "spectrum", summary, example, execute, False)
    parser.add_argument("file", type=Path, metavar="FILE", help="a results file")
    parser.add_argument(
        "--of",
        default="mean_v",
        metavar="SERIES",
        help="a series, a measure, or a probe such as probe_v:0 (default: %(default)s)",
    )
    parser.add_argument("--from", dest="start", metavar="T", help="default: half way")
    options.add_output(parser, "-spectrum.csv")


def execute(args: Args) -> Outcome:
    from sgmpi.errors import CaseError
    from sgmpi.output.files import failing_as
    from sgmpi.output.naming import check_output, default_output
    from sgmpi.output.results import StoredRun
    from sgmpi.studies.spectrum import spectrum_of
    from sgmpi.studies.table import write_table

    default = default_output(f"{args.file.stem}-spectrum", ".csv", args.overwrite)
    with StoredRun(args.file) as run, failing_as(CaseError, args.file, "read"):
        if path := None if args.no_output else args.output or default:
            check_output(path, args.file, args.overwrite)
        found = spectrum_of(run, args.of, options.time_option("--from", args.start, run.case))
    for warning in found.warnings:
        logging.getLogger("sgmpi").warning(warning)
    pairs = zip(found.omega.tolist(), found.power.tolist(), strict=True)
    rows = [{"omega": omega, "power": power} for omega, power in pairs]
    if path:
        write_table(path, ["omega", "power"], rows)
    names = ("peak", "linewidth", "resolution", "variance")
    figures = {name: getattr(found, name) for name in names}
    data = {"status": "complete", "output": str(path) if path else None, "of": args.of}
    data |= {"from": float(found.start), **figures, "linewidth_error": found.linewidth_error}
    data |= {"trend": found.trend, "warnings": found.warnings, "rows": rows}
    shown = {name: "not resolved" if x is None else f"{x:.6g}" for name, x in figures.items()}
    if found.linewidth_error is not None:
        shown["linewidth"] += f" +/- {found.linewidth_error:.2g}"
    if found.trend:
        shown["trend"] = f"{found.trend:.6g} per unit of time, subtracted"
    return Outcome(data, labelled([*shown.items()] + [("output", str(path))] * bool(path)))
