"""What the equation keeps of its sources and sides when nothing moves, on NumPy arrays.

Each result is given on the owned nodes, and has the share ρ in it, as every row of the equation.
"""

from __future__ import annotations

import numpy as np

from sgmpi.case import Array, uses
from sgmpi.model.coupling import mixed
from sgmpi.model.equation import Model


def source_at(model: Model, time: float) -> Array:
    """Return F and the sides' derivatives, frozen at this time. It may fail on one rank alone."""
    medium, layout, times = model.medium, model.layout, np.array([time])
    forcing = medium.cut(medium.forcing.at(times)[0] if medium.forcing.at else medium.forcing.first)
    if uses(model.case.equation.forcing) == {"t"}:
        forcing = forcing * medium.cut(medium.share)
    source = layout.field()
    layout.nodes_of(source)[...] = forcing
    for inflow in model.inflows:
        source.flat[inflow.offsets] += inflow.factors[:, None] * (inflow.alpha * inflow.data(times))
    return layout.nodes_of(source)


def walls_at(model: Model, time: float) -> Array:
    """Return a field that is 0 but for the Dirichlet data. It may fail on one rank alone."""
    field = model.layout.field()
    if model.walls:
        field.flat[model.walls.offsets] = model.walls.values(np.array([time]))[0]
    return field


def imposed_tension(model: Model, walls: Array) -> Array:
    """Return the part of div(α ∇u) that the Dirichlet data and the periodic jumps give. Collective.

    `walls` comes from `walls_at`. The result means something at the free nodes only.
    """
    grid, operator, p = model.grid, model.operator, model.grid.reach
    model.halo.exchange("phase", walls)()
    wide, tension = model.layout.nodes_of(walls, p), np.zeros(grid.shape)
    (ny, nx), top = grid.shape[-2:], p * (grid.dimensions - 1)
    for axis, band in enumerate(operator.bands(1.0)):
        for k in range(-p, p + 1):
            j, i = top + k * axis, p + k * (1 - axis)
            tension += band[..., p + k] * wide[..., j : j + ny, i : i + nx]
    if operator.factors is None:
        return tension
    return mixed(operator.factors, tension.reshape(len(tension), -1)).reshape(grid.shape)


def springs(model: Model) -> Array:
    """Return ℓ k, as a whole field."""
    field = model.layout.field()
    for side in model.loads:
        field.flat[side.offsets] += side.contact.length * side.load.stiffness
    return field


def mass_at_rest(model: Model) -> Array:
    """Return the inertia of small oscillations. A capacitor with no resistance adds ℓ C to it."""
    field = model.layout.field()
    for side in model.loads:
        if side.load.capacitance and not side.load.is_resistive:
            field.flat[side.offsets] += side.contact.length * side.load.capacitance
    return model.layout.nodes_of(field) + model.medium.cut(model.medium.mass)
