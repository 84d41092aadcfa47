"""A ghost exchange of any depth on the DMDA's blocks, for several sweeps per message.

A DMDA's own exchange copies the whole block, and cannot reach past the next rank. This PETSc star
forest moves the ghosts alone, each from the rank that owns its wrapped or mirrored node.
"""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.grid.blocks import AxisPart, Grid, Indices

_UNITS = {4: MPI.FLOAT, 8: MPI.DOUBLE}


class Halo:
    """For arrays of `shape`: the owned nodes inside `margin` rows and columns of ghosts."""

    def __init__(self, grid: Grid, depth: int) -> None:
        self._costs = grid.costs
        self.margin = rows, columns = (depth * grid.gy, depth)
        self.shape = (grid.y.size + 2 * rows, grid.x.size + 2 * columns)
        self.owned = (slice(rows, rows + grid.y.size), slice(columns, columns + grid.x.size))
        is_ghost = np.ones(self.shape, bool)
        is_ghost[self.owned] = False
        j, i = np.nonzero(is_ghost)
        block_y, row = _locate(grid.y, grid.y.indices(rows)[j])
        block_x, column = _locate(grid.x, grid.x.indices(columns)[i])
        width = np.array(grid.x.sizes)[block_x] + 2 * columns
        owners = [block_y * len(grid.x.sizes) + block_x, (row + rows) * width + column + columns]
        self._forest: Any = PETSc.SF().create(grid.comm)
        self._forest.setGraph(
            is_ghost.size,
            (j * self.shape[1] + i).astype(PETSc.IntType),
            np.stack(owners, axis=1).astype(PETSc.IntType),
        )

    def exchange(self, *arrays: NDArray[np.floating]) -> None:
        """Fill the ghosts of all the arrays in one round of messages. Collective."""
        began = perf_counter()
        for array in arrays:
            self._forest.bcastBegin(_UNITS[array.itemsize], array, array, MPI.REPLACE)
        for array in arrays:
            self._forest.bcastEnd(_UNITS[array.itemsize], array, array, MPI.REPLACE)
        self._costs.exchanges += 1
        self._costs.exchange_seconds += perf_counter() - began

    def close(self) -> None:
        self._forest.destroy()


def _locate(span: AxisPart, index: Indices) -> tuple[Indices, Indices]:
    """The block that owns each node, and the node's place in it."""
    starts = np.cumsum([0, *span.sizes])
    block = np.searchsorted(starts, index, side="right") - 1
    return block, index - starts[block]
