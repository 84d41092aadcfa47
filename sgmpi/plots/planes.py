"""The two axes of a map, swapped and cut to their ranges as the options ask."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from sgmpi.case import Array, ArrayFile
from sgmpi.errors import CaseError
from sgmpi.plots.fields import Field
from sgmpi.plots.options import PLAIN, Limits, Options, closed
from sgmpi.plots.outlines import Shares, draw_outline, shares_of_formula, shares_of_frame

_THINNEST = 10
"""A domain that is longer than this many widths is stretched, or it would be drawn as a line."""
_ACROSS_LAYERS = 0.42
"""The height over the width of a map that has the layers upward."""


@dataclass(frozen=True)
class Window:
    """The part of one axis that is shown, and the points that fill it."""

    label: str
    ends: tuple[float, float]
    chosen: slice
    points: Array

    @classmethod
    def of(cls, label: str, points: Array, ends: Any, limits: Limits, option: str) -> Window:
        """`ends` are those of the whole axis, and `limits` the value of the option so named."""
        low, high = closed(limits, ends, option)
        first = min(max(int(np.searchsorted(points, low, "right")) - 1, 0), points.size - 2)
        chosen = slice(first, max(int(np.searchsorted(points, high)) + 1, first + 2))
        return cls(label, (low, high), chosen, points[chosen])

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]


@dataclass(frozen=True)
class Plane:
    """`x` runs across the page, and `y` up."""

    x: Window
    y: Window
    is_swapped: bool
    field: Field

    @property
    def shape(self) -> float:
        """Height over width of a map of space."""
        if self.field.is_layered:
            return 1 / _ACROSS_LAYERS if self.is_swapped else _ACROSS_LAYERS
        return min(max(self.y.length / self.x.length, 1 / _THINNEST), _THINNEST)

    def view(self, values: Array) -> Array:
        """What is shown of a whole frame, indexed [up, across]."""
        return in_region((values.T if self.is_swapped else values)[self.y.chosen, self.x.chosen])

    def frame(self, axes: Any, is_space: bool = True) -> None:
        """Set the labels and ranges. Two axes of space get one scale, and the region's outline."""
        if is_space and not self.field.is_1d and self.field.case.domain.region is not None:
            draw_outline(axes, self._inside)
        axes.set(xlabel=self.x.label, ylabel=self.y.label, xlim=self.x.ends, ylim=self.y.ends)
        if self.field.is_layered:
            layers = axes.xaxis if self.is_swapped else axes.yaxis
            layers.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        if is_space and not self.field.is_1d and self.shape == self.y.length / self.x.length:
            axes.set_aspect("equal")
        elif is_space:
            axes.set_box_aspect(self.shape)

    @cached_property
    def _inside(self) -> Shares:
        case, shown = self.field.case, self.view(self.field[0])
        # A results file keeps a formula, but only the name of an array or of a Python function.
        if not isinstance(case.domain.region, ArrayFile):
            with suppress(CaseError):
                if not self.is_swapped:
                    return shares_of_formula(case, (self.x.ends, self.y.ends))
                up, across, shares = shares_of_formula(case, (self.y.ends, self.x.ends))
                return across, up, shares.T
        return shares_of_frame(self.x.points, self.y.points, shown)


def in_region(shown: Array) -> Array:
    """Return the values that are in view, unless they all lie outside the region."""
    if np.isnan(shown).all():
        raise CaseError(
            "no saved node of the region is in view. Widen --xlim and --ylim, "
            "or run with a smaller output.stride"
        )
    return shown


def plane_of(field: Field, options: Options = PLAIN) -> Plane:
    """Return the axes of a field's map: x and y, or on a line x and either t or the layers."""
    if not field.is_1d:
        first, second = ("$x$", field.x, field.ends[0]), ("$y$", field.y, field.ends[1])
    else:
        first = f"${field.x_name}$", field.x, field.x[[0, -1]]
        second = "$t$", field.time, field.time[[0, -1]]
        if field.is_layered:
            second = "layer", field.y, field.y[[0, -1]] + [-0.5, 0.5]
    across, up = options.xy(first, second)
    x, y = Window.of(*across, options.xlim, "xlim"), Window.of(*up, options.ylim, "ylim")
    return Plane(x, y, options.swap_axes, field)
