"""Going downhill into the nearest well, by implicit steps of the overdamped motion w u_t = -R.

A step solves (H + shift w) d = -R, where the shift is one over its length in time. The shift is
kept large enough for that matrix to be positive definite, and for the step to cross no barrier.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import SolverError
from sgmpi.statics.hessian import Hessian, least_shift
from sgmpi.statics.point import Point

_TOLERANCE = 1e-2
"""Of the linear solves. The way down need not be exact."""
_FASTEST_CHANGE = 4.0
"""The greatest factor by which the shift changes from one step to the next."""
_MOST_REFUSALS = 100
_KICK = 0.1
"""The share of the longest trusted step by which a saddle is left."""
_BEYOND = 1e6
"""A u that passes its ceiling by this factor has run away."""
_REAL_FORCE = 1e3
"""A force of so many times the round-off is none of its doing."""
_LONGEST_PERIOD = 12
"""In periods of the potential's fastest sine."""
_ENDLESS = 20
"""A mean that has moved by so many periods more than the spread of u does not stop."""


def steps_down(hessian: Hessian, point: Point) -> Iterator[Point]:
    """Yield the points on the way down, until one is nearly at rest. Collective."""
    landscape, shift, refusals = point.landscape, point.stiffness / 4, 0
    while not point.is_nearly_at_rest:
        shift = max(shift, least_shift(point), 1e-300)
        step = hessian.solve_if_definite(
            point, shift * landscape.weights, -point.gradient, _TOLERANCE
        )
        share = 0.0 if step is None else point.trusted_share(step)
        if step is not None and share >= 1 / _FASTEST_CHANGE:
            after = point.moved(step := share * step)
            # The trapezoidal rule gives the change of the free energy without cancellation.
            if (
                landscape.dot(point.gradient + after.gradient, step) < 0
                and after.residual < math.inf
            ):
                used = landscape.greatest(np.abs(step)) / (share * point.reach)
                factor = max(1.25 * used, 1 / share if share < 1 else 0.0)
                shift *= max(factor, 1 / (1.5 if refusals else _FASTEST_CHANGE))
                point, refusals = after, 0
                yield point
                continue
        shift, refusals = shift * max(_FASTEST_CHANGE, 1 / (share or 1)), refusals + 1
        if refusals > _MOST_REFUSALS:
            raise SolverError(
                f"no step leads downhill, although the residual is {point.residual:.3g}. Check "
                "that equation.potential is smooth and finite there, or start nearer to a state"
            )


def off_the_saddle(saddle: Point, mode: Array) -> Point:
    """Return a point a little way along an unstable mode, toward the nearer well. Collective."""
    landscape = saddle.landscape
    step = mode * (min(saddle.reach, 1 + saddle.size) / landscape.greatest(np.abs(mode)))
    step *= _KICK * min(saddle.trusted_share(step), saddle.trusted_share(-step))
    ahead, behind = saddle.moved(step), saddle.moved(-step)
    slopes = landscape.dot(ahead.gradient, step), -landscape.dot(behind.gradient, step)
    if abs(slopes[0] - slopes[1]) > 1e-4 * abs(slopes[0] + slopes[1]):
        return ahead if slopes[0] > slopes[1] else behind
    # Between mirror images, choose by a weight without symmetry, and so alike on any rank count.
    case, (x, y) = landscape.case, landscape.grid.points
    layer = np.arange(case.layers).reshape(-1, 1, 1) if case.stack else 0
    across = (x - case.x.start) / (case.x.stop - case.x.start)
    up = (y - case.y.start) / (case.y.stop - case.y.start)
    weight = landscape.unknowns(np.exp(across + 0.7 * up + 0.4 * layer / case.layers))
    return ahead if landscape.dot(weight * landscape.weights, step) >= 0 else behind


def runaway_test(start: Point) -> Callable[[Point], bool]:
    """Return a test of whether the way down from here has shown that it never ends. Collective.

    A periodic potential repeats what it has done once all of u has moved by a period.
    """
    landscape, layers = start.landscape, start.landscape.case.layers
    if not (landscape.has_potential or landscape.operator.is_anchored):
        net = max(abs(landscape.total(start.gradient[k::layers])) for k in range(layers))
        if net > _REAL_FORCE * start.round_off * landscape.area:  # Nothing can ever balance it.
            return lambda point: True
    period = math.inf if landscape.operator.is_anchored else _period(start)
    spread = landscape.greatest(start.u) + landscape.greatest(-start.u)
    first_means = landscape.means(start.u)

    def has_run_away(point: Point) -> bool:
        moved = np.abs(landscape.means(point.u) - first_means)
        if point.size > _BEYOND * start.ceiling or moved.max() > _ENDLESS * period + spread:
            return True
        layer = int(moved.argmax())
        change = (point.u - start.u)[layer::layers]
        least = max(-landscape.greatest(-change), -landscape.greatest(change))
        return least > 2 * period

    return has_run_away


def _period(point: Point) -> float:
    """Return the potential's period in u, or infinity."""
    landscape = point.landscape
    for turns in range(1, _LONGEST_PERIOD + 1) if landscape.wavenumber else ():
        period = 2 * math.pi * turns / landscape.wavenumber
        here, there = (landscape.local(point.u + 1 + d, 1) for d in (0.0, period))
        if landscape.rms(there - here) < 1e-9 * point.stiffness * period:
            return period
    return math.inf
