"""Which chart a study's table gets."""

from __future__ import annotations

from pathlib import Path

from sgmpi.case.messages import located
from sgmpi.errors import CaseError
from sgmpi.plots.convergence import convergence_figure
from sgmpi.plots.scaling import scaling_figure
from sgmpi.plots.style import save, styled
from sgmpi.plots.sweeps import sweep_figure
from sgmpi.plots.table import read_study

_SWEEP_COLUMNS = {"overview": "mean_v", "v": "mean_v", "energy": "energy"}


def plot_table(path: Path, output: Path, kind: str = "overview") -> None:
    with styled():
        with located(str(path)):
            table = read_study(path)
            if table.study == "sweep" and kind in _SWEEP_COLUMNS:
                figure = sweep_figure(table, _SWEEP_COLUMNS[kind])
            elif kind != "overview":
                raise CaseError(f"a table of {table.study} has no --kind {kind}. Leave it out")
            else:
                figure = (scaling_figure if table.study == "scale" else convergence_figure)(table)
        save(figure, output)
