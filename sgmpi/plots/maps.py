"""Colour maps: of a 2D field over x and y, and of a 1D field over x and t."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.plots.cells import averaged_rows, draw_cells, is_even
from sgmpi.plots.colours import Scale, add_colour_bar, colour_scale
from sgmpi.plots.fields import MOST_POINTS, Field
from sgmpi.plots.options import Options
from sgmpi.plots.planes import Plane, plane_of
from sgmpi.plots.style import at_time, new_figure

_FEW_FRAMES = 100


def grid_of_maps(plane: Plane, count: int) -> tuple[int, int, float, float]:
    """Rows and columns for `count` maps, and the width and height of each in inches."""
    shape = plane.shape
    most = 1 if shape < 0.3 else 2 if shape < 0.6 else 3 if count > 4 else 4
    rows = -(-count // most)
    width = 5.5 if most == 1 else 3.6 if count == 1 or most == 2 else 2.1
    width = min(width, 4 / shape)
    return rows, -(-count // rows), width, width * shape


def _grid_within(size: tuple[float, float], shape: float, count: int) -> tuple[int, int]:
    """The rows and columns that give the largest maps in a figure of this size."""
    grids = [(-(-count // columns), columns) for columns in range(1, count + 1)]
    return max(grids, key=lambda g: min((size[0] - 1) / g[1], (size[1] / g[0] - 0.4) / shape))


def maps_figure(field: Field, frames: list[int], title: str, options: Options) -> Figure:
    """A map for each frame, all on one scale."""
    plane, count = plane_of(field, options), len(frames)
    rows, columns, width, height = grid_of_maps(plane, count)
    size = max(columns * (width + 0.15) + 1.3, 4), rows * (height + 0.35) + 0.4
    figure = new_figure(*size, title, options)
    if options.size:
        rows, columns = _grid_within(options.size, plane.shape, count)
    pictures = [plane.view(field[frame]) for frame in frames]
    scale = colour_scale(field.name, pictures, options)
    for place, (frame, values) in enumerate(zip(frames, pictures, strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        draw_map(axes, plane, values, scale)
        axes.set_title(at_time(field.time[frame]))
        if place % columns:
            axes.yaxis.label.set_visible(False)
            axes.tick_params(labelleft=False)
        if place + columns < count:
            axes.xaxis.label.set_visible(False)
            axes.tick_params(labelbottom=False)
        if (place + 1) % columns == 0:
            add_colour_bar(axes, scale, field.label)
    return figure


def draw_map(axes: Any, plane: Plane, values: Array, scale: Scale) -> None:
    draw_cells(axes, plane.x.points, plane.y.points, values, scale)
    plane.frame(axes)


@dataclass(frozen=True)
class History:
    """A 1D field over x and t. `values` are indexed [up, across], at the points `y` and `x`."""

    plane: Plane
    x: Array
    y: Array
    values: Array
    scale: Scale


def history_of(field: Field, options: Options, most: int = MOST_POINTS) -> History:
    """Reads each frame once, and keeps at most `most` rows, which are then means over time."""
    plane = plane_of(field, options)
    space, time = options.xy(plane.x, plane.y)
    extremes = np.array([np.inf, -np.inf])

    def rows() -> Iterator[Array]:
        for frame in range(field.time.size)[time.chosen]:
            row = field[frame][0, space.chosen]
            extremes[:] = min(extremes[0], row.min()), max(extremes[1], row.max())
            yield row

    times = time.points
    if times.size <= min(most, _FEW_FRAMES) or (times.size <= most and is_even(times)):
        values = np.array(list(rows()))
    else:
        times, values = averaged_rows(times, rows(), most)
    # On a scale of their own, what the means keep of a fast oscillation would look like a signal.
    scale = colour_scale(field.name, [extremes], options)
    x, y = options.xy(space.points, times)
    return History(plane, x, y, values.T if options.swap_axes else values, scale)


def draw_space_time(axes: Any, field: Field, bar_label: str, options: Options) -> None:
    history = history_of(field, options)
    draw_cells(axes, history.x, history.y, history.values, history.scale)
    history.plane.frame(axes, is_space=False)
    add_colour_bar(axes, history.scale, bar_label)
