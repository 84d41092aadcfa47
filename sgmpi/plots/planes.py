"""The two axes of a map, swapped and cut to their ranges as the options ask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError
from sgmpi.plots.cells import cell_edges
from sgmpi.plots.fields import Field
from sgmpi.plots.options import PLAIN, Limits, Options, closed

_THINNEST = 10
"""A domain that is longer than this many widths is stretched, or it would be drawn as a line."""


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

    @property
    def shape(self) -> float:
        """Height over width of a map of space."""
        return min(max(self.y.length / self.x.length, 1 / _THINNEST), _THINNEST)

    def view(self, values: Array) -> Array:
        """What is shown of a whole frame, indexed [up, across]."""
        shown = (values.T if self.is_swapped else values)[self.y.chosen, self.x.chosen]
        if np.isnan(shown).all():
            raise CaseError(
                "no saved node of the region is in view. Widen --xlim and --ylim, "
                "or run with a smaller output.stride"
            )
        return shown

    def frame(self, axes: Any, is_space: bool = True) -> None:
        """Labels and ranges. Two axes of space get one scale."""
        axes.set(xlabel=self.x.label, ylabel=self.y.label, xlim=self.x.ends, ylim=self.y.ends)
        if is_space and self.shape == self.y.length / self.x.length:
            axes.set_aspect("equal")
        elif is_space:
            axes.set_box_aspect(self.shape)


def plane_of(field: Field, options: Options = PLAIN) -> Plane:
    """Over x and y for a 2D field, and over x and t for a 1D one."""
    case = field.case
    if field.is_1d:
        first = "$x$", field.x, field.x[[0, -1]]
        second = "$t$", field.time, field.time[[0, -1]]
    else:
        # With a stride, the saved nodes may end short of the domain.
        first, second = (
            (label, points, np.array([axis.start, min(axis.stop, cell_edges(points)[-1])]))
            for label, points, axis in (("$x$", field.x, case.x), ("$y$", field.y, case.y))
        )
    across, up = options.xy(first, second)
    x, y = Window.of(*across, options.xlim, "xlim"), Window.of(*up, options.ylim, "ylim")
    return Plane(x, y, options.swap_axes)
