"""The terms of the step, as compiled loops over one block."""

from __future__ import annotations

from typing import Any, NamedTuple

from numba import types

from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import by_type, inline, kernel
from sgmpi.jit.vectors import filled, load, prefetch, store, total
from sgmpi.model.coefficients import fetch, over, part, row_start, times
from sgmpi.model.operator import (
    Edges,
    Stencil,
    Weights,
    exact_laplacian,
    fetch_stencil,
    gradient_squared,
    laplacian,
)
from sgmpi.model.potential import pull, quotient
from sgmpi.model.state import DISSIPATED, WORK
from sgmpi.model.timetable import now


class Terms(NamedTuple):
    """All that one step of length dt reads and writes. d is u⁺ - u."""

    u: Array
    v: Array
    d: Array
    b: Array
    r: Array
    r_layout: Layout
    scratch: Array
    """One row."""
    layout: Layout
    weights: Weights
    dt: float
    next_dt: float
    alpha: Stencil | Edges
    coupling: Stencil | Edges
    """Of α/2 + σ/dt."""
    sigma: Stencil | Edges
    potential: Any
    mass: Array | None
    share: Array | None
    shift: Array
    """A's diagonal, but for the stencil and for `shift_per_mass` times the mass."""
    shift_per_mass: float
    beta: Array
    phi: Array
    source: Array
    uniform_source: Array
    has_budget: bool
    budget: Array
    clock: Indices
    status: Any
    is_stiff: int | None = None
    """Not None: A d is formed from the edges' differences, so that a uniform d has no rounding."""


