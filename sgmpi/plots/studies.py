"""Which chart a study's table gets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.plots.convergence import convergence_figure
from sgmpi.plots.finishing import finish
from sgmpi.plots.options import Options
from sgmpi.plots.scaling import scaling_figure
from sgmpi.plots.spectra import spectrum_figure
from sgmpi.plots.style import save, styled
from sgmpi.plots.sweeps import sweep_figure, threshold_figure
from sgmpi.plots.table import StudyTable, read_study, table_of_rows

_CHARTS = {
    "converge": convergence_figure,
    "scale": scaling_figure,
    "spectrum": spectrum_figure,
    "spectrum --field": spectrum_figure,
    "sweep": sweep_figure,
    "threshold": threshold_figure,
}
_SWEEP_COLUMNS = {"v": "mean_v", "energy": "energy"}


def plot_table(
    source: Path | Sequence[Mapping[str, Any]], output: Path | None, kind: str, options: Options
) -> Figure:
    with styled():
        with located(str(source) if isinstance(source, Path) else "the rows"):
            table = read_study(source) if isinstance(source, Path) else table_of_rows(source)
            figure = finish(_figure(table, kind, options), options)
        if output:
            save(figure, output)
    return figure


def _figure(table: StudyTable, kind: str, options: Options) -> Figure:
    if table.study == "sweep" and kind in _SWEEP_COLUMNS:
        options.refuse(["of"], f"--kind {kind}", "Both pick a column: leave out one")
        return sweep_figure(table, replace(options, of=(_SWEEP_COLUMNS[kind],)))
    if table.study == "sweep" and kind in ("histogram", "branches"):
        return sweep_figure(table, options, kind)
    if kind != "overview":
        raise CaseError(f"a table of {table.study} has no --kind {kind}. Leave it out")
    return _CHARTS[table.study](table, options)
