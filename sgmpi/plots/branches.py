"""The I-V curve of a stack: its branches, and the voltage of each layer."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.plots.colours import Scale, add_colour_bar, colour_scale
from sgmpi.plots.options import Options
from sgmpi.plots.points import Coordinate, StudyPoints
from sgmpi.plots.style import new_figure
from sgmpi.plots.table import StudyTable, column_key

_RUNNING, _LEAST_VOLTAGE = 0.02, 1e-3
"""A layer runs if its voltage is above this share of the table's greatest, and above the second."""
_MOST_MARKED = 20
"""With more layers, their curves have no markers."""
_DARK_ENOUGH = 0.85
"""The part of the default colour map whose lines show on white."""


def layer_columns(table: StudyTable) -> list[str]:
    return [name for name in table.names if re.fullmatch(r"mean_v:\d+", column_key(name))]


def branches_figure(table: StudyTable, points: StudyPoints, options: Options) -> Figure:
    """The stack's whole voltage lies on one branch for each count of running layers."""
    options.refuse(["of", "clim"], "the branches of a stack")
    if not (columns := layer_columns(table)):
        raise CaseError("--kind branches needs the sweep of a stack, with its columns mean_v:0, …")
    voltages = np.column_stack([table.numbers(name) for name in columns])
    if np.isnan(voltages).all():
        raise CaseError("no point has a voltage. Mend the case, and run sweep again")
    along = max(reversed(points.varied), key=lambda name: (name.ticks is None, name.count))
    # The rows of one walk share all other values, and follow each other.
    is_joined = points.directions[1:] == points.directions[:-1]
    for name in points.varied:
        is_joined &= name is along or np.diff(name.places) == 0
    is_joined &= np.diff(table.numbers("point")) == 1
    figure = new_figure(9.4, 3.6, "", options)
    whole, each = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    _draw_branches(whole, along, voltages, is_joined, options)
    layers = [int(name.partition(":")[2]) for name in columns]
    _draw_layers(each, along, dict(zip(layers, voltages.T, strict=True)), is_joined, options)
    for axes, label in ((whole, "voltage of the whole stack"), (each, "voltage of each layer")):
        first, second = options.xy(axes.xaxis, axes.yaxis)
        along.label(first)
        second.set_label_text(label)
    return figure


def _draw_branches(
    axes: Any, along: Coordinate, voltages: Array, is_joined: Any, options: Options
) -> None:
    sizes = np.nan_to_num(np.abs(voltages))
    running = (sizes > max(_RUNNING * sizes.max(), _LEAST_VOLTAGE)).sum(axis=1)
    total = np.where(np.isnan(voltages).all(axis=1), np.nan, np.nansum(voltages, axis=1))
    scale = _counting(axes, voltages.shape[1], "layers with a voltage", options)
    places = np.column_stack(options.xy(along.places, total))
    is_joined = is_joined & (np.diff(running) == 0)
    segments = np.stack([places[:-1], places[1:]], axis=1)[is_joined]
    axes.add_collection(
        LineCollection(list(segments), colors=scale.to_rgba(running[1:][is_joined]))
    )
    for count in np.unique(running):
        axes.plot(*places[running == count].T, "o", markersize=3, color=scale.to_rgba(count))


def _draw_layers(
    axes: Any, along: Coordinate, voltages: dict[int, Array], is_joined: Any, options: Options
) -> None:
    scale, gaps = _counting(axes, max(voltages), "layer", options), np.flatnonzero(~is_joined) + 1
    is_marked = len(voltages) <= _MOST_MARKED or not is_joined.any()
    look = {"linewidth": 0.8, "marker": "o" * is_marked, "markersize": 2}
    for layer, values in voltages.items():
        line = (np.insert(part, gaps, np.nan) for part in options.xy(along.places, values))
        axes.plot(*line, color=scale.to_rgba(np.array([layer]))[0], **look)


def _counting(axes: Any, greatest: int, label: str, options: Options) -> Scale:
    """Return colours for the whole numbers up to this one, and give the panel their bar."""
    scale = colour_scale("table", [np.array([0, greatest + 1])], options)
    scale.set_clim(-0.5, greatest + 0.5)
    shades = np.linspace(0, 1 if options.cmap else _DARK_ENOUGH, greatest + 1)
    scale.set_cmap(ListedColormap(scale.get_cmap()(shades)))
    add_colour_bar(axes, scale, label)
    assert scale.colorbar
    scale.colorbar.set_ticks(MaxNLocator(integer=True, min_n_ticks=1))
    return scale
