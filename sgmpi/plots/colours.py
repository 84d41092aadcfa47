"""Colour scales."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.transforms import Bbox

from sgmpi.case import Array
from sgmpi.plots.options import OPEN, PLAIN, Options, closed

ROUND_OFF = 1e-11
"""Values that differ by less, relative to their size, are drawn as constant."""
_COLOUR_MAPS = {"energy": "inferno", "gradient": "magma"}
_DIVERGING = matplotlib.colormaps["RdBu_r"]
_ON_WHITE = LinearSegmentedColormap.from_list(
    "blue-grey-red", ["#0a2f6b", "#1f6fc0", "#5aa9e0", "#c4c4c4", "#f09555", "#d63f2a", "#7a0a1c"]
)
"""For surfaces and contours, which would vanish into the page where they were white."""
_ENDS = ("neither", "min", "max", "both")


class Scale(ScalarMappable):
    """From values to colours."""

    exceeded = "neither"
    """The ends beyond which there are values. The colour bar has an arrow at those."""


def value_range(arrays: Iterable[Array]) -> tuple[float, float]:
    """Never empty, and never so narrow that round-off would look like structure."""
    ends = np.array([(np.nanmin(values), np.nanmax(values)) for values in arrays])
    low, high = float(ends.min()), float(ends.max())
    size = max(abs(low), abs(high))
    if high - low > ROUND_OFF * size and size > 1e-200:
        return low, high
    margin = 0.05 * size if size > 1e-200 else 1.0
    return low - margin, high + margin


def is_signed(name: str, low: float, high: float) -> bool:
    """Whether both signs matter. A kink that undershoots 0 by a little is not signed."""
    return name != "energy" and min(-low, high) > 0.1 * max(-low, high)


def colour_scale(
    name: str, arrays: Iterable[Array], options: Options = PLAIN, signed: bool = False
) -> Scale:
    """One scale for all the arrays. A signed field's is centred on 0; `signed` makes it so."""
    low, high = found = value_range(arrays)
    if found == (-1, 1) and name in _COLOUR_MAPS:  # A field at rest.
        low = 0
    if signed or is_signed(name, low, high):
        low, high = min(low, -high), max(high, -low)
    low, high = closed(options.clim, (low, high), "clim")
    colours: Any = options.cmap or _COLOUR_MAPS.get(name, "viridis")
    if not options.cmap and (signed or is_signed(name, low, high)):
        colours = _diverging(_ON_WHITE if name == "sine" else _DIVERGING, low, high)
    scale = Scale(Normalize(low, high), colours)
    slack = 1e-3 * (high - low)
    if options.clim != OPEN:
        scale.exceeded = _ENDS[(found[0] < low - slack) + 2 * (found[1] > high + slack)]
    return scale


def _diverging(whole: Colormap, low: float, high: float) -> Colormap:
    """The part of the map that keeps its middle at 0, whatever the range."""
    if low == -high:
        return whole
    return ListedColormap(whole(0.5 + np.linspace(low, high, 256) / (2 * max(-low, high))))


def add_colour_bar(axes: Any, scale: Scale, label: str) -> None:
    """As tall as the axes, whatever their aspect leaves of them."""
    place = axes.inset_axes((1, 0, 1, 1))
    place.set_axes_locator(lambda *_: _beside(axes))
    bar = axes.figure.colorbar(scale, cax=place, label=label, extend=scale.exceeded)
    bar.ax.yaxis.set_offset_position("left")


def _beside(axes: Any) -> Any:
    box, inch = axes.bbox, axes.figure.dpi
    beside = Bbox.from_bounds(box.x1 + 0.08 * inch, box.y0, 0.11 * inch, box.height)
    return beside.transformed(axes.figure.transSubfigure.inverted())
