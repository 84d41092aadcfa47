"""H plus a diagonal as a PETSc matrix, and the linear solves with it.

A narrow grid on one rank is factored. Any other gets algebraic multigrid for K + |diag|, which is
positive definite even where H is not, and is set up again only when it has become slow.

The Krylov methods stop at round-off, so they leave a zero mode alone unless a force acts on it.
"""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError
from sgmpi.machine.parallel import ClosedTogether
from sgmpi.machine.petsc_options import amg_options, lending, petsc_errors
from sgmpi.model.stability import STABLE
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.point import EPSILON, Point

_WIDEST_BAND = 100
"""Beyond so many unknowns across the grid, multigrid is faster than a factor."""
_FACTOR_SHIFT = 1e-4
"""Relative to the stiffness. It keeps a factor from magnifying the round-off along a zero mode."""
_SLOW = 25
"""After a solve of so many iterations, the multigrid is set up again."""
_GMRES = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 300,
    "ksp_rtol": 1e-4,
}
_CG = {
    "downhill_ksp_type": "cg",
    "downhill_ksp_norm_type": "unpreconditioned",
    "downhill_ksp_max_it": 1000,
}


def is_narrow(case: Case, ranks: int) -> bool:
    """Tell whether a Cholesky factor is the fastest preconditioner."""
    band = min(case.x.nodes, case.y.nodes) * case.layers * case.scheme.reach
    return ranks == 1 and (case.dimensions == 1 or band <= _WIDEST_BAND)


def preconditioner_options(landscape: Landscape, prefix: str = "") -> dict[str, Any]:
    options = amg_options(math.inf)
    if is_narrow(landscape.case, landscape.comm.size):
        ordering = "natural" if landscape.case.dimensions == 1 else "nd"
        options = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": ordering}
        options["pc_factor_zeropivot"] = 1e-300
    return {prefix + key: value for key, value in options.items()}


def definite_diagonal(point: Point, diagonal: Array) -> Array:
    """Return a positive diagonal which, added to K, gives a matrix that is much like K + this."""
    landscape, size = point.landscape, np.abs(diagonal)
    least = landscape.total(size) / (10 * landscape.area) + landscape.operator.softest / 10
    return size + (least or point.stiffness) * landscape.weights


class Shifted:
    """A copy of a landscape's K whose diagonal can be changed. Every method is collective."""

    def __init__(self, landscape: Landscape) -> None:
        self._operator = landscape.operator
        self.matrix = self._operator.matrix.copy()
        self._diagonal = self.matrix.createVecLeft()

    def set(self, landscape: Landscape, diagonal: Array) -> None:
        """Make it K + diag. The landscape must have the same unknowns as the first."""
        if landscape.operator is not self._operator:
            self._operator = landscape.operator
            self._operator.matrix.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._diagonal.setArray(self._operator.diagonal + diagonal)
        self.matrix.setDiagonal(self._diagonal)

    def destroy(self) -> None:
        self.matrix.destroy()
        self._diagonal.destroy()


