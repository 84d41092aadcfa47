"""The last steps of every figure: the user's ranges and labels, the layout, and the legends."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.errors import CaseError
from sgmpi.plots.colours import ROUND_OFF, value_range
from sgmpi.plots.legends import lay_out, place_legends
from sgmpi.plots.logarithms import points_of, require_positive, use_logarithms
from sgmpi.plots.options import OPEN, Limits, Options, closed
from sgmpi.plots.style import literal
from sgmpi.plots.ticks import space_ticks


def finish(figure: Figure, options: Options) -> Figure:
    _check_alike(figure, options)
    use_logarithms(figure, options)
    for axes in figure.axes:
        _zoom(axes, options)
        _widen_round_off(axes)
        relabel(axes, options)
        space_ticks(axes)
    with warnings.catch_warnings():
        if options.size:
            warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            place_legends(figure)
            # A file of a given size is not cut to its labels, so they must come to rest inside.
            for _ in range(4 if options.size else 0):
                lay_out(figure)
        except UserWarning:
            raise CaseError(
                "--size leaves no room between the labels. Give a larger one, or draw fewer panels"
            ) from None
    return figure


def relabel(axes: Any, options: Options) -> None:
    for axis, label in ((axes.xaxis, options.xlabel), (axes.yaxis, options.ylabel)):
        if label is not None:
            axis.set_label_text(literal(label))


def _check_alike(figure: Figure, options: Options) -> None:
    """A range or a label is for all panels, so they must show the same quantity along it."""
    for name in "xy":
        labels = {getattr(axes, f"get_{name}label")() for axes in figure.axes}
        if len(labels) > 1:
            picture = "panels that show different quantities"
            options.refuse([f"{name}lim", f"{name}label"], picture, "Pick one with --of")


def _zoom(axes: Any, options: Options) -> None:
    """Maps have their ranges already. Along a free axis, curves fill the panel as they are cut."""
    if not axes.get_autoscale_on() or (options.xlim, options.ylim) == (OPEN, OPEN):
        return
    limits = [options.xlim, options.ylim]
    for along in (0, 1):
        if limits[along] != OPEN:
            ends = _set_range(axes, "xy"[along], limits[along])
            if limits[1 - along] == OPEN and axes.lines:
                _fit(axes, along, *ends)


def _widen_round_off(axes: Any) -> None:
    """A curve that is constant but for round-off is drawn flat. No ticks fit inside its range."""
    low, high = axes.get_ylim()
    flat = abs(high - low) < ROUND_OFF * abs(high)
    if axes.get_autoscaley_on() and axes.get_yscale() == "linear" and flat:
        axes.set_ylim(value_range([np.array([low, high])]))


def _set_range(axes: Any, name: str, limits: Limits) -> tuple[float, float]:
    option = f"{name}lim"
    if getattr(axes, f"get_{name}scale")() == "log":
        require_positive(limits, option)
    ends = closed(limits, getattr(axes, f"get_{option}")(), option)
    axes.set(**{option: ends})
    return ends


def _fit(axes: Any, along: int, low: float, high: float) -> None:
    """Scale the other axis to the points that lie between `low` and `high` along this one."""
    points = points_of(axes)
    points = points[(points[:, along] >= low) & (points[:, along] <= high)]
    if np.isfinite(points).all(axis=1).sum() > 1:
        axes.ignore_existing_data_limits = True
        axes.update_datalim(points)
        axes.autoscale(axis="yx"[along])
