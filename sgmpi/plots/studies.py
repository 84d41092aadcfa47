"""Which chart a study's table gets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.plots.branches import layer_columns
from sgmpi.plots.continuation import continuation_figure
from sgmpi.plots.convergence import convergence_figure
from sgmpi.plots.finishing import finish
from sgmpi.plots.options import Options
from sgmpi.plots.scaling import scaling_figure
from sgmpi.plots.spectra import spectrum_figure
from sgmpi.plots.style import save, styled
from sgmpi.plots.sweeps import sweep_figure, threshold_figure
from sgmpi.plots.table import StudyTable, column_key, read_study, table_of_rows

_CHARTS = {
    "branch": continuation_figure,
    "converge": convergence_figure,
    "scale": scaling_figure,
    "spectrum": spectrum_figure,
    "spectrum --field": spectrum_figure,
    "sweep": sweep_figure,
    "threshold": threshold_figure,
}
_SWEEP_COLUMNS = {"v": "mean_v", "energy": "energy"}

Table = Path | Sequence[Mapping[str, Any]]


def plot_table(source: Table, output: Path | None, kind: str, options: Options) -> Figure:
    with styled():
        figure = chart_of(source, kind, options)
        with located(_name_of(source)):
            finish(figure, options)
        if output:
            save(figure, output)
    return figure


def chart_of(source: Table, kind: str, options: Options) -> Figure:
    """Return the chart of a table, or of a study's rows, before its ranges and legends are set."""
    with located(_name_of(source)):
        table = read_study(source) if isinstance(source, Path) else table_of_rows(source)
        options.refuse(["cut", "mode"], "a study's table", "Pick a column with --of")
        if options.layer is not None:
            return _layer_figure(table, kind, options)
        return _figure(table, kind, options)


def _name_of(source: Table) -> str:
    return str(source) if isinstance(source, Path) else "the rows"


def _layer_figure(table: StudyTable, kind: str, options: Options) -> Figure:
    """Of a layer, a sweep's table holds the voltage."""
    if not (columns := layer_columns(table)):
        options.refuse(["layer"], "a table without the columns mean_v:0, … of a stack's sweep")
    if kind not in ("overview", "v", "histogram") or options.of not in ((), ("mean_v",)):
        raise CaseError("in a table, --layer picks a layer's voltage. Leave out --kind and --of")
    if (name := f"mean_v:{options.layer}") not in map(column_key, columns):
        ends = f"{columns[0]} to {columns[-1]}"
        raise CaseError(f"--layer: there is no layer {options.layer}. The table has {ends}")
    return _figure(table, "overview" if kind == "v" else kind, replace(options, of=(name,)))


def _figure(table: StudyTable, kind: str, options: Options) -> Figure:
    if table.study == "sweep" and kind in _SWEEP_COLUMNS:
        options.refuse(["of"], f"--kind {kind}", "Both pick a column: leave out one")
        return sweep_figure(table, replace(options, of=(_SWEEP_COLUMNS[kind],)))
    if table.study == "sweep" and kind in ("histogram", "branches"):
        return sweep_figure(table, options, kind)
    if table.study == "branch" and kind == "folds":
        return continuation_figure(table, options, kind)
    if kind != "overview":
        raise CaseError(f"a table of {table.study} has no --kind {kind}. Leave it out")
    return _CHARTS[table.study](table, options)
