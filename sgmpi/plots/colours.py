"""Colour scales."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.transforms import Bbox

from sgmpi.case import Array

_COLOUR_MAPS = {"energy": "inferno", "gradient": "magma"}


def value_range(arrays: Iterable[Array]) -> tuple[float, float]:
    """Never empty, and never so narrow that round-off would look like structure."""
    ends = np.array([(np.nanmin(values), np.nanmax(values)) for values in arrays])
    low, high = float(ends.min()), float(ends.max())
    size = max(abs(low), abs(high))
    if high - low > 1e-11 * size and size > 1e-200:
        return low, high
    margin = 0.05 * size if size > 1e-200 else 1.0
    return low - margin, high + margin


def colour_scale(name: str, arrays: Iterable[Array]) -> ScalarMappable:
    """One scale for all the arrays. A velocity or a slope of either sign is white at zero."""
    low, high = value_range(arrays)
    if name in _COLOUR_MAPS and (low, high) == (-1, 1):  # A field at rest.
        low = 0
    if name in ("v", "gradient") and min(-low, high) > 0.1 * max(-low, high):
        return ScalarMappable(Normalize(min(low, -high), max(high, -low)), "RdBu_r")
    return ScalarMappable(Normalize(low, high), _COLOUR_MAPS.get(name, "viridis"))


def add_colour_bar(axes: Any, scale: ScalarMappable, label: str) -> None:
    """As tall as the axes, whatever their aspect leaves of them."""
    place = axes.inset_axes((1, 0, 1, 1))
    place.set_axes_locator(lambda *_: _beside(axes))
    bar = axes.figure.colorbar(scale, cax=place, label=label)
    bar.ax.yaxis.set_offset_position("left")


def _beside(axes: Any) -> Any:
    box, inch = axes.bbox, axes.figure.dpi
    beside = Bbox.from_bounds(box.x1 + 0.08 * inch, box.y0, 0.11 * inch, box.height)
    return beside.transformed(axes.figure.transSubfigure.inverted())
