"""The pictures of a movie, drawn one at a time on one scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from matplotlib.figure import Figure

from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import Field
from sgmpi.plots.finishing import finish, relabel
from sgmpi.plots.maps import draw_map, grid_of_maps
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.planes import plane_of
from sgmpi.plots.profiles import frame_profiles
from sgmpi.plots.style import at_time, new_figure
from sgmpi.plots.surfaces import draw_pair, side_by_side

_Scene = tuple[Figure, Callable[[int], None]]
"""A figure, and the function that draws a frame in it."""
_DPI = 130


class Movie:
    """One figure that shows the frames in turn. Each is read twice: for the scale, and to draw."""

    def __init__(self, field: Field, frames: list[int], title: str, options: Options) -> None:
        self._field, self.frames = field, frames
        self._options = options = replace(options, dpi=options.dpi or _DPI)
        scene = _profile_scene if field.is_1d else _plane_scene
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


def _plane_scene(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    """Set up a 2D field's movie: a surface beside its contours for sin(u/2), or else a map."""
    plane, surface = plane_of(field, options), None
    if field.name == "sine":
        figure, surface, axes = side_by_side(title, options)
    else:
        _, _, width, height = grid_of_maps(plane, 1)
        figure = new_figure(max(width + 1.5, 4), height + 0.8, title, options)
        axes = figure.add_subplot()
    scale = colour_scale(field.name, (plane.view(field[frame]) for frame in frames), options)
    add_colour_bar(axes, scale, field.label)

    def show(frame: int) -> None:
        for panel in figure.axes:
            for drawn in [*panel.images, *panel.collections]:
                drawn.remove()
        if surface:
            draw_pair((surface, axes), plane, plane.view(field[frame]), scale, field.label)
        else:
            draw_map(axes, plane, plane.view(field[frame]), scale)

    return figure, show


def _profile_scene(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    options.refuse(COLOUR_OPTIONS, "a movie of a 1D run, which shows a curve")
    figure = new_figure(5.5, 3.4, title, options)
    axes = figure.add_subplot()
    (line,) = axes.plot([], [])
    frame_profiles(axes, field, (field[frame][0] for frame in frames), options)
    return figure, lambda frame: line.set_data(*options.xy(field.x, field[frame][0]))
