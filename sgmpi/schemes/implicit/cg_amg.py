"""The `cg-amg` solver: a PETSc KSP, conjugate gradients with algebraic multigrid, for A e = r."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import Grid
from sgmpi.schemes.implicit.matrix import StepMatrix

_ROWS_AT_ONCE = 1 << 14


def has_hypre() -> bool:
    return PETSc.Sys.hasExternalPackage("hypre")


def default_options(system: StepMatrix) -> dict[str, object]:
    options: dict[str, object] = {
        "ksp_type": "cg",
        "ksp_norm_type": "unpreconditioned",
        "ksp_max_it": 500,
    }
    if not has_hypre():
        return options | {"pc_type": "gamg"}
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
    if system.condition < 4:
        # The smoother alone damps all but the longest waves, and one small level does for those.
        boomeramg |= {"max_levels": 2, "agg_num_paths": 1, "relax_type_coarse": "Chebyshev"}
    options["pc_type"] = "hypre"
    return options | {f"pc_hypre_boomeramg_{key}": value for key, value in boomeramg.items()}


class ConjugateGradients:
    """A LinearSolver. Making one is collective: it assembles A and sets up AMG, once."""

    margin = (0, 0)

    def __init__(self, grid: Grid, system: StepMatrix, beta: Array) -> None:
        self._grid = grid
        # A V-cycle costs ten residuals, so q is renewed after every one or two of them.
        self.best_reduction = 1e-3 if system.condition < 64 else 0.15
        self._matrix = assemble(grid, system, beta)
        self._e, self._r = self._matrix.createVecs()
        self.residual = self._r.array.reshape(grid.shape)
        self._correction = self._e.array_r.reshape(grid.shape)
        self._ksp: Any = PETSc.KSP().create(grid.comm)
        self._ksp.setOperators(self._matrix)
        self._rtol_is_given = PETSc.Options().hasName("ksp_rtol")
        with _petsc_errors(CaseError), _defaults(default_options(system)):
            self._ksp.setTolerances(atol=0.0)
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def correct(self, d: Array, norm: float, reduction: float) -> int:
        grid, ksp, r = self._grid, self._ksp, self.residual
        for wall, edge in zip((*grid.x.at_wall, *grid.y.at_wall), _EDGES, strict=True):
            if wall:
                r[edge] *= 0.5  # The matrix is w A.
        self._r.stateIncrease()
        if not self._rtol_is_given:
            ksp.setTolerances(rtol=reduction)
        began = perf_counter()
        with _petsc_errors(SolverError):
            ksp.solve(self._r, self._e)
        grid.costs.ksp_seconds += perf_counter() - began
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        # A solve that ran out of iterations has still made progress, and the step checks it.
        if reason < 0 and reason != _OUT_OF_ITERATIONS:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolverError(f"the linear solver failed with {names.get(reason, reason)}")
        # CG's own: a product with A, two dot products and a norm. Those inside AMG are not seen.
        grid.costs.exchanges += iterations
        grid.costs.reductions += 3 * iterations + 1
        d[grid.owned] += self._correction
        grid.exchange(d)
        return iterations

    def close(self) -> None:
        for petsc_object in (self._ksp, self._matrix, self._e, self._r):
            petsc_object.destroy()


_EDGES = (np.s_[:, 0], np.s_[:, -1], np.s_[0], np.s_[-1])
_OUT_OF_ITERATIONS = -3


def assemble(grid: Grid, system: StepMatrix, beta: Array) -> Any:
    """w A / (hx hy), in the DMDA's ordering, with Dirichlet rows and columns eliminated.

    That makes it symmetric positive definite. Collective.
    """
    ny, nx = grid.shape
    matrix: Any = PETSc.Mat().createAIJ(
        ((nx * ny, None), (nx * ny, None)), nnz=(min(5, nx * ny), _off_rank(grid)), comm=grid.comm
    )
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    own = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType).reshape(ny, nx)
    fixed = grid.y.is_fixed(0)[:, None] | grid.x.is_fixed(0)
    # Each ghost learns the number of the node that it copies. PETSc skips the negative ones.
    number = grid.field()
    number[grid.owned] = np.where(fixed, -1, own)
    grid.exchange(number)
    gy, cx, cy = grid.gy, system.cx, system.cy
    neighbours = [number[gy : gy + ny, :-2], number[gy : gy + ny, 2:]]
    neighbours += [number[:ny, 1:-1], number[2 * gy :, 1:-1]]
    diagonal = np.broadcast_to(system.shift(beta) + 2 * (cx + cy), (ny, nx))
    wx, wy = grid.x.weights / grid.x.axis.h, grid.y.weights / grid.y.axis.h

    height = max(1, _ROWS_AT_ONCE // nx)
    for j in range(0, ny, height):
        rows = slice(j, j + height)
        columns = np.stack([own[rows], *(n[rows] for n in neighbours)], -1).astype(PETSc.IntType)
        columns[fixed[rows], 1:] = -1
        values = np.empty(columns.shape)
        values[..., 0] = diagonal[rows]
        values[..., 1:] = -cx, -cx, -cy, -cy
        values *= (wy[rows, None] * wx)[..., None]
        entries = own[rows].reshape(-1, 1), columns.reshape(-1, 5), values.reshape(-1, 5)
        matrix.setValuesRCV(*entries, addv=PETSc.InsertMode.ADD_VALUES)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _off_rank(grid: Grid) -> Any:
    """For each row, a bound on its entries in other ranks' columns."""
    count = np.zeros(grid.shape, PETSc.IntType)
    for edge in _EDGES:
        count[edge] += 1
    elsewhere = grid.x.axis.nodes * grid.y.axis.nodes - count.size
    return np.minimum(count, min(elsewhere, 4)).ravel()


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
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
        cause = " ".join(line for line in lines[1:] if "() at " not in line) or lines[0]
        raise kind(f"PETSc refuses the solver's options: {cause}") from None
