"""A field as a surface and as contours, the way the paper draws sin(u/2)."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgmpi.case import Array
from sgmpi.plots.colours import Scale, add_colour_bar, colour_scale
from sgmpi.plots.fields import Field
from sgmpi.plots.frames import spread
from sgmpi.plots.maps import Shot, history_of
from sgmpi.plots.options import Options
from sgmpi.plots.planes import Plane, plane_of
from sgmpi.plots.style import new_figure

_MOST_POINTS = 121
"""Along each axis of a surface, since matplotlib draws its facets one by one."""


def surfaces_figure(
    shots: list[Shot], title: str, options: Options, across: int | None = None
) -> Figure:
    """Return for each shot a surface with its contours below it, all on one scale."""
    field = shots[0].field
    plane = plane_of(field, options)
    pictures = [plane.view(shot.field[shot.frame]) for shot in shots]
    scale = colour_scale(field.name, pictures, options)
    if len(shots) == 1:
        figure, surface, contours = side_by_side(title, options)
        pairs, columns = [(surface, contours)], 1
    else:
        rows = -(-len(shots) // min(across or 5, 5))
        columns = -(-len(shots) // rows)
        figure = new_figure(2.9 * columns + 0.8, 5.5 * rows, title, options)
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[1.1, 1] * rows)
        pairs = [
            (
                figure.add_subplot(grid[2 * row, column], projection="3d"),
                figure.add_subplot(grid[2 * row + 1, column]),
            )
            for row, column in (divmod(place, columns) for place in range(len(shots)))
        ]
    for place, (shot, values) in enumerate(zip(shots, pictures, strict=True)):
        draw_pair(pairs[place], plane, values, scale, field.label)
        for axes in pairs[place]:
            axes.set_title(shot.field.caption(shot.frame))
        if (place + 1) % columns == 0 or place == len(shots) - 1:
            add_colour_bar(pairs[place][1], scale, field.label)
    return figure


def space_time_surface(field: Field, title: str, options: Options) -> Figure:
    figure, surface, contours = side_by_side(title, options)
    coarse, fine = history_of(field, options, _MOST_POINTS), history_of(field, options)
    draw_surface(surface, coarse.x, coarse.y, coarse.values, fine.scale, field.label)
    _draw_contours(contours, fine.x, fine.y, fine.values, fine.scale)
    for axes in (surface, contours):
        fine.plane.frame(axes, is_space=False)
    add_colour_bar(contours, fine.scale, field.label)
    return figure


def side_by_side(title: str, options: Options) -> tuple[Figure, Any, Any]:
    figure = new_figure(8.4, 3.6, title, options)
    grid = figure.add_gridspec(1, 2, width_ratios=[1.2, 1])
    return figure, figure.add_subplot(grid[0], projection="3d"), figure.add_subplot(grid[1])


def draw_pair(pair: tuple[Any, Any], plane: Plane, values: Array, scale: Scale, label: str) -> None:
    """A surface in the first axes, and contours in the second."""
    x, y = plane.x.points, plane.y.points
    draw_surface(pair[0], x, y, values, scale, label, plane.shape)
    plane.frame(pair[0], is_space=False)
    _draw_contours(pair[1], x, y, values, scale)
    plane.frame(pair[1])


def draw_surface(
    axes: Any, x: Array, y: Array, values: Array, scale: Scale, label: str, shape: float = 1.0
) -> None:
    """`shape` is the depth of the box over its width."""
    columns, rows = spread(x.size, _MOST_POINTS), spread(y.size, _MOST_POINTS)
    x, y, values = x[columns], y[rows], values[np.ix_(rows, columns)]
    look = {"linewidth": 0, "antialiased": False, "shade": False}
    heights = np.nan_to_num(values, nan=scale.get_clim()[0]).clip(*scale.get_clim())
    surface = axes.plot_surface(*np.meshgrid(x, y), heights, rstride=1, cstride=1, **look)
    colours = _lit_colours(values, scale).reshape(-1, 3)
    is_shown = ~np.isnan(colours).any(axis=1, keepdims=True)  # A region's outside stays blank.
    surface.set_facecolor(np.hstack([np.nan_to_num(colours), is_shown]))
    surface.set_rasterized(True)  # As vectors, each would add several MB to a PDF file.
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], zlim=scale.get_clim())
    shape = min(max(shape, 0.6), 1 / 0.6)
    axes.set_box_aspect((1, shape, 0.65 * shape**0.5), zoom=0.92)
    axes.view_init(elev=30, azim=-125)
    for axis, name in ((axes.xaxis, "$x$"), (axes.yaxis, "$y$"), (axes.zaxis, label)):
        # Without the lowest tick of y, the labels of x and y do not meet at the near corner.
        prune = "both" if axis is axes.yaxis else None
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], prune=prune))
        axis.set_pane_color((1, 1, 1, 0))
        axis.set_rotate_label(False)
        axis.set_label_text(name, rotation=90 if axis is axes.zaxis and len(name) > 3 else 0)
        axis.labelpad = -2
    axes.tick_params(pad=-1, labelsize=8)


def _lit_colours(values: Array, scale: Scale) -> Array:
    """Of each facet, darker where it faces away from a light on the left."""
    height = np.asarray(scale.norm(values))
    middles = (values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]) / 4
    slope_x = np.diff(height[1:] + height[:-1], axis=1) * height.shape[1] / 2
    slope_y = np.diff(height[:, 1:] + height[:, :-1], axis=0) * height.shape[0] / 2
    facing = (0.7 * slope_x + 0.1 * slope_y + 0.7) / np.sqrt(1 + slope_x**2 + slope_y**2)
    light = 0.7 + 0.35 * facing  # Below 1 where it is flat, so that white shows on the page.
    return np.clip(scale.to_rgba(middles)[..., :3] * light[..., None], 0, 1)


def _draw_contours(axes: Any, x: Array, y: Array, values: Array, scale: Scale) -> None:
    low, high = scale.get_clim()
    # Half a step off the ends, where a flat part of the field would draw its round-off.
    levels = low + (np.arange(20) + 0.5) * (high - low) / 20
    levels = levels[(levels > np.nanmin(values)) & (levels < np.nanmax(values))]
    if levels.size:
        axes.contour(x, y, values, levels, cmap=scale.cmap, norm=scale.norm, linewidths=0.8)
