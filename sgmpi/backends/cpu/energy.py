"""The discrete energy of a block, and its sums of u and v.

E = ½ Σ w m v² + ½ Σ w_e α (difference/h)² + Σ w c V(u), and what the loads store
"""

from __future__ import annotations

from typing import Any, NamedTuple

from sgmpi.backends.cpu.coefficients import terms_at, value_at
from sgmpi.backends.cpu.layers import couple_stretching
from sgmpi.backends.cpu.physics import energy_densities
from sgmpi.backends.cpu.stencil import gradient_squared
from sgmpi.case import Array
from sgmpi.jit import LANES
from sgmpi.jit.compiling import kernel, pasted
from sgmpi.jit.vectors import filled, load, magnitude, total
from sgmpi.model.equation import Coefficients
from sgmpi.model.potential import potential_energy, weighed

INTEGRALS = ("kinetic", "gradient", "potential", "unsigned_potential", "u", "v")
"""What `integrate` sums, in this order. The fourth has the magnitude of the potential energy."""


class Field(NamedTuple):
    """A state with the coefficients that give its energy."""

    u: Array
    v: Array
    coefficients: Coefficients
    share: Array | None


@pasted
def energies_at(field: Field, j: int, i: int) -> Any:
    """Return the kinetic, gradient and potential energy density, each times the node's share.

    Call `couple_stretching` first, for this row or for an earlier one at the same y.
    """
    c = field.coefficients
    at = j * c.layout.pitch + i
    u = load(field.u, at)
    stretching = gradient_squared(c.alpha, field.u, at, u)
    potential = potential_energy(terms_at(c.potential, j, i), u)
    return energy_densities(value_at(c.mass, j, i), load(field.v, at), stretching, potential)


@kernel
def integrate(arguments: tuple[Field, Array]) -> None:
    """Put this rank's share of the INTEGRALS into an array."""
    field, sums = arguments
    layout, weights = field.coefficients.layout, field.coefficients.weights
    for k in range(len(INTEGRALS)):
        sums[k] = 0.0
    for j in range(layout.top, layout.top + layout.rows):
        couple_stretching(field.coefficients.alpha, field.u, layout, j)
        kinetic = gradient = signed = unsigned = sum_u = sum_v = filled(0.0)
        for i in range(layout.left, layout.left + layout.columns, LANES):
            at, w = j * layout.pitch + i, load(weights.x, i)
            moving, stretched, potential = energies_at(field, j, i)
            potential = weighed(w, potential)
            kinetic += w * moving
            gradient += w * stretched
            signed += potential
            unsigned += magnitude(potential)
            w *= value_at(field.share, j, i)
            sum_u += w * load(field.u, at)
            sum_v += w * load(field.v, at)
        for k, row in enumerate((kinetic, gradient, signed, unsigned, sum_u, sum_v)):
            sums[k] += weights.y[j] * total(row)
