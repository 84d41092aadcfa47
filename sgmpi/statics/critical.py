"""Where a slow ramp of one name makes a state at rest switch.

The stable state is followed in long steps for as long as Newton's method finds it again. A step
that is shorter than the tolerance is taken downhill instead, and so shows whether any state is
left. So both ends of the result are tried. The square-root law of a fold only says where to try.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.statics.arclength import Curve
from sgmpi.statics.descent import runaway_test
from sgmpi.statics.family import Family
from sgmpi.statics.point import Point
from sgmpi.statics.solver import Solver

Condition = Callable[[float, Array], bool]
"""Whether the state u at this place counts as switched."""

FINEST = 1e-9
"""The narrowest bracket, as a share of the range. Closer to a fold, rounding hides the force."""
_WIDEST, _WIDEST_WITH_CONDITION = 1 / 4, 1 / 32
"""The share of the range that a step may take. A condition may hold for a short stretch only."""
_MOST_TRIALS = 10_000
_SLOPE_TOLERANCE = 1e-6
_SURPRISE = 0.3
"""A state that is further from its guess than this share of the step may be another state."""


class Found(NamedTuple):
    """Places. `switches_at` is None if a state holds up to B."""

    holds_at: float
    switches_at: float | None


class Ramp:
    """Every method is collective."""

    def __init__(
        self, family: Family, solver: Solver, width: float, switch: float, when: Condition | None
    ) -> None:
        """`width` is that of the bracket. A mean that moves by `switch` has found no new state."""
        self._family, self._solver, self._curve = family, solver, Curve(family, solver)
        self._width, self._switch, self._when = width, switch, when
        self.trials = 1
        self.place = 0.0
        """That of the last state which held."""

    def run(self) -> Found:
        self._hold(0.0, self._first_state(), is_new=True)
        widest = _WIDEST_WITH_CONDITION if self._when else _WIDEST
        step, has_held = widest, False
        while self.place < 1 and self.trials < _MOST_TRIALS:
            self._solver.pause()
            self.trials += 1
            target = self._target(step)
            is_short = target - self.place <= self._width
            found = self._fallen(target) if is_short else self._followed(target)
            if found is None or (self._when and self._when(target, found.u)):
                if is_short:
                    return Found(self.place, target)
                step, has_held = (target - self.place) / 2, False
            else:
                step, has_held = min(widest, step * (1 + has_held)), True
                self._hold(target, found, is_short and not self._is_next_to(target, found))
        if self.place < 1:
            raise SolverError(
                f"the search has not ended after {self.trials} trials. Narrow the range, or give a "
                "wider --tolerance"
            )
        return Found(1.0, None)

    def _first_state(self) -> Point:
        start = self._family.start.point
        found = self._solver.stable_below(start, runaway_test(start))
        if found is None:
            raise SolverError(
                "there is no stable state at rest to start from. Give first the end that holds"
            )
        if self._when and self._when(0.0, found.u):
            raise SolverError("--when is true from the start. Give first the end that holds")
        return found

    def _hold(self, place: float, point: Point, is_new: bool) -> None:
        """Take this state, and estimate the fold from its slope and that of the one before."""
        landscape = point.landscape
        self._solver.hessian.prepare(point)
        slope = self._curve.slope(place, point, _SLOPE_TOLERANCE)
        # Near a fold, this falls to 0 in proportion to the distance.
        flatness = 1 / (landscape.dot(slope, landscape.weights * slope) or 1e-300)
        fold, doubt = math.inf, 0.25
        if not is_new and flatness < self._flatness:
            fold = place + flatness * (place - self.place) / (self._flatness - flatness)
            doubt = min(max(abs(fold - self._fold) / (fold - self.place), 0.01), doubt)
        self._fold: float = fold
        self._flatness: float = flatness
        self._fastest = landscape.greatest(np.abs(slope)) / point.reach
        self.place, self._u, self._slope, self._doubt = place, point.u, slope, doubt
        self._means, self._reach = landscape.means(point.u), point.reach

    def _target(self, step: float) -> float:
        """Return the place to try next. The last bracket has the estimated fold in its middle."""
        distance, width = self._fold - self.place, 0.999 * self._width
        if distance <= width / 2:
            return self.place + min(max(2 * distance, width / 10), width)
        if distance < math.inf:
            step = min(step, distance - max(0.3 * width, self._doubt * distance))
        step = min(step, max(1 / (self._fastest or 1e-300), width))
        return min(self.place + max(step, width / 10), 1.0)

    def _move(self, target: float) -> Array:
        """Return the expected change of u, by the square-root law."""
        change = target - self.place
        left = max(0.0, 1 - change / (self._fold - self.place or math.inf))
        return self._slope * (2 * change / (1 + math.sqrt(left)))

    def _is_next_to(self, target: float, found: Point) -> bool:
        move, landscape = self._move(target), found.landscape
        surprise = landscape.greatest(np.abs(found.u - self._u - move))
        slack = min(self._reach / 20, found.size / 20 + self._reach * 1e-6)
        return surprise <= _SURPRISE * landscape.greatest(np.abs(move)) + slack

    def _followed(self, target: float) -> Point | None:
        """Return the same stable state at the target, or None if this step does not find it."""
        try:
            guess = self._family.point(target, self._u + self._move(target))
        except CaseError:  # The state may be lost before the case goes wrong.
            return None
        found = self._solver.newton.correct(guess)
        if found is None or not self._is_next_to(target, found):
            return None
        return found if self._solver.unstable_mode(found) is None else None

    def _fallen(self, target: float) -> Point | None:
        """Return the stable state downhill from the present one, if there is one in time."""

        def has_switched(point: Point) -> bool:
            moved = np.abs(point.landscape.means(point.u) - self._means).max()
            return bool(moved > self._switch)

        return self._solver.stable_below(self._family.point(target, self._u), has_switched)
