"""`sgmpi spectrum`"""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgmpi.cli import options
from sgmpi.cli.options import Args
from sgmpi.cli.outcome import Outcome, labelled
from sgmpi.errors import CaseError

if TYPE_CHECKING:
    from sgmpi.output.results import StoredRun

_Found = tuple[dict[str, Any], dict[str, str]]
"""The fields of the JSON, and the lines of the text."""


def add_parser(commands: Any) -> None:
    summary = "give the power spectrum of a series, or of a frame against the wavenumber"
    example = "sgmpi spectrum junction.h5 --of mean_v"
    parser = options.add_command(commands, "spectrum", summary, example, execute, False)
    parser.add_argument("file", type=Path, metavar="FILE", help="a results file")
    parser.add_argument(
        "--of",
        metavar="SERIES",
        help="a series, a measure, or a probe such as probe_v:0 (default: mean_v)",
    )
    parser.add_argument("--from", dest="start", metavar="T", help="default: half way")
    parser.add_argument("--field", choices=("u", "v"), help="a frame of it, instead of a series")
    parser.add_argument("--time", metavar="T", help="take the nearest frame (default: the last)")
    parser.add_argument("--layer", type=int, metavar="K", help="one layer of a stack, from 0")
    options.add_output(parser, "-spectrum.csv")


def execute(args: Args) -> Outcome:
    from sgmpi.output.files import failing_as
    from sgmpi.output.naming import check_output, default_output
    from sgmpi.output.results import StoredRun
    from sgmpi.studies.table import write_table

    if args.field and (args.of, args.start) != (None, None):
        raise CaseError("--field takes one frame, so it excludes --of and --from. Give --time")
    if args.time is not None and not args.field:
        raise CaseError("--time chooses a frame, so it needs --field. A series starts at --from")
    default = default_output(f"{args.file.stem}-spectrum", ".csv", args.overwrite)
    with StoredRun(args.file) as run, failing_as(CaseError, args.file, "read"):
        if path := None if args.no_output else args.output or default:
            check_output(path, args.file, args.overwrite)
        found, shown = (_in_space if args.field else _in_time)(run, args)
    for warning in found["warnings"]:
        logging.getLogger("sgmpi").warning(warning)
    if path:
        write_table(path, list(found["rows"][0]), found["rows"])
    data = {"status": "complete", "output": str(path) if path else None}
    data |= {"layer": args.layer} if run.case.stack else {}
    return Outcome(data | found, labelled([*shown.items()] + [("output", str(path))] * bool(path)))


def _in_time(run: StoredRun, args: Args) -> _Found:
    from sgmpi.studies.spectrum import spectrum_of

    what = "mean_v" if args.of is None else args.of
    found = spectrum_of(run, what, options.time_option("--from", args.start, run.case), args.layer)
    pairs = zip(found.omega.tolist(), found.power.tolist(), strict=True)
    rows = [{"omega": omega, "power": power} for omega, power in pairs]
    names = ("peak", "linewidth", "resolution", "variance")
    figures = {name: getattr(found, name) for name in names}
    data = {"of": what, "from": float(found.start), **figures}
    data |= {"linewidth_error": found.linewidth_error, "trend": found.trend}
    shown = _shown(figures)
    if found.linewidth_error is not None:
        shown["linewidth"] += f" +/- {found.linewidth_error:.2g}"
    if found.trend:
        shown["trend"] = f"{found.trend:.6g} per unit of time, subtracted"
    return data | {"warnings": found.warnings, "rows": rows}, shown


def _in_space(run: StoredRun, args: Args) -> _Found:
    from sgmpi.studies.shells import shells_of

    frame = run.nearest_frame(options.time_option("--time", args.time, run.case))
    found, time = shells_of(run, args.field, frame, args.layer), float(run.time[frame])
    pairs = zip(found.k.tolist(), found.power.tolist(), strict=True)
    rows = [{"k": k, "power": power} for k, power in pairs]
    figures = {name: getattr(found, name) for name in ("peak", "resolution", "variance")}
    data = {"field": args.field, "time": time, **figures, "warnings": found.warnings, "rows": rows}
    return data, {"frame": f"{args.field} at t = {time:.10g}", **_shown(figures)}


def _shown(figures: dict[str, float | None]) -> dict[str, str]:
    return {name: "not resolved" if x is None else f"{x:.6g}" for name, x in figures.items()}
