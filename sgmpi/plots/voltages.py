"""The voltage of each layer of a stack: against time, and averaged over the run's second half."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgmpi.case import Array
from sgmpi.plots.cells import draw_cells, thinned_rows
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import MOST_POINTS
from sgmpi.plots.options import AXES_OPTIONS, COLOUR_OPTIONS, Options
from sgmpi.plots.series import MOST_NAMED, Panel, draw_panel, named_panel, rows_of
from sgmpi.plots.style import new_figure
from sgmpi.plots.views import View


def voltages_figure(view: View, options: Options) -> Figure:
    picture = "--kind voltages, whose panels show different quantities"
    options.refuse(AXES_OPTIONS, picture, "For the curves alone, use --of layer_mean_v")
    if not _is_map(view):
        options.refuse(COLOUR_OPTIONS, "the voltages of a few layers, which are curves")
    figure = new_figure(8.4, 3.4, view.title, options)
    history, means = figure.subplots(1, 2, width_ratios=[3, 2])
    draw_voltage_history(history, view, options)
    draw_mean_voltages(means, view)
    return figure


def draw_voltage_history(axes: Any, view: View, options: Options) -> None:
    """Draw a curve for each layer, or a map if they are too many to tell apart."""
    run, label = view.run, "voltage (mean of $v$)"
    if not _is_map(view):
        curves = named_panel(view, "layer_mean_v").curves
        return draw_panel(axes, run.series["time"], Panel(label, curves), options)
    extremes = []

    def rows() -> Iterator[Array]:
        for block in rows_of(run, "layer_mean_v"):
            extremes.append([block.min(), block.max()])
            yield from block

    times, values = thinned_rows(run.series["time"], rows(), MOST_POINTS)
    scale, layers = colour_scale("v", [np.array(extremes)], options), run.case.layers
    draw_cells(axes, times, np.arange(float(layers)), values.T, scale)
    axes.set(xlabel="$t$", ylabel="layer", xlim=times[[0, -1]], ylim=(-0.5, layers - 0.5))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    add_colour_bar(axes, scale, label)


def draw_mean_voltages(axes: Any, view: View) -> None:
    """The gain of phase over the time gives the exact mean, however few the rows are."""
    run, time = view.run, view.run.series["time"]
    first = max(int(np.searchsorted(time, (time[0] + time[-1]) / 2, "right")) - 1, 0)
    if time.size > 1:
        phases = run.dataset("series/layer_mean_u")
        voltages = (phases[time.size - 1] - phases[first]) / (time[-1] - time[first])
    else:
        voltages = run.dataset("series/layer_mean_v")[0]
    layers = np.arange(run.case.layers)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.vlines(layers, 0, voltages, linewidth=0.8, alpha=0.5 * (layers.size <= 100))
    axes.plot(layers, voltages, "o", markersize=np.clip(100 / layers.size, 1, 5))
    axes.set(xlabel="layer", ylabel=f"mean voltage from $t$ = {time[first]:.6g}")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _is_map(view: View) -> bool:
    return view.run.case.layers > MOST_NAMED and len(view.run.saved.rows) > 1
