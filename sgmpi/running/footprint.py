"""The memory that a case needs."""

from __future__ import annotations

from sgmpi.case import Case, uses
from sgmpi.inputs.bounds import plain_bounds
from sgmpi.inputs.materials import has_conductances
from sgmpi.schemes.explicit.splitting import KICKS
from sgmpi.schemes.implicit.matrix import SUBSTEPS, StepMatrix

# Bytes, as `scripts/benchmark.py memory` measures them, with room for formulas' temporaries.
_PER_RANK = 250e6
_PER_NODE = {"cg-amg": 580, "matrix-free": 100, None: 45}
_PER_MATRIX_ENTRY = 12
_WITH_EDGES = 200


def likely_method(case: Case, ranks: int) -> str | None:
    """The solver, judged before β and φ are known. An explicit scheme has none."""
    if case.scheme.kind == "explicit":
        return None
    return StepMatrix.of(case, ranks, plain_bounds(case)).resolve(case.solver.method)


def memory_needed(case: Case, nodes: int, ranks: int) -> float:
    """By one of so many ranks, which owns this many nodes."""
    equation = case.equation
    fields = [equation.beta, equation.phi, equation.forcing, equation.inertia, equation.temperature]
    fields += [f for f in (case.exact.u, case.exact.v) if f is not None] if case.exact else []
    method, scheme = likely_method(case, ranks), case.scheme
    stages = len(KICKS[scheme.time_order] if method is None else SUBSTEPS[scheme.time_order])
    arrays = sum(1 + stages * ("t" in uses(field)) for field in fields if "y" in uses(field))
    per_node = _PER_NODE[method] + 16 * arrays + _WITH_EDGES * has_conductances(case)
    if method == "cg-amg":
        wide = _PER_MATRIX_ENTRY * (1 + 4 * scheme.reach) * (scheme.reach > 1)
        per_node += wide + (_PER_NODE[method] + wide) * (stages > 1)  # Two lengths of step.
    return _PER_RANK + nodes * per_node
