"""A case on a distributed grid, advancing in time. Start PETSc before importing this."""

from __future__ import annotations

import socket
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Array, Case
from sgmpi.errors import CaseError, SolverError
from sgmpi.grid.blocks import Grid
from sgmpi.grid.partition import check_indices, largest_block
from sgmpi.inputs.block import Inputs, uses
from sgmpi.inputs.earlier import open_last_state
from sgmpi.machine.parallel import ClosedTogether, Comm, on_root, together
from sgmpi.observers.energy import Diagnostics
from sgmpi.output.checkpoint import FIELDS, Checkpoint
from sgmpi.output.digest import combine
from sgmpi.output.files import format_bytes
from sgmpi.running.footprint import host_memory, likely_method, memory_needed
from sgmpi.schemes.implicit.step import Stepper

# The energy of a ripple this small, relative to the phase, is lost in the rounding of u.
_RIPPLE = 3e-9


class Integrator(ClosedTogether):
    """Making one, and every method, is collective. `warnings` are the same on every rank.

    `start` holds this rank's blocks of u and v, to use in place of the case's initial data.
    """

    def __init__(self, case: Case, comm: Comm, start: Mapping[str, Array] | None = None) -> None:
        _check_size(case, comm)
        self.case, self.comm = case, comm
        self.grid = grid = Grid(case, comm)
        self.block = (grid.y.owned, grid.x.owned)
        self.corner = (grid.y.start, grid.x.start)
        equation, inputs = case.equation, Inputs(case, self.block)
        with together(comm):
            beta, phi = grid.rows(inputs.beta()), grid.rows(inputs.bind(equation.phi)(0.0))
            forcing = inputs.bind(equation.forcing)
        self.stepper = stepper = Stepper(case, grid, beta, phi, forcing, uses(equation.forcing))
        self._diagnostics = Diagnostics(case, grid, stepper, phi)

        if start is None and case.initial.earlier:
            self._verify_earlier_run()
        with together(comm):
            for name in ("u", "v"):
                self.field(name)[...] = start[name] if start else inputs.initial(name)
        self.input_digests = combine(comm.allgather(inputs.digests))
        np.multiply(stepper.v, case.dt, out=stepper.d)
        mismatch = stepper.start()

        self.warnings = [*case.notes, *stepper.system.warnings()]
        if mismatch > 1e-3:
            self.warnings.append(
                f"the initial u differs from the Dirichlet data by up to {mismatch:.3g}; "
                "the sides take the Dirichlet data from t = 0 on"
            )

    @property
    def step(self) -> int:
        return self.stepper.step

    @property
    def time(self) -> float:
        return self.stepper.step * self.case.dt

    def field(self, name: str) -> Array:
        """A view of this rank's nodes of u, v or d. Not collective."""
        return getattr(self.stepper, name)[self.grid.owned]

    def fields(self) -> dict[str, Array]:
        return {name: self.field(name) for name in FIELDS}

    def advance_to(self, step: int) -> None:
        for _ in range(step - self.step):
            self.stepper.advance()

    def row(self) -> dict[str, Any]:
        """The present entry of each series of the results file."""
        row = self._diagnostics.measure()
        row["energy_scale"] += self.grid.area * (_RIPPLE * max(1.0, abs(row["mean_u"]))) ** 2
        try:
            return row | self._diagnostics.errors()
        except CaseError as error:
            raise (SolverError(str(error)) if self.step else error) from None

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take the state of a checkpoint of the same case."""
        checkpoint.verify(self.comm)
        with together(self.comm):
            for name in FIELDS:
                self.field(name)[...] = checkpoint.read(name, self.block)
        stepper, budgets = self.stepper, checkpoint.header.budgets
        stepper.step = checkpoint.header.step
        if len(budgets) == self.comm.size:
            stepper.work, stepper.dissipated = budgets[self.comm.rank]
        elif self.comm.rank == 0:
            stepper.work, stepper.dissipated = np.sum(budgets, axis=0).tolist()
        stepper.start()

    def gather(self, name: str) -> Array | None:
        """The whole field on rank 0, and None elsewhere."""
        blocks = self.comm.gather(self.block)
        if blocks is None:
            self.comm.Send(np.ascontiguousarray(self.field(name)), dest=0)
            return None
        whole = np.empty((self.case.y.nodes, self.case.x.nodes))
        whole[self.block] = self.field(name)
        for rank, block in enumerate(blocks[1:], 1):
            part = np.empty(whole[block].shape)
            self.comm.Recv(part, source=rank)
            whole[block] = part
        return whole

    def close(self) -> None:
        self.stepper.close()
        self.grid.close()

    def _verify_earlier_run(self) -> None:
        assert self.case.initial.earlier
        with together(self.comm):
            state = open_last_state(self.case.initial.earlier)
        with closing(state):
            if isinstance(state, Checkpoint):
                state.verify(self.comm)


def _check_size(case: Case, comm: Comm) -> None:
    nx, ny = case.x.nodes, case.y.nodes
    check_indices(nx, ny, comm.size, likely_method(case), np.iinfo(PETSc.IntType).max)
    width, height = largest_block(nx, ny, comm.size)
    hosts = comm.allgather(socket.gethostname())

    def check_memory() -> None:
        needed = hosts.count(hosts[0]) * memory_needed(case, width * height)
        if needed > host_memory():
            cure = ", or --solver matrix-free" if likely_method(case) == "cg-amg" else ""
            raise CaseError(
                f"a grid of {nx} x {ny} nodes needs about {format_bytes(needed)} of memory on "
                f"{hosts[0]}, which has {format_bytes(host_memory())}. Use a coarser grid, "
                f"more hosts{cure}"
            )

    on_root(comm, check_memory)
