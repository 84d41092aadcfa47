"""A case's state: its fields, its Dirichlet sides and its energy."""

from functools import cached_property

import numpy as np

from plain_scheme import explicit, implicit
from plain_scheme.loads import Load
from plain_scheme.local_terms import local_terms
from plain_scheme.operators import matrix_of, operator_of
from plain_scheme.shape import SIDES, Shape, ratio


class PlainScheme:
    """A case's state, which `advance` moves. Values outside a region have no meaning."""

    def __init__(self, case):
        self.case, self.equation, self.shape = case, case.equation, Shape(case)
        self.at, self.w = self.shape.at, self.shape.w
        self.walls = {name: side for name, side in case.sides.items() if side.kind == "dirichlet"}
        self.fixed = 0 * self.w
        """The number of Dirichlet sides that each node lies on."""
        for name in self.walls:
            self.fixed[SIDES[name]] += 1
        self.free = self.shape.inside & (self.fixed == 0)

        self.inertia = self.at(case.equation.inertia)
        self.alpha = operator_of(self.shape, case.equation.alpha)
        self.sigma = operator_of(self.shape, case.equation.sigma)
        self.local_terms = local_terms(case)
        self.loads = [Load(self.shape, name, self.free) for name in case.loads]

        self.step, self.t = 0, case.time.start
        self.u, self.v = self.at(case.initial.u, self.t), self.at(case.initial.v, self.t)
        self.dissipated = self.load_heat = 0.0
        self.impose_walls()

    def advance(self, steps):
        scheme = explicit if self.case.scheme.kind == "explicit" else implicit
        for _ in range(steps):
            scheme.take_step(self)
            self.step += 1
            self.t = self.case.time.start + self.step * self.case.dt
            self.impose_walls()

    def iterates(self):
        """Yield the next step's iterates. They leave the inverse of its matrix A in `inverse`."""
        return implicit.iterates(self, self.case.dt)

    def row(self):
        """Return the entries of the series that describe the state, and its losses so far."""
        u, v, w = self.u, self.v, self.w
        heights = sum(self.at(c, self.t) * potential.height(u) for c, potential in self.local_terms)
        energy = {
            "kinetic": (w * self.inertia * v**2).sum() / 2,
            "gradient": self.alpha.energy(u),
            "potential": (w * heights).sum(),
        }
        losses = {"dissipated": self.dissipated + self.load_heat}
        if self.loads:
            energy["load_energy"] = sum(load.energy(u) for load in self.loads)
            losses["load_heat"] = self.load_heat
        means = {"mean_u": np.average(u, weights=w), "mean_v": np.average(v, weights=w)}
        return {"time": self.t, "energy": sum(energy.values()), **energy, **losses, **means}

    def laplacian(self, u, t):
        """Return div(α ∇u), with the Neumann data of time t."""
        return self.alpha.divergence(u) + self.alpha.inflow(t)

    def wall_values(self, t):
        total = 0 * self.w
        for name, side in self.walls.items():
            total[SIDES[name]] += self.at(side.value, t)[SIDES[name]]
        return ratio(total, self.fixed)

    def impose_walls(self):
        """Set u = G, and v to a narrow difference of G, which must not jump."""
        t, delta = self.t, 1e-4 * self.case.dt
        earlier, width = (t, delta) if t == self.case.time.start else (t - delta, 2 * delta)
        rate = (self.wall_values(t + delta) - self.wall_values(earlier)) / width
        self.u = np.where(self.fixed > 0, self.wall_values(t), self.u)
        self.v = np.where(self.fixed > 0, rate, self.v)

    @cached_property
    def matrices(self):
        """Those of div(α ∇) and div(σ ∇)."""
        return matrix_of(self.alpha, self.shape), matrix_of(self.sigma, self.shape)
