"""A 1D field against x."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np

from sgmpi.plots.colours import value_range
from sgmpi.plots.fields import Field
from sgmpi.plots.style import at_time


def draw_profiles(axes: Any, field: Field, frames: list[int]) -> None:
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(frames)))
    profiles = [field[frame][0] for frame in frames]
    for frame, values, colour in zip(frames, profiles, colours, strict=True):
        axes.plot(field.x, values, color=colour, label=at_time(field.time[frame]))
    label_profile(axes, field, *value_range(profiles))
    axes.legend(ncols=1 + len(frames) // 9)


def label_profile(axes: Any, field: Field, low: float, high: float) -> None:
    margin = 0.05 * (high - low)
    axes.set(xlabel="$x$", ylabel=field.label)
    axes.set(xlim=field.x[[0, -1]], ylim=(low - margin, high + margin))
