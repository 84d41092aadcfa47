"""From a case to its first point: the checks, and the initial u."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgmpi.case import Case
from sgmpi.errors import CaseError, SgmpiError
from sgmpi.grid.partition import largest_block
from sgmpi.inputs.doubts import region_warnings
from sgmpi.inputs.earlier import verify_last_state
from sgmpi.inputs.inheritance import Inheritance, inheritance_from
from sgmpi.machine.memory import first_host
from sgmpi.machine.parallel import Comm, on_root, together
from sgmpi.output.digest import combine
from sgmpi.output.files import format_bytes
from sgmpi.statics.landscape import Landscape
from sgmpi.statics.point import Point

MOST_LAYERS = 32
"""The matrix joins all layers of a node, so it grows with the square of their number."""
_PER_RANK, _PER_NODE, _PER_ENTRY, _PER_MODE = 250e6, 600, 70, 200
"""Bytes, as `scripts/benchmark.py modes` measures them."""
_ABOUT_MOTION = ("time.", "equation.temperature", "the noise")
"""How the notes begin that do not matter at rest."""


class Start(NamedTuple):
    point: Point
    """Its landscape is the caller's to close."""
    warnings: list[str]
    input_digests: dict[str, str]


def check_size(case: Case, comm: Comm, ranks: int, modes: int = 1) -> None:
    """Refuse a case that so many of the communicator's ranks cannot hold. Collective."""
    if case.layers > MOST_LAYERS:
        raise CaseError(
            f"states at rest take up to {MOST_LAYERS} layers, and stack.layers is {case.layers}. "
            "Use fewer, or let a damped run settle"
        )
    nx, ny, reach = case.x.nodes, case.y.nodes, case.scheme.reach
    nodes = math.prod(largest_block(nx, ny, ranks, reach)) * case.layers
    entries = nodes * (1 + 2 * reach * case.dimensions) * case.layers
    host = first_host(comm)
    each = _PER_RANK + nodes * (_PER_NODE + modes * _PER_MODE) + entries * _PER_ENTRY
    if (needed := min(ranks, host.ranks) * each) > host.memory:
        raise CaseError(
            f"a state at rest on {nx} x {ny} nodes, with {modes} mode{'s' * (modes > 1)}, needs "
            f"about {format_bytes(needed)} of memory on {host.name}, which has "
            f"{format_bytes(host.memory)}. Use a coarser grid, fewer modes or more hosts"
        )
    if max(entries, case.nodes) > np.iinfo(PETSc.IntType).max:
        raise CaseError(
            f"the matrix of {nx} x {ny} nodes is beyond PETSc's index range. Use a coarser grid, "
            "more ranks, or a PETSc built with 64-bit indices"
        )


def start_of(case: Case, comm: Comm) -> Start:
    """Collective."""
    inherited = Inheritance()
    if earlier := case.initial.earlier:
        inherited = on_root(comm, lambda: inheritance_from(earlier, None))
        verify_last_state(earlier, comm)
    landscape = Landscape(case, comm, inherited.is_frame)
    try:
        with together(comm):
            u = landscape.unknowns(landscape.inputs.initial("u"))
        point = Point(landscape, u)
        if not math.isfinite(point.residual + point.stiffness):
            raise CaseError("the forces on the initial u are not finite. Start from a smaller u")
    except SgmpiError:
        landscape.close()
        raise
    warnings = [note for note in case.notes if not note.startswith(_ABOUT_MOTION)]
    warnings += [*region_warnings(case, comm.allgather(landscape.inputs.doubts)), *inherited.notes]
    digests = combine(comm.allgather(landscape.inputs.digests)) | inherited.record
    return Start(point, warnings, digests)
