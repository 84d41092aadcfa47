"""Thermal noise that depends on the seed, the step and the global node, and on nothing else."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array
from sgmpi.grid.blocks import AxisPart
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import inline, kernel, pasted
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, lane, load, store, total, where_above
from sgmpi.model.equation import Model
from sgmpi.model.operator import Edges, Weights
from sgmpi.model.philox import normal, philox, whole_sum
from sgmpi.model.state import WORK, State
from sgmpi.model.timetable import Timetable, refilling


class Bath(NamedTuple):
    """What every kind of noise needs."""

    temperature: Array
    layout: Layout
    weights: Weights
    numbers: tuple[Indices, Indices]
    """A node's global number is the sum of its column's and its row's. Layers follow each other."""
    seed: int
    clock: Indices
    drawn: int
    """The steps of the runs that this one starts from, whose noise it must not repeat."""


def bath_of(model: Model, clock: Indices, timetable: Timetable) -> tuple[Bath, Task | None]:
    """Return the noise parameters and, if the temperature depends on t, a Task that updates it."""
    grid, layout, term = model.grid, model.layout, model.medium.temperature
    columns = layout.along(0, grid.x.indices(1), 1)
    layers = np.arange(layout.layers)[:, None] * grid.y.axis.nodes
    rows = layout.along(1, (layers + grid.y.indices(min(1, layout.top))) * grid.x.axis.nodes, 1)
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
    dt: float
    bath: Bath
    words: tuple[Array, Array]
    """Room for two words at each node of a row."""


class _EdgeNoise(NamedTuple):
    source: Array
    sigma: tuple[Array, Array]
    """ρ σ/h² on the edges east and north of each node."""
    lengths: tuple[Array, Array]
    """Of the edge from each column and each row to the next: h, or 0 if it leaves a wall."""
    dt: float
    bath: Bath


@pasted
def force_variance(beta: Any, theta: Any, weight: Any, dt: Any) -> Any:
    """Return the variance of η over an implicit step, at a node of this weight."""
    return 2.0 * beta * theta / (weight * dt)


@inline
def thermal_moves(heat: Any, travel: Any, left: Any, dt: Any, words: Any) -> Any:
    """Return what noise adds to u and to v in a drift, from a node's four words.

    `heat` is θ/(m w). The drift carries a unit of v as far as `travel`, and leaves `left` of it,
    which must be less than 1. v gains a Gaussian of variance heat (1 - left²), and u what goes with
    that. Without the latter, a field between resistors would run cold.
    """
    change = normal(heat * (1.0 - left * left), words[0], words[1], 0.0)
    per_loss = travel / (1.0 - left * left)
    carried = per_loss * (1.0 - left)
    lag = dt - 2.0 * carried
    spread = 2.0 * heat * (per_loss * (1.0 + left)) * where_above(lag, 0.0, lag, 0.0)
    return carried * change + normal(spread, words[2], words[3], 0.0), change


def adding_noise(model: Model, bath: Bath, to: Array) -> Task:
    """Return a Task that adds η to a source.

    η has the variance 2βθ/(w dt) on the nodes. The divergence of a noise of variance 2σθ/(w_e dt)
    on the edges is added to that.
    """
    grid, layout, dt = model.grid, model.layout, model.case.dt
    words = layout.coefficient(0.0), layout.coefficient(0.0)
    on_nodes = Task(_add_noise, _Noise(to, model.beta, dt, bath, words))
    if model.case.equation.sigma == 0:
        return on_nodes
    (height, width), sigma = layout.shape, model.operator.stencil(0.0, 1.0)
    if isinstance(sigma, Edges):
        edges = sigma.east, sigma.north
    else:
        edges = np.full((1, width), sigma.x[0]), np.full((1, width), sigma.y[0])
    lengths = _lengths(grid.x, layout.left, width), _lengths(grid.y, layout.top, height)
    on_edges = Task(_add_edge_noise, _EdgeNoise(to, edges, lengths, dt, bath))
    return Task.of_all([on_nodes, on_edges])


def _lengths(part: AxisPart, first: int, size: int) -> Array:
    lengths = np.full(size, part.axis.h)
    lengths[first - 1] *= not part.at_wall[0]
    lengths[first + part.size - 1] *= not part.at_wall[1]
    return lengths


