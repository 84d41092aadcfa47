"""Colour maps: of a 2D field over x and y, and of a 1D field over x and either t or the layers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sgmpi.case import Array
from sgmpi.plots.cells import draw_cells, thinned_rows
from sgmpi.plots.colours import Scale, add_colour_bar, colour_scale
from sgmpi.plots.fields import MOST_POINTS, Field
from sgmpi.plots.fluxons import mark_fluxons
from sgmpi.plots.options import Options
from sgmpi.plots.planes import Plane, in_region, plane_of
from sgmpi.plots.style import new_figure

_MOST_ACROSS = 6


class Shot(NamedTuple):
    """What one panel shows."""

    field: Field
    frame: int


def grid_of_maps(plane: Plane, count: int) -> tuple[int, int, float, float]:
    """Rows and columns for `count` maps, and the width and height of each in inches."""
    shape = plane.shape
    most = 1 if shape < 0.3 else 2 if shape < 0.6 else 3 if count > 4 else 4
    rows = -(-count // most)
    width = 5.5 if most == 1 else 3.6 if count == 1 or most == 2 else 2.1
    if plane.field.is_layered and not plane.is_swapped:  # Each layer needs some height.
        width = 6.0 if count == 1 else 5.0
    width = min(width, 4 / shape)
    return rows, -(-count // rows), width, width * shape


def _grid_within(size: tuple[float, float], shape: float, count: int) -> tuple[int, int]:
    """The rows and columns that give the largest maps in a figure of this size."""
    grids = [(-(-count // columns), columns) for columns in range(1, count + 1)]
    return max(grids, key=lambda g: min((size[0] - 1) / g[1], (size[1] / g[0] - 0.4) / shape))


def maps_figure(
    shots: list[Shot], title: str, options: Options, across: int | None = None
) -> Figure:
    """Return a map for each shot, all on one scale. So many stand `across`, if there is room."""
    field, count = shots[0].field, len(shots)
    plane = plane_of(field, options)
    rows, columns, width, height = grid_of_maps(plane, count)
    if across and across <= _MOST_ACROSS:
        width = min(width, 12 / across)
        rows, columns, height = count // across, across, width * plane.shape
    size = max(columns * (width + 0.15) + 1.3, 4), rows * (height + 0.35) + 0.4
    figure = new_figure(*size, title, options)
    if options.size:
        rows, columns = _grid_within(options.size, plane.shape, count)
    pictures = [plane.view(shot.field[shot.frame]) for shot in shots]
    scale = scale_of(field, pictures, options)
    for place, (shot, values) in enumerate(zip(shots, pictures, strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        draw_shot(axes, plane, shot, values, scale)
        axes.set_title(shot.field.caption(shot.frame))
        if place % columns:
            axes.yaxis.label.set_visible(False)
            axes.tick_params(labelleft=False)
        if place + columns < count:
            axes.xaxis.label.set_visible(False)
            axes.tick_params(labelbottom=False)
        if (place + 1) % columns == 0:
            add_colour_bar(axes, scale, field.label)
    return figure


def scale_of(field: Field, pictures: Iterable[Array], options: Options) -> Scale:
    """Return the colours for these pictures. The current in a fluxon lattice gets all its range."""
    shown = [np.array([-1.0, 1.0])] if field.name == "fluxons" else pictures
    return colour_scale(field.name, shown, options, signed=field.name == "mode")


def draw_shot(axes: Any, plane: Plane, shot: Shot, values: Array, scale: Scale) -> None:
    """`values` are what the plane shows of the shot."""
    draw_cells(axes, plane.x.points, plane.y.points, values, scale)
    if shot.field.name == "fluxons":
        mark_fluxons(axes, plane, shot.field.unfolded(shot.frame))
    plane.frame(axes)


@dataclass(frozen=True)
class History:
    """A 1D field over x and t. `values` are indexed [up, across], at the points `y` and `x`."""

    plane: Plane
    x: Array
    y: Array
    values: Array
    extremes: Array
    """The least and the greatest value before any averaging over time."""
    scale: Scale


def history_of(field: Field, options: Options, most: int = MOST_POINTS) -> History:
    """Reads each frame once, and keeps at most `most` rows, which are then means over time."""
    plane = plane_of(field, options)
    space, time = options.xy(plane.x, plane.y)
    extremes = np.array([np.inf, -np.inf])

    def rows() -> Iterator[Array]:
        for frame in range(field.time.size)[time.chosen]:
            row = in_region(field[frame][0, space.chosen])
            extremes[:] = min(extremes[0], np.nanmin(row)), max(extremes[1], np.nanmax(row))
            yield row

    times, values = thinned_rows(time.points, rows(), most)
    # On a scale of their own, what the means keep of a fast oscillation would look like a signal.
    scale = colour_scale(field.name, [extremes], options)
    x, y = options.xy(space.points, times)
    return History(plane, x, y, values.T if options.swap_axes else values, extremes, scale)


def draw_space_time(axes: Any, field: Field, bar_label: str, options: Options) -> None:
    history = history_of(field, options)
    draw_cells(axes, history.x, history.y, history.values, history.scale)
    history.plane.frame(axes, is_space=False)
    add_colour_bar(axes, history.scale, bar_label)
