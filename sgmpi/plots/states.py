"""A state at rest beside its lowest modes."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.colours import add_colour_bar
from sgmpi.plots.fields import Field
from sgmpi.plots.maps import Shot, draw_shot, scale_of
from sgmpi.plots.options import Options
from sgmpi.plots.planes import plane_of
from sgmpi.plots.profiles import draw_layer_profiles, draw_profiles
from sgmpi.plots.stacks import has_curves
from sgmpi.plots.style import new_panels
from sgmpi.plots.views import View

_MOST_MODES = 7
"""With the state, so many fill two rows of panels."""


def checked_mode(view: View, mode: int) -> int:
    """Return the value of --mode, if the file has that mode to draw."""
    run = view.run
    if run.modes is None:
        raise CaseError(f"--mode: {run.path} holds a run, which has no modes. Use `sgmpi static`")
    if not view.dimensions:
        raise CaseError(f"--mode: {run.path} has a single node in view, so a mode has no shape")
    if mode >= len(run.modes):
        raise CaseError(
            f"--mode: the last mode in {run.path} is {len(run.modes) - 1}, counting from 0. "
            f"Run static with --modes {mode + 1}"
        )
    return mode


def state_figure(view: View, options: Options) -> Figure:
    """Return the state and its modes. A 2D stack is taken along a line."""
    assert view.run.modes is not None
    numbers = list(range(min(len(view.run.modes), _MOST_MODES)))
    view = view.on_a_line() if view.is_layered else view
    modes = view.field("mode")
    panels = [(view.field("u"), [0])] if view.run.u is not None else []
    if modes.is_1d and not modes.is_layered:
        panels.append((modes, numbers))
    else:
        panels += [(modes, [number]) for number in numbers]
    options.refuse(["clim"], "a state beside its modes", "Pick one with --kind u or --mode")
    figure, places = new_panels(len(panels), view.title, options)
    for axes, (field, frames) in zip(places, panels, strict=True):
        _draw(axes, field, frames, options)
    return figure


def _draw(axes: Any, field: Field, frames: list[int], options: Options) -> None:
    if field.is_1d and has_curves(field):
        if field.is_layered:
            draw_layer_profiles([axes], field, frames, options)
        else:
            draw_profiles(axes, field, frames, options)
        return
    plane, shot = plane_of(field, options), Shot(field, frames[0])
    values = plane.view(field[shot.frame])
    scale = scale_of(field, [values], options)
    draw_shot(axes, plane, shot, values, scale)
    axes.set_title(field.caption(shot.frame))
    add_colour_bar(axes, scale, field.label if field.name == "u" else "")
