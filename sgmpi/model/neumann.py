"""Neumann data: the outward derivative g, on a side or on the region's edge.

The halo's ghosts are plain mirrors, and no edge leaves the region. So the flux ℓ (α g + σ ∂g/∂t)
enters a step as a source.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Array, Case, Expression, SideName
from sgmpi.grid.layout import Indices
from sgmpi.model.coupling import mixed
from sgmpi.model.medium import PLACES, Contact, Medium
from sgmpi.model.operator import Operator


class Inflow(NamedTuple):
    """Adds factors[depth] (alpha g + sigma ∂g/∂t)[node] at offsets[depth, node]. g is `data`."""

    data: Callable[[Array], Array]
    moving: bool
    offsets: Indices
    factors: Array
    alpha: Any
    sigma: Any


def neumann_data(case: Case) -> list[Expression]:
    """All that is not simply 0."""
    sides = [side.value for side in case.sides.values() if side.kind == "neumann"]
    return [
        value for value in (*sides, *(case.edge.values if case.edge else ())) if value.constant != 0
    ]


def inflows(case: Case, operator: Operator, medium: Medium) -> list[Inflow]:
    """Those that reach this rank's nodes."""
    found = []
    for name, side in case.sides.items():
        if side.kind == "dirichlet" or side.value.constant == 0:
            continue
        if operator.order > 2:
            found += _wide(case, name, operator, medium)
        elif contact := medium.contacts.get(name):
            found.append(_through(contact, side.value, side.sign * contact.length, operator))
    if case.edge:
        contact = medium.contacts["edge"]
        lengths = contact.normal if case.edge.is_gradient and contact.normal else [contact.length]
        pairs = zip(case.edge.values, lengths, strict=True)
        found += [_through(contact, g, length, operator) for g, length in pairs if g.constant != 0]
    return [_in_layers(inflow, operator) for inflow in found if inflow.offsets.size]


def _in_layers(inflow: Inflow, operator: Operator) -> Inflow:
    """Turn the inflow at the first layer's nodes into M⁻¹ g at those of all layers of a stack."""
    if (factors := operator.factors) is None:
        return inflow
    layout, nodes = operator.layout, inflow.offsets.shape[1]

    def data(times: Array) -> Array:
        values = mixed(factors, inflow.data(times))
        return np.broadcast_to(values, (times.size, layout.layers, nodes)).reshape(times.size, -1)

    alpha, sigma = (np.tile(np.broadcast_to(c, nodes), layout.layers) for c in inflow[-2:])
    offsets = layout.in_layers(inflow.offsets)
    return inflow._replace(data=data, offsets=offsets, alpha=alpha, sigma=sigma)


def _through(contact: Contact, g: Expression, length: Array, operator: Operator) -> Inflow:
    grid, offsets = operator.grid, operator.layout.offsets(contact.j, contact.i)[None]
    data = g.bind_times(grid.x.coordinates[contact.i], grid.y.coordinates[contact.j])
    fluxes = length * contact.alpha, length * contact.sigma
    return Inflow(data, "t" in g.uses, offsets, np.ones(1), *fluxes)


def _wide(case: Case, name: SideName, operator: Operator, medium: Medium) -> list[Inflow]:
    """The data reach several nodes deep, and so may reach a rank that is not at the side."""
    grid, side, (axis, end) = operator.grid, case.sides[name], PLACES[name]
    across, along = (grid.x, grid.y)[axis], (grid.y, grid.x)[axis]
    factors = side.sign * 2 / across.axis.h * np.array(operator.inflow())
    depths = np.arange(factors.size)
    places = (across.axis.cells - depths if end else depths) - across.start
    is_here = (places >= 0) & (places < across.size)
    wall = np.full(along.size, across.axis.ends[end])
    nodes = places[is_here, None], np.arange(along.size)
    offsets = operator.layout.offsets(*(nodes if axis else nodes[::-1]))
    data = side.value.bind_times(
        *((along.coordinates, wall) if axis else (wall, along.coordinates))
    )
    moving = "t" in side.value.uses
    return [Inflow(data, moving, offsets, factors[is_here], medium.alpha, medium.sigma)]
