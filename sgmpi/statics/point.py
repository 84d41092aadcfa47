"""One u in a landscape: how far it is from rest, and how long a step from it can be trusted."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sgmpi.case import Array
from sgmpi.model import terms
from sgmpi.statics.landscape import Landscape

EPSILON = float(np.finfo(float).eps)
_PHASE_STEP = 0.6
"""In radians: well below the distance from a well of the sine to its barrier."""
_SMALL = 1e-10
"""A residual that is so small beside the potential's own forces counts as 0 if it cannot fall."""
_ROUGH = 30
"""The estimate of round-off may be too low by this factor."""
_MOST_HALVINGS = 120


class Point:
    """Making one, and every method, is collective."""

    def __init__(self, landscape: Landscape, u: Array, ceiling: float | None = None) -> None:
        """`ceiling` comes from the point at which a search began."""
        self.landscape, self.u = landscape, u
        self._restoring = landscape.local(u, 1)
        tension = -landscape.operator.times(u)
        self.gradient: Array = -terms.force(tension, self._restoring, landscape.drive)
        """R"""
        self.residual = landscape.rms(self.gradient)
        self.size = landscape.greatest(np.abs(u))
        self.ceiling = self._own_ceiling() if ceiling is None else ceiling
        """A generous bound on |u| at rest. The round-off of a larger u could hide a real force."""

    def _own_ceiling(self) -> float:
        softest = min(self.landscape.operator.softest or math.inf, self.stiffness)
        return 100 * (1 + self.size + self.residual / softest)

    def moved(self, step: Array) -> Point:
        return Point(self.landscape, self.u + step, self.ceiling)

    @cached_property
    def curvature(self) -> Array:
        """What the potential adds to the diagonal of H."""
        return self.landscape.local(self.u, 2)

    @cached_property
    def _bending(self) -> float:
        """The size of c V''. A sine has its full size nearby, even where it is 0."""
        landscape = self.landscape
        if landscape.is_sine:
            return landscape.sine_strength
        return landscape.greatest(np.abs(self.curvature) / landscape.weights)

    @property
    def stiffness(self) -> float:
        """A typical force for each unit of u, which is never 0."""
        return self._bending or self.landscape.operator.softest or 1.0

    @property
    def scale(self) -> float:
        """A typical change of u: a radian of a phase, and else the size of u."""
        wavenumber = self.landscape.wavenumber
        return 1 / wavenumber if wavenumber else min(self.size, self.ceiling)

    @property
    def reach(self) -> float:
        """The longest step that is ever taken at a node."""
        if wavenumber := self.landscape.wavenumber:
            return _PHASE_STEP / wavenumber
        return max(1.0, self.size) / 4 if self.landscape.has_potential else math.inf

    @cached_property
    def round_off(self) -> float:
        """The residual that rounding alone leaves."""
        landscape, size = self.landscape, min(self.size, self.ceiling)
        # A u that tends to 0 has no rounding of its own, and must count as 0 at some point.
        linear = (landscape.operator.top + self._bending) * max(size, EPSILON * self.ceiling)
        return EPSILON * (linear + self._bending * self.scale + landscape.rms(landscape.drive))

    @property
    def is_nearly_at_rest(self) -> bool:
        small = max(_ROUGH * self.round_off, _SMALL * self._bending * self.scale)
        return self.residual <= small < math.inf

    def trusted_share(self, step: Array) -> float:
        """Return the share of a step along which the force stays nearly linear.

        So much of it cannot cross a barrier unseen. It is 0 if the step is not finite.
        """
        landscape = self.landscape
        longest = landscape.greatest(np.abs(step))
        if not 0 < longest < math.inf:
            return float(longest == 0)
        share = min(1.0, self.reach / longest)
        if landscape.is_sine or not landscape.has_potential:
            return share
        for _ in range(_MOST_HALVINGS):
            if all(
                self._is_linear(part * share * step, part * share * longest) for part in (1, 0.5)
            ):
                return share
            share /= 2
        return 0.0

    def _is_linear(self, step: Array, longest: float) -> bool:
        """Tell whether the force's error is small beside its linear part, or beside R."""
        landscape = self.landscape
        error = landscape.local(self.u + step, 1) - self._restoring - self.curvature * step
        worst = landscape.greatest(np.abs(error) / landscape.weights)
        is_small = worst <= self._bending * longest / 4
        return is_small or landscape.rms(error) <= self.residual / 4 + self.round_off
