"""A diagonal minus the operator, as an assembled PETSc matrix."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array
from sgmpi.case.sections import Stack
from sgmpi.case.stack import eigenvalues, modes
from sgmpi.grid.layout import Indices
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
    in_modes: bool = False,
) -> Any:
    """Return the symmetric matrix w (shift - div(c ∇))/(hx hy), in the DMDA's order. Collective.

    `coupling` has the factors of α and σ in c. A Dirichlet node has a diagonal only, and so has a
    node outside the region: `if_empty`. The matrix lasts as long as the grid.

    With an `aggregate` above 1, each square of that side in a block shares one unknown, and its
    free nodes' rows and columns are added up. That is the Galerkin matrix of a coarser level.

    In a stack the operator is M⁻¹ div(c ∇), which joins all layers. `in_modes`, the unknowns are
    M's eigenvectors instead, which it does not join. `Grid.flat` gives the order of the unknowns.
    """
    grid, layout, p = model.grid, model.layout, operator.order // 2
    ny, nx, layers = grid.y.size, grid.x.size, layout.layers
    partners, factors = _across_layers(model.case.stack, in_modes)
    shape, joined = (-(-ny // aggregate), -(-nx // aggregate)), partners.shape[1]
    size, width = math.prod(shape), 1 + 2 * p * grid.dimensions
    off_rank = _off_rank(shape, p, grid.comm.allreduce(size) - size).repeat(layers)
    result = grid.keep(PETSc.Mat().create(grid.comm))
    result.setSizes(((size * layers, None),) * 2, bsize=joined)
    result.setType("aij")
    result.setPreallocationNNZ((min(width, size) * joined, off_rank * joined))
    result.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    node = (np.arange(ny)[:, None] // aggregate * shape[1]).astype(PETSc.IntType)
    node = node + np.arange(nx, dtype=PETSc.IntType) // aggregate
    own = node[..., None] * layers + np.arange(layers, dtype=PETSc.IntType)  # [y, x, layer]
    own += result.getOwnershipRange()[0]
    is_free = model.is_free()
    # Each ghost learns the number of the node that it copies. PETSc skips the negative ones.
    number = layout.field()
    layout.nodes_of(number)[...] = np.where(is_free, np.moveaxis(own, -1, 0), -1)
    model.halo.exchange("coefficient", number)()

    bands = [np.broadcast_to(-b, (ny, nx, 2 * p + 1)) for b in operator.bands(*coupling)]
    beside = np.array([*range(-p, 0), *range(1, p + 1)])
    steps = np.concatenate([[0], beside, beside * layout.stride(1)])[:width]
    steps = layout.in_layers(np.zeros(1, np.int64))[partners][..., None] + steps
    shift = np.moveaxis(np.broadcast_to(layout.nodes_of(shift), (layers, ny, nx)), 0, -1)
    wx, wy = grid.x.weights / grid.x.axis.h, grid.y.weights / grid.y.axis.h

    height = max(1, _ROWS_AT_ONCE // (nx * partners.size))
    each_entry = np.s_[..., None, None, None]  # To [y, x, layer, partner, step].
    for j in range(0, ny, height):
        rows = slice(j, j + height)
        offsets = layout.offsets(np.arange(ny)[rows, None], np.arange(nx))
        columns = number.ravel()[offsets[each_entry] + steps].astype(PETSc.IntType)
        columns[~is_free[rows]] = -1
        columns[..., 0, 0] = own[rows]
        centre = sum(band[rows, :, p] for band in bands)
        stencil = np.dstack([centre, *(band[rows][..., p + beside] for band in bands)])
        values = stencil[:, :, None, None] * factors[..., None]
        values[..., 0, 0] += shift[rows]
        values *= ((wy[rows, None] * wx) * (is_free[rows] | (aggregate == 1)))[each_entry]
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


def _across_layers(stack: Stack | None, in_modes: bool) -> tuple[Indices, Array]:
    """Return for each layer or mode those to which it is joined, itself first, and how strongly."""
    factors = 1 / eigenvalues(stack) if stack else np.ones(1)
    layers = np.arange(factors.size)[:, None]
    if in_modes or not stack:
        return layers, factors[:, None]
    partners, vectors = (layers + layers.T) % stack.layers, modes(stack)
    return partners, ((vectors * factors) @ vectors)[layers, partners]


def _off_rank(shape: tuple[int, int], reach: int, elsewhere: int) -> Any:
    """Return for each row a bound on its entries in the columns of other ranks."""
    count = np.zeros(shape, PETSc.IntType)
    for k in range(1, reach + 1):
        for edge in (np.s_[:, :k], np.s_[:, -k:], np.s_[:k], np.s_[-k:]):
            count[edge] += 1
    return np.minimum(count, min(elsewhere, 4 * reach)).ravel()
