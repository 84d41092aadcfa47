"""One rank's block of the grid, split by a PETSc DMDA. Arrays are indexed [y, x]."""

from __future__ import annotations

import operator
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from sgmpi.case import Array, Axis, Case
from sgmpi.grid.layout import Indices, Layout
from sgmpi.grid.partition import block_sizes, partition_of
from sgmpi.jit import LANES
from sgmpi.jit.processor import instruction_set
from sgmpi.jit.tasks import Task
from sgmpi.machine.parallel import Comm


@dataclass
class Costs:
    """Running totals of what the steps have spent."""

    outer: int = 0
    """Rounds of the paper's linear iteration."""
    inner: int = 0
    """Iterations of the linear solver within those."""
    exchanges: int = 0
    reductions: int = 0
    exchange_seconds: float = 0.0
    reduction_seconds: float = 0.0
    ksp_seconds: float = 0.0

    def copy(self) -> Costs:
        return replace(self)

    def since(self, before: Costs) -> Costs:
        return Costs(*map(operator.sub, astuple(self), astuple(before)))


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
        """What a periodic jump adds to u at each position."""
        return self.axis.jump * (self.positions(ghosts) // self.axis.nodes).astype(np.float64)

    def is_fixed(self, ghosts: int) -> NDArray[np.bool_]:
        """Which positions copy a node of a Dirichlet side."""
        index = self.indices(ghosts)
        low, high = self.fixed_ends
        return ((index == 0) & low) | ((index == self.axis.cells) & high)


class Grid:
    """This rank's block. Making and closing a grid are collective."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self.comm, self.reach, self.dimensions = comm, case.scheme.reach, case.dimensions
        self.costs = Costs()
        px, py = partition_of(case, comm.size)
        fixed = {name for name, side in case.sides.items() if side.kind == "dirichlet"}
        sizes_x, sizes_y = block_sizes(case.x.nodes, px), block_sizes(case.y.nodes, py)
        self.x = AxisPart(case.x, sizes_x, comm.rank % px, ("left" in fixed, "right" in fixed))
        self.y = AxisPart(case.y, sizes_y, comm.rank // px, ("bottom" in fixed, "top" in fixed))
        self.parts = (self.x, self.y)[: case.dimensions]
        self.shape = (self.y.size, self.x.size)
        self.block = (self.y.owned, self.x.owned)
        self.corner = (self.y.start, self.x.start)
        self.points = (self.x.coordinates[None, :], self.y.coordinates[:, None])
        self.is_alone = comm.size == 1
        self.rounds_alike = self.is_alone or len({*self.extremes(np.array(instruction_set()))}) == 1
        """Whether a rank can compute a ghost as its owner does. Not so between hosts with and
        without fused multiply-add."""
        self._open = ExitStack()

        kind = PETSc.DM.BoundaryType
        self.dm = self.keep(
            PETSc.DMDA().create(
                sizes=[part.axis.nodes for part in self.parts],
                proc_sizes=[len(part.sizes) for part in self.parts],
                ownership_ranges=[part.sizes for part in self.parts],
                boundary_type=[
                    kind.PERIODIC if part.axis.periodic else kind.GHOSTED for part in self.parts
                ],
                stencil_type=PETSc.DMDA.StencilType.STAR,
                stencil_width=self.reach,
                # Its own scatter and numbering take 32 B a node, and only the KSP needs them.
                setup=False,
                comm=comm,
            )
        )

    def layout(self, margin: int) -> Layout:
        # A kernel that steps the ghosts of a deep halo runs past them by up to a Vector.
        is_stepped = margin > self.reach and len(self.x.sizes) > 1
        return Layout.of(*self.shape, margin, self.dimensions, spare=LANES * is_stepped)

    def keep(self, petsc_object: Any) -> Any:
        """Returns the object, which `close` will destroy."""
        self._open.callback(petsc_object.destroy)
        return petsc_object

    def add_up(self, sums: Array) -> list[float]:
        """Sum over the ranks, in place. Collective."""
        self.costs.reductions += 1
        if not self.is_alone:
            self.costs.reduction_seconds += _seconds_to_add(self.comm, sums)
        return sums.tolist()

    def adding_up(self, sums: Array) -> Task:
        """The same as a Task, which its caller counts."""
        comm, costs = self.comm, self.costs

        def add() -> None:
            costs.reduction_seconds += _seconds_to_add(comm, sums)

        return Task.of_all([] if self.is_alone else [Task.python(add)])

    def integral(self, values: Array) -> float:
        """Over the whole box, of values on the owned nodes. Collective."""
        return self.add_up(np.array([self.y.weights @ values @ self.x.weights]))[0]

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest value on any rank. Collective."""
        pair = np.array([-values.min(), values.max()])
        if not self.is_alone:
            self.comm.Allreduce(MPI.IN_PLACE, pair, op=MPI.MAX)
        return float(-pair[0]), float(pair[1])

    def gather(self, values: Array) -> Array | None:
        """From values on the owned nodes, the whole array on rank 0; None elsewhere. Collective."""
        blocks = self.comm.gather(self.block)
        if blocks is None:
            self.comm.Send(np.ascontiguousarray(values), dest=0)
            return None
        whole = np.empty((self.y.axis.nodes, self.x.axis.nodes))
        whole[self.block] = values
        for rank, block in enumerate(blocks[1:], 1):
            part = np.empty(whole[block].shape)
            self.comm.Recv(part, source=rank)
            whole[block] = part
        return whole

    def close(self) -> None:
        self._open.close()


def _seconds_to_add(comm: Comm, sums: Array) -> float:
    began = perf_counter()
    comm.Allreduce(MPI.IN_PLACE, sums)
    return perf_counter() - began
