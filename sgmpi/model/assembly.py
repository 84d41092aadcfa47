"""A diagonal minus the operator, as an assembled PETSc matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.model.equation import Model
from sgmpi.model.operator import Operator

_ROWS_AT_ONCE = 1 << 14


def assemble(
    model: Model,
    operator: Operator,
    coupling: tuple[float, float],
    shift: Array,
    if_empty: float,
    aggregate: int = 1,
) -> Any:
    """Return the symmetric matrix w (shift - div(c ∇))/(hx hy), in the DMDA's order. Collective.

    `coupling` has the factors of α and σ in c. A Dirichlet node has a diagonal only, and so has a
    node outside the region: `if_empty`. The matrix lasts as long as the grid.

    With an `aggregate` above 1, each square of that side in a block shares one unknown, and its
    free nodes' rows and columns are added up. That is the Galerkin matrix of a coarser level.
    """
    grid, layout, p = model.grid, model.layout, operator.order // 2
    ny, nx = grid.shape
    shape = (-(-ny // aggregate), -(-nx // aggregate))
    size, width = math.prod(shape), 1 + 2 * p * grid.dimensions
    room = (min(width, size), _off_rank(shape, p, grid.comm.allreduce(size) - size))
    result = grid.keep(PETSc.Mat().createAIJ(((size, None),) * 2, nnz=room, comm=grid.comm))
    result.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    first = result.getOwnershipRange()[0]
    own = (first + np.arange(ny)[:, None] // aggregate * shape[1]).astype(PETSc.IntType)
    own = own + np.arange(nx, dtype=PETSc.IntType) // aggregate
    is_free = model.is_free()
    # Each ghost learns the number of the node that it copies. PETSc skips the negative ones.
    number = layout.coefficient(np.where(is_free, own, -1), whole=True)
    model.halo.exchange("coefficient", number)()

    bands = [np.broadcast_to(-b, (ny, nx, 2 * p + 1)) for b in operator.bands(*coupling)]
    beside = np.array([*range(-p, 0), *range(1, p + 1)])
    steps = np.concatenate([[0], beside, beside * layout.stride(1)])[:width]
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
        diagonal *= is_free[rows] | (aggregate == 1)
        values = np.dstack([diagonal, *(band[rows][..., p + beside] for band in bands)])
        values *= (wy[rows, None] * wx)[..., None]
        entries = (
            np.ascontiguousarray(a).reshape(own[rows].size, -1)
            for a in (own[rows], columns, values)
        )
        result.setValuesRCV(*entries, addv=PETSc.InsertMode.ADD_VALUES)
    result.assemble()
    diagonals = result.getDiagonal()
    diagonals.setArray(np.where(diagonals.array_r == 0, if_empty, diagonals.array_r))
    result.setDiagonal(diagonals)
    diagonals.destroy()
    return result


def _off_rank(shape: tuple[int, int], reach: int, elsewhere: int) -> Any:
    """Return for each row a bound on its entries in the columns of other ranks."""
    count = np.zeros(shape, PETSc.IntType)
    for k in range(1, reach + 1):
        for edge in (np.s_[:, :k], np.s_[:, -k:], np.s_[:k], np.s_[-k:]):
            count[edge] += 1
    return np.minimum(count, min(elsewhere, 4 * reach)).ravel()
