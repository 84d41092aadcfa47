"""The terms -c(x, y, t) V'(u), which store the energy Σ w c V(u).

Both schemes and the energy take every term of `local_terms`.
"""

import numpy as np

from plain_scheme.operators import stencil_weights
from sgmpi.case.formulas.evaluation import on_arrays


def local_terms(case):
    """Return each term's coefficient c and potential V.

    A term -κ u would be one more entry: `(equation.kappa, Potential(lambda u: u**2 / 2))`.
    """
    equation, formula = case.equation, case.equation.potential
    x, y = np.meshgrid(case.x.coordinates(), case.y.coordinates())

    def height(u):
        return on_arrays(formula.program, {"u": u, "x": x, "y": y})

    return [(equation.phi, Potential(height) if formula else Sine())]


def mean_over_unit_interval(function):
    """Integrate a function of s from 0 to 1 by Gauss's rule. It gets all s along a first axis."""
    return np.tensordot(_GAUSS_WEIGHTS / 2, function((_GAUSS_POINTS[:, None, None] + 1) / 2), 1)


_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(16)
_SLOPE_WEIGHTS = stencil_weights(4) * np.arange(1, 5) / 2


class Potential:
    """Any V that is smooth on the scale of 1. Its derivative is then good to about 1e-14 V."""

    def __init__(self, height):
        self.height = height

    def slope(self, u, h=1 / 64):
        """Return V'(u), by a centred difference of order 8."""
        rises = (self.height(u + k * h) - self.height(u - k * h) for k in range(1, 5))
        return sum(weight / h * rise for weight, rise in zip(_SLOPE_WEIGHTS, rises, strict=True))

    def quotient(self, u, d):
        """Return (V(u + d) - V(u))/d as the mean of V', which also holds at d = 0."""
        return mean_over_unit_interval(lambda s: self.slope(u + s * d))


class Sine:
    def height(self, u):
        return 1 - np.cos(u)

    def slope(self, u):
        return np.sin(u)

    def quotient(self, u, d):
        return np.sin(u + d / 2) * np.sinc(d / (2 * np.pi))
