"""A stack, made of the PlainScheme of each layer. Fields have the layers' rows one after another.

Each layer is loaded as a case without [stack], in which `layer` is an ordinary parameter.
"""

from functools import cached_property
from types import SimpleNamespace

import numpy as np

import sgmpi
from plain_scheme.loads import Load
from plain_scheme.operators import matrix_of
from plain_scheme.state import PlainScheme


def coupling_matrix(layers, coupling=0.0, periodic=False):
    shift = np.eye(layers, k=1)
    shift[-1, 0] += periodic
    return np.eye(layers) + coupling * (shift + shift.T)


def one_layer(tables, layer):
    names = {"layer": layer, "layers": tables["stack"]["layers"]}
    kept = {name: table for name, table in tables.items() if name != "stack"}
    return kept | {"parameters": tables.get("parameters", {}) | names}


class PlainStack(PlainScheme):
    def __init__(self, tables):
        self.case, count = sgmpi.load_case(tables), tables["stack"]["layers"]
        self.layers = [PlainScheme(sgmpi.load_case(one_layer(tables, k))) for k in range(count)]
        for name in ("w", "fixed", "free", "inertia", "u", "v"):
            setattr(self, name, np.vstack([getattr(layer, name) for layer in self.layers]))
        self.shape = SimpleNamespace(w=self.w, inside=self.w > 0)
        terms = {
            name: [getattr(layer.equation, name) for layer in self.layers]
            for name in ("beta", "phi", "forcing", "temperature")
        }
        self.equation = SimpleNamespace(**terms, sigma=self.case.equation.sigma)

        inverse = np.linalg.inv(coupling_matrix(**tables["stack"]))
        self.alpha = Coupled(inverse, [layer.alpha for layer in self.layers])
        self.sigma = Coupled(inverse, [layer.sigma for layer in self.layers])
        potentials = [layer.local_terms[0][1] for layer in self.layers]
        self.local_terms = [(self.equation.phi, ByLayer(potentials))]
        sides = zip(*(layer.loads for layer in self.layers), strict=True)
        self.loads = [Loads(self.case, side) for side in sides]
        self.step, self.t, self.dissipated, self.load_heat = 0, self.case.time.start, 0.0, 0.0

    def at(self, values, t=0.0):
        return np.vstack([a.at(value, t) for a, value in zip(self.layers, values, strict=True)])

    def wall_values(self, t):
        return np.vstack([layer.wall_values(t) for layer in self.layers])

    def row(self):
        w, u, v = (field.reshape(len(self.layers), -1) for field in (self.w, self.u, self.v))
        means = np.average(u, 1, w), np.average(v, 1, w)
        return super().row() | dict(zip(("layer_mean_u", "layer_mean_v"), means, strict=True))

    @cached_property
    def matrices(self):
        return [
            np.kron(c.inverse, matrix_of(c.operators[0], self.layers[0].shape))
            for c in (self.alpha, self.sigma)
        ]


class Coupled:
    """M⁻¹ times the operator of each layer."""

    def __init__(self, inverse, operators):
        self.inverse, self.operators = inverse, operators

    def _pairs(self, u):
        return zip(self.operators, np.vsplit(u, len(self.operators)), strict=True)

    def _mixed(self, fields):
        return np.vstack(np.tensordot(self.inverse, np.array(fields), 1))

    def divergence(self, u):
        return self._mixed([operator.divergence(field) for operator, field in self._pairs(u)])

    def inflow(self, t):
        return self._mixed([operator.inflow(t) for operator in self.operators])

    def energy(self, u):
        terms = np.array([operator.energy_terms(field) for operator, field in self._pairs(u)])
        weights, slopes = terms[0, :, 0], terms[:, :, 1]
        return np.einsum("eji,keji,kl,leji", weights, slopes, self.inverse, slopes)


class ByLayer:
    """A potential whose methods are those of each layer's own."""

    def __init__(self, potentials):
        self.potentials = potentials

    def __getattr__(self, name):
        def method(*fields):
            parts = (np.vsplit(field, len(self.potentials)) for field in fields)
            layers = zip(self.potentials, *parts, strict=True)
            return np.vstack([getattr(potential, name)(*own) for potential, *own in layers])

        return method


class Loads(Load):
    """The loads of one side in all layers."""

    def __init__(self, case, loads):
        self.case, self.direction = case, loads[0].direction
        for name in ("length", "per_area", "stiffness", "elastance", "resistance", "charge"):
            setattr(self, name, np.vstack([getattr(a, name) + 0 * a.length for a in loads]))
