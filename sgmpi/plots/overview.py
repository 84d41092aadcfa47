"""A whole run on one page: the fields above, the series below."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.output.results import StoredRun
from sgmpi.plots.colours import add_colour_bar, colour_scale
from sgmpi.plots.fields import Field
from sgmpi.plots.frames import spread
from sgmpi.plots.maps import box_shape, draw_map, draw_space_time
from sgmpi.plots.profiles import draw_profiles
from sgmpi.plots.series import series_panels
from sgmpi.plots.style import at_time, new_figure

_WIDTH, _SERIES_HEIGHT = 12.5, 2.6


def overview_figure(run: StoredRun, path: Path, frames: list[int] | None, title: str) -> Figure:
    fields = _fields(run, path)
    frames = frames or spread(run.time.size, 4)
    if run.case.dimensions == 1:
        figure, above, below = _page(3.3, title)
        _draw_1d(above, fields, frames)
    else:
        rows, columns, height = _grid_2d(fields, len(frames))
        figure, above, below = _page(rows * height, title)
        _draw_2d(above, fields, frames, rows, columns)
    for axes, draw in zip(below.subplots(1, 4), series_panels(run), strict=False):
        draw(axes, run)
    return figure


def _fields(run: StoredRun, path: Path) -> list[Field]:
    """u and the energy density, or the best that the file allows."""
    if run.u is None:
        return [Field(run, path, "v")]
    if run.v is None:
        return [Field(run, path, "u"), Field(run, path, "gradient")]
    try:
        return [Field(run, path, "u"), Field(run, path, "energy")]
    except CaseError:
        logging.getLogger("sgmpi").info(
            "a coefficient such as phi is not at hand, so v replaces the energy density"
        )
        return [Field(run, path, "u"), Field(run, path, "v")]


def _page(height: float, title: str) -> tuple[Figure, Any, Any]:
    figure = new_figure(_WIDTH, height + _SERIES_HEIGHT, title)
    above, below = figure.subfigures(2, 1, height_ratios=[height, _SERIES_HEIGHT])  # type: ignore[misc]
    return figure, above, below


def _draw_1d(part: Any, fields: list[Field], frames: list[int]) -> None:
    has_history = fields[0].time.size > 1
    panels = iter(part.subplots(1, len(fields) + has_history, squeeze=False)[0])
    if has_history:
        draw_profiles(next(panels), fields[0], frames)
    for axes, field in zip(panels, fields, strict=True):
        if has_history:
            draw_space_time(axes, field, "")
            axes.set_title(field.label)
        else:
            draw_profiles(axes, field, frames)


def _is_strip(field: Field) -> bool:
    return box_shape(field.case) < 0.4


def _grid_2d(fields: list[Field], count: int) -> tuple[int, int, float]:
    """Rows, columns, and a row's height. Time runs down the page for strips, else across."""
    if _is_strip(fields[0]):
        rows, columns = count, len(fields)
    elif count == 1:
        rows, columns = 1, len(fields)
    else:
        rows, columns = -(-count // 4) * len(fields), min(count, 4)
    width = _WIDTH / columns - 1.25
    return rows, columns, min(width * box_shape(fields[0].case), 3) + 0.75


def _draw_2d(part: Any, fields: list[Field], frames: list[int], rows: int, columns: int) -> None:
    """Each map has a scale of its own, since a field may grow or fade by orders of magnitude."""
    for number, field in enumerate(fields):
        for place, frame in enumerate(frames):
            if _is_strip(field):
                cell = place * columns + number
            else:
                cell = number * (rows * columns // len(fields)) + place
            axes, values = part.add_subplot(rows, columns, cell + 1), field[frame]
            scale = colour_scale(field.name, [values])
            draw_map(axes, field, values, scale)
            axes.set_title(f"{field.label} at {at_time(field.time[frame])}")
            add_colour_bar(axes, scale, "")
