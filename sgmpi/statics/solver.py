"""Finding a state at rest from a start: the nearby one, or the stable one downhill."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sgmpi.case import Array
from sgmpi.errors import SgmpiError, SolverError
from sgmpi.machine.parallel import ClosedTogether
from sgmpi.model.stability import STABLE
from sgmpi.statics.descent import off_the_saddle, runaway_test, steps_down
from sgmpi.statics.hessian import Hessian, least_shift
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.modes import Modes, lowest_modes
from sgmpi.statics.newton import Newton
from sgmpi.statics.point import Point

_MOST_STEPS, _STEPS_PER_CELL = 2000, 10
"""The way down may take so many steps, and more for a kink to cross the grid."""
_MOST_SADDLES = 50
_BLOWN_UP = 1e12
"""A force that has grown by this factor on the way down has no floor below it."""


class Solver(ClosedTogether):
    """It serves all landscapes with the unknowns of the first. Every method is collective."""

    def __init__(self, landscape: Landscape, pause: Callable[[], None] = lambda: None) -> None:
        """`pause` is called between steps, and may end the search with an SgmpiError."""
        self.hessian, self.pause, self._steps_down = Hessian(landscape), pause, 0
        try:
            self.newton = Newton(self.hessian, landscape)
        except SgmpiError:
            self.close()
            raise

    @property
    def iterations(self) -> int:
        """Newton's iterations and the steps downhill, so far."""
        return self.newton.iterations + self._steps_down

    def find(self, start: Point, stable: bool) -> Point:
        """Return the state that `static` finds from this start."""
        if stable:
            found = self.stable_below(start, runaway_test(start))
        elif (found := self._by_newton(start)) is None:
            found = self._at_the_bottom(start, runaway_test(start))
        if found is None:
            raise SolverError(
                f"there is no {'stable ' * stable}state at rest near the initial u: downhill from "
                "it, u runs away, as above a critical current. Lower the bias or the field, or "
                "start from another [initial]"
            )
        return _with_means_of(start, found)

    def stable_below(self, start: Point, has_run_away: Callable[[Point], bool]) -> Point | None:
        """Return the stable state downhill from the start, or None if u runs away."""
        for _ in range(_MOST_SADDLES):
            found = self._at_the_bottom(start, has_run_away)
            if found is None or (mode := self.unstable_mode(found)) is None:
                return found
            start = off_the_saddle(found, mode)
        raise SolverError(
            f"the way down has met {_MOST_SADDLES} saddles, and no stable state. Start from "
            "another [initial], such as one with a little noise: 0.01*normal(0)"
        )

    def unstable_mode(self, point: Point) -> Array | None:
        """Return the lowest mode if it grows, by more than rounding can explain."""
        if self.hessian.is_surely_stable(point):
            return None
        (value,), (shape,) = self.modes(point, 1)
        landscape = point.landscape
        blur = least_shift(point) * landscape.area / landscape.total(landscape.masses)
        return shape if value <= STABLE - blur else None

    def modes(self, point: Point, count: int, guess: Array | None = None) -> Modes:
        return lowest_modes(self.hessian, point, count, guess)

    def _by_newton(self, start: Point) -> Point | None:
        found = self.newton.solve(start)
        if found is None and self.newton.has_met_users_limit:
            raise self._not_converged("Raise -snes_max_it")
        return found

    def _at_the_bottom(self, point: Point, has_run_away: Callable[[Point], bool]) -> Point | None:
        """Return the first state at rest on the way down. A symmetric start may give a saddle."""
        most = _MOST_STEPS + _STEPS_PER_CELL * max(point.landscape.case.domain.cells)
        ceiling = _BLOWN_UP * (point.residual + point.stiffness * point.ceiling)
        for count, point in enumerate(steps_down(self.hessian, point), 1):  # noqa: B020
            self._steps_down += 1
            self.pause()
            if point.residual > ceiling or has_run_away(point):
                return None
            if count >= most:
                raise SolverError(
                    f"u has not come to rest after {count} steps downhill, and its residual is "
                    f"{point.residual:.3g}. Lower the bias, or start nearer to a state"
                )
        if (found := self._by_newton(point)) is None:
            raise self._not_converged("Start nearer to a state, or check PETSc's options")
        return found

    def _not_converged(self, cure: str) -> SolverError:
        residual = self.newton.point.residual
        return SolverError(
            f"Newton's method did not converge: it ended with a residual of {residual:.3g}. {cure}"
        )

    def close(self) -> None:
        self.hessian.close()


def _with_means_of(start: Point, found: Point) -> Point:
    """Where nothing resists a uniform shift of u, undo the one that inexact solves have added."""
    landscape = found.landscape
    if landscape.has_potential or landscape.operator.is_anchored:
        return found
    shifts = landscape.means(start.u) - landscape.means(found.u)
    return found.moved(np.resize(shifts, found.u.size))
