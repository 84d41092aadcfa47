"""The pictures of a movie, drawn one at a time on one scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

from matplotlib.figure import Figure

from sgmpi.plots.colours import add_colour_bar
from sgmpi.plots.fields import Field
from sgmpi.plots.finishing import finish, relabel
from sgmpi.plots.maps import Shot, draw_shot, grid_of_maps, scale_of
from sgmpi.plots.options import COLOUR_OPTIONS, Options
from sgmpi.plots.planes import plane_of
from sgmpi.plots.profiles import frame_profiles, look_of_layer
from sgmpi.plots.stacks import has_curves
from sgmpi.plots.style import new_figure
from sgmpi.plots.surfaces import draw_pair, side_by_side

_Scene = tuple[Figure, Callable[[int], None]]
"""A figure, and the function that draws a frame in it."""
_DPI = 130


class Movie:
    """One figure that shows the frames in turn. Each is read twice: for the scale, and to draw."""

    def __init__(
        self, fields: list[Field], frames: list[int], title: str, options: Options
    ) -> None:
        """Several `fields` are layers of a 2D stack, and get a map each."""
        self._fields, self.frames = fields, frames
        self._options = options = replace(options, dpi=options.dpi or _DPI)
        if fields[0].is_1d and has_curves(fields[0]):
            self.figure, self._draw = _profile_scene(fields[0], frames, title, options)
        else:
            self.figure, self._draw = _plane_scene(fields, frames, title, options)
        self.figure.set_dpi(options.dpi or _DPI)
        self.show(frames[0])
        finish(self.figure, options)
        for _ in range(2):  # The layout of axes with equal aspect is slow to settle.
            self.figure.draw_without_rendering()
        # Or the axes would shift with the width of the labels.
        self.figure.set_layout_engine("none")

    def show(self, frame: int) -> None:
        self._draw(frame)
        for axes, field in zip(self.figure.axes, cycle(self._fields)):
            axes.set_title(field.caption(frame))
            relabel(axes, self._options)


def _plane_scene(fields: list[Field], frames: list[int], title: str, options: Options) -> _Scene:
    """Set up a map for each field, or for sin(u/2) alone a surface beside its contours."""
    first, count = fields[0], len(fields)
    plane, surface = plane_of(first, options), None
    if first.name == "sine" and count == 1:
        figure, surface, contours = side_by_side(title, options)
        panels, columns = [contours], 1
    else:
        rows, columns, width, height = grid_of_maps(plane, count)
        size = max(columns * (width + 0.6) + 0.9, 4), rows * (height + 0.8)
        figure = new_figure(*size, title, options)
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    pictures = (plane.view(field[frame]) for field in fields for frame in frames)
    scale = scale_of(first, pictures, options)
    for axes in panels[columns - 1 :: columns]:
        add_colour_bar(axes, scale, first.label)

    def show(frame: int) -> None:
        for panel in figure.axes:
            for drawn in [*panel.images, *panel.collections]:
                drawn.remove()
        for axes, field in zip(panels, fields, strict=True):
            values = plane.view(field[frame])
            if surface:
                draw_pair((surface, axes), plane, values, scale, field.label)
            else:
                draw_shot(axes, plane, Shot(field, frame), values, scale)

    return figure, show


def _profile_scene(field: Field, frames: list[int], title: str, options: Options) -> _Scene:
    options.refuse(COLOUR_OPTIONS, "a movie of a 1D run, which shows a curve")
    figure = new_figure(5.5, 3.4, title, options)
    axes = figure.add_subplot()
    looks = map(look_of_layer, range(field.case.layers)) if field.is_layered else [{}]
    lines = [axes.plot([], [], **look)[0] for look in looks]
    frame_profiles(axes, field, (row for frame in frames for row in field[frame]), options)
    if field.is_layered:  # No place inside the panel is sure to stay free.
        figure.legend(loc="outside lower center", ncols=len(lines))
        for line in lines:
            line.set_label("")

    def show(frame: int) -> None:
        for line, values in zip(lines, field[frame], strict=True):
            line.set_data(*options.xy(field.x, values))

    return figure, show
