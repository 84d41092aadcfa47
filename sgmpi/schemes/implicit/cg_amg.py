"""The `cg-amg` solver: a PETSc KSP, conjugate gradients with algebraic multigrid, for A e = r.

The preconditioner is the cycle of cycle.py where that is the faster one. Otherwise, and for any
-pc_type of the user's, the KSP gets an assembled matrix.
"""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import Grid
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.tasks import Task
from sgmpi.machine.petsc_options import KSP, amg_options, configure, petsc_errors
from sgmpi.model.assembly import assemble
from sgmpi.model.equation import Model
from sgmpi.model.operator import Operator
from sgmpi.schemes.implicit.cycle import Cycle, scale_walls
from sgmpi.schemes.implicit.iteration import Correction
from sgmpi.schemes.implicit.matrix import AGGREGATE, StepMatrix
from sgmpi.schemes.implicit.stiffness import is_stiff

_OUT_OF_ITERATIONS = -3


def conjugate_gradients(
    model: Model, matrix: StepMatrix, shift: Array, d: Array, status: Any
) -> Correction:
    """Set up the KSP and its multigrid, once. Collective."""
    grid, chosen = model.grid, PETSc.Options().getString("pc_type", "")
    ksp = _new_ksp(grid)
    is_assembled = bool(chosen) or not matrix.suits_cycle(model.case) or is_stiff(model, matrix)
    if is_assembled:
        renewal = _set_up_assembled(ksp, model, matrix, shift, on_dmda=chosen == "mg")
        name = ksp.getPC().getType()
    else:
        cycle = Cycle(model, matrix, shift, status)
        _set_up_cycle(ksp, model, matrix, cycle)
        renewal, name = cycle.renewal, f"stencil+{cycle.amg.getType()}"
    solver = _Solver(ksp, model, model.layout.nodes_of(d), status, is_assembled)
    task = Task.of_all([Task.python(solver.correct), model.halo.exchange("change", d)])
    best = _best_reduction(matrix, is_assembled)
    return Correction(task, solver.residual, Layout.packed(*grid.shape), best, renewal, name)


def conjugate_gradients_in_modes(
    model: Model, matrix: StepMatrix, shift: Array, status: Any, r: Array, e: Array
) -> Correction:
    """Set up one KSP for all modes of a stack. r and e are their owned nodes. Collective."""
    grid, ksp = model.grid, _new_ksp(model.grid)
    on_dmda = PETSc.Options().getString("pc_type", "") == "mg"
    renewal = _set_up_assembled(ksp, model, matrix, shift, on_dmda)
    solver = _Solver(ksp, model, e, status, is_assembled=True)

    def correct() -> None:
        grid.nodes_of(solver.residual[0, :-LANES])[...] = r
        solver.correct()

    best, name = _best_reduction(matrix, True), ksp.getPC().getType()
    return Correction(Task.python(correct), r, model.layout, best, renewal, name)


def _new_ksp(grid: Grid) -> Any:
    ksp = grid.keep(PETSc.KSP().create(grid.comm))
    ksp.setTolerances(atol=0.0)
    return ksp


def _best_reduction(matrix: StepMatrix, is_assembled: bool) -> float:
    """A cycle costs several residuals, so q is renewed after every one or two of them."""
    return 0.15 if is_assembled and matrix.condition >= 64 else 1e-3


def _set_up_cycle(ksp: Any, model: Model, matrix: StepMatrix, cycle: Cycle) -> None:
    grid = model.grid
    sizes = ((grid.x.size * grid.y.size, model.case.nodes),) * 2
    stencil = grid.keep(PETSc.Mat().createPython(sizes, cycle, comm=grid.comm))
    stencil.setUp()
    configure(cycle.amg, amg_options(1 + (matrix.condition - 1) / AGGREGATE**2))
    ksp.setOperators(stencil)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(cycle)
    configure(ksp, KSP)


