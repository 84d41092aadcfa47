"""The discrete energy, and the means of u and v.

E = ½ Σ w m v² + ½ Σ w_e α (difference/h)² + Σ w φ V(u), and what the loads store
"""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.case import Array
from sgmpi.grid.layout import Layout
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel
from sgmpi.jit.tasks import Task
from sgmpi.jit.vectors import filled, load, magnitude, total
from sgmpi.model.coefficients import times, weighed
from sgmpi.model.equation import Model
from sgmpi.model.operator import Weights, gradient_squared
from sgmpi.model.potential import height
from sgmpi.model.state import State

INTEGRALS = 6


class Integrands(NamedTuple):
    u: Array
    v: Array
    phi: Array
    alpha: Any
    potential: Any
    mass: Array | None
    share: Array | None
    weights: Weights
    layout: Layout
    sums: Array


def integrating(model: Model, state: State, phi: Array, sums: Array) -> Task:
    """Puts this rank's share into `sums`: the kinetic, gradient and potential energy, the last
    again with |φ V|, and Σ w u and Σ w v.
    """
    return Task(_integrate, integrands(model, state, phi, sums))


def integrands(model: Model, state: State, phi: Array, sums: Array) -> Integrands:
    operator = model.operator
    alpha = operator.stencil(1.0)
    return Integrands(
        state.u,
        state.v,
        phi,
        alpha,
        model.potential,
        model.mass,
        model.share,
        operator.weights,
        model.layout,
        sums,
    )


@kernel
def _integrate(a: Integrands) -> None:
    layout = a.layout
    for k in range(INTEGRALS):
        a.sums[k] = 0.0
    for j in range(layout.top, layout.top + layout.rows):
        vv = gg = signed = unsigned = sum_u = sum_v = filled(0.0)
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at = j * layout.pitch + i
            u, v, w = load(a.u, at), load(a.v, at), load(a.weights.x, i)
            potential = weighed(times(w, a.phi, j, i), height(a.potential, u))
            vv += times(w * v, a.mass, j, i) * v
            gg += w * gradient_squared(a.alpha, a.u, at, u)
            signed += potential
            unsigned += magnitude(potential)
            w = times(w, a.share, j, i)
            sum_u += w * u
            sum_v += w * v
        for k, row in enumerate((0.5 * vv, 0.5 * gg, signed, unsigned, sum_u, sum_v)):
            a.sums[k] += a.weights.y[j] * total(row)
