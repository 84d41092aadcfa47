"""A whole run on one page: the fields above, the series below."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.colours import add_colour_bar, colour_scale, is_signed, value_range
from sgmpi.plots.fields import Field
from sgmpi.plots.frames import spread
from sgmpi.plots.maps import Shot, draw_shot, draw_space_time
from sgmpi.plots.options import AXES_OPTIONS, Options
from sgmpi.plots.planes import Plane, plane_of
from sgmpi.plots.profiles import draw_profiles
from sgmpi.plots.series import draw_panel, series_panels
from sgmpi.plots.style import at_time, new_figure
from sgmpi.plots.views import View

WIDTH, _SERIES_HEIGHT = 12.5, 2.6
_MOST_TURNS = 12
_JUNCTION_WORDS = {"gradient": "field", "v": "voltage"}


def overview_figure(view: View, frames: list[int] | None, options: Options) -> Figure:
    picture = "the overview, whose panels show different quantities"
    options.refuse([*AXES_OPTIONS, "clim"], picture, "Pick one with --kind or --of")
    fields, run = _fields(view), view.run
    if view.dimensions == 1:
        figure, above, below = new_page(3.3, view.title, options)
        _draw_1d(above, view, fields, frames, options)
    else:
        frames = frames or spread(run.time.size, 4)
        plane = plane_of(fields[0])
        rows, columns, height = _grid_2d(plane, len(fields), len(frames))
        figure, above, below = new_page(rows * height, view.title, options)
        _draw_2d(above, plane, fields, frames, (rows, columns), options)
    panels = series_panels(view, view.is_running)
    for axes, panel in zip(below.subplots(1, 4), panels, strict=False):
        draw_panel(axes, run.series["time"], panel, options)
    return figure


def leading_field(view: View) -> str:
    """The field that says most about the run."""
    return "v" if view.run.u is None else "gradient" if view.is_running else "u"


def _fields(view: View) -> list[Field]:
    """u and the energy density, or a running junction's field and voltage, as the file allows."""
    run = view.run
    if view.is_running:
        saved = {"gradient": run.u, "v": run.v}
        fields = [view.field(name) for name in saved if saved[name] is not None]
        for field in fields:
            field.label = f"{_JUNCTION_WORDS[field.name]} {field.label}"
        return fields
    if run.u is None:
        return [view.field("v")]
    if run.v is None:
        return [view.field("u"), view.field("gradient")]
    try:
        return [view.field("u"), view.field("energy")]
    except CaseError:
        is_thin = run.case.output.window and run.case.dimensions == 2 and 1 in run.u.shape[-2:]
        cause = "the slope across the window" if is_thin else "a coefficient such as phi"
        logging.getLogger("sgmpi").info(f"{cause} is not at hand, so v replaces the energy density")
        return [view.field("u"), view.field("v")]


def new_page(height: float, title: str, options: Options) -> tuple[Figure, Any, Any]:
    """Return a figure, its part of this height for the fields, and its part for the series."""
    figure = new_figure(WIDTH, height + _SERIES_HEIGHT, title, options)
    parts: Any = figure.subfigures(2, 1, height_ratios=[height, _SERIES_HEIGHT])
    return figure, parts[0], parts[1]


def _draw_1d(
    part: Any, view: View, fields: list[Field], frames: list[int] | None, options: Options
) -> None:
    """Profiles, and space-time maps if the frames follow the motion."""
    count, is_running = view.run.time.size, view.is_running
    frames = frames or ([count - 1] if is_running else spread(count, 4))
    has_history = count > 1 and not view.skips_turns
    panels = iter(part.subplots(1, len(fields) + has_history, squeeze=False)[0])
    for field in fields[:1] if has_history else fields:
        draw_profiles(next(panels), field, frames, options)
    if is_running:
        options = replace(options, ylim=(_start_of_last_turns(view), None))
    for axes, field in zip(panels, fields, strict=False):
        draw_space_time(axes, field, "", options)
        axes.set_title(field.label)


def _start_of_last_turns(view: View) -> float:
    """Over more turns of the phase than `_MOST_TURNS`, a small map would blur the fluxons."""
    mean = view.phase_at_frames
    earlier = np.flatnonzero(np.abs(mean - mean[-1]) > 2 * math.pi * _MOST_TURNS)
    return float(view.run.time[earlier.max(initial=0)])


def _is_strip(plane: Plane) -> bool:
    return plane.shape < 0.4


def _grid_2d(plane: Plane, fields: int, frames: int) -> tuple[int, int, float]:
    """Rows, columns, and a row's height. Time runs down the page for strips, else across."""
    if _is_strip(plane) or frames == 1:
        rows, columns = frames, fields
    else:
        rows, columns = -(-frames // 4) * fields, min(frames, 4)
    width = WIDTH / columns - 1.25
    return rows, columns, min(width * plane.shape, 3) + 0.75


def _draw_2d(
    part: Any,
    plane: Plane,
    fields: list[Field],
    frames: list[int],
    grid: tuple[int, int],
    options: Options,
) -> None:
    """Each map has a range of its own, since a field may grow or fade by orders of magnitude."""
    rows, columns = grid
    for number, field in enumerate(fields):
        pictures = [field[frame] for frame in frames]
        signed = is_signed(field.name, *value_range(pictures))
        for place, (frame, values) in enumerate(zip(frames, pictures, strict=True)):
            if _is_strip(plane):
                cell = place * columns + number
            else:
                cell = number * (rows * columns // len(fields)) + place
            axes = part.add_subplot(rows, columns, cell + 1)
            low, high = value_range([values])
            # Centred on 0, a frame that stays far from 0 would be one flat colour.
            is_centred = signed and high - low > max(-low, high) / 2
            scale = colour_scale(field.name, [values], options, is_centred)
            draw_shot(axes, plane, Shot(field, frame), values, scale)
            axes.set_title(f"{field.label} at {at_time(field.time[frame])}")
            add_colour_bar(axes, scale, "")
