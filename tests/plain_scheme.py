"""The schemes written out plainly, with dense matrices, to check the solver against.

It shares nothing with sgmpi's model and schemes. No noise.
"""

import numpy as np

EDGES = {"left": np.s_[:, 0], "right": np.s_[:, -1], "bottom": np.s_[0, :], "top": np.s_[-1, :]}
SUZUKI = 1 / (4 - 4 ** (1 / 3))
B = [0.0829844064174052, 0.396309801498368, -0.0390563049223486]
A = [0.245298957184271, 0.604872665711080, 0.5 - 0.245298957184271 - 0.604872665711080]


def weights(p):
    """Those for which the stencil is exact on x², x⁴, … up to the power 2p."""
    k = np.arange(1.0, p + 1)
    return np.linalg.solve([k ** (2 * m) for m in range(1, p + 1)], np.eye(p)[0])


class PlainScheme:
    def __init__(self, case):
        self.case = case
        self.x, self.y = np.meshgrid(case.x.coordinates(), case.y.coordinates())
        self.beta, self.phi = self.at(case.equation.beta, 0), self.at(case.equation.phi, 0)
        self.fixed = np.zeros(self.x.shape)
        for name, side in case.sides.items():
            self.fixed[EDGES[name]] += side.kind == "dirichlet"
        self.u = self.with_walls(self.at(case.initial.u, 0), 0)
        self.v = self.at(case.initial.v, 0)
        self.t, self.dt, self.inverses = 0.0, case.dt, {}
        self.weights = weights(case.scheme.reach)

    def at(self, expression, t):
        return expression.bind(self.x, self.y)(t) + 0 * self.x

    def with_walls(self, u, t):
        total = np.zeros(u.shape)
        for name, side in self.case.sides.items():
            if side.kind == "dirichlet":
                total[EDGES[name]] += self.at(side.value, t)[EDGES[name]]
        return np.where(self.fixed > 0, total / np.maximum(self.fixed, 1), u)

    def laplacian(self, u, t):
        case = self.case
        along_x = self.second_difference(u, t, case.x, "left", "right", np.asarray)
        if case.dimensions == 1:
            return along_x
        return along_x + self.second_difference(u, t, case.y, "bottom", "top", np.transpose)

    def second_difference(self, u, t, axis, low, high, turn):
        u, p = turn(u), len(self.weights)
        if axis.periodic:
            before, after = u[:, -p:] - axis.jump, u[:, :p] + axis.jump
        else:
            before = self.ghosts(u, t, axis, low)[:, ::-1]
            after = self.ghosts(u[:, ::-1], t, axis, high)
        wide, n = np.hstack([before, u, after]), u.shape[1]
        terms = enumerate(self.weights, 1)
        total = sum(
            c * (wide[:, p - k :][:, :n] - 2 * u + wide[:, p + k :][:, :n]) for k, c in terms
        )
        return turn(total) / axis.h**2

    def ghosts(self, u, t, axis, name):
        """Those beyond the first column, the nearest first."""
        side, k = self.case.sides[name], np.arange(1, len(self.weights) + 1)
        if side.kind == "dirichlet":
            return 2 * u[:, :1] - u[:, k]
        return u[:, k] + 2 * k * axis.h * side.sign * self.at(side.value, t)[EDGES[name]][:, None]

    def linear_part(self, new):
        """The step's left-hand side less F, for u⁺ = new; on Dirichlet nodes, u⁺ - G."""
        equation, t, dt, d = self.case.equation, self.t, self.dt, new - self.u
        was, now = self.laplacian(self.u, t), self.laplacian(new, t + dt)
        inside = (2 * d / dt - 2 * self.v) / dt + self.beta * d / dt
        inside -= equation.alpha / 2 * (now + was) + equation.sigma / dt * (now - was)
        inside -= self.at(equation.forcing, t + dt / 2)
        return np.where(self.fixed > 0, new - self.with_walls(new, t + dt), inside)

    def iterates(self):
        """The paper's linear iteration, with exact solves."""
        if self.dt not in self.inverses:
            zero = self.linear_part(0 * self.u)
            units = np.eye(self.u.size).reshape(-1, *self.u.shape)
            matrix = np.array([(self.linear_part(unit) - zero).ravel() for unit in units]).T
            self.inverses[self.dt] = np.linalg.inv(matrix)
        self.inverse, new = self.inverses[self.dt], self.u
        while True:
            d = new - self.u
            q = -np.sin(self.u + d / 2) * np.sinc(d / (2 * np.pi))
            residual = self.phi * q * (self.fixed == 0) - self.linear_part(new)
            new = new + (self.inverse @ residual.ravel()).reshape(new.shape)
            yield new

    def advance(self, steps):
        scheme = self.case.scheme
        is_fourth = scheme.time_order == 4
        for _ in range(steps):
            if scheme.kind == "explicit":
                kicks = [*B, 1 - 2 * sum(B), *B[::-1]] if is_fourth else [0.5, 0.5]
                self.split_step(kicks, [*A, *A[::-1], 0] if is_fourth else [1, 0])
                continue
            for length in [SUZUKI, SUZUKI, 1 - 4 * SUZUKI, SUZUKI, SUZUKI] if is_fourth else [1]:
                self.dt = length * self.case.dt
                self.papers_step()

    def papers_step(self):
        last = self.u
        for count, new in enumerate(self.iterates()):
            assert count < 200
            if np.abs(new - last).max() < 1e-14 * max(1, np.abs(new).max()):
                break
            last = new
        self.u, self.v = new, 2 * (new - self.u) / self.dt - self.v
        self.t += self.dt

    def split_step(self, kicks, drifts):
        equation, dt = self.case.equation, self.case.dt
        for b, a in zip(kicks, drifts, strict=True):
            force = equation.alpha * self.laplacian(self.u, self.t) - self.phi * np.sin(self.u)
            self.v = self.v + b * dt * (force + self.at(equation.forcing, self.t))
            loss = np.maximum(self.beta, 1e-200)
            self.t += a * dt
            self.u = self.with_walls(self.u - self.v * np.expm1(-loss * a * dt) / loss, self.t)
            self.v = self.v * np.exp(-loss * a * dt)
