"""The pictures of a movie, drawn one at a time on one scale."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sgmpi.plots.colours import add_colour_bar, colour_scale, value_range
from sgmpi.plots.fields import Field
from sgmpi.plots.maps import draw_map, grid_of_maps
from sgmpi.plots.profiles import label_profile
from sgmpi.plots.style import at_time, new_figure
from sgmpi.plots.surfaces import draw_pair, side_by_side

Pixels = NDArray[np.uint8]
"""Indexed [row from the top, column, red/green/blue]."""

_Scene = tuple[Figure, Callable[[int], None]]
_DPI = 130


def movie_pictures(field: Field, frames: list[int], title: str) -> Iterator[Pixels]:
    """Reads every frame twice: first for the scale, and then to draw it."""
    scene = _profile if field.is_1d else _surface if field.name == "sine" else _map
    figure, show = scene(field, frames, title)
    figure.set_dpi(_DPI)
    canvas: Any = figure.canvas
    show(frames[0])
    for _ in range(2):  # The layout of axes with equal aspect is slow to settle.
        figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or the axes would shift with the width of the labels.
    for frame in frames:
        show(frame)
        canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]


def _map(field: Field, frames: list[int], title: str) -> _Scene:
    _, _, width, height = grid_of_maps(field.case, 1)
    figure = new_figure(max(width + 1.5, 4), height + 0.8, title)
    axes = figure.add_subplot()
    scale = colour_scale(field.name, (field[frame] for frame in frames))
    add_colour_bar(axes, scale, field.label)

    def show(frame: int) -> None:
        for image in list(axes.images):
            image.remove()
        draw_map(axes, field, field[frame], scale)
        axes.set_title(at_time(field.time[frame]))

    return figure, show


def _surface(field: Field, frames: list[int], title: str) -> _Scene:
    figure, surface, contours = side_by_side(title)
    scale = colour_scale(field.name, (field[frame] for frame in frames))
    add_colour_bar(contours, scale, field.label)

    def show(frame: int) -> None:
        for drawn in [*surface.collections, *contours.collections]:
            drawn.remove()
        draw_pair(surface, contours, field, frame, field[frame], scale)

    return figure, show


def _profile(field: Field, frames: list[int], title: str) -> _Scene:
    figure = new_figure(5.5, 3.4, title)
    axes = figure.add_subplot()
    (line,) = axes.plot(field.x, field[frames[0]][0])
    label_profile(axes, field, *value_range(field[frame] for frame in frames))

    def show(frame: int) -> None:
        line.set_ydata(field[frame][0])
        axes.set_title(at_time(field.time[frame]))

    return figure, show
