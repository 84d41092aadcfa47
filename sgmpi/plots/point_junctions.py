"""The pictures of a run that has one node: a point junction, or frames of a single node."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.options import AXES_OPTIONS, COLOUR_OPTIONS, Options
from sgmpi.plots.series import Panel, draw_panel, named_panel, series_panels
from sgmpi.plots.style import new_panels
from sgmpi.plots.views import View

_SMOOTH = 0.7
"""If u gains more between two rows, a line through them would not follow the orbit."""


def point_overview(view: View, options: Options) -> Figure:
    """Return u and v against time and against each other, then three more of the series."""
    picture = "the overview, whose panels show different quantities"
    options.refuse([*AXES_OPTIONS, *COLOUR_OPTIONS], picture, "Pick one with --kind or --of")
    panels = [Panel("phase $u$", {"": view.mean("u")}), Panel("voltage $v$", {"": view.mean("v")})]
    rest = series_panels(view, with_means=False)
    panels += sorted(rest, key=lambda panel: panel.label not in view.run.case.measures)[:3]
    figure, places = new_panels(len(panels) + 1, view.title, options)
    _draw_orbit(places.pop(2), view)
    for axes, panel in zip(places, panels, strict=True):
        draw_panel(axes, view.run.series["time"], panel, options)
    return figure


def _draw_orbit(axes: Any, view: View) -> None:
    u, v, label = view.mean("u"), view.mean("v"), "phase $u$"
    is_smooth = np.abs(np.diff(u)).max(initial=0) < _SMOOTH
    if view.is_running:
        u, label = (u + math.pi) % (2 * math.pi) - math.pi, r"phase $u$ modulo $2\pi$"
        seams = np.flatnonzero(np.abs(np.diff(u)) > math.pi) + 1
        u, v = np.insert(u, seams, np.nan), np.insert(v, seams, np.nan)
    axes.plot(u, v, "-" if is_smooth else ".", linewidth=0.8, markersize=2)
    axes.plot(u[:1], v[:1], "o", color="black", fillstyle="none", label="start")
    axes.plot(u[-1:], v[-1:], "o", color="C3", label="end")
    axes.set(xlabel=label, ylabel="voltage $v$")


def node_figure(view: View, kind: str, options: Options) -> Figure:
    """Return u, v or a point junction's energy against time, with a curve for each layer."""
    run = view.run
    if kind not in ("u", "v", *["energy"] * run.case.is_point):
        raise CaseError(
            f"{run.path} has a single node in view, so there is no --kind {kind}. "
            "Use u, v or series"
        )
    options.refuse(COLOUR_OPTIONS, "a single node, which gives a curve")
    if run.case.is_point:  # Its series has more rows than it has frames.
        name = "energy" if kind == "energy" else f"{'layer_' * view.is_layered}mean_{kind}"
        time, panel = run.series["time"], named_panel(view, name)
    else:
        nodes = {"y": 0} | dict(view.cuts)
        values = run.frames_of(kind)[..., nodes["y"], nodes["x"]].reshape(run.time.size, -1)
        layers = range(run.case.layers) if view.layer is None else [view.layer]
        curves = {f"layer {k}" * view.is_layered: values[:, k] for k in layers}
        time, panel = run.time, Panel("", curves)
    figure, (axes,) = new_panels(1, view.title, options)
    draw_panel(axes, time, panel if kind == "energy" else Panel(f"${kind}$", panel.curves), options)
    return figure
