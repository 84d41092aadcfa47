"""Newton's method for R(u) = 0, by PETSc's SNES. It finds saddles as readily as wells.

A step is cut to the length that can be trusted, but need not lower the residual. A line search
would crawl where a kink has to move, since moving it along a straight line in u bends it.

Along a very soft mode, such as a free kink's position, the step means nothing while the shape is
still wrong. So such steps are braked by a shift of H, for as long as that lowers the residual.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.machine.petsc_options import lending, petsc_errors
from sgmpi.statics.hessian import Hessian
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.point import Point

Steering = Callable[[Point, Array], tuple[Array, Landscape]]
"""From a point and Newton's step there, to another step and the landscape in which it ends."""

_PATIENCE = 20
"""The search ends after so many iterations without a new least residual."""
_MOST_FUTILE = 2
"""It also ends after so many linear solves that neither converge nor halve the residual."""
_MOST_CORRECTIONS, _CONTRACTION = 8, 0.7
"""A guess is close only if it converges in so many steps, each so much shorter than the last."""
_SHORT = 1e-5
"""A step below this share of the scale of u bends nothing."""
_SOFT = 30
"""A step is soft if it is so many times as long as the force would make it in a stiff well."""
_BRAKE = 1e-3
"""The least shift that brakes, relative to the stiffness."""
_OPTIONS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",
    "snes_max_it": 500,
    "snes_max_funcs": 10**9,
    "snes_max_linear_solve_fail": 10**9,
}
_REASONS = PETSc.SNES.ConvergedReason


class Newton:
    """Making one, and every method, is collective. It lasts as long as its Hessian."""

    def __init__(self, hessian: Hessian, landscape: Landscape) -> None:
        self._hessian, matrices = hessian, (hessian.exact.matrix, hessian.rough.matrix)
        self._u, gradient = map(hessian.keep, matrices[0].createVecs())
        self._snes = snes = hessian.keep(PETSc.SNES().create(landscape.comm))
        snes.setFunction(self._gradient, gradient)
        snes.setJacobian(lambda *_: hessian.prepare(self.point), *matrices)
        snes.setConvergenceTest(self._test)
        with lending(_OPTIONS):
            snes.setFromOptions()
        snes.setKSP(hessian.ksp)
        snes.setLineSearchPreCheck(self._check_step)
        self.iterations = 0
        """Those of all solves so far."""

    @property
    def has_met_users_limit(self) -> bool:
        """Whether -snes_max_it ended the last solve."""
        is_given = PETSc.Options().hasName("snes_max_it")
        return is_given and self._snes.getConvergedReason() == _REASONS.DIVERGED_MAX_IT

    def solve(self, start: Point) -> Point | None:
        """Return the state at rest that the iteration comes to, if any. `point` is its last u."""
        return self._run(start, is_close=False)

    def correct(
        self, guess: Point, steering: Steering | None = None, blur: float = 0.0
    ) -> Point | None:
        """Return the state at rest next to a guess, or None as soon as none seems to be there.

        `blur` is the residual that the steering cannot resolve.
        """
        return self._run(guess, True, steering, blur)

    def _run(
        self, start: Point, is_close: bool, steering: Steering | None = None, blur: float = 0.0
    ) -> Point | None:
        self.point, self._landscape = start, start.landscape
        self._is_close, self._steering, self._blur = is_close, steering, blur
        self._last_step = self._last_residual = self._least = math.inf
        self._least_at = self._futile = 0
        self._is_braking = self._has_slid = self._has_stalled = self._has_failed = False
        self._error: SgmpiError | None = None
        if not math.isfinite(start.residual):
            return None
        self._u.setArray(start.u)
        with petsc_errors(CaseError):
            self._snes.solve(None, self._u)
        self.iterations += self._snes.getIterationNumber()
        if self._error:
            raise self._error
        return self.point if self._snes.getConvergedReason() > 0 else None

    def _gradient(self, snes: Any, u: Any, gradient: Any) -> None:
        point, values, landscape = self.point, u.array_r, self._landscape
        if landscape is not point.landscape or landscape.total(values != point.u):
            self.point = Point(landscape, values.copy(), point.ceiling)
        gradient.setArray(self.point.gradient)

    def _test(self, snes: Any, iteration: int, norms: Any) -> int:
        point = self.point
        self._has_stalled = point.residual > self._last_residual / 2
        self._last_residual = point.residual
        is_small = point.is_nearly_at_rest or point.residual <= self._blur
        if is_small and (self._has_stalled or point.residual <= point.round_off):
            return _REASONS.CONVERGED_FNORM_ABS
        if point.residual < 0.999 * self._least:
            self._least, self._least_at = point.residual, iteration
        self._futile += self._has_stalled and not self._hessian.has_converged
        self._has_failed |= self._futile >= _MOST_FUTILE and not self._hessian.is_factored
        is_late = self._is_close and iteration >= _MOST_CORRECTIONS
        if self._has_failed or is_late or iteration >= self._least_at + _PATIENCE:
            return _REASONS.DIVERGED_LOCAL_MIN
        return 0

    def _check_step(self, u: Any, backward: Any) -> bool:
        """Change the step, which SNES is about to subtract from u."""
        try:
            step = self._chosen_step(-backward.array_r)
        except SgmpiError as error:  # It would leave PETSc's vectors locked.
            self._error, step = error, None
        self._has_failed |= step is None
        backward.setArray(0.0 if step is None else -step)
        return True

    def _chosen_step(self, step: Array) -> Array | None:
        point, landscape = self.point, self.point.landscape
        if self._steering:
            step, landscape = self._steering(point, step)
        longest = landscape.greatest(np.abs(step))
        is_long = longest > _SHORT * point.scale
        self._is_braking = is_long and self._must_brake(longest)
        if self._is_braking:
            imbalance = min(1.0, point.residual / (point.stiffness * (point.scale or longest)))
            self._hessian.prepare(point, max(math.sqrt(imbalance), _BRAKE) * point.stiffness)
            braked = self._hessian.solve(-point.gradient, _BRAKE)
            if (
                landscape.greatest(np.abs(braked)) < longest
            ):  # A negative mode may have cancelled it.
                step, landscape = braked, point.landscape
        elif self._is_close and is_long and longest > _CONTRACTION * self._last_step:
            return None
        share = point.trusted_share(step)
        if share == 0 or (self._is_close and share < 1):
            return None
        self._last_step, self._landscape = longest, landscape
        return share * step

    def _must_brake(self, longest: float) -> bool:
        """Tell whether a long step must wait until all stiffer modes have come to rest."""
        point, landscape = self.point, self.point.landscape
        if point.is_nearly_at_rest:
            return True
        if self._is_close or not landscape.has_potential:
            return False
        if self._is_braking:
            return not self._has_stalled
        force = landscape.greatest(np.abs(point.gradient) / landscape.weights)
        self._has_slid = self._has_slid or longest * point.stiffness > _SOFT * force
        return self._has_slid
