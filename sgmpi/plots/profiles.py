"""A 1D field against x."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np

from sgmpi.case import Array
from sgmpi.plots.colours import value_range
from sgmpi.plots.fields import Field
from sgmpi.plots.logarithms import nothing_positive, require_positive, warn_of_negatives
from sgmpi.plots.options import COLOUR_OPTIONS, Options, closed
from sgmpi.plots.planes import Window, in_region
from sgmpi.plots.style import LAYER_DASHES, label_axes


def draw_profiles(axes: Any, field: Field, frames: list[int], options: Options) -> None:
    """A curve for each frame, coloured by its place in the list."""
    options.refuse(["clim"], "profiles", "Set their range with --ylim")
    colours = (options.cmap or matplotlib.colormaps["viridis"])(np.linspace(0, 0.85, len(frames)))
    profiles = [field[frame][0] for frame in frames]
    for frame, values, colour in zip(frames, profiles, colours, strict=True):
        axes.plot(*options.xy(field.x, values), color=colour, label=field.caption(frame))
    frame_profiles(axes, field, profiles, options)


def draw_layer_profiles(
    panels: list[Any], field: Field, frames: list[int], options: Options
) -> None:
    """Draw a panel for each frame, with a curve for each layer. All have the same ranges."""
    options.refuse(COLOUR_OPTIONS, "the profiles of a few layers", "Set their range with --ylim")
    pictures = [field[frame] for frame in frames]
    for axes, frame, rows in zip(panels, frames, pictures, strict=True):
        for layer, values in enumerate(rows):
            axes.plot(*options.xy(field.x, values), **look_of_layer(layer))
        axes.set_title(field.caption(frame))
        frame_profiles(axes, field, np.concatenate(pictures), options)


def look_of_layer(layer: int) -> dict[str, Any]:
    return {"label": f"layer {layer}", "linestyle": LAYER_DASHES[layer]}


def frame_profiles(axes: Any, field: Field, profiles: Iterable[Array], options: Options) -> None:
    """Labels, and ranges that hold what is shown of all the profiles."""
    along, across = options.xy("xlim", "ylim")
    for name in options.log:
        require_positive(getattr(options, f"{name}lim"), f"{name}lim")
        getattr(axes, f"set_{name}scale")("log", nonpositive="mask")
    points = field.x[field.x > 0] if along[0] in options.log else field.x
    if points.size < 2:
        raise nothing_positive(along[0])
    window = Window.of(
        f"${field.x_name}$", field.x, points[[0, -1]], getattr(options, along), along
    )
    shown = (in_region(values[window.chosen]) for values in profiles)
    span = _log_span(shown, across[0], options) if across[0] in options.log else _span(shown)
    axes.set(**{along: window.ends, across: closed(getattr(options, across), span, across)})
    label_axes(axes, window.label, field.label, options)


def _span(profiles: Iterable[Array]) -> Array:
    """Return the range of the values, with a margin."""
    low, high = value_range(profiles)
    return np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])


def _log_span(profiles: Iterable[Array], name: str, options: Options) -> Array:
    """Return the range of the values above 0, with a margin on a logarithmic axis."""
    ends, has_negatives = [], False
    for values in profiles:
        has_negatives |= bool((values < 0).any())
        if (positive := values[values > 0]).size:
            ends.append(np.log([positive.min(), positive.max()]))
    if not ends:
        raise nothing_positive(name)
    if has_negatives:
        warn_of_negatives(options)
    return np.exp(_span(ends))
