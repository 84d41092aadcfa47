"""M⁻¹, which couples the layers of a stack. case/stack.py has M and its modes.

It multiplies the operator and the sides' data. All other terms stay within a layer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types

from sgmpi.case import Array
from sgmpi.case.sections import Stack
from sgmpi.jit.compiling import by_type, inline

_NEGLIGIBLE = 1e-30
"""A smaller factor would only lead to subnormal numbers, which are slow."""


class Factors(NamedTuple):
    """M = L D Lᵀ, with an entry for each layer."""

    inverse: Array
    """One over D."""
    next_layer: Array
    """The entry of L below its diagonal."""
    last_layer: Array
    """What a periodic stack adds to the last row of L."""


def factors_of(stack: Stack) -> Factors:
    n, s = stack.layers, stack.coupling
    pivots, below, last, corner = np.ones(n), np.zeros(n), np.zeros(n), s * stack.periodic
    pivots[0] += 2 * corner * (n == 1)
    for k in range(n - 1):
        below[k], last[k] = s / pivots[k], corner / pivots[k]
        if k == n - 2:
            pivots[-1] -= (s + corner) ** 2 / pivots[k]
        else:
            pivots[k + 1] -= below[k] * s
            pivots[-1] -= last[k] * corner
            corner *= -below[k] * (abs(corner) > _NEGLIGIBLE)
    return Factors(1 / pivots, below, last)


def mixed(factors: Factors, values: Array) -> Array:
    """Return M⁻¹ times values that are indexed [..., layer, node], with one layer or with all."""
    from scipy.linalg.lapack import dtbtrs

    inverse, below, last = factors
    shape = (*values.shape[:-2], inverse.size, values.shape[-1])
    rows = np.moveaxis(np.broadcast_to(values, shape), -2, 0)
    bands = np.array([np.ones_like(below), below])
    flat = dtbtrs(bands, rows.reshape(inverse.size, -1), uplo="L")[0]
    flat[-1] -= last @ flat
    flat *= inverse[:, None]
    flat -= np.outer(last, flat[-1])
    return np.moveaxis(dtbtrs(bands, flat, uplo="L", trans="T")[0].reshape(rows.shape), 0, -2)


@by_type
def mix_in_place(factors: Any, values: Any) -> Any:
    """Multiply a flat array [layer, node] by M⁻¹ in compiled code. `factors` may be None."""
    if factors == types.none:
        return lambda factors, values: None
    return lambda factors, values: _solve(factors, values)


@inline
def _solve(factors: Factors, values: Array) -> None:
    inverse, below, last = factors
    nodes = values.size // inverse.size
    top = values.size - nodes
    for k in range(inverse.size - 1):
        for i in range(nodes):
            values[(k + 1) * nodes + i] -= below[k] * values[k * nodes + i]
            values[top + i] -= last[k] * values[k * nodes + i]
    for i in range(nodes):
        values[top + i] *= inverse[-1]
    for k in range(inverse.size - 2, -1, -1):
        for i in range(nodes):
            above = below[k] * values[(k + 1) * nodes + i] + last[k] * values[top + i]
            values[k * nodes + i] = inverse[k] * values[k * nodes + i] - above
