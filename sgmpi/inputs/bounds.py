"""How stiff a block's Medium is. The schemes take their limits and their tuning from that."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.case import Array, Case
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.potential import Potential, by_name
from sgmpi.case.stack import speeds_squared
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.model.loads import load_diagonal, loads_by_layer
from sgmpi.model.medium import Bounds, Conductances, Medium, ratio_or_zero
from sgmpi.model.potential_arrays import potential_at
from sgmpi.model.potential_terms import potentials_of
from sgmpi.model.stencil import top_eigenvalue

PROBE = 1e-3
"""The step in u with which V'' is estimated."""


def plain_bounds(case: Case) -> Bounds:
    """A guess before any block is known, in which a material that varies counts as 1."""
    equation = case.equation
    alpha, sigma, inertia = (
        value if isinstance(value, float) else 1.0
        for value in (equation.alpha, equation.sigma, equation.inertia)
    )
    top = _top(case) * speeds_squared(case.stack)[1] / inertia
    return Bounds(alpha=alpha * top, sigma=sigma * top)


def bounds_of(medium: Medium, inputs: Inputs) -> Bounds:
    case, mass = inputs.case, medium.cut(medium.mass)
    per_mass = 1 / mass if isinstance(mass, float) else ratio_or_zero(1, mass)

    def greatest(values: Any) -> float:
        scaled = values * per_mass
        return scaled if isinstance(scaled, float) else float(scaled.max())

    beta = medium.cut(medium.beta.first)
    least = 0.0 if medium.beta.at else float(np.where(mass > 0, beta * per_mass, np.inf).min())
    alpha, sigma = (2 * _diagonal(edges, medium, case) for edges in (medium.alpha, medium.sigma))
    waves, loads = alpha, 0.0
    if isinstance(medium.alpha, Conductances):
        waves = alpha / 2 + _neighbours(medium.alpha, medium)
    alpha, sigma, waves = (speeds_squared(case.stack)[1] * top for top in (alpha, sigma, waves))
    if case.loads:
        shape = (part.stop - part.start for part in inputs.block)
        springs, loads = np.zeros((2, case.layers, *shape))
        for _, layers, load, contact in loads_by_layer(case, medium):
            nodes = np.array(layers)[:, None], contact.j, contact.i
            springs[nodes] += contact.length * load.stiffness
            loads[nodes] += load_diagonal(load, contact, case.dt)
        waves = waves + springs
    force = strength = size = wavenumber = 0.0
    for key, potential in potentials_of(case).items():
        curvature, largest_u, its_wavenumber = 1.0, 0.0, 1.0
        if potential and not potential.is_sine:
            u, parts = _at_the_start(potential, medium.parts[key], medium, inputs)
            curvature, largest_u = _curvature(potential, u, parts), float(np.abs(u).max(initial=0))
            its_wavenumber = _wavenumber(potential, parts)
        if potential is case.equation.potential:
            wavenumber = its_wavenumber
        own = abs(medium.cut(medium.strengths[key].first))
        force, strength, size = force + own * curvature, strength + own, max(size, largest_u)
    return Bounds(
        minus_beta=-least,
        beta=greatest(beta),
        force=greatest(force),
        alpha=greatest(alpha),
        sigma=greatest(sigma),
        load=greatest(loads),
        waves=greatest(waves),
        strength=greatest(strength),
        mass=float(np.max(mass)),
        per_mass=greatest(1.0),
        u=size,
        wavenumber=wavenumber,
    )


def _top(case: Case) -> float:
    return top_eigenvalue(case.scheme.space_order) * sum(h**-2 for h in case.domain.h)


def _diagonal(edges: float | Conductances, medium: Medium, case: Case) -> Any:
    """For a wide stencil, half of its top eigenvalue."""
    return (
        medium.cut(edges.diagonal()) if isinstance(edges, Conductances) else edges * _top(case) / 2
    )


def _neighbours(edges: Conductances, medium: Medium) -> Any:
    """Σ c √(m/m') over each node's edges: Gershgorin's radius, for the symmetric form."""
    along_x, along_y = edges
    root = np.sqrt(np.broadcast_to(medium.least_mass, (len(along_x), along_y.shape[1])))
    wide = np.pad(ratio_or_zero(1, root), 1)
    total = along_x[:, :-1] * wide[1:-1, :-2] + along_x[:, 1:] * wide[1:-1, 2:]
    total += along_y[:-1] * wide[:-2, 1:-1] + along_y[1:] * wide[2:, 1:-1]
    return medium.cut(total * np.sqrt(medium.mass))


def _at_the_start(
    potential: Potential, parts: list[Array], medium: Medium, inputs: Inputs
) -> tuple[Array, list[Array]]:
    """Return the initial u and V's parts on the nodes inside. V must be finite there."""
    u, parts = np.atleast_2d(inputs.initial("u")), [medium.cut(part) for part in parts]
    x, y = medium.cut(inputs.x[None, :]), medium.cut(inputs.y[:, None])
    layer = np.arange(inputs.case.layers).reshape(-1, 1, 1) if inputs.case.stack else np.zeros(1)
    if inputs.share is not None:
        is_inside = medium.cut(inputs.share) > 0
        *values, is_inside = np.broadcast_arrays(u, x, y, layer, *parts, is_inside)
        u, x, y, layer, *parts = (nodes[is_inside] for nodes in values)
    is_finite = np.isfinite(potential_at(potential, u, parts))
    if not is_finite.all():
        is_finite, *point = np.broadcast_arrays(is_finite, u, x, y, layer)
        place = ", ".join(
            f"{name} = {values.flat[is_finite.argmin()]:.10g}"
            for name, values in zip(("u", "x", "y", "layer"), point, strict=True)
            if name in {"u", *potential.uses}
        )
        raise CaseError(
            f"{potential.key} is not finite at {place}, which the initial data reach. "
            "Give it a value there, or start elsewhere"
        )
    return u, parts


def _curvature(potential: Potential, u: Array, parts: list[Array]) -> float:
    """Return the greatest |V''| at these u, or 1 if V ends just beside one of them."""
    below, here, above = (potential_at(potential, u + d, parts) for d in (-PROBE, 0.0, PROBE))
    if not (np.isfinite(below).all() and np.isfinite(above).all()):
        return 1.0
    return float(np.max(np.abs(below + above - 2 * here), initial=0.0)) / PROBE**2


def _wavenumber(potential: Potential, parts: list[Array]) -> float:
    """Return the greatest k of any sin(k u) or cos(k u) in the potential."""
    found = 0.0
    for step in potential.body:
        if step.op in ("sin", "cos"):
            angle = potential.body[: step.arguments[0] + 1]
            low, high = (on_arrays(angle, {"u": u, **by_name(parts)}) for u in (0.5, 1.5))
            with np.errstate(invalid="ignore"):
                rise = np.abs(high - low)
            found = max(found, float(np.max(rise, where=np.isfinite(rise), initial=0.0)))
    return found
