"""Logarithmic axes for charts of curves, on which a power law is a straight line."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.plots.options import Limits, Options, flag


def use_logarithms(figure: Figure, options: Options) -> None:
    """Make the axes that --log names logarithmic, and fit them to the points that remain."""
    is_cut = False
    for axes in figure.axes if options.log else ():
        if axes.images or axes.name != "rectilinear":
            options.refuse(["log"], "a map or a surface", "Draw curves with --of or --times")
        names = [name for name in options.log if getattr(axes, f"get_{name}scale")() != "log"]
        if names:
            is_cut |= _convert(axes, names)
    if is_cut:
        warn_of_negatives(options)


def warn_of_negatives(options: Options) -> None:
    logging.getLogger("sgmpi").warning("--log %s leaves out the values below 0", options.log)


def nothing_positive(name: str) -> CaseError:
    return CaseError(
        f"--log {name}: a panel has no value above 0 along {name}. "
        "Leave it out, or pick what to draw with --of or --kind"
    )


def require_positive(limits: Limits, option: str) -> None:
    if any(end is not None and end <= 0 for end in limits):
        raise CaseError(f"{flag(option)}: this axis is logarithmic. Give numbers above 0")


def points_of(axes: Any) -> Array:
    """Return the x and y of every point of the panel's curves."""
    lines = [line.get_xydata() for line in axes.lines if line.get_transform() == axes.transData]
    return np.concatenate([np.empty((0, 2)), *lines])


def _convert(axes: Any, names: list[str]) -> bool:
    """Return whether negative values had to be left out."""
    points = np.concatenate([points_of(axes), *(bars.get_path().vertices for bars in axes.patches)])
    has_negatives = bool((points[:, ["xy".index(name) for name in names]] < 0).any())
    for name in names:
        if not isinstance(getattr(axes, f"{name}axis").get_major_formatter(), ScalarFormatter):
            raise CaseError(f"--log {name}: that axis has words, not numbers. Leave it out")
        points = points[points[:, "xy".index(name)] > 0]
        if not np.isfinite(points).all(axis=1).any():
            raise nothing_positive(name)
    axes.ignore_existing_data_limits = True
    axes.update_datalim(points)
    for name in names:
        # A curve breaks off at 0, but the bars of a histogram stand on it.
        getattr(axes, f"set_{name}scale")("log", nonpositive="clip" if axes.patches else "mask")
        axes.autoscale(axis=name)
    return has_negatives
