"""The memory that a case needs."""

from __future__ import annotations

from sgmpi.case import Case
from sgmpi.inputs.block import uses
from sgmpi.schemes.implicit.matrix import StepMatrix

# Bytes, as `scripts/benchmark.py memory` measures them, with room for formulas' temporaries.
_PER_RANK = 250e6
_PER_NODE = {"cg-amg": 580, "matrix-free": 100}


def likely_method(case: Case, ranks: int) -> str:
    """The solver, judged before β and φ are known."""
    return StepMatrix.of(case, ranks).resolve(case.solver.method)


def memory_needed(case: Case, nodes: int, ranks: int) -> float:
    """By one of so many ranks, which owns this many nodes."""
    equation = case.equation
    fields = [equation.beta, equation.phi, equation.forcing]
    fields += [f for f in (case.exact.u, case.exact.v) if f is not None] if case.exact else []
    arrays = sum(1 + ("t" in uses(field)) for field in fields if "y" in uses(field))
    return _PER_RANK + nodes * (_PER_NODE[likely_method(case, ranks)] + 8 * arrays)
