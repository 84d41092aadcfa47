"""Colour maps: of a 2D field over x and y, and of a 1D field over x and t."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from sgmpi.case import Array, Case
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import MOST_POINTS, Field
from sgmpi.plots.frames import spread
from sgmpi.plots.style import at_time, new_figure

_THINNEST = 10
"""A domain that is longer than this many widths is stretched, or it would be drawn as a line."""


def box_shape(case: Case) -> float:
    """Height over width of a map."""
    true = (case.y.stop - case.y.start) / (case.x.stop - case.x.start)
    return min(max(true, 1 / _THINNEST), _THINNEST)


def grid_of_maps(case: Case, count: int) -> tuple[int, int, float, float]:
    """Rows and columns for `count` maps, and the width and height of each in inches."""
    shape = box_shape(case)
    most = 1 if shape < 0.3 else 2 if shape < 0.6 else 3 if count > 4 else 4
    rows = -(-count // most)
    width = 5.5 if most == 1 else 3.6 if count == 1 or most == 2 else 2.1
    width = min(width, 4 / shape)
    return rows, -(-count // rows), width, width * shape


def maps_figure(field: Field, frames: list[int], title: str) -> Figure:
    """A map for each frame, all on one scale."""
    rows, columns, width, height = grid_of_maps(field.case, len(frames))
    figure = new_figure(max(columns * (width + 0.6) + 0.9, 4), rows * (height + 0.75), title)
    pictures = [field[frame] for frame in frames]
    scale = colour_scale(field.name, pictures)
    for place, (frame, values) in enumerate(zip(frames, pictures, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, place)
        draw_map(axes, field, values, scale)
        axes.set_title(at_time(field.time[frame]))
        if place % columns == 0 or place == len(frames):
            add_colour_bar(axes, scale, field.label)
    return figure


def draw_map(axes: Any, field: Field, values: Array, scale: ScalarMappable) -> Any:
    image = draw_cells(axes, field.x, field.y, values, scale)
    label_plane(axes, field)
    return image


def label_plane(axes: Any, field: Field) -> None:
    x, y = field.case.x, field.case.y
    axes.set(xlabel="$x$", ylabel="$y$")
    # With a stride, the saved nodes may end short of the domain.
    axes.set_xlim(x.start, min(x.stop, _edges(field.x)[-1]))
    axes.set_ylim(y.start, min(y.stop, _edges(field.y)[-1]))
    if 1 / _THINNEST <= (y.stop - y.start) / (x.stop - x.start) <= _THINNEST:
        axes.set_aspect("equal")
    else:
        axes.set_box_aspect(box_shape(field.case))


def draw_cells(axes: Any, x: Array, y: Array, values: Array, scale: ScalarMappable) -> Any:
    """Each value fills the cell around its point. Points ascend, but need not be evenly spaced."""
    x_edges, y_edges = _edges(x), _edges(y)
    image = axes.pcolorfast(x_edges, y_edges, values, norm=scale.norm, cmap=scale.cmap)
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    return image


def space_time(field: Field) -> tuple[Array, Array]:
    """The times, and the values indexed [t, x], of a 1D field."""
    frames = spread(field.time.size, MOST_POINTS)
    return field.time[frames], np.array([field[frame][0] for frame in frames])


def draw_space_time(axes: Any, field: Field, bar_label: str) -> None:
    time, values = space_time(field)
    scale = colour_scale(field.name, [values])
    draw_cells(axes, field.x, time, values, scale)
    axes.set(xlabel="$x$", ylabel="$t$", xlim=field.x[[0, -1]], ylim=time[[0, -1]])
    add_colour_bar(axes, scale, bar_label)


def _edges(points: Array) -> Array:
    middles = (points[1:] + points[:-1]) / 2
    return np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
