"""Thermal noise that depends on the seed, the step and the global node, and on nothing else."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.grid.blocks import AxisPart
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.operator import Operator, Weights
from sgmpi.model.state import WORK, State

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


class _Noise(NamedTuple):
    source: Array
    beta: Array
    layout: Layout
    numbers: tuple[Indices, Indices]
    """A node's global number is the sum of its column's and its row's."""
    weights: tuple[Array, Array]
    edges: tuple[Array, Array]
    strength: float
    sigma: float
    seed: int
    clock: Indices


def adding_noise(case: Case, operator: Operator, beta: Array, clock: Indices, to: Array) -> Task:
    """η, of variance 2βθ/(w dt) on the nodes, plus the divergence of 2σθ/(w_e dt) on the edges."""
    equation, x, y = case.equation, operator.grid.x, operator.grid.y
    arguments = _Noise(
        source=to,
        beta=beta,
        layout=operator.layout,
        numbers=(x.indices(1), y.indices(1) * x.axis.nodes),
        weights=(x.weights, y.weights),
        edges=(_edge_factors(x), _edge_factors(y) * (case.dimensions - 1)),
        strength=2 * equation.temperature / case.dt,
        sigma=equation.sigma,
        seed=equation.seed,
        clock=clock,
    )
    return Task(_add_noise, arguments)


def _edge_factors(part: AxisPart) -> Array:
    """1/√h for the edge into each node and out of the last; 0 where a wall leaves none."""
    factors = np.full(part.size + 1, part.axis.h**-0.5)
    factors[0] *= not part.at_wall[0]
    factors[-1] *= not part.at_wall[1]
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
def _add_noise(a: _Noise) -> None:
    """A node's four words serve the node, and the two edges that leave it upward in x and y."""
    source, beta, layout, (column, row), weights, edges, strength, sigma, seed, clock = a
    step = clock[0]
    for j in range(layout.rows):
        for i in range(layout.columns):
            wx, wy = weights[0][i], weights[1][j]
            here = philox(seed, row[j + 1] + column[i + 1], step)
            loss = beta[layout.top + j if beta.shape[0] > 1 else 0, layout.left + i]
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
            source[layout.top + j, layout.left + i] += eta


class _Bath(NamedTuple):
    v: Array
    decay: Array
    layout: Layout
    numbers: tuple[Indices, Indices]
    weights: Weights
    temperature: float
    seed: int
    clock: Indices
    budget: Array


def thermalising(case: Case, operator: Operator, state: State, decay: Array) -> Task:
    """After damping has left `decay` of v: adds a Gaussian of variance (θ/w)(1 - decay²)."""
    x, y = operator.grid.x, operator.grid.y
    arguments = _Bath(
        v=state.v,
        decay=decay,
        layout=operator.layout,
        numbers=(x.indices(0), y.indices(0) * x.axis.nodes),
        weights=operator.weights,
        temperature=case.equation.temperature,
        seed=case.equation.seed,
        clock=state.clock,
        budget=state.budget,
    )
    return Task(_thermalise, arguments)


@kernel
def _thermalise(a: _Bath) -> None:
    layout, weights, work = a.layout, a.weights, 0.0
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns):
            if weights.free_y[j] and weights.free_x[i]:
                node = a.numbers[1][j - layout.top] + a.numbers[0][i - layout.left]
                words, w = philox(a.seed, node, a.clock[0]), weights.y[j] * weights.x[i]
                left = a.decay[j if a.decay.shape[0] > 1 else 0, i]
                spread = math.sqrt(a.temperature * (1 - left * left) / w)
                change = spread * _normal(words[0], words[1], 0.0)
                work += w * change * (a.v[j, i] + change / 2)
                a.v[j, i] += change
    a.budget[WORK] += work
