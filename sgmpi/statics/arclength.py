"""Points on a curve of states at rest, by pseudo-arclength steps.

A position is u with the place of the name, from 0 at A to 1 at B. Lengths are in the norm of
Σ w u²/Σ w + place².
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sgmpi.case import Array
from sgmpi.statics.family import Family
from sgmpi.statics.hessian import least_shift
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.point import Point
from sgmpi.statics.solver import Solver

_TANGENT_TOLERANCE, _STEP_TOLERANCE = 1e-8, 1e-4


@dataclass(frozen=True)
class Position:
    """A position, or a direction."""

    u: Array
    place: float

    def __add__(self, other: Position) -> Position:
        return Position(self.u + other.u, self.place + other.place)

    def __sub__(self, other: Position) -> Position:
        return Position(self.u - other.u, self.place - other.place)

    def __rmul__(self, factor: float) -> Position:
        return Position(factor * self.u, factor * self.place)


class Curve:
    """Every method is collective."""

    def __init__(self, family: Family, solver: Solver) -> None:
        self._family, self._solver = family, solver
        self._first = first = family.start.point.landscape
        self._shares = first.weights / first.area

    def dot(self, a: Position, b: Position) -> float:
        return self._first.dot(a.u * self._shares, b.u) + a.place * b.place

    def length(self, a: Position) -> float:
        return math.sqrt(self.dot(a, a))

    def point(self, position: Position) -> Point:
        return self._family.point(position.place, position.u)

    def tangent(self, position: Position, along: Position | None) -> Position:
        """Return the unit tangent that leads the way of `along`, or else toward B."""
        point = self.point(position)
        self._solver.hessian.prepare(point)
        tangent = Position(self.slope(position.place, point, _TANGENT_TOLERANCE), 1.0)
        sign = 1.0 if along is None else math.copysign(1.0, self.dot(tangent, along))
        return sign / self.length(tangent) * tangent

    def slope(self, place: float, point: Point, tolerance: float) -> Array:
        """Return du/dplace, with the Hessian prepared at the point. At a fold it is merely huge."""
        hessian, pull = self._solver.hessian, self._family.pull(place, point)
        slope = hessian.solve(pull, tolerance)
        if not (hessian.has_converged and self._first.greatest(np.abs(slope)) < 1e100):
            hessian.prepare(point, 1e-12 * point.stiffness + least_shift(point))
            slope = hessian.solve(pull, tolerance)
        return slope

    def corrected(self, guess: Position, normal: Position | None) -> Position | None:
        """Return the state on the plane through a guess. Without a `normal`, keep its place."""
        start = self.point(guess)
        places = {start.landscape: guess.place}

        def steer(point: Point, step: Array) -> tuple[Array, Landscape]:
            """Add so much of the slope to Newton's step that it ends on the plane."""
            assert normal
            here = places[point.landscape]
            slope = Position(self.slope(here, point, _STEP_TOLERANCE), 1.0)
            off_plane = self.dot(normal, Position(point.u + step, here) - guess)
            change = -off_plane / (self.dot(normal, slope) or math.inf)
            change = change if abs(change) < 1 else 0.0
            landscape = self._family.at(here + change)
            places[landscape] = here + change
            return step + change * slope.u, landscape

        steering = (steer, self._family.blur(guess.place, start)) if normal else ()
        found = self._solver.newton.correct(start, *steering)
        return None if found is None else Position(found.u, places[found.landscape])