def _set_up_assembled(
    ksp: Any, model: Model, matrix: StepMatrix, shift: Array, on_dmda: bool
) -> Task | None:
    """Return the Task that keeps the matrices up with a β that changes, if it does."""
    grid, changes = model.grid, model.medium.beta.at

    def assembled(operator: Operator) -> Any:
        result = assemble(model, operator, matrix.coupling, shift, matrix.if_empty, in_modes=True)
        result.setOption(PETSc.Mat.Option.SPD, True)
        return result

    # AMG needs the five-point matrix, which is close enough to a wide one to precondition it.
    narrow = assembled(Operator(grid, model.layout, 2, model.medium))
    exact = assembled(model.operator) if grid.reach > 1 or changes else narrow
    renewal = Task.python(_Diagonals(model, shift, exact, narrow).renew) if changes else None
    ksp.setOperators(exact, narrow)
    if on_dmda:
        _check_coarsening(grid, PETSc.Options().getInt("pc_mg_levels", 1))
        grid.dm.setUp()
        ksp.getPC().setDM(grid.dm)
    # The DMDA gives geometric multigrid its grids, and the matrix gives their operators.
    configure(ksp, KSP | ({"pc_mg_galerkin": "both"} if on_dmda else amg_options(matrix.condition)))
    return renewal


def _check_coarsening(grid: Grid, levels: int) -> None:
    """PETSc finds some of these faults on a few ranks only, which would leave the rest waiting."""
    factor = 2 ** min(max(levels - 1, 0), 62)
    for part in grid.parts:
        least = factor * grid.reach * (1 if len(part.sizes) == 1 else 2 * len(part.sizes))
        if part.axis.cells % factor or part.axis.cells < least:
            raise CaseError(
                f"-pc_mg_levels {levels} needs a multiple of {factor} cells, and at least {least}, "
                f"on an axis that has {part.axis.cells}. Take fewer levels, or other domain.cells"
            )


class _Solver:
    """Adds e to `d`, which is a view of the owned nodes."""

    def __init__(self, ksp: Any, model: Model, d: Array, status: Any, is_assembled: bool) -> None:
        self._grid = grid = model.grid
        self._ksp, self._is_assembled = ksp, is_assembled
        self._status, self._meter, self._d = status[0], grid.totals, d
        self._rtol_is_given = PETSc.Options().hasName("ksp_rtol")
        self._not_free = np.flatnonzero(grid.flat(~model.is_free()))
        # The last Vector of each row runs over into the next, and that of the last into the spare.
        self.residual = np.zeros((1, self._d.size + LANES))
        flat_r, self._flat_e = self.residual[0, :-LANES], np.zeros(self._d.size)
        self._r, self._e = grid.nodes_of(flat_r), grid.nodes_of(self._flat_e)
        self._vectors = grid.vector(flat_r), grid.vector(self._flat_e)

    def correct(self) -> None:
        ksp, meter, (r, e) = self._ksp, self._meter, self._vectors
        scale_walls(self._grid, self._r, 0.5)
        r.stateIncrease()
        if not self._rtol_is_given:
            ksp.setTolerances(rtol=self._status["reduction"])
        began = perf_counter() - meter.exchange_seconds  # The halo times its own messages.
        with petsc_errors(SolverError):
            ksp.solve(r, e)
        meter.ksp_seconds += perf_counter() - meter.exchange_seconds - began
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        # A solve that ran out of iterations has still made progress, and the step checks it.
        if reason < 0 and reason != _OUT_OF_ITERATIONS:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolverError(f"the linear solver failed with {names.get(reason, reason)}")
        # CG's own: a product with A, two dot products and a norm. Those inside AMG are not seen.
        meter.inner += iterations
        meter.exchanges += iterations * self._is_assembled
        meter.reductions += 3 * iterations + 1
        if self._not_free.size:  # A coarse level may have spread e over those nodes.
            self._flat_e[self._not_free] = 0.0
        self._d += self._e


class _Diagonals:
    """Keeps the assembled matrices up with a β that changes in time.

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
        self._diagonal.setArray(self._first[which].array_r + self._grid.flat(change))
        self._matrices[which].setDiagonal(self._diagonal)
