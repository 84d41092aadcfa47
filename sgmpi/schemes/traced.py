"""What a scheme must offer to a batch, and choosing the one that a case asks for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from sgmpi.batch.assembling import Changes
from sgmpi.batch.line import Line
from sgmpi.batch.tracing import Value
from sgmpi.case import Case
from sgmpi.schemes.explicit.traced import TracedExplicit
from sgmpi.schemes.implicit.traced import TracedImplicit


class TracedScheme(Protocol):
    start: Changes
    """The state at the start, with whatever history the scheme keeps."""
    before: dict[str, Value]
    """The state as a step finds it, with the budget's sums."""
    step: dict[str, Value]
    """The state as that step leaves it."""
    has_stability_limit: bool
    smallest_field: float


def traced_scheme(line: Line, bounds: Any, fields: Mapping[str, Value]) -> TracedScheme:
    """`fields` are u, v and the charges at the start."""
    kind = TracedExplicit if line.case.scheme.kind == "explicit" else TracedImplicit
    return kind(line, bounds, fields)


def step_costs(case: Case) -> tuple[float, float]:
    """Return about the nanoseconds that a step takes a single run, and one lane of a batch.

    Only their ratio counts.
    """
    nodes, scheme, noise = case.nodes, case.scheme, 10 * case.is_noisy
    if scheme.kind == "explicit":
        stages = 1 if scheme.time_order == 2 else 6
        return stages * (100 + (1 + noise) * nodes), stages * (2 + scheme.reach + noise) * nodes
    stages = 1 if scheme.time_order == 2 else 5
    solving = 50_000 * (case.solver.method == "cg-amg") + 2000 * (scheme.reach > 1)
    single = 600 + solving + (22 + noise) * nodes
    return stages * single, stages * (12 + 4 * scheme.reach + noise) * nodes
