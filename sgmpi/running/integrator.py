"""A case on a distributed grid, ready to advance. Start PETSc before importing this."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.grid.blocks import Grid
from sgmpi.grid.layout import Block
from sgmpi.grid.partition import check_indices, largest_block, partition_of, thin_strips
from sgmpi.inputs.block import Inputs
from sgmpi.inputs.doubts import region_warnings
from sgmpi.inputs.earlier import verify_last_state
from sgmpi.inputs.inheritance import Inheritance, inheritance_from
from sgmpi.inputs.materials import medium_of
from sgmpi.machine.memory import first_host, return_freed_memory
from sgmpi.machine.parallel import ClosedTogether, Comm, on_root, together
from sgmpi.machine.petsc_log import stage
from sgmpi.model.equation import Model
from sgmpi.model.state import Snapshot
from sgmpi.observers.cautions.watch import Cautions
from sgmpi.observers.series import Series
from sgmpi.output.digest import combine
from sgmpi.output.files import format_bytes
from sgmpi.running.devices import Device, check_memory
from sgmpi.running.footprint import memory_needed
from sgmpi.running.loop import Loop
from sgmpi.schemes.device.needs import check_case
from sgmpi.schemes.needs import needs_of
from sgmpi.schemes.scheme import margins_of, scheme_for

Start = Callable[[Block], Snapshot | None]
"""Gives the state of this rank's block, or None for the case's initial data. Collective."""
_WORTH_RETURNING = 100_000
"""The nodes of a block whose initial data, once let go, are megabytes."""


class Integrator(ClosedTogether):
    """Puts together the grid, the model, the scheme with its state, and the loop.

    Making one, and every method, is collective. `warnings` are the same on every rank.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm,
        start: Start | None = None,
        stored: Mapping[str, str] | None = None,
        looks_every: float = math.inf,
        device: Device | None = None,
    ) -> None:
        """`stored` are the input digests of the run that this one resumes, if it does.

        `looks_every` is about the time between observations, apart from those of `time.stop_when`.
        Without a `device`, the steps are taken on the CPU.
        """
        _check_size(case, comm, device)
        check_held_arrays(case, comm)
        self.case, self.comm, self.device = case, comm, device
        self._pauses_every = min(
            looks_every, case.test_interval if case.time.stop_when else math.inf
        )
        self.grid = Grid(case, comm)
        try:
            with stage("Set-up"):
                self._set_up(start, stored)
        except SgmpiError:
            self.close()
            raise
        if self.grid.x.size * self.grid.y.size > _WORTH_RETURNING:
            return_freed_memory()

    def _set_up(self, start: Start | None, stored: Mapping[str, str] | None) -> None:
        case, comm = self.case, self.comm
        margin, depth = margins_of(case, self.grid, self.device)
        inputs = Inputs(case, self.grid.block, depth)
        inherited = Inheritance()
        if earlier := case.initial.earlier:
            inherited = on_root(comm, lambda: inheritance_from(earlier, stored))
        inputs.prefers_frame = inherited.is_frame
        with together(comm):
            medium = medium_of(inputs)
        drawn = inherited.drawn_from(case.equation.seed)
        self.model = Model(case, self.grid, margin, medium, drawn)
        self.scheme = scheme_for(self.model, self._pauses_every, self.device)
        self.state = self.scheme.state
        self._cautions = Cautions(self.model, self.scheme)
        self.loop = Loop(self.scheme, comm, [self._cautions])
        self.advance_to = self.loop.advance
        self.series = Series(self.model, self.scheme)
        self.row = self.series.row

        snapshot = start(self.grid.block) if start else None
        self.warnings = [*case.notes, *self.scheme.warnings, *thin_strips(case, comm.size)]
        self.warnings += region_warnings(case, comm.allgather(inputs.doubts))
        is_inherited = inherited.axes == case.axes and "u" not in case.source["initial"]
        is_whole = snapshot is not None or is_inherited
        if snapshot is None and earlier:
            verify_last_state(earlier, comm)
            self.warnings += inherited.notes
        with together(comm):
            if snapshot is None:
                names = ["u", "v", *(case.charges if case.initial.earlier else ())]
                snapshot = Snapshot({name: inputs.initial(name) for name in names})
            elif not snapshot.step:
                inputs.require_carried(snapshot)
            else:
                inputs.note_arrays()
        self.input_digests = combine(comm.allgather(inputs.digests)) | inherited.record
        self.warnings += mismatch_warnings(self.start(snapshot, is_whole))

    def start(self, snapshot: Snapshot, is_whole: bool = False) -> float:
        """Begin anew from this state. Returns the largest change that Dirichlet data made to u."""
        mismatch = self.scheme.start(snapshot)
        if self.device:
            self.device.agree(self.comm, is_running=False)
        self._cautions.start(is_whole)
        return mismatch

    def cautions(self, has_rows: bool = True) -> list[str]:
        """What the run does not resolve, each with its cure: those found since the start, and not
        yet returned. Ask after stepping; before it, the initial state and the drives are judged.

        `has_rows` is False where no series is kept, as in a sweep, so that no probe can alias.
        """
        return self._cautions.take(has_rows)

    @property
    def step(self) -> int:
        return self.state.step

    @property
    def time(self) -> float:
        return self.case.time_at(self.state.step)

    def close(self) -> None:
        self.grid.close()


def mismatch_warnings(mismatch: float) -> list[str]:
    """`mismatch` is the largest change that the Dirichlet data made to the initial u."""
    return [
        f"the initial u differs from the Dirichlet data by up to {mismatch:.3g}; "
        "the sides take the Dirichlet data from the start"
    ] * (mismatch > 1e-3)


def check_held_arrays(case: Case, comm: Comm) -> None:
    """Each rank takes its part from its own copy, so the copies must be alike."""
    first, *others = comm.allgather({k: a.description for k, a in case.held_arrays.items()})
    for other in others:
        if keys := sorted({key for key, _ in first.items() ^ other.items()}):
            raise CaseError(
                f"{keys[0]}: the ranks gave different arrays. "
                "Give the whole array on each, and seed any random numbers alike"
            )


def _check_size(case: Case, comm: Comm, device: Device | None) -> None:
    nx, ny, on_device = case.x.nodes, case.y.nodes, device is not None
    method = needs_of(case, comm.size, on_device=on_device).solver
    partition_of(case, comm.size)
    if device:
        check_case(case)
        check_memory(case, device, comm)
    check_indices(
        nx, ny, comm.size, method, np.iinfo(PETSc.IntType).max // case.layers, case.scheme.reach
    )
    width, height = largest_block(nx, ny, comm.size, case.scheme.reach)
    host = first_host(comm)
    nodes, options = width * height * case.layers, PETSc.Options().getAll()
    needed = host.ranks * memory_needed(case, nodes, comm.size, on_device, options)
    if needed > host.memory:
        cure = ", or --solver matrix-free" if method == "cg-amg" else ""
        raise CaseError(
            f"a grid of {nx} x {ny} nodes{f' in {case.layers} layers' * bool(case.stack)} needs "
            f"about {format_bytes(needed)} of memory on "
            f"{host.name}, which has {format_bytes(host.memory)}. Use a coarser grid, "
            f"more hosts{cure}"
        )
