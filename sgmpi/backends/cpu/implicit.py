"""The loops of the paper's step. Its unknown is d = u⁺ - u."""

from __future__ import annotations

from typing import Any, NamedTuple

from numba import types

from sgmpi.backends.cpu.coefficients import fetch, over, part, terms_at, value_at
from sgmpi.backends.cpu.layers import couple_stretching, couple_tension
from sgmpi.backends.cpu.physics import step_known, step_product, step_residual
from sgmpi.backends.cpu.stencil import exact_laplacian, fetch_stencil, gradient_squared, laplacian
from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import by_type, kernel, pasted
from sgmpi.jit.vectors import filled, load, prefetch, store, total
from sgmpi.model.equation import Coefficients
from sgmpi.model.operator import AnyStencil, Weights
from sgmpi.model.potential import mean_restoring_force
from sgmpi.model.source import Drive
from sgmpi.model.state import DISSIPATED, WORK
from sgmpi.model.timetable import now


class Step(NamedTuple):
    """The fields of one step of length dt, and what drives it."""

    u: Array
    v: Array
    d: Array
    dt: float
    drive: Drive
    uniform: Array
    """The table of the part of the source that is the same at all nodes."""
    clock: Indices
    budget: Array
    status: Any


class Rows(NamedTuple):
    """The matrix A, as the loops apply it."""

    coupling: AnyStencil
    """The stencil of α/2 + σ/dt."""
    shift: Array
    """The diagonal, without the stencil's part and without `shift_per_mass` times the mass."""
    shift_per_mass: float = 0.0
    is_stiff: int | None = None
    """Unless this is None, A d is formed from differences, so that a uniform d has no rounding."""


class Residual(NamedTuple):
    step: Step
    coefficients: Coefficients
    matrix: Rows
    b: Array
    r: Array
    r_layout: Layout
    scratch: Array
    """One row."""


