"""`draw`, which is both the command `plot` and the function `sgmpi.plot`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, launcher_rank, together
from sgmpi.output.naming import check_output
from sgmpi.output.results import is_results
from sgmpi.plots.encoders import MOVIES
from sgmpi.plots.options import read_options
from sgmpi.plots.runs import plot_run
from sgmpi.plots.studies import plot_table

KINDS = ("overview", "surface", "u", "v", "energy", "gradient", "series", "histogram", "branches")
FIGURES = (".png", ".pdf", ".svg")


def draw(
    source: str | os.PathLike[str] | Sequence[Mapping[str, Any]],
    kind: str | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    comm: Comm | None = None,
    **options: Any,
) -> Figure:
    """Draw a results file, a study's table or a study's rows, and return the matplotlib Figure.

    The options are the flags of `sgmpi plot`: times, of, swap_axes, log, xlim, ylim, clim,
    xlabel, ylabel, title, cmap, size and dpi. With `output`, also write a figure or a movie.

    Every rank that calls gets a Figure, and rank 0 alone writes. Collective only if `comm` is
    given: then its rank 0 writes, and all its ranks wait for the file and share any error.
    """
    if comm is None:
        return _draw(source, kind, output, overwrite, options, launcher_rank() == 0)
    with together(comm):
        return _draw(source, kind, output, overwrite, options, comm.rank == 0)


def _draw(
    source: Any, kind: Any, output: Any, overwrite: bool, given: dict[str, Any], writes: bool
) -> Figure:
    options, kind = read_options(given), "overview" if kind is None else kind
    if kind not in KINDS:
        raise CaseError(f"there is no --kind {show(kind)}. {suggest(str(kind), KINDS)}")
    path = None if isinstance(source, list | tuple) else _path(source, "a file, or a study's rows")
    has_frames = path is not None and is_results(path)
    target = None if output is None else _path(output, "the name of the file to write")
    suffix = target.suffix.lower() if target else FIGURES[0]
    if suffix not in (*FIGURES, *MOVIES):
        raise CaseError(
            f"cannot tell the format of {target}. End it in {', '.join(FIGURES + MOVIES)}"
        )
    if not has_frames and (options.times or suffix in MOVIES):
        raise CaseError(
            f"{path or 'a table'} is not a results file, so it has no frames. "
            "Leave out --times, and write a .png, .pdf or .svg file"
        )
    if target and writes:
        check_output(target, path, overwrite)
    if path and has_frames:
        return plot_run(path, target, kind, options, writes)
    return plot_table(path or source, target if writes else None, kind, options)


def _path(value: Any, wanted: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise CaseError(f"plot cannot use this {type(value).__name__}. Give {wanted}")
    return Path(os.path.expanduser(value))
