"""The chart of `sweep`: curves against one varied name, or a map over two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.case.messages import shorten
from sgmpi.errors import CaseError
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.maps import draw_cells
from sgmpi.plots.style import literal, new_figure
from sgmpi.plots.table import Table

_LABELS = {"mean_v": "mean of $v$ (voltage)", "energy": "energy at the end"}
_DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"marker": ">", "linestyle": "-"},
    "down": {"marker": "<", "linestyle": "--", "fillstyle": "none"},
}
_FEW, _MOST_CURVES = 6, 10


@dataclass(frozen=True)
class _Varied:
    """Each row's place along an axis. Values that are text count 0, 1, ... and have `ticks`."""

    name: str
    places: Array
    ticks: list[str] | None

    @classmethod
    def of(cls, table: Table, name: str) -> _Varied:
        if table.is_numeric(name):
            return cls(name, table.numbers(name, above=-np.inf), None)
        order = {text: place for place, text in enumerate(dict.fromkeys(table.texts(name)))}
        return cls(name, np.array([order[text] for text in table.texts(name)], float), list(order))

    @property
    def count(self) -> int:
        return np.unique(self.places).size

    def describe(self, row: int) -> str:
        place = self.places[row]
        return f"{self.name} = {self.ticks[int(place)] if self.ticks else format(place, '.10g')}"

    def label(self, axis: Any) -> None:
        axis.set_label_text(literal(self.name))
        if self.ticks:
            axis.set_ticks(range(len(self.ticks)), [literal(shorten(t)) for t in self.ticks])


def sweep_figure(table: Table, column: str) -> Figure:
    """`column` is mean_v or energy."""
    failed = np.array(table.words("status", ("complete", "failed"))) == "failed"
    values = np.where(failed, np.nan, table.numbers(column))
    if np.isnan(values).all():
        raise CaseError(f"no point has a value of {column}. Mend the case, and sweep again")
    directions = np.array(table.words("direction", tuple(_DIRECTIONS)))
    varied = _varied(table)
    if len(varied) == 2 and min(name.count for name in varied) > _FEW:
        return _maps(varied[0], varied[1], directions, values, column)
    # The last name is the one that --carry walks, so it wins a tie.
    along = max(reversed(varied), key=lambda name: (name.ticks is None, name.count))
    figure = new_figure(5.2, 3.7)
    axes = figure.add_subplot()
    _draw_curves(axes, along, [name for name in varied if name is not along], directions, values)
    if failed.any():
        foot: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "color": "C3",
            "label": "failed",
        }
        axes.plot(along.places[failed], np.full(failed.sum(), 0.02), "x", **foot)
    along.label(axes.xaxis)
    axes.set_ylabel(_LABELS[column])
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return figure


def _varied(table: Table) -> list[_Varied]:
    """Those with more than one value, if there are any."""
    names = table.names[table.index("point") + 1 : table.index("direction")]
    varied = [_Varied.of(table, name) for name in names if name]
    if not varied or table.index("mean_v") < table.index("direction"):
        raise CaseError(
            "the varied names are not between the columns point and direction. "
            "Keep the columns in the order that sweep wrote"
        )
    return [name for name in varied if name.count > 1] or varied[-1:]


def _draw_curves(
    axes: Any, along: _Varied, others: list[_Varied], directions: Any, values: Array
) -> None:
    families: dict[str, list[int]] = {}
    for row in np.lexsort([name.places for name in (along, *reversed(others))]):
        families.setdefault(", ".join(name.describe(row) for name in others), []).append(row)
    if len(families) > _MOST_CURVES:
        raise CaseError(
            f"{' and '.join(name.name for name in others)} would give {len(families)} curves, "
            f"and a chart holds {_MOST_CURVES}. Plot a table with only some of the rows"
        )
    both_ways = "down" in directions
    for number, (family, members) in enumerate(families.items()):
        for turn, (direction, look) in enumerate(_DIRECTIONS.items()):
            rows = [row for row in members if directions[row] == direction]
            label = ", ".join(filter(None, [family, direction * both_ways]))
            look = look if both_ways else {"marker": "o", "markersize": 3}
            look = look | {"color": f"C{number if others else turn}", "label": literal(label)}
            if rows:
                line = {"linestyle": "none", "markersize": 6} if along.ticks else {}
                axes.plot(along.places[rows], values[rows], **look | line)


def _maps(x: _Varied, y: _Varied, directions: Any, values: Array, column: str) -> Figure:
    """One for each direction. Failed and missing points stay grey."""
    ways = [direction for direction in _DIRECTIONS if direction in directions]
    figure = new_figure(4.4 * len(ways) + 1, 3.7)
    scale = colour_scale(column.removeprefix("mean_"), [values])
    low, high = scale.get_clim()
    if column == "mean_v" and abs(low) < 0.01 * high:
        # A square-root scale sets the region without voltage apart from small voltages.
        scale.set_norm(PowerNorm(0.5, low, high))
    (xs, columns), (ys, rows) = (np.unique(name.places, return_inverse=True) for name in (x, y))
    for place, direction in enumerate(ways, start=1):
        axes, chosen = figure.add_subplot(1, len(ways), place), directions == direction
        grid = np.full((ys.size, xs.size), np.nan)
        grid[rows[chosen], columns[chosen]] = values[chosen]
        draw_cells(axes, xs, ys, np.ma.masked_invalid(grid), scale)
        axes.set(facecolor="0.75", title=direction * (len(ways) > 1))
        x.label(axes.xaxis)
        y.label(axes.yaxis)
    add_colour_bar(axes, scale, _LABELS[column])
    return figure
