"""One rank's block of the grid, split by a PETSc DMDA. Arrays are indexed [y, x]."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.case import Array, Axis, Case
from sgmpi.grid.partition import block_sizes, choose_partition
from sgmpi.machine.parallel import Comm

Indices = NDArray[np.int64]


@dataclass
class Costs:
    """Running totals of what the steps have spent outside the kernels."""

    exchanges: int = 0
    reductions: int = 0
    exchange_seconds: float = 0.0
    reduction_seconds: float = 0.0
    ksp_seconds: float = 0.0


class AxisPart:
    """One rank's share of one axis."""

    def __init__(self, axis: Axis, sizes: list[int], block: int, fixed: tuple[bool, bool]) -> None:
        self.axis = axis
        self.sizes = sizes
        self.start = sum(sizes[:block])
        self.size = sizes[block]
        self.owned = slice(self.start, self.start + self.size)
        self.fixed_ends = fixed
        self.at_wall = (
            not axis.periodic and block == 0,
            not axis.periodic and block == len(sizes) - 1,
        )
        index = self.indices(0)
        self.coordinates = axis.coordinates(index)
        self.weights = self.weights_of(index)
        # 1/h for the edge from each node to the next; none leaves the far wall.
        self.edges = np.where(index == axis.cells, 0.0, 1 / axis.h)
        self.free = (
            int(self.at_wall[0] and fixed[0]),
            self.size - int(self.at_wall[1] and fixed[1]),
        )

    def indices(self, ghosts: int) -> Indices:
        """The global node that each position copies: wrapped if periodic, else mirrored."""
        index = np.arange(self.start - ghosts, self.start + self.size + ghosts, dtype=np.int64)
        if self.axis.periodic:
            return index % self.axis.cells
        index %= 2 * self.axis.cells
        return np.minimum(index, 2 * self.axis.cells - index)

    def jumps(self, ghosts: int) -> Array:
        """What a periodic jump adds to u at each position."""
        index = np.arange(self.start - ghosts, self.start + self.size + ghosts)
        return self.axis.jump * (index // self.axis.nodes).astype(np.float64)

    def weights_of(self, index: Indices) -> Array:
        """h, halved on a non-periodic side."""
        on_wall = (index % self.axis.cells == 0) & (not self.axis.periodic)
        return np.where(on_wall, self.axis.h / 2, self.axis.h)

    def is_fixed(self, ghosts: int) -> NDArray[np.bool_]:
        """Which positions lie on a Dirichlet side."""
        index = self.indices(ghosts)
        low, high = self.fixed_ends
        return ((index == 0) & low) | ((index == self.axis.cells) & high)


class Grid:
    """A field is an array of the owned nodes and one layer of ghosts (none along y in 1D).

    Beyond a non-periodic side the ghost mirrors the inner node, which is du/dn = 0.
    Making and closing a grid are collective.
    """

    def __init__(self, case: Case, comm: Comm) -> None:
        self.comm = comm
        self.costs = Costs()
        self.gy = case.dimensions - 1
        px, py = choose_partition(case.x.nodes, case.y.nodes, comm.size)
        fixed = {name for name, side in case.sides.items() if side.kind == "dirichlet"}
        sizes_x, sizes_y = block_sizes(case.x.nodes, px), block_sizes(case.y.nodes, py)
        self.x = AxisPart(case.x, sizes_x, comm.rank % px, ("left" in fixed, "right" in fixed))
        self.y = AxisPart(case.y, sizes_y, comm.rank // px, ("bottom" in fixed, "top" in fixed))
        self.shape = (self.y.size, self.x.size)
        self.owned = (slice(self.gy, self.gy + self.y.size), slice(1, 1 + self.x.size))
        self.points = (self.x.coordinates[None, :], self.y.coordinates[:, None])
        self.free = (*self.y.free, *self.x.free)
        self.area = (case.x.stop - case.x.start) * (case.y.stop - case.y.start)
        self.inverse_h2 = (case.x.h**-2, self.gy * case.y.h**-2)

        spans = (self.x, self.y)[: case.dimensions]
        kind = PETSc.DM.BoundaryType
        self.dm: Any = PETSc.DMDA().create(
            sizes=[span.axis.nodes for span in spans],
            proc_sizes=[len(span.sizes) for span in spans],
            ownership_ranges=[span.sizes for span in spans],
            boundary_type=[kind.PERIODIC if s.axis.periodic else kind.GHOSTED for s in spans],
            stencil_type=PETSc.DMDA.StencilType.STAR,
            stencil_width=1,
            comm=comm,
        )
        # Shells that borrow arrays during an exchange. Their own are never touched.
        self._global = PETSc.Vec().createWithArray(np.empty(self.shape), comm=comm)
        self._local = PETSc.Vec().createWithArray(self.field(), comm=MPI.COMM_SELF)
        self._alone = comm.size == 1

    def field(self) -> Array:
        return np.zeros((self.y.size + 2 * self.gy, self.x.size + 2))

    def exchange(self, field: Array) -> None:
        """Fill the ghosts that the five-point stencil reads. Collective."""
        began = perf_counter()
        owned = field[self.owned].copy()  # localToLocal would keep 20 more bytes a node.
        self._global.placeArray(owned)
        self._local.placeArray(field)
        self.dm.globalToLocal(self._global, self._local)
        self._global.resetArray()
        self._local.resetArray()
        if self.x.at_wall[0]:
            field[:, 0] = field[:, 2]
        if self.x.at_wall[1]:
            field[:, -1] = field[:, -3]
        if self.y.at_wall[0]:
            field[0] = field[2]
        if self.y.at_wall[1]:
            field[-1] = field[-3]
        self.costs.exchanges += 1
        self.costs.exchange_seconds += perf_counter() - began

    def add_up(self, sums: Array) -> list[float]:
        """Sum over the ranks, in place. Collective."""
        self.costs.reductions += 1
        if not self._alone:
            began = perf_counter()
            self.comm.Allreduce(MPI.IN_PLACE, sums)
            self.costs.reduction_seconds += perf_counter() - began
        return sums.tolist()

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest value on any rank. Collective."""
        pair = np.array([-values.min(), values.max()])
        self.comm.Allreduce(MPI.IN_PLACE, pair, op=MPI.MAX)
        return float(-pair[0]), float(pair[1])

    def rows(self, values: Array | float) -> Array:
        """A coefficient as the kernels take it: a single row if it does not depend on y."""
        height = np.atleast_2d(values).shape[0]
        return np.array(np.broadcast_to(values, (height, self.x.size)), np.float64, order="C")

    def close(self) -> None:
        for petsc_object in (self._global, self._local, self.dm):
            petsc_object.destroy()
