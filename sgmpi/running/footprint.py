"""The memory and the disk that a case needs."""

from __future__ import annotations

from collections.abc import Iterable

from sgmpi.case import Case, uses
from sgmpi.inputs.materials import has_conductances
from sgmpi.model.potential_terms import TERMS
from sgmpi.schemes.needs import needs_of

# Bytes, as `scripts/benchmark.py memory` measures them, with room for formulas' temporaries.
_PER_RANK = 250e6
_WITH_EDGES = 200
_CHECKPOINT_HEADER = 10_000
_SLOW_DISK = 50e6
"""In bytes a second."""


def memory_needed(
    case: Case, nodes: int, ranks: int, on_device: bool = False, petsc_options: Iterable[str] = ()
) -> float:
    """Return the bytes that one of so many ranks needs, if it owns this many nodes."""
    keys = ("beta", "forcing", "inertia", "temperature", *TERMS)
    fields = [getattr(case.equation, key) for key in keys]
    fields += [f for f in (case.exact.u, case.exact.v) if f is not None] if case.exact else []
    fields += case.equation.potential.parts if case.equation.potential else ()
    needs = needs_of(case, ranks, on_device=on_device, petsc_options=petsc_options)
    whole = [names for names in map(uses, fields) if names & {"y", "layer"}]
    arrays = sum(1 + needs.stages * ("t" in names) for names in whole)
    per_node = needs.bytes_per_node + 16 * arrays + _WITH_EDGES * has_conductances(case)
    return _PER_RANK + nodes * per_node


def checkpoint_size(case: Case) -> int:
    fields = 2 + len(case.charges) + needs_of(case, 1).history
    return 8 * fields * case.nodes + _CHECKPOINT_HEADER


def checkpoint_seconds(case: Case) -> float:
    """Guess how long it takes to write a checkpoint."""
    return checkpoint_size(case) / _SLOW_DISK
