"""One rank's block of the grid, split by a PETSc DMDA. Arrays are indexed [y, x]."""

from __future__ import annotations

from contextlib import ExitStack
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.case import Array, Axis, Case
from sgmpi.grid.costs import METER, Costs
from sgmpi.grid.layout import Indices, Layout
from sgmpi.grid.messages import summing
from sgmpi.grid.partition import block_sizes, partition_of
from sgmpi.jit import LANES
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import Comm


class AxisPart:
    """One rank's share of one axis. `fixed` says which of its ends are Dirichlet."""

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
        self.coordinates = axis.coordinates(self.positions(0))
        self.weights = np.full(self.size, axis.h)
        """h, halved on a non-periodic side."""
        self.is_free = np.ones(self.size, bool)
        for end in (0, -1):
            if self.at_wall[end]:
                self.weights[end] /= 2
                self.is_free[end] = not fixed[end]

    def positions(self, ghosts: int) -> Indices:
        """Of the owned nodes and the ghosts, counted from the axis's first node."""
        return np.arange(self.start - ghosts, self.start + self.size + ghosts, dtype=np.int64)

    def indices(self, ghosts: int) -> Indices:
        """The global node that each position copies: wrapped if periodic, else mirrored."""
        return self.axis.node_at(self.positions(ghosts))

    def jumps(self, ghosts: int) -> Array:
        """What a periodic jump adds to u, indexed [layer, position]. One layer may serve all."""
        return np.outer(self.axis.jumps, self.positions(ghosts) // self.axis.nodes)

    def is_fixed(self, ghosts: int) -> NDArray[np.bool_]:
        """Which positions copy a node of a Dirichlet side."""
        index = self.indices(ghosts)
        low, high = self.fixed_ends
        return ((index == 0) & low) | ((index == self.axis.cells) & high)


class Grid:
    """This rank's block. Making and closing a grid are collective."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self.comm, self.reach, self.dimensions = comm, case.scheme.reach, case.dimensions
        self._new_meter()
        px, py = partition_of(case, comm.size)
        fixed = {name for name, side in case.sides.items() if side.kind == "dirichlet"}
        sizes_x, sizes_y = block_sizes(case.x.nodes, px), block_sizes(case.y.nodes, py)
        self.x = AxisPart(case.x, sizes_x, comm.rank % px, ("left" in fixed, "right" in fixed))
        self.y = AxisPart(case.y, sizes_y, comm.rank // px, ("bottom" in fixed, "top" in fixed))
        self.parts = (self.x, self.y)[: case.dimensions]
        self.shape: tuple[int, ...] = (*case.shape[:-2], self.y.size, self.x.size)
        """Of the owned nodes. A rank has all layers of a stack."""
        self.block = (self.y.owned, self.x.owned)
        self.corner = (self.y.start, self.x.start)
        self.points = (self.x.coordinates[None, :], self.y.coordinates[:, None])
        self.is_alone = comm.size == 1
        self._open = ExitStack()

        kind = PETSc.DM.BoundaryType
        self.dm = self.keep(
            PETSc.DMDA().create(
                sizes=[part.axis.nodes for part in self.parts],
                dof=case.layers,
                proc_sizes=[len(part.sizes) for part in self.parts],
                ownership_ranges=[part.sizes for part in self.parts],
                boundary_type=[
                    kind.PERIODIC if part.axis.periodic else kind.GHOSTED for part in self.parts
                ],
                stencil_type=PETSc.DMDA.StencilType.STAR,
                stencil_width=self.reach,
                # Its own scatter and numbering take 32 B a node, and only -pc_type mg needs them.
                setup=False,
                comm=comm,
            )
        )

    def _new_meter(self) -> None:
        self.meter = np.zeros(1, METER)
        record: Any = METER
        self.totals: Any = np.ctypeslib.as_ctypes_type(record).from_buffer(self.meter.data)
        """The meter's record, in the form that Python changes fastest."""

    def one_layer(self, is_metered: bool = True) -> Grid:
        """Return this block for a single layer. Unless it `is_metered`, its costs are dropped."""
        grid = copy(self)
        grid.shape = self.shape[-2:]
        if not is_metered:
            grid._new_meter()
        return grid

    def layout(self, margin: int) -> Layout:
        # A kernel that steps the ghosts of a deep halo runs past them by up to a Vector.
        is_stepped = margin > self.reach and len(self.x.sizes) > 1
        return Layout.of(self.shape, margin, self.dimensions, spare=LANES * is_stepped)

    def keep(self, petsc_object: Any) -> Any:
        """Return the object, and have `close` destroy it."""
        self._open.callback(petsc_object.destroy)
        return petsc_object

    def vector(self, values: Array) -> Any:
        """Return a PETSc vector that lies in this array, and lasts until `close`. Collective."""
        return self.keep(PETSc.Vec().createWithArray(values, comm=self.comm))

    def nodes_of(self, flat: Array) -> Array:
        """Return a view, in the grid's shape, of a PETSc vector's array.

        That has the DMDA's order, in which the layers of a node lie next to each other.
        """
        if len(self.shape) == 2:
            return flat.reshape(self.shape)
        return np.moveaxis(flat.reshape(*self.shape[1:], -1), -1, 0)

    def flat(self, values: Any) -> NDArray[Any]:
        """Return values on the owned nodes in the order of a PETSc vector."""
        nodes = np.broadcast_to(values, self.shape)
        return (nodes if nodes.ndim == 2 else np.moveaxis(nodes, 0, -1)).flatten()

    @property
    def costs(self) -> Costs:
        """What the steps on this grid have spent so far."""
        return Costs(*self.meter.item())

    def add_up(self, sums: Array) -> list[float]:
        """Sum over the ranks, in place. Collective."""
        self.totals.reductions += 1
        if not self.is_alone:
            began = perf_counter()
            self.comm.Allreduce(MPI.IN_PLACE, sums)
            self.totals.reduction_seconds += perf_counter() - began
        return sums.tolist()

    def adding_up(self, sums: Array) -> Task | None:
        """Return a Task that does the same, or None on one rank. Its caller counts it."""
        return None if self.is_alone else summing(self.comm, sums, self.meter)

    def integral(self, values: Array) -> float:
        """Integrate values on the owned nodes over the whole box and all layers. Collective."""
        return self.add_up(np.array([np.sum(self.y.weights @ values @ self.x.weights)]))[0]

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest value on any rank. Collective."""
        pair = np.array([-values.min(), values.max()])
        if not self.is_alone:
            self.comm.Allreduce(MPI.IN_PLACE, pair, op=MPI.MAX)
        return float(-pair[0]), float(pair[1])

    def gather(self, values: Array) -> Array | None:
        """Join the ranks' blocks into the whole array on rank 0. Others get None. Collective."""
        blocks = self.comm.gather(self.block)
        if blocks is None:
            self.comm.Send(np.ascontiguousarray(values), dest=0)
            return None
        whole = np.empty((*values.shape[:-2], self.y.axis.nodes, self.x.axis.nodes))
        whole[(..., *self.block)] = values
        for rank, block in enumerate(blocks[1:], 1):
            part = np.empty(whole[(..., *block)].shape)
            self.comm.Recv(part, source=rank)
            whole[(..., *block)] = part
        return whole

    def close(self) -> None:
        self._open.close()
