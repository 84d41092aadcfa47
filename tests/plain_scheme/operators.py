"""div(c ∇u) for c = α or σ, in two forms with the same methods.

`divergence(u)` takes all Neumann data as 0, and `inflow(t)` is what the data add to it.
"""

import numpy as np

from plain_scheme.shape import SIDES, evaluate, ratio


def operator_of(shape, coefficient):
    return (EdgeOperator if shape.case.scheme.space_order == 2 else WideOperator)(
        shape, coefficient
    )


def matrix_of(operator, shape):
    """Return the dense matrix of how the divergence changes with u."""
    of_zero = operator.divergence(0 * shape.w)
    units = np.eye(shape.w.size).reshape(-1, *shape.w.shape)
    return np.array([(operator.divergence(unit) - of_zero).ravel() for unit in units]).T


def stencil_weights(p):
    """Return the c_k for which the second difference is exact on x², x⁴, … up to the power 2p."""
    k = np.arange(1.0, p + 1)
    return np.linalg.solve([k ** (2 * m) for m in range(1, p + 1)], np.eye(p)[0])


class Operator:
    def energy(self, u):
        return sum((weight * slope**2).sum() for weight, slope in self.energy_terms(u))


class EdgeOperator(Operator):
    """Space order 2, on any shape and for any coefficient."""

    def __init__(self, shape, coefficient):
        self.shape, self.at_nodes = shape, shape.at(coefficient)
        is_average = hasattr(coefficient, "formula")
        self.at_edges = [
            self._harmonic_mean(edges) if is_average else evaluate(coefficient, *edges.middle)
            for edges in shape.edges
        ]

    def _harmonic_mean(self, edges):
        here, there = self.at_nodes, edges.ahead(self.at_nodes)
        return ratio(2 * here * there, here + there)

    def _pairs(self):
        return zip(self.shape.edges, self.at_edges, strict=True)

    def divergence(self, u):
        outflow = sum(edges.net_outflow(c * edges.slope(u)) for edges, c in self._pairs())
        return ratio(outflow, self.shape.w)

    def energy_terms(self, u):
        return [(edges.weight * c / 2, edges.slope(u)) for edges, c in self._pairs()]

    def inflow(self, t):
        shape, case, total = self.shape, self.shape.case, 0 * self.shape.w
        for name, side in case.sides.items():
            if side.kind == "neumann":
                total += shape.lengths[name] * side.sign * shape.at(side.value, t)
        if case.edge:
            normal = shape.edge_normal()
            lengths = normal if case.edge.is_gradient else [np.hypot(*normal)]
            for length, data in zip(lengths, case.edge.values, strict=True):
                total += length * shape.at(data, t)
        return ratio(self.at_nodes * total, shape.w)


class WideOperator(Operator):
    """Higher orders, which take only a plain box and a constant coefficient."""

    def __init__(self, shape, coefficient):
        self.shape, self.coefficient = shape, coefficient
        self.weights = stencil_weights(shape.case.scheme.space_order // 2)

    def divergence(self, u, t=None):
        return sum(c * difference for c, difference in self._differences(u, t))

    def energy_terms(self, u):
        """An edge gives half of its energy to either end."""
        return [(self.shape.w * c / 4, d) for c, d in self._differences(u, None)]

    def inflow(self, t):
        return self.divergence(0 * self.shape.w, t) - self.divergence(0 * self.shape.w)

    def _differences(self, u, t):
        """Yield c c_k/h² and u[i ± k] - u[i], with the data of time t in the ghosts."""
        case, p = self.shape.case, len(self.weights)
        axes = [(case.x, "left", "right", np.asarray), (case.y, "bottom", "top", np.transpose)]
        for axis, low, high, turn in axes[: case.dimensions]:
            rows = turn(u)
            if axis.periodic:
                before, after = rows[:, -p:] - axis.jump, rows[:, :p] + axis.jump
            else:
                before = self._ghosts(rows, t, axis, low)[:, ::-1]
                after = self._ghosts(rows[:, ::-1], t, axis, high)
            wide = np.hstack([before, rows, after])
            for k, weight in enumerate(self.coefficient * self.weights / axis.h**2, 1):
                for first in (p - k, p + k):
                    yield weight, turn(wide[:, first : first + axis.nodes] - rows)

    def _ghosts(self, rows, t, axis, name):
        """Return those beyond the first column, the nearest first."""
        side, k = self.shape.case.sides[name], np.arange(1, len(self.weights) + 1)
        if side.kind == "dirichlet":
            return 2 * rows[:, :1] - rows[:, k]
        g = 0 if t is None else side.sign * self.shape.at(side.value, t)[SIDES[name]][:, None]
        return rows[:, k] + 2 * k * axis.h * g
