"""The layers of a stack in one picture."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.plots.cells import draw_cells
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import Field
from sgmpi.plots.frames import MOST_PANELS, spread
from sgmpi.plots.maps import Shot, draw_shot, history_of, maps_figure, scale_of
from sgmpi.plots.options import AXES_OPTIONS, Options
from sgmpi.plots.overview import WIDTH, leading_field, new_page
from sgmpi.plots.planes import plane_of
from sgmpi.plots.profiles import draw_layer_profiles
from sgmpi.plots.series import draw_panel, series_panels
from sgmpi.plots.style import LAYER_DASHES, at_time, new_figure, new_panels
from sgmpi.plots.surfaces import surfaces_figure
from sgmpi.plots.views import View
from sgmpi.plots.voltages import draw_mean_voltages, draw_voltage_history

FEW_LAYERS = len(LAYER_DASHES)
"""Up to so many get a curve or a panel each. More are the rows of a map."""
_MOST_IN_A_MOVIE = 6


def layers_figure(view: View, name: str, frames: list[int] | None, options: Options) -> Figure:
    """Return the picture of a field in all layers, at these frames or at the usual ones."""
    count, layers = view.run.time.size, view.run.case.layers
    view = view.on_a_line() if name == "fluxons" else view
    chosen = frames or spread(count, 4)
    figure_of = surfaces_figure if name == "sine" else maps_figure
    if view.dimensions == 2:
        chosen = frames or ([count - 1] if name == "sine" else chosen)
        most = (5 if name == "sine" else MOST_PANELS) // len(chosen)
        fields = view.layer_fields(name, spread(layers, max(most, 2)))
        shots = [Shot(field, frame) for field in fields for frame in chosen]
        return figure_of(shots, view.title, options, len(chosen) if len(chosen) > 1 else None)
    field = view.field(name)
    if not has_curves(field):
        return figure_of([Shot(field, frame) for frame in chosen], view.title, options)
    if frames is None and count > 1:
        return _histories(view, name, options)
    figure, panels = new_panels(len(chosen), view.title, options)
    draw_layer_profiles(panels, field, chosen, options)
    return figure


def has_curves(field: Field) -> bool:
    """Return whether a field on a line is drawn as a curve for each layer that it shows."""
    return not field.is_layered or (field.case.layers <= FEW_LAYERS and field.name != "fluxons")


def movie_fields(view: View, name: str) -> tuple[View, list[Field]]:
    """Return the view that a movie of all layers has, and the Field of each of its panels."""
    view = view.on_a_line() if name == "fluxons" else view
    if view.dimensions < 2:
        return view, [view.field(name)]
    return view, view.layer_fields(name, spread(view.run.case.layers, _MOST_IN_A_MOVIE))


def _histories(view: View, name: str, options: Options) -> Figure:
    """Return a space-time map of each layer, all on one scale."""
    fields = view.layer_fields(name, list(range(view.run.case.layers)))
    histories = [history_of(field, options) for field in fields]
    scale = colour_scale(name, (history.extremes for history in histories), options)
    figure = new_figure(2.6 * len(fields) + 1.2, 3.8, view.title, options)
    panels: Any = figure.subplots(1, len(fields), sharey=True)
    for layer, (axes, history) in enumerate(zip(panels, histories, strict=True)):
        draw_cells(axes, history.x, history.y, history.values, scale)
        history.plane.frame(axes, is_space=False)
        axes.set_title(f"layer {layer}")
        axes.yaxis.label.set_visible(layer == 0)
    add_colour_bar(panels[-1], scale, fields[0].label)
    return figure


def stack_overview(view: View, frames: list[int] | None, options: Options) -> Figure:
    """Return the fluxon lattice and v at the last frame, above the layers' voltages.

    Of a 2D stack they are taken along a line, and some layers' maps stand between.
    """
    picture = "the overview, whose panels show different quantities"
    options.refuse([*AXES_OPTIONS, "clim"], picture, "Pick one with --kind or --of")
    run, frames = view.run, frames or [view.run.time.size - 1]
    if view.has_frames:
        maps = _maps_height(view)
        figure, above, below = new_page(len(frames) * (2.8 + maps), view.title, options)
        heights = ([2.8, maps] if maps else [2.8]) * len(frames)
        rows = iter(above.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0])
        line = view.on_a_line()
        names = ["fluxons" if view.has_fluxons else "u"] * (run.u is not None)
        fields = [line.field(name) for name in (*names, "gradient" if run.v is None else "v")]
        for frame in frames:
            _draw_across(next(rows), fields, frame, line.places if maps else [], options)
            if maps:
                _draw_some_layers(next(rows), view, frame, options)
        panels = below.subplots(1, 4)
    else:
        figure, panels = new_panels(4, view.title, options)
    draw_voltage_history(panels[0], view, options)
    draw_mean_voltages(panels[1], view)
    for axes, panel in zip(panels[2:], series_panels(view), strict=False):
        draw_panel(axes, run.series["time"], panel, options)
    return figure


def _draw_across(
    part: Any, fields: list[Field], frame: int, places: list[str], options: Options
) -> None:
    for axes, field in zip(part.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
        if has_curves(field):
            draw_layer_profiles([axes], field, [frame], options)
        else:
            plane, shot = plane_of(field), Shot(field, frame)
            values = field[frame]
            scale = scale_of(field, [values], options)
            draw_shot(axes, plane, shot, values, scale)
            axes.set_box_aspect(None)
            add_colour_bar(axes, scale, "")
        label = f"fluxons and {field.label}" if field.name == "fluxons" else field.label
        axes.set_title(f"{label} at {', '.join([*places, at_time(field.time[frame])])}")


def _maps_height(view: View) -> float:
    """Return the inches that a row of a 2D stack's maps takes, or 0 on a line."""
    if view.dimensions < 2:
        return 0.0
    shape = plane_of(view.layer_fields(leading_field(view), [0])[0]).shape
    return min((WIDTH / min(view.run.case.layers, FEW_LAYERS) - 0.9) * shape, 2.6) + 0.75


def _draw_some_layers(part: Any, view: View, frame: int, options: Options) -> None:
    fields = view.layer_fields(leading_field(view), spread(view.run.case.layers, FEW_LAYERS))
    pictures, plane = [field[frame] for field in fields], plane_of(fields[0])
    scale = scale_of(fields[0], pictures, options)
    panels = np.ravel(part.subplots(1, len(fields)))
    for axes, field, values in zip(panels, fields, pictures, strict=True):
        draw_shot(axes, plane, Shot(field, frame), values, scale)
        axes.set_title(f"{field.label} in {field.caption(frame)}")
    add_colour_bar(panels[-1], scale, "")