@inline
def _words(bath: Bath, j: int, i: int, stream: int) -> Any:
    """Return the four words of the nodes from [j, i] on. Each `stream` is independent."""
    nodes = whole_sum(load(bath.numbers[0], i), bath.numbers[1][j])
    return philox(bath.seed, nodes, bath.drawn + bath.clock[0] + (stream << 60))


@inline
def gaussian(bath: Bath, j: int, i: int, stream: int, variance: float) -> float:
    """Draw for this one node, with `variance` times θ."""
    node, step = bath.numbers[1][j] + bath.numbers[0][i], bath.drawn + bath.clock[0]
    words = philox(bath.seed, node, step + (stream << 60))
    theta = bath.temperature[j if len(bath.temperature) > 1 else 0, i]
    return lane(normal(variance * theta, words[0], words[1], 0.0), 0)


@inline
def _at(coefficient: Array, j: int, i: int) -> Any:
    return load(coefficient, (j if len(coefficient) > 1 else 0) * coefficient.shape[1] + i)


@kernel
def _add_noise(a: _Noise) -> None:
    """A node's first two words serve the node itself. One loop would outgrow the registers."""
    bath, layout, (radii, angles) = a.bath, a.bath.layout, a.words
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            words = _words(bath, j, i, 0)
            store(radii, i, words[0])
            store(angles, i, words[1])
        for i in range(layout.left, layout.left + layout.columns, LANES):
            w = bath.weights.y[j] * load(bath.weights.x, i)
            variance = force_variance(_at(a.beta, j, i), _at(bath.temperature, j, i), w, a.dt)
            eta = where_above(w, 0.0, normal(variance, load(radii, i), load(angles, i), 0.0), 0.0)
            store(a.source, j * layout.pitch + i, _at(a.source, j, i) + eta)


@kernel
def _add_edge_noise(a: _EdgeNoise) -> None:
    """A node's last two words serve the two edges that leave it upward in x and in y."""
    bath, layout = a.bath, a.bath.layout
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            wx, wy = load(bath.weights.x, i), filled(bath.weights.y[j])
            flux = filled(0.0)
            for edge in range(4 if layout.top else 2):
                axis, back = divmod(edge, 2)
                row, column = j - back * axis, i - back * (1 - axis)
                flux += (1 - 2 * back) * _flux(a, row, column, axis, wx if axis else wy)
            eta = where_above(wx, 0.0, flux / (wx * wy), 0.0)
            store(a.source, j * layout.pitch + i, _at(a.source, j, i) + eta)


@inline
def _flux(a: _EdgeNoise, j: int, i: int, axis: int, across: Any) -> Any:
    """Draw for the edges from these nodes along that axis, at their ends' mean temperature."""
    theta, words = a.bath.temperature, _words(a.bath, j, i, 0)
    both = _at(theta, j, i) + _at(theta, j + axis, i + 1 - axis)
    length = filled(a.lengths[1][j]) if axis else load(a.lengths[0], i)
    variance = both / a.dt * _at(a.sigma[axis], j, i) * length * across
    return normal(variance, words[2], words[3], 0.25 * axis)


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

    `flow` is how far the drift has carried a unit of v, and what it has left of it. `tally` scales
    the work, as it does the losses.
    """
    mass, tally = (model.layout.coefficient(1.0) if c is None else c for c in (model.mass, tally))
    arguments = _Thermal(state.u, state.v, flow, mass, tally, model.case.dt, state.budget, bath)
    return Task(_thermalise, arguments)


@kernel
def _thermalise(a: _Thermal) -> None:
    bath, layout, weights, work = a.bath, a.bath.layout, a.bath.weights, filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, mass = j * layout.pitch + i, weights.y[j] * load(weights.x, i) * _at(a.mass, j, i)
            travel, left = _at(a.flow[0], j, i), _at(a.flow[1], j, i)
            is_warmed = (weights.free_y[j] * load(weights.free_x, i)) * mass * (1.0 - left)
            heat = _at(bath.temperature, j, i) / mass
            move, change = thermal_moves(heat, travel, left, a.dt, _words(bath, j, i, 0))
            v, change = load(a.v, at), where_above(is_warmed, 0.0, change, 0.0)
            store(a.u, at, load(a.u, at) + where_above(is_warmed, 0.0, move, 0.0))
            store(a.v, at, v + change)
            work += _at(a.tally, j, i) * mass * change * (v + 0.5 * change)
    a.budget[WORK] += total(work)
