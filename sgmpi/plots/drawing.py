"""`draw`, which is both the command `plot` and the function `sgmpi.plot`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sgmpi.case.messages import show, suggest
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import Comm, launcher_rank, together
from sgmpi.output.naming import check_output
from sgmpi.output.results import is_results
from sgmpi.plots.encoders import MOVIES
from sgmpi.plots.finishing import finish
from sgmpi.plots.options import Options, read_options
from sgmpi.plots.overlays import MOST_FILES, options_for_one, overlay
from sgmpi.plots.runs import curves_of_run, joint_title, plot_run
from sgmpi.plots.studies import Table, chart_of, plot_table
from sgmpi.plots.style import save, styled

KINDS = (
    *("overview", "surface", "u", "v", "energy", "gradient", "series", "fluxons", "voltages"),
    *("histogram", "branches", "folds"),
)
FIGURES = (".png", ".pdf", ".svg")

Source = str | os.PathLike[str] | Sequence[Mapping[str, Any]]


def draw(
    source: Source | Sequence[Source],
    kind: str | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    comm: Comm | None = None,
    **options: Any,
) -> Figure:
    """Draw a results file, a study's table or a study's rows, and return the matplotlib Figure.

    The curves of a list of those are laid over each other. The options are the flags of
    `sgmpi plot`: times, of, layer, mode, cut, swap_axes, log, xlim, ylim, clim, xlabel, ylabel,
    title, cmap, size and dpi. With `output`, also write a figure or a movie.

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
    sources = _sources(source)
    runs = [path for path in sources if isinstance(path, Path) and is_results(path)]
    target = None if output is None else _path(output, "the name of the file to write")
    suffix = target.suffix.lower() if target else FIGURES[0]
    if suffix not in (*FIGURES, *MOVIES):
        raise CaseError(
            f"cannot tell the format of {target}. End it in {', '.join(FIGURES + MOVIES)}"
        )
    for table in (source for source in sources if source not in runs):
        if options.times or suffix in MOVIES:
            raise CaseError(
                f"{table if isinstance(table, Path) else 'a table'} is not a results file, so it "
                "has no frames. Leave out --times, and write a .png, .pdf or .svg file"
            )
    if len(sources) > 1 and suffix in MOVIES:
        raise CaseError("a movie shows one run. Give one file, or write a .png, .pdf or .svg file")
    for source in sources if target and writes else ():
        assert target
        check_output(target, source if isinstance(source, Path) else None, overwrite)
    if len(sources) > 1:
        return _draw_together(sources, runs, target if writes else None, kind, options)
    if runs:
        return plot_run(runs[0], target, kind, options, writes)
    return plot_table(sources[0], target if writes else None, kind, options)


def _draw_together(
    sources: list[Table], runs: list[Path], output: Path | None, kind: str, options: Options
) -> Figure:
    each, title = options_for_one(options), joint_title(runs, options)
    with styled():
        figures = [
            curves_of_run(source, kind, each)
            if isinstance(source, Path) and source in runs
            else chart_of(source, kind, each)
            for source in sources
        ]
        figure = finish(overlay(figures, _names(sources), title, options), options)
        if output:
            save(figure, output)
    return figure


def _sources(source: Any) -> list[Table]:
    """Return each file and each study's rows. A list of anything but rows holds several."""
    items = [source]
    if isinstance(source, list | tuple) and source and not isinstance(source[0], Mapping):
        items = list(source)
    if len(items) > MOST_FILES:
        raise CaseError(f"a chart holds the curves of {MOST_FILES} files, not of {len(items)}")
    wanted = "a file, a study's rows, or a list of those"
    return [item if isinstance(item, list | tuple) else _path(item, wanted) for item in items]


def _names(sources: list[Table]) -> list[str]:
    """Return the shortest names that tell the files apart. Rows are numbered."""
    for name_of in (attrgetter("stem"), attrgetter("name"), str):
        names = [
            name_of(source) if isinstance(source, Path) else f"rows {number}"
            for number, source in enumerate(sources, start=1)
        ]
        if len(set(names)) == len(names):
            break
    return names


def _path(value: Any, wanted: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise CaseError(f"plot cannot use this {type(value).__name__}. Give {wanted}")
    return Path(os.path.expanduser(value))
