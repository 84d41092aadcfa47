"""Thermal noise that depends on the seed, the step and the global node, and on nothing else."""

from __future__ import annotations

import math

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import Grid, Indices
from sgmpi.jit.compiling import inline, kernel, load

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


class Noise:
    """η, of variance 2βθ/(w dt) on the nodes, plus the divergence of 2σθ/(w_e dt) on the edges."""

    def __init__(self, case: Case, grid: Grid, beta: Array) -> None:
        equation = case.equation
        x, y = grid.x, grid.y
        self._arguments = (
            beta,
            (x.indices(1), y.indices(1) * x.axis.nodes),
            (x.weights, y.weights),
            (_edge_factors(grid, "x"), _edge_factors(grid, "y") * grid.gy),
            2 * equation.temperature / case.dt,
            equation.sigma,
            equation.seed,
        )
        load(grid.comm, _add_noise, *self._arguments, 0, beta)

    def add(self, step: int, source: Array) -> None:
        _add_noise(*self._arguments, step, source)


def _edge_factors(grid: Grid, name: str) -> Array:
    """1/√h for the edge into each node and out of the last; 0 where a wall leaves none."""
    span = getattr(grid, name)
    factors = np.full(span.size + 1, span.axis.h**-0.5)
    factors[0] *= not span.at_wall[0]
    factors[-1] *= not span.at_wall[1]
    return factors


@inline
def philox(seed: int, node: int, step: int) -> tuple[np.uint64, ...]:
    """Four 32-bit words of Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011)."""
    k0, k1 = np.uint64(seed) & _LOW, np.uint64(seed) >> _HALF
    a, b = np.uint64(node) & _LOW, np.uint64(node) >> _HALF
    c, d = np.uint64(step) & _LOW, np.uint64(step) >> _HALF
    for _ in range(10):
        p, q = np.uint64(0xD2511F53) * a, np.uint64(0xCD9E8D57) * c
        a, b, c, d = (q >> _HALF) ^ b ^ k0, q & _LOW, (p >> _HALF) ^ d ^ k1, p & _LOW
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & _LOW, (k1 + np.uint64(0xBB67AE85)) & _LOW
    return a, b, c, d


@inline
def _normal(radius: np.uint64, angle: np.uint64, turn: float) -> float:
    """Box-Muller. The same two words give an independent value a quarter turn on."""
    length = math.sqrt(-2 * math.log((float(radius) + 0.5) / 2**32))
    return length * math.cos(2 * math.pi * (float(angle) / 2**32 + turn))


@kernel
def _add_noise(
    beta: Array,
    numbers: tuple[Indices, Indices],
    weights: tuple[Array, Array],
    edges: tuple[Array, Array],
    strength: float,
    sigma: float,
    seed: int,
    step: int,
    source: Array,
) -> None:
    """A node's four words serve the node, and the two edges that leave it upward in x and y."""
    column, row = numbers
    for j in range(source.shape[0]):
        for i in range(source.shape[1]):
            wx, wy = weights[0][i], weights[1][j]
            here = philox(seed, row[j + 1] + column[i + 1], step)
            loss = beta[j if beta.shape[0] > 1 else 0, i]
            eta = math.sqrt(strength * loss / (wx * wy)) * _normal(here[0], here[1], 0.0)
            if sigma > 0:
                west = philox(seed, row[j + 1] + column[i], step)
                south = philox(seed, row[j] + column[i + 1], step)
                along_x = edges[0][i + 1] * _normal(here[2], here[3], 0.0)
                along_x -= edges[0][i] * _normal(west[2], west[3], 0.0)
                along_y = edges[1][j + 1] * _normal(here[2], here[3], 0.25)
                along_y -= edges[1][j] * _normal(south[2], south[3], 0.25)
                flux = math.sqrt(wy) * along_x + math.sqrt(wx) * along_y
                eta += math.sqrt(strength * sigma) * flux / (wx * wy)
            source[j, i] += eta
