"""The Bounds of each run of a batch, as inputs/bounds.py finds them for a single one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sgmpi.batch.line import Edges, Line
from sgmpi.batch.sides import loads_of, spread
from sgmpi.batch.tracing import Value, is_finite, least
from sgmpi.case.formulas.potential import is_sine
from sgmpi.inputs.materials import has_conductances
from sgmpi.model.medium import Bounds
from sgmpi.model.stencil import top_eigenvalue


def bounds_of(line: Line, u: Value) -> Any:
    """Return Bounds whose entries are Values, without `load`. u is the case's initial one."""
    case, n, potentials = line.case, line.nodes, line.potentials

    def greatest(values: Any) -> Value:
        return (values / line.mass).peak()

    def top(edges: Edges, nodes: Value) -> Value:
        if has_conductances(case):
            return 2.0 * (edges[0].at(0, n) + edges[0].at(1, n))
        return nodes * (top_eigenvalue(case.scheme.space_order) / case.x.h**2)

    waves = alpha = top(line.alpha_edges, line.alpha)
    if has_conductances(case):
        roots = np.sqrt(line.mass.gather(case.x.node_at(np.arange(-1, n + 1))))
        sides = (line.alpha_edges[0].at(k, n) / roots.at(2 * k, n) for k in (0, 1))
        waves = alpha / 2.0 + sum(sides) * roots.at(1, n)
    waves += spread(line, {load.node: load.length * load.stiffness for load in loads_of(line)})
    beta, strengths = line.beta(0.0), {k: abs(c) for k, c in line.strengths(0.0).items()}
    if not potentials.are_sines:
        line.require(is_finite(potentials.energy(u, dict.fromkeys(strengths, 1.0))))
    own = line.equation.potential
    bounds: dict[str, Any] = {
        "minus_beta": 0.0 if line.changes("beta") else -least(beta / line.mass),
        "beta": greatest(beta),
        "force": greatest(sum(c * potentials.curvature(key, u) for key, c in strengths.items())),
        "alpha": greatest(alpha),
        "sigma": greatest(top(line.sigma_edges, line.sigma)),
        "waves": greatest(waves),
        "strength": greatest(sum(strengths.values())),
        "mass": line.mass.peak(),
        "per_mass": greatest(1.0),
        "u": 0.0 if potentials.are_sines else abs(u).peak(),
        "wavenumber": 1.0 if is_sine(own) else potentials.wavenumber(own),
    }
    return Bounds(**{name: line.trace.value(value) for name, value in bounds.items()})  # type: ignore[arg-type]