@kernel
def residual(a: Residual) -> None:
    """Form r, and put its sums into the status. The first call of a step also forms b.

    Each term has its own loop along a row, since all together would not fit into the registers.
    """
    layout, status = a.coefficients.layout, a.step.status[0]
    stop = layout.left + layout.columns
    rr = dd = dr = dad = bb = of_potential = 0.0
    for j in range(layout.top, layout.top + layout.rows):
        r = (j - layout.top + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left - layout.left
        wy = a.coefficients.weights.y[j]
        of_potential += wy * _restoring_row(a, j, r)
        if status.count == 0:
            couple_tension(a.coefficients.alpha, a.step.u, layout, j, layout.left, stop)
            bb += wy * _known_row(a, j)
        couple_tension(a.matrix.coupling, a.step.d, layout, j, layout.left, stop)
        row_rr, row_dd, row_dr, row_dad = _residual_row(a, j, r)
        rr += wy * row_rr
        dd += wy * row_dd
        dr += wy * row_dr
        dad += wy * row_dad
    if status.count <= 1:
        status.djd_of_potential = of_potential
    status.rr, status.dd, status.dr, status.bb = rr, dd, dr, bb
    status.djd = dad + status.djd_of_potential


@pasted
def _restoring_row(a: Residual, j: int, r: int) -> float:
    """Put the mean restoring force into the scratch row, and fetch what the other loops need.

    After the first correction it returns the force's share of d·J d, which then hardly changes.
    """
    step, c, djd = a.step, a.coefficients, filled(0.0)
    layout, ahead, count = c.layout, c.alpha.above[-1], step.status[0].count
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        u, d = load(step.u, at), load(step.d, at)
        mean, its_change = mean_restoring_force(terms_at(c.potential, j, i), u, d, count == 1)
        store(a.scratch, i, mean)
        if count == 1:
            djd += (load(c.weights.x, i) * d) * its_change
        prefetch(step.d, at + ahead)
        prefetch(a.b, at)
        fetch_stencil(a.matrix.coupling, at)
        fetch(c.mass, j, i)
        if len(a.matrix.shift) > 1:
            prefetch(a.matrix.shift, at)
        prefetch(a.r, r + i)
        prefetch(step.u, at + ahead)
        if count == 0:
            prefetch(step.v, at)
    return total(djd)


@pasted
def _known_row(a: Residual, j: int) -> float:
    """Form b. Return its share of ‖b‖², which like ‖r‖² is weighted by one over the mass."""
    step, c, bb = a.step, a.coefficients, filled(0.0)
    layout, is_free = c.layout, c.weights.free_y[j]
    uniform = step.uniform[now(step.uniform, step.clock)]
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        tension = exact_laplacian(c.alpha, step.u, at, load(step.u, at))
        source = value_at(step.drive.values, j, i) + uniform * value_at(step.drive.share, j, i)
        known = step_known(value_at(c.mass, j, i), load(step.v, at), step.dt, tension, source)
        b = is_free * load(c.weights.free_x, i) * known
        store(a.b, at, b)
        bb += over(load(c.weights.x, i) * b, c.mass, j, i) * b
    return total(bb)


@by_type
def _coupled(is_stiff: Any, stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    if is_stiff == types.none:
        return lambda is_stiff, stencil, f, at, centre: laplacian(stencil, f, at, centre)
    return lambda is_stiff, stencil, f, at, centre: exact_laplacian(stencil, f, at, centre)


@pasted
def _residual_row(a: Residual, j: int, r: int) -> Any:
    """Form r. Return the row's shares of ‖r‖², ‖d‖², d·r and d·A d."""
    c, rows = a.coefficients, a.matrix
    layout, is_free = c.layout, c.weights.free_y[j]
    rr = dd = dr = dad = filled(0.0)
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        d, w = load(a.step.d, at), load(c.weights.x, i)
        diagonal = value_at(rows.shift, j, i) + part(rows.shift_per_mass, c.mass, j, i)
        ad = step_product(diagonal, d, _coupled(rows.is_stiff, rows.coupling, a.step.d, at, d))
        left = step_residual(load(a.b, at), ad, load(a.scratch, i))
        value = is_free * load(c.weights.free_x, i) * left
        store(a.r, r + i, value)
        wd = w * d
        rr += over(w * value, c.mass, j, i) * value
        dd += wd * value_at(c.mass, j, i) * d
        dr += wd * value
        dad += wd * ad
    return total(rr), total(dd), total(dr), total(dad)


@kernel
def surface_loss(arguments: tuple[Step, Layout, Weights, AnyStencil]) -> None:
    """Add Σ w σ |∇d|²/dt to the losses."""
    step, layout, weights, sigma = arguments
    loss = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        couple_stretching(sigma, step.d, layout, j)
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            w = weights.y[j] * load(weights.x, i)
            loss += w * gradient_squared(sigma, step.d, at, load(step.d, at))
    step.budget[DISSIPATED] += (1 + step.status[0].stretch) ** 2 * total(loss) / step.dt


class Finish(NamedTuple):
    step: Step
    layout: Layout
    weights: Weights
    beta: Array
    next_dt: float
    has_budget: bool


@kernel
def finish(a: Finish) -> None:
    """Set u⁺ = u + d and v⁺ = 2d/dt - v, and add Σ w d · source and Σ w β d²/dt to the budget.

    d becomes the next step's first guess, which continues the parabola. Ghosts take the same update
    as their owners, and so stay valid without an exchange.
    """
    step, layout, weights = a.step, a.layout, a.weights
    uniform, stretch = step.uniform[now(step.uniform, step.clock)], step.status[0].stretch
    two_per_dt, growth = 2 / step.dt, a.next_dt / step.dt
    of_d = growth * growth
    of_v = a.next_dt + of_d * step.dt
    work = loss = filled(0.0)
    for j in range(step.u.shape[0]):
        wy, is_free = weights.y[j], weights.free_y[j]
        for i in range(0, layout.pitch, LANES):
            at = j * layout.pitch + i
            d = load(step.d, at)
            d += stretch * d
            v = two_per_dt * d - load(step.v, at)
            store(step.u, at, load(step.u, at) + d)
            store(step.v, at, v)
            store(step.d, at, of_v * v - of_d * d)
            if a.has_budget:
                wd, drive = (wy * load(weights.x, i)) * d, step.drive
                source = value_at(drive.values, j, i) + uniform * value_at(drive.share, j, i)
                work += (is_free * load(weights.free_x, i) * wd) * source
                loss += wd * (value_at(a.beta, j, i) * d)
    step.budget[WORK] += total(work)
    step.budget[DISSIPATED] += total(loss) / step.dt


class Product(NamedTuple):
    matrix: Rows
    weights: Weights
    e: Array
    layout: Layout
    r: Array
    r_layout: Layout
    subtracts: bool


@kernel
def multiply(a: Product) -> None:
    """Set r to A e on the free nodes, or else subtract that from r."""
    layout, weights = a.layout, a.weights
    for j in range(layout.top, layout.top + layout.rows):
        r = (j - layout.top + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left - layout.left
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            e, is_free = load(a.e, at), weights.free_y[j] * load(weights.free_x, i)
            coupling = laplacian(a.matrix.coupling, a.e, at, e)
            product = step_product(value_at(a.matrix.shift, j, i), e, coupling)
            store(a.r, r + i, is_free * (load(a.r, r + i) - product if a.subtracts else product))
