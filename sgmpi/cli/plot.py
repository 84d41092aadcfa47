"""`sgmpi plot`"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from sgmpi.cli.options import Args, add_command
from sgmpi.cli.outcome import Outcome
from sgmpi.errors import CaseError

# The flags that take a value, which `draw` reads.
_FLAGS = {
    "kind": (
        "KIND",
        "overview (default); surface: sin(u/2) with its contours; u, v, energy, gradient: maps; "
        "series: energy budget, measures and probes against time; histogram: of a sweep's repeats; "
        "branches: of a stack's sweep; fluxons, voltages: across the layers of a stack; "
        "folds: of a table of branch",
    ),
    "times": ("T,T,...", "the frames to draw, such as 0,2,4, or 10:20 for all from 10 to 20"),
    "of": ("NAME", "the series or the column to draw, such as mean_v or probe_u:0; or several"),
    "layer": ("K", "draw one layer of a stack, from 0 (default: the layers together)"),
    "mode": ("K", "draw one mode of a state at rest, from 0"),
    "cut": ("y=Y|x=X", "draw this line through a 2D run, as a 1D run is drawn"),
    "log": ("x|y|xy", "make these axes of a chart of curves logarithmic"),
    "xlim": ("A,B", "the range of the horizontal axis; one end may be left out"),
    "ylim": ("A,B", "the range of the vertical axis"),
    "clim": ("A,B", "the range of the colours, such as -1,1"),
    "xlabel": ("TEXT", "the label of the horizontal axis"),
    "ylabel": ("TEXT", "the label of the vertical axis"),
    "title": ("TEXT", "instead of the case's title; '' for none"),
    "cmap": ("NAME", "a colour map of matplotlib, such as gray or RdBu_r"),
    "size": ("WxH", "the width and the height in inches, such as 3.4x2.5"),
    "dpi": ("N", "pixels per inch (default: 200, and 130 for a movie)"),
}


def add_parser(commands: Any) -> None:
    summary = "draw a results file or a study's table, as a figure or a movie"
    example = "sgmpi plot ring.h5 --kind surface --times 0,2,4,6 -o ring.pdf"
    parser = add_command(commands, "plot", summary, example, execute, False)
    # argparse would take a list that starts with a minus, such as -1,1, for an unknown flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d|-[^-].*,")
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="results (.h5) or a table (.csv); the curves of several are laid over each other",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a figure (.png, .pdf, .svg), a movie (.gif, .mp4) or an index for ParaView (.xdmf); "
        "default: NAME.png, NAME-2.png, ...",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    for name, (metavar, text) in _FLAGS.items():
        parser.add_argument(f"--{name}", metavar=metavar, help=text)
    parser.add_argument(
        "--swap-axes", action="store_true", default=None, help="exchange the two axes"
    )


def execute(args: Args) -> Outcome:
    from sgmpi.output.naming import default_output

    output = args.output or default_output(args.files[0].stem, ".png", args.overwrite)
    options = {name: getattr(args, name) for name in (*_FLAGS, "swap_axes")}
    if output.suffix.lower() == ".xdmf":
        _write_index(args, options)
    else:
        from sgmpi.plots.drawing import draw

        draw(args.files, output=output, overwrite=args.overwrite, **options)
    return Outcome({"status": "complete", "output": str(output)}, str(output))


def _write_index(args: Args, options: dict[str, Any]) -> None:
    from sgmpi.output.naming import check_output
    from sgmpi.output.paraview import write_index
    from sgmpi.output.results import is_results

    file, *others = args.files
    if others:
        raise CaseError("an .xdmf index lists the frames of one run. Give one file")
    if not is_results(file):
        raise CaseError(f"{file} is not a results file, so it has no frames to index")
    for name, value in options.items():
        if value is not None and (name, value) != ("kind", "overview"):
            raise CaseError(
                "an .xdmf index lists every frame, and draws nothing. "
                f"Leave out --{name.replace('_', '-')}"
            )
    check_output(args.output, file, args.overwrite)
    write_index(file, args.output)
