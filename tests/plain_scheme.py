"""The scheme written out plainly, with dense matrices, to check the solver against.

It shares nothing with sgmpi's model and schemes. No noise.
"""

import numpy as np

EDGES = {"left": np.s_[:, 0], "right": np.s_[:, -1], "bottom": np.s_[0, :], "top": np.s_[-1, :]}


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
        self.step = 0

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
        return along_x + self.second_difference(u, t, case.y, "bottom", "top", np.transpose)

    def second_difference(self, u, t, axis, low, high, turn):
        u = turn(u)
        if axis.periodic:
            before, after = u[:, -1] - axis.jump, u[:, 0] + axis.jump
        else:
            sides = self.case.sides
            g = [sides[n].sign * self.at(sides[n].value, t)[EDGES[n]] for n in (low, high)]
            before, after = u[:, 1] + 2 * axis.h * g[0], u[:, -2] + 2 * axis.h * g[1]
        wide = np.column_stack([before, u, after])
        return turn(wide[:, :-2] - 2 * u + wide[:, 2:]) / axis.h**2

    def linear_part(self, new):
        """The step's left-hand side less F, for u⁺ = new; on Dirichlet nodes, u⁺ - G."""
        equation, dt = self.case.equation, self.case.dt
        t, d = self.step * dt, new - self.u
        was, now = self.laplacian(self.u, t), self.laplacian(new, t + dt)
        inside = (2 * d / dt - 2 * self.v) / dt + self.beta * d / dt
        inside -= equation.alpha / 2 * (now + was) + equation.sigma / dt * (now - was)
        inside -= self.at(equation.forcing, t + dt / 2)
        return np.where(self.fixed > 0, new - self.with_walls(new, t + dt), inside)

    def iterates(self):
        """The paper's linear iteration, with exact solves."""
        if self.step == 0:
            zero = self.linear_part(0 * self.u)
            units = np.eye(self.u.size).reshape(-1, *self.u.shape)
            matrix = np.array([(self.linear_part(unit) - zero).ravel() for unit in units]).T
            self.inverse = np.linalg.inv(matrix)
        new = self.u
        while True:
            d = new - self.u
            q = -np.sin(self.u + d / 2) * np.sinc(d / (2 * np.pi))
            residual = self.phi * q * (self.fixed == 0) - self.linear_part(new)
            new = new + (self.inverse @ residual.ravel()).reshape(new.shape)
            yield new

    def advance(self, steps):
        for _ in range(steps):
            last = self.u
            for count, new in enumerate(self.iterates()):
                assert count < 200
                if np.abs(new - last).max() < 1e-14 * max(1, np.abs(new).max()):
                    break
                last = new
            self.u, self.v = new, 2 * (new - self.u) / self.case.dt - self.v
            self.step += 1
