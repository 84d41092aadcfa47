"""The `cg-amg` solver: a PETSc KSP, conjugate gradients with algebraic multigrid, for A e = r."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.tasks import Task
from sgmpi.machine.libraries import has_hypre, hypre_needs_a_gpu
from sgmpi.machine.memory import PETSC_OUT_OF_MEMORY
from sgmpi.model.equation import Model
from sgmpi.model.operator import Operator
from sgmpi.schemes.implicit.assembly import assemble
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import StepMatrix

_EDGES: tuple[Any, ...] = (np.s_[:, 0], np.s_[:, -1], np.s_[0], np.s_[-1])
_OUT_OF_ITERATIONS = -3


def default_options(matrix: StepMatrix) -> dict[str, object]:
    options: dict[str, object] = {
        "ksp_type": "cg",
        "ksp_norm_type": "unpreconditioned",
        "ksp_max_it": 500,
    }
    if not has_hypre() or hypre_needs_a_gpu():
        return options | {"pc_type": "gamg", "pc_gamg_reuse_interpolation": "false"}
    boomeramg: dict[str, object] = {
        "coarsen_type": "HMIS",
        "agg_nl": 1,
        "agg_num_paths": 2,
        "interp_type": "direct",
        "P_max": 4,
        "keeptranspose": "true",
        "no_CF": "true",
        # Gauss-Seidel, the usual smoother, weakens at every border between ranks.
        "relax_type_down": "Chebyshev",
        "relax_type_up": "Chebyshev",
    }
    if matrix.condition < 4:
        # The smoother alone damps all but the longest waves, and one small level does for those.
        boomeramg |= {"max_levels": 2, "agg_num_paths": 1, "relax_type_coarse": "Chebyshev"}
    options["pc_type"] = "hypre"
    return options | {f"pc_hypre_boomeramg_{key}": value for key, value in boomeramg.items()}


def conjugate_gradients(
    model: Model, matrix: StepMatrix, shift: Array, d: Array, status: Any
) -> Correction:
    """Assembles A and sets up AMG, once. Collective."""
    solver = _Solver(model, matrix, shift, d, status)
    rows, columns = model.grid.shape
    # A V-cycle costs ten residuals, so q is renewed after every one or two of them.
    best = 1e-3 if matrix.condition < 64 else 0.15
    layout = Layout(rows, columns, top=0, left=0, pitch=columns, margin=0)
    renewal = Task.python(solver.diagonals.renew) if solver.diagonals else None
    return Correction(Task.python(solver.correct), solver.residual, layout, best, renewal)


class _Solver:
    def __init__(
        self, model: Model, matrix: StepMatrix, shift: Array, d: Array, status: Any
    ) -> None:
        self._grid = grid = model.grid
        grid.dm.setUp()
        self._status = status[0]
        self._d = d[model.layout.window(grid.reach)]
        self._mirror = model.halo.completion("change", d)
        # The last Vector of each row runs over into the next, and that of the last into the spare.
        size = grid.x.size * grid.y.size
        self.residual = np.zeros((1, size + LANES))
        self._rows = self.residual[0, :size].reshape(grid.shape)
        self._r = grid.keep(PETSc.Vec().createWithArray(self._rows, comm=grid.comm))
        self._e = grid.keep(grid.dm.createGlobalVec())
        self._correction = np.zeros(self._d.shape)  # Unlike PETSc's own, it takes no memory yet.
        self._ghosted = grid.keep(PETSc.Vec().createWithArray(self._correction, comm=MPI.COMM_SELF))
        self._ksp = grid.keep(PETSc.KSP().create(grid.comm))
        narrow = assemble(model, Operator(grid, model.layout, 2, model.medium), matrix, shift)
        # AMG needs the five-point matrix, which is close enough to a wide one to precondition it.
        is_own = grid.reach > 1 or model.medium.beta.at
        wide = assemble(model, model.operator, matrix, shift) if is_own else narrow
        self.diagonals = _Diagonals(model, shift, wide, narrow) if model.medium.beta.at else None
        self._ksp.setOperators(wide, narrow)
        self._rtol_is_given = PETSc.Options().hasName("ksp_rtol")
        with _petsc_errors(CaseError), _defaults(default_options(matrix)):
            self._ksp.setTolerances(atol=0.0)
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def correct(self) -> None:
        grid, ksp, costs = self._grid, self._ksp, self._grid.costs
        for wall, edge in zip((*grid.x.at_wall, *grid.y.at_wall), _EDGES, strict=True):
            if wall:
                self._rows[edge] *= 0.5  # The matrix is w A.
        self._r.stateIncrease()
        if not self._rtol_is_given:
            ksp.setTolerances(rtol=self._status["reduction"])
        began = perf_counter()
        with _petsc_errors(SolverError):
            ksp.solve(self._r, self._e)
        solved = perf_counter()
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        # A solve that ran out of iterations has still made progress, and the step checks it.
        if reason < 0 and reason != _OUT_OF_ITERATIONS:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolverError(f"the linear solver failed with {names.get(reason, reason)}")
        grid.dm.globalToLocal(self._e, self._ghosted)
        costs.ksp_seconds += solved - began
        costs.exchange_seconds += perf_counter() - solved
        # CG's own: a product with A, two dot products and a norm. Those inside AMG are not seen.
        costs.inner += iterations
        costs.exchanges += iterations + 1
        costs.reductions += 3 * iterations + 1
        self._d += self._correction
        self._mirror()


class _Diagonals:
    """Keeps up with a β that changes in time.

    A's diagonal follows it. That of the matrix behind AMG follows only to a factor of 2, so AMG is
    seldom set up again; and on a rule without memory, which a resumed run repeats exactly.
    """

    def __init__(self, model: Model, shift: Array, exact: Any, rough: Any) -> None:
        grid = self._grid = model.grid
        self._shift = model.layout.nodes_of(shift)
        self._steady, self._levels = self._shift.copy(), np.zeros(self._shift.shape)
        self._weights = np.outer(grid.y.weights / grid.y.axis.h, grid.x.weights / grid.x.axis.h)
        self._matrices = exact, rough
        self._first = [grid.keep(matrix.getDiagonal()) for matrix in self._matrices]
        self._diagonal = grid.keep(self._first[0].duplicate())

    def renew(self) -> None:
        self._set(0, self._shift)
        ratio = np.divide(
            self._shift, self._steady, out=self._levels * 0 + 1, where=self._steady > 0
        )
        levels = np.rint(np.log2(ratio))
        if self._grid.extremes(np.abs(levels - self._levels))[1]:
            self._levels = levels
            self._set(1, self._steady * 2**levels)

    def _set(self, which: int, shift: Array) -> None:
        change = self._weights * (shift - self._steady)
        self._diagonal.setArray(self._first[which].array_r + change.ravel())
        self._matrices[which].setDiagonal(self._diagonal)


@contextmanager
def _defaults(defaults: dict[str, object]) -> Iterator[None]:
    """Lend PETSc's database the options that the user has not set."""
    database = PETSc.Options()
    lent = [key for key in defaults if not database.hasName(key)]
    for key in lent:
        database.setValue(key, defaults[key])
    try:
        yield
    finally:
        for key in lent:
            database.delValue(key)


@contextmanager
def _petsc_errors(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == PETSC_OUT_OF_MEMORY:
            raise MemoryError from None
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
        cause = " ".join(line for line in lines[1:] if "() at " not in line) or lines[0]
        raise kind(f"PETSc refuses the solver's options: {cause}") from None
