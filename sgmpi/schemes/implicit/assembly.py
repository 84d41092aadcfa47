"""A as a PETSc matrix, from the operator's own rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.grid.blocks import Grid
from sgmpi.model.equation import Model
from sgmpi.model.operator import Operator
from sgmpi.schemes.implicit.matrix import StepMatrix

_ROWS_AT_ONCE = 1 << 14


def assemble(model: Model, operator: Operator, matrix: StepMatrix, shift: Array) -> Any:
    """w A / (hx hy), in the DMDA's ordering, without the Dirichlet nodes and those outside.

    Those keep only their diagonal, which makes it symmetric positive definite. It lasts as long as
    the grid. Collective.
    """
    grid, layout, p = model.grid, model.layout, operator.order // 2
    ny, nx = grid.shape
    width = 1 + 2 * p * grid.dimensions
    room = (min(width, nx * ny), _off_rank(grid, p))
    result = grid.keep(PETSc.Mat().createAIJ(((nx * ny, None),) * 2, nnz=room, comm=grid.comm))
    result.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    own = np.arange(*result.getOwnershipRange(), dtype=PETSc.IntType).reshape(ny, nx)
    is_free = grid.y.is_free[:, None] & grid.x.is_free
    is_free = is_free if model.outside is None else is_free & ~model.outside
    # Each ghost learns the number of the node that it copies. PETSc skips the negative ones.
    number = layout.coefficient(np.where(is_free, own, -1), whole=True)
    model.halo.exchange("coefficient", number)()

    bands = [np.broadcast_to(-b, (ny, nx, 2 * p + 1)) for b in operator.bands(*matrix.coupling)]
    beside = np.array([*range(-p, 0), *range(1, p + 1)])
    steps = np.concatenate([[0], beside, beside * layout.pitch])[:width]
    shift = np.broadcast_to(layout.nodes_of(shift), grid.shape)
    wx, wy = grid.x.weights / grid.x.axis.h, grid.y.weights / grid.y.axis.h

    height = max(1, _ROWS_AT_ONCE // nx)
    for j in range(0, ny, height):
        rows = slice(j, j + height)
        offsets = layout.offsets(np.arange(ny)[rows, None], np.arange(nx))
        columns = number.ravel()[offsets[..., None] + steps].astype(PETSc.IntType)
        columns[~is_free[rows]] = -1
        columns[..., 0] = own[rows]
        diagonal = shift[rows] + sum(band[rows, :, p] for band in bands)
        diagonal[diagonal == 0] = matrix.shift(0.0, matrix.bounds.mass)
        values = np.dstack([diagonal, *(band[rows][..., p + beside] for band in bands)])
        values *= (wy[rows, None] * wx)[..., None]
        entries = (
            np.ascontiguousarray(a).reshape(own[rows].size, -1)
            for a in (own[rows], columns, values)
        )
        result.setValuesRCV(*entries, addv=PETSc.InsertMode.ADD_VALUES)
    result.assemble()
    result.setOption(PETSc.Mat.Option.SPD, True)
    return result


def _off_rank(grid: Grid, reach: int) -> Any:
    """For each row, a bound on its entries in other ranks' columns."""
    count = np.zeros(grid.shape, PETSc.IntType)
    for k in range(1, reach + 1):
        for edge in (np.s_[:, :k], np.s_[:, -k:], np.s_[:k], np.s_[-k:]):
            count[edge] += 1
    elsewhere = grid.x.axis.nodes * grid.y.axis.nodes - count.size
    return np.minimum(count, min(elsewhere, 4 * reach)).ravel()
