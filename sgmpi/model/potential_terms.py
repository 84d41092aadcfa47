"""The terms of the equation that depend on u. Each has an energy density c(x, y, t) V(u).

To add one, put a line into TERMS and a key for its strength c into case/sections.py. The forces,
the energy, the work of a changing c and the limits on dt all follow from that.
"""

from __future__ import annotations

from sgmpi.case import Case, constant
from sgmpi.case.formulas.potential import Potential
from sgmpi.case.values import Values

TERMS: dict[str, str | None] = {
    "phi": None,
}
"""For the key of each c in [equation], its V as a formula. None is `equation.potential`."""


def potentials_of(case: Case) -> dict[str, Potential | None]:
    """Return the V of each term that the case has, by the key of c. None is V = 1 - cos u."""
    potentials = {}
    for key, formula in TERMS.items():
        if formula is None:
            potentials[key] = case.equation.potential
        elif constant(getattr(case.equation, key)) != 0:
            reader = Values(case.parameters(), case.origin)
            potentials[key] = reader.potential(f"equation.{key}", formula)
    return potentials
