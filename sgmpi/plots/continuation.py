"""The charts of `branch`: its curves with their unstable parts dashed, or only their folds."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.model.stability import STABLE
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.points import MOST_CURVES, Coordinate, families
from sgmpi.plots.style import label_axes, literal, new_panels
from sgmpi.plots.table import StudyTable, column_key

_LABELS = {
    "mean_u": "mean of $u$",
    "free_energy": "free energy",
    "omega_squared": r"lowest $\omega^2$",
}
_NOT_QUANTITIES = ("stable", "event", "status", "message")
_MARKERS = {"fold": "o", "bifurcation": "s"}


def continuation_figure(table: StudyTable, options: Options, kind: str = "overview") -> Figure:
    """Return a panel for each quantity. More branches than a chart holds give their folds."""
    options.refuse(COLOUR_OPTIONS, "a chart of curves")
    branches = _Branches(table)
    count = len(set(table.texts("point")))
    if kind == "overview" and count > MOST_CURVES:
        logging.getLogger("sgmpi").info("drawing the folds of the %d branches", count)
        kind = "folds"
    names = [table.column(name, branches.quantities) for name in options.of]
    names = names or [branches.walked if kind == "folds" else table.column("mean_u", table.names)]
    figure, panels = new_panels(len(names), "", options)
    for axes, name in zip(panels, names, strict=True):
        (branches.draw_folds if kind == "folds" else branches.draw_curves)(axes, name, options)
    return figure


class _Branches:
    def __init__(self, table: StudyTable) -> None:
        self._table, step = table, table.index("step")
        self.quantities = [
            name
            for name in table.names[step + 1 :]
            if name and column_key(name) not in _NOT_QUANTITIES
        ]
        if step < table.index("point") or table.index("omega_squared") < step + 2:
            raise CaseError(
                "the name that the branch follows does not stand after the column step. "
                "Keep the columns in the order that branch wrote"
            )
        self.walked = self.quantities[0]
        names = filter(None, table.names[table.index("point") + 1 : step])
        self._varied = [v for name in names if (v := Coordinate.of(table, name)).count > 1]
        self._events = np.array(table.words("event", ("", *_MARKERS)))
        order = np.lexsort([table.numbers(name, above=-1) for name in ("step", "point")])
        self._rows = order[np.isfinite(table.numbers(self.walked))[order]]
        if not self._rows.size:
            raise CaseError("no branch has a state. Mend the case, and run branch again")

    def draw_curves(self, axes: Any, name: str, options: Options) -> None:
        table, has_dashes = self._table, False
        points = np.column_stack(options.xy(table.numbers(self.walked), table.numbers(name)))
        lowest, steps = table.numbers("omega_squared"), table.numbers("step")
        for number, (family, rows) in enumerate(families(self._varied, self._rows).items()):
            # An event lies where ω² is 0, so the other end of a piece decides.
            is_stable = (lowest[rows][1:] + lowest[rows][:-1]) / 2 > STABLE
            is_joined = np.diff(steps[rows]) > 0
            solid, dashed = (_pieces(points[rows], is_joined & s) for s in (is_stable, ~is_stable))
            look = {"color": f"C{number}", "marker": "." if len(rows) == 1 else ""}
            axes.plot(*(solid if rows[1:] else points[rows]).T, label=literal(family), **look)
            if dashed.size:
                axes.plot(*dashed.T, linestyle="--", label="" if has_dashes else "unstable", **look)
                has_dashes = True
        for event, marker in _MARKERS.items():
            if (chosen := self._events == event).any():
                look = {"color": "black", "fillstyle": "full" if event == "fold" else "none"}
                axes.plot(*points[chosen].T, marker, label=event, **look)
        label_axes(axes, literal(self.walked), _label(name), options)

    def draw_folds(self, axes: Any, name: str, options: Options) -> None:
        rows = self._rows[self._events[self._rows] == "fold"]
        if not (self._varied and rows.size):
            cause = "no fold" if self._varied else "only one branch"
            raise CaseError(
                f"the folds are drawn against a name of --vary, and the table has {cause}. "
                f"Without --kind, a table of up to {MOST_CURVES} branches gives their curves"
            )
        along = max(reversed(self._varied), key=lambda name: (name.ticks is None, name.count))
        others, values = [v for v in self._varied if v is not along], self._table.numbers(name)
        groups = families(others, rows)
        # Branches often share a fold, so each family leaves a rim of the one before in view.
        sizes = np.linspace(2, 2 + min(len(groups), 6), len(groups))[::-1] if others else [3]
        for (family, members), size in zip(groups.items(), sizes, strict=True):
            places = options.xy(along.places[members], values[members])
            axes.plot(*places, "o", markersize=size, markeredgewidth=0, label=literal(family))
        first, second = options.xy(axes.xaxis, axes.yaxis)
        along.label(first)
        second.set_label_text(f"{_label(name)} at a fold")


def _label(name: str) -> str:
    return _LABELS.get(column_key(name), literal(name))


def _pieces(points: Array, is_drawn: NDArray[np.bool_]) -> Array:
    """Return the chosen pieces between neighbouring points as one line, with NaN in its gaps."""
    edges = np.flatnonzero(np.diff(is_drawn, prepend=False, append=False)).reshape(-1, 2)
    gap = np.full((1, 2), np.nan)
    return np.vstack([gap[:0], *(part for a, b in edges for part in (points[a : b + 1], gap))])
