"""Quantities over a study's points: curves against one varied name, or maps over two."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from sgmpi.plots.cells import cell_edges, draw_cells
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.options import COLOUR_OPTIONS, OPEN, Options, closed
from sgmpi.plots.points import Quantity, StudyPoints, families
from sgmpi.plots.style import literal, new_figure, new_panels

DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"linestyle": "-"},
    "down": {"linestyle": "--", "fillstyle": "none"},
}
_FEW = 6
"""A name with no more values than this gives a curve for each, not an axis of a map."""


def points_figure(points: StudyPoints, quantities: list[Quantity], options: Options) -> Figure:
    """A panel for each quantity."""
    if len(points.varied) == 2 and min(name.count for name in points.varied) > _FEW:
        return _maps(points, quantities, options)
    options.refuse(COLOUR_OPTIONS, "a chart of curves")
    figure, panels = new_panels(len(quantities), "", options)
    for axes, quantity in zip(panels, quantities, strict=True):
        _draw_curves(axes, points, quantity, options)
    return figure


def _draw_curves(axes: Any, points: StudyPoints, quantity: Quantity, options: Options) -> None:
    # The last name is the one that --carry walks, so it wins a tie.
    along = max(reversed(points.varied), key=lambda name: (name.ticks is None, name.count))
    others = [name for name in points.varied if name is not along]
    both_ways = "down" in points.directions
    groups = families(others, along.places.argsort(kind="stable"))
    for number, (family, members) in enumerate(groups.items()):
        for turn, (direction, dashes) in enumerate(DIRECTIONS.items()):
            rows = [row for row in members if points.directions[row] == direction]
            label = ", ".join(filter(None, [family, direction * both_ways]))
            look = {"color": f"C{number if others else turn}", "marker": "o", "markersize": 3}
            if both_ways:
                look |= dashes | {"marker": options.xy("><", "^v")[0][turn], "markersize": 4}
            if along.ticks:
                look |= {"linestyle": "none", "markersize": 6}
            if rows:
                line = options.xy(along.places[rows], quantity.values[rows])
                axes.plot(*line, label=literal(label), **look)
            if rows and quantity.bars:
                ends = np.column_stack(
                    [end[rows] for end in quantity.bars] + [[np.nan] * len(rows)]
                )
                bars = options.xy(along.places[rows].repeat(3), ends.ravel())
                axes.plot(*bars, color=look["color"], linewidth=0.8)
    if quantity.note:
        look = {"color": "0.2" if others else "C0", "markersize": 8, "label": quantity.note}
        axes.plot([], [], options.xy("|", "_")[0], **look)
    foot = axes.get_yaxis_transform() if options.swap_axes else axes.get_xaxis_transform()
    for number, (label, marked) in enumerate(quantity.marks.items()):
        if marked.any():
            places = options.xy(along.places[marked], np.full(marked.sum(), 0.02))
            axes.plot(
                *places, "x+"[number], transform=foot, color=("C3", "0.2")[number], label=label
            )
    first, second = options.xy(axes.xaxis, axes.yaxis)
    along.label(first)
    second.set_label_text(quantity.label)
    if along.count == 1 and not along.ticks:
        first.set_ticks(along.places[:1])


def _maps(points: StudyPoints, quantities: list[Quantity], options: Options) -> Figure:
    """A row for each quantity, and in it a map for each direction. Missing points stay grey."""
    if len(quantities) > 1:
        options.refuse(["clim"], "maps of different quantities", "Pick one with --of")
    x, y = options.xy(*points.varied)
    ways = [direction for direction in DIRECTIONS if direction in points.directions]
    figure = new_figure(4.4 * len(ways) + 1, 3.7 * len(quantities), "", options)
    (xs, columns), (ys, rows) = (np.unique(name.places, return_inverse=True) for name in (x, y))
    xlim = closed(options.xlim, cell_edges(xs)[[0, -1]], "xlim")
    ylim = closed(options.ylim, cell_edges(ys)[[0, -1]], "ylim")
    panels = figure.subplots(len(quantities), len(ways), squeeze=False)
    for quantity, row in zip(quantities, panels, strict=True):
        scale = colour_scale("table", [quantity.values], options)
        low, high = scale.get_clim()
        if quantity.name == "mean_v" and abs(low) < 0.01 * high and options.clim == OPEN:
            # A square-root scale sets the region without voltage apart from small voltages.
            scale.set_norm(PowerNorm(0.5, low, high))
        for axes, direction in zip(row, ways, strict=True):
            grid, chosen = np.full((ys.size, xs.size), np.nan), points.directions == direction
            grid[rows[chosen], columns[chosen]] = quantity.values[chosen]
            draw_cells(axes, xs, ys, np.ma.masked_invalid(grid), scale)
            x.label(axes.xaxis)
            y.label(axes.yaxis)
            axes.set(facecolor="0.75", title=direction * (len(ways) > 1), xlim=xlim, ylim=ylim)
        add_colour_bar(row[-1], scale, quantity.label)
    return figure