class Hessian(ClosedTogether):
    """It serves all landscapes with the unknowns of the first. Every method is collective."""

    def __init__(self, landscape: Landscape) -> None:
        self._open, comm = ExitStack(), landscape.comm
        self.exact, self.rough = self.keep(Shifted(landscape)), self.keep(Shifted(landscape))
        """The matrix, and that of its preconditioner."""
        self.ksp, self._cg = (self.keep(PETSc.KSP().create(comm)) for _ in range(2))
        self._right, self._answer = map(self.keep, self.exact.matrix.createVecs())
        self._options = preconditioner_options(landscape)
        self._is_stale = True
        self._least_weight = -landscape.greatest(-landscape.weights)
        self._noise = np.random.default_rng(comm.rank)
        self._cg.setOptionsPrefix("downhill_")
        defaults = _GMRES | _CG | self._options
        if not PETSc.Options().hasName("ksp_type"):
            defaults["ksp_pc_side"] = "right"
        with lending(defaults):
            self._cg.setFromOptions()
            self._cg.setPC(self.ksp.getPC())
            self.ksp.setOperators(self.exact.matrix, self.rough.matrix)
            self.ksp.setFromOptions()
        self._pc = self.ksp.getPC()
        self.is_factored = comm.size == 1 and self._pc.getType() == "cholesky"

    def keep(self, petsc_object: Any) -> Any:
        """Return the object, and have `close` destroy it."""
        self._open.callback(petsc_object.destroy)
        return petsc_object

    def prepare(self, point: Point, shift: float = 0.0) -> None:
        """Make `ksp` solve with H + shift w, to the round-off at this point."""
        landscape = point.landscape
        diagonal = point.curvature + shift * landscape.weights
        self.exact.set(landscape, diagonal)
        if self.is_factored:
            more = _FACTOR_SHIFT * point.stiffness + least_shift(point)
            self.rough.set(landscape, diagonal + more * landscape.weights)
        else:
            self._renew_multigrid(point, diagonal)
        noise = 0.3 * point.round_off * math.sqrt(self._least_weight * landscape.area)
        self.ksp.setTolerances(atol=noise if noise < math.inf else 0.0)

    def solve(self, right: Array, tolerance: float) -> Array:
        """Return the solution for the prepared matrix, as far as it gets. It may not be finite."""
        before = self.ksp.getTolerances()
        self.ksp.setTolerances(rtol=tolerance)
        answer = self._solved(self.ksp, right)
        self.ksp.setTolerances(*before)
        return answer

    @property
    def has_converged(self) -> bool:
        """Whether the last `solve` did."""
        return self.ksp.getConvergedReason() > 0

    def solve_if_definite(
        self, point: Point, shift: Array, right: Array, tolerance: float
    ) -> Array | None:
        """Solve with H + diag(shift), or return None if that proves not to be positive definite."""
        diagonal = point.curvature + shift
        if self.is_factored:
            if not self.has_positive_factor(point, diagonal):
                return None
            self._right.setArray(right)
            self._pc.apply(self._right, self._answer)
            return self._answer.array_r.copy()
        self.exact.set(point.landscape, diagonal)
        self._renew_multigrid(point, diagonal)
        self._cg.setTolerances(rtol=tolerance)
        answer = self._solved(self._cg, right)
        return answer if self._cg.getConvergedReason() > 0 else None

    def is_surely_stable(self, point: Point) -> bool:
        """Return True if the point is stable, at less cost than a mode. False may be wrong.

        Conjugate gradients cannot shrink the part of a residual that lies along a negative mode
        without noticing that mode. A random right side has such a part.
        """
        landscape = point.landscape
        shift = -STABLE * landscape.masses + least_shift(point) * landscape.weights
        if self.is_factored:
            return self.has_positive_factor(point, point.curvature + shift)
        right = landscape.weights * self._noise.standard_normal(point.u.size)
        tolerance = 1e-4 / math.sqrt(landscape.count)
        return self.solve_if_definite(point, shift, right, tolerance) is not None

    def has_positive_factor(self, point: Point, diagonal: Array) -> bool:
        """Tell whether K + diag is positive definite. This needs `is_factored`."""
        self.rough.set(point.landscape, diagonal)
        with petsc_errors(CaseError):
            self._pc.setUp()
        try:
            return self._pc.getFactorMatrix().getInertia()[2] == point.landscape.count
        except PETSc.Error:  # A pivot was 0.
            return False

    def lend_rough(self, landscape: Landscape, diagonal: Array) -> None:
        """Make `rough` K + diag for another solver, until the next solve here."""
        self.rough.set(landscape, diagonal)
        self._is_stale = True

    def _renew_multigrid(self, point: Point, diagonal: Array) -> None:
        is_slow = max(self.ksp.getIterationNumber(), self._cg.getIterationNumber()) > _SLOW
        if self._is_stale or is_slow:
            self.rough.set(point.landscape, definite_diagonal(point, diagonal))
            with lending(self._options):
                self._pc.setUp()
            self._is_stale = False
            for ksp in (self.ksp, self._cg):
                ksp.setIterationNumber(0)

    def _solved(self, ksp: Any, right: Array) -> Array:
        self._right.setArray(right)
        with petsc_errors(CaseError):
            ksp.solve(self._right, self._answer)
        return self._answer.array_r.copy()

    def close(self) -> None:
        self._open.close()


def least_shift(point: Point) -> float:
    """Return a shift that outweighs the rounding of K, which blurs every eigenvalue."""
    return 10 * EPSILON * point.landscape.operator.top
