"""Thermal noise that depends on the seed, the step and the global node, and on nothing else."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.blocks import AxisPart
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit.compiling import inline, kernel
from sgmpi.jit.tasks import Task
from sgmpi.model.equation import Model
from sgmpi.model.operator import Edges, Weights
from sgmpi.model.state import WORK, State
from sgmpi.model.timetable import Timetable, refilling

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


class Bath(NamedTuple):
    """What every kind of noise needs."""

    temperature: Array
    layout: Layout
    weights: Weights
    numbers: tuple[Indices, Indices]
    """A node's global number is the sum of its column's and its row's."""
    seed: int
    clock: Indices
    drawn: int
    """The steps of the runs that this one starts from, whose noise it must not repeat."""


def bath_of(model: Model, clock: Indices, timetable: Timetable) -> tuple[Bath, Task | None]:
    """Return the noise parameters and, if the temperature depends on t, a Task that updates it."""
    grid, layout, term = model.grid, model.layout, model.medium.temperature
    columns = layout.along(0, grid.x.indices(1), 1)
    rows = layout.along(1, grid.y.indices(min(1, layout.top)) * grid.x.axis.nodes, 1)
    values, seed = model.coefficient(term), model.case.equation.seed
    bath = Bath(values, layout, model.operator.weights, (columns, rows), seed, clock, model.drawn)
    if term.at is None:
        return bath, None
    return bath, refilling(
        values, timetable.coefficient(layout, term.is_flat, model.at(term, 0.5)), clock
    )


class _Noise(NamedTuple):
    source: Array
    beta: Array
    sigma: tuple[Array, Array]
    """ρ σ/h² on the edges east and north of each node; empty if there is no σ."""
    lengths: tuple[Array, Array]
    """Of the edge from each column and each row to the next: h, or 0 if it leaves a wall."""
    dt: float
    bath: Bath


def adding_noise(model: Model, bath: Bath, to: Array) -> Task:
    """Return a Task that adds η to a source.

    η has the variance 2βθ/(w dt) on the nodes. The divergence of a noise of variance 2σθ/(w_e dt)
    on the edges is added to that.
    """
    grid, layout, sigma = model.grid, model.layout, model.operator.stencil(0.0, 1.0)
    height, width = layout.shape
    if model.case.equation.sigma == 0:
        edges = np.zeros((0, 0)), np.zeros((0, 0))
    elif isinstance(sigma, Edges):
        edges = sigma.east, sigma.north
    else:
        edges = np.full((1, width), sigma.x[0]), np.full((1, width), sigma.y[0])
    lengths = _lengths(grid.x, layout.left, width), _lengths(grid.y, layout.top, height)
    return Task(_add_noise, _Noise(to, model.beta, edges, lengths, model.case.dt, bath))


def _lengths(part: AxisPart, first: int, size: int) -> Array:
    lengths = np.full(size, part.axis.h)
    lengths[first - 1] *= not part.at_wall[0]
    lengths[first + part.size - 1] *= not part.at_wall[1]
    return lengths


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


@inline
def _words(bath: Bath, j: int, i: int, stream: int) -> tuple[np.uint64, ...]:
    return philox(
        bath.seed,
        bath.numbers[1][j] + bath.numbers[0][i],
        bath.drawn + bath.clock[0] + (stream << 60),
    )


@inline
def gaussian(bath: Bath, j: int, i: int, stream: int, variance: float) -> float:
    """Draw for this node and step, with `variance` times θ. Each `stream` is independent."""
    words = _words(bath, j, i, stream)
    return math.sqrt(variance * _at(bath.temperature, j, i)) * _normal(words[0], words[1], 0.0)


@inline
def _at(coefficient: Array, j: int, i: int) -> float:
    return coefficient[j if coefficient.shape[0] > 1 else 0, i]


@kernel
def _add_noise(a: _Noise) -> None:
    """A node's four words serve the node, and the two edges that leave it upward in x and y."""
    bath, layout = a.bath, a.bath.layout
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns):
            wx, wy = bath.weights.x[i], bath.weights.y[j]
            eta = gaussian(bath, j, i, 0, 2 * _at(a.beta, j, i) / (wx * wy * a.dt))
            if a.sigma[0].size:
                flux = math.sqrt(wy) * (_flux(a, j, i, 0) - _flux(a, j, i - 1, 0))
                if layout.top:
                    flux += math.sqrt(wx) * (_flux(a, j, i, 1) - _flux(a, j - 1, i, 1))
                eta += flux / (wx * wy)
            a.source[j, i] += eta


@inline
def _flux(a: _Noise, j: int, i: int, axis: int) -> float:
    """Draw for the edge from this node along that axis, at the mean temperature of its ends."""
    theta, words = a.bath.temperature, _words(a.bath, j, i, 0)
    both = _at(theta, j, i) + _at(theta, j + axis, i + 1 - axis)
    variance = both / a.dt * _at(a.sigma[axis], j, i) * a.lengths[axis][j if axis else i]
    return math.sqrt(variance) * _normal(words[2], words[3], 0.25 * axis)


class _Thermal(NamedTuple):
    u: Array
    v: Array
    flow: tuple[Array, Array]
    mass: Array
    tally: Array
    dt: float
    budget: Array
    bath: Bath


def thermalising(
    model: Model, bath: Bath, state: State, flow: tuple[Array, Array], tally: Array | None
) -> Task:
    """Return a Task that makes a drift the exact flow of u' = v, m v' = -β v + η.

    `flow` is how far the drift has carried a unit of v, and what it has left of it. v gains a
    Gaussian of variance (θ/(m w))(1 - left²), and u what goes with that. Without the latter, a
    field between resistors would run cold. `tally` scales the work, as it does the losses.
    """
    mass, tally = (model.layout.coefficient(1.0) if c is None else c for c in (model.mass, tally))
    arguments = _Thermal(state.u, state.v, flow, mass, tally, model.case.dt, state.budget, bath)
    return Task(_thermalise, arguments)


@kernel
def _thermalise(a: _Thermal) -> None:
    layout, weights, work = a.bath.layout, a.bath.weights, 0.0
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns):
            mass = weights.y[j] * weights.x[i] * _at(a.mass, j, i)
            travel, left = _at(a.flow[0], j, i), _at(a.flow[1], j, i)
            if weights.free_y[j] and weights.free_x[i] and mass > 0 and left < 1:
                words, heat = _words(a.bath, j, i, 0), _at(a.bath.temperature, j, i) / mass
                change = math.sqrt(heat * (1 - left * left)) * _normal(words[0], words[1], 0.0)
                carried = travel / (1 + left)
                spread = 2 * heat * travel / (1 - left) * max(0.0, a.dt - 2 * carried)
                a.u[j, i] += carried * change + math.sqrt(spread) * _normal(words[2], words[3], 0.0)
                work += _at(a.tally, j, i) * mass * change * (a.v[j, i] + change / 2)
                a.v[j, i] += change
    a.budget[WORK] += work
