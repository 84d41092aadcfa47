"""The weights of the stencil, from which the kernels, the matrix and the plots all take them.

    h² u_xx ≈ Σ_k c_k (u[i+k] - 2 u[i] + u[i-k]),    k = 1..p, for order 2p

Each term is an edge of k cells, with the energy c_k (u[i+k] - u[i])²/(2 h²).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import factorial

from sgmpi.case import Array


@cache
def edge_weights(order: int) -> tuple[float, ...]:
    """c_1 to c_p. Order 2 has only c_1 = 1: the paper's five-point stencil."""
    p = order // 2
    return tuple(
        2 * (-1) ** (k + 1) * factorial(p) ** 2 / (k**2 * factorial(p - k) * factorial(p + k))
        for k in range(1, p + 1)
    )


def top_eigenvalue(order: int) -> float:
    """Of -h² ∂²/∂x², which the wave of two cells has."""
    return 4 * sum(edge_weights(order)[::2])


def stretching(slopes: Sequence[tuple[Array, Array]]) -> Array:
    """A node's share of ½ u_x², for which each edge gives half of its energy to either end.

    `slopes` has, for each k, the difference quotients of the two edges of k cells at the node.
    """
    terms = enumerate(zip(edge_weights(2 * len(slopes)), slopes, strict=True), 1)
    first, *rest = (c * k**2 * (before**2 + after**2) / 4 for k, (c, (before, after)) in terms)
    return sum(rest, first)
