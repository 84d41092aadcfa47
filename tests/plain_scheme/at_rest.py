"""The force, the free energy and the modes of a state at rest, on a PlainScheme or a PlainStack."""

import numpy as np
import scipy.linalg


class AtRest:
    def __init__(self, plain, u):
        """`u` is a frame. The Dirichlet sides get the plain scheme's own data."""
        self.plain, self.t, self.free = plain, plain.t, plain.free
        self.given = np.nan_to_num(u).reshape(plain.w.shape)
        plain.u = self.u = np.where(plain.fixed > 0, plain.wall_values(plain.t), self.given)
        plain.v = 0 * plain.v
        self.forcing = plain.at(plain.equation.forcing, plain.t)
        self.springs = sum(load.per_area * load.stiffness for load in plain.loads)
        capacitors = [load for load in plain.loads if np.all(load.elastance)]
        self.mass = plain.w * plain.inertia + sum(
            load.length / load.elastance for load in capacitors if not load.resistance.any()
        )

    def _local_force(self, u):
        terms = self.plain.local_terms
        return self.springs * u + sum(self.plain.at(c, self.t) * V.slope(u) for c, V in terms)

    def residual(self):
        force = self.plain.laplacian(self.u, self.t) + self.forcing - self._local_force(self.u)
        return np.sqrt(np.average(force[self.free] ** 2, weights=self.plain.w[self.free]))

    def energy(self):
        return self.plain.row()["energy"]

    def free_energy(self):
        source = self.forcing + self.plain.alpha.inflow(self.t)
        return self.energy() - (self.plain.w * source * self.u).sum()

    def hessian(self):
        """Return H on the free nodes."""
        rises = [
            self._local_force(self.u + d) - self._local_force(self.u - d) for d in (1e-3, 2e-3)
        ]
        curvature = (8 * rises[0] - rises[1]) / 12e-3
        per_area = np.diag(curvature.ravel()) - self.plain.matrices[0]
        free = self.free.ravel()
        return (self.plain.w.reshape(-1, 1) * per_area)[np.ix_(free, free)]

    def omega_squared(self):
        return scipy.linalg.eigvalsh(self.hessian(), np.diag(self.mass[self.free]))
