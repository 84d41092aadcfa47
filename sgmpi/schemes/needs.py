"""What the scheme of a case will need, worked out without a grid and without MPI."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.inputs.bounds import plain_bounds
from sgmpi.model.medium import Bounds
from sgmpi.schemes.explicit.splitting import KICKS, check_stability
from sgmpi.schemes.implicit.matrix import HISTORY, SUBSTEPS, StepMatrix

# Bytes, as `scripts/benchmark.py memory` measures them, with room for formulas' temporaries.
_PER_NODE = {"cycle": 200, "cg-amg": 580, "matrix-free": 100, "explicit": 45}
_PER_MATRIX_ENTRY = 12
_FOR_MODES = 50


class Needs(NamedTuple):
    solver: str | None
    """The linear solver, if the scheme has one."""
    history: int
    """The number of fields that it keeps between steps, besides the state's own."""
    stages: int
    """The number of times within a step at which it takes a term that changes."""
    bytes_per_node: int


def needs_of(
    case: Case,
    ranks: int,
    bounds: Bounds | None = None,
    on_device: bool = False,
    petsc_options: Iterable[str] = (),
) -> Needs:
    """Without `bounds`, the solver is a guess that is made before β and φ are known."""
    scheme = case.scheme
    if scheme.kind == "explicit":
        return Needs(None, 0, len(KICKS[scheme.time_order]), _PER_NODE["explicit"])
    matrix = StepMatrix.of(case, ranks, bounds or plain_bounds(case))
    solver = "matrix-free" if on_device else matrix.resolve(case.solver.method)
    size, substeps = _PER_NODE[solver], SUBSTEPS[scheme.time_order]
    if solver == "cg-amg":
        wide = _PER_MATRIX_ENTRY * (1 + 4 * scheme.reach) * (scheme.reach > 1)
        is_chosen = any(key.lstrip("-") == "pc_type" for key in petsc_options)
        size = _PER_NODE["cycle"] if matrix.suits_cycle(case) and not is_chosen else size + wide
        size *= len(set(substeps))  # Each length of step has its own matrix.
    size += _FOR_MODES * len(set(substeps)) * bool(case.stack)
    return Needs(solver, len(HISTORY), len(substeps), size)


def insists_on_ksp(case: Case, petsc_options: Iterable[str]) -> bool:
    """Return whether the user has asked for PETSc's solver outside the case file."""
    has_options = any(key.lstrip("-").startswith(("ksp_", "pc_")) for key in petsc_options)
    is_chosen = case.is_solver_overridden and case.solver.method == "cg-amg"
    return case.scheme.kind == "implicit" and (is_chosen or has_options)


def check_time_step(case: Case, ranks: int, bounds: Bounds) -> list[str]:
    """Refuse a dt that the scheme cannot take, and return its warnings about one that it may."""
    if case.scheme.kind == "explicit":
        check_stability(case, bounds)
        return []
    return StepMatrix.of(case, ranks, bounds).warnings(case.dt)
