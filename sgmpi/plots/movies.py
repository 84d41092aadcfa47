"""The pictures of a movie, drawn one at a time on one scale."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import Field
from sgmpi.plots.finishing import finish, relabel
from sgmpi.plots.maps import draw_map, grid_of_maps
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.outlines import Outline
from sgmpi.plots.planes import plane_of
from sgmpi.plots.profiles import frame_profiles
from sgmpi.plots.style import at_time, new_figure
from sgmpi.plots.surfaces import draw_pair, side_by_side

Pixels = NDArray[np.uint8]
"""Indexed [row from the top, column, red/green/blue]."""

_Scene = tuple[Figure, Callable[[int], None]]
_DPI = 130


class Movie:
    """One figure that shows the frames in turn. Reads each twice: for the scale, and to draw it."""

    def __init__(self, field: Field, frames: list[int], title: str, options: Options) -> None:
        self._field, self._frames = field, frames
        self._options = options = replace(options, dpi=options.dpi or _DPI)
        scene = _profile if field.is_1d else _surface if field.name == "sine" else _map
        self.figure, self._draw = scene(field, frames, title, options)
        self.figure.set_dpi(options.dpi or _DPI)
        self.show(frames[0])
        finish(self.figure, options)
        for _ in range(2):  # The layout of axes with equal aspect is slow to settle.
            self.figure.draw_without_rendering()
        # Or the axes would shift with the width of the labels.
        self.figure.set_layout_engine("none")

    def show(self, frame: int) -> None:
        self._draw(frame)
        for axes in self.figure.axes:
            axes.set_title(at_time(self._field.time[frame]))
            relabel(axes, self._options)

    def pictures(self) -> Iterator[Pixels]:
        canvas: Any = self.figure.canvas
        for frame in self._frames:
            self.show(frame)
            canvas.draw()
            yield np.array(canvas.buffer_rgba())[..., :3]


def _map(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    plane = plane_of(field, options)
    _, _, width, height = grid_of_maps(plane, 1)
    figure = new_figure(max(width + 1.5, 4), height + 0.8, title, options)
    axes, outline = figure.add_subplot(), Outline(field.case, plane, plane.view(field[frames[0]]))
    scale = colour_scale(field.name, (plane.view(field[frame]) for frame in frames), options)
    add_colour_bar(axes, scale, field.label)

    def show(frame: int) -> None:
        for drawn in [*axes.images, *axes.collections]:
            drawn.remove()
        draw_map(axes, plane, plane.view(field[frame]), scale, outline)

    return figure, show


def _surface(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    plane = plane_of(field, options)
    figure, surface, contours = side_by_side(title, options)
    outline = Outline(field.case, plane, plane.view(field[frames[0]]))
    scale = colour_scale(field.name, (plane.view(field[frame]) for frame in frames), options)
    add_colour_bar(contours, scale, field.label)

    def show(frame: int) -> None:
        for drawn in [*surface.collections, *contours.collections]:
            drawn.remove()
        draw_pair((surface, contours), plane, plane.view(field[frame]), scale, outline, field.label)

    return figure, show


def _profile(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    options.refuse(COLOUR_OPTIONS, "a movie of a 1D run, which shows a curve")
    figure = new_figure(5.5, 3.4, title, options)
    axes = figure.add_subplot()
    (line,) = axes.plot([], [])
    frame_profiles(axes, field, (field[frame][0] for frame in frames), options)
    return figure, lambda frame: line.set_data(*options.xy(field.x, field[frame][0]))
