"""A 1D field against x."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np

from sgmpi.case import Array
from sgmpi.plots.colours import value_range
from sgmpi.plots.fields import Field
from sgmpi.plots.options import Options, closed
from sgmpi.plots.planes import Window
from sgmpi.plots.style import at_time, label_axes


def draw_profiles(axes: Any, field: Field, frames: list[int], options: Options) -> None:
    """A curve for each frame, coloured by its place in the list."""
    options.refuse(["clim"], "profiles", "Set their range with --ylim")
    colours = (options.cmap or matplotlib.colormaps["viridis"])(np.linspace(0, 0.85, len(frames)))
    profiles = [field[frame][0] for frame in frames]
    for frame, values, colour in zip(frames, profiles, colours, strict=True):
        axes.plot(*options.xy(field.x, values), color=colour, label=at_time(field.time[frame]))
    frame_profiles(axes, field, profiles, options)


def frame_profiles(axes: Any, field: Field, profiles: Iterable[Array], options: Options) -> None:
    """Labels, and ranges that hold what is shown of all the profiles."""
    along, across = options.xy("xlim", "ylim")
    window = Window.of("$x$", field.x, field.x[[0, -1]], getattr(options, along), along)
    low, high = value_range(values[window.chosen] for values in profiles)
    margin = 0.05 * (high - low)
    ends = closed(getattr(options, across), (low - margin, high + margin), across)
    axes.set(**{along: window.ends, across: ends})
    label_axes(axes, window.label, field.label, options)
