"""The table [stack]: junctions on top of each other, coupled by their inductance.

inertia u_tt + ... = M⁻¹ (div(α ∇u) + div(σ ∇u_t)),    M = I + S (P + Pᵀ)

P shifts the layers by one. This is the model of Sakai, Bodin and Pedersen (1993).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case.basics import Array
from sgmpi.case.formulas.parameters import Parameters
from sgmpi.case.keys import read_key, read_section
from sgmpi.case.messages import show
from sgmpi.case.sections import Stack
from sgmpi.case.values import Values, required
from sgmpi.errors import CaseError

_LEAST_EIGENVALUE = 1e-12
"""M counts as singular below this, since the rounding of S would decide."""


def count_layers(tables: Mapping[str, Any], dimensions: int, origin: str) -> int:
    """Return `stack.layers`, which formulas must know, or 0 for a case without [stack]."""
    if "stack" not in tables:
        return 0
    required(tables["stack"], "stack.layers", "5")
    parameters = Parameters(tables.get("parameters", {}), dimensions, origin, layers=None)
    return read_key(Stack, "layers", tables["stack"], Values(parameters, origin))


def read_stack(table: Mapping[str, Any], values: Values) -> Stack:
    stack = read_section(Stack, table, values)
    if eigenvalues(stack).min() < _LEAST_EIGENVALUE:
        cosines = _cosines(stack)
        low, high = (f"{-0.5 / c:.10g}" if c else "" for c in (cosines.max(), cosines.min()))
        allowed = f"between {low} and {high}" if cosines.min() < 0 else f"above {low}"
        raise CaseError(
            f"stack.coupling: {show(stack.coupling)} would give a wave across the layers no "
            f"positive energy. With {stack.layers} layer{'s' * (stack.layers > 1)}"
            f"{' in a periodic stack' * stack.periodic}, give a value {allowed}."
        )
    return stack


def times_m(stack: Stack, values: Array) -> Array:
    """Return M times values whose first index is the layer."""
    padded = np.pad(values, [(1, 1), (0, 0)], "wrap" if stack.periodic else "constant")
    return values + stack.coupling * (padded[:-2] + padded[2:])


def eigenvalues(stack: Stack) -> Array:
    """Return those of M. The waves of each mode are faster by one over its root."""
    return 1 + 2 * stack.coupling * _cosines(stack)


def speeds_squared(stack: Stack | None) -> tuple[float, float]:
    """Return the factors by which the slowest and the fastest mode multiply α."""
    values = eigenvalues(stack) if stack else np.ones(1)
    return 1 / float(values.max()), 1 / float(values.min())


def modes(stack: Stack) -> Array:
    """Return M's eigenvectors, in the order of `eigenvalues`. This matrix is its own inverse."""
    n = stack.layers
    if stack.periodic:
        angles = 2 * np.pi / n * (np.outer(np.arange(n), np.arange(n)) % n)
        return (np.cos(angles) + np.sin(angles)) / np.sqrt(n)
    turns = np.outer(np.arange(1, n + 1), np.arange(1, n + 1)) % (2 * n + 2)
    return np.sqrt(2 / (n + 1)) * np.sin(np.pi / (n + 1) * turns)


def _cosines(stack: Stack) -> Array:
    n, q = stack.layers, np.arange(stack.layers)
    if stack.periodic:
        return np.cos(2 * np.pi / n * q)
    return np.sin(np.pi / 2 * (n - 1 - 2 * q) / (n + 1))  # cos((q + 1)π/(n + 1)), with an exact 0