@kernel
def residual(a: Terms) -> None:
    """r = b + φ q(u, d) - A d, which is the paper's (2.8) written for d.

    The first call of a step also forms b. Each term has its own loop along a row, since all
    together would not fit into the registers.
    """
    layout, status = a.layout, a.status[0]
    rr = dd = dr = djd = bb = of_q = 0.0
    for j in range(layout.top, layout.top + layout.rows):
        r = (j - layout.top + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left - layout.left
        wy = a.weights.y[j]
        of_q += wy * _nonlinear_row(a, j, r)
        if status.count == 0:
            bb += wy * _known_row(a, j)
        sums = _residual_row(a, j, r)
        rr, dd, dr, djd = (
            rr + wy * sums[0],
            dd + wy * sums[1],
            dr + wy * sums[2],
            djd + wy * sums[3],
        )
    if status.count <= 1:
        status.share_of_q = of_q
    status.rr, status.dd, status.dr, status.bb = rr, dd, dr, bb
    status.djd = djd + status.share_of_q


@inline
def _nonlinear_row(a: Terms, j: int, r: int) -> float:
    """-φ q into the scratch row. Returns its share of d·J d after the first correction, which
    later ones hardly change.

    Memory is idle meanwhile, so it fetches what the other loops will need.
    """
    layout, phi, djd = a.layout, row_start(a.phi, j), filled(0.0)
    ahead, count = a.alpha.above[-1], a.status[0].count
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        d, strength = load(a.d, at), load(a.phi, phi + i)
        minus_q, its_change = quotient(a.potential, load(a.u, at), d, count == 1)
        store(a.scratch, i, pull(a.potential, strength, minus_q))
        if count == 1:
            djd += (load(a.weights.x, i) * d) * pull(a.potential, strength, its_change)
        prefetch(a.d, at + ahead)
        prefetch(a.b, at)
        fetch_stencil(a.coupling, at)
        fetch(a.mass, j, i)
        if len(a.shift) > 1:
            prefetch(a.shift, at)
        prefetch(a.r, r + i)
        prefetch(a.u, at + ahead)
        if count == 0:
            prefetch(a.v, at)
    return total(djd)


@inline
def _known_row(a: Terms, j: int) -> float:
    """b = 2mv/dt + div(α ∇u) + source. Returns its share of ‖b‖², which like ‖r‖² is over m."""
    layout, source, bb = a.layout, row_start(a.source, j), filled(0.0)
    uniform, is_free = a.uniform_source[now(a.uniform_source, a.clock)], a.weights.free_y[j]
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        b = (2 / a.dt) * times(load(a.v, at), a.mass, j, i) + exact_laplacian(
            a.alpha, a.u, at, load(a.u, at)
        )
        b = (
            is_free
            * load(a.weights.free_x, i)
            * (b + (load(a.source, source + i) + times(uniform, a.share, j, i)))
        )
        store(a.b, at, b)
        bb += over(load(a.weights.x, i) * b, a.mass, j, i) * b
    return total(bb)


@by_type
def _coupled(is_stiff: Any, stencil: Any, f: Any, at: Any, centre: Any) -> Any:
    if is_stiff == types.none:
        return lambda is_stiff, stencil, f, at, centre: laplacian(stencil, f, at, centre)
    return lambda is_stiff, stencil, f, at, centre: exact_laplacian(stencil, f, at, centre)


@inline
def _residual_row(a: Terms, j: int, r: int) -> Any:
    """Returns the row's shares of ‖r‖², ‖d‖², d·r and d·A d."""
    layout, shift, is_free = a.layout, row_start(a.shift, j), a.weights.free_y[j]
    rr = dd = dr = dad = filled(0.0)
    for i in range(layout.left, layout.left + layout.columns, LANES):
        at = j * layout.pitch + i
        d, w = load(a.d, at), load(a.weights.x, i)
        diagonal = load(a.shift, shift + i) - part(-a.shift_per_mass, a.mass, j, i)
        ad = diagonal * d - _coupled(a.is_stiff, a.coupling, a.d, at, d)
        value = is_free * load(a.weights.free_x, i) * ((load(a.b, at) - ad) - load(a.scratch, i))
        store(a.r, r + i, value)
        wd = w * d
        rr += over(w * value, a.mass, j, i) * value
        dd += times(wd, a.mass, j, i) * d
        dr += wd * value
        dad += wd * ad
    return total(rr), total(dd), total(dr), total(dad)


@kernel
def surface_loss(a: Terms) -> None:
    """Adds Σ w σ |∇d|²/dt to the losses."""
    layout, weights, loss = a.layout, a.weights, filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            w = weights.y[j] * load(weights.x, i)
            loss += w * gradient_squared(a.sigma, a.d, at, load(a.d, at))
    a.budget[DISSIPATED] += (1 + a.status[0].stretch) ** 2 * total(loss) / a.dt


@kernel
def finish(a: Terms) -> None:
    """u⁺ = u + d and v⁺ = 2d/dt - v. The budget gets Σ w d · source, and Σ w β d²/dt.

    d becomes the next step's first guess, which continues the parabola. Ghosts take the same update
    as their owners, and so stay valid without an exchange.
    """
    layout, weights, stretch = a.layout, a.weights, a.status[0].stretch
    uniform, two_per_dt = a.uniform_source[now(a.uniform_source, a.clock)], 2 / a.dt
    of_d = (a.next_dt / a.dt) ** 2
    of_v = a.next_dt + of_d * a.dt
    work = loss = filled(0.0)
    for j in range(a.u.shape[0]):
        beta, source = row_start(a.beta, j), row_start(a.source, j)
        wy, is_free = weights.y[j], weights.free_y[j]
        for i in range(0, layout.pitch, LANES):
            at = j * layout.pitch + i
            d = load(a.d, at)
            d += stretch * d
            v = two_per_dt * d - load(a.v, at)
            store(a.u, at, load(a.u, at) + d)
            store(a.v, at, v)
            store(a.d, at, of_v * v - of_d * d)
            if a.has_budget:
                wd = (wy * load(weights.x, i)) * d
                free = is_free * load(weights.free_x, i)
                work += (free * wd) * (load(a.source, source + i) + times(uniform, a.share, j, i))
                loss += wd * (load(a.beta, beta + i) * d)
    a.budget[WORK] += total(work)
    a.budget[DISSIPATED] += total(loss) / a.dt
