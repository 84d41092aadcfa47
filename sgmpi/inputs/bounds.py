"""How stiff a block's Medium is. The schemes take their limits and their tuning from that."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from sgmpi.case import Case, Expression
from sgmpi.errors import CaseError
from sgmpi.inputs.block import Inputs
from sgmpi.model.loads import load_diagonal
from sgmpi.model.medium import Bounds, Conductances, Medium, cut, ratio_or_zero
from sgmpi.model.potential_terms import potentials_of
from sgmpi.model.stencil import top_eigenvalue

_PROBE = 1e-3
"""The step in u with which V'' is estimated."""


def plain_bounds(case: Case) -> Bounds:
    """A guess before any block is known, in which a material that varies counts as 1."""
    equation = case.equation
    alpha, sigma, inertia = (
        value if isinstance(value, float) else 1.0
        for value in (equation.alpha, equation.sigma, equation.inertia)
    )
    return Bounds(alpha=alpha * _top(case) / inertia, sigma=sigma * _top(case) / inertia)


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
    if case.loads:
        springs, loads = np.zeros((2, *(part.stop - part.start for part in inputs.block)))
        for name, load in case.loads.items():
            if contact := medium.contacts.get(name):
                springs[contact.j, contact.i] += contact.length * load.stiffness
                loads[contact.j, contact.i] += load_diagonal(load, contact, case.dt)
        waves = waves + springs
    force = strength = size = 0.0
    for key, potential in potentials_of(case).items():
        curvature, largest_u = _curvature(potential, inputs) if potential else (1.0, 0.0)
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
    root = np.sqrt(np.broadcast_to(medium.mass, (len(along_x), along_y.shape[1])))
    wide = np.pad(ratio_or_zero(1, root), 1)
    total = along_x[:, :-1] * wide[1:-1, :-2] + along_x[:, 1:] * wide[1:-1, 2:]
    total += along_y[:-1] * wide[:-2, 1:-1] + along_y[1:] * wide[2:, 1:-1]
    return medium.cut(total * root)


def _curvature(potential: Expression, inputs: Inputs) -> tuple[float, float]:
    """The greatest |V''| at the initial u, where V must be finite; and the greatest |u|."""
    u, zero = np.atleast_2d(inputs.initial("u")), np.zeros(1)
    if inputs.share is not None:
        is_inside = cut(inputs.share, inputs.depth) > 0
        if not is_inside.any():
            return 0.0, 0.0
        u = np.where(is_inside, u, np.broadcast_to(u, is_inside.shape)[is_inside][0])
    try:
        here = potential.bind(u, zero)(0.0)
    except CaseError as error:
        place = str(error).partition(" at x = ")[2].partition(". ")[0]
        raise CaseError(
            f"{potential.key} is not finite at u = {place}, which the initial data reach. "
            "Give it a value there, or start elsewhere"
        ) from None
    size = float(np.abs(u).max())
    with suppress(CaseError):  # It may end just beside.
        below, above = (potential.bind(u + step, zero)(0.0) for step in (-_PROBE, _PROBE))
        return float(np.max(np.abs(below + above - 2 * here))) / _PROBE**2, size
    return 1.0, size
