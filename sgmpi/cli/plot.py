"""`sgmpi plot`"""

from __future__ import annotations

import argparse
import itertools
import math
import os
from pathlib import Path
from typing import Any

from sgmpi.cli.options import Args, add_command
from sgmpi.cli.outcome import Outcome
from sgmpi.errors import CaseError

_KINDS = ("overview", "surface", "u", "v", "energy", "gradient", "series")
_FIGURES = (".png", ".pdf", ".svg")
_SUFFIXES = (*_FIGURES, ".gif", ".mp4", ".xdmf")


def add_parser(commands: Any) -> None:
    summary = "draw a results file or a study's table, as a figure or a movie"
    example = "sgmpi plot ring.h5 --kind surface --times 0,2,4,6 -o ring.pdf"
    parser = add_command(commands, "plot", summary, example, execute, False)
    parser.add_argument("file", type=Path, metavar="FILE", help="results (.h5) or a table (.csv)")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a figure (.png, .pdf, .svg), a movie (.gif, .mp4) or an index for ParaView (.xdmf); "
        "default: NAME.png, NAME-2.png, ...",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    parser.add_argument(
        "--kind",
        choices=_KINDS,
        default="overview",
        help="surface: sin(u/2) with its contours; u, v, energy, gradient: maps; "
        "series: energy budget and probes against time (default: overview)",
    )
    parser.add_argument(
        "--times",
        type=_times,
        metavar="T,T,...",
        help="the frames to draw, such as 0,2,4, or 10:20 for all from 10 to 20",
    )


def execute(args: Args) -> Outcome:
    from sgmpi.output.files import failing_as

    with failing_as(CaseError, args.file, "read"):
        is_results = _is_results(args.file)
    with failing_as(CaseError, args.output or Path.cwd()):
        output = _output(args)
    suffix = output.suffix.lower()
    if not is_results:
        if args.times or suffix not in _FIGURES:
            raise CaseError(
                f"{args.file} is not a results file, so it has no frames. "
                "Leave out --times, and write a .png, .pdf or .svg file"
            )
        from sgmpi.plots.studies import plot_table

        plot_table(args.file, output, args.kind)
    elif suffix == ".xdmf":
        if args.times or args.kind != "overview":
            raise CaseError("an .xdmf index lists every frame. Leave out --kind and --times")
        from sgmpi.output.paraview import write_index

        write_index(args.file, output)
    else:
        from sgmpi.plots.runs import plot_run

        plot_run(args.file, output, args.kind, args.times)
    return Outcome({"status": "complete", "output": str(output)}, str(output))


def _times(text: str) -> list[float | tuple[float, float]]:
    times: list[float | tuple[float, float]] = []
    for part in text.replace(",", " ").split() or [""]:
        try:
            ends = [float(end) for end in part.split(":")]
        except ValueError:
            ends = [math.nan]
        if len(ends) > 2 or not all(map(math.isfinite, ends)):
            raise argparse.ArgumentTypeError(f"{part!r} is not a time. Write 0,2.5,4 or 10:20")
        times.append(ends[0] if len(ends) == 1 else (min(ends), max(ends)))
    return times


def _is_results(path: Path) -> bool:
    """A damaged or empty .h5 file counts, so that its message is about results."""
    import h5py

    if not path.is_file():
        cure = f"Did you mean {path}.h5?" if Path(f"{path}.h5").is_file() else "Check the path"
        raise CaseError(f"there is no file {path}. {cure}")
    return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


def _output(args: Args) -> Path:
    path = args.output or Path(f"{args.file.stem}.png")
    if path.suffix.lower() not in _SUFFIXES:
        raise CaseError(f"cannot tell the format of {path}. End it in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise CaseError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise CaseError(f"cannot write {path}: its folder is read-only. Choose another -o")
    if not path.exists():
        return path
    if not (args.output or args.overwrite):
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        return next(candidate for candidate in numbered if not candidate.exists())
    if not path.is_file() or path.samefile(args.file):
        raise CaseError(f"cannot write {path}: it is a folder, or the input. Choose another -o")
    if not args.overwrite:
        raise CaseError(f"{path} exists. Add --overwrite, or choose another -o")
    return path
