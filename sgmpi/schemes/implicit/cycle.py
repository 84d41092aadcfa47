"""A multigrid cycle for A whose finest level needs no matrix.

Nearly all the time of an assembled cycle goes into sparse products on that level. Here the compiled
stencil applies A there, and Chebyshev's sweeps smooth. The next level joins the nodes in squares of
3 × 3. Its matrix is assembled, and algebraic multigrid does the rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.backends.cpu.implicit import Product, Rows, multiply
from sgmpi.case import Array
from sgmpi.grid.blocks import Grid
from sgmpi.jit.tasks import Task
from sgmpi.model.assembly import assemble
from sgmpi.model.equation import Model
from sgmpi.model.operator import Operator
from sgmpi.schemes.implicit.chebyshev import Smoothing, chebyshev
from sgmpi.schemes.implicit.matrix import AGGREGATE, StepMatrix

_SMOOTHING = Smoothing(band=20, reduction=0.03)
"""The sweeps damp all waves of under 10 cells, in 4 to 10 sweeps. Others were no faster."""

_WALLS: tuple[Any, ...] = (np.s_[..., 0], np.s_[..., -1], np.s_[..., 0, :], np.s_[..., -1, :])


def scale_walls(grid: Grid, values: Array, factor: float) -> None:
    """Multiply the nodes by this factor for each wall on which they lie.

    The KSP solves w A e = w r, which is symmetric, and a wall halves the weight w.
    """
    for is_wall, wall in zip((*grid.x.at_wall, *grid.y.at_wall), _WALLS, strict=True):
        if is_wall:
            values[wall] *= factor


class Cycle:
    """The Python context of both a PETSc matrix, w A/(hx hy), and its preconditioner.

    `amg` is the preconditioner of the coarse levels, for the caller to give a type and set up.
    Making one, and every method, is collective.
    """

    def __init__(self, model: Model, matrix: StepMatrix, shift: Array, status: Any) -> None:
        self._grid = grid = model.grid
        layout, operator = model.layout, model.operator
        # A field that is constant on each aggregate is stiffer than a smooth one, by this factor.
        softer = (matrix.coupling[0] / AGGREGATE, matrix.coupling[1] / AGGREGATE)
        narrow = Operator(grid, layout, 2, model.medium)  # It is close enough to a wide one.
        coarse = assemble(model, narrow, softer, shift, matrix.if_empty, AGGREGATE)
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        self.amg = grid.keep(PETSc.PC().create(grid.comm))
        self.amg.setOperators(coarse)
        self._coarse = np.zeros((2, *(-(-nodes // AGGREGATE) for nodes in grid.shape)))
        self._coarse_r, self._coarse_e = map(grid.vector, self._coarse)

        self._field, own_status = layout.field(), status.copy()
        self._step_status, self._status = status[0], own_status[0]
        self._status["reduction"] = _SMOOTHING.reduction
        sweeps = chebyshev(model, matrix, shift, self._field, own_status, _SMOOTHING)
        self.renewal = sweeps.renewal
        self._e, self._r = self._field[layout.owned], sweeps.residual[sweeps.layout.owned]
        self._dirichlet: Any = model.walls.offsets if model.walls else []

        rows = Rows(operator.stencil(*matrix.coupling), shift)
        fields = self._field, layout, sweeps.residual, sweeps.layout
        product, subtract = (
            Task(multiply, Product(rows, operator.weights, *fields, subtracts))
            for subtracts in (False, True)
        )
        ghosts = model.halo.exchange("change", self._field)
        self._multiply = Task.of_all([ghosts, product])
        self._smooth_before = Task.of_all([sweeps.task, subtract])
        self._smooth_after = Task.of_all([ghosts, subtract, sweeps.task])

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._e[...] = x.array_r.reshape(self._grid.shape)
        self._multiply()
        scale_walls(self._grid, self._r, 0.5)
        y.array_w.reshape(self._grid.shape)[...] = self._r

    def apply(self, preconditioner: Any, r: Any, e: Any) -> None:
        self._status["norm"] = self._step_status["norm"]  # It scales r into single precision.
        self._field.fill(0.0)
        self._take(r)
        self._smooth_before()
        self._correct_coarsely()
        self._take(r)
        self._smooth_after()
        e.array_w.reshape(self._grid.shape)[...] = self._e

    def view(self, owner: Any, viewer: Any) -> None:
        """Describe the cycle for -ksp_view."""
        if isinstance(owner, PETSc.PC) and viewer.getType() == "ascii":
            viewer.printfASCII(
                "  V-cycle with a matrix-free finest level and Chebyshev smoothing. The coarse "
                f"levels start from aggregates of {AGGREGATE} nodes along each axis:\n"
            )
            self.amg.view(viewer)

    def _correct_coarsely(self) -> None:
        """Sum w r over each aggregate, solve for those sums, and add the result to e."""
        coarse_r, coarse_e = self._coarse
        scale_walls(self._grid, self._r, 0.5)
        coarse_r[...] = _sums_of_rows(_sums_of_rows(self._r).T).T
        self._coarse_r.stateIncrease()
        self.amg.apply(self._coarse_r, self._coarse_e)
        widened = coarse_e.repeat(AGGREGATE, axis=1)[:, : self._e.shape[1]]
        for rows in (self._e[k::AGGREGATE] for k in range(AGGREGATE)):
            rows += widened[: len(rows)]
        self._field.flat[self._dirichlet] = 0.0

    def _take(self, r: Any) -> None:
        self._r[...] = r.array_r.reshape(self._grid.shape)
        scale_walls(self._grid, self._r, 2.0)


def _sums_of_rows(values: Array) -> Array:
    """Add up the rows of each aggregate. The last aggregate may have fewer."""
    sums = values[::AGGREGATE].copy("K")
    for rows in (values[k::AGGREGATE] for k in range(1, AGGREGATE)):
        sums[: len(rows)] += rows
    return sums
