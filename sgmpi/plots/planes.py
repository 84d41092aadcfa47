"""The two axes of a map, swapped and cut to their ranges as the options ask."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.case import Array, ArrayFile
from sgmpi.errors import CaseError
from sgmpi.plots.cells import cell_edges
from sgmpi.plots.fields import Field
from sgmpi.plots.options import PLAIN, Limits, Options, closed
from sgmpi.plots.outlines import Shares, draw_outline, shares_of_formula, shares_of_frame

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
    field: Field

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
        """Set the labels and ranges. Two axes of space get one scale, and the region's outline."""
        if is_space and self.field.case.domain.region is not None:
            draw_outline(axes, self._inside)
        axes.set(xlabel=self.x.label, ylabel=self.y.label, xlim=self.x.ends, ylim=self.y.ends)
        if is_space and self.shape == self.y.length / self.x.length:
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
    return Plane(x, y, options.swap_axes, field)
