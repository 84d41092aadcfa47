"""The terms of the step, as compiled loops over one block."""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.case import Array
from sgmpi.grid.layout import Indices, Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.vectors import filled, load, store, total
from sgmpi.model.operator import Stencil, Weights, gradient_squared, laplacian, row_start
from sgmpi.model.potential import quotient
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
    layout: Layout
    weights: Weights
    dt: float
    next_dt: float
    alpha: Stencil
    coupling: Stencil
    """(α/2 + σ/dt) Δ_h"""
    sigma: Stencil
    shift: Array
    """2/dt² + β/dt"""
    beta: Array
    phi: Array
    source: Array
    uniform_source: Array
    has_budget: bool
    budget: Array
    clock: Indices
    status: Any


@kernel
def residual(a: Terms) -> None:
    """r = b + φ q(u, d) - A d, which is the paper's (2.8) written for d.

    The first call of a step also forms b = 2v/dt + α Δ_h u + source.
    """
    layout, weights, status = a.layout, a.weights, a.status[0]
    is_first, uniform, two_per_dt = (
        status.is_first,
        a.uniform_source[now(a.uniform_source, a.clock)],
        2 / a.dt,
    )
    rr = dd = dr = djd = bb = filled(0.0)
    for j in range(layout.top, layout.top + layout.rows):
        shift, phi, source = row_start(a.shift, j), row_start(a.phi, j), row_start(a.source, j)
        r = (j - layout.top + a.r_layout.top) * a.r_layout.pitch + a.r_layout.left - layout.left
        wy, is_free = weights.y[j], weights.free_y[j]
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            u, d = load(a.u, at), load(a.d, at)
            free = is_free * load(weights.free_x, i)
            w = wy * load(weights.x, i)
            if is_first:
                b = two_per_dt * load(a.v, at) + laplacian(a.alpha, a.u, at, u)
                b = free * (b + (load(a.source, source + i) + uniform))
                store(a.b, at, b)
                bb += (w * b) * b
            else:
                b = load(a.b, at)
            minus_q, its_change = quotient(u, d)
            ad = load(a.shift, shift + i) * d - laplacian(a.coupling, a.d, at, d)
            strength = load(a.phi, phi + i)
            value = free * ((b - ad) - strength * minus_q)
            store(a.r, r + i, value)
            wd = w * d
            rr += (w * value) * value
            dd += wd * d
            dr += wd * value
            djd += wd * (ad + strength * its_change)
    status.rr, status.dd, status.dr, status.djd = total(rr), total(dd), total(dr), total(djd)
    status.bb = total(bb)


@kernel
def surface_loss(a: Terms) -> None:
    """Adds (σ/dt) ‖∇_h d‖² to the losses."""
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
                work += (free * wd) * (load(a.source, source + i) + uniform)
                loss += wd * (load(a.beta, beta + i) * d)
    a.budget[WORK] += total(work)
    a.budget[DISSIPATED] += total(loss) / a.dt
