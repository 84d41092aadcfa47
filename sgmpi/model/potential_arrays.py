"""The potential energy and its derivatives by u on NumPy arrays, for code that takes no steps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sgmpi.case import Array
from sgmpi.case.formulas.derivative import derivative
from sgmpi.case.formulas.evaluation import on_arrays
from sgmpi.case.formulas.potential import Potential, by_name
from sgmpi.case.formulas.program import Program

if TYPE_CHECKING:  # Importing it would start MPI, which pictures and dry runs do without.
    from sgmpi.model.equation import Model


def potential_on_nodes(model: Model, u: Array, order: int) -> Array:
    """Return ρ Σ c V(u) on the owned nodes (order 0), or its first or second derivative by u.

    The share ρ is in it, as in every row of the equation, so it is 0 outside a region whatever u
    is there. A strength that changes in time has its first values.
    """
    medium, total = model.medium, np.zeros(u.shape)
    for key, potential in model.formulas.items():
        strength = medium.cut(medium.strengths[key].first)
        values = potential_at(potential, u, [medium.cut(p) for p in medium.parts[key]], order)
        total += strength * np.where(strength != 0, values, 0.0)
    return total


def potential_at(potential: Potential | None, u: Any, parts: Sequence[Any], order: int = 0) -> Any:
    """Return one V, or its derivative of this order. The result need not be finite.

    `parts` are the values of the potential's parts, which broadcast against u.
    """
    if potential is None or potential.is_sine:
        angle = u + parts[0] if parts else u
        # This form of V keeps the digits near a minimum.
        return (np.sin, np.cos)[order - 1](angle) if order else 2 * np.sin(angle / 2) ** 2
    variables = {"u": u, **by_name(parts)}
    values = on_arrays(_derivative(potential.body, order), variables)
    if order == 0 or np.isfinite(values).all():
        return values
    # At a cusp, such as that of sqrt(u^2) at 0, the two sides cancel, as in the compiled loops.
    is_cusp = ~np.isfinite(values) & np.isfinite(on_arrays(potential.body, variables))
    return np.where(is_cusp, 0.0, values)


@lru_cache(32)
def _derivative(body: Program, order: int) -> Program:
    return derivative(_derivative(body, order - 1), "u") if order else body
