"""The load of one side: a resistor R and a capacitor C in series, and a spring k."""

import numpy as np

from plain_scheme.noise import Draw
from plain_scheme.shape import ACROSS, ratio


class Load:
    def __init__(self, shape, name, free):
        given, equation = shape.case.sides[name].load, shape.case.equation
        self.case, self.direction = shape.case, ACROSS[name]
        self.length = shape.lengths[name] * free
        self.per_area = ratio(self.length, shape.w)
        self.stiffness = given.stiffness
        self.elastance = 1 / given.capacitance if given.capacitance else 0.0
        self.resistance = shape.at(float(given.resistance or 0))
        if given.is_absorbing:
            impedance = np.sqrt(shape.at(equation.alpha) * shape.at(equation.inertia))
            self.resistance = 1 / np.maximum(impedance, 1e-100)
        self.charge = 0 * shape.w

    def admittance(self, dt):
        """Return 1/(R + dt/2C). A spring alone carries no current."""
        return ratio(1.0, self.resistance + dt * self.elastance / 2)

    def current(self, d, dt, voltage):
        return (d / dt - self.elastance * self.charge - voltage) * self.admittance(dt)

    def thermal_voltage(self, step, temperature, dt):
        variance = ratio(2 * self.resistance * temperature, self.length * dt)
        return np.sqrt(variance) * Draw(self.case, step, 1 + self.direction).first()

    def energy(self, u):
        return (self.length * (self.elastance * self.charge**2 + self.stiffness * u**2)).sum() / 2
